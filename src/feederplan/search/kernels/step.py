"""One step of sequential quadratic programming, for each of many site sets.

Each set's trial point has been solved on the exact flow, with one nudged copy for each variable.
The trial is accepted or shortened; from an accepted one, differences give the slopes, BFGS
improves the curvature, and a quadratic program gives the next trial.

A plan's merit is its objective plus VIOLATION_PRICE times its largest excess over a limit, and a
plan that breaks any limit ranks after all that break none.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.problems.row_arrays import Rows
from feederplan.search.kernels.qp import Program, solve

NUDGE = 2e-6
VIOLATION_PRICE = 1e6
INFEASIBLE_MERIT = 1e3  # above the objective of any plan worth having
# A trial need only beat the worst of so many points, which lets it follow a curved limit.
MEMORY = 3
_MARGIN = 1e-9  # aim this far inside a limit, so that rounding never carries a plan over it
_ALLOWED_EXCESS = 1e-10
_EDGE, _EDGE_PRICE = 1e-11, 3e-7  # so that a plan just inside a limit beats one exactly on it
_SETTLED = 1e-11
_SHORTEST_STEP = 1e-9
_LEAST_CURVATURE = 1e-8


class Descents(NamedTuple):
    """One row a site set."""

    lower: Floats
    upper: Floats
    x: Floats  # the last point accepted
    trial: Floats
    hessian: Floats  # of the Lagrangian
    old_slope: Floats  # of the Lagrangian at x
    active_rows: Ints  # those that the multipliers belong to; -1 after the last
    multipliers: Floats
    term_signs: Floats  # as the last program had them; 0 at a kink
    price: Floats  # of violation, in judging trials: just enough, or steps would stall
    history: Floats  # (sets, MEMORY, 2): objective and violation of accepted points
    accepted: Ints
    best_x: Floats
    best_merit: Floats
    least_merit: Floats  # a merit that the set is not expected to beat
    running: Bools


class StepScratch(NamedTuple):
    maxima: Floats  # by slack
    source_row: Ints  # the problem's row behind each of the program's; -1 for a sum's
    slope: Floats
    product: Floats


@inlined
def merit_of(objective: float, violation: float) -> float:
    if violation <= 0.0:
        return objective
    return INFEASIBLE_MERIT + objective + VIOLATION_PRICE * violation


@kernel
def advance(
    sets: Ints,
    smooth: Floats,
    quantities: Floats,
    rows: Rows,
    rule_limits: Floats,
    state: Descents,
    qp: Program,
    scratch: StepScratch,
) -> None:
    """Columns of `smooth` and `quantities` run by set: the trial, then each nudge."""
    rows, state = by_reference(rows), by_reference(state)
    qp, scratch = by_reference(qp), by_reference(scratch)
    size = state.x.shape[1]
    for position in range(len(sets)):
        s, column = sets[position], position * (size + 1)
        solved = True
        for j in range(size + 1):
            solved = solved and smooth[column + j] < np.inf
        objective = violation = np.inf
        if solved:
            objective, excess = _score(smooth, quantities, column, rows, scratch)
            violation = max(excess, _rule_excess(qp, rule_limits, state.trial[s]))
            violation = max(violation - _ALLOWED_EXCESS, 0.0)
            merit = merit_of(objective, violation) + _EDGE_PRICE * (excess > -_EDGE)
            if merit < state.best_merit[s]:
                state.best_merit[s] = merit
                _copy(state.best_x[s], state.trial[s])
        if not _accept(state, s, objective, violation):
            _shorten(state, s)
            continue
        for j in range(size):
            qp.gradient[j] = (smooth[column + 1 + j] - smooth[column]) / NUDGE
        _set_terms_apart(quantities, column, rows, qp, size)
        if state.accepted[s] > 1:
            _lagrangian_slope(state, s, quantities, column, rows, qp, scratch.slope)
            _learn_curvature(state, s, scratch)
        _copy(state.x[s], state.trial[s])
        row_count = _fill_program(state, s, quantities, column, rows, rule_limits, qp, scratch)
        if solve(qp, row_count, np.inf) == np.inf:
            state.running[s] = False
            continue
        _keep_multipliers(state, s, qp, len(rule_limits), rows, scratch)
        _lagrangian_slope(state, s, quantities, column, rows, qp, state.old_slope[s])
        _plan_trial(state, s, qp, objective, violation)


@inlined
def _copy(target: Floats, source: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@helper
def _score(
    smooth: Floats, quantities: Floats, column: int, rows: Rows, scratch: StepScratch
) -> tuple[float, float]:
    maxima = scratch.maxima
    for slack in range(len(maxima)):
        maxima[slack] = -np.inf
    for row in range(len(rows.gain)):
        value = rows.gain[row] * quantities[rows.quantity[row], column] - rows.offset[row]
        maxima[rows.slack[row]] = max(maxima[rows.slack[row]], value)
    objective = smooth[column]
    for slack in range(1, len(maxima)):
        objective += rows.slack_weight[slack] * maxima[slack]
    return objective, maxima[0]


@helper
def _set_terms_apart(quantities: Floats, column: int, rows: Rows, qp: Program, size: int) -> None:
    """Move the sum of absolute values from the program's gradient to its terms."""
    for term in range(len(rows.term_gain)):
        values, gain = quantities[rows.term_quantity[term]], rows.term_gain[term]
        qp.term_offsets[term] = here = gain * values[column] - rows.term_offset[term]
        for j in range(size):
            nudged = gain * values[column + 1 + j] - rows.term_offset[term]
            qp.terms[j, term] = (nudged - here) / NUDGE
            qp.gradient[j] -= (abs(nudged) - abs(here)) / NUDGE


