"""The interface of all solvers, and the part that they share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.network.grid import Demand, Grid
from feederplan.powerflow.batch import TOTAL_ROWS, WIDTH, Batch, Detail, Solution
from feederplan.powerflow.kernels.block import Block
from feederplan.powerflow.threads import Worker, share_out

EXACT_TOLERANCE = 1e-12
_PAGE, _STAGGER = 512, 88  # in numbers of 8 bytes: 4 kB, and 11 cache lines
_ROWS_A_THREAD = 4_000  # buses times blocks; with fewer, a thread costs more than it saves
_ROWS_A_CALL = 200_000  # some milliseconds, so that Ctrl-C is heard


class Request(NamedTuple):
    """How a batch is to be solved."""

    detail: Detail = Detail.TOTALS
    tolerance: float = EXACT_TOLERANCE  # in p.u.
    threads: int = 1


USUAL = Request()


def lane_arrays(*row_counts: int, columns: int = WIDTH) -> list[Floats]:
    """Unfilled arrays that start on cache lines, each at its own place within a page.

    A processor takes a load for dependent on a recent store at the same place in another page.
    Left to chance, that made some processes 40% slower than others.
    """
    memory = np.empty(sum(rows * columns + _PAGE for rows in row_counts))
    origin, start, arrays = memory.__array_interface__["data"][0] // 8, 0, []
    for index, rows in enumerate(row_counts):
        start += (index * _STAGGER - origin - start) % _PAGE
        arrays.append(memory[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return arrays


def side_by_side(solutions: Sequence[Solution]) -> Solution:
    """One solution of all their plans, without the lines, which may differ in count."""
    first = solutions[0]
    by_bus = map(np.hstack, zip(*(solution[:4] for solution in solutions), strict=True))
    joined = type(first)(*[*by_bus, *first[4:]])
    for name, extra in getattr(first, "__dict__", {}).items():
        own = [getattr(solution, name) for solution in solutions]
        is_array = isinstance(extra, np.ndarray)
        whole = np.hstack(own) if is_array else type(extra)(*map(np.hstack, zip(*own, strict=True)))
        setattr(joined, name, whole)
    return joined


def _more_iron_kw(grid: Grid, batch: Batch) -> tuple[Ints, Floats]:
    """The bus of each tap, and kW at 1 p.u. The iron lies behind it, so its loss follows it."""
    lines, (line, end) = grid.lines, np.divmod(batch.tap_ends, 2)
    gain = np.where(end, lines.receive_gain[line], lines.send_gain[line])
    more_kw = grid.half_g[line] * gain**2 * (batch.tap_gains**2 - 1)
    return np.where(end, lines.receive[line], lines.send[line]), more_kw


class Solver(ABC):
    """Solves batches of plans on one grid. Safe to share between threads."""

    name: str

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def solve(self, batch: Batch, demand: Demand | None = None, how: Request = USUAL) -> Solution:
        """Iterate until no voltage moves by the tolerance.

        A plan's result is the same to the last bit in any batch and on any number of threads.
        """
        grid, plans = self.grid, len(batch.buses)
        detail, tolerance, threads = how
        demand = grid.demand if demand is None else demand
        blocks, lossy = -(-plans // WIDTH), np.flatnonzero(grid.lost_kw)
        outside = np.flatnonzero(grid.is_equivalent)
        detail = max(detail, Detail.BUSES) if len(lossy) else detail
        detail = max(detail, Detail.LINES) if len(outside) else detail
        if moves_iron := bool(batch.tap_ends.size and grid.half_g[batch.tap_ends // 2].any()):
            tapped, more_kw = _more_iron_kw(grid, batch)
            batch = batch._replace(
                buses=np.hstack([batch.buses, tapped]),
                p_kw=np.hstack([batch.p_kw, -more_kw]),
                q_kvar=np.hstack([batch.q_kvar, np.zeros_like(more_kw)]),
            )
        buses, held = (grid.bus_count, len(grid.held.bus)) if detail >= Detail.BUSES else (0, 0)
        lines = grid.line_count if detail >= Detail.LINES else 0
        rows = (TOTAL_ROWS, buses, held, held, lines, lines, lines)
        out = Solution(*lane_arrays(*rows, columns=blocks * WIDTH))

        threads = max(1, min(threads, blocks, blocks * grid.bus_count // _ROWS_A_THREAD))
        new_worker = partial(self._worker, batch, demand, out, tolerance)
        share_out(new_worker, blocks, threads, max(1, _ROWS_A_CALL // grid.bus_count))
        if len(lossy):
            v_pu = np.where(out.converged > 0, out.v_pu[lossy], 0.0)
            out.loss_kw[:] += (grid.lost_kw[lossy, None] * v_pu * v_pu).sum(axis=0)
        out = Solution(*(part[:, :plans] for part in out))
        if moves_iron:
            v_pu = np.where(out.converged > 0, np.take_along_axis(out.v_pu, tapped.T, 0), 0.0)
            out.loss_kw[:] += (more_kw.T * v_pu * v_pu).sum(axis=0)
        if len(outside):
            currents = [out.active_i_pu[outside], out.reactive_i_pu[outside]]
            squared = np.square(np.where(out.converged > 0, currents, 0.0)).sum(axis=0)
            out.loss_kw[:] -= (grid.lines.r[outside, None] * squared).sum(axis=0)
            out.loss_kvar[:] -= (grid.lines.x[outside, None] * squared).sum(axis=0)
        return out

    def scratch(self, batch: Batch, *row_counts: int) -> tuple[list[Floats], Block]:
        """Arrays of so many rows for the solver's own state, and a block."""
        buses, ends, held = self.grid.bus_count, 2 * self.grid.line_count, len(self.grid.held.bus)
        arrays = lane_arrays(*row_counts, buses, buses, buses, ends, held, batch.level_count)
        return arrays[: len(row_counts)], Block(*arrays[len(row_counts) :])

    @abstractmethod
    def _worker(self, batch: Batch, demand: Demand, out: Solution, tolerance: float) -> Worker:
        """A worker with scratch memory of its own."""
