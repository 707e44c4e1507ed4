"""The Lagrangian of the branch-flow equations, which bounds the loss at any multipliers.

The flow and the forward pass only propose multipliers, so they need not converge. The bound rests
on `certify` alone.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.base.compiling import helper, inlined
from feederplan.search.proof.circuit import RadialCircuit

LOW, HIGH, CURRENT, REVERSE, LIMIT_KINDS = range(5)
_LOWEST_W = 0.05


class DualState(NamedTuple):
    """Arrays are (cases, rows)."""

    drawn: Complexes  # constant power, less the plan's
    shunt: Complexes  # with the plan's capacitors
    flow: Complexes  # into a line at its sending end; at a source, all that it supplies
    w: Floats
    i2: Floats
    price: Complexes  # lambda
    nu: Floats
    stiffness: Floats  # the sum of a / w from the source, which is half the curvature
    pressure: Floats  # (kinds, cases, rows): pi, for each unit of the limited quantity


@inlined
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@helper
def sweep(circuit: RadialCircuit, state: DualState, case: int) -> float:
    """One pass of the flow. Gives the loss."""
    flow, w, i2, parent = state.flow[case], state.w[case], state.i2[case], circuit.parent
    drawn, shunt, impedance, loss = state.drawn[case], state.shunt[case], circuit.z, 0.0
    for row in range(len(parent)):
        flow[row] = drawn[row] + shunt[row] * w[row]
    for row in range(len(parent) - 1, -1, -1):
        if parent[row] >= 0:
            i2[row] = dot(flow[row], flow[row]) / w[row]
            flow[row] += impedance[row] * i2[row]
            flow[parent[row]] += flow[row]
            loss += impedance[row].real * i2[row]
    for row in range(len(parent)):
        if parent[row] >= 0:
            z = impedance[row]
            w[row] = max(w[parent[row]] - 2.0 * dot(z, flow[row]) + dot(z, z) * i2[row], _LOWEST_W)
    return loss


@helper
def propose_prices(circuit: RadialCircuit, state: DualState, case: int, weight: float) -> None:
    """The prices at which the present flow minimises the Lagrangian."""
    flow, w, price, nu = state.flow[case], state.w[case], state.price[case], state.nu[case]
    stiffness, pressure = state.stiffness[case], state.pressure[CURRENT, case]
    parent = circuit.parent
    for row in range(len(parent)):
        above, z = parent[row], circuit.z[row]
        if above < 0:
            price[row], stiffness[row] = -state.pressure[REVERSE, case, row], 0.0
            continue
        inverse = 1.0 / w[above]
        u, start = flow[row] * inverse, price[above] - 2.0 * nu[row] * z
        a = weight * z.real + pressure[row] + nu[row] * dot(z, z) + dot(start, z)
        a /= max(1.0 - 2.0 * dot(u, z), 0.2)
        price[row] = start + 2.0 * a * u
        stiffness[row] = stiffness[above] + max(a, 0.2 * weight * z.real) * inverse


@helper
def certify(circuit: RadialCircuit, state: DualState, case: int, weight: float) -> float:
    """The least of the Lagrangian over all flows, at the present plan and prices.

    It sets nu so that no w is left in it, but for the sources' own.
    """
    price, nu, pressure, parent = state.price[case], state.nu[case], state.pressure, circuit.parent
    drawn, shunt, bound = state.drawn[case], state.shunt[case], 0.0
    low, high, current = pressure[LOW, case], pressure[HIGH, case], pressure[CURRENT, case]
    for row in range(len(parent)):
        nu[row] = dot(price[row], shunt[row]) + high[row] - low[row]
    for row in range(len(parent) - 1, -1, -1):
        above, z = parent[row], circuit.z[row]
        bound += dot(price[row], drawn[row])
        bound += low[row] * circuit.least_w[row] - high[row] * circuit.most_w[row]
        if above < 0:
            bound += nu[row] * circuit.source_w[row]
            if pressure[REVERSE, case, row] > 0.0:
                bound -= pressure[REVERSE, case, row] * circuit.most_reverse_kw
            continue
        if current[row] > 0.0:
            bound -= current[row] * circuit.most_i2[row]
        a = weight * z.real + current[row] + nu[row] * dot(z, z) + dot(price[row], z)
        b = price[row] - price[above] + 2.0 * nu[row] * z
        nu[above] += nu[row]
        if a > 0.0:
            nu[above] -= dot(b, b) / (4.0 * a)
        elif a < 0.0 or b != 0:
            bound = -np.inf  # the cone does not hold the Lagrangian up
    return bound
