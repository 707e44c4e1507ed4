"""The symbolic half of a sparse LU: done once for a grid, used by every plan and step."""

import heapq

import numpy as np

from feederplan.base.arrays import Complexes, Ints
from feederplan.network.grid import Grid
from feederplan.powerflow.kernels.block_lu import Pattern

# Carrying the whole load, so small a reactance shifts the voltage by this many p.u.
_LEAST_IMPEDANCE = 1e-9


def floored_impedance(grid: Grid) -> Complexes:
    """By line. An admittance matrix cannot hold an impedance of 0."""
    lines, least = grid.lines, _LEAST_IMPEDANCE / grid.size_kva
    x = np.where(np.hypot(lines.r, lines.x) < least, least, lines.x)
    return np.asarray(lines.r + 1j * x, dtype=np.complex128)


class Elimination:
    """A minimum-degree order, and where each block of the factors is kept."""

    def __init__(self, bus_count: int, one_end: Ints, other_end: Ints) -> None:
        order, later_buses = _minimum_degree(bus_count, one_end, other_end)
        self.row_of_bus: Ints = np.argsort(order)
        row_of = self.row_of_bus.tolist()
        later = [sorted(row_of[bus] for bus in buses) for buses in later_buses]
        self._blocks = {(row, row): row for row in range(bus_count)}
        for row, others in enumerate(later):
            for other in others:
                self._blocks[row, other] = len(self._blocks)
                self._blocks[other, row] = len(self._blocks)
        self.block_count = len(self._blocks)
        targets = [self._blocks[i, j] for others in later for i in others for j in others]
        self.pattern = Pattern(
            link_start=np.cumsum([0, *map(len, later)], dtype=np.int64),
            link_bus=np.array([other for others in later for other in others], dtype=np.int64),
            targets=np.array(targets, dtype=np.int64),
        )

    def blocks(self, row_buses: Ints, column_buses: Ints) -> Ints:
        rows, columns = self.row_of_bus[row_buses].tolist(), self.row_of_bus[column_buses].tolist()
        return np.array([self._blocks[at] for at in zip(rows, columns, strict=True)], np.int64)

    def factorise(self, entries: Complexes, grounded_buses: Ints) -> Complexes:
        """The LU of one number a block, without the rows and columns of the grounded buses."""
        values, n = entries.tolist(), len(self.row_of_bus)
        starts, targets = self.pattern.link_start.tolist(), iter(self.pattern.targets.tolist())
        grounded = set(self.row_of_bus[grounded_buses].tolist())
        for row in range(n):
            values[row] = 0j if row in grounded else 1 / (values[row] or complex("nan"))
            uppers = range(n + 2 * starts[row], n + 2 * starts[row + 1], 2)
            for upper in uppers:
                values[upper] *= values[row]
            for link in uppers:
                for upper in uppers:
                    values[next(targets)] -= values[link + 1] * values[upper]
        return np.array(values, dtype=complex)


def _minimum_degree(
    bus_count: int, one_end: Ints, other_end: Ints
) -> tuple[list[int], list[set[int]]]:
    """The buses in order, each with the neighbours that it has when its turn comes."""
    neighbours: list[set[int]] = [set() for _ in range(bus_count)]
    for one, other in zip(one_end.tolist(), other_end.tolist(), strict=True):
        neighbours[one].add(other)
        neighbours[other].add(one)
    waiting = [(len(around), bus) for bus, around in enumerate(neighbours)]
    heapq.heapify(waiting)
    done: dict[int, set[int]] = {}
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if bus in done or degree != len(neighbours[bus]):
            continue
        done[bus] = neighbours[bus]
        for other in neighbours[bus]:
            neighbours[other] |= neighbours[bus]
            neighbours[other] -= {bus, other}
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return list(done), list(done.values())
