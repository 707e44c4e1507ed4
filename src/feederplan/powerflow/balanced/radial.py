"""The sweep, as a solver."""

from functools import partial

import numpy as np

from feederplan.network.grid import Demand, Grid
from feederplan.powerflow.batch import Batch, Solution
from feederplan.powerflow.kernels.sweep import SweepGrid, SweepState, sweep
from feederplan.powerflow.solver import Solver
from feederplan.powerflow.threads import Worker


class SweepSolver(Solver):
    """For grids that are radial."""

    name = "sweep"

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        tree, lines = grid.tree, grid.lines
        bus = np.concatenate([grid.held.bus, tree.order[tree.depth[tree.order] > 0]])
        row_of_bus, rows = np.argsort(bus), np.arange(len(bus))
        line, parent = tree.parent_edge[bus], row_of_bus[tree.parent[bus]]
        self._rows = SweepGrid(
            bus=bus,
            parent=parent,
            is_fork=np.isin(rows, parent[(parent != rows - 1) & (line >= 0)]),
            line=line,
            r=lines.r[line],
            x=lines.x[line],
            shunt=grid.shunt[bus],
            row_of_bus=row_of_bus,
            source_v_pu=grid.held.v_pu,
            lines=lines,
        )
        has_gains = (lines.send_gain != 1).any() or (lines.receive_gain != 1).any()
        self._plain_grid = not (has_gains or grid.shunt.any() or lines.half_b.any())

    def is_plain(self, batch: Batch, demand: Demand) -> bool:
        """True with nothing but series impedances and constant powers."""
        return self._plain_grid and not (
            batch.shunt_buses.size
            or batch.tap_ends.size
            or demand.current.any()
            or demand.impedance.any()
        )

    def _worker(self, batch: Batch, demand: Demand, out: Solution, tolerance: float) -> Worker:
        arrays, block = self.scratch(batch, *[self.grid.bus_count] * len(SweepState._fields))
        state, plain = SweepState(*arrays), self.is_plain(batch, demand)
        return partial(sweep, self._rows, demand, batch, out, block, state, plain, tolerance)
