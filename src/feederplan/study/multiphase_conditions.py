"""A three-phase model under a study: its limits by phase, and what its controls do."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.errors import NoSolutionError, some_of
from feederplan.formats.opendss.commands import condition_commands, device_commands
from feederplan.formats.opendss.engine import settle
from feederplan.network.multiphase import MultiphaseFeeder, require_balanced
from feederplan.network.nodal import FIXED, GENERATION, LOAD, Setting
from feederplan.network.phasing import terminal_buses
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.multiphase.solver import MultiphaseSolution, MultiphaseSolver
from feederplan.powerflow.solver import EXACT_TOLERANCE
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions
from feederplan.study.harmonics import Harmonics
from feederplan.study.limits import Check, Quantity, uniform_check
from feederplan.study.plan import injections

if TYPE_CHECKING:
    from feederplan.study.plan import Unit

USUAL_UNBALANCE_PCT = 3.0  # ANSI C84.1
_FINEST_TOLERANCE = 1e-11  # rounding in a large matrix leaves no more digits


class MultiphaseConditions(Conditions):
    """Taps and capacitors are held, in each case, where they settle with no plan."""

    feeder: MultiphaseFeeder
    objectives = ("loss", "voltage", "voltage_sum", "cost", "unbalance", "npv")
    detail_of_every_measure = Detail.BUSES
    margin = 2e-7  # the current in a switch is a small difference of large numbers
    usual_broken_limits = "no-worse"

    def _set_up(self, units: Sequence[Unit], spectra: Sequence[str]) -> None:
        feeder, study = self.feeder, self.study
        self._refuse_unsupported(units)
        self.harmonics = None
        self.solver = solver_for(feeder)
        self._base = base = cast(MultiphaseSolver, self.solver)
        self.controls_act = feeder.nodal.has_controls and study.controls == "acting"
        self.solvers = {case: self._settled(case, ()) for case in self.cases}
        phasing, first = feeder.phasing, self.grid.tree.first
        self.voltage_bus = phasing.bus
        self.voltage_places = np.argsort(first[phasing.bus], kind="stable")
        self.fixed_places = np.empty(0, dtype=np.int64)
        self.voltage = Quantity(
            measure=lambda solution: solution.v_pu,
            detail=Detail.BUSES,
            place_count=len(phasing.bus),
            place_name=lambda at: f"{feeder.buses[phasing.bus[at]]}.{phasing.label[at]}",
            place_kind="bus",
            unit="p.u.",
        )
        self.unbalanced_bus = buses = phasing.bus[base.assembly.three_phase_rows[:, 0]]
        self.unbalance = Quantity(
            measure=lambda solution: cast(MultiphaseSolution, solution).phases.unbalance_pct,
            detail=Detail.BUSES,
            place_count=len(buses),
            place_name=lambda at: feeder.buses[buses[at]],
            place_kind="bus",
            unit="%",
        )
        most = study.limits.max_unbalance_pct or USUAL_UNBALANCE_PCT
        order = np.argsort(first[buses], kind="stable")
        own = [uniform_check("unbalance", self.unbalance, order, 1.0, most, 100.0)]
        self.checks = self._network_checks([*self._current_checks(), *own[: len(buses)]])
        self.notes = (*feeder.notes, *self._fixed_loads_note())

    def _refuse_unsupported(self, units: Sequence[Unit]) -> None:
        study, limits = self.study, self.study.limits
        weighed = {study.objective, *(name for name, w in (study.weights or {}).items() if w)}
        has_spectrum = any([*(g.spectrum for g in study.generators), *(u.spectrum for u in units)])
        asked = {
            "Harmonic analysis": study.harmonics != Harmonics()
            or bool(has_spectrum or limits.thd_max_pct or limits.order_max_pct)
            or "thd" in weighed,
            "A new tap changer": any(group.count for group in study.regulators)
            or any(unit.kind == "regulator" for unit in units),
            "The stability index": "stability" in weighed,
            "--load-model": study.load_model is not None,
            "--reactive-limits": study.reactive_limits,
        }
        for what in (what for what, is_asked in asked.items() if is_asked):
            require_balanced(self.feeder, what)

    def ratings_a(self) -> Floats:
        """By part: infinite where there is none."""
        fallback = self.study.limits.max_current_a or np.inf
        return np.array([part.rating_a or fallback for part in self.feeder.nodal.parts])

    def _current_checks(self) -> list[Check]:
        nodal, assembly = self.feeder.nodal, self._base.assembly
        rows, owner = assembly.phase_conductors
        rating_a, first = self.ratings_a()[owner], self.grid.tree.first
        rated = np.flatnonzero(np.isfinite(rating_a))
        far_end = np.array([first[terminal_buses(nodal, part)].max() for part in nodal.parts])
        per_cent, most = 100 / rating_a[:, None], self.study.limits.max_loading_pct
        phase = nodal.node_number[assembly.conductor_node[rows]]
        loading = Quantity(
            measure=lambda solution: cast(MultiphaseSolution, solution).phases.current_a * per_cent,
            detail=Detail.BUSES,
            place_count=len(rows),
            place_name=lambda at: f"{nodal.parts[owner[at]].name} phase {phase[at]}",
            place_kind="branch",
            unit="%",
        )
        order: Ints = rated[np.argsort(far_end[owner[rated]], kind="stable")]
        return [uniform_check("current", loading, order, 1.0, most, most)] if len(order) else []

    def _fixed_loads_note(self) -> Iterator[str]:
        nodal = self.feeder.nodal
        fixed = np.unique(nodal.legs.owner[nodal.legs.follows == FIXED])
        if len(fixed) and any(case.load_scale != 1 for case in self.cases):
            names = some_of(nodal.owners[at].name for at in fixed)
            yield f"As in OpenDSS, what is fixed in {names} does not follow the load's scale."

    def solve_case(
        self, case: Case, batch: Batch, detail: Detail, tolerance: float = EXACT_TOLERANCE
    ) -> Solution:
        solver = self.solvers[case]
        # Where the controls have acted, generation is what they left it at.
        made = case.demand.generation if solver is self._base else solver.demand.generation
        return solver.solve(
            batch,
            case.demand._replace(generation=made),
            detail=detail,
            tolerance=max(tolerance, _FINEST_TOLERANCE),
            threads=self.threads,
        )

    @property
    def settings(self) -> list[tuple[Setting, ...]]:
        return [self.solvers[case].nodal.settings for case in self.cases]

    def _solver_of(self, case: Case) -> MultiphaseSolver:
        return self.solvers[case]

    def _loads(self, case: Case) -> Complexes:
        nodal = self.feeder.nodal
        fixed = nodal.leg_is_load & (nodal.legs.follows == FIXED)
        return np.asarray(case.demand.load + nodal.legs.drawn * fixed)

    def load_in(self, solution: Solution, steps: Ints) -> Complexes:
        kw, kvar = cast(MultiphaseSolution, solution).phases.load
        return np.asarray(kw + 1j * kvar)

    def resistances(self, case: Case) -> Floats:
        return np.abs(self.solvers[case].assembly.mode_weight)

    def with_controls_for(self, units: Sequence[Unit], growth: float = 1.0) -> Conditions:
        if not self.controls_act or (not units and growth == 1):
            return self
        acted = copy.copy(self)
        acted.solvers = {case: self._settled(case, units, growth) for case in self.cases}
        return acted

    def commands(self, case: Case, units: Sequence[Unit], growth: float = 1.0) -> list[str]:
        """What turns the model into this case, with this plan."""
        nodal = self.feeder.nodal
        follows = nodal.legs.follows
        by_leg = np.select(
            [follows == LOAD, follows == GENERATION],
            [growth * case.load, case.existing],
            1,
        )
        devices = injections(self.feeder, units, case)
        return [*condition_commands(self.feeder, by_leg), *device_commands(self.feeder, devices)]

    def _settled(self, case: Case, units: Sequence[Unit], growth: float = 1.0) -> MultiphaseSolver:
        commands = self.commands(case, units, growth) if self.controls_act else []
        if not commands:
            return self._base
        feeder, nodal = self.feeder, self.feeder.nodal
        try:
            change = settle(feeder.script, commands)
        except NoSolutionError as error:
            where = f" in scenario {case.name}" * bool(case.name) + " with this plan" * bool(units)
            raise NoSolutionError(
                f"{feeder.name}{where}: {error} --controls held keeps them as they are."
            ) from None
        drawn = nodal.legs.drawn.copy()
        for at, owner in enumerate(nodal.owners):
            if owner.name in change.generation:
                own = nodal.legs.owner == at
                drawn[own] = change.generation[owner.name][: own.sum()]
        parts = tuple(
            replace(part, admittance_s=change.admittances[part.name])
            if part.name in change.admittances
            else part
            for part in nodal.parts
        )
        legs = nodal.legs._replace(drawn=drawn)
        return MultiphaseSolver(
            feeder, replace(nodal, parts=parts, legs=legs, settings=change.settings)
        )
