"""The harmonic flow, as a solver around any fundamental one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.grid import Demand
from feederplan.network.spectrum import Spectrum
from feederplan.powerflow.batch import TOTAL_ROWS, WIDTH, Batch, Detail, Solution
from feederplan.powerflow.elimination import Elimination, floored_impedance
from feederplan.powerflow.harmonic import currents
from feederplan.powerflow.harmonic.admittance import HarmonicCircuit
from feederplan.powerflow.harmonic.currents import Distorters, Distortion, Forest
from feederplan.powerflow.harmonic.nodal import NodalState, driving_points, nodal_harmonics
from feederplan.powerflow.harmonic.tree import Mixes, TreeState, tree_harmonics
from feederplan.powerflow.kernels.block import Block
from feederplan.powerflow.solver import USUAL, Request, Solver, lane_arrays
from feederplan.powerflow.threads import Worker, share_out

_ROWS_A_PIECE = 5_000  # buses times blocks whose fundamental solution stays in the cache


@dataclass(frozen=True)
class Shunts:
    """By bus at 1 p.u., and the sources' strength: what the full model adds to the series one."""

    capacitive_kvar: Floats
    inductive_kvar: Floats
    source_impedance_pu: Complexes
    series_rl_share: float


class HarmonicSolution(Solution):
    """Its `loss_kw` includes the harmonics' loss."""

    distortion: Distortion

    @property
    def harmonic_loss_kw(self) -> Floats:
        return self.distortion.totals[currents.HARMONIC_LOSS_KW, :]

    @property
    def thd_max_pct(self) -> Floats:
        return self.distortion.totals[currents.THD_MAX, :]


