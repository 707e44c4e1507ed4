"""A three-phase model under a study: its limits by phase, and what its controls do."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import HuntingError, NoSolutionError, some_of
from feederplan.formats.opendss.circuit import EngineState
from feederplan.formats.opendss.commands import condition_commands, device_commands
from feederplan.formats.opendss.engine import settle
from feederplan.network.controls import Setting
from feederplan.network.grid import Demand
from feederplan.network.multiphase import MultiphaseFeeder, require_balanced
from feederplan.network.nodal import FIXED, GENERATION, LOAD
from feederplan.network.phasing import terminal_buses
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.three_phase.solver import MultiphaseSolution, MultiphaseSolver
from feederplan.study.acting import Acting, Controlled
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions
from feederplan.study.harmonics import Harmonics
from feederplan.study.limits import Check, Quantity, uniform_check
from feederplan.study.plan import injections, plan_batch

if TYPE_CHECKING:
    from feederplan.study.plan import Unit

USUAL_UNBALANCE_PCT = 3.0  # ANSI C84.1
_ENGINES_SLACK = 1e-4  # how far from their curves it leaves its inverters, in p.u.


class MultiphaseConditions(Conditions):
    """What only the engine can move is held, in each case, where it settles with no plan."""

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
        self.needs_engine = self.controls_act and bool(feeder.nodal.controls.unmodelled)
        if self.controls_act and self._takes_engines:
            self.margin = _ENGINES_SLACK
        self.solvers = {
            case: self._as_settled(self.in_engine(case, ())) if self.needs_engine else base
            for case in self.cases
        }
        self.acting = Acting(self._controlled(self.cases))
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
        self.notes = (*feeder.notes, *self._fixed_loads_note(), *self._control_notes())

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
        fallback, parts = self.study.limits.max_current_a or np.inf, self.feeder.nodal.parts
        is_own = [p.rating_a and not (p.is_rating_assumed and fallback < np.inf) for p in parts]
        return np.where(is_own, [part.rating_a for part in parts], fallback)

    @property
    def assumed_rating_a(self) -> float | None:
        engines = (part.rating_a for part in self.feeder.nodal.parts if part.is_rating_assumed)
        return self.study.limits.max_current_a or next(engines, None)

    def rating_counts(self) -> tuple[int, int, int]:
        parts, series = self.feeder.nodal.parts, self._base.assembly.series
        stated = sum(bool(parts[at].rating_a) and not parts[at].is_rating_assumed for at in series)
        rated = int(np.isfinite(self.ratings_a()[series]).sum())
        return stated, rated - stated, len(series) - rated

    @cached_property
    def _far_end_of_part(self) -> Ints:
        nodal, first = self.feeder.nodal, self.grid.tree.first
        ends = (terminal_buses(nodal, part) for part in nodal.parts)
        return np.array(
            [max(buses, key=lambda bus: first[bus] if bus >= 0 else -1) for buses in ends]
        )

    def _far_ends(self, case: Case) -> Ints:
        return self._far_end_of_part[self.solvers[case].assembly.mode_part]

    def _current_checks(self) -> list[Check]:
        nodal, assembly = self.feeder.nodal, self._base.assembly
        rows, owner = assembly.phase_conductors
        rating_a, first = self.ratings_a()[owner], self.grid.tree.first
        rated = np.flatnonzero(np.isfinite(rating_a))
        far_end = first[self._far_end_of_part]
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
        fixed = np.unique(nodal.load_phases.owner[nodal.load_phases.follows == FIXED])
        if len(fixed) and any(case.load_scale != 1 for case in self.cases):
            names = some_of(nodal.owners[at].name for at in fixed)
            yield f"As in OpenDSS, what is fixed in {names} does not follow the load's scale."

    def _control_notes(self) -> Iterator[str]:
        name, controls = self.feeder.name, self.feeder.nodal.controls
        if self.needs_engine:
            yield (
                f"{name}: only OpenDSS can run {some_of(controls.unmodelled)}. It settles each "
                "scenario and each plan that is reported. While searching, in hosting, and between "
                "the representative hours of a year, that control is held."
            )
        if self.controls_act and controls.peak_shavers and self.hours:
            yield f"{name}: each hour is solved alone, so its batteries never run empty."

    def _controlled(self, cases: Sequence[Case]) -> dict[Case, Controlled]:
        """Those in which our own flow runs any control."""
        return {
            case: Controlled(self.solvers[case], self._demand_of(case), None)
            for case in cases
            if self.controls_act and len(self.solvers[case].initial) > 1
        }

    @property
    def control_state(self) -> Any:
        return self.study.controls if self.feeder.nodal.has_controls else None

    def _demand_of(self, case: Case) -> Demand:
        solver = self.solvers[case]
        # Where the engine has settled the case, generation is what it left it at.
        made = case.demand.generation if solver is self._base else solver.demand.generation
        return case.demand._replace(generation=made)

    def settings_in(self, case: Case, solution: Solution) -> tuple[Setting, ...]:
        return super().settings_in(case, solution) or self.solvers[case].nodal.settings

    def _solver_of(self, case: Case) -> MultiphaseSolver:
        return self.solvers[case]

    def _loads(self, case: Case) -> Complexes:
        nodal = self.feeder.nodal
        fixed = nodal.load_phase_is_load & (nodal.load_phases.follows == FIXED)
        return np.asarray(case.demand.load + nodal.load_phases.drawn * fixed)

    def load_in(self, solution: Solution, steps: Ints) -> Complexes:
        kw, kvar = cast(MultiphaseSolution, solution).phases.load
        return np.asarray(kw + 1j * kvar)

    def resistances(self, case: Case) -> Floats:
        return self.solvers[case].assembly.mode_weight

    def verified(self, units: Sequence[Unit], growth: float = 1.0) -> Conditions:
        """Our own flow stands where the engine's taps and capacitors agree with it.

        The engine stops its inverters and batteries within a tolerance, so theirs is taken.
        """
        if not self.controls_act or (self.hours and not self.needs_engine):
            return self
        other = copy.copy(self)
        other.solvers, by_case = dict(self.solvers), dict(self.acting.by_case)
        for case in self.cases:
            try:
                change = self.in_engine(case, units, growth)
            except NoSolutionError as error:
                if self.needs_engine or isinstance(error, HuntingError):
                    raise
                other.notes += (f"Not confirmed in OpenDSS: {error}",)
                continue
            if self._takes_engines or (change and not self._agrees(case, units, change)):
                other.solvers[case] = self._as_settled(change)
                by_case.pop(case, None)
                by_case |= other._controlled([case])
        other.acting = replace(self.acting, by_case=by_case)
        return other

    @property
    def _takes_engines(self) -> bool:
        controls = self.feeder.nodal.controls
        return bool(controls.unmodelled or controls.inverters or controls.peak_shavers)

    def _agrees(self, case: Case, units: Sequence[Unit], change: EngineState) -> bool:
        ours = self.solve_case(case, plan_batch(self, units, case), Detail.TOTALS)
        pairs = zip(self.settings_in(case, ours), change.settings, strict=True)
        return bool(ours.converged[0]) and all(abs(a.value - b.value) < 1e-9 for a, b in pairs)

    def commands(self, case: Case, units: Sequence[Unit], growth: float = 1.0) -> list[str]:
        """What turns the model into this case, lets its controls settle, and adds this plan."""
        follows = self.feeder.nodal.load_phases.follows
        by_load_phase = np.select(
            [follows == LOAD, follows == GENERATION], [growth * case.load, case.existing], 1
        )
        conditions = list(condition_commands(self.feeder, by_load_phase))
        devices = list(device_commands(self.feeder, injections(self.feeder, units, case)))
        return [
            *conditions,
            *["Solve"] * bool(conditions and devices and self.controls_act),
            *devices,
        ]

    def in_engine(
        self, case: Case, units: Sequence[Unit], growth: float = 1.0
    ) -> EngineState | None:
        """None where the controls stay as the model has them."""
        commands = self.commands(case, units, growth) if self.controls_act else []
        try:
            return settle(self.feeder.script, commands) if commands else None
        except NoSolutionError as error:
            where = f" in scenario {case.name}" * bool(case.name) + " with this plan" * bool(units)
            advice = " --controls held keeps them as they are." * (
                isinstance(error, HuntingError) or self.needs_engine
            )
            raise type(error)(f"{self.feeder.name}{where}: {error}{advice}") from None

    def _as_settled(self, change: EngineState | None) -> MultiphaseSolver:
        if change is None:
            return self._base
        nodal = self.feeder.nodal
        drawn = nodal.load_phases.drawn.copy()
        for at, owner in enumerate(nodal.owners):
            if owner.name in change.generation:
                own = nodal.load_phases.owner == at
                drawn[own] = change.generation[owner.name][: own.sum()]
        parts = tuple(
            replace(part, admittance_s=change.admittances[part.name])
            if part.name in change.admittances
            else part
            for part in nodal.parts
        )
        settled = replace(nodal, parts=parts, load_phases=nodal.load_phases._replace(drawn=drawn))
        controls = change.controls.among(settled.live_names)
        return MultiphaseSolver(
            self.feeder, replace(settled, settings=change.settings, controls=controls)
        )
