"""The unbalanced power flow, as a solver."""

from functools import lru_cache, partial

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.base.errors import UnsupportedError
from feederplan.network.controls import Setting
from feederplan.network.grid import Demand, grid_of
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.network.nodal import LOAD, Nodal
from feederplan.network.phase_demand import PhaseDemand
from feederplan.network.phasing import LIVE_PU, has_loose_star
from feederplan.network.voltage_law import drawn_at
from feederplan.powerflow.batch import (
    CONTROL_ROWS,
    FROZEN,
    SECOND,
    TOTAL_ROWS,
    UNSOLVED,
    WIDTH,
    Batch,
    Detail,
    Solution,
)
from feederplan.powerflow.controls import (
    POSITIONS,
    READINGS,
    Controller,
    Start,
    VoltageBand,
    positions_of,
)
from feederplan.powerflow.solver import USUAL, Request, lane_arrays
from feederplan.powerflow.threads import Worker, share_out
from feederplan.powerflow.three_phase.assembly import Assembly
from feederplan.powerflow.three_phase.kernels import flow, stepping, tables
from feederplan.powerflow.three_phase.kernels.flow import Network, Phases
from feederplan.powerflow.three_phase.matrices import applied
from feederplan.powerflow.three_phase.powers import powers_of

_NODES_A_THREAD = 1_000  # nodes times blocks
_NODES_A_CALL = 20_000
_NUDGE_PU = 1e-6
_LEAST_SHARE = 1e-4  # of a load phase's admittance, so that a node with only loads on it stays tied
_AGREES_PU = 1e-4
_FINEST_TOLERANCE = 1e-11  # rounding in a large matrix leaves no more digits
_PATIENCE = 12.0  # passes with no progress
# Constant power hardly fixes a loose star point. It creeps to its place or, if balanced, from it.
_LOOSE_PATIENCE, _LOOSE_TOLERANCE = 400.0, 1e-7
_HELD = Start(FROZEN, np.empty((0, 1)))


class MultiphaseSolution(Solution):
    """`v_pu` holds the judged voltages, and the lines' currents are the modes of the loss.

    The currents in `phases` come with `Detail.BUSES`, and its state with `Detail.ORDERS`.
    """

    phases: Phases

    @property
    def state(self) -> Complexes:
        return np.asarray(self.phases.state[::2] + 1j * self.phases.state[1::2])

    @property
    def positions(self) -> Floats:
        return self.phases.positions


