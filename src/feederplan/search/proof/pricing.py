"""Prices for the limits that raise the bound over all sites. Any prices would be sound.

Voltages, reverse flow and the total size are nearly linear in the subtrees' sizes. So the best
plan of the priced quadratic is found, the prices are moved as far as would mend its limits if
every bus could hold a device, and so on.
"""

from collections.abc import Callable

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.search.proof.kernels.dual import HIGH, LIMIT_KINDS, LOW, REVERSE
from feederplan.search.proof.reference import Reference
from feederplan.search.tree_quadratic import best_tree_plans

_TOTAL = LIMIT_KINDS
_ROUNDS, _STEPS, _ADDED_A_STEP = 2, 12, 3
_WORTH_PRICING = 1e-4  # of w, or of the feeder's load

Limit = tuple[int, int, int]  # kind, case and row


def priced(bare: Reference, units: int, stop: Callable[[], bool]) -> Reference | None:
    """None where the best plan with no prices holds its limits."""
    if np.isnan(bare.value_kw) or bare.freedom.at_bus[..., ~bare.is_fed].any():
        return None
    if not _broken(bare, _best_sizes(bare, bare.pull, units)[1]):
        return None
    reference, prices = Reference(bare.circuit, bare.freedom), dict[Limit, float]()
    for _ in range(_ROUNDS):
        prices = _better_prices(reference, prices, units, stop)
        for (kind, case, row), price in prices.items():
            if kind == _TOTAL:
                reference.total_price = price
            else:
                reference.state.pressure[kind, case, row] = price
        reference.centre()
        if np.isnan(reference.value_kw):
            return None
    return reference


def _best_sizes(reference: Reference, pull: Floats, units: int) -> tuple[float, Floats]:
    """The least of bend D^2 - pull D over all sites, and the D that gives it."""
    bend, allowed = reference.bend * reference.is_fed, reference.freedom.at_bus.any(axis=(0, 1))
    shift, sizes = pull / (2 * reference.bend), np.zeros(pull.shape)
    value = -float(np.vdot(pull, shift)) / 2
    for target, own in zip(reference.sizes + shift, sizes, strict=True):
        plan = best_tree_plans(reference.circuit.parent, bend, target, allowed, units)[-1]
        own[plan.sites] = plan.sizes
        own[:], value = reference.tree.subtree_sums(own), value + plan.cost
    return value, (sizes - reference.sizes) * reference.is_fed


def _broken(reference: Reference, change: Floats) -> list[Limit]:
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


def _slopes(reference: Reference, limit: tuple[int, int | None, int]) -> Floats:
    """Of a limit's excess, by (axis, row). With no case, at full output."""
    kind, case, row = limit
    circuit, share = reference.circuit, 1.0 if case is None else reference.freedom.shares[case]
    if kind == _TOTAL:
        return np.eye(len(reference.sizes), 1) * reference.is_head
    if kind == REVERSE:
        return reference.along(share * (circuit.parent == row) + 0j)
    sign = 2.0 if kind == HIGH else -2.0
    return reference.along(sign * share * circuit.z * reference.tree.path_mask(row))


def _excess(reference: Reference, limit: Limit) -> float:
    (kind, case, row), circuit, state = limit, reference.circuit, reference.state
    if kind == _TOTAL:
        return reference.total_excess(reference.sizes)
    if kind == REVERSE:
        return float(-state.flow[case, row].real - circuit.most_reverse_kw)
    w = state.w[case, row]
    return float(w - circuit.most_w[row] if kind == HIGH else circuit.least_w[row] - w)


def _better_prices(
    reference: Reference, first: dict[Limit, float], units: int, stop: Callable[[], bool]
) -> dict[Limit, float]:
    from scipy.optimize import nnls

    prices, best, best_value, stride = dict(first), first, -np.inf, 1.0
    for _ in range(_STEPS):
        rises = {limit: price - first.get(limit, 0.0) for limit, price in prices.items()}
        pull = reference.pull - sum(rise * _slopes(reference, one) for one, rise in rises.items())
        value, change = _best_sizes(reference, pull * reference.is_free, units)
        value += sum(rise * _excess(reference, limit) for limit, rise in rises.items())
        if value < best_value:
            stride /= 2
        gain_kw = value - best_value
        if gain_kw > 0:
            best, best_value = prices, value
        limits = list(dict.fromkeys([*prices, *_broken(reference, change)]))
        if not limits or stop() or abs(gain_kw) < 1e-5 * abs(reference.value_kw + value):
            break
        slopes = np.array([_slopes(reference, limit) * reference.is_free for limit in limits])
        excess = [_excess(reference, limit) for limit in limits] + (slopes * change).sum((1, 2))
        columns = (slopes / np.sqrt(2 * reference.bend)).reshape(len(limits), -1)
        scale = np.linalg.norm(columns, axis=1)
        scale[scale == 0] = np.inf  # no device moves that limit
        columns /= scale[:, None]
        root = np.linalg.cholesky(columns @ columns.T + 1e-6 * np.eye(len(limits))).T
        now = np.array([prices.get(limit, 0.0) for limit in limits]) * np.where(
            scale < np.inf, scale, 0
        )
        wanted = root @ now + np.linalg.solve(root.T, stride * excess / scale)
        found = nnls(root, wanted, maxiter=100 * len(limits))[0] / scale
        prices = dict(zip(limits, found.tolist(), strict=True))
    return best
