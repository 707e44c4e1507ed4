"""Prices for the limits that raise the bound over all sites. Any prices would be sound.

Voltages, reverse flow and the total size are nearly linear in the subtrees' sizes. So the best
plan of the priced quadratic is found, the prices are moved as far as would mend its limits if
every bus could hold a device, and so on.
"""

from collections.abc import Callable

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.search.proof.kernels.dual import HIGH, LIMIT_KINDS, LOW, REVERSE
from feederplan.search.proof.reference import ReferenceFlow
from feederplan.search.proof.spreading import spread
from feederplan.search.tree_quadratic import best_tree_plans

_TOTAL = LIMIT_KINDS
_STEPS, _ADDED_A_STEP = (40, 12, 12), 3  # in each round; the first has a device at every site
_WORTH_PRICING = 1e-4  # of w, or of the feeder's load

Limit = tuple[int, int, int]  # kind, case and row


def priced(bare: ReferenceFlow, units: int, stop: Callable[[], bool]) -> ReferenceFlow | None:
    """None where the best plan with no prices holds its limits."""
    if np.isnan(bare.value_kw) or bare.freedom.at_bus[..., ~bare.is_fed].any():
        return None
    change = _best_sizes(bare, bare.pull, units)[1]
    if not (_broken(bare, change) or _is_negative(bare, bare.sizes + change)):
        return None
    reference, prices = ReferenceFlow(bare.circuit, bare.freedom, True), dict[Limit, float]()
    for number, steps in enumerate(_STEPS):
        if np.isnan(reference.value_kw) or stop():
            break
        prices = _better_prices(reference, prices, units if number else None, steps)
        for (kind, case, row), price in prices.items():
            if kind == _TOTAL:
                reference.total_price = price
            else:
                reference.state.pressure[kind, case, row] = price
        reference.centre()
    return None if np.isnan(reference.value_kw) else reference


def _best_sizes(reference: ReferenceFlow, pull: Floats, units: int | None) -> tuple[float, Floats]:
    """The least of the priced quadratic over all sites, less its value now, and the D for that."""
    value, pull = reference.with_signs(pull)
    shift, sizes = pull / (2 * reference.bend), np.zeros(pull.shape)
    value -= float(np.vdot(pull, shift)) / 2
    if units is None:
        return value, shift
    parent, bend = reference.circuit.parent, reference.bend * reference.is_free
    for target, own in zip(reference.sizes + shift, sizes, strict=True):
        plan = best_tree_plans(parent, bend, target, reference.has_site, units)[-1]
        own[plan.sites] = plan.sizes
        own[:], value = reference.tree.subtree_sums(own), value + plan.cost
    return value, (sizes - reference.sizes) * reference.is_fed


def _is_negative(reference: ReferenceFlow, sizes: Floats) -> bool:
    parent = reference.circuit.parent
    own = [total - np.bincount(parent + 1, total, len(parent) + 1)[1:] for total in sizes]
    wrong = np.array(own)[~reference.is_signed] * reference.is_fed
    return bool(wrong.min(initial=0.0) < -_WORTH_PRICING * reference.circuit.base_kva)


def _broken(reference: ReferenceFlow, change: Floats) -> list[Limit]:
    """The worst limit of each kind that this change of sizes breaks; of voltages, a few."""
    circuit, state, shares = reference.circuit, reference.state, reference.freedom.shares
    rise = reference.tree.path_sums(2 * (reference.along(circuit.z) * change).sum(axis=0))
    w, tree, found = state.w + shares[:, None] * rise, reference.tree, []
    for kind, excess in ((HIGH, w - circuit.most_w), (LOW, circuit.least_w - w)):
        worst = excess.max(axis=0) * reference.is_fed
        for _ in range(_ADDED_A_STEP):
            if worst[row := int(worst.argmax())] > _WORTH_PRICING:
                found.append((kind, int(excess[:, row].argmax()), row))
                worst *= 1 - tree.path_mask(row)
    least_kw = _WORTH_PRICING * circuit.base_kva
    for row in np.flatnonzero(~reference.is_fed).tolist():
        more_kw = np.vdot(_slopes(reference, (REVERSE, None, row)), change)
        excess = shares * more_kw - state.flow[:, row].real - circuit.most_reverse_kw
        found += [(REVERSE, int(excess.argmax()), row)] * bool(excess.max() > least_kw)
    return found + [(_TOTAL, 0, 0)] * (reference.total_excess(reference.sizes + change) > least_kw)