class HarmonicSolver:
    """With no `shunts` it is the series model. A batch's roles number the spectra."""

    def __init__(
        self,
        fundamental: Solver,
        spectra: Sequence[Spectrum],
        devices: Distorters,
        shunts: Shunts | None,
    ) -> None:
        self.name, self.grid = fundamental.name, fundamental.grid
        self._fundamental, self.devices, self.shunts = fundamental, devices, shunts
        self.orders: Ints = np.unique([order for item in spectra for order in item.orders])
        self.shares = shares = np.zeros((len(self.orders), len(spectra)), dtype=complex)
        for column, item in enumerate(spectra):
            phasors = np.multiply(item.percent, np.exp(1j * np.radians(item.angles_deg))) / 100
            shares[np.searchsorted(self.orders, item.orders), column] = phasors
        by_order = np.hstack([shares, 1j * self.orders[:, None] * shares])
        triangles = (np.ascontiguousarray(np.linalg.qr(mix, "r")) for mix in (by_order, shares))
        self._mixes = Mixes(by_order, *triangles)

        tree, lines, held = self.grid.tree, self.grid.lines, self.grid.held
        step_rad = lines.shift_rad[tree.parent_edge]
        step_rad[held.bus[: held.source_count]] = held.angle_rad[: held.source_count]
        step = np.exp(1j * step_rad)
        self._forest = Forest(tree.order, tree.parent, tree.parent_edge, step, lines)
        is_bare = (lines.send_gain == 1) & (lines.receive_gain == 1) & (lines.shift_rad == 0)
        self._suits_tree = not (shunts or tree.loops) and bool((is_bare & (lines.x >= 0)).all())

    def solve(
        self, batch: Batch, demand: Demand | None = None, how: Request = USUAL
    ) -> HarmonicSolution:
        """As `Solver.solve`."""
        demand = self.grid.demand if demand is None else demand
        plans, blocks = len(batch.buses), -(-len(batch.buses) // WIDTH)
        if plans % WIDTH:
            batch = batch.take(np.minimum(np.arange(blocks * WIDTH), plans - 1))
        piece = max(1, _ROWS_A_PIECE // self.grid.bus_count)
        how = Request(how.detail, how.tolerance, max(1, min(how.threads, blocks // piece)))
        if how.detail > Detail.TOTALS:
            solution, distortion = self._solve_whole(batch, demand, how)
        else:
            solution, distortion = self._solve_totals(batch, demand, how, piece)
        result = HarmonicSolution(*(part[:, :plans] for part in solution))
        result.distortion = Distortion(*(part[:, :plans] for part in distortion))
        return result

    def _solve_totals(
        self, batch: Batch, demand: Demand, how: Request, piece: int
    ) -> tuple[Solution, Distortion]:
        rows = (TOTAL_ROWS, *[0] * 6, currents.DISTORTION_ROWS, 0, 0, 0)
        arrays = lane_arrays(*rows, columns=len(batch.buses))
        solution, distortion = Solution(*arrays[:7]), Distortion(*arrays[7:])
        on_one_thread = Request(Detail.TOTALS, how.tolerance)

        def work(first_block: int, stop_block: int) -> None:
            plans = slice(first_block * WIDTH, stop_block * WIDTH)
            flow, found = self._solve_whole(batch.take(plans), demand, on_one_thread)
            solution.totals[:, plans], distortion.totals[:, plans] = flow.totals, found.totals

        share_out(lambda: work, len(batch.buses) // WIDTH, how.threads, piece)
        return solution, distortion

    def _solve_whole(
        self, batch: Batch, demand: Demand, how: Request
    ) -> tuple[Solution, Distortion]:
        grid, (detail, tolerance, threads) = self.grid, how
        solution = self._fundamental.solve(batch, demand, Request(Detail.LINES, tolerance, threads))
        by_order = grid.bus_count * len(self.orders)
        rows = (currents.DISTORTION_ROWS, grid.bus_count, grid.line_count, by_order)
        kept = (count * (level <= detail) for level, count in enumerate(rows))
        out = Distortion(*lane_arrays(*kept, columns=len(batch.buses)))
        new_worker = partial(self._worker, batch, demand, solution, out)
        longest = max(1, 4 * _ROWS_A_PIECE // grid.bus_count)
        share_out(new_worker, len(batch.buses) // WIDTH, threads, longest)
        return solution, out

    def _worker(self, batch: Batch, demand: Demand, solution: Solution, out: Distortion) -> Worker:
        common = (self.devices, demand, batch, solution, out)
        if self._suits_tree and not batch.tap_ends.size:
            buses, kinds = self.grid.bus_count, self.shares.shape[1]
            devices = len(self.devices.bus) + len(batch.roles)
            rows = (2 * buses, 2 * kinds * buses, 4 * kinds * buses, 2 * devices, batch.level_count)
            state = TreeState(*lane_arrays(*rows))
            return partial(tree_harmonics, self._forest, self._mixes, *common, state)
        run: Callable[..., None] = nodal_harmonics
        network = (self._forest, self._circuit(demand), self.orders, self.shares)
        return partial(run, *network, *common, *self._nodal_scratch(batch))

    def impedances_pu(
        self, plan: Batch, demand: Demand, buses: Ints, orders: Floats, *, capacitors: bool = True
    ) -> Complexes:
        """(orders, buses): what a current injected at each bus sees, under one plan."""
        batch, circuit = plan.take(np.zeros(WIDTH, dtype=np.int64)), self._circuit(demand)
        circuit = circuit if capacitors else circuit._replace(capacitance=0.0)
        found = np.empty((-(-len(buses) // WIDTH), len(orders), WIDTH), dtype=complex)
        for some, out in zip(np.resize(buses, (len(found), WIDTH)), found, strict=True):
            driving_points(circuit, orders, some, batch, *self._nodal_scratch(batch), out)
        return np.hstack(list(found))[:, : len(buses)]

    def _nodal_scratch(self, batch: Batch) -> tuple[Block, NodalState]:
        grid, devices = self.grid, 2 * (len(self.devices.bus) + len(batch.roles))
        phasors = (2 * self._elimination.block_count, 2 * grid.bus_count, devices, devices)
        arrays, block = self._fundamental.scratch(batch, *phasors, grid.bus_count, grid.line_count)
        return block, NodalState(*arrays)

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self.grid.bus_count, self.grid.lines.send, self.grid.lines.receive)

    @cached_property
    def _unloaded(self) -> HarmonicCircuit:
        grid, shunts, elimination = self.grid, self.shunts, self._elimination
        lines, none = grid.lines, np.zeros(grid.bus_count)
        is_source = grid.tree.parent < 0
        return HarmonicCircuit(
            pattern=elimination.pattern,
            row_of_bus=elimination.row_of_bus,
            send_block=elimination.blocks(lines.send, lines.receive),
            receive_block=elimination.blocks(lines.receive, lines.send),
            lines=lines._replace(x=floored_impedance(grid).imag.copy()),
            is_grounded=is_source[np.argsort(elimination.row_of_bus)] & (shunts is None),
            source_impedance=shunts.source_impedance_pu if shunts else none.astype(complex),
            conductance=grid.shunt.real.copy() if shunts else none,
            capacitive=shunts.capacitive_kvar if shunts else none,
            inductive=shunts.inductive_kvar if shunts else none,
            linear_load=none.astype(complex),
            load_level=grid.demand.load_level,
            series_rl_share=shunts.series_rl_share if shunts else 0.0,
            capacitance=float(shunts is not None),
            turns=shunts is not None,
        )

    def _circuit(self, demand: Demand) -> HarmonicCircuit:
        if self.shunts is None:
            return self._unloaded
        bus, _, share, is_inverter = self.devices
        distorting = np.bincount(bus, share * ~is_inverter, len(demand.power))
        linear_load = demand.load * np.maximum(1 - distorting, 0.0)
        return self._unloaded._replace(linear_load=linear_load, load_level=demand.load_level)
