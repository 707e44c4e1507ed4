"""The single change of each kind that saves most loss and makes no limit worse."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.metrics.limits import TOLERANCE
from feederplan.network.lines import ratios_of
from feederplan.powerflow.balanced.derived import with_taps
from feederplan.powerflow.batch import Batch, Detail
from feederplan.problems.problem import StudyProblem

_VALUES_A_BATCH = 2_000_000
_MOST_SITES = 150  # of more, the likeliest are kept
_LEVELS = 9
_ZOOMS = 9
_LEAST_SAVING = 1e-9  # of the loss

# From sites and amounts, one of each a plan, and the number of the case.
_Maker = Callable[[Ints, Floats, int], Batch]


class OneChange(NamedTuple):
    site: int
    amount: float


class OneChangeSearch:
    """Each method gives None where nothing of its kind saves loss."""

    def __init__(self, problem: StudyProblem) -> None:
        self._problem = problem
        base = problem.solve_bare(problem.limit_detail)
        self._base_kw = float(problem.measure("loss", base)[0])
        self._allowed = np.maximum(problem.excesses(base), 0.0) + 0.1 * TOLERANCE

    def transfer(self, share: float) -> tuple[int, int] | None:
        """From which bus with load, and to which other, to move this share of its real load."""
        cases, count = self._problem.cases, self._problem.grid.bus_count
        load_kw = self._problem.periods.weights @ [case.demand.load.real for case in cases]

        def moving(pairs: Ints, shares: Floats, case: int) -> Batch:
            buses = np.column_stack(np.divmod(pairs, count))
            kw = shares * cases[case].demand.load.real[buses[:, 0]]
            return Batch(buses, np.column_stack([kw, -kw]), np.zeros(buses.shape))

        givers = takers = np.flatnonzero(load_kw > 0)
        if len(givers) > _MOST_SITES:
            probe_kw = np.full(len(givers), 1e-4 * load_kw.sum())
            relief = self._base_kw - self._losses(_injecting(1), givers, probe_kw, limited=False)
            takers = takers[np.argsort(relief, kind="stable")[:_MOST_SITES]]
            worth = (relief - relief.min()) * load_kw[givers]
            givers = givers[np.argsort(-worth, kind="stable")[:_MOST_SITES]]
        pairs = (givers[:, None] * count + takers)[givers[:, None] != takers]
        shares = np.full(len(pairs), share)
        best = self._best(pairs, shares, self._losses(moving, pairs, shares))
        return best and divmod(best.site, count)

    def injection(self) -> OneChange | None:
        """A bus, and constant kvar of either sign."""
        grid, most_kvar = self._problem.grid, self._problem.periods.peak_load[1]
        buses = np.setdiff1d(np.arange(grid.bus_count), grid.held.bus)
        return self._zoom(_injecting(1j), buses, np.zeros(len(buses)), -most_kvar, most_kvar)

    def tap(self, lines: Ints, least: float, most: float) -> OneChange | None:
        """One of these lines, and its new ratio."""
        feeder = self._problem.feeder

        def tapping(sites: Ints, ratios: Floats, _: int) -> Batch:
            return with_taps(Batch.unchanged(len(sites)), feeder, sites[:, None], ratios[:, None])

        return self._zoom(
            tapping, lines, np.clip(ratios_of(feeder)[lines], least, most), least, most
        )

    def _zoom(
        self, make: _Maker, sites: Ints, amounts: Floats, least: float, most: float
    ) -> OneChange | None:
        """At each site, try levels around the best amount so far, ever closer together."""
        if len(sites) > _MOST_SITES:
            likeliest = self._likeliest(make, sites, amounts, 1e-3 * (most - least))
            sites, amounts = sites[likeliest], amounts[likeliest]
        reach, losses, rows = most - least, np.empty(0), np.arange(len(sites))
        for _ in range(_ZOOMS):
            tried = np.clip(amounts[:, None] + np.linspace(-reach, reach, _LEVELS), least, most)
            by_level = self._losses(make, np.repeat(sites, _LEVELS), tried.ravel())
            by_level = by_level.reshape(tried.shape)
            chosen = by_level.argmin(axis=1)
            amounts, losses = tried[rows, chosen], by_level[rows, chosen]
            reach /= _LEVELS // 2
        return self._best(sites, amounts, losses)

    def _likeliest(self, make: _Maker, sites: Ints, amounts: Floats, nudge: float) -> Ints:
        """The sites where a parabola through three losses dips lowest."""
        below, above = (
            self._losses(make, sites, amounts + step, limited=False) for step in (-nudge, nudge)
        )
        with np.errstate(all="ignore"):
            dip = (above - below) ** 2 / np.maximum(above + below - 2 * self._base_kw, 1e-300)
        return np.argsort(-dip, kind="stable")[:_MOST_SITES]

    def _best(self, sites: Ints, amounts: Floats, losses: Floats) -> OneChange | None:
        if not (losses < self._base_kw * (1 - _LEAST_SAVING)).any():
            return None
        return OneChange(int(sites[losses.argmin()]), float(amounts[losses.argmin()]))

    def _losses(self, make: _Maker, sites: Ints, amounts: Floats, limited: bool = True) -> Floats:
        """Infinite where a change has no solution or, if `limited`, makes a limit worse."""
        problem, losses = self._problem, np.empty(len(sites))
        step = max(1, _VALUES_A_BATCH // len(self._allowed)) if limited else max(1, len(sites))
        for first in range(0, len(sites), step):
            part = slice(first, first + step)
            solutions = problem.solve(
                lambda case, part=part: make(sites[part], amounts[part], case),  # type: ignore[misc]
                problem.limit_detail if limited else Detail.TOTALS,
            )
            with np.errstate(all="ignore"):
                loss_kw = problem.measure("loss", solutions)
                holds = not limited or (problem.excesses(solutions) <= self._allowed).all(axis=0)
            losses[part] = np.where(holds & np.isfinite(loss_kw), loss_kw, np.inf)
        return losses


def _injecting(direction: complex) -> _Maker:
    def make(buses: Ints, amounts: Floats, _: int) -> Batch:
        powers = amounts[:, None]
        return Batch(buses[:, None].copy(), powers * direction.real, powers * direction.imag)

    return make
