"""The plans next to one, for the exact flow to judge where no model can be trusted to."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.sizing import SiteSets

_OTHER_SIZES = 24


def with_one_moved(space: PlanSpace, plan: SiteSets, shortlists: Sequence[Ints]) -> SiteSets:
    """Each unit at each other site, with the size that it has."""
    moves = [
        (unit, site)
        for unit, group in enumerate(space.unit_group.tolist())
        for site in np.setdiff1d(shortlists[group], plan.sites[0, space.span_of(group)]).tolist()
    ]
    units, sites = np.array(moves, dtype=np.int64).reshape(-1, 2).T
    sets = plan.take(np.zeros(len(moves), dtype=np.int64))
    sets.sites[np.arange(len(moves)), units] = sites
    lower, upper = space.bounds(sets.sites)
    return sets._replace(x=np.clip(sets.x, lower, upper), lower=lower, upper=upper)


def with_other_sizes(space: PlanSpace, plan: SiteSets, seed: int) -> SiteSets:
    """A limit that is not convex can give one set of sites several best sizes."""
    sets, random = plan.take(np.zeros(_OTHER_SIZES, dtype=np.int64)), np.random.default_rng(seed)
    first = space.unit_start[space.variable_unit]
    is_size, shares = first == np.arange(len(first)), random.uniform(-0.7, 0.7, sets.x.shape)
    lower, upper = space.bounds(sets.sites)
    shares = np.where(is_size, 1 + shares / 2, np.where(lower < 0, shares, np.abs(shares)))
    x = np.clip(sets.x[:, first] * shares, lower, upper)
    return sets._replace(x=x, lower=lower, upper=upper)


def standard_neighbours(space: PlanSpace, plan: SiteSets, shortlists: Sequence[Ints]) -> SiteSets:
    """Where every unit has a catalogue: one moved, or two resized, by a step at most."""
    sites, x = plan.sites[0], plan.x[0]
    near = [_steps_near(space, unit, x[unit]) for unit in range(len(x))]
    changes = [
        ((unit, site, size),)
        for unit, group in enumerate(space.unit_group.tolist())
        for site in np.setdiff1d(shortlists[group], sites[space.span_of(group)]).tolist()
        for size in near[unit]
    ]
    pairs = combinations(np.flatnonzero(sites != EMPTY).tolist(), 2)
    resized = [
        ((one, sites[one], first), (other, sites[other], second))
        for one, other in pairs
        for first, second in product(near[one], near[other])
    ]
    sets = plan.take(np.zeros(len(changes) + len(resized), dtype=np.int64))
    for row, change in enumerate([*changes, *resized]):
        for unit, site, size in change:
            sets.sites[row, unit], sets.x[row, unit] = site if size else EMPTY, size
    lower, upper = space.bounds(sets.sites)
    return sets._replace(lower=lower, upper=upper)


def _steps_near(space: PlanSpace, unit: int, size: float) -> Floats:
    group = space.groups[space.unit_group[unit]]
    assert group.catalogue is not None
    steps = group.catalogue if group.exact_count else np.union1d(group.catalogue, [0.0])
    steps = steps[steps != 0] if group.exact_count else steps
    at = int(np.abs(steps - size).argmin())
    return steps[max(at - 1, 0) : at + 2]
