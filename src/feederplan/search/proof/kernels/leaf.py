"""Bounds the loss over all sizes at fixed sites.

It steps towards the best sizes by quadratic programs, on slopes from the dual and with the broken
limits linearised. Every step gives a valid bound, so it stops as soon as one reaches the cutoff.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.search.kernels.qp import Program, solve
from feederplan.search.proof.circuit import RadialCircuit
from feederplan.search.proof.kernels import dual
from feederplan.search.proof.kernels.dual import DualState, dot

VIOLATION_PRICE = 1e4
_MOST_STEPS = 70
_HOLDS = 1e-7
_ALLOWANCE = 3e-9  # on every limit: more than a result's own tolerance, and than rounding
_LEAST_EMPHASIS = 1e-12


class LeafVariables(NamedTuple):
    """By variable, in the units of the plan space."""

    unit: Ints
    effect: Complexes  # (cases, variables)
    is_generator: Bools
    is_shunt: Bools
    rules: Floats  # rules @ x <= rule_limits
    rule_limits: Floats
    path_z: Complexes  # by row: the impedance from the source


class Leaves(NamedTuple):
    """One row a site set with a box of sizes."""

    rows: Ints  # by unit
    lower: Floats
    upper: Floats
    x: Floats
    bound: Floats
    loss_kw: Floats  # at x; infinite unless that has settled within the limits


class LeafScratch(NamedTuple):
    site: Ints  # by variable
    output: Complexes  # (cases, variables): what each variable injects, at the present voltage
    fork: Ints  # (variables, variables): the last row on both sites' ways from the source
    slope: Floats  # (3, variables): at the present voltage, and the least and most at any
    watched: Ints  # (limits, 3): kind, case and row
    multiplier: Floats  # for each rule, then for each watched limit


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
        return state.i2[case, row] / circuit.most_i2[row] - 1.0  # type: ignore[no-any-return]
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
            row, output = scratch.site[v], devices.effect[case, v]
            if devices.is_shunt[v]:
                state.shunt[case, row] -= output * circuit.w_scale[row] * x[v]
                output *= circuit.w_scale[row] * state.w[case, row]
            else:
                output *= circuit.generation[case, row] if devices.is_generator[v] else 1.0
                state.drawn[case, row] -= output * x[v]
            scratch.output[case, v] = output


@helper
def _least_change(
    circuit: RadialCircuit,
    devices: LeafVariables,
    state: DualState,
    scratch: LeafScratch,
    leaves: Leaves,
    leaf: int,
) -> float:
    """The rules' part of the Lagrangian, and the most that other sizes in the box can lower it."""
    x, slope, change = leaves.x[leaf], scratch.slope, 0.0
    for v in range(len(x)):
        row = scratch.site[v]
        slope[0, v] = slope[1, v] = slope[2, v] = 0.0
        for case in range(len(circuit.weight)):
            own = least = most = -dot(state.price[case, row], scratch.output[case, v])
            if devices.is_shunt[v]:
                per_w = -dot(state.price[case, row], devices.effect[case, v]) * circuit.w_scale[row]
                least = min(per_w * circuit.least_w[row], per_w * circuit.most_w[row])
                most = max(per_w * circuit.least_w[row], per_w * circuit.most_w[row])
            slope[0, v] += own
            slope[1, v] += least
            slope[2, v] += most
        ruled = 0.0
        for rule in range(len(devices.rule_limits)):
            ruled += scratch.multiplier[rule] * devices.rules[rule, v]
        up = (slope[1, v] + ruled) * (leaves.upper[leaf, v] - x[v])
        down = (slope[2, v] + ruled) * (leaves.lower[leaf, v] - x[v])
        change += ruled * x[v] + min(up, down, 0.0)
    for rule in range(len(devices.rule_limits)):
        change -= scratch.multiplier[rule] * (devices.rule_limits[rule] + _ALLOWANCE)
    return change


