"""The plans next to one, for the exact flow to judge where no model can be trusted to."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.sizing import SiteSets
from feederplan.search.trials import allowed_sizes

_OTHER_SIZES, _SCATTERED = 24, 48


def with_standard_sizes_held(space: PlanSpace, sets: SiteSets) -> SiteSets:
    """Each unit that has a catalogue keeps its nearest size, and all else is free."""
    x, (lower, upper) = allowed_sizes(space, sets.sites, sets.x), space.bounds(sets.sites)
    has_catalogue = [space.groups[index].catalogue is not None for index in space.unit_group]
    held = space.unit_start[:-1][has_catalogue]
    lower[:, held] = upper[:, held] = x[:, held]
    return sets._replace(x=x, lower=lower, upper=upper)


def neighbours(space: PlanSpace, plan: SiteSets, shortlists: Sequence[Ints]) -> SiteSets:
    """One unit moved, or two resized. A standard size changes by a step at most, and is held."""
    sites, sizes = plan.sites[0], plan.x[0, space.unit_start[:-1]]
    near = [_sizes_near(space, unit, size) for unit, size in enumerate(sizes)]
    groups = [space.groups[index] for index in space.unit_group]
    may_be_left_out = [group.catalogue is not None and not group.exact_count for group in groups]
    changes: list[Sequence[tuple[int, int, float]]] = [
        [(unit, site, size)]
        for unit, group in enumerate(space.unit_group.tolist())
        for site in np.setdiff1d(shortlists[group], sites[space.span_of(group)]).tolist()
        for size in near[unit]
    ]
    changes += [
        [(one, sites[one], first), (other, sites[other], second)]
        for one, other in combinations(np.flatnonzero(sites != EMPTY).tolist(), 2)
        for first, second in product(near[one], near[other])
        if len(near[one]) + len(near[other]) > 2
    ]
    sets = plan.take(np.zeros(len(changes), dtype=np.int64))
    for row, change in enumerate(changes):
        for unit, site, size in change:
            is_left_out = not size and may_be_left_out[unit]
            sets.sites[row, unit] = EMPTY if is_left_out else site
            sets.x[row, space.unit_start[unit]] = size
    return with_standard_sizes_held(space, sets)


def scattered(space: PlanSpace, plan: SiteSets) -> SiteSets:
    """Plans at random sites, with sizes from all of their ranges."""
    sets, random = plan.take(np.zeros(_SCATTERED, dtype=np.int64)), np.random.default_rng(0)
    for index, group in enumerate(space.groups):
        drawn = [random.choice(group.sites, group.count, replace=False) for _ in sets.x]
        sets.sites[:, space.span_of(index)] = drawn
    shares = random.random((len(sets.x), 1)) * np.isin(range(len(space.lower)), space.unit_start)
    return with_standard_sizes_held(space, sets._replace(x=shares * space.upper))


def with_other_sizes(space: PlanSpace, plan: SiteSets, seed: int) -> SiteSets:
    """A limit that is not convex can give one set of sites several best sizes."""
    sets, random = plan.take(np.zeros(_OTHER_SIZES, dtype=np.int64)), np.random.default_rng(seed)
    first = space.unit_start[space.variable_unit]
    is_size, shares = first == np.arange(len(first)), random.uniform(-0.7, 0.7, sets.x.shape)
    shares = np.where(is_size, 1 + shares / 2, np.where(space.lower < 0, shares, np.abs(shares)))
    return with_standard_sizes_held(space, sets._replace(x=sets.x[:, first] * shares))


def _sizes_near(space: PlanSpace, unit: int, size: float) -> Floats:
    group = space.groups[space.unit_group[unit]]
    if group.catalogue is None:
        return np.array([size])
    steps = group.catalogue if group.exact_count else np.union1d(group.catalogue, [0.0])
    at = int(np.abs(steps - size).argmin())
    return steps[max(at - 1, 0) : at + 2]
