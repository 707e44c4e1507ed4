"""The branch-flow model that the proof is about."""

from typing import NamedTuple

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.compiling import inlined


class RadialCircuit(NamedTuple):
    """Rows are buses, each followed by its subtree. A row also stands for the line into it.

    Ratios are taken out by referring everything to the source's side, and charging is a shunt.
    Limits are a little wider than the study's, for the tolerance with which a plan holds them.
    """

    bus: Ints
    parent: Ints  # -1 at a source
    stop: Ints  # a row's subtree is row to stop[row]
    z: Complexes
    r: Floats  # the resistance whose loss counts
    lost: Floats  # in shunts, for each unit of w
    source_w: Floats
    least_w: Floats
    most_w: Floats
    most_i2: Floats
    w_scale: Floats  # a bus's own squared voltage over the referred one
    weight: Floats  # by case
    drawn: Complexes  # (cases, rows): constant power
    current: Complexes  # (cases, rows): drawn for each unit of voltage
    shunt: Complexes  # (cases, rows): drawn for each unit of w
    share: Floats  # (groups, cases, rows): the share of its output that a device gives
    most_reverse_kw: float
    base_kva: float


@inlined
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@inlined
def size_of(value: complex) -> float:
    return dot(value, value) ** 0.5  # type: ignore[no-any-return]
