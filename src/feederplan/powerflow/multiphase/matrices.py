"""The nodal admittance matrix, and what is measured, as sparse matrices on per-unit voltages."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.network.nodal import GROUND, Nodal, Part
from feederplan.network.phasing import Phasing

Matrix = sparse.csr_array
_NOISE = 1e-12  # of an element's largest admittance
_TURN = np.exp(2j * np.pi / 3)


class Stack(NamedTuple):
    """Parts of one size."""

    at: Ints  # their positions in the list
    nodes: Ints  # (parts, rows)
    base_v: Floats
    admittance: Complexes  # (parts, rows, rows): kVA for each p.u. squared


def stacks(nodal: Nodal, parts: Sequence[Part]) -> Iterator[Stack]:
    base_v = np.append(nodal.node_base_v, 0.0)
    by_size = sorted(range(len(parts)), key=lambda at: parts[at].nodes.size)
    for _, group in groupby(by_size, key=lambda at: parts[at].nodes.size):
        at = list(group)
        nodes = np.array([parts[i].nodes.ravel() for i in at])
        siemens, base = np.array([parts[i].admittance_s for i in at]), base_v[nodes]
        yield Stack(np.array(at), nodes, base, siemens * base[:, :, None] * base[:, None] / 1e3)


def rows_matrix(nodal: Nodal, nodes: Ints, factors: Complexes | Floats) -> Matrix:
    """One row for each row of these. Ground adds nothing."""
    rows, kept = np.indices(nodes.shape)[0], (nodes != GROUND) & (factors != 0)
    entries = (factors[kept].astype(complex), (rows[kept], nodes[kept]))
    return Matrix(entries, shape=(len(nodes), len(nodal.node_bus)))


def applied(matrix: Matrix, v_pu: Complexes) -> Complexes:
    return np.asarray(matrix @ v_pu)


def stacked(nodal: Nodal, matrices: Sequence[Matrix]) -> Matrix:
    empty = Matrix((0, len(nodal.node_bus)), dtype=complex)
    return Matrix(sparse.vstack([empty, *matrices]))


def across(nodal: Nodal, ends: Ints, base_v: Floats) -> Matrix:
    """The voltage between each pair of nodes, over its own base."""
    factors = np.append(nodal.node_base_v, 0.0)[ends] * np.array([1, -1]) / base_v[:, None]
    return rows_matrix(nodal, ends, factors)


def conductor_currents(nodal: Nodal, parts: Sequence[Part]) -> tuple[Matrix, Ints]:
    """The per-unit current into each conductor of each part in turn, and each one's node."""
    starts = np.cumsum([0, *(part.nodes.size for part in parts)])
    matrices, places = [], [np.empty(0, dtype=np.int64)]
    for stack in stacks(nodal, parts):
        size = stack.nodes.shape[1]
        nodes = np.repeat(stack.nodes, size, axis=0)
        matrices.append(rows_matrix(nodal, nodes, stack.admittance.reshape(-1, size)))
        places.append((starts[stack.at, None] + np.arange(size)).ravel())
    nodes = np.concatenate([places[0], *(part.nodes.ravel() for part in parts)])
    return stacked(nodal, matrices)[np.argsort(np.concatenate(places))], nodes


def modes(nodal: Nodal, parts: Sequence[Part], turn: complex = 1) -> tuple[Matrix, Floats, Ints]:
    """Rows whose squares, weighted, add up to the parts' kW or, turned by 1j, their kvar.

    Summing v* Y v as it stands would lose the loss of a switch among its own rounding errors.
    Also gives the part that each row belongs to.
    """
    matrices, weights, owners = [], [np.empty(0)], [np.empty(0, dtype=np.int64)]
    for stack in stacks(nodal, parts):
        turned = turn * stack.admittance
        values, vectors = np.linalg.eigh((turned + turned.conj().transpose(0, 2, 1)) / 2)
        part, mode = np.nonzero(np.abs(values) > _NOISE * np.abs(turned).max(axis=(1, 2))[:, None])
        matrices.append(rows_matrix(nodal, stack.nodes[part], vectors[part, :, mode].conj()))
        weights.append(values[part, mode])
        owners.append(stack.at[part])
    order = np.argsort(np.concatenate(owners), kind="stable")
    return (
        stacked(nodal, matrices)[order],
        np.concatenate(weights)[order],
        np.concatenate(owners)[order],
    )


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
