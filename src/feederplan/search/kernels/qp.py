"""Small dense quadratic programs, by the dual active-set method of Goldfarb and Idnani (1983).

    minimise  z'Hz/2 + g'z   subject to   lower <= z <= upper,   rows'z <= limits

It starts at the unconstrained minimum and takes on one broken constraint at a time, so its value
only rises and it can give up at a cutoff. The search solves many thousands of these from inside
compiled loops, where no library's solver can be called.

The last variable may also have to stay above a sum of absolute values, |offsets + terms'z|. That is
a constraint for each choice of signs, so only the one that z breaks most is written out.

With H = LL' and N the normals of the active constraints, `basis` is Q'L^-1 for the QR
factorisation of L^-1 N, and `triangle` is its R.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.compiling import helper, inlined

_FEASIBILITY = 1e-11
_SUM_FEASIBILITY = 1e-10
_CUTS_A_VARIABLE = 60
_DEPENDENCE = 1e-22  # a normal with so small a share (squared) outside the active ones adds nothing
_LEAST_PIVOT = 1e-12


class Program(NamedTuple):
    """The problem, its solution, and scratch memory.

    Of n variables, constraint i < n is a lower bound, n + i an upper bound, and 2n + i a row.
    """

    hessian: Floats
    gradient: Floats
    lower: Floats
    upper: Floats
    rows: Floats  # (variables, rows)
    limits: Floats
    terms: Floats  # (variables, terms); with any, the last rows are kept for their constraints
    term_offsets: Floats
    term_signs: Floats
    z: Floats
    active: Ints
    multipliers: Floats
    active_count: Ints  # one element
    effort: Floats  # one element: a running count of multiplications
    cholesky: Floats
    basis: Floats
    triangle: Floats
    turned: Floats
    dual_step: Floats
    excess: Floats


def new_program(variables: int, rows: int, terms: int = 0) -> Program:
    rows += (variables + 1) * bool(terms)

    def vector() -> Floats:
        return np.zeros(variables + 1)[:variables]

    def square() -> Floats:
        return np.zeros((variables, variables))

    return Program(
        hessian=square(),
        gradient=vector(),
        lower=np.full(variables, -np.inf),
        upper=np.full(variables, np.inf),
        rows=np.zeros((variables, rows)),
        limits=np.zeros(rows),
        terms=np.zeros((variables, terms)),
        term_offsets=np.zeros(terms),
        term_signs=np.zeros(terms),
        z=vector(),
        active=np.zeros(variables, dtype=np.int64),
        multipliers=vector(),
        active_count=np.zeros(1, dtype=np.int64),
        effort=np.zeros(1),
        cholesky=square(),
        basis=square(),
        triangle=square(),
        turned=vector(),
        dual_step=vector(),
        excess=np.zeros(rows),
    )


@helper
def solve(qp: Program, row_count: int, cutoff: float) -> float:
    """The least value; infinite if there is no feasible point, or none below `cutoff`."""
    n = len(qp.z)
    cuts = _CUTS_A_VARIABLE * n if len(qp.term_offsets) else 0
    _start_unconstrained(qp)
    qp.effort[0] += n * n * n / 3 + 200
    for _ in range(20 * n + 50 + 4 * cuts):
        constraint, excess = _most_broken(qp, row_count)
        value = _value(qp)
        if not value <= cutoff:
            return np.inf
        if constraint < 0 and cuts:
            constraint, excess = _cut(qp)
            cuts -= 1
        if constraint < 0:
            return value
        if not _enforce(qp, constraint, excess):
            return np.inf
    return np.inf


@inlined
def _value(qp: Program) -> float:
    value = 0.0
    for i in range(len(qp.z)):
        slope = qp.gradient[i] + 0.5 * qp.hessian[i, i] * qp.z[i]
        for j in range(i):
            slope += qp.hessian[i, j] * qp.z[j]
        value += slope * qp.z[i]
    return value


@helper
def _start_unconstrained(qp: Program) -> None:
    n, factor, basis = len(qp.z), qp.cholesky, qp.basis
    qp.active_count[0] = 0
    for i in range(n):
        qp.z[i] = 0.0
        for j in range(n):
            basis[i, j] = 0.0
        pivot = qp.hessian[i, i]
        for j in range(i):
            entry = qp.hessian[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            entry *= basis[j, j]
            factor[i, j] = entry
            pivot -= entry * entry
            for k in range(j + 1):
                basis[i, k] -= entry * basis[j, k]
        factor[i, i] = np.sqrt(max(pivot, _LEAST_PIVOT * qp.hessian[i, i]))
        basis[i, i] = 1.0
        inverse, along = 1.0 / factor[i, i], 0.0
        for k in range(i + 1):
            basis[i, k] *= inverse
            along += basis[i, k] * qp.gradient[k]
        for k in range(i + 1):
            qp.z[k] -= along * basis[i, k]


@helper
def _most_broken(qp: Program, row_count: int) -> tuple[int, float]:
    """Bounds come first, as they are the cheaper to check."""
    n, worst, most = len(qp.z), -1, _FEASIBILITY
    for position in range(qp.active_count[0]):
        constraint = qp.active[position]
        if constraint < 2 * n:  # undo rounding, so that an active bound never looks broken
            bound = qp.lower[constraint] if constraint < n else qp.upper[constraint - n]
            qp.z[constraint % n] = bound
    for i in range(n):
        if qp.lower[i] - qp.z[i] > most:
            worst, most = i, qp.lower[i] - qp.z[i]
        if qp.z[i] - qp.upper[i] > most:
            worst, most = n + i, qp.z[i] - qp.upper[i]
    if worst >= 0:
        return worst, most
    excess = qp.excess
    for row in range(row_count):
        excess[row] = -qp.limits[row]
    for i in range(n):
        z, column = qp.z[i], qp.rows[i]
        if z != 0.0:
            for row in range(row_count):
                excess[row] += z * column[row]
    for position in range(qp.active_count[0]):
        if qp.active[position] >= 2 * n:
            excess[qp.active[position] - 2 * n] = 0.0
    for row in range(row_count):
        if excess[row] > most:
            worst, most = 2 * n + row, excess[row]
    qp.effort[0] += row_count * (n / 6 + 1)
    return worst, most


@helper
def _cut(qp: Program) -> tuple[int, float]:
    """Write the constraint of the sum with the signs that it has at z, if that is broken."""
    n, signs, offsets = len(qp.z), qp.term_signs, qp.term_offsets
    for term in range(len(signs)):
        signs[term] = offsets[term]
    for i in range(n - 1):
        z, column = qp.z[i], qp.terms[i]
        for term in range(len(signs)):
            signs[term] += z * column[term]
    excess, limit = -qp.z[n - 1], 0.0
    for term in range(len(signs)):
        excess += abs(signs[term]) - abs(offsets[term])
        signs[term] = 1.0 if signs[term] > 0.0 else -1.0
        limit += abs(offsets[term]) - signs[term] * offsets[term]
    if not excess > _SUM_FEASIBILITY:
        return -1, 0.0
    row, position = len(qp.limits) - 1, 0
    while position < qp.active_count[0]:  # find a row that is not in use
        is_taken = qp.active[position] == 2 * n + row
        row, position = row - is_taken, 0 if is_taken else position + 1
    for i in range(n - 1):
        slope, column = 0.0, qp.terms[i]
        for term in range(len(signs)):
            slope += signs[term] * column[term]
        qp.rows[i, row] = slope
    qp.rows[n - 1, row], qp.limits[row] = -1.0, limit
    return 2 * n + row, excess


@inlined
def _turn_normal(qp: Program, constraint: int) -> None:
    n = len(qp.z)
    for i in range(n):
        if constraint < 2 * n:
            qp.turned[i] = qp.basis[i, constraint % n] * (-1.0 if constraint < n else 1.0)
        else:
            along = 0.0
            for j in range(n):
                along += qp.basis[i, j] * qp.rows[j, constraint - 2 * n]
            qp.turned[i] = along


@helper
def _enforce(qp: Program, constraint: int, excess: float) -> bool:
    """Move until the constraint holds, dropping those that no longer press. False if it cannot."""
    n, multiplier = len(qp.z), 0.0
    while True:
        count = qp.active_count[0]
        qp.effort[0] += 3 * n * n + 100
        _turn_normal(qp, constraint)
        free = whole = 0.0
        for i in range(n):
            whole += qp.turned[i] ** 2
            free += qp.turned[i] ** 2 if i >= count else 0.0
        full_step = excess / free if free > _DEPENDENCE * whole else np.inf

        step, leaving = full_step, -1
        for i in range(count - 1, -1, -1):
            rate = qp.turned[i]
            for j in range(i + 1, count):
                rate -= qp.triangle[i, j] * qp.dual_step[j]
            qp.dual_step[i] = rate = rate / qp.triangle[i, i]
            if rate > 0.0 and qp.multipliers[i] < step * rate:
                step, leaving = qp.multipliers[i] / rate, i
        if not step < np.inf:
            return False

        multiplier += step
        for i in range(count):
            qp.multipliers[i] = max(qp.multipliers[i] - step * qp.dual_step[i], 0.0)
        if full_step < np.inf:
            excess -= step * free
            for i in range(count, n):
                along = step * qp.turned[i]
                for j in range(n):
                    qp.z[j] -= along * qp.basis[i, j]
        if leaving < 0:
            _activate(qp, constraint, multiplier)
            return True
        _release(qp, leaving)


@inlined
def _rotate(matrix: Floats, row: int, cosine: float, sine: float, first: int, stop: int) -> None:
    upper, lower = matrix[row], matrix[row + 1]
    for j in range(first, stop):
        above, below = upper[j], lower[j]
        upper[j], lower[j] = cosine * above + sine * below, cosine * below - sine * above


@helper
def _activate(qp: Program, constraint: int, multiplier: float) -> None:
    n, count, turned = len(qp.z), qp.active_count[0], qp.turned
    for i in range(n - 2, count - 1, -1):
        if turned[i + 1] != 0.0:
            length = np.sqrt(turned[i] ** 2 + turned[i + 1] ** 2)
            if length > 0.0:
                _rotate(qp.basis, i, turned[i] / length, turned[i + 1] / length, 0, n)
            turned[i] = length
    for i in range(count + 1):
        qp.triangle[i, count] = turned[i]
    qp.active[count], qp.multipliers[count] = constraint, multiplier
    qp.active_count[0] = count + 1


@helper
def _release(qp: Program, position: int) -> None:
    count, triangle = qp.active_count[0] - 1, qp.triangle
    for j in range(position, count):
        qp.active[j], qp.multipliers[j] = qp.active[j + 1], qp.multipliers[j + 1]
        for i in range(j + 2):
            triangle[i, j] = triangle[i, j + 1]
    for j in range(position, count):
        length = np.sqrt(triangle[j, j] ** 2 + triangle[j + 1, j] ** 2)
        cosine, sine = triangle[j, j] / length, triangle[j + 1, j] / length
        _rotate(triangle, j, cosine, sine, j, count)
        _rotate(qp.basis, j, cosine, sine, 0, len(qp.z))
    qp.active_count[0] = count
