"""Settles site sets: bounds each over all its sizes, and branches on sizes where it must."""

from collections.abc import Callable, Sequence

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.space import PlanSpace
from feederplan.search.kernels.qp import new_program
from feederplan.search.proof.circuit import RadialCircuit
from feederplan.search.proof.kernels import leaf
from feederplan.search.proof.kernels.dual import LIMIT_KINDS, DualState
from feederplan.search.proof.kernels.leaf import LeafScratch, LeafVariables, Leaves

_ON_A_SIZE = 1e-9
_NARROWEST = 1e-4  # of a capacitor's range
_LEAVES_A_BATCH = 64
_MOST_HALVINGS = 2000  # of boxes whose steps did not settle; where it helps, a few are enough


def _take(leaves: Leaves, which: np.ndarray) -> Leaves:
    return Leaves._make(part[which] for part in leaves)


def _join(parts: Sequence[Leaves]) -> Leaves:
    return Leaves._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


class LeafSolver:
    """For so many devices of each group. `best` is the best plan seen, as rows and variables."""

    def __init__(
        self, space: PlanSpace, circuit: RadialCircuit, counts: Sequence[int], gap: float
    ) -> None:
        self._circuit, self._gap = circuit, gap
        units = [space.span_of(g).start + n for g, count in enumerate(counts) for n in range(count)]
        self.groups = groups = [space.groups[space.unit_group[unit]] for unit in units]
        variables = np.flatnonzero(np.isin(space.variable_unit, units))
        unit = np.searchsorted(units, space.variable_unit[variables])
        size, cases = len(variables), len(circuit.weight)
        self._first = np.searchsorted(unit, np.arange(len(units)))
        self._lower, self._upper = space.lower[variables], space.upper[variables]
        for first, group in zip(self._first, groups, strict=True):
            self._lower[first] *= group.exact_count  # a device that may be left out starts at 0
        own_rules = space.rules[:, variables].any(axis=1)
        path = circuit.tree.path_sums
        effect = np.hstack([np.empty((cases, 0), complex), *(g.effect for g in groups)])
        self._devices = LeafVariables(
            unit=unit,
            effect=np.ascontiguousarray(effect),
            is_generator=np.array([groups[s].generates for s in unit], dtype=bool),
            is_shunt=np.array([groups[s].acts_as == "shunt" for s in unit], dtype=bool),
            rules=np.ascontiguousarray(space.rules[own_rules][:, variables]),
            rule_limits=space.rule_limits[own_rules],
            path_z=path(circuit.z.real) + 1j * path(circuit.z.imag),
        )
        shape, rules, watched = circuit.drawn.shape, int(own_rules.sum()), 2 * size + 4 * cases + 4
        drawn, shunt, flow, price = np.zeros((4, *shape), dtype=complex)
        w, i2, nu, stiffness = np.zeros((4, *shape))
        pressure = np.zeros((LIMIT_KINDS, *shape))
        self._state = DualState(drawn, shunt, flow, w, i2, price, nu, stiffness, pressure)
        self._scratch = LeafScratch(
            site=np.zeros(size, dtype=np.int64),
            output=np.zeros((cases, size), dtype=complex),
            fork=np.zeros((size, size), dtype=np.int64),
            slope=np.zeros((3, size)),
            watched=np.zeros((watched, 3), dtype=np.int64),
            multiplier=np.zeros(rules + watched),
        )
        self._qp = qp = new_program(size + 1, rules + watched)
        qp.gradient[size] = qp.hessian[size, size] = leaf.VIOLATION_PRICE
        qp.lower[size], qp.rows[size, rules:] = 0.0, -1.0
        qp.rows[:size, :rules] = self._devices.rules.T
        self.best_kw, self.best = np.inf, (np.empty(0, dtype=np.int64), np.empty(0))
        self.flows = self._halvings = 0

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
            count = max(_LEAVES_A_BATCH, len(order) // 8)
            leaves, waiting = _take(waiting, order[:count]), _take(waiting, order[count:])
            arrays = (self._circuit, self._devices, leaves, self._state, self._scratch, self._qp)
            leaf.bound_leaves(*arrays, scale_kw, self.cutoff_kw(wanted_kw), self._gap)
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
        """Split at a size that is not allowed or, failing that, halve a range.

        That is a capacitor's, or any where the steps found no sizes within the limits.
        """
        if not leaves.x.size:
            return _take(leaves, np.arange(0)), np.zeros(len(leaves.x), dtype=bool)
        width = (leaves.upper - leaves.lower) / np.maximum(self._upper - self._lower, 1e-300)
        halvable = np.where(self._devices.is_shunt & (width > _NARROWEST), width, 0.0)
        is_unsettled = np.isinf(leaves.loss_kw) & (self._halvings < _MOST_HALVINGS)
        self._halvings += int(is_unsettled.sum())
        halvable = np.where(is_unsettled[:, None] & (width > _NARROWEST), width, halvable)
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
        x, rules = np.clip(children.x, children.lower, children.upper), self._devices.rules
        children = children._replace(x=x, loss_kw=np.full(len(x), np.inf))
        least = children.lower @ np.maximum(rules, 0).T + children.upper @ np.minimum(rules, 0).T
        can_hold = np.asarray((least <= self._devices.rule_limits + _ON_A_SIZE).all(axis=1))
        return _take(children, can_hold), was_split
