"""Sparse LU on 2-by-2 blocks with a fixed pattern, one matrix in each lane.

Block k is rows 4k to 4k + 3 of `matrix`. Of n buses in elimination order, block i < n is the
diagonal of bus i. Link e joins a bus to a later one: block n + 2e lies in the earlier bus's row
and block n + 2e + 1 in its column. A vector has rows 2i and 2i + 1 for bus i.
"""

from typing import NamedTuple

from feederplan.base.arrays import Floats, Ints
from feederplan.base.compiling import helper, inlined
from feederplan.powerflow.kernels.block import add
from feederplan.powerflow.kernels.lanes import Lanes, load, store

Square = tuple[Lanes, Lanes, Lanes, Lanes]


class Pattern(NamedTuple):
    """The symbolic factorisation."""

    link_start: Ints  # the links of bus i are link_start[i] to link_start[i + 1]
    link_bus: Ints  # the later bus of each link
    targets: Ints  # the block that each pair of a bus's links updates, in the order of the loops


@inlined
def get_block(matrix: Floats, block: int) -> Square:
    row = 4 * block
    return load(matrix, row), load(matrix, row + 1), load(matrix, row + 2), load(matrix, row + 3)


@inlined
def set_block(matrix: Floats, block: int, value: Square) -> None:
    row = 4 * block
    store(matrix, row, value[0])
    store(matrix, row + 1, value[1])
    store(matrix, row + 2, value[2])
    store(matrix, row + 3, value[3])


@inlined
def add_block(matrix: Floats, block: int, value: Square) -> None:
    a, b, c, d = get_block(matrix, block)
    set_block(matrix, block, (a + value[0], b + value[1], c + value[2], d + value[3]))


@inlined
def _product(left: Square, right: Square) -> Square:
    a, b, c, d = left
    e, f, g, h = right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@helper
def solve_in_place(pattern: Pattern, matrix: Floats, vector: Floats) -> None:
    """Turn `vector` into the solution. `matrix` is spent."""
    n = len(pattern.link_start) - 1
    target = 0
    for bus in range(n):
        a, b, c, d = get_block(matrix, bus)
        scale = 1.0 / (a * d - b * c)
        inverse = (d * scale, -b * scale, -c * scale, a * scale)
        top, bottom = load(vector, 2 * bus), load(vector, 2 * bus + 1)
        top, bottom = inverse[0] * top + inverse[1] * bottom, inverse[2] * top + inverse[3] * bottom
        store(vector, 2 * bus, top)
        store(vector, 2 * bus + 1, bottom)
        first, stop = pattern.link_start[bus], pattern.link_start[bus + 1]
        for link in range(first, stop):
            set_block(matrix, n + 2 * link, _product(inverse, get_block(matrix, n + 2 * link)))
        for link in range(first, stop):
            a, b, c, d = get_block(matrix, n + 2 * link + 1)
            add(vector, 2 * pattern.link_bus[link], -(a * top + b * bottom))
            add(vector, 2 * pattern.link_bus[link] + 1, -(c * top + d * bottom))
            for other in range(first, stop):
                update = _product((-a, -b, -c, -d), get_block(matrix, n + 2 * other))
                add_block(matrix, pattern.targets[target], update)
                target += 1
    for bus in range(n - 1, -1, -1):
        for link in range(pattern.link_start[bus], pattern.link_start[bus + 1]):
            a, b, c, d = get_block(matrix, n + 2 * link)
            later = pattern.link_bus[link]
            top, bottom = load(vector, 2 * later), load(vector, 2 * later + 1)
            add(vector, 2 * bus, -(a * top + b * bottom))
            add(vector, 2 * bus + 1, -(c * top + d * bottom))
