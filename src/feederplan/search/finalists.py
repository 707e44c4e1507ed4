"""Finishes the sizing of a few site sets, each as if it were the only one."""

import numpy as np

from feederplan.problems.placement import Placement
from feederplan.search.catalogue import Catalogues
from feederplan.search.sizing import SiteSets, Sizer, join

_NODES_A_SET = 200


def distinct(problem: Placement, sets: SiteSets) -> SiteSets:
    """The first of each set of sites."""
    ordered = problem.space.set_keys(sets.sites)
    return sets.take(np.sort(np.unique(ordered, axis=0, return_index=True)[1]))


def finished(problem: Placement, sets: SiteSets, share: float = np.inf) -> SiteSets:
    """With a `share`, no power may pass that much of what it is now.

    Where controls step there are no slopes to follow, and `ControlledSearch` has done what can be.
    """
    if problem.has_steps:
        return sets
    space, sizer = problem.space, Sizer(problem)
    lower, upper = space.bounds(sets.sites)
    for unit, group in enumerate(space.groups[i] for i in space.unit_group if share < np.inf):
        at = space.unit_start[unit]
        most = np.clip(share * sets.x[:, at], lower[:, at], upper[:, at])
        if group.catalogue is not None:
            steps = np.union1d([0.0], group.catalogue)
            most = steps[np.searchsorted(steps, most, side="right") - 1]
        upper[:, at] = most
    sized = sizer.size(sets._replace(lower=lower, upper=upper), np.inf, race=False)
    if catalogues := Catalogues(space):
        settled = (
            catalogues.settle(sizer, sized.take(row), np.inf, lambda nodes: nodes < _NODES_A_SET)
            for row in np.arange(len(sized.x))[:, None]
        )
        sized = join(sized.take(np.arange(0)), *filter(None, settled))
    return sized.take(np.flatnonzero(np.isfinite(sized.merit)))
