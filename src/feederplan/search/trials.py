"""Scores given plans as the sizing would, for where slopes cannot be followed."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.metrics.limits import TOLERANCE
from feederplan.problems.placement import Placement
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.kernels.step import INFEASIBLE_MERIT, VIOLATION_PRICE
from feederplan.search.sizing import SiteSets, join

_VALUES_A_BATCH = 1_200_000


class Trials(NamedTuple):
    """One row a plan."""

    sets: SiteSets
    objective: Floats  # whether or not it holds the limits
    steps: Floats  # where its taps and capacitors settle

    def joined(self, other: "Trials") -> "Trials":
        pairs = zip(self[1:], other[1:], strict=True)
        return Trials(join(self.sets, other.sets), *map(np.concatenate, pairs))


def tried(problem: Placement, sets: SiteSets) -> Trials:
    size, found = 32 * max(1, _VALUES_A_BATCH // (32 * problem.quantity_count)), []
    for first in range(0, len(sets.x), size):
        sites, x = sets.sites[first : first + size], sets.x[first : first + size]
        response = problem.respond(problem.space.parts(sites, x))
        objective, excess = problem.scores(response, x)
        penalty = np.where(excess > TOLERANCE, INFEASIBLE_MERIT + VIOLATION_PRICE * excess, 0.0)
        found.append((objective + penalty, objective, problem.steps_in(response.solutions).T))
    merit, objective, steps = map(np.concatenate, zip(*found, strict=True))
    return Trials(sets._replace(merit=merit), objective, steps)


def allowed_sizes(space: PlanSpace, sites: Ints, x: Floats) -> Floats:
    """The nearest values within each variable's range and catalogue."""
    x = np.clip(x, *space.bounds(sites))
    for unit, group in enumerate(space.groups[index] for index in space.unit_group):
        if group.catalogue is not None:
            column = x[:, space.unit_start[unit]]
            nearest = group.catalogue[np.abs(column[:, None] - group.catalogue).argmin(axis=1)]
            column[:] = np.where(sites[:, unit] == EMPTY, 0.0, nearest)
    return x
