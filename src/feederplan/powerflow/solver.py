"""The interface of all solvers, and the part that they share: blocks spread over threads."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from feederplan.arrays import Floats
from feederplan.network.grid import Demand, Grid
from feederplan.powerflow.batch import TOTAL_ROWS, WIDTH, Batch, Detail, Solution
from feederplan.powerflow.kernels.block import Block

EXACT_TOLERANCE = 1e-12
_CACHE_LINE_BYTES = 64
_ROWS_A_THREAD = (
    20_000  # buses times blocks; with fewer, starting a thread costs more than it saves
)
_ROWS_A_CALL = 200_000  # some milliseconds, so that threads end together and Ctrl-C is heard

# Solves the blocks from its first argument up to its second.
Worker = Callable[[int, int], None]


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lane_arrays(*row_counts: int, columns: int = WIDTH) -> list[Floats]:
    """Unfilled arrays whose rows start on cache lines, as vector loads want."""
    step = _CACHE_LINE_BYTES // 8
    memory = np.empty(sum(row_counts) * columns + step)
    start = -(memory.__array_interface__["data"][0] // 8) % step
    arrays = []
    for rows in row_counts:
        arrays.append(memory[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return arrays


class Solver(ABC):
    """Solves batches of plans on one grid. Safe to share between threads."""

    name: str

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def solve(
        self,
        batch: Batch,
        demand: Demand | None = None,
        *,
        detail: Detail = Detail.TOTALS,
        tolerance: float = EXACT_TOLERANCE,
        threads: int = 1,
    ) -> Solution:
        """Iterate until no voltage moves by `tolerance` p.u.

        A plan's result is the same to the last bit in any batch and on any number of threads.
        """
        grid, plans = self.grid, len(batch.buses)
        demand = grid.demand if demand is None else demand
        blocks = -(-plans // WIDTH)
        buses, held = (grid.bus_count, len(grid.held.bus)) if detail >= Detail.BUSES else (0, 0)
        lines = grid.line_count if detail >= Detail.LINES else 0
        rows = (TOTAL_ROWS, buses, held, held, lines, lines, lines)
        out = Solution(*lane_arrays(*rows, columns=blocks * WIDTH))

        threads = max(1, min(threads, blocks, blocks * grid.bus_count // _ROWS_A_THREAD))
        share = -(-blocks // (1 if threads == 1 else 8 * threads))
        step = max(1, min(share, _ROWS_A_CALL // grid.bus_count))
        starts = iter(range(0, blocks, step))

        def work(starts: Iterator[int]) -> None:
            worker = self._worker(batch, demand, out, tolerance)
            for start in starts:
                worker(start, min(start + step, blocks))

        if threads == 1:
            work(starts)
        else:
            with ThreadPoolExecutor(threads - 1) as pool:
                others = [pool.submit(work, starts) for _ in range(threads - 1)]
                try:
                    work(starts)
                finally:
                    list(starts)  # after an interrupt, leave the others nothing more to do
                for other in others:
                    other.result()
        return Solution(*(part[:, :plans] for part in out))

    def _new_block(self) -> Block:
        buses = self.grid.bus_count
        ends, held = 2 * self.grid.line_count, len(self.grid.held.bus)
        return Block(*lane_arrays(buses, buses, buses, ends, held, 1))

    @abstractmethod
    def _worker(self, batch: Batch, demand: Demand, out: Solution, tolerance: float) -> Worker:
        """A worker with scratch memory of its own."""
