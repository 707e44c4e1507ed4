"""How far the remainder can lie below a quadratic, for plans near a reference flow.

This is step 3 of docs/proof.md.
"""

import numpy as np

from feederplan.base.compiling import helper, kernel
from feederplan.base.reference import by_reference
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot, size_of
from feederplan.search.proof.kernels.dual import DualState, below_tangent
from feederplan.search.proof.kernels.region import (
    ACROSS,
    ALONG,
    NEAR,
    SUMS,
    Region,
    extend_pull,
    extend_rise,
    parts,
    pull,
    rise,
)

_TINY = 1e-30
_MOST_GUESSES, _MARGIN = 12, 1.1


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
        shunts = parts(region, circuit.shunt[case, row])
        currents = parts(region, circuit.current[case, row])
        zs, flows = parts(region, z), parts(region, flow)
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
        zs, s, low_v = parts(region, circuit.z[row]), 0.0, np.sqrt(region.low_w[case, row])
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
) -> tuple[float, float, float]:
    """The norm of the root of each part of s, and that of e + X along the axes.

    A small norm is proven by induction up the tree.
    """
    low_v, high_v, share = np.inf, 0.0, region.shares[case]
    for row in range(len(circuit.parent)):
        low_v = min(low_v, np.sqrt(region.low_w[case, row]))
        high_v = max(high_v, np.sqrt(region.high_w[case, row]))
    moved = share * region.radius[0]
    guess = moved / low_v
    for _ in range(_MOST_GUESSES):
        guess *= _MARGIN
        if not 2.0 * guess < region.norm[case]:
            break
        along, across = _stray(circuit, state, region, case, guess, False)
        norm = np.hypot(moved + along, across) / low_v
        if norm <= guess:
            region.norm[case] = norm
        guess = norm
    norm = region.norm[case]
    along, across = _stray(circuit, state, region, case, norm, True)
    if share > 0.0:
        region.radius[0] = min(region.radius[0], (norm * high_v + along) / share)
    own_along, own_across = min(norm, (moved + along) / low_v), min(norm, across / low_v)
    region.norm[case] = min(norm, np.hypot(own_along, own_across))
    return own_along, own_across, along


@helper
def _bound_voltages(
    circuit: RadialCircuit,
    state: DualState,
    region: Region,
    case: int,
    norms: tuple[float, float, float],
) -> None:
    along2, across2, by_loss = region.sums[0], region.sums[1], region.sums[2]
    swing, sag, stray2 = region.sums[3], region.sums[4], region.sums[5]
    (along, across, stray), norm, w = norms, region.norm[case], state.w[case]
    for row in range(len(w)):
        above, z, r = circuit.parent[row], circuit.z[row], circuit.r[row]
        for kind in range(SUMS):
            region.sums[kind, row] = region.sums[kind, above] if above >= 0 else 0.0
        if above < 0:
            for axis in range(len(region.axes)):
                extend_rise(region, axis, above, row, 0.0)
            continue
        slope = 2.0 / w[above] * (z + dot(z, z) / w[row] * state.flow[case, row])
        slopes, high_w, z2 = parts(region, slope), region.high_w[case, row], dot(z, z) / w[above]
        if region.is_resistive[row]:
            along2[row] += high_w * slopes[ALONG] ** 2 / r
            across2[row] += high_w * slopes[ACROSS] ** 2 / r
            stray2[row] += slopes[ALONG] ** 2 / r
            by_loss[row] = max(by_loss[row], z2 / r)
        else:
            for part in range(2):
                swing[row] += np.sqrt(high_w) * slopes[part] * region.most_root[part, row]
                sag[row] += z2 * region.most_root[part, row] ** 2
        by_across = across * np.sqrt(across2[row])
        either = along * np.sqrt(along2[row]) + by_across
        upward = either = min(either, norm * np.sqrt(along2[row] + across2[row]))
        if region.distance[NEAR] < np.inf:
            upward = by_across + stray * np.sqrt(stray2[row])
            for axis in range(len(region.axes)):
                factor = dot(slope, region.axes[axis]) * region.is_resistive[row]
                extend_rise(region, axis, above, row, factor)
                upward += region.shares[case] * rise(region, axis, row)
        fall = swing[row] + either + sag[row] + by_loss[row] * norm * norm
        region.high_w[case, row] = min(high_w, w[row] * (1.0 + swing[row] + min(upward, either)))
        region.high_w[case, row] = max(region.high_w[case, row], _TINY)
        region.low_w[case, row] = max(region.low_w[case, row], w[row] * (1.0 - fall))


@helper
def _loss_price(circuit: RadialCircuit, region: Region, row: int) -> float:
    """The most that z times the sum of k D down to this row's parent can be; at least 0."""
    above, z = circuit.parent[row], circuit.z[row]
    either, price = pull(region, above), 0.0
    if not region.distance[NEAR] < np.inf:
        return either * parts(region, z)[ALONG]
    for axis in range(len(region.axes)):
        own = dot(z, region.axes[axis])
        price += own * min(rise(region, axis, above), either) if own > 0.0 else -own * either
    return max(min(price, either * parts(region, z)[ALONG]), 0.0)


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
        extend_pull(circuit, region, row, a / region.high_w[case, row])
        if region.is_resistive[row] and a > 0.0:
            a = max(a, 0.5 * circuit.weight[case] * circuit.r[row])
            price = (
                2.0
                * region.shares[case]
                * pull(region, above)
                * parts(region, circuit.z[row])[ALONG]
            )
            by_flow += (price * parts(region, state.flow[case, row])[ALONG]) ** 2 / a
            worst, steepest = max(worst, price / a), max(steepest, a / circuit.r[row])
    taken = 0.5 / max(worst, 0.5)
    whole = steepest * (region.shares[case] * region.radius[0]) ** 2
    return taken, min(0.4, np.sqrt(by_flow / max(whole, 1e-300)))


@helper
def _add_curvature(circuit: RadialCircuit, state: DualState, region: Region, case: int) -> float:
    """Add this case's k. Gives the most by which its remainder can lie below the sum of k X^2."""
    taken, spared = _allowances(circuit, state, region, case)
    charge, concave, drift2, share, norm = 0.0, 0.0, 0.0, region.shares[case], region.norm[case]
    for row in range(len(circuit.parent)):
        above, r, w = circuit.parent[row], circuit.r[row], state.w[case, row]
        if above < 0:
            for axis in range(len(region.axes)):
                extend_rise(region, axis, above, row, 0.0)
            continue
        high_w, is_resistive = region.high_w[case, row], region.is_resistive[row]
        priced = dot(state.price[case, row], circuit.current[case, row])
        if priced > 0.0:
            charge += priced * below_tangent(w, region.low_w[case, row], high_w)
        price = (
            2.0 * region.shares[case] * pull(region, above) * parts(region, circuit.z[row])[ALONG]
        )
        left = state.a[case, row] - 2.0 * share * _loss_price(circuit, region, row)
        flows = parts(region, state.flow[case, row])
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
        extend_pull(circuit, region, row, k)
        for axis in range(len(region.axes) if region.distance[NEAR] < np.inf else 0):
            extend_rise(region, axis, above, row, k)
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
            norms = _bound_norms(circuit, state, region, case)
            _bound_voltages(circuit, state, region, case, norms)
            charge += _add_curvature(circuit, state, region, case)
    return charge
