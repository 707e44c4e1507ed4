"""A quadratic in the subtrees' injections that lies below the loss of every plan under a cutoff."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.network.topology import Tree
from feederplan.search.proof.circuit import RadialCircuit

_MOST_PASSES = 200
_SETTLED = 1e-14
_TIGHTENINGS = 12
_ROUNDING = 1e-9


class Quadratic(NamedTuple):
    """loss >= floor + sum over channels and rows of curvature * (G - target)^2.

    G is what a plan injects in a row's subtree, along one direction and in one or all cases.
    """

    floor: float
    curvature: Floats  # by row
    targets: Floats  # (channels, rows)


class Tangent(NamedTuple):
    """One case's flow with nothing flowing along the free directions, and its multipliers."""

    loss_kw: float
    u: Complexes  # power over the sending bus's w
    w: Floats
    a: Floats  # the price of a line's squared current
    needed: Complexes  # the injection in each subtree that gives this flow
    price_step: Complexes  # the price of power at a bus, less that at its parent


def _dot(one: Complexes | complex, other: Complexes | complex) -> Floats:
    return np.asarray((one * np.conj(other)).real)


def _complex_sums(sums, values: Complexes) -> Complexes:  # type: ignore[no-untyped-def]
    return np.asarray(sums(values.real) + 1j * sums(values.imag))


