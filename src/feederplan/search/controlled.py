"""The default search where taps and capacitors act.

With their steps the loss is a sawtooth in a plan's sizes, and a limit may hold only in patches. So:

1. `auto` finds sites and sizes with ideal regulators, which give smooth slopes.
2. Sizes around its best few site sets are tried with the true steps, in widths that cost
   little in the smooth model. The best are sized exactly with their taps frozen, and tried again.
3. The ideal regulators are set to agree with the best plan so far, and that is repeated.

The answer is the best plan whose controls settle the same way when its sizes are rounded.
"""

import math
from contextlib import suppress

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.run import Run
from feederplan.powerflow.batch import FROZEN, IDEAL
from feederplan.problems.placement import Placement
from feederplan.search.auto import AutoSearch
from feederplan.search.finalists import distinct, finished
from feederplan.search.kernels.step import INFEASIBLE_MERIT
from feederplan.search.sizing import SiteSets, join
from feederplan.search.trials import Trials, allowed_sizes, tried

# Effort is counted in quantities computed, so that the result does not depend on the clock.
_EFFORT = 2e6
_FEWEST_TRIALS, _MOST_TRIALS = 192, 1536  # in one generation
_LAPS, _GENERATIONS = 3, 8
_PROMISING = 1e-2  # more generations are tried while a plan that breaks a limit is this much better
_FINALISTS, _FROZEN_SETS = 8, 4
_SHARES = np.array(
    [1, 0.97, 1.03, 0.93, 1.08, 0.87, 1.15, 0.8, 1.3, 0.7, 0.55, 0.4, 0.25, 0.1, 0.03, 0]
)
_FINE_SHARES = np.linspace(0, 1.6, 129)  # on a small feeder
# What a trial's distance from its centre may cost, as a share of the objective there.
_LOG_COSTS = (math.log(2e-4), math.log(5e-2))
_LONGEST_STEP = 0.3  # of a plan's largest variable
_BANDS_PU = (0.008, 0.03)  # what one dead band may give beyond an ideal regulator, and several
_ROUNDING = 2e-3  # of a size
_STEADY_COSTS = 5e-3  # the most that is paid for a plan which rounding does not upset
_WORTH_A_LAP = 1e-3


