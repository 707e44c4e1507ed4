"""Ranges that hold every flow of every plan in a box of sizes, by a sweep in interval arithmetic.

A complex range is one for the real part and one for the imaginary. This is step 2 of docs/proof.md.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.base.compiling import helper, inlined
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot

_ROUNDING = 1e-10
_TINY = 1e-30


class Enclosure(NamedTuple):
    """Arrays are (cases, rows). A line's flow is what is `taken` beyond it less what is `made`."""

    low_w: Floats
    high_w: Floats
    low_taken: Complexes  # by loads, shunts and lines
    high_taken: Complexes
    low_made: Complexes  # by the plan
    high_made: Complexes
    low_i2: Floats  # by row alone
    high_i2: Floats


def new_enclosure(circuit: RadialCircuit) -> Enclosure:
    cases, rows = circuit.drawn.shape
    powers = np.empty((4, cases, rows), dtype=complex)
    return Enclosure(*np.empty((2, cases, rows)), *powers, *np.empty((2, rows)))


@inlined
def least(one: complex, other: complex) -> complex:
    return complex(min(one.real, other.real), min(one.imag, other.imag))


@inlined
def most(one: complex, other: complex) -> complex:
    return complex(max(one.real, other.real), max(one.imag, other.imag))


@inlined
def farthest2(low: complex, high: complex) -> float:
    """The largest squared size in a range."""
    corner = most(-low, high)
    return dot(corner, corner)


@helper
def open_wide(circuit: RadialCircuit, box: Enclosure, case: int) -> None:
    for row in range(len(circuit.parent)):
        is_fed, held = circuit.parent[row] >= 0, circuit.source_w[row]
        box.low_w[case, row] = max(circuit.least_w[row], _TINY) if is_fed else held
        box.high_w[case, row] = circuit.most_w[row] if is_fed else held
        box.low_made[case, row] = complex(-np.inf, -np.inf)
        box.high_made[case, row] = complex(np.inf, np.inf)


@helper
def tighten(circuit: RadialCircuit, box: Enclosure, case: int, most_loss_kw: float) -> float:
    """One sweep, for plans that hold the limits and lose no more than so much in this case.

    Gives the summed width of the ranges of w, or -1 where there is no such plan.
    """
    parent, low_w, high_w = circuit.parent, box.low_w[case], box.high_w[case]
    low_taken, high_taken = box.low_taken[case], box.high_taken[case]
    low_made, high_made, width = box.low_made[case], box.high_made[case], 0.0
    for row in range(len(parent)):
        one, other = circuit.shunt[case, row] * low_w[row], circuit.shunt[case, row] * high_w[row]
        low_taken[row] = circuit.drawn[case, row] + least(one, other)
        high_taken[row] = circuit.drawn[case, row] + most(one, other)
        current = circuit.current[case, row]
        if current != 0:
            one, other = current * np.sqrt(low_w[row]), current * np.sqrt(high_w[row])
            low_taken[row] += least(one, other)
            high_taken[row] += most(one, other)
    for row in range(len(parent) - 1, -1, -1):
        low, high = low_taken[row] - high_made[row], high_taken[row] - low_made[row]
        above, z = parent[row], circuit.z[row]
        if above < 0:
            if -high.real > circuit.most_reverse_kw:
                return -1.0
            continue
        nearest = most(most(low, -high), 0j)
        low_i2 = dot(nearest, nearest) / high_w[row]
        high_i2 = min(farthest2(low, high) / low_w[row], circuit.most_i2[row])
        high_i2 = min(high_i2, 2.0 * (high_w[row] + high_w[above]) / max(dot(z, z), _TINY**2))
        if circuit.r[row] * high_i2 > most_loss_kw:
            high_i2 = most_loss_kw / circuit.r[row]
        if low_i2 > high_i2 * (1.0 + _ROUNDING) + _ROUNDING:
            return -1.0
        box.low_i2[row], box.high_i2[row] = low_i2, high_i2
        low_taken[above] += low_taken[row] + least(z * low_i2, z * high_i2)
        high_taken[above] += high_taken[row] + most(z * low_i2, z * high_i2)
    for row in range(len(parent)):
        above, z = parent[row], circuit.z[row]
        if above >= 0:
            low, high = low_taken[row] - high_made[row], high_taken[row] - low_made[row]
            plus, minus, z2 = most(z, 0j), least(z, 0j), dot(z, z)
            least_drop = 2.0 * (dot(plus, low) + dot(minus, high)) + z2 * box.low_i2[row]
            most_drop = 2.0 * (dot(plus, high) + dot(minus, low)) + z2 * box.high_i2[row]
            bottom = max(low_w[row], low_w[above] - most_drop)
            top = min(high_w[row], high_w[above] - least_drop)
            if bottom > top + _ROUNDING:
                return -1.0
            low_w[row], high_w[row] = max(min(bottom, top), _TINY), max(bottom, top)
            width += high_w[row] - low_w[row]
    return width
