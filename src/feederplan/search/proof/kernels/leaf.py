"""Bounds the loss over all sizes at fixed sites.

It steps towards the best sizes by quadratic programs, on slopes from the dual and with the broken
limits linearised. Every step gives a valid bound, so it stops as soon as one reaches the cutoff.
"""

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.search.kernels.qp import Program, solve
from feederplan.search.proof.kernels import dual
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot
from feederplan.search.proof.kernels.dual import DualState
from feederplan.search.proof.kernels.enclosure import Enclosure
from feederplan.search.proof.kernels.leaf_arrays import LeafScratch, LeafVariables, Leaves
from feederplan.search.proof.kernels.narrowing import least_change, narrow

VIOLATION_PRICE = 1e4
HOLDS = 1e-7
WATCHED_BLOCKS = 4  # of cases; each step watches one more limit of each kind in each
_MOST_STEPS = 70
_LEAST_EMPHASIS = 1e-12


@inlined
def _fork(circuit: RadialCircuit, one: int, other: int) -> int:
    while one >= 0 and not one <= other < circuit.stop[one]:
        one = circuit.parent[one]
    return one


@inlined
def _span(circuit: RadialCircuit, kind: int, row: int) -> float:
    span = circuit.base_kva if kind == dual.REVERSE else 1.0
    return circuit.most_i2[row] if kind == dual.CURRENT else span


@inlined
def _excess(circuit: RadialCircuit, state: DualState, kind: int, case: int, row: int) -> float:
    if (circuit.parent[row] < 0) != (kind == dual.REVERSE):
        return -np.inf
    if kind == dual.LOW:
        return circuit.least_w[row] - state.w[case, row]  # type: ignore[no-any-return]
    if kind == dual.HIGH:
        return state.w[case, row] - circuit.most_w[row]  # type: ignore[no-any-return]
    if kind == dual.CURRENT:
        i2 = dot(state.flow[case, row], state.flow[case, row]) / state.w[case, row]
        return i2 / circuit.most_i2[row] - 1.0  # type: ignore[no-any-return]
    return (-state.flow[case, row].real - circuit.most_reverse_kw) / circuit.base_kva  # type: ignore[no-any-return]


@helper
def _apply(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    x: Floats,
) -> None:
    for case in range(len(circuit.weight)):
        for row in scratch.site:
            state.drawn[case, row] = circuit.drawn[case, row]
            state.shunt[case, row] = circuit.shunt[case, row]
        for v in range(len(x)):
            row = scratch.site[v]
            output = devices.effect[case, v] * circuit.share[devices.group[v], case, row]
            if devices.is_shunt[v]:
                state.shunt[case, row] -= output * circuit.w_scale[row] * x[v]
                output *= circuit.w_scale[row] * state.w[case, row]
            else:
                state.drawn[case, row] -= output * x[v]
            scratch.output[case, v] = output


@helper
def _convex_charge(circuit: RadialCircuit, state: DualState, case: int) -> tuple[float, bool]:
    """What unsettled prices cost on the lines with a > 0, and whether nothing else can cost."""
    charge, is_all = 0.0, True
    for row in range(len(circuit.parent)):
        a, miss2 = state.a[case, row], state.miss2[case, row]
        if a > 0.0:
            charge += miss2 * circuit.most_w[row] / (4.0 * a)
        elif a != 0.0 or miss2 != 0.0:
            is_all = False
        is_all &= dot(state.price[case, row], circuit.current[case, row]) <= 0.0
    return charge, is_all