def _slopes(reference: ReferenceFlow, limit: tuple[int, int | None, int]) -> Floats:
    """Of a limit's excess, by (axis, row). With no case, at full output."""
    kind, case, row = limit
    circuit, share = reference.circuit, 1.0 if case is None else reference.freedom.shares[case]
    if kind == _TOTAL:
        return np.eye(len(reference.sizes), 1) * reference.is_head
    if kind == REVERSE:
        return reference.along(share * (circuit.parent == row) + 0j)
    sign = 2.0 if kind == HIGH else -2.0
    return reference.along(sign * share * circuit.z * reference.tree.path_mask(row))


def _excess(reference: ReferenceFlow, limit: Limit) -> float:
    (kind, case, row), circuit, state = limit, reference.circuit, reference.state
    if kind == _TOTAL:
        return reference.total_excess(reference.sizes)
    if kind == REVERSE:
        return float(-state.flow[case, row].real - circuit.most_reverse_kw)
    w = state.w[case, row]
    return float(w - circuit.most_w[row] if kind == HIGH else circuit.least_w[row] - w)


def _better_prices(
    reference: ReferenceFlow, first: dict[Limit, float], units: int | None, steps: int
) -> dict[Limit, float]:
    prices, best, best_value, stride = dict(first), first, -np.inf, 1.0
    for _ in range(steps):
        rises = {limit: price - first.get(limit, 0.0) for limit, price in prices.items()}
        pull = reference.pull - sum(rise * _slopes(reference, one) for one, rise in rises.items())
        value, change = _best_sizes(reference, pull * reference.is_free, units)
        value += sum(rise * _excess(reference, limit) for limit, rise in rises.items())
        gain_kw = value - best_value
        if gain_kw > 0:
            best, best_value = prices, value
        else:
            stride /= 2
        limits = list(dict.fromkeys([*prices, *_broken(reference, change)]))
        if not limits or abs(gain_kw) < 1e-5 * abs(reference.value_kw + value):
            break
        slopes = np.array([_slopes(reference, limit) * reference.is_free for limit in limits])
        excess = [_excess(reference, limit) for limit in limits] + (slopes * change).sum((1, 2))
        now = np.array([prices.get(limit, 0.0) for limit in limits])
        found = _newton_step(_response(reference, pull, slopes), now, stride * excess)
        prices = dict(zip(limits, found.tolist(), strict=True))
    return best


def _response(reference: ReferenceFlow, pull: Floats, slopes: Floats) -> Floats:
    """How far each limit's excess falls for each price, with a device at each site in use."""
    parent, bend = reference.circuit.parent, reference.bend * reference.is_fed
    used = [
        own.is_used if own.is_used.any() else reference.has_site for own in reference.spread(pull)
    ]
    moves = [
        [spread(parent, bend, t, own, True).totals for t, own in zip(targets, used, strict=True)]
        for targets in slopes / (2 * reference.bend)
    ]
    return np.asarray(np.tensordot(slopes, np.array(moves), ((1, 2), (1, 2))))


def _newton_step(response: Floats, prices: Floats, excess: Floats) -> Floats:
    """The prices of 0 or more that remove each excess."""
    from scipy.optimize import nnls

    scale = np.sqrt(np.abs(response.diagonal()))
    is_moved = scale > 0  # by any device
    scale[~is_moved] = 1.0
    root = np.linalg.cholesky(response / np.outer(scale, scale) + 1e-4 * np.eye(len(scale))).T
    wanted = root @ (prices * scale) + np.linalg.solve(root.T, excess * is_moved / scale)
    return np.asarray(nnls(root, wanted, maxiter=100 * len(scale))[0] / scale)
