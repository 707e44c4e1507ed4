"""A feeder that is solved phase by phase, with its controls."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Self, cast

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import UnsupportedError, some_of
from feederplan.network.controls import Setting
from feederplan.network.grid import Demand
from feederplan.network.multiphase import MultiphaseFeeder, not_on_three_phases
from feederplan.network.nodal import EXEMPT, FIXED, EngineState
from feederplan.network.phasing import terminal_buses
from feederplan.network.snapshot import Snapshot
from feederplan.network.voltage_law import LEAST
from feederplan.powerflow.batch import Solution
from feederplan.powerflow.harmonic.settings import Harmonics
from feederplan.powerflow.model import DemandItem, Model, ModelOptions, Ratings
from feederplan.powerflow.quantity import Quantity, along_feeder, at_buses
from feederplan.powerflow.records import Flows, Records
from feederplan.powerflow.three_phase.records import PhaseRecords
from feederplan.powerflow.three_phase.solver import MultiphaseSolution, MultiphaseSolver

_SWITCH_MARGIN = 2e-7  # the current in a switch is a small difference of large numbers
_ENGINES_SLACK = 1e-4  # how far from their curves it leaves its inverters, in p.u.


class ThreePhaseModel(Model):
    plural, how_solved, usual_broken_limits = "three-phase models", "phase by phase", "no-worse"
    collapse_notes: tuple[str, ...] = (
        "As in OpenDSS, a load becomes an impedance below its Vminpu, which puts off collapse.",
    )
    feeder: MultiphaseFeeder
    solver: MultiphaseSolver

    def __init__(
        self, feeder: MultiphaseFeeder, solver: MultiphaseSolver, options: ModelOptions
    ) -> None:
        super().__init__(feeder, options)
        asked = {
            "Harmonic analysis": options.harmonics not in (None, Harmonics()) or options.spectra,
            "--load-model": options.load_shares,
            "--reactive-limits": feeder.reactive_limits,
        }
        for what in (what for what, is_asked in asked.items() if is_asked):
            raise UnsupportedError(not_on_three_phases(feeder, what))
        nodal, parts, controls = feeder.nodal, feeder.nodal.parts, feeder.nodal.controls
        self.control_state = (options.controls or "acting") if nodal.has_controls else None
        self.controls_act = acts = self.control_state == "acting"
        self.engine_only = controls.unmodelled if acts else ()
        # The engine stops its inverters and batteries within a tolerance of its own.
        inexact = controls.unmodelled or controls.inverters or controls.peak_shavers
        self.trusts_engine = acts and bool(inexact)
        self.least_margin = _ENGINES_SLACK if self.trusts_engine else _SWITCH_MARGIN
        self._take(solver)
        if not nodal.load_phases.law[:, LEAST].any():
            self.collapse_notes = ()
        self.demand, self.demand_bus, self.notes = solver.demand, solver.rows.bus, feeder.notes
        fallback_a, first = options.max_current_a or np.inf, self.grid.tree.first
        is_own = [p.rating_a and not (p.is_rating_assumed and fallback_a < np.inf) for p in parts]
        self._ratings_a = np.where(is_own, [part.rating_a for part in parts], fallback_a)
        ends = (terminal_buses(nodal, part) for part in parts)
        far = [max(buses, key=lambda bus: first[bus] if bus >= 0 else -1) for buses in ends]
        self._far_bus = np.array(far)
        self._add_quantities()

    def _take(self, solver: MultiphaseSolver) -> None:
        self.solver = solver
        self.controller = solver if self.controls_act and len(solver.initial) > 1 else None

    def _add_quantities(self) -> None:
        feeder, nodal, phasing = self.feeder, self.feeder.nodal, self.feeder.phasing
        assembly = self.solver.assembly
        self.quantities["voltage"] = replace(
            at_buses(feeder, phasing.bus, attrgetter("v_pu"), "p.u."),
            place_name=lambda at: f"{feeder.buses[phasing.bus[at]]}.{phasing.label[at]}",
        )
        buses = phasing.bus[assembly.three_phase_rows[:, 0]]
        unbalance_pct = attrgetter("phases.unbalance_pct")
        self.quantities["unbalance"] = at_buses(feeder, buses, unbalance_pct, "%")
        rows, owner = assembly.phase_conductors
        far_a = assembly.far_ratings_a
        per_cent = 100 / np.where(far_a > 0, far_a, self._ratings_a[owner])[:, None]
        side = np.where(far_a > 0, " at its far end", "")
        phase = nodal.node_number[assembly.conductor_node[rows]]
        self.quantities["loading"] = Quantity(
            measure=lambda solution: cast(MultiphaseSolution, solution).phases.current_a * per_cent,
            bus=self._far_bus[owner],
            places=along_feeder(self.grid, self._far_bus[owner], per_cent[:, 0] > 0),
            place_name=lambda at: f"{nodal.parts[owner[at]].name} phase {phase[at]}{side[at]}",
            place_kind="branch",
            unit="%",
        )

    def counted_resistances(self) -> Floats:
        assembly = self.solver.assembly
        inside = 1 if self.zone is None else self.zone[self._far_bus[assembly.mode_part]]
        return assembly.mode_weight * inside

    def ratings(self) -> Ratings:
        parts, series = self.feeder.nodal.parts, self.solver.assembly.series
        stated = sum(bool(parts[at].rating_a) and not parts[at].is_rating_assumed for at in series)
        rated = int(np.isfinite(self._ratings_a[series]).sum())
        engines_a = next((part.rating_a for part in parts if part.is_rating_assumed), None)
        assumed_a = self.options.max_current_a or engines_a
        return Ratings(stated, rated - stated, len(series) - rated, assumed_a)

    def demand_items(self) -> tuple[list[DemandItem], list[DemandItem]]:
        nodal, rows = self.feeder.nodal, self.solver.rows
        drawn_kw = np.zeros(len(rows.owner))
        drawn_kw[: rows.count] = nodal.load_phases.drawn.real

        def items(are_loads: bool) -> Iterator[DemandItem]:
            for at in np.flatnonzero(rows.is_load == are_loads).tolist():
                bus, owner = nodal.buses[rows.bus[at]], nodal.owners[rows.owner[at]]
                kw = float(drawn_kw[at] if are_loads else -drawn_kw[at])
                yield DemandItem(at, bus, kw, owner.load_class, rows.follows[at] == FIXED)

        return list(items(True)), list(items(False))

    def multipliers(self, load: Floats, generation: Floats) -> tuple[Floats, Floats]:
        return self.solver.rows.multipliers(load, generation)

    def total_load(self, demand: Demand, levels: Floats, solution: Solution) -> Complexes:
        kw, kvar = cast(MultiphaseSolution, solution).phases.load
        return np.asarray(kw + 1j * kvar)

    def _records(self, models: Sequence[Self], flows: Flows) -> Records:
        assemblies = [one.solver.assembly for one in models]
        buses = self.quantities["unbalance"].bus
        return PhaseRecords(*flows, self.feeder, assemblies, self._ratings_a, buses)

    def loads_of(self, demand: Demand) -> Complexes:
        return self.solver.rows.by_load_phase(demand.load)

    def voltages_seen(self, sites: Ints) -> tuple[Ints, Floats]:
        phasing, bus, phase = self.feeder.phasing, self.sites.bus[sites], self.sites.phase[sites]
        first, stop = (np.searchsorted(phasing.bus, bus, side) for side in ("left", "right"))
        places = np.minimum(first + np.arange(3)[:, None], stop - 1)
        counts = first + np.arange(3)[:, None] < stop
        counts &= (phase == 0) | (phasing.phase[places] == phase)
        return places, counts / counts.sum(axis=0)

    def is_live(self, element: str) -> bool:
        return element in self._live_names

    @cached_property
    def _live_names(self) -> set[str]:
        return self.feeder.nodal.live_names

    def held_settings(self) -> tuple[Setting, ...]:
        return self.solver.nodal.settings

    def in_engine(self, snapshot: Snapshot) -> EngineState | None:
        return self.feeder.in_engine(snapshot)

    def as_settled(self, state: EngineState | None, demand: Demand) -> tuple[Self, Demand]:
        """Generation is then what the engine left it at."""
        if state is None:
            return self, demand
        other = copy.copy(self)
        other._take(MultiphaseSolver(self.feeder, self.feeder.nodal.in_state(state)))
        of_source = np.arange(len(demand.generation)) >= 2 * self.solver.rows.count
        generation = np.where(of_source, demand.generation, other.solver.demand.generation)
        return other, demand._replace(generation=generation)

    def notes_at(self, load_scales: Iterable[float], *, is_year: bool) -> Iterator[str]:
        name, nodal = self.feeder.name, self.feeder.nodal
        follows, owner = nodal.load_phases.follows, nodal.load_phases.owner
        keeps_kvar = np.array([one.keeps_kvar for one in nodal.owners], dtype=bool)[owner]
        is_fixed = (follows == FIXED) | (keeps_kvar & nodal.load_phase_is_load)
        fixed = np.unique(owner[is_fixed | ((follows == EXEMPT) & (not is_year))])
        if len(fixed) and any(scale != 1 for scale in load_scales):
            names = some_of(nodal.owners[at].name for at in fixed)
            yield f"As in OpenDSS, what is fixed in {names} does not follow the load's scale."
        if self.engine_only:
            yield (
                f"{name}: only OpenDSS can run {some_of(self.engine_only)}. It settles each "
                "scenario and each plan that is reported. While searching, in hosting, and between "
                "the representative hours of a year, that control is held."
            )
        if self.controls_act and nodal.controls.peak_shavers and is_year:
            yield f"{name}: each hour is solved alone, so its batteries never run empty."