@helper
def _watch_broken(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    count: int,
) -> tuple[int, float]:
    """Watch the most broken limit of each kind. Gives the new count, and the worst."""
    worst, watched, first = 0.0, scratch.watched, len(devices.rule_limits)
    for block in range(min(len(circuit.weight), WATCHED_BLOCKS)):
        for kind in range(dual.LIMIT_KINDS):
            most, at, when = 0.0, -1, -1
            for case in range(block, len(circuit.weight), WATCHED_BLOCKS):
                for row in range(len(circuit.parent)):
                    excess = _excess(circuit, state, kind, case, row) + devices.margin
                    if excess > most:
                        most, at, when = excess, row, case
            worst, place = max(worst, most), count
            for other in range(count):
                is_alike = watched[other, 0] == kind and watched[other, 1] == when
                if is_alike and watched[other, 2] == at:
                    at = -1
                if count == len(watched) and scratch.multiplier[first + other] == 0.0:
                    place = other
            if at >= 0 and place < len(watched):
                watched[place, 0], watched[place, 1], watched[place, 2] = kind, when, at
                scratch.multiplier[first + place], count = 0.0, max(count, place + 1)
    return count, worst


@helper
def _fill_program(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    leaves: Leaves,
    leaf: int,
    count: int,
    qp: Program,
) -> None:
    x, rules, largest = leaves.x[leaf], len(devices.rule_limits), 1e-30
    for v in range(len(x)):
        qp.gradient[v] = scratch.slope[v]
        qp.lower[v], qp.upper[v] = leaves.lower[leaf, v] - x[v], leaves.upper[leaf, v] - x[v]
        for other in range(v + 1):
            entry, fork = 0.0, scratch.fork[v, other]
            for case in range(len(circuit.weight) if fork >= 0 else 0):
                both = dot(scratch.output[case, v], scratch.output[case, other])
                entry += 2.0 * state.stiffness[case, fork] * both
            qp.hessian[v, other] = qp.hessian[other, v] = entry
        largest = max(largest, qp.hessian[v, v])
    for v in range(len(x)):
        qp.hessian[v, v] += 1e-9 * largest
    for rule in range(rules):
        qp.limits[rule] = devices.rule_limits[rule]
        for v in range(len(x)):
            qp.limits[rule] -= devices.rules[rule, v] * x[v]
    watched = scratch.watched
    for index in range(count):
        kind, case, row = watched[index, 0], watched[index, 1], watched[index, 2]
        qp.limits[rules + index] = -_excess(circuit, state, kind, case, row) - devices.margin
        for v in range(len(x)):
            fork, output, slope = _fork(circuit, row, scratch.site[v]), scratch.output[case, v], 0.0
            if kind <= dual.HIGH and fork >= 0:
                slope = (2.0 if kind == dual.HIGH else -2.0) * dot(devices.path_z[fork], output)
            elif fork == row and kind == dual.CURRENT:
                slope = -2.0 * dot(state.flow[case, row], output) / state.w[case, row]
            elif fork == row:
                slope = output.real
            qp.rows[v, rules + index] = slope = slope / _span(circuit, kind, row)
            # These slopes are rough, but the dual's are exact, so steps end at the optimum.
            qp.gradient[v] -= scratch.multiplier[rules + index] * slope


@helper
def _press(
    circuit: RadialCircuit,
    state: DualState,
    scratch: LeafScratch,
    first: int,
    count: int,
    on: float,
) -> None:
    """Put the watched limits' multipliers into the state, times `on`."""
    watched = scratch.watched
    for index in range(count):
        kind, case, row = watched[index, 0], watched[index, 1], watched[index, 2]
        multiplier = on * scratch.multiplier[first + index]
        state.pressure[kind, case, row] = multiplier / _span(circuit, kind, row)


@helper
def _start(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    rows: Ints,
) -> None:
    for v in range(len(scratch.site)):
        scratch.site[v] = rows[devices.unit[v]]
        for other in range(v + 1):
            scratch.fork[v, other] = _fork(circuit, scratch.site[v], scratch.site[other])
    for index in range(len(scratch.multiplier)):
        scratch.multiplier[index] = 0.0
    dual.start_flat(circuit, state)


