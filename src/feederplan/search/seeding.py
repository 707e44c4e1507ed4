"""Sites for many units at once, which moves of one unit at a time may never reach.

Loss is nearly the sum over lines of r |flow|^2. For units of any size along one direction, a
dynamic program finds the least of that over all sites. Its plan is a second start for the ranking.
"""

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.placement import Placement, Response
from feederplan.problems.space import EMPTY
from feederplan.search.shortlist import by_fed_bus, covers_all_sites, flows_by_bus

_MANY_UNITS, _SOME_UNITS = 10, 4  # where the model has every site, and where it has a shortlist
_MOST_WORK = 3_000_000  # buses times units


def seed_sites(problem: Placement, sites: Ints, x: Floats, centre: Response) -> Ints | None:
    """The plan's sites, with those of each large group chosen anew. None where none is."""
    space, grid, bus_of = problem.space, problem.grid, problem.model.sites.bus
    least = _MANY_UNITS if covers_all_sites(problem) else _SOME_UNITS
    groups = [
        at
        for at, group in enumerate(space.groups)
        if group.acts_as != "tap" and least <= group.count <= _MOST_WORK / grid.bus_count
    ]
    if not (groups and problem.per_loss_kw > 0):
        return None
    from feederplan.search.tree_quadratic import best_tree_plans

    parts, seed = space.parts(sites[None], x[None]), sites.copy()
    flows, resistance = flows_by_bus(problem, centre, parts), np.abs(by_fed_bus(grid, grid.lines.r))
    for at in groups:
        group, own = space.groups[at], np.zeros(grid.bus_count, dtype=complex)
        np.add.at(own, bus_of[parts[at].sites[0]], parts[at].output()[0])
        without = flows + grid.tree.subtree_sums(own.real) + 1j * grid.tree.subtree_sums(own.imag)
        along = own.sum() or group.effect[0, int(group.has_settings)]
        target = (without * abs(along) / along).real
        site_at = np.full(grid.bus_count, EMPTY)
        site_at[bus_of[group.sites]] = group.sites
        tree = grid.tree.parent, resistance, target, site_at != EMPTY
        rough = float(resistance @ target**2) / group.count**2
        buses = best_tree_plans(*tree, group.count, rough)[-1].sites
        seed[space.span_of(at)] = np.append(
            site_at[buses], np.full(group.count - len(buses), EMPTY)
        )
    return seed