@inlined
def _rule_value(qp: Program, rule: int, x: Floats) -> float:
    value = 0.0
    for j in range(len(x)):
        value += qp.rows[j, rule] * x[j]
    return value


@inlined
def _rule_excess(qp: Program, rule_limits: Floats, x: Floats) -> float:
    excess = 0.0
    for rule in range(len(rule_limits)):
        excess = max(excess, _rule_value(qp, rule, x) - rule_limits[rule])
    return excess


@helper
def _accept(state: Descents, s: int, objective: float, violation: float) -> bool:
    count, price = state.accepted[s], state.price[s]
    bar = np.inf if count == 0 else -np.inf
    for past in range(min(count, MEMORY)):
        bar = max(bar, state.history[s, past, 0] + price * state.history[s, past, 1])
    if not objective + price * violation < bar:
        return False
    state.history[s, count % MEMORY, 0] = objective
    state.history[s, count % MEMORY, 1] = violation
    state.accepted[s] = count + 1
    return True


@helper
def _shorten(state: Descents, s: int) -> None:
    longest = 0.0
    for j in range(state.x.shape[1]):
        step = 0.3 * (state.trial[s, j] - state.x[s, j])
        state.trial[s, j] = state.x[s, j] + step
        longest = max(longest, abs(step))
    state.running[s] = longest > _SHORTEST_STEP


@helper
def _lagrangian_slope(
    state: Descents, s: int, quantities: Floats, column: int, rows: Rows, qp: Program, slope: Floats
) -> None:
    _copy(slope, qp.gradient)
    for j in range(len(slope)):
        for term in range(len(qp.term_offsets)):
            slope[j] += state.term_signs[s, term] * qp.terms[j, term]
    for position in range(state.active_rows.shape[1]):
        row = state.active_rows[s, position]
        if row < 0:
            break
        values = quantities[rows.quantity[row]]
        weight = state.multipliers[s, position] * rows.gain[row] / NUDGE
        for j in range(len(slope)):
            slope[j] += weight * (values[column + 1 + j] - values[column])


@helper
def _learn_curvature(state: Descents, s: int, scratch: StepScratch) -> None:
    """BFGS, with Powell's damping to keep it positive definite."""
    size, hessian = state.x.shape[1], state.hessian[s]
    change, product = scratch.slope, scratch.product
    assumed = seen = longest = 0.0
    for i in range(size):
        change[i] -= state.old_slope[s, i]
        product[i] = 0.0
        for j in range(size):
            product[i] += hessian[i, j] * (state.trial[s, j] - state.x[s, j])
        step = state.trial[s, i] - state.x[s, i]
        assumed += step * product[i]
        seen += step * change[i]
        longest = max(longest, abs(step))
    if longest < NUDGE or not assumed > 0.0:
        return  # differences over so short a step are noise
    share = 1.0 if seen >= 0.2 * assumed else 0.8 * assumed / (assumed - seen)
    seen = share * seen + (1.0 - share) * assumed
    for i in range(size):
        change[i] = share * change[i] + (1.0 - share) * product[i]
    for i in range(size):
        for j in range(size):
            hessian[i, j] += change[i] * change[j] / seen - product[i] * product[j] / assumed


