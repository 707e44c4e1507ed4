"""Bounds a box of sizes where the Lagrangian is not convex, and cuts the box down.

The lines with a > 0 must outweigh those with a < 0. What is left of them is a bowl around the
present sizes, so a plan under the cutoff lies near those. A smaller box has tighter ranges, and
so the rounds feed each other. This is step 2 of docs/proof.md.
"""

import numpy as np

from feederplan.base.compiling import helper, inlined
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot
from feederplan.search.proof.kernels.dual import DualState, below_tangent
from feederplan.search.proof.kernels.enclosure import (
    Enclosure,
    farthest2,
    least,
    most,
    open_wide,
    tighten,
)
from feederplan.search.proof.kernels.leaf_arrays import LeafScratch, LeafVariables, Leaves

RULE_ALLOWANCE = 3e-9  # more than a result's own tolerance, and than rounding
_MOST_ROUNDS = 25
_MOST_SWEEPS = 4
_FOR_MISS = 0.1  # of a > 0, to pay for prices that have not settled
_PROGRESS = 0.85


@helper
def least_change(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    leaves: Leaves,
    leaf: int,
    box: Enclosure,
    is_enclosed: bool,
) -> tuple[float, float]:
    """The rules' part of the Lagrangian, and the most that other sizes in the box can lower it.

    Then the same if capacitors kept their present voltage, which is no bound.
    """
    x, change, hope = leaves.x[leaf], 0.0, 0.0
    for v in range(len(x)):
        row, own, lowest, highest, ruled = scratch.site[v], 0.0, 0.0, 0.0, 0.0
        for case in range(len(circuit.weight)):
            low = high = slope = -dot(state.price[case, row], scratch.output[case, v])
            if devices.is_shunt[v]:
                per_w = slope / state.w[case, row]
                low = per_w * (box.low_w[case, row] if is_enclosed else circuit.least_w[row])
                high = per_w * (box.high_w[case, row] if is_enclosed else circuit.most_w[row])
            own, lowest, highest = own + slope, lowest + min(low, high), highest + max(low, high)
        scratch.slope[v] = own
        for rule in range(len(devices.rule_limits)):
            ruled += scratch.multiplier[rule] * devices.rules[rule, v]
        up, down = leaves.upper[leaf, v] - x[v], leaves.lower[leaf, v] - x[v]
        change += ruled * x[v] + min((lowest + ruled) * up, (highest + ruled) * down, 0.0)
        hope += ruled * x[v] + min((own + ruled) * up, (own + ruled) * down, 0.0)
    for rule in range(len(devices.rule_limits)):
        limit = scratch.multiplier[rule] * (devices.rule_limits[rule] + RULE_ALLOWANCE)
        change, hope = change - limit, hope - limit
    return change, hope


@helper
def _sum_made(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    leaves: Leaves,
    leaf: int,
    box: Enclosure,
    case: int,
    is_whole: bool,
) -> None:
    """What the present sizes make in each subtree, and a range for any sizes in the box.

    That range is of all that they make, or only of what capacitors gain by a change of voltage.
    """
    made = scratch.made
    for row in range(len(circuit.parent)):
        made[0, row] = made[1, row] = made[2, row] = 0.0
    for v in range(len(scratch.site)):
        row, output, low_gain, high_gain = scratch.site[v], scratch.output[case, v], 1.0, 1.0
        if devices.is_shunt[v]:
            low_gain = box.low_w[case, row] / state.w[case, row]
            high_gain = box.high_w[case, row] / state.w[case, row]
        if not is_whole:
            low_gain, high_gain = low_gain - 1.0, high_gain - 1.0
        one, other = output * leaves.lower[leaf, v], output * leaves.upper[leaf, v]
        low, high = least(one, other), most(one, other)
        low, high = (
            least(least(low * low_gain, low * high_gain), least(high * low_gain, high * high_gain)),
            most(most(low * low_gain, low * high_gain), most(high * low_gain, high * high_gain)),
        )
        while row >= 0:
            made[0, row] += output * leaves.x[leaf, v]
            made[1, row] += low
            made[2, row] += high
            row = circuit.parent[row]


@helper
def _charges(
    circuit: RadialCircuit, state: DualState, scratch: LeafScratch, box: Enclosure, case: int
) -> tuple[float, float]:
    """How far the remainder can lie below 0, and how far below the bowl, which this adds to."""
    plain, with_bowl, made, path = 0.0, 0.0, scratch.made, scratch.path_bend
    for row in range(len(circuit.parent)):
        low_w, high_w, above = box.low_w[case, row], box.high_w[case, row], circuit.parent[row]
        priced = dot(state.price[case, row], circuit.current[case, row])
        if priced > 0.0:
            charge = priced * below_tangent(state.w[case, row], low_w, high_w)
            plain, with_bowl = plain + charge, with_bowl + charge
        path[row] = 0.0
        if above < 0:
            continue
        a, miss2 = state.a[case, row], state.miss2[case, row]
        u = state.flow[case, row] * (1.0 / state.w[case, row])
        low = box.low_taken[case, row] - most(u * low_w, u * high_w)
        high = box.high_taken[case, row] - least(u * low_w, u * high_w)
        off2 = farthest2(low - box.high_made[case, row], high - box.low_made[case, row])
        stray2 = farthest2(low - made[0, row] - made[2, row], high - made[0, row] - made[1, row])
        charge, bend = np.sqrt(miss2 * off2), 0.0
        if a > 0.0:
            by_square = miss2 * high_w / (4.0 * a)
            plain += min(charge, by_square)
            with_bowl += min(charge, by_square / _FOR_MISS)
            if scratch.is_moved[row]:
                bend = 0.5 * (1.0 - _FOR_MISS) * a / high_w
                with_bowl += 2.0 * bend * stray2
        else:
            bend = 1.25 * a / low_w
            plain += charge - a * off2 / low_w
            with_bowl += charge - bend * stray2 * (4.0 if scratch.is_moved[row] else 0.8)
        path[row] = path[above] + bend
    for v in range(len(scratch.site)):
        for other in range(v + 1):
            if scratch.fork[v, other] >= 0:
                both = dot(scratch.output[case, v], scratch.output[case, other])
                scratch.bend[v, other] += path[scratch.fork[v, other]] * both
    return plain, with_bowl


