"""The bound for one independent part of the feeder, holding so many devices of each group."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.search.proof.circuit import one_case
from feederplan.search.proof.freedom import freedom_of, variables_of
from feederplan.search.proof.kernels.sets import Walk, walk_on
from feederplan.search.proof.leaves import LeafSolver
from feederplan.search.proof.pricing import priced
from feederplan.search.proof.reference import Reference
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.proof.underestimate import Quadratic, case_by_case, underestimate
from feederplan.search.tree_quadratic import best_tree_plans

_MOST_OPTIONS = 4000  # the walk holds a dense matrix of them
_MOST_SETS = 1e11  # some minutes of walking
_FEW_SETS = 1e6  # times the rows of all cases; more are worth prices, and a bound raised in stages
_MOST_FREE_CASES = 24
_STEPS_A_CALL = 30_000_000
_SETS_A_CALL = 2048
_WORTH_RESTARTING = 0.8  # a cutoff that falls so far gives a much better underestimate
_TRIAL_BATCHES = 30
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
        self._is_large = self._sets * part.circuit.drawn.size > _FEW_SETS
        self._priced: Reference | None = None
        self._model: tuple[float, Quadratic | None] = math.nan, None  # with its cutoff

    @property
    def is_vast(self) -> bool:
        options = sum(map(len, self._part.sites))
        return self._sets > _MOST_SETS or (self._sets > 1 and options > _MOST_OPTIONS)

    def _cutoff_kw(self, wanted_kw: float) -> float:
        return self.leaves.cutoff_kw(min(wanted_kw, self.known_kw * (1 - self._gap)))

    @cached_property
    def _shared(self) -> Reference | None:
        """Where one set of sizes gives the injections of every case."""
        circuit = self._part.circuit
        case = 0 if len(circuit.weight) == 1 else None
        freedom = freedom_of(circuit, self._variables, self._part.sites, case)
        return freedom and Reference(circuit, freedom)

    @cached_property
    def _by_case(self) -> list[Reference]:
        circuit, sites = self._part.circuit, self._part.sites
        cases = np.flatnonzero(circuit.weight).tolist()
        cases = cases if len(cases) <= _MOST_FREE_CASES else []
        freedoms = {case: freedom_of(circuit, self._variables, sites, case) for case in cases}
        return [Reference(one_case(circuit, case), own) for case, own in freedoms.items() if own]

    def quadratic(self, cutoff_kw: float) -> Quadratic | None:
        """It lies below the loss of every plan that holds the limits and is under the cutoff."""
        if cutoff_kw != self._model[0]:
            weights = self._part.circuit.weight
            if self._shared:
                model = underestimate(self._shared, cutoff_kw)
                if self._priced and model and model.floor < cutoff_kw:
                    model = underestimate(self._priced, cutoff_kw, model) or model
            else:
                weights = weights[weights > 0][: len(self._by_case)]
                model = case_by_case(self._by_case, weights.tolist(), cutoff_kw)
            self._model = cutoff_kw, model
        return self._model[1]

    def bound_all_sites(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> None:
        if not sum(self.counts):
            none = np.empty((1, 0), dtype=np.int64)
            self.bound_kw = self.leaves.settle(
                none, np.zeros(1), wanted_kw, scale_kw, lambda: False
            )
            self.stage = 2
            return
        sites = self._raise_over_all_sites(wanted_kw)
        if self._is_large and self._shared and self.bound_kw < self._cutoff_kw(wanted_kw):
            self._try_prices(wanted_kw, stop)
        if self._is_large and self.bound_kw < self._cutoff_kw(wanted_kw):
            self._try_sites(sites, wanted_kw, scale_kw, stop)
        self.stage = 1

    def _least(self, cutoff_kw: float) -> tuple[float, Ints]:
        """Over all sites. Each channel takes its own best, which can only lower the bound."""
        part, units = self._part, sum(self.counts)
        if (model := self.quadratic(cutoff_kw)) is None:
            return 0.0, np.empty(0, dtype=np.int64)
        allowed = np.zeros(len(part.circuit.bus), dtype=bool)
        for sites, count in zip(part.sites, self.counts, strict=True):
            allowed[sites] |= count > 0
        plans = [
            best_tree_plans(part.circuit.parent, model.curvature, target, allowed, units)[-1]
            for target in model.targets
        ]
        return min(model.floor + sum(plan.bound for plan in plans), cutoff_kw), plans[0].sites

    def _raise_over_all_sites(self, wanted_kw: float) -> Ints:
        """Gives the sites at which the quadratic is least."""
        cutoff_kw = self._cutoff_kw(wanted_kw)
        least, sites = self._least(cutoff_kw)
        self.bound_kw = max(self.bound_kw, least)
        # A lower cutoff gives a closer quadratic, and the bound is the less of the two.
        for _ in range(3 if self._is_large else 0):
            if cutoff_kw - self.bound_kw <= _STAGE * cutoff_kw:
                break
            cutoff_kw = self.bound_kw + 0.3 * (cutoff_kw - self.bound_kw)
            self.bound_kw = max(self.bound_kw, self._least(cutoff_kw)[0])
        return sites

    def _try_prices(self, wanted_kw: float, stop: Callable[[], bool]) -> None:
        assert self._shared
        before_kw, self._priced = self.bound_kw, priced(self._shared, sum(self.counts), stop)
        if self._priced:
            self._model = math.nan, None
            self._raise_over_all_sites(wanted_kw)
            if self.bound_kw <= before_kw:
                self._priced, self._model = None, (math.nan, None)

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
            if self._cutoff_kw(wanted_kw) < before_kw:
                self._raise_over_all_sites(wanted_kw)

    def bound_each_set(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> None:
        """No higher than `wanted_kw` is sought. If stopped, the bound is that of the last stage."""
        while not stop():
            goal_kw = self._cutoff_kw(wanted_kw)
            is_staged = self._is_large and 0.5 * goal_kw < self.bound_kw < (1 - _STAGE) * goal_kw
            goal_kw = (goal_kw + self.bound_kw) / 2 if is_staged and self._priced else goal_kw
            if (least := self._walk(goal_kw, scale_kw, stop)) is not None:
                self.bound_kw = max(self.bound_kw, least)
                if least < self._cutoff_kw(goal_kw) or least >= self._cutoff_kw(wanted_kw):
                    break
        self.stage = 2

    def _walk(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> float | None:
        """None where it was left, to be stopped or started again."""
        first_kw = least = self._cutoff_kw(wanted_kw)
        walk, rows = self._start(self.quadratic(first_kw))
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
