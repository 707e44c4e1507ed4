"""How far the remainder can lie below a quadratic, for plans near a reference flow.

This is step 3 of docs/proof.md. A power has a part `ALONG` the directions in which devices
inject, and a part `ACROSS` them. Norms are over the resistive lines, weighted by r. Each other
line is bounded by itself.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot, size_of
from feederplan.search.proof.kernels.dual import DualState, below_tangent

ALONG, ACROSS = range(2)
SUMS = 6
_TINY = 1e-30
_GUESS = 1.7  # times the norm that the flows would have with no loss


class Region(NamedTuple):
    """What is known of every plan under the cutoff, and room to work. Arrays are by row."""

    direction: complex  # 0 where both are free
    is_resistive: Bools
    path_r: Floats  # over the resistive lines from the source
    shares: Floats  # by case
    radius: Floats  # one element: the norm of D
    far: Floats  # |D|
    low_w: Floats  # (cases, rows)
    high_w: Floats
    norm: Floats  # by case: that of the root of s
    curvature: Floats
    most_root: Floats  # (2, rows): the root of each part of s
    drift: Floats  # (2, rows): what changes of voltage add to e
    sums: Floats  # (SUMS, rows)


@inlined
def _parts(region: Region, value: complex) -> tuple[float, float]:
    if region.direction == 0:
        return size_of(value), 0.0
    return abs(dot(value, region.direction)), abs(dot(value, 1j * region.direction))


@inlined
def _over(top: float, bottom: float) -> float:
    return top / bottom if top > 0.0 else 0.0


@helper
def _start_case(
    circuit: RadialCircuit, state: DualState, region: Region, case: int, most_loss_kw: float
) -> None:
    """Bound s by the loss and by the voltage across each line, and sum the drift."""
    by_line, by_flow, drift = 0.0, 0.0, region.drift
    low_w, high_w, w = region.low_w[case], region.high_w[case], state.w[case]
    for row in range(len(w)):
        drift[ALONG, row] = drift[ACROSS, row] = 0.0
    for row in range(len(w) - 1, -1, -1):
        above, z, flow = circuit.parent[row], circuit.z[row], state.flow[case, row]
        if above < 0:
            continue
        swing = max(high_w[row] / w[row] - 1.0, 1.0 - low_w[row] / w[row], 0.0)
        v, i2, high_v = np.sqrt(w[row]), dot(flow, flow) / w[row], np.sqrt(high_w[row])
        v_swing = max(high_v - v, v - np.sqrt(low_w[row]), 0.0)
        own = np.sqrt(i2) * high_v / v
        root = (high_v + np.sqrt(high_w[above])) / max(size_of(z), _TINY)
        if circuit.r[row] * root * root > most_loss_kw:
            root = np.sqrt(most_loss_kw / circuit.r[row])
        region.most_root[ALONG, row] = region.most_root[ACROSS, row] = root + own
        if region.is_resistive[row]:
            by_line += circuit.r[row] * (root + own) ** 2
            by_flow += circuit.r[row] * own**2
        shunts = _parts(region, circuit.shunt[case, row])
        currents = _parts(region, circuit.current[case, row])
        zs, flows = _parts(region, z), _parts(region, flow)
        for part in range(2):
            drift[part, row] += shunts[part] * w[row] * swing + currents[part] * v_swing
            drift[part, above] += drift[part, row] + zs[part] * i2 * swing
            drift[part, row] += flows[part] * swing
    by_loss = np.sqrt(most_loss_kw) + np.sqrt(by_flow)
    region.norm[case] = min(region.norm[case], np.sqrt(by_line), by_loss)


@helper
def _stray(
    circuit: RadialCircuit, state: DualState, region: Region, case: int, norm: float, is_known: bool
) -> tuple[float, float]:
    """The norm of each part of e + X, if the root of s has this `norm` on the lines beyond each.

    If that `is_known`, it also tightens the bound on each line.
    """
    fixed, by_flow2, by_loss = region.sums[0:2], region.sums[2:4], region.sums[4:6]
    totals = region.sums[:, 0]  # a source's own are not needed
    for row in range(len(circuit.parent)):
        for kind in range(SUMS):
            region.sums[kind, row] = 0.0
    for row in range(len(circuit.parent) - 1, 0, -1):
        above, r = circuit.parent[row], circuit.r[row]
        if above < 0:
            continue
        u = size_of(state.flow[case, row]) / state.w[case, row] * np.sqrt(region.high_w[case, row])
        zs, s, low_v = _parts(region, circuit.z[row]), 0.0, np.sqrt(region.low_w[case, row])
        for part in range(2):
            most = fixed[part, row] + region.drift[part, row]
            most += norm * np.sqrt(by_flow2[part, row]) + norm * norm * by_loss[part, row]
            most += region.shares[case] * region.far[row] * (part == ALONG)
            most = min(most / low_v, region.most_root[part, row])
            s += most * most
            if is_known:
                region.most_root[part, row] = most
        for part in range(2):
            gained, flow2, loss = zs[part] * (s + 2.0 * u * np.sqrt(s)), 0.0, 0.0
            if region.is_resistive[row]:
                gained, flow2, loss = 0.0, (2.0 * zs[part] * u) ** 2 / r, zs[part] / r
                totals[part] += r * (fixed[part, row] + region.drift[part, row]) ** 2
                totals[2 + part] += region.path_r[above] * flow2
                totals[4 + part] = max(totals[4 + part], region.path_r[above] * loss * loss)
            if circuit.parent[above] >= 0:
                fixed[part, above] += fixed[part, row] + gained
                by_flow2[part, above] += by_flow2[part, row] + flow2
                by_loss[part, above] = max(by_loss[part, above], by_loss[part, row], loss)
    return (
        np.sqrt(totals[0]) + norm * (np.sqrt(totals[2]) + norm * np.sqrt(totals[4])),
        np.sqrt(totals[1]) + norm * (np.sqrt(totals[3]) + norm * np.sqrt(totals[5])),
    )


@helper
def _bound_norms(
    circuit: RadialCircuit, state: DualState, region: Region, case: int
) -> tuple[float, float]:
    """The norm of the root of each part of s. A small one is proven by induction up the tree."""
    low_v, high_v, share = np.inf, 0.0, region.shares[case]
    for row in range(len(circuit.parent)):
        low_v = min(low_v, np.sqrt(region.low_w[case, row]))
        high_v = max(high_v, np.sqrt(region.high_w[case, row]))
    moved = share * region.radius[0]
    if region.norm[case] > _GUESS * moved / low_v:
        along, across = _stray(circuit, state, region, case, 0.0, False)
        guess = _GUESS * np.hypot(moved + along, across) / low_v
        if guess < region.norm[case]:
            along, across = _stray(circuit, state, region, case, guess, False)
            norm = np.hypot(moved + along, across) / low_v
            if norm <= guess:
                region.norm[case] = norm
    norm = region.norm[case]
    along, across = _stray(circuit, state, region, case, norm, True)
    if share > 0.0:
        region.radius[0] = min(region.radius[0], (norm * high_v + along) / share)
    along, across = min(norm, (moved + along) / low_v), min(norm, across / low_v)
    region.norm[case] = min(norm, np.hypot(along, across))
    return along, across


@helper
def _bound_voltages(
    circuit: RadialCircuit,
    state: DualState,
    region: Region,
    case: int,
    along: float,
    across: float,
) -> None:
    along2, across2, by_loss = region.sums[0], region.sums[1], region.sums[2]
    swing, sag, norm, w = region.sums[3], region.sums[4], region.norm[case], state.w[case]
    for row in range(len(w)):
        above, z, r = circuit.parent[row], circuit.z[row], circuit.r[row]
        for kind in range(SUMS):
            region.sums[kind, row] = region.sums[kind, above] if above >= 0 else 0.0
        if above < 0:
            continue
        zeta = _parts(region, z + dot(z, z) / w[row] * state.flow[case, row])
        gain, z2 = 2.0 * np.sqrt(region.high_w[case, row]) / w[above], dot(z, z) / w[above]
        if region.is_resistive[row]:
            along2[row] += (gain * zeta[ALONG]) ** 2 / r
            across2[row] += (gain * zeta[ACROSS]) ** 2 / r
            by_loss[row] = max(by_loss[row], z2 / r)
        else:
            for part in range(2):
                swing[row] += gain * zeta[part] * region.most_root[part, row]
                sag[row] += z2 * region.most_root[part, row] ** 2
        by_part = along * np.sqrt(along2[row]) + across * np.sqrt(across2[row])
        rise = swing[row] + min(by_part, norm * np.sqrt(along2[row] + across2[row]))
        fall = rise + sag[row] + by_loss[row] * norm * norm
        region.high_w[case, row] = min(region.high_w[case, row], w[row] * (1.0 + rise))
        region.low_w[case, row] = max(region.low_w[case, row], w[row] * (1.0 - fall))


@inlined
def _extend_pull(circuit: RadialCircuit, region: Region, row: int, k: float) -> None:
    """Sums down the tree from which `_pull` follows."""
    above, sums = circuit.parent[row], region.sums
    sums[0, row], sums[1, row] = sums[0, above], sums[1, above]
    if region.is_resistive[row]:
        sums[0, row] += k * k / circuit.r[row]
    else:
        sums[1, row] += k * region.far[row]


@inlined
def _pull(region: Region, case: int, row: int) -> float:
    """The most that the sum of k X from the source to this row can be."""
    whole = region.radius[0] * np.sqrt(region.sums[0, row]) + region.sums[1, row]
    return region.shares[case] * whole  # type: ignore[no-any-return]


@helper
def _allowances(
    circuit: RadialCircuit, state: DualState, region: Region, case: int
) -> tuple[float, float]:
    """The most of a / w that k may take, and the share of a that pays for the reference's flow.

    Any values would be sound.
    """
    worst, by_flow, steepest = 0.0, 0.0, 0.0
    for row in range(len(circuit.parent)):
        above, a = circuit.parent[row], max(state.a[case, row], 0.0)
        region.sums[0, row] = region.sums[1, row] = 0.0
        if above < 0:
            continue
        _extend_pull(circuit, region, row, a / region.high_w[case, row])
        if region.is_resistive[row] and a > 0.0:
            a = max(a, 0.5 * circuit.weight[case] * circuit.r[row])
            price = 2.0 * _pull(region, case, above) * _parts(region, circuit.z[row])[ALONG]
            by_flow += (price * _parts(region, state.flow[case, row])[ALONG]) ** 2 / a
            worst, steepest = max(worst, price / a), max(steepest, a / circuit.r[row])
    taken = 0.5 / max(worst, 0.5)
    whole = steepest * (region.shares[case] * region.radius[0]) ** 2
    return taken, min(0.4, np.sqrt(_over(by_flow, whole)))


@helper
def _add_curvature(circuit: RadialCircuit, state: DualState, region: Region, case: int) -> float:
    """Add this case's k. Gives the most by which its remainder can lie below the sum of k X^2."""
    taken, spared = _allowances(circuit, state, region, case)
    charge, concave, drift2, share, norm = 0.0, 0.0, 0.0, region.shares[case], region.norm[case]
    for row in range(len(circuit.parent)):
        above, r, w = circuit.parent[row], circuit.r[row], state.w[case, row]
        if above < 0:
            continue
        high_w, is_resistive = region.high_w[case, row], region.is_resistive[row]
        priced = dot(state.price[case, row], circuit.current[case, row])
        if priced > 0.0:
            charge += priced * below_tangent(w, region.low_w[case, row], high_w)
        price = 2.0 * _pull(region, case, above) * _parts(region, circuit.z[row])[ALONG]
        left, flows = state.a[case, row] - price, _parts(region, state.flow[case, row])
        k = max(min(taken * state.a[case, row], (1.0 - spared) * left), 0.0) / high_w
        for part in range(2):
            root, slope = region.most_root[part, row], price * flows[part] / w * np.sqrt(high_w)
            if is_resistive:
                root = min(root, norm / np.sqrt(r))
            elif left < 0.0:
                charge -= left * root * root
            room = left - k * high_w * (part == ALONG)
            charge += min(2.0 * slope * root, slope * slope / room if room > 0.0 else np.inf)
        if is_resistive:
            concave = max(concave, -left / r)
            drift2 += (k * region.drift[ALONG, row]) ** 2 / r
        else:
            charge += 2.0 * share * k * region.far[row] * region.drift[ALONG, row]
        _extend_pull(circuit, region, row, k)
        region.curvature[row] += share * share * k
    return charge + concave * norm * norm + 2.0 * share * region.radius[0] * np.sqrt(drift2)  # type: ignore[no-any-return]


