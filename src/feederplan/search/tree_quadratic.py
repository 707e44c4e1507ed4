"""The least of a sum of squares over a tree, for every choice of sites at once.

Units inject at nodes, and G is the total in a node's subtree. The cost is the sum over nodes of
weight * (G - target)^2. Sizes are free, also in sign.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.search.kernels import envelopes
from feederplan.search.kernels.envelopes import DEEPEST, LEAST, NO_SITES, VAST, ParabolaTables

_ROUNDING = 1e-13  # of the cost with no unit; parabolas closer than this are the same
_FIRST_ROOM = 1 << 14


class TreePlan(NamedTuple):
    """No plan with as many units costs less than `bound`, which is `cost` but for the slack."""

    cost: float
    bound: float
    sites: Ints
    sizes: Floats


def best_tree_plans(
    parent: Ints, weight: Floats, target: Floats, allowed: Bools, units: int, tolerance: float = 0.0
) -> list[TreePlan]:
    """The best plan with at most n units, for each n from 0 to `units`.

    `parent` is -1 at a root, and nodes may come in any order. Weights are 0 or more, and a root's
    counts too. `tolerance` is the most by which a cost may exceed its bound. That is seldom
    approached, so one as large as the cost itself gives good plans sooner.
    """
    order, above = _depth_first(parent)
    weight, target = np.asarray(weight, float)[order], np.asarray(target, float)[order]
    steps = target - np.bincount(above + 1, target, len(order) + 1)[1:]
    size_scale, weight_scale = np.abs(steps).sum() or 1.0, weight.max(initial=0.0) or 1.0
    weight, target, scale = weight / weight_scale, target / size_scale, weight_scale * size_scale**2
    path_weight = [*weight.tolist(), 0.0]
    for node, up in enumerate(above.tolist()):
        path_weight[node] += path_weight[up]
    allowance = max(tolerance / scale, _ROUNDING * float(weight @ target**2)) / max(len(order), 1)
    tree = above, weight, target, np.array(path_weight), np.asarray(allowed, bool)[order]

    room, slack = _FIRST_ROOM, -1.0
    while slack < 0:
        room *= 4
        tables = _new_tables(len(order), units, room)
        slack = envelopes.fill_tables(*tree, allowance, tables)

    best = []
    for count in np.minimum(np.arange(units + 1), tables.most[0]):
        first, stop = tables.start[0, count : count + 2]
        best.append(first + tables.parabolas[first:stop, LEAST].argmin())
    sites = [_sites_of(tables, tables.sites[which], len(order)) for which in best]
    costs = tables.parabolas[best, LEAST].tolist()
    sizes = _sizes(above, weight, target, sites) * size_scale
    return [
        TreePlan(cost * scale, max(cost - slack, 0.0) * scale, order[own], sizes[own, count])
        for count, (cost, own) in enumerate(zip(costs, sites, strict=True))
    ]


def _depth_first(parent: Ints) -> tuple[Ints, Ints]:
    """The nodes, each followed by its subtree, and each one's parent as a place in that order."""
    children: list[list[int]] = [[] for _ in range(len(parent) + 1)]
    for node, up in enumerate(np.asarray(parent).tolist()):
        children[up].append(node)
    order, waiting = [], children[-1][::-1]
    while waiting:
        order.append(waiting.pop())
        waiting += children[order[-1]][::-1]
    place = np.full(len(parent) + 1, -1)
    place[order] = np.arange(len(order))
    return np.array(order, dtype=np.int64), place[np.asarray(parent, np.int64)[order]]


def _new_tables(nodes: int, units: int, room: int) -> ParabolaTables:
    """Most of this memory is never touched."""
    return ParabolaTables(
        start=np.empty((nodes + 3, units + 2), dtype=np.int64),
        most=np.empty(nodes + 3, dtype=np.int64),
        parabolas=np.empty((room + 2 * nodes, 3)),
        sites=np.empty(room + 2 * nodes, dtype=np.int64),
        unions=np.empty((room + nodes * units * (room >> 12), 2), dtype=np.int64),
        union_count=np.zeros(1, dtype=np.int64),
        offered=np.empty((room, 4)),
        offered_sites=np.empty((room, 2), dtype=np.int64),
        is_kept=np.empty(room, dtype=bool),
        rivals=np.empty(8 * room, dtype=np.int64),
        spans=np.empty((DEEPEST + 2, 2)),
        span_rivals=np.empty((DEEPEST + 2, 3), dtype=np.int64),
    )


def _sites_of(tables: ParabolaTables, code: int, nodes: int) -> Ints:
    sites, waiting = [], [code]
    while waiting:
        code = waiting.pop()
        if code >= nodes:
            waiting += tables.unions[code - nodes].tolist()
        elif code != NO_SITES:
            sites.append(code)
    return np.sort(np.array(sites, dtype=np.int64))


def _sizes(parent: Ints, weight: Floats, target: Floats, sites: list[Ints]) -> Floats:
    """(nodes, plans): the best size at each plan's sites."""
    own = np.zeros((len(parent), len(sites)))
    for plan, nodes in enumerate(sites):
        own[nodes, plan] = VAST
    pull = np.empty(own.shape)
    envelopes.share_out(parent, weight, target, own.copy(), np.zeros(own.shape), pull)
    return np.asarray(own * pull)
