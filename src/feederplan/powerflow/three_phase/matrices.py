"""The nodal admittance matrix, and what is measured, as sparse matrices on per-unit voltages."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.nodal import GROUND, POSITIVE_SEQUENCE, Nodal
from feederplan.network.phasing import Phasing

Matrix = sparse.csr_array
_NOISE = 1e-12  # of an element's largest admittance
_TURN = np.exp(2j * np.pi / 3)


class Stack(NamedTuple):
    """Parts of one size."""

    at: Ints  # their positions in the list
    conductors: Ints  # (parts, rows): among those of all parts in turn
    admittance: Complexes  # (parts, rows, rows): kVA for each p.u. squared


def stacks(nodal: Nodal, chosen: Sequence[int]) -> Iterator[Stack]:
    base_v, parts = np.append(nodal.node_base_v, 0.0), nodal.parts
    sizes = [part.nodes.size for part in parts]
    starts = np.cumsum([0, *sizes])
    for size, group in groupby(sorted(chosen, key=sizes.__getitem__), key=sizes.__getitem__):
        at = list(group)
        base = base_v[np.array([parts[i].nodes.ravel() for i in at])]
        siemens = np.array([parts[i].admittance_s for i in at])
        conductors = starts[at, None] + np.arange(size)
        yield Stack(np.array(at), conductors, siemens * base[:, :, None] * base[:, None] / 1e3)


def rows_matrix(columns: Ints, factors: Complexes | Floats, width: int) -> Matrix:
    """One row for each row of these. Ground adds nothing."""
    rows, kept = np.indices(columns.shape)[0], (columns != GROUND) & (factors != 0)
    entries = (factors[kept].astype(complex), (rows[kept], columns[kept]))
    return Matrix(entries, shape=(len(columns), width))


def from_weights(rows: Sequence[Mapping[int, complex]], width: int) -> Matrix:
    weights = np.array([weight for row in rows for weight in row.values()], dtype=complex)
    columns = np.array([column for row in rows for column in row], dtype=np.int64)
    return Matrix((weights, columns, np.cumsum([0, *map(len, rows)])), shape=(len(rows), width))


def hstacked(*blocks: Matrix | int) -> Matrix:
    """A number stands for so many empty columns."""
    height = next(block.shape[0] for block in blocks if not isinstance(block, int))
    filled = [Matrix((height, b), dtype=complex) if isinstance(b, int) else b for b in blocks]
    return Matrix(sparse.hstack(filled))


def applied(matrix: Matrix, v_pu: Complexes) -> Complexes:
    return np.asarray(matrix @ v_pu)


def stacked(matrices: Sequence[Matrix], width: int) -> Matrix:
    return Matrix(sparse.vstack([Matrix((0, width), dtype=complex), *matrices]))


def across(nodal: Nodal, ends: Ints, base_v: Floats) -> Matrix:
    """The voltage between each pair of nodes, over its own base."""
    factors = np.append(nodal.node_base_v, 0.0)[ends] * np.array([1, -1]) / base_v[:, None]
    return rows_matrix(ends, factors, len(nodal.node_bus))


def as_seen(nodal: Nodal, load_phases: Matrix) -> Matrix:
    """From the voltage across each load phase, that which it responds to."""
    rows, count = nodal.balanced_load_phases, load_phases.shape[0]
    if not len(rows):
        return load_phases
    columns, factors = np.full((count, 3), GROUND), np.ones((count, 3), dtype=complex)
    columns[:, 0] = np.arange(count)
    columns[rows], factors[rows] = rows[:, None], POSITIVE_SEQUENCE
    return Matrix(rows_matrix(columns, factors, count) @ load_phases)


def conductor_admittance(nodal: Nodal, count: int) -> Matrix:
    """From the voltages of all `count` conductors, the per-unit current into each."""
    matrices, places = [], [np.empty(0, dtype=np.int64)]
    for stack in stacks(nodal, range(len(nodal.parts))):
        size = stack.conductors.shape[1]
        columns = np.repeat(stack.conductors, size, axis=0)
        matrices.append(rows_matrix(columns, stack.admittance.reshape(-1, size), count))
        places.append(stack.conductors.ravel())
    return stacked(matrices, count)[np.argsort(np.concatenate(places))]


def modes(
    nodal: Nodal, chosen: Sequence[int], count: int, turn: complex = 1
) -> tuple[Matrix, Floats, Ints]:
    """Rows on the conductors whose squares, weighted, add up to some parts' kW or, by 1j, kvar.

    Summing v* Y v as it stands would lose the loss of a switch among its own rounding errors.
    Also gives the part that each row belongs to.
    """
    matrices, weights, owners = [], [np.empty(0)], [np.empty(0, dtype=np.int64)]
    for stack in stacks(nodal, chosen):
        turned = turn * stack.admittance
        values, vectors = np.linalg.eigh((turned + turned.conj().transpose(0, 2, 1)) / 2)
        part, mode = np.nonzero(np.abs(values) > _NOISE * np.abs(turned).max(axis=(1, 2))[:, None])
        matrices.append(rows_matrix(stack.conductors[part], vectors[part, :, mode].conj(), count))
        weights.append(values[part, mode])
        owners.append(stack.at[part])
    weight, owner = np.concatenate(weights), np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    return stacked(matrices, count)[order], weight[order], owner[order]


def judged_voltages(nodal: Nodal, phasing: Phasing) -> Matrix:
    return across(nodal, phasing.ends, nodal.node_base_v[phasing.ends[:, 0]] * phasing.base_pu)


def three_phase_rows(phasing: Phasing) -> Ints:
    """(buses, 3): the judged voltages of each bus that has phases 1, 2 and 3."""
    first = np.flatnonzero(phasing.phase[:-2] == 1)
    first = first[(phasing.bus[first + 2] == phasing.bus[first]) & (phasing.phase[first + 2] == 3)]
    return np.asarray(first[:, None] + np.arange(3))


def sequence_voltages(judged: Matrix, rows: Ints) -> Matrix:
    """Negative, then positive, for each row of three voltages."""
    turns = np.tile([1, _TURN**2, _TURN, 1, _TURN, _TURN**2], len(rows)) / 3
    places = (np.repeat(np.arange(2 * len(rows)), 3), np.tile(rows, 2).ravel())
    return Matrix(Matrix((turns, places), shape=(2 * len(rows), judged.shape[0])) @ judged)