@helper
def _is_idle(circuit: RadialCircuit, state: DualState, region: Region, case: int) -> bool:
    """True where the remainder is at least 0, and says nothing of the sizes."""
    for row in range(len(circuit.parent)):
        a, priced = state.a[case, row], dot(state.price[case, row], circuit.current[case, row])
        if a < 0.0 or a * region.shares[case] > 0.0 or priced > 0.0:
            return False
    return True


@kernel
def fill_curvature(
    circuit: RadialCircuit, state: DualState, region: Region, cutoff_kw: float
) -> float:
    """The remainder is at least the sum of curvature |D|^2, less what this gives."""
    circuit, state, region = by_reference(circuit), by_reference(state), by_reference(region)
    charge = 0.0
    for row in range(len(circuit.parent)):
        region.curvature[row] = 0.0
    for case in range(len(circuit.weight)):
        if not _is_idle(circuit, state, region, case):
            most_loss_kw = cutoff_kw / max(circuit.weight[case], 1e-100)
            _start_case(circuit, state, region, case, most_loss_kw)
            along, across = _bound_norms(circuit, state, region, case)
            _bound_voltages(circuit, state, region, case, along, across)
            charge += _add_curvature(circuit, state, region, case)
    return charge


@kernel
def share_ranges(parent: Ints, own: Floats, totals: Floats, sums: Floats) -> None:
    """Tighten the ranges of subtrees' `totals`, each the sum of its children's and its `own`.

    Arrays are (ends, rows), and the lower end is negated, so that both are upper limits.
    """
    for row in range(len(parent)):
        sums[0, row], sums[1, row] = own[0, row], own[1, row]
    for row in range(len(parent) - 1, -1, -1):
        for end in range(2):
            totals[end, row] = min(totals[end, row], sums[end, row])
            if parent[row] >= 0:
                sums[end, parent[row]] += totals[end, row]
    for row in range(len(parent)):
        above = parent[row]
        if above >= 0:
            low, high = totals[0, row], totals[1, row]
            totals[0, row] = min(low, totals[0, above] + sums[1, above] - high)
            totals[1, row] = min(high, totals[1, above] + sums[0, above] - low)