@helper
def _fill_program(
    state: Descents,
    s: int,
    quantities: Floats,
    column: int,
    rows: Rows,
    rule_limits: Floats,
    qp: Program,
    scratch: StepScratch,
) -> int:
    """The program in the step from x. Gives the count of its rows."""
    size, x = state.x.shape[1], state.x[s]
    for i in range(size):
        qp.lower[i], qp.upper[i] = state.lower[s, i] - x[i], state.upper[s, i] - x[i]
        for j in range(size):
            qp.hessian[i, j] = state.hessian[s, i, j]
        qp.hessian[i, i] += _LEAST_CURVATURE * (1.0 + qp.hessian[i, i])
    count = len(rule_limits)
    for rule in range(count):
        qp.limits[rule] = rule_limits[rule] - _rule_value(qp, rule, x)
    for row in range(len(rows.gain)):
        values, slack = quantities[rows.quantity[row]], rows.slack[row]
        value = rows.gain[row] * values[column] - rows.offset[row]
        reach, scale = 0.0, rows.gain[row] / NUDGE
        for j in range(size):
            slope = scale * (values[column + 1 + j] - values[column])
            qp.rows[j, count] = slope
            reach += max(slope * qp.lower[j], slope * qp.upper[j])
        if slack == 0 and (value + reach < 0.0 or (reach < _MARGIN and value < _ALLOWED_EXCESS)):
            continue  # no step can break this limit
        for other in range(len(scratch.maxima)):
            qp.rows[size + other, count] = -1.0 if other == slack else 0.0
        qp.limits[count] = (scratch.maxima[slack] if slack else -_MARGIN) - value
        scratch.source_row[count] = row
        count += 1
    return count


@helper
def _keep_multipliers(
    state: Descents, s: int, qp: Program, rule_count: int, rows: Rows, scratch: StepScratch
) -> None:
    for term in range(len(qp.term_offsets)):
        value = qp.term_offsets[term]
        for j in range(state.x.shape[1]):
            value += qp.terms[j, term] * qp.z[j]
        state.term_signs[s, term] = value / (abs(value) + _MARGIN)
    kept, pressure = 0, 0.0
    for position in range(qp.active_count[0]):
        row = qp.active[position] - 2 * len(qp.z)
        if row >= rule_count and scratch.source_row[row] < 0:
            continue
        if row >= rule_count:
            state.active_rows[s, kept] = scratch.source_row[row]
            state.multipliers[s, kept] = qp.multipliers[position]
            kept += 1
        if row >= 0 and (row < rule_count or rows.slack[scratch.source_row[row]] == 0):
            pressure += qp.multipliers[position]
    state.active_rows[s, kept] = -1
    needed = min(2.0 * pressure + 1e-3, VIOLATION_PRICE)
    state.price[s] = max(needed, 0.5 * (state.price[s] + needed))


@helper
def _plan_trial(state: Descents, s: int, qp: Program, objective: float, violation: float) -> None:
    size = state.x.shape[1]
    change = curvature = longest = 0.0
    for i in range(size):
        state.trial[s, i] = min(max(state.x[s, i] + qp.z[i], state.lower[s, i]), state.upper[s, i])
        longest = max(longest, abs(qp.z[i]))
        change += qp.gradient[i] * qp.z[i]
        for j in range(size):
            curvature += qp.z[i] * qp.hessian[i, j] * qp.z[j]
    for slack in range(size + 1, len(qp.z)):
        change += qp.gradient[slack] * qp.z[slack]
    # Twice the predicted gain is allowed for, as the curvature is only an estimate.
    left = max(float(qp.z[size]) - 2.0 * _MARGIN, 0.0)
    least_violation = left - 2.0 * abs(violation - left)
    state.least_merit[s] = merit_of(objective + change - abs(change) - curvature, least_violation)
    if left > 0.0:
        settled = violation - left < 1e-7 * violation and abs(change) < 1e-6
    else:
        settled = violation == 0.0 and -change < _SETTLED + 1e-9 * objective
    state.running[s] = not settled and longest > 0.0
