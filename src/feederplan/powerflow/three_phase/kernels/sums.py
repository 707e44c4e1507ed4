"""Sparse sums over the rows of the flow's state."""

from typing import NamedTuple

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined
from feederplan.powerflow.kernels.lanes import spread
from feederplan.powerflow.kernels.phasors import Phasor, get_phasor, set_phasor


class Sums(NamedTuple):
    """Each is its base plus factors times rows of the state."""

    start: Ints
    column: Ints
    factor: Complexes
    base: Complexes


@inlined
def sum_of(sums: Sums, at: int, rows: Floats) -> Phasor:
    """Without its base."""
    e, f = spread(0.0), spread(0.0)
    for entry in range(sums.start[at], sums.start[at + 1]):
        factor, (x, y) = sums.factor[entry], get_phasor(rows, sums.column[entry])
        e = e + x * factor.real - y * factor.imag
        f = f + x * factor.imag + y * factor.real
    return e, f


@inlined
def value_of(sums: Sums, at: int, rows: Floats) -> Phasor:
    e, f = sum_of(sums, at, rows)
    return e + sums.base[at].real, f + sums.base[at].imag


@helper
def evaluate(sums: Sums, rows: Floats, values: Floats) -> None:
    for at in range(len(sums.base)):
        set_phasor(values, at, value_of(sums, at, rows))