def tangent_of(circuit: RadialCircuit, case: int, direction: complex | None) -> Tangent | None:
    """With no `direction`, both are free. None where the iteration does not settle."""
    tree, z, shunt, above = circuit.tree, circuit.z, circuit.shunt[case], circuit.parent
    across = 0j if direction is None else 1j * direction
    z2, is_line = np.abs(z) ** 2, above >= 0
    w, i2, nu = tree.path_sums(circuit.source_w), np.zeros(len(z)), np.zeros(len(z))
    price = np.zeros(len(z), dtype=complex)
    for _ in range(_MOST_PASSES):
        total = _complex_sums(tree.subtree_sums, circuit.drawn[case] + shunt * w + z * i2)
        flow = np.asarray(across * _dot(total, across) * is_line, dtype=complex)
        u: Complexes = flow * (1 / w[above]).astype(complex)
        i2 = _dot(u, flow)
        new_w = tree.path_sums(circuit.source_w - 2 * _dot(z, flow) + z2 * i2)
        a = z.real + _dot(price, z) + nu * z2
        pressure = a * np.abs(u) ** 2
        nu = tree.subtree_sums(_dot(price, shunt) - pressure) + pressure
        step = 2 * a * u - 2 * nu * z
        new_price = _complex_sums(tree.path_sums, step)
        change = max(np.abs(new_w - w).max(), np.abs(new_price - price).max())
        w, price = new_w, new_price
        if not (w.min() > 0.1 and change < 10):
            return None
        if change < _SETTLED:
            return Tangent(float(z.real @ i2), u, w, a, total - flow, step)
    return None


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """0 for a line of no impedance, where both are."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def curvature_of(
    circuit: RadialCircuit, case: int, tangent: Tangent, direction: complex | None, cutoff_kw: float
) -> Floats | None:
    """k with remainder >= sum of k |G - needed|^2, for every plan under the cutoff."""
    tree, z, above, (_, u, w, a, _, step) = circuit.tree, circuit.z, circuit.parent, tangent
    if ((z != 0) & ~((a > 0) & (z.real > 0))).any() or not z.any():
        return None

    def along(values: Complexes) -> Floats:
        return np.abs(values if direction is None else _dot(values, direction))

    z2, free_z, u2 = np.abs(z) ** 2, along(z), np.abs(u) ** 2
    zeta2 = np.abs(z - z2 * u) ** 2
    direct = np.max(_ratio(z2, a * w))
    most_w, most_root = circuit.most_w, np.inf  # the latter bounds the root of the remainder
    for _ in range(_TIGHTENINGS):
        k = a / most_w[above]
        crude = np.sqrt(np.max(_ratio(a, z.real)) * cutoff_kw) + np.sqrt(a * u2 @ most_w[above])
        most_root = min(most_root, crude)
        swing = 2 * np.sqrt(np.abs(tree.path_sums(_ratio(zeta2, k * w * w)))) + direct * most_root
        to_source = np.sqrt(np.abs(tree.path_sums(k)))
        by_flow = float(np.sum(_ratio((2 * to_source * free_z) ** 2 * u2, k)))
        moved = free_z * u2 * w[above] * swing[above] + along(circuit.shunt[case]) * w * swing
        by_voltage = _norm(tree, k, moved)
        by_loss = _ratio(to_source * free_z, a)
        stretch = np.sqrt(1 + by_flow) + by_voltage + by_loss.max() * most_root
        weights = _by_line(k, by_flow, by_voltage, by_loss * most_root, stretch)

        pull = np.sqrt(np.sum(_ratio(along(step) ** 2, k))) * stretch / 2
        most_root = min(most_root, pull + np.sqrt(pull**2 + max(cutoff_kw - tangent.loss_kw, 0.0)))
        most_w = np.minimum(most_w, w * (1 + swing * most_root))
    return weights


def _norm(tree: Tree, k: Floats, by_bus: Floats) -> float:
    return float(np.sqrt(k @ tree.subtree_sums(by_bus) ** 2))


def _by_line(
    k: Floats, by_flow: float, by_voltage: float, by_loss: Floats, stretch: float
) -> Floats:
    """Charge each line for its own loss where that is better than charging all for the worst."""
    least_share = 0.75 / stretch**2
    lead = np.sqrt(1 + by_flow / least_share)
    shares = (1 - (2 * lead + by_voltage + by_loss.max()) * (by_voltage + by_loss)) / lead**2
    return np.asarray(k * shares if shares.min() >= least_share else k / stretch**2)


def underestimate(
    circuit: RadialCircuit,
    tangents: list[Tangent | None],
    direction: complex | None,
    shares: Floats | None,
    cutoff_kw: float,
) -> Quadratic | None:
    """`shares` is each case's output for one size; None where outputs differ freely by case."""
    terms, floor = [], 0.0
    for case, (weight, tangent) in enumerate(zip(circuit.weight, tangents, strict=True)):
        if not (tangent and weight):  # a case left out is only taken to lose 0
            continue
        if (k := curvature_of(circuit, case, tangent, direction, cutoff_kw / weight)) is not None:
            terms.append((weight, k, tangent, 1.0 if shares is None else shares[case]))
    if not terms:
        return None
    if shares is None:
        least = np.min([k for _, k, _, _ in terms], axis=0)
        terms = [(weight, least, tangent, share) for weight, _, tangent, share in terms]
    channels = []
    for weight, k, tangent, share in terms:
        free = np.array([[1], [1j]] if direction is None else [[direction]])
        shift = np.array([_ratio(part, 2 * k) for part in _dot(tangent.price_step, free)])
        channels.append((weight, k, _dot(tangent.needed, free) + shift, share))
        floor += weight * (tangent.loss_kw - float((k * shift**2).sum()))
    if shares is None:
        curvature = terms[0][1]
        targets = np.vstack([np.sqrt(weight) * target for weight, _, target, _ in channels])
    else:
        curvature = np.sum([weight * k * share**2 for weight, k, _, share in channels], axis=0)
        pulls = np.sum([weight * k * share * t for weight, k, t, share in channels], axis=0)
        targets = np.where(curvature > 0, [_ratio(p, curvature) for p in pulls], channels[0][2])
        misfits = (w * float((k * (share * targets - t) ** 2).sum()) for w, k, t, share in channels)
        floor += sum(misfits)
    rounding = _ROUNDING * (abs(floor) + float((curvature * targets**2).sum()))
    return Quadratic(floor - rounding, curvature, targets)
