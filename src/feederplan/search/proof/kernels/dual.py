"""The Lagrangian of the branch-flow equations, which bounds the loss at any prices.

The flow and the forward pass only propose prices, so they need not converge. The bound rests on
`certify` alone. This is step 1 of docs/proof.md.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot

LOW, HIGH, CURRENT, REVERSE, LIMIT_KINDS = range(5)
_LOWEST_W = 0.05
_MOST_PASSES = 200


class DualState(NamedTuple):
    """Arrays are (cases, rows)."""

    drawn: Complexes  # constant power, less the plan's
    shunt: Complexes  # with the plan's capacitors
    flow: Complexes  # out of a line at its far end; at a source, all that it supplies
    w: Floats
    price: Complexes  # of power
    nu: Floats  # the price of w
    a: Floats  # the price of a line's squared current
    miss2: Floats  # |2 a u - b|^2, which is 0 once the prices have settled
    stiffness: Floats  # the sum of a / w from the source, which is half the curvature
    pressure: Floats  # (kinds, cases, rows): the price of each limit


def new_state(circuit: RadialCircuit) -> DualState:
    drawn, shunt, flow, price = np.zeros((4, *circuit.drawn.shape), dtype=complex)
    w, nu, a, miss2, stiffness = np.zeros((5, *drawn.shape))
    pressure = np.zeros((LIMIT_KINDS, *drawn.shape))
    return DualState(drawn, shunt, flow, w, price, nu, a, miss2, stiffness, pressure)


@helper
def start_flat(circuit: RadialCircuit, state: DualState) -> None:
    for case in range(len(circuit.weight)):
        for row in range(len(circuit.parent)):
            above = circuit.parent[row]
            state.w[case, row] = circuit.source_w[row] if above < 0 else state.w[case, above]
            state.drawn[case, row] = circuit.drawn[case, row]
            state.shunt[case, row], state.nu[case, row] = circuit.shunt[case, row], 0.0


@helper
def sweep(circuit: RadialCircuit, state: DualState, case: int) -> float:
    """One pass of the flow. Gives the loss."""
    flow, w, parent, current = (
        state.flow[case],
        state.w[case],
        circuit.parent,
        circuit.current[case],
    )
    drawn, shunt, impedance, loss = state.drawn[case], state.shunt[case], circuit.z, 0.0
    i2 = state.miss2[case]  # free until `certify`
    for row in range(len(parent)):
        flow[row] = drawn[row] + shunt[row] * w[row]
        if current[row] != 0:
            flow[row] += current[row] * np.sqrt(w[row])
        loss += circuit.lost[row] * w[row]
    for row in range(len(parent) - 1, -1, -1):
        if parent[row] >= 0:
            i2[row] = dot(flow[row], flow[row]) / w[row]
            flow[parent[row]] += flow[row] + impedance[row] * i2[row]
            loss += circuit.r[row] * i2[row]
    for row in range(len(parent)):
        if parent[row] >= 0:
            z = impedance[row]
            w[row] = max(w[parent[row]] - 2.0 * dot(z, flow[row]) - dot(z, z) * i2[row], _LOWEST_W)
    return loss


@helper
def propose_prices(circuit: RadialCircuit, state: DualState, case: int, weight: float) -> None:
    """The prices at which the present flow minimises the Lagrangian."""
    flow, w, price, nu = state.flow[case], state.w[case], state.price[case], state.nu[case]
    stiffness, pressure = state.stiffness[case], state.pressure[CURRENT, case]
    for row in range(len(circuit.parent)):
        above, z = circuit.parent[row], circuit.z[row]
        if above < 0:
            price[row], stiffness[row] = -state.pressure[REVERSE, case, row], 0.0
            continue
        own, inverse = weight * circuit.r[row], 1.0 / w[row]
        a = own + pressure[row] + dot(price[above], z) - nu[row] * dot(z, z)
        price[row] = price[above] + 2.0 * a * inverse * flow[row] - 2.0 * nu[row] * z
        stiffness[row] = stiffness[above] + max(a, 0.2 * own, 2e-3 * weight * abs(z.imag)) * inverse


@helper
def certify(circuit: RadialCircuit, state: DualState, case: int, weight: float) -> float:
    """The constant of the Lagrangian, at the present plan and prices.

    It sets nu so that no w is left in it, and fills in `a` and `miss2`, which give the rest.
    """
    price, nu, pressure, parent = state.price[case], state.nu[case], state.pressure, circuit.parent
    drawn, shunt, flow, w = state.drawn[case], state.shunt[case], state.flow[case], state.w[case]
    low, high, rated = pressure[LOW, case], pressure[HIGH, case], pressure[CURRENT, case]
    current, constant = circuit.current[case], 0.0
    for row in range(len(parent)):
        nu[row] = weight * circuit.lost[row] + dot(price[row], shunt[row]) + high[row] - low[row]
        constant += dot(price[row], drawn[row])
        constant += low[row] * circuit.least_w[row] - high[row] * circuit.most_w[row]
        if current[row] != 0:  # along the tangent to the root of w
            half, v = 0.5 * dot(price[row], current[row]), np.sqrt(w[row])
            nu[row] += half / v
            constant += half * v
    for row in range(len(parent) - 1, -1, -1):
        above, z = parent[row], circuit.z[row]
        if above < 0:
            constant += nu[row] * circuit.source_w[row]
            if pressure[REVERSE, case, row] > 0.0:
                constant -= pressure[REVERSE, case, row] * circuit.most_reverse_kw
            continue
        if rated[row] > 0.0:
            constant -= rated[row] * circuit.most_i2[row]
        u, step, z2 = flow[row] * (1.0 / w[row]), price[row] - price[above], dot(z, z)
        a, u2 = weight * circuit.r[row] + rated[row] + dot(price[above], z), dot(u, u)
        nu[row] = (nu[row] + a * u2 - dot(step, u)) / (1.0 + 2.0 * dot(z, u) + z2 * u2)
        nu[above] += nu[row]
        state.a[case, row] = a = a - nu[row] * z2
        miss = 2.0 * a * u - step - 2.0 * nu[row] * z
        state.miss2[case, row] = dot(miss, miss)
    return constant


@inlined
def below_tangent(w: float, low_w: float, high_w: float) -> float:
    """The most by which the root of a value in this range lies below its tangent at w."""
    v = np.sqrt(w)
    return max((np.sqrt(low_w) - v) ** 2, (np.sqrt(high_w) - v) ** 2) / (2.0 * v)  # type: ignore[no-any-return]


@kernel
def settle_prices(
    circuit: RadialCircuit, state: DualState, shares: Floats, injected: Complexes, tolerance: float
) -> float:
    """Solve each case with its share of these injections, going on from the state's voltages.

    Gives the Lagrangian, or NaN where the flow or its prices do not settle.
    """
    circuit, state, value = by_reference(circuit), by_reference(state), 0.0
    for case in range(len(circuit.weight)):
        weight, w, part = circuit.weight[case], state.w[case], np.nan
        for row in range(len(injected)):
            state.drawn[case, row] = circuit.drawn[case, row] - shares[case] * injected[row]
            state.shunt[case, row] = circuit.shunt[case, row]
        for _ in range(_MOST_PASSES):
            for row in range(len(injected)):
                state.a[case, row] = w[row]  # free until `certify`
            sweep(circuit, state, case)
            moved, miss2, price2 = 0.0, 0.0, 1e-12
            for row in range(len(injected)):
                moved += abs(w[row] - state.a[case, row]) + (w[row] <= _LOWEST_W)
                state.a[case, row] = 0.0
            propose_prices(circuit, state, case, weight)
            constant = certify(circuit, state, case, weight)
            for row in range(len(injected)):
                miss2 = max(miss2, state.miss2[case, row])
                price2 = max(price2, dot(state.price[case, row], state.price[case, row]))
            if moved <= tolerance * len(w) and miss2 <= tolerance**2 * (weight**2 + price2):
                part = constant
                break
        value += part
    return value