@kernel
def bound_leaves(
    circuit: RadialCircuit,
    devices: LeafVariables,
    leaves: Leaves,
    state: DualState,
    scratch: LeafScratch,
    box: Enclosure,
    qp: Program,
    scale_kw: float,
    cutoff_kw: float,
    gap: float,
) -> None:
    """Raise each leaf's bound until it reaches the cutoff, or its sizes have settled.

    A leaf's box may shrink, by sizes that cannot lose less than the cutoff.
    """
    circuit, devices, leaves = by_reference(circuit), by_reference(devices), by_reference(leaves)
    state, scratch, qp = by_reference(state), by_reference(scratch), by_reference(qp)
    box, rules, size = by_reference(box), len(devices.rule_limits), len(scratch.site)
    for leaf in range(len(leaves.bound)):
        _start(circuit, devices, state, scratch, leaves.rows[leaf])
        x, count, emphasis, previous = leaves.x[leaf], 0, 1.0, np.inf
        is_enclosed, is_stuck, next_try = False, False, 1
        for step in range(_MOST_STEPS):
            _apply(circuit, devices, state, scratch, x)
            _press(circuit, state, scratch, rules, count, 1.0)
            loss, constant, charge, is_convex, per_kw = 0.0, 0.0, 0.0, True, emphasis / scale_kw
            for case in range(len(circuit.weight)):
                weight = per_kw * circuit.weight[case]
                loss += circuit.weight[case] * dual.sweep(circuit, state, case)
                for _ in range(1 if count == 0 else 2):
                    dual.propose_prices(circuit, state, case, weight)
                    part = dual.certify(circuit, state, case, weight)
                own, is_all = _convex_charge(circuit, state, case)
                constant, charge, is_convex = constant + part, charge + own, is_convex and is_all
            _press(circuit, state, scratch, rules, count, 0.0)
            _apply(circuit, devices, state, scratch, x)  # capacitors follow the new voltages
            change, hope = least_change(
                circuit, devices, state, scratch, leaves, leaf, box, is_enclosed
            )
            bound_kw, hope_kw = (constant - charge + change) / per_kw, (constant + hope) / per_kw
            if is_convex and bound_kw > leaves.bound[leaf]:
                leaves.bound[leaf] = min(bound_kw, cutoff_kw)
            if leaves.bound[leaf] >= cutoff_kw:
                break
            worst, is_last = np.inf, is_stuck or not loss < np.inf or step == _MOST_STEPS - 1
            if step and not is_last:  # the first flow is far from the best sizes
                count, worst = _watch_broken(circuit, devices, state, scratch, count)
            if worst < HOLDS and abs(loss - previous) <= 0.01 * gap * loss:
                leaves.loss_kw[leaf] = loss
                if loss - leaves.bound[leaf] <= 0.1 * gap * loss:
                    break
                is_last |= loss - hope_kw + charge / per_kw <= 0.05 * gap * loss + 1e-9 * scale_kw
            previous = loss
            needs_ranges = not is_convex or change < hope
            if is_last or (needs_ranges and hope_kw >= cutoff_kw and step >= next_try):
                bound_kw = narrow(
                    circuit,
                    devices,
                    state,
                    scratch,
                    leaves,
                    leaf,
                    box,
                    is_enclosed,
                    constant,
                    cutoff_kw,
                    per_kw,
                )
                is_enclosed, next_try = True, step + 1 + step // 3
                leaves.bound[leaf] = max(leaves.bound[leaf], bound_kw)
                if is_last or bound_kw >= cutoff_kw:
                    break

            _fill_program(circuit, devices, state, scratch, leaves, leaf, count, qp)
            is_stuck = solve(qp, rules + count, np.inf) == np.inf
            if is_stuck:
                continue
            for index in range(rules + count):
                scratch.multiplier[index] = 0.0
            for position in range(qp.active_count[0]):
                limit = qp.active[position] - 2 * (size + 1)
                if limit >= 0:
                    scratch.multiplier[limit] = qp.multipliers[position]
            for v in range(size):
                x[v] = min(max(x[v] + qp.z[v], leaves.lower[leaf, v]), leaves.upper[leaf, v])
            if qp.z[size] > HOLDS and step > 5:  # no size holds the limits, so let them weigh more
                emphasis = max(0.1 * emphasis, _LEAST_EMPHASIS)
