"""The best size of one device at each of its sites."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.powerflow.batch import IDEAL
from feederplan.problems.placement import Placement
from feederplan.search.fast import probing
from feederplan.search.fast.b_coefficients import b_coefficients
from feederplan.search.fast.bisection import bisection
from feederplan.search.fast.rule_base import rule_base
from feederplan.search.sizing import SiteSets, Sizer
from feederplan.search.trials import allowed_sizes, tried

FAST_METHODS: dict[str, Callable[[probing.Site], probing.Steps[probing.Sized]]] = {
    "bisection": bisection,
    "rule-base": rule_base,
    "b-coefficients": b_coefficients,
    "refined-b-coefficients": partial(b_coefficients, refine=True),
}
_MANY_SITES = 500
_STEPPED_EFFORT, _STEPPED_POINTS = 3e7, (9, 513)  # in quantities computed; and sizes a site
_NEAR = 0.3  # of the smooth optimum


class AtSites(NamedTuple):
    """One row a site."""

    x: Floats
    flows: list[int | None]  # None where sites are sized together
    rules: list[str | None]
    settled: list[bool]  # a limit broken at `x` is broken at every size
    bolder: Floats | None = None  # where taps step: a better size, at which a limit breaks


class EachSite:
    def __init__(self, problem: Placement, method: str) -> None:
        self._problem, self._method, self._group = problem, method, problem.space.groups[0]
        self._base: probing.Probe | None = None
        self._smooth = problem.anchored(None, IDEAL)

    def size(self, sites: Ints) -> AtSites:
        return self._size_exactly(sites) if self._method == "auto" else self._size_fast(sites)

    def _size_fast(self, sites: Ints) -> AtSites:
        problem, group, space = self._problem, self._group, self._problem.space
        self._base = self._base or probing.probe(problem, sites[:1], np.zeros(1))[0]
        with np.errstate(divide="ignore"):
            most = float(np.min(space.rule_limits / space.rules[:, 0], initial=group.upper[0]))
        least, kw = float(group.lower[0]), float(group.effect[0, 0].real)
        load_kw = problem.cases[0].demand.load.real
        limited = self._method == "rule-base"

        def method(site: int) -> probing.Steps[probing.Sized]:
            found = yield from FAST_METHODS[self._method](
                probing.Site(least, most, kw, load_kw[site])
            )
            if group.catalogue is None:
                return found
            allowed = group.catalogue[group.catalogue <= most * (1 + 1e-12)]
            return (yield from probing.nearest_standard(found, allowed, limited=limited))

        found, flows = probing.run_at_each_site(
            problem, sites, [*map(method, sites.tolist())], self._base
        )
        return AtSites(
            x=np.array([[least if one.size is None else one.size] for one in found]),
            flows=[count * len(problem.cases) for count in flows],
            rules=[one.rule for one in found],
            settled=[one.size is None for one in found],
        )

    def _size_exactly(self, sites: Ints) -> AtSites:
        """From the best of some sizes across the range, since a resonance can split it in two."""
        problem, group, space = self._problem, self._group, self._problem.space
        levels = group.catalogue
        if levels is None:
            count = 5 if len(group.sites) > _MANY_SITES else 17
            levels = np.linspace(group.lower[0], group.upper[0], count)
        tried = np.repeat(sites, len(levels))[:, None]
        x = np.zeros((len(tried), group.width))
        x[:, 0] = np.tile(levels, len(sites))
        hessian = np.tile(np.eye(group.width), (len(x), 1, 1))
        sets = SiteSets(tried, x, *space.bounds(tried), hessian, np.zeros(len(x)))
        pinned = sets._replace(lower=sets.lower.copy(), upper=sets.upper.copy())
        pinned.lower[:, 0] = pinned.upper[:, 0] = x[:, 0]

        sizer = Sizer(self._smooth)
        pinned = sizer.size(pinned, np.inf, race=False)
        best = pinned.merit.reshape(len(sites), -1).argmin(axis=1) + len(levels) * np.arange(
            len(sites)
        )
        x = pinned.x[best]
        if group.catalogue is None:
            x = sizer.size(sets.take(best)._replace(x=x), np.inf, race=False).x
        found = AtSites(x, [None] * len(x), [None] * len(x), [True] * len(x))
        if not problem.has_steps:
            return found
        levels = pinned.x.reshape(len(x), -1, group.width)
        x, bolder = self._with_steps(sets.take(best)._replace(x=x), levels)
        return found._replace(x=x, bolder=bolder)

    def _with_steps(self, smooth: SiteSets, levels: Floats) -> tuple[Floats, Floats]:
        """With the taps' true steps: the best sizes, and the nearest that would be much better.

        A limit may hold only in patches, so sizes are tried across the range as well.
        """
        problem, rows = self._problem, np.arange(len(smooth.x))
        affordable = _STEPPED_EFFORT // (len(self._group.sites) * problem.quantity_count)
        points = int(np.clip(affordable, *_STEPPED_POINTS))

        def best_of(x: Floats) -> tuple[Floats, Floats]:
            sets = smooth.take(np.repeat(rows, x.shape[1]))
            sizes = allowed_sizes(problem.space, sets.sites, x.reshape(len(sets.x), -1))
            trials, sizes = tried(problem, sets._replace(x=sizes)), sizes.reshape(x.shape)
            merit, objective = (
                one.reshape(len(rows), -1) for one in (trials.sets.merit, trials.objective)
            )
            is_bolder = objective < 0.995 * merit.min(axis=1, keepdims=True)
            bolder = np.where(
                is_bolder.any(axis=1),
                np.where(is_bolder, merit, np.inf).argmin(axis=1),
                merit.argmin(axis=1),
            )
            return sizes[rows, merit.argmin(axis=1)], sizes[rows, bolder]

        if self._group.catalogue is not None:
            return best_of(levels)
        near = _NEAR * np.linspace(-1, 1, min(points, 33) | 1)[:, None]
        across = np.linspace(0, 1, points)[:, None] * levels[:, -1:]
        x, bolder = best_of(np.hstack([smooth.x[:, None] * (1 + near), across]))
        for zoom in (3, 48) if len(near) > _STEPPED_POINTS[0] else (4,):
            x = best_of(x[:, None] * (1 + near / zoom))[0]
        return x, bolder
