"""The plans of a front, found by tracing it or by a population, and thinned to so many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.run import Run
from feederplan.devices.device import Unit
from feederplan.problems.encoding import Encoding
from feederplan.problems.placement import Placement
from feederplan.problems.vector import Scores, run_optimiser
from feederplan.search.front import FrontSearch, undominated
from feederplan.search.population.method import BoxMethod


class FrontPlans(NamedTuple):
    values: Floats  # by the front's objectives, then any others that are weighed
    plan_at: Callable[[int], list[list[Unit]]]
    evaluations: int
    cut_short: bool


def front_by_tracing(
    problem: Placement, names: list[str], extra: list[str], run: Run
) -> FrontPlans:
    search = FrontSearch(problem, names, extra, run)
    search.run()
    sites, x, values = search.plans
    return FrontPlans(
        values,
        lambda at: problem.space.units(sites[at], x[at]),
        search.evaluations,
        search.cut_short,
    )


def front_by_population(
    problem: Placement, names: list[str], extra: list[str], method: BoxMethod, run: Run
) -> FrontPlans:
    """The front of every feasible plan that the method scored."""
    box = Encoding(problem, names)
    archive = np.empty((0, len(names) + len(box.lower)))

    def watch(points: Floats, scores: Scores) -> None:
        nonlocal archive
        both = np.vstack([archive, np.hstack([scores.objectives, points])[scores.violation == 0]])
        archive = both[undominated(both[:, : len(names)])]

    cut_short = run_optimiser(method.optimiser(None), box, run, watch)
    kept = archive[:, len(names) :].copy()
    values = Encoding(problem, [*names, *extra]).evaluate(kept).objectives
    return FrontPlans(values, lambda at: box.units_by_group(kept[at]), box.evaluations, cut_short)


def spread_over(values: Floats, weighted: Floats, count: int) -> Ints:
    """The ends and the choice, then always the plan that those so far cover worst."""
    if not len(values):
        return np.arange(0)
    scaled = ((values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)).T.copy()
    kept, shortfall = [int(weighted.argmin()), *values.argmin(axis=0).tolist()], np.inf
    for number in range(count):
        if number == len(kept):
            if np.max(shortfall) < 1e-9:
                break
            kept.append(int(np.argmax(shortfall)))
        shortfall = np.minimum(shortfall, (scaled[:, kept[number], None] - scaled).max(axis=0))
    distinct = np.unique(kept)
    return distinct[np.lexsort(values[distinct].T[::-1])]
