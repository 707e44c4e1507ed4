"""What is known of every plan under a cutoff, and the sums along paths that this bounds.

D is a plan's sizes in a subtree, less the reference's. A power has a part `ALONG` the axes on
which devices inject, and a part `ACROSS` them. Norms are over the resistive lines, weighted by r.
Each other line is bounded by itself.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.search.proof.kernels.circuit import RadialCircuit, dot, size_of

ALONG, ACROSS = range(2)
SUMS = 6
WHOLE, NEAR = range(2)


class Region(NamedTuple):
    """Arrays are by row. The last four are room to work."""

    axes: Complexes
    is_resistive: Bools
    path_r: Floats  # over the resistive lines from the source
    shares: Floats  # by case
    radius: Floats  # one element: the norm of D
    far: Floats  # |D|
    low_w: Floats  # (cases, rows)
    high_w: Floats
    norm: Floats  # by case: that of the root of s
    last_curvature: Floats  # of a quadratic whose least over all sites is known
    top: Floats  # (axes, rows): its targets as D, raised so that every bus has a load
    distance: Floats  # from those: `WHOLE` of any plan, and `NEAR` from its sites' best sizes
    curvature: Floats
    most_root: Floats  # (2, rows): the root of each part of s
    drift: Floats  # (2, rows): what changes of voltage add to e
    sums: Floats  # (SUMS, rows)
    rises: Floats  # (axes, 4, rows)


@inlined
def parts(region: Region, value: complex) -> tuple[float, float]:
    if len(region.axes) == 2:
        return size_of(value), 0.0
    return abs(dot(value, region.axes[0])), abs(dot(value, 1j * region.axes[0]))


@inlined
def extend_pull(circuit: RadialCircuit, region: Region, row: int, k: float) -> None:
    """Sums down the tree from which `pull` follows."""
    above, sums = circuit.parent[row], region.sums
    sums[0, row], sums[1, row] = sums[0, above], sums[1, above]
    if region.is_resistive[row]:
        sums[0, row] += k * k / circuit.r[row]
    else:
        sums[1, row] += k * region.far[row]


@inlined
def pull(region: Region, row: int) -> float:
    """The most that the size of the sum of k D from the source to this row can be."""
    return region.radius[0] * np.sqrt(region.sums[0, row]) + region.sums[1, row]  # type: ignore[no-any-return]


@helper
def extend_rise(region: Region, axis: int, above: int, row: int, factor: float) -> None:
    """Sums down the tree from which `rise` follows."""
    sums, curvature = region.rises[axis], region.last_curvature[row]
    for kind in range(4):
        sums[kind, row] = sums[kind, above] if above >= 0 else 0.0
    sums[0, row] += curvature
    if factor != 0.0 and region.far[row] > 0.0:
        sums[1, row] += factor
        sums[2, row] += factor * factor / max(curvature, 1e-100)
        sums[3, row] += factor * region.top[axis, row]


@helper
def rise(region: Region, axis: int, row: int) -> float:
    """The most that the sum of factor times D from the source to this row can be.

    At a site set's best sizes, voltages sag between the sites. So this is far less than its size.
    """
    sums = region.rises[axis]
    alike2 = sums[1, row] ** 2 / sums[0, row] if min(sums[0, row], sums[1, row]) > 0.0 else 0.0
    unlike = np.sqrt(max(sums[2, row] - alike2, 0.0) + 1e-12 * alike2)
    return sums[3, row] + np.sqrt(alike2) * region.distance[NEAR] + unlike * region.distance[WHOLE]  # type: ignore[no-any-return]


@kernel
def raise_to_loads(parent: Ints, totals: Floats, sums: Floats) -> None:
    """Make each subtree's total at least the sum of its children's."""
    for row in range(len(parent)):
        sums[row] = 0.0
    for row in range(len(parent) - 1, -1, -1):
        totals[row] = max(totals[row], sums[row])
        if parent[row] >= 0:
            sums[parent[row]] += totals[row]


@kernel
def share_ranges(parent: Ints, own: Floats, totals: Floats, sums: Floats) -> None:
    """Tighten the ranges of subtrees' `totals`, each the sum of its children's and its `own`.

    Arrays are (ends, rows), and the lower end is negated, so that both are upper limits.
    """
    for row in range(len(parent)):
        sums[0, row], sums[1, row] = own[0, row], own[1, row]
    for row in range(len(parent) - 1, -1, -1):
        for end in range(2):
            totals[end, row] = min(totals[end, row], sums[end, row])
            if parent[row] >= 0:
                sums[end, parent[row]] += totals[end, row]
    for row in range(len(parent)):
        above = parent[row]
        if above >= 0:
            low, high = totals[0, row], totals[1, row]
            totals[0, row] = min(low, totals[0, above] + sums[1, above] - high)
            totals[1, row] = min(high, totals[1, above] + sums[0, above] - low)