@helper
def _watch_broken(
    circuit: RadialCircuit, state: DualState, scratch: LeafScratch, first: int, count: int
) -> tuple[int, float]:
    """Watch the most broken limit of each kind and case. Gives the new count, and the worst."""
    worst, watched = 0.0, scratch.watched
    for case in range(len(circuit.weight)):
        for kind in range(dual.LIMIT_KINDS):
            most, at = 0.0, -1
            for row in range(len(circuit.parent)):
                excess = _excess(circuit, state, kind, case, row)
                if excess > most:
                    most, at = excess, row
            worst, place = max(worst, most), count
            for other in range(count):
                is_alike = watched[other, 0] == kind and watched[other, 1] == case
                if is_alike and watched[other, 2] == at:
                    at = -1
                if count == len(watched) and scratch.multiplier[first + other] == 0.0:
                    place = other
            if at >= 0 and place < len(watched):
                watched[place, 0], watched[place, 1], watched[place, 2] = kind, case, at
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
        qp.gradient[v] = scratch.slope[0, v]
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
        qp.limits[rules + index] = -_excess(circuit, state, kind, case, row)
        for v in range(len(x)):
            fork, output, slope = _fork(circuit, row, scratch.site[v]), scratch.output[case, v], 0.0
            if kind <= dual.HIGH and fork >= 0:
                slope = (2.0 if kind == dual.HIGH else -2.0) * dot(devices.path_z[fork], output)
            elif fork == row and kind == dual.CURRENT:
                send_w = state.w[case, circuit.parent[row]]
                slope = -2.0 * dot(state.flow[case, row], output) / send_w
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
) -> float:
    """Put the watched limits' multipliers into the state, times `on`. Gives their sum."""
    total, watched = 0.0, scratch.watched
    for index in range(count):
        kind, case, row = watched[index, 0], watched[index, 1], watched[index, 2]
        multiplier = on * scratch.multiplier[first + index]
        state.pressure[kind, case, row] = multiplier / _span(circuit, kind, row)
        total += multiplier
    return total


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
    for case in range(len(circuit.weight)):
        for row in range(len(circuit.parent)):
            above = circuit.parent[row]
            state.w[case, row] = circuit.source_w[row] if above < 0 else state.w[case, above]
            state.drawn[case, row] = circuit.drawn[case, row]
            state.shunt[case, row], state.nu[case, row] = circuit.shunt[case, row], 0.0


@kernel
def bound_leaves(
    circuit: RadialCircuit,
    devices: LeafVariables,
    leaves: Leaves,
    state: DualState,
    scratch: LeafScratch,
    qp: Program,
    scale_kw: float,
    cutoff_kw: float,
    gap: float,
) -> None:
    """Raise each leaf's bound until it reaches the cutoff, or is well within `gap` of its loss."""
    circuit, devices, leaves = by_reference(circuit), by_reference(devices), by_reference(leaves)
    state, scratch, qp = by_reference(state), by_reference(scratch), by_reference(qp)
    rules, size = len(devices.rule_limits), len(scratch.site)
    for leaf in range(len(leaves.bound)):
        _start(circuit, devices, state, scratch, leaves.rows[leaf])
        x, count, emphasis, previous = leaves.x[leaf], 0, 1.0, np.inf
        for step in range(_MOST_STEPS):
            _apply(circuit, devices, state, scratch, x)
            loss, least = 0.0, -_ALLOWANCE * _press(circuit, state, scratch, rules, count, 1.0)
            for case in range(len(circuit.weight)):
                weight = emphasis * circuit.weight[case] / scale_kw
                loss += circuit.weight[case] * dual.sweep(circuit, state, case)
                for _ in range(1 if count == 0 else 2):
                    dual.propose_prices(circuit, state, case, weight)
                    part = dual.certify(circuit, state, case, weight)
                least += part
            least += _least_change(circuit, devices, state, scratch, leaves, leaf)
            _press(circuit, state, scratch, rules, count, 0.0)
            if least * scale_kw / emphasis > leaves.bound[leaf]:
                leaves.bound[leaf] = least * scale_kw / emphasis
            if leaves.bound[leaf] >= cutoff_kw or not loss < np.inf:
                break
            worst = np.inf
            if step:  # the first flow is far from the best sizes
                count, worst = _watch_broken(circuit, state, scratch, rules, count)
            if worst < _HOLDS and abs(loss - previous) <= 0.01 * gap * loss:
                leaves.loss_kw[leaf] = loss
                if loss - leaves.bound[leaf] <= 0.1 * gap * loss:
                    break
            previous = loss

            _fill_program(circuit, devices, state, scratch, leaves, leaf, count, qp)
            if solve(qp, rules + count, np.inf) == np.inf:
                break
            for index in range(rules + count):
                scratch.multiplier[index] = 0.0
            for position in range(qp.active_count[0]):
                limit = qp.active[position] - 2 * (size + 1)
                if limit >= 0:
                    scratch.multiplier[limit] = qp.multipliers[position]
            for v in range(size):
                x[v] = min(max(x[v] + qp.z[v], leaves.lower[leaf, v]), leaves.upper[leaf, v])
            if qp.z[size] > _HOLDS and step > 5:  # no size holds the limits, so let them weigh more
                emphasis = max(0.1 * emphasis, _LEAST_EMPHASIS)
