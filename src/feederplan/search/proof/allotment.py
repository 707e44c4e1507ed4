"""The bound for one independent part of the feeder, holding so many devices of each group."""

import math
from collections.abc import Callable

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.search.proof.all_sites import AllSites
from feederplan.search.proof.freedom import variables_of
from feederplan.search.proof.kernels.sets import Walk, walk_on
from feederplan.search.proof.leaves import LeafSolver
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.proof.underestimate import Quadratic

_MOST_OPTIONS = 4000  # the walk holds a dense matrix of them
_MOST_SETS = 1e11  # some minutes of walking
FEW_SETS = 1e6  # times the rows of all cases; more are worth prices, and a bound raised in stages
_STEPS_A_CALL = 30_000_000
_SETS_A_CALL = 2048
_WORTH_RESTARTING = 0.8  # a cutoff that falls so far gives a much better underestimate
_TRIAL_BATCHES = 30
_FAR_BELOW = 0.5  # a bound so far under the cutoff suggests a poor plan, or none
_STAGE = 0.01  # a gap wider than this is halved before it is closed


class Allotment:
    """`bound_kw` is valid at every moment. It rises in two stages: over all sites, then by sets."""

    def __init__(self, part: Subfeeder, counts: tuple[int, ...], gap: float) -> None:
        self._part, self.counts, self._gap = part, counts, gap
        self._variables = variables_of(part.space, counts, len(part.circuit.weight))
        self.leaves = LeafSolver(part, self._variables, gap)
        self.bound_kw, self.stage = 0.0, 0
        self.known_kw = math.inf  # the loss of a plan known from elsewhere
        self._sets = math.prod(map(math.comb, map(len, part.sites), counts))
        self._is_large = self._sets * part.circuit.drawn.size > FEW_SETS
        self.bounds = AllSites(part, self._variables, counts)

    @property
    def is_vast(self) -> bool:
        options = sum(map(len, self._part.sites))
        return self._sets > _MOST_SETS or (self._sets > 1 and options > _MOST_OPTIONS)

    def _cutoff_kw(self, wanted_kw: float) -> float:
        return self.leaves.cutoff_kw(min(wanted_kw, self.known_kw * (1 - self._gap)))

    def bound_all_sites(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> None:
        if not sum(self.counts):
            none = np.empty((1, 0), dtype=np.int64)
            self.bound_kw = self.leaves.settle(
                none, np.zeros(1), wanted_kw, scale_kw, lambda: False
            )
            self.stage = 2
            return
        self.bound_kw, sites = self.bounds.least(self._cutoff_kw(wanted_kw))
        if self.bound_kw < self._cutoff_kw(wanted_kw) * (1.0 if self._is_large else _FAR_BELOW):
            self._try_sites(sites, wanted_kw, scale_kw, stop)
        if self._is_large and self.bound_kw < self._cutoff_kw(wanted_kw):
            self.bound_kw = self.bounds.closest(self._cutoff_kw(wanted_kw), self.is_vast, stop)
        self.stage = 1

    def _try_sites(
        self, sites: Ints, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]
    ) -> None:
        """The quadratic's best sites may give a better plan, and so a closer quadratic."""
        if len(sites) == max(self.counts) == sum(self.counts):
            before_kw, batches = self._cutoff_kw(wanted_kw), iter(range(_TRIAL_BATCHES, -1, -1))
            bounds = np.full(1, self.bound_kw)
            self.leaves.settle(
                sites[None], bounds, before_kw, scale_kw, lambda: stop() or not next(batches, 0)
            )

    def bound_each_set(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> None:
        """No higher than `wanted_kw` is sought. If stopped, the bound is that of the last stage."""
        while not stop():
            goal_kw = self._cutoff_kw(wanted_kw)
            is_staged = self._is_large and 0.5 * goal_kw < self.bound_kw < (1 - _STAGE) * goal_kw
            goal_kw = (
                (goal_kw + self.bound_kw) / 2 if is_staged and self.bounds.is_priced else goal_kw
            )
            if (least := self._walk(goal_kw, scale_kw, stop)) is not None:
                self.bound_kw = max(self.bound_kw, least)
                if least < self._cutoff_kw(goal_kw) or least >= self._cutoff_kw(wanted_kw):
                    break
        self.stage = 2

    def _walk(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> float | None:
        """None where it was left, to be stopped or started again."""
        first_kw = least = self._cutoff_kw(wanted_kw)
        walk, rows = self._start(self.bounds.quadratic(first_kw))
        sets = np.empty((_SETS_A_CALL + len(rows), len(walk.choice)), dtype=np.int64)
        values, room = np.empty(len(sets)), 16
        while walk.depth[0] >= 0:
            cutoff_kw = self._cutoff_kw(wanted_kw)
            if stop() or cutoff_kw < _WORTH_RESTARTING * first_kw:
                return None
            room = min(2 * room, _SETS_A_CALL)  # few at first, while the cutoff falls fast
            kept = walk_on(walk, cutoff_kw, _STEPS_A_CALL, sets, values[: room + len(rows)])
            bounds = np.maximum(values[:kept], self.bound_kw)
            settled = self.leaves.settle(rows[sets[:kept]], bounds, cutoff_kw, scale_kw, stop)
            least = min(least, cutoff_kw, settled)
        return least

    def _start(self, model: Quadratic | None) -> tuple[Walk, Ints]:
        tree, sites = self._part.tree, self._part.sites
        model = model or Quadratic(-1.0, np.zeros(len(tree.stop)), np.zeros((1, len(tree.stop))))
        rows, starts = np.concatenate(sites), np.cumsum([0, *map(len, sites)])
        devices = [(g, count - n) for g, count in enumerate(self.counts) for n in range(count)]
        # Of two rows in the tree's order, the fork is the highest parent of those between them.
        to_source = np.maximum(tree.path_sums(model.curvature), 0.0)
        at_parent = np.where(tree.parent >= 0, to_source[tree.parent], 0.0)
        hessian = np.empty((len(rows), len(rows)))
        for option, row in enumerate(rows.tolist()):
            before = np.minimum.accumulate(at_parent[row:0:-1])[::-1]
            after = np.minimum.accumulate(at_parent[row + 1 :])
            hessian[option] = np.concatenate([before, to_source[[row]], after])[rows]
        pivot, factor = np.zeros((2, len(devices), len(rows)))
        pivot[0] = np.maximum(to_source[rows], 1e-13 * to_source.max() + 1e-200)
        pull = np.zeros((len(devices), len(model.targets), len(rows)))
        pull[0] = [tree.path_sums(model.curvature * target)[rows] for target in model.targets]
        first = np.array([starts[group] for group, _ in devices])
        with_none = model.floor + float((model.curvature * model.targets**2).sum())
        return Walk(
            hessian=hessian,
            first=first,
            stop=np.array([starts[group + 1] - left + 1 for group, left in devices]),
            depth=np.zeros(1, dtype=np.int64),
            choice=first.copy(),
            value=np.full(len(devices), with_none),
            pivot=pivot,
            pull=pull,
            factor=factor,
            gain=np.zeros(len(rows)),
        ), rows
