"""Complex numbers in lanes. An array of them has rows 2i and 2i + 1 for its item i."""

from feederplan.base.arrays import Floats
from feederplan.base.compiling import inlined
from feederplan.powerflow.kernels.lanes import Lanes, load, sqrt, store

Phasor = tuple[Lanes, Lanes]


@inlined
def get_phasor(array: Floats, item: int) -> Phasor:
    return load(array, 2 * item), load(array, 2 * item + 1)


@inlined
def set_phasor(array: Floats, item: int, value: Phasor) -> None:
    store(array, 2 * item, value[0])
    store(array, 2 * item + 1, value[1])


@inlined
def squared(phasor: Phasor) -> Lanes:
    return phasor[0] * phasor[0] + phasor[1] * phasor[1]


@inlined
def magnitude(phasor: Phasor) -> Lanes:
    return sqrt(squared(phasor))


@inlined
def less(one: Phasor, other: Phasor) -> Phasor:
    return one[0] - other[0], one[1] - other[1]


@inlined
def times(phasor: Phasor, factor: complex) -> Phasor:
    e, f = phasor
    return e * factor.real - f * factor.imag, e * factor.imag + f * factor.real


@inlined
def times_conjugate(one: Phasor, other: Phasor) -> Phasor:
    return one[0] * other[0] + one[1] * other[1], one[1] * other[0] - one[0] * other[1]
