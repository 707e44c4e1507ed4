"""A feeder under a study: its solver, operating points and limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.errors import InputError
from feederplan.network.feeder import Feeder, with_source_voltage
from feederplan.network.grid import grid_of
from feederplan.network.multiphase import MultiphaseFeeder, require_balanced
from feederplan.network.nodal import Setting
from feederplan.powerflow.batch import CAPACITOR, CLEAN, Batch, Detail, Solution
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.solver import EXACT_TOLERANCE, Solver
from feederplan.powerflow.threads import all_cores
from feederplan.study.cases import Blend, Case, cases_of
from feederplan.study.harmonics import NO_SPECTRUM
from feederplan.study.limits import (
    TOLERANCE,
    Check,
    Quantity,
    current_checks,
    reverse_flow_checks,
    uniform_check,
    voltage_quantity,
)
from feederplan.study.study import Study

if TYPE_CHECKING:
    from feederplan.study.distortion import HarmonicModel
    from feederplan.study.plan import Unit


_ROOM = 5.0  # times the margin: what a place that is no worse has, so that no plan is a plan


class Conditions:
    """A plan's `units`, and `spectra`, may name spectra that the study does not.

    `checks` are the study's limits, and `limits` those that a plan is held to. They differ only
    after `allow`. A search stays `margin` inside them.
    """

    objectives: tuple[str, ...] = ("loss", "voltage", "voltage_sum", "cost", "stability", "thd")
    margin = 0.0
    usual_broken_limits = "mend"
    controls_act = False
    unbalance: Quantity  # these two only on a three-phase model
    unbalanced_bus: Ints

    def __init__(
        self, feeder: Feeder, study: Study, units: Sequence[Unit] = (), spectra: Sequence[str] = ()
    ) -> None:
        self.feeder = with_source_voltage(feeder, study.source_pu)
        self.study = study
        self.grid = grid_of(self.feeder)
        self.cases, self.blends = cases_of(self.feeder, study)
        self.weights = np.array([case.weight for case in self.cases])
        self.threads = all_cores()
        self._allowed: list[tuple[Check, Blend]] = []
        self._set_up(units, spectra)

    def _set_up(self, units: Sequence[Unit], spectra: Sequence[str]) -> None:
        feeder, study, held = self.feeder, self.study, self.grid.held
        require_balanced(feeder, "This command", "It takes a table, MATPOWER or pandapower.")
        if study.limits.max_unbalance_pct or "unbalance" in (
            study.objective,
            *(study.weights or ()),
        ):
            raise InputError(f"{feeder.name} is balanced. Leave unbalance out of the study.")
        fundamental = solver_for(feeder, reactive_limits=study.reactive_limits)
        own = [part.spectrum for part in study.generators] + [unit.spectrum for unit in units]
        self.harmonics = _harmonic_model(feeder, fundamental, study, [*own, *spectra])
        self.solver = self.harmonics.solver if self.harmonics else fundamental
        self.voltage = voltage_quantity(feeder)
        self.voltage_bus: Ints = np.arange(self.grid.bus_count)  # of each of its places
        self.voltage_places = self.grid.tree.order
        # No plan moves a held voltage. If it breaks a limit, the rest should still be met.
        self.fixed_places = held.bus[: held.source_count] if study.reactive_limits else held.bus
        self.checks = self._network_checks(current_checks(feeder, study.limits))
        self.checks += self.harmonics.checks(study.limits) if self.harmonics else ()
        self.notes = (*feeder.notes, *(self.harmonics.notes if self.harmonics else ()))

    def _network_checks(self, of_branches: Sequence[Check]) -> list[Check]:
        limits = self.study.limits
        return [
            uniform_check("v_min", self.voltage, self.voltage_places, -1.0, limits.v_min_pu, 1.0),
            uniform_check("v_max", self.voltage, self.voltage_places, 1.0, limits.v_max_pu, 1.0),
            *of_branches,
            *reverse_flow_checks(self.feeder, limits),
        ]

    @property
    def limits(self) -> list[tuple[Check, Blend]]:
        return self._allowed or [(check, blend) for check in self.checks for blend in self.blends]

    @property
    def allows_broken(self) -> bool:
        return bool(self._allowed)

    def allow(self, before: Sequence[Solution]) -> None:
        """If the study says so, move each limit that is broken with no plan to the value there."""
        limits, self._allowed = self.study.limits, []
        if (limits.broken_limits or self.usual_broken_limits) == "mend":
            return
        margin, moved, any_moved = max(self.margin, TOLERANCE), [], False
        for check, blend in self.limits:
            excess = check.excess(blended(blend, check.quantity.measure, before))[:, 0]
            rise = limits.overload_rise_pct / 100 * (check.name == "current")
            room = _ROOM * margin + rise * (excess > TOLERANCE)
            shift = np.where(excess > -2 * margin, excess + room, 0.0)
            moved.append(
                (
                    replace(
                        check,
                        bound=check.bound + check.sign * shift * check.span,
                        stated=check.bound,
                    ),
                    blend,
                )
            )
            any_moved |= bool(shift.any())
        self._allowed = moved if any_moved else []

    def with_controls_for(self, units: Sequence[Unit], growth: float = 1.0) -> Conditions:
        """With taps and capacitors held where they settle under this plan, and grown load."""
        return self

    @property
    def settings(self) -> list[tuple[Setting, ...]]:
        """By case, where the controls are held."""
        return [() for _ in self.cases]

    def resistances(self, case: Case) -> Floats:
        """Times the squares of a solution's line currents, these add up to its loss."""
        return self.grid.lines.r

    def role(self, kind: str, spectrum: str | None) -> int:
        """What a device of constant power is at harmonic orders."""
        if kind == "generator" and self.harmonics:
            return self.harmonics.role(spectrum)
        return CAPACITOR if kind == "capacitor" else CLEAN

    def solve_case(
        self, case: Case, batch: Batch, detail: Detail, tolerance: float = EXACT_TOLERANCE
    ) -> Solution:
        return self.solver.solve(
            batch, case.demand, detail=detail, tolerance=tolerance, threads=self.threads
        )

    def solve(
        self, batch_of: Callable[[int], Batch], detail: Detail, tolerance: float = EXACT_TOLERANCE
    ) -> list[Solution]:
        """One solution for each case. `batch_of` takes the number of the case."""
        return [
            self.solve_case(case, batch_of(i), detail, tolerance)
            for i, case in enumerate(self.cases)
        ]

    @property
    def detail(self) -> Detail:
        """How much of a solution the limits need."""
        return max((check.quantity.detail for check in self.checks), default=Detail.TOTALS)

    def excesses(self, solutions: Sequence[Solution]) -> Floats:
        """(limits, plans): above 0 where a limit is broken; anything where a plan is unsolved."""
        parts = [
            check.excess(blended(blend, check.quantity.measure, solutions))
            for check, blend in self.limits
        ]
        return np.vstack([np.empty((0, len(solutions[0].converged))), *parts])

    def worst_excess(self, solutions: Sequence[Solution]) -> Floats:
        """For each plan, its largest excess over any limit: infinite where it has no solution."""
        solved = np.all([solution.converged for solution in solutions], axis=0)
        with np.errstate(all="ignore"):
            return np.where(solved, self.excesses(solutions).max(axis=0, initial=-1.0), np.inf)

    def peak_load(self) -> tuple[float, float]:
        """kW and kVA of the loads that draw power, in the heaviest case."""
        loads = [self.grid.demand.load * case.load for case in self.cases]
        peak = max((load[load.real >= 0] for load in loads), key=lambda load: load.real.sum())
        return float(peak.real.sum()), float(np.hypot(peak.real.sum(), np.abs(peak.imag).sum()))