class MultiphaseSolver(Controller):
    """`nodal` is the feeder's own, or that with its controls settled otherwise."""

    name = "multiphase"

    def __init__(self, feeder: MultiphaseFeeder, nodal: Nodal | None = None) -> None:
        self.grid, self.nodal = grid_of(feeder), nodal or feeder.nodal
        nodal, self._phasing = self.nodal, feeder.phasing
        gains = feeder.supply_gains
        self.assembly = Assembly(nodal, feeder.phasing, gains)
        self.initial = self.assembly.wiring.initial
        self.regulator_count = len(nodal.controls.regulators)
        self.elements = (
            *(one.sensed.part for one in nodal.controls.regulators),
            *(one.capacitor for one in nodal.controls.capacitors),
        )
        self.rows = feeder.phase_demand if nodal is feeder.nodal else PhaseDemand(nodal)
        self.demand, self._as_impedances = self.rows.stated, lru_cache(8)(self._with_impedances)
        self._is_loose = has_loose_star(nodal, feeder.phasing)
        self._network = (
            None if self._is_loose else self.assembly.network(self._tangents(), _PATIENCE)
        )
        if not self._run(self._network, Batch.unchanged(), self.demand, _HELD, USUAL).converged[0]:
            self._network = None
        if nodal is feeder.nodal and set(gains) == {1.0}:
            self._check_against_engine(feeder.name)

    def _tangents(self) -> Complexes:
        """The admittance that best follows each load phase's current near its settled voltage."""
        nodal, law, drawn = self.nodal, self.nodal.load_phases.law, self.nodal.load_phases.drawn
        u = np.abs(nodal.load_phase_v_pu(nodal.settled_v)) + _NUDGE_PU
        rise = drawn_at(law, drawn, u + _NUDGE_PU) - drawn_at(law, drawn, u)
        tangent = rise / (2 * u * _NUDGE_PU)
        tangent[np.abs(tangent) > 3 * np.abs(drawn)] = 0.0  # a step in its law
        return np.conj(tangent + _LEAST_SHARE * drawn)

    def _with_impedances(self, load_scale: float) -> Network | None:
        """The engine's way: slower, but it converges on floating nodes and under any load."""
        drawn = self.nodal.load_phases.drawn
        share = np.where(self.nodal.load_phases.follows == LOAD, load_scale, 1.0)
        in_matrix = np.conj(drawn) * np.where(drawn.real < 0, -share, share)
        return self.assembly.network(in_matrix, _LOOSE_PATIENCE if self._is_loose else _PATIENCE)

    def _check_against_engine(self, name: str) -> None:
        nodal, ours = self.nodal, self.solve(Batch.unchanged(), how=Request(Detail.ORDERS))
        theirs = nodal.settled_v / nodal.node_base_v
        judged = np.abs(np.abs(applied(self.assembly.judged, theirs)) - ours.v_pu[:, 0])
        if not (ours.converged[0] and judged.max(initial=0.0) <= _AGREES_PU):
            apart = np.abs(theirs - ours.state[: len(theirs), 0]) * (np.abs(theirs) > LIVE_PU)
            raise UnsupportedError(
                f"feederplan's flow of {name} differs from its own tool's, most at bus "
                f"{nodal.buses[nodal.node_bus[apart.argmax()]]}, so it gives no figures for it. "
                "Look there for a load or generator with an open conductor or an unusual model."
            )

    def solve(
        self, batch: Batch, demand: Demand | None = None, how: Request = USUAL
    ) -> MultiphaseSolution:
        """As `Solver.solve`, with the rows of `PhaseDemand`, and the model's controls held."""
        return self.settle(batch, self.demand if demand is None else demand, _HELD, how)

    def settle(
        self, batch: Batch, demand: Demand, start: Start, how: Request = USUAL
    ) -> MultiphaseSolution:
        finest = _LOOSE_TOLERANCE if self._is_loose else _FINEST_TOLERANCE
        how = Request(how.detail, max(how.tolerance, finest), how.threads)
        solution = self._run(self._network, batch, demand, start, how)
        failed = np.flatnonzero(solution.converged == 0)
        if len(failed):
            scales = self.rows.follows == LOAD
            sizes = np.abs(demand.power) * scales / (np.abs(self.demand.power[scales]).sum() or 1.0)
            by_level = np.bincount(demand.load_level, sizes, batch.level_count)
            levels = batch.levels[failed] if len(batch.levels) else np.ones((len(failed), 1))
            scale = np.maximum((levels * by_level).sum(axis=1), 1e-3)
            steps = np.ceil(2 * np.log2(scale))  # few matrices serve all the loads
            for step in np.unique(steps).tolist():
                plans = failed[steps == step]
                network = self._as_impedances(2 ** (step / 2))
                again = self._run(network, batch.take(plans), demand, start.take(plans), how)
                for old, new in zip(solution + solution.phases, again + again.phases, strict=True):
                    old[:, plans] = new
        return solution

    def settings(self, positions: Floats) -> tuple[Setting, ...]:
        value = dict(zip(self.elements, positions[POSITIONS].tolist(), strict=False))
        return tuple(
            one._replace(value=round(value[one.element], 12), command="")
            if one.element in value
            else one
            for one in self.nodal.settings
        )

    def reading_bands(self, positions: Floats) -> Floats:
        bands = np.full((2, self.regulator_count), np.nan)
        for at, one in enumerate(self.nodal.controls.regulators):
            is_back = positions[CONTROL_ROWS * at + SECOND] > 0
            lets_go = is_back and (one.goes_to_neutral or one.on_reverse_flow == "reverse")
            if one.most_steps and not lets_go:
                band = one.reverse if is_back else one.forward
                bands[:, at] = band.set_v - band.width_v / 2, band.set_v + band.width_v / 2
        return bands

    def voltage_bands(self, solution: Solution) -> list[VoltageBand]:
        positions, phasing, found = positions_of(solution)[:, 0], self._phasing, []
        parts = {part.name: part for part in self.nodal.parts}
        regulators, bands = self.nodal.controls.regulators, self.reading_bands(positions).T
        for one, band, reading in zip(regulators, bands, positions[READINGS], strict=False):
            nodes = parts[one.sensed.part].nodes.ravel()[[row for row, _ in one.sensed_coils]]
            places = np.flatnonzero(np.isin(phasing.ends[:, 0], nodes))
            if len(places) and reading and not np.isnan(band).any():
                place = int(places[solution.v_pu[places, 0].argmax()])
                low, high = solution.v_pu[place, 0] * band / reading
                found.append(VoltageBand(one.name, place, float(low), float(high)))
        return found

    def _run(
        self, network: Network | None, batch: Batch, demand: Demand, start: Start, how: Request
    ) -> MultiphaseSolution:
        plans, nodes = len(batch.buses), len(self.nodal.node_bus)
        blocks = -(-plans // WIDTH)
        rows = self._row_counts(how.detail)
        arrays = lane_arrays(*rows, len(start.positions), columns=blocks * WIDTH)
        if network is None:
            arrays[0][:] = np.array(UNSOLVED)[:, None]
        else:
            start = start._replace(positions=np.ascontiguousarray(start.positions))
            powers, levels = powers_of(self.rows, network.controls, demand, batch.levels, start)
            batch = batch._replace(levels=levels)
            given = (network, powers, batch, start)
            outputs = (Solution(*arrays[:7]), Phases(*arrays[7:]))

            def new_worker() -> Worker:
                state = self._state(batch)
                return partial(flow.solve_blocks, *given, *outputs, state, how.tolerance)

            threads = max(1, min(how.threads, blocks, blocks * nodes // _NODES_A_THREAD))
            share_out(new_worker, blocks, threads, max(1, _NODES_A_CALL // nodes))
        solution = MultiphaseSolution(*(part[:, :plans] for part in arrays[:7]))
        solution.phases = Phases(*(part[:, :plans] for part in arrays[7:]))
        return solution

    def _row_counts(self, detail: Detail) -> tuple[int, ...]:
        """Of the arrays of a `Solution`, then of those of `Phases` before its positions."""
        assembly, by_bus = self.assembly, detail >= Detail.BUSES
        judged, sources = by_bus * assembly.judged.shape[0], by_bus * len(self.grid.held.bus)
        modes = (detail >= Detail.LINES) * len(assembly.mode_weight)
        unbalances = by_bus * len(assembly.three_phase_rows)
        currents = by_bus * len(assembly.phase_conductors[0])
        state = (detail >= Detail.ORDERS) * 2 * assembly.currents.shape[1]
        return TOTAL_ROWS, judged, sources, sources, 0, modes, modes, 2, unbalances, currents, state

    def _state(self, batch: Batch) -> flow.State:
        nodes, load_phases = len(self.nodal.node_bus), len(self.nodal.load_phases.base_v)
        sources, probes = len(self.assembly.sources.records), self.assembly.wiring.probes.shape[0]
        units = batch.buses.shape[1] + batch.shunt_buses.shape[1]
        rises = len(self.rows.owner) - 2 * load_phases
        sizes = [
            2 * (nodes + load_phases + rises + sources),
            2 * load_phases,
            load_phases,
            6 * units + 1,
        ]
        lanes = lane_arrays(*sizes, batch.level_count, flow.LANE_ROWS)
        injected = np.zeros((2 * nodes, WIDTH))  # the system clears only the pages that get used
        stepped = sum(map(len, self.assembly.wiring.records[:3]))
        sizes = [len(self.initial), tables.WORKING_ROWS * stepped, 2 * probes, 2 * sources]
        arrays = lane_arrays(*sizes, 2 * self.regulator_count, stepping.LANE_ROWS)
        controls, has_unit = tables.ControlScratch(*arrays), np.zeros(nodes, dtype=bool)
        return flow.State._make([*lanes, injected, has_unit, controls])
