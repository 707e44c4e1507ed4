"""Newton-Raphson, as a solver."""

from functools import partial

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.network.grid import Demand, Grid
from feederplan.powerflow.balanced.derived import angles_rad, no_load_angles_rad
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.powerflow.elimination import Elimination, floored_impedance
from feederplan.powerflow.kernels.injection import Factors
from feederplan.powerflow.kernels.newton import NewtonGrid, NewtonState, newton
from feederplan.powerflow.solver import Request, Solver
from feederplan.powerflow.threads import Worker

_LARGEST_MULTIPLIER = 1e3
_ROUNDS_WITH_RELEASE = 10
_NO_FACTORS = Factors(np.empty(0, np.int64), np.empty(0, complex), np.empty(0, complex))


class NewtonSolver(Solver):
    """For any grid: loops, voltage-controlled buses and, if asked, their reactive limits.

    With `inject`, a grid of load buses alone is first tried by current injection, which is faster.
    """

    name = "newton"

    def __init__(
        self,
        grid: Grid,
        *,
        reactive_limits: bool = False,
        releases: bool = True,
        inject: bool = True,
    ) -> None:
        super().__init__(grid)
        lines = grid.lines
        self._elimination = elimination = Elimination(grid.bus_count, lines.send, lines.receive)
        self._rows = NewtonGrid(
            row_of_bus=elimination.row_of_bus,
            shunt=grid.shunt,
            lines=lines,
            admittance=np.reciprocal(floored_impedance(grid)),
            shift=np.exp(1j * lines.shift_rad),
            send_block=elimination.blocks(lines.send, lines.receive),
            receive_block=elimination.blocks(lines.receive, lines.send),
            held=grid.held,
            pattern=elimination.pattern,
            reactive_limits=reactive_limits,
            rounds_with_release=_ROUNDS_WITH_RELEASE * releases,
        )
        self._start: Complexes = np.exp(1j * no_load_angles_rad(grid))
        self._factors = _NO_FACTORS
        self._start_from_base_case()
        if inject and len(grid.held.bus) == grid.held.source_count:
            self._factorise()

    def _voltages_at(self, level: float) -> Complexes | None:
        demand = self.grid.demand.scaled(level, level)
        solution = self.solve(Batch.unchanged(), demand, Request(Detail.LINES))
        if not solution.converged[0]:
            return None
        return np.asarray(solution.v_pu[:, 0] * np.exp(1j * angles_rad(self.grid, solution)))

    def _factorise(self) -> None:
        no_load_v = self._voltages_at(0.0)
        if no_load_v is None:
            return
        rows, lines, row_of = self._rows, self.grid.lines, self._elimination.row_of_bus
        own = rows.admittance + 1j * lines.half_b
        mutual = -rows.admittance * lines.send_gain * lines.receive_gain
        entries = np.zeros(self._elimination.block_count, dtype=complex)
        for blocks, values in (
            (row_of, np.conj(self.grid.shunt)),
            (row_of[lines.send], own * lines.send_gain**2),
            (row_of[lines.receive], own * lines.receive_gain**2),
            (rows.send_block, mutual * np.conj(rows.shift)),
            (rows.receive_block, mutual * rows.shift),
        ):
            np.add.at(entries, blocks, values)
        entries = self._elimination.factorise(entries, self.grid.held.bus)
        # Without pivoting, reactances that cancel can ruin the factors. Newton corrects itself.
        sizes = np.abs(entries[len(row_of) :: 2])
        if np.isfinite(entries).all() and sizes.max(initial=0.0) < _LARGEST_MULTIPLIER:
            bus = np.argsort(row_of)
            self._factors = Factors(bus, no_load_v[bus], entries)

    def _start_from_base_case(self) -> None:
        """Plans lie near the base case. Where that does not solve at once, raise the load to it."""
        for levels in ([1.0], np.linspace(0.0, 1.0, 11).tolist()):
            before = self._start
            for level in levels:
                voltages = self._voltages_at(level)
                self._start = before if voltages is None else voltages
                if voltages is None:
                    break
            else:
                return

    def _worker(self, batch: Batch, demand: Demand, out: Solution, tolerance: float) -> Worker:
        buses, blocks = self.grid.bus_count, self._elimination.block_count
        rows = (2 * buses, 2 * buses, 4 * blocks, buses, buses, len(self.grid.held.bus))
        arrays, block = self.scratch(batch, *rows)
        state = NewtonState(*arrays)
        factors = _NO_FACTORS if batch.tap_ends.size or batch.held_v_pu.size else self._factors
        return partial(
            newton, self._rows, demand, batch, out, block, state, factors, self._start, tolerance
        )