class ControlledSearch:
    """As `AutoSearch`. Its finalists are finished, and hold every limit that they can."""

    def __init__(self, problem: Placement, run: Run) -> None:
        self._problem, self._run = problem, run
        self._count = int(np.clip(_EFFORT / problem.quantity_count, _FEWEST_TRIALS, _MOST_TRIALS))
        self._is_small = self._count > _FEWEST_TRIALS
        self._is_held_back = False  # by a limit, which a small feeder is cheap to suspect of
        self._keeps_sites = False
        self._random = np.random.default_rng(0)
        self._trials: Trials | None = None
        self._centres: list[SiteSets] = []
        self._hessians: dict[bytes, Floats] = {}
        self._frozen: set[bytes] = set()
        self._winner: SiteSets | None = None
        self.cut_short = False

    def go_on_from(self, earlier: "ControlledSearch") -> None:
        """On a large feeder, keep to the sites of a search whose problem had a few limits fewer."""
        if not self._is_small:
            self._centres, self._keeps_sites = [earlier.finalists(_FINALISTS)], True

    def run(self) -> SiteSets | None:
        try:
            self._run_laps()
        except KeyboardInterrupt:
            if not self._centres:
                raise
            self.cut_short = True
        if self._trials is None and self._centres:
            self._along_rays(self._centres[0].take(slice(1)))
        if self._trials is None or self._trials.sets.merit.min() == np.inf:
            return None
        self._winner = self._trials.sets.best()
        if not self.cut_short:
            with suppress(KeyboardInterrupt):
                self._winner = self._steadiest(self._trials)
        return self._whole(self._winner)

    def finalists(self, count: int) -> SiteSets:
        """The winner, then the best of each other set of sites."""
        assert self._winner
        assert self._trials
        sets = self._trials.sets.best(len(self._trials.objective))
        sets = sets.take(np.flatnonzero((sets.merit >= self._winner.merit) & (sets.merit < np.inf)))
        return self._whole(distinct(self._problem, join(self._winner, sets)).take(slice(count)))

    runners_up = finalists

    def bolder(self) -> SiteSets | None:
        """Of the plans that would be much better, the one that breaks a limit least."""
        assert self._winner
        assert self._trials
        sets, goal = self._trials.sets, self._winner.merit[0] * (1 - _STEADY_COSTS)
        better = np.flatnonzero((self._trials.objective < goal) & (sets.merit >= INFEASIBLE_MERIT))
        return sets.take(better).best() if len(better) and goal < INFEASIBLE_MERIT / 2 else None

    def _stops(self) -> bool:
        self.cut_short |= bool(self._centres) and self._run.is_late
        return self.cut_short

    def _run_laps(self) -> None:
        anchor, best = None, np.inf
        for lap in range(_LAPS if self._is_small else _LAPS - 1):
            optima = self._smooth_optima(anchor, lap)
            if not optima or self._stops():
                return
            centres = join(*optima)
            ranks = np.concatenate([np.arange(len(one.x)) for one in optima])
            self._run.tell("Trying sizes with the taps' true steps")
            leading = np.flatnonzero(ranks < (_FINALISTS if self._is_small else 2))
            self._along_rays(centres.take(leading))
            self._breed(centres, ranks)
            self._with_frozen_taps()
            assert self._trials
            anchor = self._trials.sets.best()
            if not anchor.merit[0] < best * (1 - _WORTH_A_LAP):
                return
            best = anchor.merit[0]

    def _breed(self, centres: SiteSets, ranks: Ints) -> None:
        for generation in range(_GENERATIONS):
            assert self._trials
            before = self._trials.sets.merit.min()
            if self._stops():
                return
            self._run.tell(f"{self._problem.evaluations:,} flows, with the taps' true steps")
            self._around(centres, ranks)
            merit = self._trials.sets.merit.min()
            is_idle = generation >= self._is_small and merit >= before * (1 - _WORTH_A_LAP)
            if is_idle and merit <= self._trials.objective.min() * (1 + _PROMISING):
                return

    def _smooth_optima(self, anchor: SiteSets | None, lap: int) -> list[SiteSets]:
        """With ideal regulators; and, where a limit binds, as dead bands might let it pass."""
        smooth = self._problem.anchored(anchor and (anchor.sites, anchor.x), IDEAL)
        first = self._optima(smooth, anew=self._is_held_back or not lap)
        if first and not lap:
            self._is_held_back = self._is_small or smooth.is_held_back(first.sites, first.x)
        if first is None or lap or not self._is_held_back:
            return [first] if first else []
        near, far = (smooth.loosened(by_pu) for by_pu in _BANDS_PU)
        found = [first, self._optima(near, anew=True), self._optima(far, anew=self._is_small)]
        found += [self._optima(self._problem.anchored(None, FROZEN), anew=self._is_small)]
        return [*filter(None, found)]

    def _optima(self, problem: Placement, *, anew: bool) -> SiteSets | None:
        """If not `anew`, at the sites that are the best so far."""
        if self._stops():
            return None
        if anew and not self._keeps_sites:
            auto = AutoSearch(problem, self._run)
            sets = auto.run() and auto.finalists(_FINALISTS)
            self.cut_short |= auto.cut_short
            if not sets or self.cut_short or not self._is_small:
                return self._kept(sets)
            self._kept(sets)  # in case of Ctrl-C
        else:
            starts = [self._whole(self._trials.sets.best())] if self._trials else []
            sets = distinct(problem, join(*starts, self._centres[-1])).take(slice(2))
        return self._kept(finished(problem, sets))

    def _kept(self, sets: SiteSets | None) -> SiteSets | None:
        if not (sets and len(sets.x)):
            return None
        self._centres.append(sets)
        return sets

    def _whole(self, sets: SiteSets) -> SiteSets:
        """Trials are too many to keep a curvature each, so they share that of their sites."""
        return sets._replace(
            hessian=np.array([self._hessians[row.tobytes()] for row in sets.sites])
        )

    def _try(self, sets: SiteSets, rows: Ints, x: Floats) -> None:
        self._hessians |= dict(
            zip((row.tobytes() for row in sets.sites), sets.hessian, strict=True)
        )
        chosen = sets._replace(hessian=np.empty((len(sets.x), 0, 0))).take(rows)
        new = tried(
            self._problem, chosen._replace(x=allowed_sizes(self._problem.space, chosen.sites, x))
        )
        self._trials = self._trials.joined(new) if self._trials else new

    def _along_rays(self, sets: SiteSets) -> None:
        shares = _FINE_SHARES if self._count == _MOST_TRIALS else _SHARES
        rows = np.repeat(np.arange(len(sets.x)), len(shares))
        self._try(sets, rows, sets.x[rows] * np.tile(shares, len(sets.x))[:, None])

    def _around(self, centres: SiteSets, ranks: Ints) -> None:
        """Around the smooth optima, each with its rank among its kind, and the best true plans."""
        assert self._trials
        random, leaders = self._random, self._whole(self._trials.sets.best(_FINALISTS))
        parents = join(centres, leaders)
        # The earlier of each kind are the better, and get more.
        ranks = np.concatenate([ranks, np.arange(len(leaders.x))])
        rows = random.choice(len(ranks), self._count, p=1 / (1 + ranks) / (1 / (1 + ranks)).sum())
        least_objective, x = max(self._trials.objective.min(), 1e-3), parents.x[rows]
        cost = least_objective * np.exp(random.uniform(*_LOG_COSTS, (len(rows), 1)))
        direction = random.normal(size=x.shape)
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        longest = (_LONGEST_STEP * np.abs(x).max(axis=1, keepdims=True) + 1e-3) * np.sqrt(
            cost / cost.max()
        )
        for at, (curvature, axes) in enumerate(map(np.linalg.eigh, parents.hessian)):
            own = rows == at
            widths = np.minimum(np.sqrt(2 * cost[own] / np.maximum(curvature, 1e-12)), longest[own])
            x[own] += (widths * direction[own]) @ axes.T
        self._try(parents, rows, x)

    def _with_frozen_taps(self) -> None:
        """Size the best plans exactly at their own taps, and go as far that way as still pays."""
        assert self._trials
        trials, count = self._trials, _FROZEN_SETS if self._is_small else 1
        shares = 1 - np.linspace(0, 1, 16, endpoint=False)[:, None]
        for row in np.argsort(trials.sets.merit, kind="stable")[: 16 * count].tolist():
            one = self._whole(trials.sets.take(slice(row, row + 1)))
            key = one.sites.tobytes() + trials.steps[row].tobytes()
            if not count or one.merit[0] == np.inf or self._stops():
                return
            if key not in self._frozen:
                self._frozen.add(key)
                count -= 1
                sized = finished(self._problem.anchored((one.sites, one.x), FROZEN), one)
                if len(sized.x):
                    rows = np.zeros(len(shares), dtype=np.int64)
                    self._try(sized, rows, one.x + shares * (sized.x - one.x))

    def _steadiest(self, trials: Trials) -> SiteSets:
        order = np.argsort(trials.sets.merit, kind="stable")
        merit, size = trials.sets.merit[order], trials.sets.x.shape[1]
        order = order[(merit <= merit[0] * (1 + _STEADY_COSTS)) & (merit < INFEASIBLE_MERIT)]
        signs = np.vstack([np.ones(size), np.eye(size)])
        factors = 1 + _ROUNDING * np.vstack([signs, -signs])
        # Ever more thinly down the ranking, as the best crowd at the same edge.
        picks = np.unique(np.geomspace(1, max(len(order), 1), self._count // 12).astype(int)) - 1
        for row in (order[at] for at in picks if len(order)):
            near = trials.sets.take(np.full(len(factors), row))
            rounded = tried(self._problem, near._replace(x=near.x * factors))
            if (rounded.steps == trials.steps[row]).all():
                return near.take(slice(1))
        return trials.sets.best()


def default_search(
    problem: Placement, run: Run, *, explores: bool = False
) -> AutoSearch | ControlledSearch:
    if problem.has_steps:
        return ControlledSearch(problem, run)
    return AutoSearch(problem, run, explores=explores)
