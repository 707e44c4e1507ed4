"""A spanning forest grown from the sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederplan.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Tree:
    """Arrays are indexed by bus, and hold -1 where there is no parent or no way to a source."""

    order: Ints  # reached buses, each followed at once by all that hang from it
    parent: Ints
    parent_edge: Ints
    depth: Ints
    first: Ints  # a bus's subtree is order[first[bus]:stop[bus]]
    stop: Ints
    loops: int  # edges left over, counting a path between two sources as a loop

    def path_sums(self, by_bus: Floats) -> Floats:
        """For each bus, the sum over itself and every bus on its way to the source."""
        size = len(self.order) + 1
        steps = np.bincount(self.first, by_bus, size) - np.bincount(self.stop, by_bus, size)
        sums: Floats = np.cumsum(steps, dtype=np.float64)[self.first]
        return sums

    def subtree_sums(self, by_bus: Floats) -> Floats:
        """For each bus, the sum over itself and all that hangs from it."""
        running: Floats = np.concatenate([[0.0], np.cumsum(by_bus[self.order])])
        return running[self.stop] - running[self.first]

    def path_mask(self, bus: int) -> Floats:
        """1 for `bus` and the buses on its way to the source, else 0."""
        place = self.first[bus]
        return np.where((self.first <= place) & (place < self.stop), 1.0, 0.0)


def neighbours_of(bus_count: int, edges: Sequence[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """For each bus, its (neighbour, edge) pairs."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(bus_count)]
    for edge, (one, other) in enumerate(edges):
        neighbours[one].append((other, edge))
        neighbours[other].append((one, edge))
    return neighbours


def grow_tree(bus_count: int, edges: Sequence[tuple[int, int]], roots: Sequence[int]) -> Tree:
    """Breadth first, so that in a mesh each bus takes its shortest way to a source."""
    neighbours = neighbours_of(bus_count, edges)
    parent, parent_edge, depth = ([-1] * bus_count for _ in range(3))
    reached = list(roots)
    for root in roots:
        depth[root] = 0
    for bus in reached:
        for other, edge in neighbours[bus]:
            if depth[other] < 0:
                parent[other], parent_edge[other], depth[other] = bus, edge, depth[bus] + 1
                reached.append(other)

    size = [1] * bus_count
    for bus in reversed(reached[len(roots) :]):
        size[parent[bus]] += size[bus]
    first = [-1] * bus_count
    next_free = [0] * (bus_count + 1)  # the last entry, as parent -1, serves the roots
    order = [0] * len(reached)
    for bus in reached:
        first[bus] = next_free[parent[bus]]
        next_free[parent[bus]] += size[bus]
        next_free[bus] = first[bus] + 1
        order[first[bus]] = bus

    live_edges = sum(depth[one] >= 0 for one, _ in edges)
    return Tree(
        order=np.array(order, dtype=np.int64),
        parent=np.array(parent, dtype=np.int64),
        parent_edge=np.array(parent_edge, dtype=np.int64),
        depth=np.array(depth, dtype=np.int64),
        first=np.array(first, dtype=np.int64),
        stop=np.add(first, size, dtype=np.int64),
        loops=live_edges - (len(reached) - len(roots)),
    )


def connected_groups(bus_count: int, edges: Sequence[tuple[int, int]]) -> list[list[int]]:
    """The sets of buses that the edges join."""
    neighbours = neighbours_of(bus_count, edges)
    seen = [False] * bus_count
    groups = []
    for start in range(bus_count):
        if seen[start]:
            continue
        seen[start] = True
        group = [start]
        for bus in group:
            for other, _ in neighbours[bus]:
                if not seen[other]:
                    seen[other] = True
                    group.append(other)
        groups.append(group)
    return groups
