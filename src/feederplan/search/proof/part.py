"""The bound for one independent part of the feeder, holding so many devices of each group."""

import math
from collections.abc import Callable

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.placement import Placement
from feederplan.search.proof.circuit import circuit_of
from feederplan.search.proof.kernels.sets import Walk, walk_on
from feederplan.search.proof.leaves import LeafSolver
from feederplan.search.proof.root import root_bound
from feederplan.search.proof.underestimate import Quadratic, tangent_of, underestimate

_MOST_OPTIONS = 4000  # the walk holds a dense matrix of them
_MOST_SETS = 1e11  # some minutes of walking
_STEPS_A_CALL = 30_000_000
_SETS_A_CALL = 2048
_WORTH_RESTARTING = 0.8  # a cutoff that falls so far gives a much better underestimate


class Subfeeder:
    def __init__(self, problem: Placement, buses: Ints) -> None:
        self.circuit = circuit = circuit_of(problem, buses)
        self.space = space = problem.space
        self.sites = [np.flatnonzero(np.isin(buses, group.sites)) for group in space.groups]
        effects = np.concatenate([group.effect.ravel() for group in space.groups])
        directions = effects[effects != 0] / np.abs(effects[effects != 0])
        self._direction = complex(directions[0]) if (directions == directions[0]).all() else None
        cases = range(len(circuit.weight))
        self._tangents = [tangent_of(circuit, case, self._direction) for case in cases]
        # Where every output is the same share of its size in a case, the cases share one variable.
        self._shares: Floats | None = None
        if all(group.acts_as == "power" and not group.has_settings for group in space.groups):
            generates = {group.generates for group in space.groups}
            if generates == {False}:
                self._shares = np.ones(len(cases))
            elif generates == {True} and not np.ptp(circuit.generation, axis=1).any():
                self._shares = circuit.generation[:, 0]

    def model(self, cutoff_kw: float) -> Quadratic | None:
        return underestimate(self.circuit, self._tangents, self._direction, self._shares, cutoff_kw)


class Allotment:
    """`bound_kw` is valid at every moment. It rises in two stages: over all sites, then by sets."""

    def __init__(self, part: Subfeeder, counts: tuple[int, ...], gap: float) -> None:
        self._part, self.counts, self._gap = part, counts, gap
        self.leaves = LeafSolver(part.space, part.circuit, counts, gap)
        self.bound_kw, self.stage = 0.0, 0
        self.known_kw = math.inf  # the loss of a plan known from elsewhere

    @property
    def is_vast(self) -> bool:
        sites = [len(own) for own in self._part.sites]
        sets = math.prod(map(math.comb, sites, self.counts))
        return sets > _MOST_SETS or (sets > 1 and sum(sites) > _MOST_OPTIONS)

    def _cutoff_kw(self, wanted_kw: float) -> float:
        return self.leaves.cutoff_kw(min(wanted_kw, self.known_kw * (1 - self._gap)))

    def bound_all_sites(self, wanted_kw: float) -> None:
        part, cutoff_kw = self._part, self._cutoff_kw(wanted_kw)
        if model := part.model(cutoff_kw):
            allowed = np.zeros(len(part.circuit.bus), dtype=bool)
            allowed[np.concatenate(part.sites)] = True
            least = root_bound(part.circuit, model, allowed, sum(self.counts))
            self.bound_kw = max(self.bound_kw, min(least, cutoff_kw))
        self.stage = 1

    def bound_each_set(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> None:
        """No higher than `wanted_kw` is sought. If stopped, the bound stays as it was."""
        least: float | None = None
        if not sum(self.counts):
            none = np.empty((1, 0), dtype=np.int64)
            least = self.leaves.settle(none, np.zeros(1), wanted_kw, scale_kw, stop)
        while least is None and not stop():
            least = self._walk(wanted_kw, scale_kw, stop)
        self.bound_kw, self.stage = max(self.bound_kw, least or 0.0), 2

    def _walk(self, wanted_kw: float, scale_kw: float, stop: Callable[[], bool]) -> float | None:
        """None where it was left, to be stopped or started again."""
        first_kw = least = self._cutoff_kw(wanted_kw)
        walk, rows = self._start(self._part.model(first_kw))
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
        tree, sites = self._part.circuit.tree, self._part.sites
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
