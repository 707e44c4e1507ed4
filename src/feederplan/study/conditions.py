"""A feeder under a study: its solver, operating points and limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from feederplan.arrays import Floats
from feederplan.errors import InputError
from feederplan.network.feeder import Feeder, with_source_voltage
from feederplan.network.grid import grid_of
from feederplan.powerflow.batch import CAPACITOR, CLEAN, Batch, Detail, Solution
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.solver import EXACT_TOLERANCE, Solver
from feederplan.powerflow.threads import all_cores
from feederplan.study.cases import Blend, Case, cases_of
from feederplan.study.harmonics import NO_SPECTRUM
from feederplan.study.limits import network_checks, voltage_quantity
from feederplan.study.study import Study

if TYPE_CHECKING:
    from feederplan.study.distortion import HarmonicModel
    from feederplan.study.plan import Unit


class Conditions:
    """A plan's `units`, and `spectra`, may name spectra that the study does not."""

    def __init__(
        self, feeder: Feeder, study: Study, units: Sequence[Unit] = (), spectra: Sequence[str] = ()
    ) -> None:
        self.feeder = with_source_voltage(feeder, study.source_pu)
        self.study = study
        self.grid = grid_of(self.feeder)
        fundamental = solver_for(self.feeder, reactive_limits=study.reactive_limits)
        own = [part.spectrum for part in study.generators] + [unit.spectrum for unit in units]
        self.harmonics = _harmonic_model(self.feeder, fundamental, study, [*own, *spectra])
        self.solver = self.harmonics.solver if self.harmonics else fundamental
        self.cases, self.blends = cases_of(self.feeder, study)
        self.weights = np.array([case.weight for case in self.cases])
        self.voltage = voltage_quantity(self.feeder)
        self.checks = network_checks(self.feeder, study.limits, self.voltage)
        self.checks += self.harmonics.checks(study.limits) if self.harmonics else ()
        self.notes = (*self.feeder.notes, *(self.harmonics.notes if self.harmonics else ()))
        self.threads = all_cores()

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
            for check in self.checks
            for blend in self.blends
        ]
        return np.vstack([np.empty((0, len(solutions[0].converged))), *parts])

    def worst_excess(self, solutions: Sequence[Solution]) -> Floats:
        """For each plan, its largest excess over any limit: infinite where it has no solution."""
        solved = np.all([solution.converged for solution in solutions], axis=0)
        with np.errstate(all="ignore"):
            return np.where(solved, self.excesses(solutions).max(axis=0, initial=-1.0), np.inf)

    def peak_load(self) -> tuple[float, float]:
        """kW and kVA of the loads that draw power, in the heaviest case."""
        loads = [case.demand.load for case in self.cases]
        peak = max((load[load.real >= 0] for load in loads), key=lambda load: load.real.sum())
        return float(peak.real.sum()), float(np.hypot(peak.real.sum(), np.abs(peak.imag).sum()))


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
