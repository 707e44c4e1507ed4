"""A feeder under a study: its solver, operating points and limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.errors import InputError
from feederplan.network.feeder import Feeder, with_source_voltage
from feederplan.network.grid import Demand, grid_of
from feederplan.network.multiphase import MultiphaseFeeder, require_balanced
from feederplan.network.nodal import Setting
from feederplan.powerflow.batch import CAPACITOR, CLEAN, Batch, Detail, Solution
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.solver import EXACT_TOLERANCE, Solver
from feederplan.powerflow.threads import all_cores
from feederplan.study.cases import Blend, Case, base_demand, cases_of, hourly_cases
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
from feederplan.study.money import Ledger
from feederplan.study.representative import Sample, sample_of
from feederplan.study.study import Study
from feederplan.study.year import FOLLOWS_LOAD, Hours, hours_of

if TYPE_CHECKING:
    from feederplan.study.distortion import HarmonicModel
    from feederplan.study.plan import Unit


_BUS_HOURS = 20_000
_YEAR_TOLERANCE = 1e-11
_ROOM = 5.0  # times the margin: what a place that is no worse has, so that no plan is a plan


class Conditions:
    """A plan's `units`, and `spectra`, may name spectra that the study does not.

    `checks` are the study's limits, and `limits` those that a plan is held to. They differ only
    after `allow`. A search stays `margin` inside them. In a year, the cases are some of its hours,
    these `steps` among them; with None, a year is refused.
    """

    objectives: tuple[str, ...] = (
        "loss",
        "voltage",
        "voltage_sum",
        "cost",
        "stability",
        "thd",
        "npv",
    )
    margin = 0.0
    usual_broken_limits = "mend"
    controls_act = False
    detail_of_every_measure = Detail.LINES
    unbalance: Quantity  # these two only on a three-phase model
    unbalanced_bus: Ints

    def __init__(
        self,
        feeder: Feeder,
        study: Study,
        units: Sequence[Unit] = (),
        spectra: Sequence[str] = (),
        steps: Sequence[int] | None = None,
    ) -> None:
        self.feeder = with_source_voltage(feeder, study.source_pu)
        self.study = study
        self.grid = grid_of(self.feeder)
        self.hours: Hours | None = None
        self.sample: Sample | None = None
        if study.has_year:
            self._take_hours(units, steps)
        else:
            self.cases, self.blends = cases_of(self.feeder, study)
        self.ledger = Ledger(self)
        self.weights = np.array([case.weight for case in self.cases])
        self.threads = all_cores()
        self._allowed: list[tuple[Check, Blend]] = []
        self._set_up(units, spectra)
        self.notes: tuple[str, ...] = (*self.notes, *(self.hours.notes if self.hours else ()))

    def _take_hours(self, units: Sequence[Unit], steps: Sequence[int] | None) -> None:
        feeder, study = self.feeder, self.study
        if steps is None:
            raise InputError("This command takes scenarios, not a year. Leave out --profile.")
        resources = [*(group.resource for group in study.generators), *(u.resource for u in units)]
        self.hours = hours_of(feeder, study, list(filter(None, resources)))
        # Exports start at a kink, which takes more hours to follow than the loss does.
        usual = min(max(_BUS_HOURS // len(feeder.buses), 6), 48 if study.has_money else 16)
        count = (study.year and study.year.representative_hours) or usual
        self.sample = sample_of(self.hours, count, steps)
        self.cases, self.blends = hourly_cases(feeder, study, self.hours, *self.sample[:2])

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

    @property
    def may_leave_broken(self) -> bool:
        return (self.study.limits.broken_limits or self.usual_broken_limits) == "no-worse"

    def allowance(self, check: Check, before: Floats) -> Floats:
        """The excess that is no worse than this one, which is that with no plan."""
        margin = max(self.margin, TOLERANCE)
        rise = self.study.limits.overload_rise_pct / 100 * (check.name == "current")
        return np.where(
            before > -2 * margin, before + _ROOM * margin + rise * (before > TOLERANCE), 0
        )

    def allow(self, before: Sequence[Solution]) -> None:
        """If the study says so, move each limit that is broken with no plan to the value there."""
        self._allowed, moved, any_moved = [], [], False
        for check, blend in self.limits if self.may_leave_broken else ():
            excess = check.excess(blended(blend, check.quantity.measure, before))[:, 0]
            shift = check.sign * check.span * self.allowance(check, excess)
            moved.append((replace(check, bound=check.bound + shift, stated=check.bound), blend))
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

    def _loads(self, case: Case) -> Complexes:
        return case.demand.load

    def mean_output(self, resource: str | None) -> float:
        """Of a new generator, as a share of its size."""
        if self.hours:
            return float(self.hours.outputs[resource or FOLLOWS_LOAD].mean())
        return float(self.weights @ [case.generation.mean() for case in self.cases])

    @cached_property
    def _hourly_demand(self) -> Demand:
        assert self.hours
        demand = base_demand(self.feeder, self.study)[0].scaled(self.study.load_scale, 1.0)
        levels = self.hours.load_level, self.hours.generation_level
        return demand._replace(load_level=levels[0], generation_level=levels[1])

    def _solver_of(self, case: Case) -> Any:
        return self.solver

    def solver_of_hours(self, case: int, steps: Ints) -> Callable[[Batch, Detail], Solution]:
        """For batches with a row for each of these steps, and the controls of this case."""
        assert self.hours
        levels, solver = self.hours.levels[steps], self._solver_of(self.cases[case])
        how = {"tolerance": _YEAR_TOLERANCE, "threads": self.threads}
        return lambda batch, detail: solver.solve(
            batch._replace(levels=levels), self._hourly_demand, detail=detail, **how
        )

    def load_in(self, solution: Solution, steps: Ints) -> Complexes:
        """What all loads draw, in a solution of these steps."""
        assert self.hours
        demand, v_pu = self._hourly_demand, solution.v_pu
        levels = self.hours.levels[steps]
        if not (demand.current.any() or demand.impedance.any()):
            by_level = np.zeros(levels.shape[1], dtype=complex)
            np.add.at(by_level, demand.load_level, demand.power)
            return np.asarray(levels @ by_level)
        levels = levels[:, demand.load_level].T
        parts = (demand.power, demand.current, demand.impedance)
        return np.asarray(sum(part @ (levels * v_pu**n) for n, part in enumerate(parts)))

    def peak_load(self) -> tuple[float, float]:
        """kW and kVA of the loads that draw power, in the heaviest case."""
        loads = [self._loads(case) for case in self.cases]
        peak = max((load[load.real >= 0] for load in loads), key=lambda load: load.real.sum())
        return float(peak.real.sum()), float(np.hypot(peak.real.sum(), np.abs(peak.imag).sum()))


def conditions_for(
    feeder: Feeder, study: Study, units: Sequence[Unit] = (), steps: Sequence[int] | None = None
) -> Conditions:
    """For the questions that a three-phase model can be asked too."""
    if not isinstance(feeder, MultiphaseFeeder):
        return Conditions(feeder, study, units, steps=steps)
    from feederplan.study.multiphase_conditions import MultiphaseConditions

    return MultiphaseConditions(feeder, study, units, steps=steps)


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
