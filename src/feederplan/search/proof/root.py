"""The least of the underestimate over all sites at once, by dynamic programming up the tree.

The state is how many devices a subtree holds, and their total size on a grid. At the best sizes the
quadratic has no slope, so rounding them to the grid costs a known second-order amount.
"""

import numpy as np

from feederplan.base.arrays import Bools, Floats
from feederplan.search.proof.circuit import RadialCircuit
from feederplan.search.proof.kernels.sets import merge_tables
from feederplan.search.proof.underestimate import Quadratic

_WORK = 4e8  # additions, in choosing how fine the grid is


def root_bound(circuit: RadialCircuit, model: Quadratic, allowed: Bools, devices: int) -> float:
    """Each channel takes its own best sites, which can only lower the bound."""
    parents = circuit.parent[circuit.parent >= 0]
    merges = max(1, len(parents) - len(np.unique(parents))) * len(model.targets)
    steps = int(np.clip(np.sqrt(_WORK / merges) / max(devices, 1), 32, 100 * max(devices, 1)))
    least = (_least(circuit, model.curvature, t, allowed, devices, steps) for t in model.targets)
    return model.floor + sum(least)


def _least(
    circuit: RadialCircuit,
    curvature: Floats,
    target: Floats,
    allowed: Bools,
    devices: int,
    steps: int,
) -> float:
    parent = circuit.parent
    target = target * (parent >= 0)
    # The best sizes share out these amounts, so no subtree's total lies beyond their sums.
    own = (target - np.bincount(parent + 1, target, len(parent) + 1)[1:])[parent >= 0]
    low, high = own[own < 0].sum(), own[own > 0].sum()
    step = (high - low) / steps or 1.0
    zero = int(np.ceil(-low / step)) + devices
    totals = (np.arange(zero + int(np.ceil(high / step)) + devices + 1) - zero) * step
    empty = np.full((devices + 1, len(totals)), np.inf)
    empty[:, zero] = 0.0  # row k is for at most k devices

    tables: dict[int, Floats] = {}
    for row in range(len(parent) - 1, -1, -1):
        table = tables.pop(row) if row in tables else empty.copy()
        if allowed[row]:
            np.minimum(table[1:], table[:-1].min(axis=1)[:, None], out=table[1:])
        table += curvature[row] * (totals - target[row]) ** 2
        if parent[row] < 0:  # a source takes any total
            table = empty + table.min(axis=1)[:, None]
        if (other := tables.get(parent[row])) is not None:
            merged = np.full(empty.shape, np.inf)
            merge_tables(table, other, zero, merged)
            table = merged
        tables[parent[row]] = table
    rounding = (devices * step / 2) ** 2 * circuit.tree.path_sums(curvature).max()
    return max(float(tables[-1][devices].min() - rounding), 0.0)
