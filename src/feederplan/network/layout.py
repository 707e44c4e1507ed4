"""Where to draw each bus: at its coordinates, or else in a tidy tree."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Grid, grid_of

_MOST_BUSES_AS_MESH = 400
_STRESS_ROUNDS = 300


@dataclass(frozen=True, kw_only=True)
class Diagram:
    """`x` and `y` follow `buses`. A line is the positions of two buses, nearer the source first.

    In a "tree", a line between two rows runs up or down from its first bus, then across.
    """

    kind: Literal["map", "tree", "mesh"]
    buses: tuple[str, ...]
    x: tuple[float, ...]
    y: tuple[float, ...]
    lines: tuple[tuple[int, int], ...]
    loops: tuple[tuple[int, int], ...]  # closed branches that are drawn straight, in any kind
    sources: tuple[int, ...]


def diagram(feeder: Feeder) -> Diagram:
    """The feeder's one-line diagram, without its open branches."""
    grid, kind = grid_of(feeder), "tree"
    if len(set(feeder.coordinates.values())) > max(1, len(feeder.buses) // 4):
        kind, points = "map", _mapped(feeder, grid)
    elif grid.tree.loops and grid.bus_count <= _MOST_BUSES_AS_MESH:
        kind, points = "mesh", _spread_out(grid)
    else:
        points = _as_tree(grid)
    ends = list(zip(grid.lines.send.tolist(), grid.lines.receive.tolist(), strict=True))
    in_tree = set(grid.tree.parent_edge.tolist())
    return Diagram(
        kind=kind,  # type: ignore[arg-type]
        buses=feeder.buses,
        x=tuple(points[:, 0].tolist()),
        y=tuple(points[:, 1].tolist()),
        lines=tuple(pair for line, pair in enumerate(ends) if line in in_tree),
        loops=tuple(pair for line, pair in enumerate(ends) if line not in in_tree),
        sources=tuple(grid.held.bus[: grid.held.source_count].tolist()),
    )


def distances(feeder: Feeder) -> tuple[Floats, str]:
    """From the source, by bus: in km where most branches have a length, else in ohms of line."""
    grid, kv = grid_of(feeder), np.array(feeder.base_kv)
    branches = [feeder.branches[row] for row in grid.branch_of_line]
    is_line = kv[grid.lines.send] == kv[grid.lines.receive]
    steps, unit = np.array([branch.length_km or 0.0 for branch in branches]), "km"
    if 2 * np.count_nonzero(steps) <= is_line.sum():
        ohms = np.array([math.hypot(branch.r_ohm, branch.x_ohm) for branch in branches])
        steps, unit = ohms * is_line, "ohm"
        if not is_line.all():
            to_kv = kv[[feeder.position(branch.to_bus) for branch in branches]]
            steps = ohms * (kv.max() / to_kv) ** 2
            unit = f"ohm, referred to {kv.max():.4g} kV"
    line = grid.tree.parent_edge
    return grid.tree.path_sums(np.where(line >= 0, steps[line], 0.0)), unit


def _mapped(feeder: Feeder, grid: Grid) -> Floats:
    """A bus with no coordinates goes on a neighbour that has some."""
    points = np.array([feeder.coordinates.get(bus, (np.nan, np.nan)) for bus in feeder.buses])
    known = points[~np.isnan(points[:, 0])]
    # Models mark an unknown place with (0, 0), far from all the rest.
    placed = known[known.any(axis=1)]
    if np.abs(placed).max(axis=1).min() > 5 * np.ptp(placed, axis=0).max():
        points[~points.any(axis=1)] = np.nan
    parent, fed = grid.tree.parent, [bus for bus in grid.tree.order if grid.tree.parent[bus] >= 0]
    for to, source in [*((parent[b], b) for b in reversed(fed)), *((b, parent[b]) for b in fed)]:
        if np.isnan(points[to, 0]):
            points[to] = points[source]
    points = np.where(np.isnan(points), placed.mean(axis=0), points)
    if (np.abs(points).max(axis=0) <= (180, 90)).all() and np.ptp(points, axis=0).max() < 2:
        points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))  # longitude and latitude
    return np.asarray(points - points.min(axis=0), dtype=float)


def _as_tree(grid: Grid) -> Floats:
    """The longest way runs straight on, and each lateral takes the nearest row that is free."""
    tree, parent = grid.tree, grid.tree.parent.tolist()
    depth, reach = tree.depth.tolist(), tree.depth.tolist()
    children: list[list[int]] = [[] for _ in parent]
    for bus in reversed(tree.order.tolist()):
        if parent[bus] >= 0:
            reach[parent[bus]] = max(reach[parent[bus]], reach[bus])
            children[parent[bus]].append(bus)
    rows, floor = np.zeros(len(parent)), 0.0
    for root in grid.held.bus[: grid.held.source_count].tolist():
        taken = {side: np.zeros(reach[root] + 2) for side in (1, -1)}
        waiting = [(root, 0)]
        while waiting:
            bus, side = waiting.pop()
            span, row = slice(depth[bus], reach[bus] + 2), 0.0
            if bus != root:
                side = side or min(taken, key=lambda way, span=span: taken[way][span].max())  # type: ignore[misc]
                row = taken[side][max(span.start - 1, 0) : span.stop].max() + 1
                taken[side][span.start : span.stop - 1] = row
            while True:  # the furthest laterals come off the stack first, and lie closest
                rows[bus] = side * row
                if not children[bus]:
                    break
                bus, *laterals = sorted(children[bus], key=reach.__getitem__)[::-1]
                waiting += [(lateral, side) for lateral in laterals]
        own = tree.order[tree.first[root] : tree.stop[root]]
        rows[own] += floor - rows[own].max()
        floor = rows[own].min() - 1
    return np.column_stack([tree.depth, rows - rows.min()]).astype(float)


def _spread_out(grid: Grid) -> Floats:
    """Stress majorisation: distances on the page follow the count of branches between buses."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    count, ends = grid.bus_count, (grid.lines.send, grid.lines.receive)
    joined = coo_array((np.ones(grid.line_count), ends), shape=(count, count))
    hops = shortest_path(joined.tocsr(), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    points = directions[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1]))
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)  # parts buses that are alike
    weights = 1 / np.maximum(hops, 1) ** 2 - np.eye(count)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_STRESS_ROUNDS):
        pull = weights * hops / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ points
    points *= np.where(points[grid.held.bus[0]] > 0, -1, 1)  # the source to the left
    return np.asarray(points - points.min(axis=0))
