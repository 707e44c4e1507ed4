"""Dynamic programming up a tree, over lower envelopes of parabolas.

Fix the sites in a subtree. Its least cost for a total injection G is then a parabola,
least + (G - centre)^2 / give. `give` is 0 with no unit, and vast with a unit at the top. A table
holds, for each count of units, the parabolas that can still be part of the best plan.

The rest of the tree adds a parabola whose curvature is at most K, the weight of the path to the
root. So a choice of sites matters only if, for some y, it gives the least cost + K (G - y)^2.
That least is again a parabola, in y, and those that are nowhere lowest are dropped.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel

VAST = 1e150
NO_SITES = -1
DEEPEST = 48  # halvings of the range of y
GIVE, CENTRE, LEAST, BEND = range(4)
_REACH = 5.0  # of y, where the targets' steps sum to 1 in size


class ParabolaTables(NamedTuple):
    """A stack of tables, one for each node on the path from the root, and room to work."""

    start: Ints  # (levels, counts + 1): where each count's parabolas begin
    most: Ints  # by level: the highest count
    parabolas: Floats  # (room, 3)
    sites: Ints  # by parabola: a node, NO_SITES, or the count of nodes plus a row of `unions`
    unions: Ints  # (room, 2)
    union_count: Ints  # one element
    offered: Floats  # (room, 4)
    offered_sites: Ints  # (room, 2)
    is_kept: Bools
    rivals: Ints  # lists of offered parabolas, one after another
    spans: Floats  # (DEEPEST + 2, 2): ranges of y that wait
    span_rivals: Ints  # (DEEPEST + 2, 3): where each one's list starts and stops, and its depth


@inlined
def _height(offered: Floats, which: int, y: float) -> float:
    return offered[which, LEAST] + offered[which, BEND] * (y - offered[which, CENTRE]) ** 2  # type: ignore[no-any-return]


@inlined
def _lead(offered: Floats, rival: int, best: int, low: float, high: float) -> float:
    """The most by which `rival` lies below `best` in this range."""
    lead = max(
        _height(offered, best, low) - _height(offered, rival, low),
        _height(offered, best, high) - _height(offered, rival, high),
    )
    sharper = offered[rival, BEND] - offered[best, BEND]
    if sharper > 0.0:
        apart = offered[rival, CENTRE] - offered[best, CENTRE]
        y = offered[rival, CENTRE] + offered[best, BEND] * apart / sharper
        if low < y < high:
            lead = max(lead, _height(offered, best, y) - _height(offered, rival, y))
    return lead


@helper
def _keep_envelope(
    tables: ParabolaTables, count: int, low: float, high: float, allowance: float
) -> float:
    """Mark the lowest parabolas, by halving the range. Gives the most that a dropped one led by."""
    offered, rivals, is_kept = tables.offered, tables.rivals, tables.is_kept
    spans, lists, waiting, given_up = tables.spans, tables.span_rivals, 1, 0.0
    for which in range(count):
        rivals[which] = which
    spans[0, 0], spans[0, 1], lists[0, 0], lists[0, 1], lists[0, 2] = low, high, 0, count, 0
    while waiting:
        waiting -= 1
        low, high = spans[waiting, 0], spans[waiting, 1]
        first, stop, depth = lists[waiting, 0], lists[waiting, 1], lists[waiting, 2]
        middle, best, lowest = 0.5 * (low + high), rivals[first], np.inf
        for at in range(first, stop):
            height = _height(offered, rivals[at], middle) - allowance * is_kept[rivals[at]]
            if height < lowest:
                best, lowest = rivals[at], height
        is_kept[best], rivals[stop] = True, best
        end, undecided = stop + 1, 0
        for at in range(first, stop):
            lead = _lead(offered, rivals[at], best, low, high)
            if lead > allowance:
                rivals[end] = rivals[at]
                end += 1
                undecided += not is_kept[rivals[at]]
            else:
                given_up = max(given_up, lead)
        if undecided and (depth == DEEPEST or end - stop == 2 or 2 * end - stop > len(rivals)):
            for at in range(stop, end):
                is_kept[rivals[at]] = True
        elif undecided:
            for half in range(2):
                spans[waiting, 0], spans[waiting, 1] = (middle, high) if half else (low, middle)
                lists[waiting, 0], lists[waiting, 1], lists[waiting, 2] = stop, end, depth + 1
                waiting += 1
    return given_up


@helper
def _offer_pairs(tables: ParabolaTables, level: int, units: int, path_weight: float) -> int:
    """Every way to share so many units between the two top tables. -1 if there is no room.

    The first is the best with a unit at the fork, or has an infinite cost. It takes any total at
    the same cost, so nothing that costs more is offered.
    """
    start, parabolas, offered = tables.start, tables.parabolas, tables.offered
    offered[0, GIVE], offered[0, CENTRE], offered[0, LEAST], offered[0, BEND] = VAST, 0, np.inf, 0
    count = 1
    for is_flat in (True, False):
        for own in range(
            max(0, units - tables.most[level + 1]), min(units, tables.most[level]) + 1
        ):
            first, stop = start[level + 1, units - own], start[level + 1, units - own + 1]
            for one in range(start[level, own], start[level, own + 1]):
                if (parabolas[one, GIVE] >= VAST) != is_flat:
                    continue
                if count + stop - first > len(offered):
                    return -1
                for other in range(first, stop):
                    least = parabolas[one, LEAST] + parabolas[other, LEAST]
                    if least >= offered[0, LEAST]:
                        continue
                    at = 0 if is_flat else count
                    offered[at, LEAST] = least
                    tables.offered_sites[at, 0] = tables.sites[one]
                    tables.offered_sites[at, 1] = tables.sites[other]
                    if not is_flat:
                        give = parabolas[one, GIVE] + parabolas[other, GIVE]
                        offered[at, CENTRE] = parabolas[one, CENTRE] + parabolas[other, CENTRE]
                        offered[at, GIVE] = give
                        offered[at, BEND] = path_weight / (1.0 + path_weight * give)
                        count += 1
    return count


@helper
def _merge(
    tables: ParabolaTables, level: int, nodes: int, path_weight: float, allowance: float
) -> float:
    """Join the top table to the one below. Gives what pruning gave up; -1 if there is no room."""
    start, parabolas, offered, sites = tables.start, tables.parabolas, tables.offered, tables.sites
    most = min(tables.most[level] + tables.most[level + 1], start.shape[1] - 2)
    end = first = start[level + 1, tables.most[level + 1] + 1]
    given_up = 0.0
    for units in range(most + 1):
        count = _offer_pairs(tables, level, units, path_weight)
        if count < 0 or end + count + 2 > len(sites):
            return -1.0
        if tables.union_count[0] + count > len(tables.unions):
            return -1.0
        low, high = _REACH, -_REACH
        for which in range(1, count):
            reach = np.sqrt((offered[0, LEAST] - offered[which, LEAST]) / offered[which, BEND])
            low = min(low, offered[which, CENTRE] - reach)
            high = max(high, offered[which, CENTRE] + reach)
            tables.is_kept[which] = False
        tables.is_kept[0] = offered[0, LEAST] < np.inf
        if count > 1:
            low, high = max(low, -_REACH), min(high, _REACH)
            given_up = max(given_up, _keep_envelope(tables, count, low, high, allowance))
        start[level + 2, units] = end
        for which in range(count):
            if tables.is_kept[which]:
                for part in range(3):
                    parabolas[end, part] = offered[which, part]
                one, other = tables.offered_sites[which, 0], tables.offered_sites[which, 1]
                sites[end] = max(one, other)
                if min(one, other) != NO_SITES:
                    union = tables.union_count[0]
                    tables.unions[union, 0], tables.unions[union, 1] = one, other
                    sites[end], tables.union_count[0] = nodes + union, union + 1
                end += 1
    start[level + 2, most + 1], tables.most[level] = end, most
    shift = first - start[level, 0]
    for units in range(most + 2):
        start[level, units] = start[level + 2, units] - shift
    for which in range(first, end):
        sites[which - shift] = sites[which]
        for part in range(3):
            parabolas[which - shift, part] = parabolas[which, part]
    return given_up


@inlined
def _open(tables: ParabolaTables, level: int, at: int, site: int) -> None:
    """The table of one node by itself."""
    tables.most[level] = site != NO_SITES and tables.start.shape[1] > 2
    for units in range(tables.most[level] + 1):
        tables.start[level, units], tables.start[level, units + 1] = at + units, at + units + 1
        tables.parabolas[at + units, GIVE] = VAST * units
        tables.parabolas[at + units, CENTRE] = tables.parabolas[at + units, LEAST] = 0.0
        tables.sites[at + units] = site if units else NO_SITES


@kernel
def fill_tables(
    parent: Ints,
    weight: Floats,
    target: Floats,
    path_weight: Floats,
    allowed: Bools,
    allowance: float,
    tables: ParabolaTables,
) -> float:
    """Each node is followed by its subtree. Level 0 ends as the table of the whole forest.

    Gives the most by which pruning can have raised a least cost, or -1 if there is no room.
    """
    nodes, level, top, slack = len(parent), 0, -1, 0.0
    start, parabolas = tables.start, tables.parabolas
    _open(tables, 0, 0, NO_SITES)
    for node in range(nodes + 1):
        while top != (parent[node] if node < nodes else -1):
            for which in range(start[level, 0], start[level, tables.most[level] + 1]):
                give, off = parabolas[which, GIVE], target[top] - parabolas[which, CENTRE]
                share = 1.0 / (1.0 + weight[top] * give)
                parabolas[which, GIVE] = give * share
                parabolas[which, CENTRE] = target[top] - off * share
                parabolas[which, LEAST] += weight[top] * off * off * share
            level, top = level - 1, parent[top]
            given_up = _merge(
                tables, level, nodes, path_weight[top] if top >= 0 else 0.0, allowance
            )
            if given_up < 0.0:
                return -1.0
            slack += given_up
        if node < nodes:
            at = start[level, tables.most[level] + 1]
            if at + 2 > len(parabolas):
                return -1.0
            level, top = level + 1, node
            _open(tables, level, at, node if allowed[node] else NO_SITES)
    return slack


@kernel
def share_out(
    parent: Ints, weight: Floats, target: Floats, give: Floats, centre: Floats, pull: Floats
) -> None:
    """Arrays are (nodes, plans). From each node's own `give`, find its size for each unit of it."""
    for node in range(len(parent) - 1, -1, -1):
        for plan in range(give.shape[1] if parent[node] >= 0 else 0):
            share = 1.0 / (1.0 + weight[node] * give[node, plan])
            give[parent[node], plan] += give[node, plan] * share
            centre[parent[node], plan] += target[node] + (centre[node, plan] - target[node]) * share
    for node in range(len(parent)):
        for plan in range(give.shape[1]):
            above = pull[parent[node], plan] if parent[node] >= 0 else 0.0
            wanted = above + weight[node] * (target[node] - centre[node, plan])
            pull[node, plan] = wanted / (1.0 + weight[node] * give[node, plan])
