"""Newton-Raphson, as a solver."""

from functools import partial

import numpy as np

from feederplan.arrays import Complexes
from feederplan.network.grid import Demand, Grid
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.powerflow.derived import angles_rad, no_load_angles_rad
from feederplan.powerflow.elimination import Elimination
from feederplan.powerflow.kernels.newton import NewtonGrid, NewtonState, newton
from feederplan.powerflow.solver import Solver, Worker, lane_arrays

# Carrying the whole load, so small a reactance shifts the voltage by this many p.u.
_LEAST_IMPEDANCE = 1e-9


class NewtonSolver(Solver):
    """For any grid: loops, voltage-controlled buses and, if asked, their reactive limits."""

    name = "newton"

    def __init__(self, grid: Grid, *, reactive_limits: bool = False) -> None:
        super().__init__(grid)
        lines = grid.lines
        self._elimination = elimination = Elimination(grid.bus_count, lines.send, lines.receive)
        impedance = lines.r + 1j * lines.x
        least = _LEAST_IMPEDANCE / grid.size_kva
        impedance = np.where(np.abs(impedance) < least, lines.r + 1j * least, impedance)
        self._rows = NewtonGrid(
            row_of_bus=elimination.row_of_bus,
            shunt=grid.shunt,
            lines=lines,
            admittance=np.reciprocal(impedance, dtype=np.complex128),
            shift=np.exp(1j * lines.shift_rad),
            send_block=elimination.blocks(lines.send, lines.receive),
            receive_block=elimination.blocks(lines.receive, lines.send),
            held=grid.held,
            pattern=elimination.pattern,
            reactive_limits=reactive_limits,
        )
        self._start: Complexes = np.exp(1j * no_load_angles_rad(grid))
        self._start_from_base_case()

    def _start_from_base_case(self) -> None:
        """Plans lie near the base case. Where that does not solve at once, raise the load to it."""
        for levels in ([1.0], np.linspace(0.0, 1.0, 11).tolist()):
            before = self._start
            for level in levels:
                demand = self.grid.demand.scaled(level, level)
                solution = self.solve(Batch.unchanged(), demand, detail=Detail.LINES)
                if not solution.converged[0]:
                    self._start = before
                    break
                self._start = solution.v_pu[:, 0] * np.exp(1j * angles_rad(self.grid, solution))
            else:
                return

    def _worker(self, batch: Batch, demand: Demand, out: Solution, tolerance: float) -> Worker:
        buses, blocks = self.grid.bus_count, self._elimination.block_count
        rows = (2 * buses, 2 * buses, 4 * blocks, buses, buses, len(self.grid.held.bus))
        state, block = NewtonState(*lane_arrays(*rows)), self._new_block()
        # Convergence is quadratic, so a step this small leaves an error far below any tolerance.
        step_tolerance = max(tolerance, 1e-9)
        return partial(
            newton, self._rows, demand, batch, out, block, state, self._start, step_tolerance
        )