def conditions_for(feeder: Feeder, study: Study, units: Sequence[Unit] = ()) -> Conditions:
    """For the questions that a three-phase model can be asked too."""
    if not isinstance(feeder, MultiphaseFeeder):
        return Conditions(feeder, study, units)
    from feederplan.study.multiphase_conditions import MultiphaseConditions

    return MultiphaseConditions(feeder, study, units)


def _harmonic_model(
    feeder: Feeder, fundamental: Solver, study: Study, spectra: Sequence[str | None]
) -> HarmonicModel | None:
    harmonics, limits = study.harmonics, study.limits
    named = [name for name in (harmonics.spectrum, *spectra) if name and name != NO_SPECTRUM]
    if named or harmonics.loads or harmonics.inverters:
        from feederplan.study.distortion import HarmonicModel

        return HarmonicModel(feeder, fundamental, harmonics, named)
    weighs_thd = study.objective == "thd" or (study.weights or {}).get("thd")
    if limits.thd_max_pct or limits.order_max_pct or weighs_thd:
        raise InputError(
            "The study limits or minimises THD, but nothing in it distorts. Name the spectrum of "
            "the new generators (--spectrum), or non-linear loads (--nonlinear-load)."
        )
    return None


def blended(
    blend: Blend, measure: Callable[[Solution], Floats], solutions: Sequence[Solution]
) -> Floats:
    if len(blend.shares) == 1:
        return measure(solutions[blend.shares[0][0]])
    total: Floats = np.sum(
        [share * measure(solutions[case]) for case, share in blend.shares], axis=0
    )
    return total
