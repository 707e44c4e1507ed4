"""The default search for a Pareto front: deterministic, and built on `auto`.

Weighted sums find only the front's convex hull. But at fixed sites the problem is nearly convex,
so there they trace the whole front of those sites, and the true front is the best of these. So:
run `auto` for a spread of weights, pool the sites that came near the top for any, size each of
them for every weight, and fill in between neighbouring weights on the exact flow.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.run import Run
from feederplan.devices.device import Unit
from feederplan.metrics.metric import references
from feederplan.powerflow.batch import IDEAL, Detail
from feederplan.problems.encoding import Encoding
from feederplan.problems.placement import Placement
from feederplan.problems.vector import Scores, run_optimiser
from feederplan.search.controlled import default_search
from feederplan.search.finalists import distinct
from feederplan.search.population.method import BoxMethod
from feederplan.search.sizing import SiteSets, Sizer, join
from feederplan.search.trials import allowed_sizes

_DIVISIONS = {1: 1, 2: 12, 3: 5}  # of the weights, by the count of objectives
_TIE_BREAK = 1e-4  # the least weight, so that no plan is worse than it need be in any objective
_RUNNERS_UP = 6
_MOST_FILLED_VALUES = 4_000_000


class Plans(NamedTuple):
    """One row a plan."""

    sites: Ints
    x: Floats
    values: Floats  # by objective


def undominated(values: Floats) -> Ints:
    import moocore

    if not len(values):
        return np.arange(0)
    # Else rounding noise in one objective keeps a plan that is far worse in another.
    fraction, power = np.frexp(values)
    return np.flatnonzero(moocore.is_nondominated(np.ldexp(fraction.round(10), power)))


class FrontSearch:
    """`names` are the front's objectives; the values of `extra` ones are given after them."""

    def __init__(
        self, problem: Placement, names: Sequence[str], extra: Sequence[str], run: Run
    ) -> None:
        self._problem, self._names, self._all = problem, names, [*names, *extra]
        self._run = run
        self._smooth = problem  # where taps step, it gives the slopes, and `problem` every value
        # Cost is loss in another unit, so it needs no weights of its own.
        is_repeat = {
            n: n != "loss" and "loss" in names and problem.metrics[n].is_loss for n in names
        }
        self._axes = [name for name in names if not is_repeat[name]]
        space = problem.space
        shapes = (space.unit_count, space.variable_count, len(self._all))
        self.plans = Plans(
            np.empty((0, shapes[0]), np.int64), *(np.empty((0, n)) for n in shapes[1:])
        )
        self.chosen: Plans | None = None  # the best for the study's own weights
        self.evaluations, self.cut_short = 0, False

    def run(self) -> None:
        try:
            self._search()
        except KeyboardInterrupt:
            if not len(self.plans.x):
                raise
            self.cut_short = True

    def _search(self) -> None:
        own = self._auto(self._problem.coefficients)
        if own is None or not len(self.plans.x):
            return  # then no weights have a feasible plan
        self._smooth = self._problem.anchored((own.sites[:1], own.x[:1]), IDEAL)
        count, divisions = len(self._axes), _DIVISIONS[len(self._axes)]
        usual = references(self._problem.base)
        spans = np.array([usual[name] or 1.0 for name in self._axes])
        for corner in np.eye(count):
            self._auto(self._weighted(corner, spans))
        columns = [self._names.index(name) for name in self._axes]
        spans = np.maximum(np.ptp(self.plans.values[:, columns], axis=0), 1e-6 * spans)

        every = itertools.product(range(divisions + 1), repeat=count)
        grid = np.array([shares for shares in every if sum(shares) == divisions])
        weights, found = [self._weighted(w / divisions, spans) for w in grid], [own]
        for number, coefficients in enumerate(weights, start=1):
            self._run.tell(f"Weights {number} of {len(weights)}")
            found += filter(None, [self._auto(coefficients, self._smooth)])
        pool = distinct(self._problem, join(*found))

        self._run.tell(f"Tracing {len(pool.x)} site sets")
        traced = [self._size(pool, coefficients) for coefficients in weights]
        pairs = np.argwhere(np.triu(np.abs(grid[:, None] - grid).sum(axis=2) == 2))
        for one, other in pairs.tolist():
            self._fill(pool.sites, traced[one], traced[other], len(pairs))

    def _weighted(self, weights: Floats, spans: Floats) -> dict[str, float]:
        return dict(zip(self._axes, ((weights + _TIE_BREAK) / spans).tolist(), strict=True))

    def _out_of_time(self) -> bool:
        self.cut_short |= len(self.plans.x) > 0 and self._run.is_late
        return self.cut_short

    def _auto(
        self, coefficients: Mapping[str, float], of: Placement | None = None
    ) -> SiteSets | None:
        """The sets that came nearest to the top."""
        if self._out_of_time():
            return None
        problem = (of or self._problem).reweighted(coefficients)
        search = default_search(problem, self._run)
        best = search.run()
        self.evaluations += problem.evaluations
        self.cut_short |= search.cut_short
        if best is None:
            return None
        scored = self._keep(best.sites, best.x)
        self.chosen = self.chosen or scored
        return join(best, search.runners_up(_RUNNERS_UP))

    def _size(self, pool: SiteSets, coefficients: Mapping[str, float]) -> Floats:
        if self._out_of_time():
            return pool.x
        problem = self._smooth.reweighted(coefficients)
        lower, upper = problem.space.bounds(pool.sites)
        x = Sizer(problem).size(pool._replace(lower=lower, upper=upper), np.inf, race=False).x
        self.evaluations += problem.evaluations
        return x

    def _fill(self, sites: Ints, one: Floats, other: Floats, pairs: int) -> None:
        if self._out_of_time():
            return
        affordable = _MOST_FILLED_VALUES // (self._problem.quantity_count * pairs * len(sites))
        shares = np.linspace(0, 1, min(max(affordable, 3), 200))[:, None, None]
        x = (one + shares * (other - one)).reshape(-1, one.shape[1])
        sites = np.tile(sites, (len(shares), 1))
        self._keep(sites, allowed_sizes(self._problem.space, sites, x))

    def _keep(self, sites: Ints, x: Floats) -> Plans:
        """Solve these plans, and add those that hold the limits and that nothing dominates."""
        problem, parts = self._problem, self._problem.space.parts(sites, x)
        with_lines = any(problem.metrics[name].detail >= Detail.LINES for name in self._all)
        response, bill = problem.respond(parts, with_lines=with_lines), problem.space.bill(parts)
        self.evaluations += len(x)
        with np.errstate(all="ignore"):
            values = np.array(
                [problem.measure(name, response.solutions, bill) for name in self._all]
            ).T
        holds, new = problem.holds(response, x), Plans(sites, x, values)
        both = Plans._make(
            (np.concatenate([old, part[holds]]) for old, part in zip(self.plans, new, strict=True))
        )
        kept = undominated(both.values[:, : len(self._names)])
        self.plans = Plans._make(part[kept] for part in both)
        return new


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