@helper
def _factorise(scratch: LeafScratch, leaves: Leaves, leaf: int) -> float:
    """Raise the bowl's diagonal until it is convex. Gives what that costs over the box."""
    bend, largest, cost = scratch.bend, 1e-200, 0.0
    for v in range(len(bend)):
        largest = max(largest, abs(bend[v, v]))
    for v in range(len(bend)):
        for other in range(v):
            bend[v, v] -= bend[v, other] ** 2
        wanted = max(abs(bend[v, v]), 1e-9 * largest)
        x = leaves.x[leaf, v]
        reach = max(leaves.upper[leaf, v] - x, x - leaves.lower[leaf, v])
        cost += (wanted - bend[v, v]) * reach**2
        bend[v, v] = np.sqrt(wanted)
        for later in range(v + 1, len(bend)):
            for other in range(v):
                bend[later, v] -= bend[later, other] * bend[v, other]
            bend[later, v] /= bend[v, v]
    return cost


@inlined
def _reach(scratch: LeafScratch, slack: float) -> float:
    """The most that `column` times the change of sizes can be, within so much of the bowl."""
    column, total = scratch.column, 0.0
    for v in range(len(column)):
        for other in range(v):
            column[v] -= scratch.bend[v, other] * column[other]
        column[v] /= scratch.bend[v, v]
        total += column[v] ** 2
    return np.sqrt(slack * total) * (1.0 + 1e-5)  # type: ignore[no-any-return]


@helper
def _cut_made(
    circuit: RadialCircuit, scratch: LeafScratch, box: Enclosure, case: int, slack: float
) -> None:
    """Neighbours can trade much of their size, while their sum is held closely."""
    made = scratch.made
    for row in range(len(circuit.parent)):
        if scratch.is_moved[row]:
            reach = 0j
            for axis in (1.0 + 0j, 1j):
                for v in range(len(scratch.site)):
                    is_below = row <= scratch.site[v] < circuit.stop[row]
                    scratch.column[v] = dot(scratch.output[case, v], axis) * is_below
                reach += axis * _reach(scratch, slack)
            low, high = made[0, row] + made[1, row] - reach, made[0, row] + made[2, row] + reach
            box.low_made[case, row] = most(box.low_made[case, row], low)
            box.high_made[case, row] = least(box.high_made[case, row], high)


@helper
def narrow(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    leaves: Leaves,
    leaf: int,
    box: Enclosure,
    is_enclosed: bool,
    constant: float,
    cutoff_kw: float,
    per_kw: float,
) -> float:
    """A bound in kW, at most the cutoff. Only plans that reach the cutoff leave the box."""
    x, bound_kw, before = leaves.x[leaf], -np.inf, np.inf
    for row in range(len(circuit.parent)):
        scratch.is_moved[row] = False
        for site in scratch.site:
            scratch.is_moved[row] |= row <= site < circuit.stop[row]
    for case in range(0 if is_enclosed else len(circuit.weight)):
        open_wide(circuit, box, case)
    for _ in range(_MOST_ROUNDS):
        plain = with_bowl = 0.0
        for v in range(len(x)):
            for other in range(v + 1):
                scratch.bend[v, other] = 0.0
        for case in range(len(circuit.weight)):
            width = np.inf
            _sum_made(circuit, devices, state, scratch, leaves, leaf, box, case, True)
            for row in range(len(circuit.parent)):
                box.low_made[case, row] = most(box.low_made[case, row], scratch.made[1, row])
                box.high_made[case, row] = least(box.high_made[case, row], scratch.made[2, row])
            for _ in range(_MOST_SWEEPS):
                wider = width
                width = tighten(circuit, box, case, cutoff_kw / max(circuit.weight[case], 1e-100))
                if width < 0.0:
                    return cutoff_kw
                if width > 0.7 * wider:
                    break
            _sum_made(circuit, devices, state, scratch, leaves, leaf, box, case, False)
            own = _charges(circuit, state, scratch, box, case)
            plain, with_bowl = plain + own[0], with_bowl + own[1]
        linear = (
            constant + least_change(circuit, devices, state, scratch, leaves, leaf, box, True)[0]
        )
        with_bowl += _factorise(scratch, leaves, leaf)
        for charge in (plain, with_bowl):
            if (linear - charge) / per_kw > bound_kw:
                bound_kw = (linear - charge) / per_kw
        slack = cutoff_kw * per_kw - linear + with_bowl
        if bound_kw >= cutoff_kw or not 0.0 < slack < _PROGRESS * before:
            break
        before = slack
        for case in range(len(circuit.weight)):
            _sum_made(circuit, devices, state, scratch, leaves, leaf, box, case, False)
            _cut_made(circuit, scratch, box, case, slack)
        for v in range(len(x)):
            for other in range(len(x)):
                scratch.column[other] = other == v
            reach = _reach(scratch, slack)
            leaves.lower[leaf, v] = max(leaves.lower[leaf, v], x[v] - reach)
            leaves.upper[leaf, v] = min(leaves.upper[leaf, v], x[v] + reach)
    return min(bound_kw, cutoff_kw)
