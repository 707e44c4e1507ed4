"""Settles site sets: bounds each over all its sizes, and branches on sizes where it must."""

from collections.abc import Callable, Sequence

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.search.kernels.qp import new_program
from feederplan.search.proof.freedom import Variables
from feederplan.search.proof.kernels import leaf
from feederplan.search.proof.kernels.leaf_arrays import LeafScratch, LeafVariables, Leaves
from feederplan.search.proof.kernels.narrowing import RULE_ALLOWANCE
from feederplan.search.proof.subfeeder import Subfeeder

_ON_A_SIZE = 1e-9
_NARROWEST = 1e-5  # of a variable's range
_ROWS_A_BATCH = 20_000  # of all cases, so that a time limit is heard and a better plan is used
_HALVING_EFFORT = 1e7  # boxes times the rows of all their cases
_FEWEST_HALVINGS = 200


def _take(leaves: Leaves, which: np.ndarray) -> Leaves:
    return Leaves._make(part[which] for part in leaves)


def _join(parts: Sequence[Leaves]) -> Leaves:
    return Leaves._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


class LeafSolver:
    """For so many devices of each group. `best` is the best plan seen, as rows and variables."""

    def __init__(self, part: Subfeeder, variables: Variables, gap: float) -> None:
        self._part, self._gap, self.groups = part, gap, variables.groups
        self._first, self._lower, self._upper = variables.first, variables.lower, variables.upper
        self._devices = LeafVariables(
            unit=variables.unit,
            group=variables.group,
            effect=variables.effect,
            is_shunt=np.array([self.groups[s].acts_as == "shunt" for s in variables.unit], bool),
            rules=variables.rules,
            rule_limits=variables.rule_limits,
            path_z=part.path_z,
            margin=part.margin,
        )
        (cases, rows), (rules, size) = part.circuit.drawn.shape, variables.rules.shape
        watched = 2 * size + 4 * min(cases, leaf.WATCHED_BLOCKS) + 4
        self._scratch = LeafScratch(
            site=np.zeros(size, dtype=np.int64),
            output=np.zeros((cases, size), dtype=complex),
            fork=np.zeros((size, size), dtype=np.int64),
            slope=np.zeros(size),
            watched=np.zeros((watched, 3), dtype=np.int64),
            multiplier=np.zeros(rules + watched),
            bend=np.zeros((size, size)),
            column=np.zeros(size),
            path_bend=np.zeros(rows),
            made=np.zeros((3, rows), dtype=complex),
            is_moved=np.zeros(rows, dtype=bool),
        )
        self._batch = max(1, min(64, _ROWS_A_BATCH // (cases * rows)))
        self._halvings_left = max(_HALVING_EFFORT // (cases * rows + 50), _FEWEST_HALVINGS)
        self._qp = qp = new_program(size + 1, rules + watched)
        qp.gradient[size] = qp.hessian[size, size] = leaf.VIOLATION_PRICE
        qp.lower[size], qp.rows[size, rules:] = 0.0, -1.0
        qp.rows[:size, :rules] = self._devices.rules.T
        self.best_kw, self.best = np.inf, (np.empty(0, dtype=np.int64), np.empty(0))
        self.flows = 0

    def cutoff_kw(self, wanted_kw: float) -> float:
        return min(wanted_kw, self.best_kw * (1 - self._gap))

    def settle(
        self,
        rows: Ints,
        bounds: Floats,
        wanted_kw: float,
        scale_kw: float,
        stop: Callable[[], bool],
    ) -> float:
        """The least bound of these sets. None is raised beyond the cutoff."""
        lower, upper = (np.tile(edge, (len(rows), 1)) for edge in (self._lower, self._upper))
        x, least = np.clip(0.0, lower, upper), np.inf
        waiting = Leaves(rows, lower, upper, x, bounds, np.full(len(rows), np.inf))
        while len(waiting.bound) and not stop():
            order = np.argsort(waiting.bound, kind="stable")
            count = max(self._batch, min(len(order) // 8, 16 * self._batch - 16))
            leaves, waiting = _take(waiting, order[:count]), _take(waiting, order[count:])
            part, goal = self._part, (scale_kw, self.cutoff_kw(wanted_kw), self._gap)
            arrays = (self._devices, leaves, part.state, self._scratch, part.enclosure, self._qp)
            leaf.bound_leaves(part.circuit, *arrays, *goal)
            self.flows += len(leaves.bound)
            below, above = self._brackets(leaves)
            allowed = np.where((below == above).all(axis=1), leaves.loss_kw, np.inf)
            if allowed.min() < self.best_kw:
                at = allowed.argmin()
                self.best_kw, self.best = float(allowed[at]), (leaves.rows[at], below[at])
            is_open = leaves.bound < self.cutoff_kw(wanted_kw)
            still_open = _take(leaves, is_open)
            children, was_split = self._children(still_open, below[is_open], above[is_open])
            is_open[is_open] = was_split
            waiting = _join([waiting, children])
            is_done = waiting.bound >= self.cutoff_kw(wanted_kw)
            least = np.concatenate([[least], leaves.bound[~is_open], waiting.bound[is_done]]).min()
            waiting = _take(waiting, ~is_done)
        return float(waiting.bound.min(initial=least))

    def _brackets(self, leaves: Leaves) -> tuple[Floats, Floats]:
        """The allowed values next below and above each variable; its own where that is allowed."""
        below, above = leaves.x.copy(), leaves.x.copy()
        for first, group in zip(self._first, self.groups, strict=True):
            size = leaves.x[:, first]
            if (sizes := group.catalogue) is not None:
                below[:, first] = sizes[np.searchsorted(sizes, size + _ON_A_SIZE) - 1]
                above[:, first] = sizes[np.searchsorted(sizes, size - _ON_A_SIZE)]
            elif group.may_be_empty:
                is_used = np.abs(leaves.x[:, first : first + group.width]).max(axis=1) > _ON_A_SIZE
                between = is_used & (size < group.lower[0] - _ON_A_SIZE)
                below[between, first], above[between, first] = 0.0, group.lower[0]
        return below, above

    def _children(self, leaves: Leaves, below: Floats, above: Floats) -> tuple[Leaves, np.ndarray]:
        """Split at a size that is not allowed or, failing that, halve the widest range."""
        if not leaves.x.size:
            return _take(leaves, np.arange(0)), np.zeros(len(leaves.x), dtype=bool)
        width, whole = leaves.upper - leaves.lower, self._upper - self._lower
        is_wide = (width > _NARROWEST * whole) & self._devices.effect.any(axis=0)
        halvable = np.where(is_wide & (self._halvings_left > 0), width / (whole.max() or 1.0), 0.0)
        self._halvings_left -= int((below == above).all(axis=1).sum())
        urgency = np.where(below < above, 2 + (above - below), halvable)
        was_split = np.asarray(urgency.max(axis=1) > 0)
        split = np.arange(urgency.shape[1]) == urgency.argmax(axis=1)[:, None]
        halves = self._brackets(leaves._replace(x=(leaves.lower + leaves.upper) / 2))
        cut_below, cut_above = np.where(below < above, (below, above), halves)
        cut_upper = np.where(split, cut_below, leaves.upper)
        smaller = leaves._replace(lower=leaves.lower.copy(), upper=cut_upper)
        larger = leaves._replace(lower=np.where(split, cut_above, leaves.lower))
        for first, group in zip(self._first, self.groups, strict=True):
            if group.may_be_empty:  # a device that is left out makes no kvar either
                gone = smaller.upper[:, first] == 0
                smaller.lower[gone, first : first + group.width] = 0.0
                smaller.upper[gone, first : first + group.width] = 0.0
        children = _join([_take(smaller, was_split), _take(larger, was_split)])
        is_empty = np.asarray((children.lower > children.upper + _ON_A_SIZE).any(axis=1))
        children = _take(children, ~is_empty)
        x, rules = np.clip(children.x, children.lower, children.upper), self._devices.rules
        children = children._replace(x=x, loss_kw=np.full(len(x), np.inf))
        least = children.lower @ np.maximum(rules, 0).T + children.upper @ np.minimum(rules, 0).T
        can_hold = np.asarray((least <= self._devices.rule_limits + RULE_ALLOWANCE).all(axis=1))
        return _take(children, can_hold), was_split
