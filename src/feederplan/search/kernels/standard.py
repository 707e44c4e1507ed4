"""Ranks plans of standard sizes on a quadratic model, where every device has a catalogue.

A choice is a site with a size. No program is needed, as nothing is left to size: a plan's value is
the quadratic, plus the price of each slack times the highest of its rows. The search takes one
unit out and puts in the best choice, unit by unit, and is kicked as that of `sites` is.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.search.kernels.sites import EMPTY, Pool, keep
from feederplan.search.kernels.step import VIOLATION_PRICE

_IMPROVEMENT, _HOLDS = 1e-12, 1e-11


class Choices(NamedTuple):
    group_start: Ints  # a group's choices are group_start[g] to group_start[g + 1]
    column: Ints
    size: Floats
    key: Ints
    unit_group: Ints
    may_be_empty: Bools  # by unit
    gradient: Floats  # by column
    hessian: Floats
    row_slopes: Floats  # (columns, rows)
    row_limits: Floats
    slack_start: Ints  # the rows of each slack follow one another


class Chosen(NamedTuple):
    chosen: Ints  # by unit
    kept: Ints
    slope: Floats  # by column
    rows: Floats
    prices: Floats  # by slack
    highest: Ints  # by slack: the row that was the highest when last it was looked for
    is_taken: Bools  # by column
    totals: Floats  # the quadratic, and the effort so far


@helper
def _put(model: Choices, plan: Chosen, unit: int, choice: int) -> None:
    for own, sign in ((plan.chosen[unit], -1.0), (choice, 1.0)):
        if own == EMPTY:
            continue
        column, size = model.column[own], sign * model.size[own]
        curvature, slopes = model.hessian[column], model.row_slopes[column]
        plan.totals[0] += size * (plan.slope[column] + 0.5 * size * curvature[column])
        plan.is_taken[column] = sign > 0.0
        for other in range(len(curvature)):
            plan.slope[other] += size * curvature[other]
        for row in range(len(slopes)):
            plan.rows[row] += size * slopes[row]
    plan.chosen[unit] = choice


@inlined
def _priced(plan: Chosen, slack: int, highest: float) -> float:
    return plan.prices[slack] * (highest if slack else max(highest - _HOLDS, 0.0))  # type: ignore[no-any-return]


@helper
def _penalty(model: Choices, plan: Chosen, column: int, size: float) -> float:
    total, slopes = 0.0, model.row_slopes[column]
    for slack in range(len(plan.prices)):
        most = -np.inf
        for row in range(model.slack_start[slack], model.slack_start[slack + 1]):
            value = plan.rows[row] + size * slopes[row]
            if value > most:
                most = value
                plan.highest[slack] = row
        total += _priced(plan, slack, most)
    plan.totals[1] += len(slopes)
    return total


@helper
def _offer(model: Choices, plan: Chosen, unit: int, choice: int, value: float, pool: Pool) -> None:
    """The plan, with this choice in this unit."""
    key, former, plan.chosen[unit] = 1, plan.chosen[unit], choice
    for other in range(len(plan.chosen)):
        if plan.chosen[other] != EMPTY:
            key += model.key[plan.chosen[other]]
        elif not model.may_be_empty[other]:
            value = np.inf
    if value < pool.value[pool.worst[0]]:
        keep(pool, key, value, plan.chosen, plan.totals)
    plan.chosen[unit] = former


@helper
def _refill(model: Choices, plan: Chosen, pool: Pool, unit: int) -> float:
    """Leave the best choice in this unit."""
    former, group = plan.chosen[unit], model.unit_group[unit]
    _put(model, plan, unit, EMPTY)
    without, is_hard = plan.totals[0], plan.prices[0] == VIOLATION_PRICE
    best, best_choice = without + _penalty(model, plan, EMPTY, 0.0), EMPTY
    if is_hard:
        _offer(model, plan, unit, EMPTY, best, pool)
    best = best if model.may_be_empty[unit] else np.inf
    first, stop = model.group_start[group], model.group_start[group + 1]
    for turn in range(first - (former != EMPTY), stop):  # the former sets a good bar
        choice = former if turn < first else turn
        column, size = model.column[choice], model.size[choice]
        value = without + size * (plan.slope[column] + 0.5 * size * model.hessian[column, column])
        least, bar = value, max(best, pool.value[pool.worst[0]]) if is_hard else best
        for slack in range(len(plan.prices)):
            row = plan.highest[slack]
            least += _priced(plan, slack, plan.rows[row] + size * model.row_slopes[column, row])
        if least < bar and not plan.is_taken[column]:
            value += _penalty(model, plan, column, size)
            if is_hard and value < pool.value[pool.worst[0]]:
                _offer(model, plan, unit, choice, value, pool)
            if value < best - _IMPROVEMENT:
                best, best_choice = value, choice
    plan.totals[1] += 6 * (stop - first) + len(plan.slope)
    _put(model, plan, unit, best_choice)
    return float(best)


@helper
def _descend(model: Choices, plan: Chosen, pool: Pool, unit: int) -> float:
    """Fill the empty units, then move one at a time from this one on, while that helps."""
    units, value, quiet = len(plan.chosen), np.inf, 0
    for other in range(units):
        if plan.chosen[other] == EMPTY:
            _refill(model, plan, pool, other)
    while quiet < units:
        found = _refill(model, plan, pool, unit % units)
        quiet, value, unit = 1 if found < value - 1e-9 else quiet + 1, found, unit + 1
    return value


@helper
def _restore(model: Choices, plan: Chosen) -> None:
    """From nothing, so that rounding does not add up."""
    plan.totals[0] = 0.0
    for column in range(len(plan.slope)):
        plan.slope[column], plan.is_taken[column] = model.gradient[column], False
    for row in range(len(plan.rows)):
        plan.rows[row] = -model.row_limits[row]
    for unit in range(len(plan.chosen)):
        plan.chosen[unit] = EMPTY
        _put(model, plan, unit, plan.kept[unit])


@helper
def _kick(model: Choices, plan: Chosen, dice: Ints) -> None:
    """Empty two or three units, and give the first a choice at random, or one near its own."""
    unit = dice[1] % len(plan.chosen)
    former, group = plan.chosen[unit], model.unit_group[unit]
    for die in range(2 + dice[0] % 2):
        _put(model, plan, dice[1 + die] % len(plan.chosen), EMPTY)
    first, count = model.group_start[group], model.group_start[group + 1] - model.group_start[group]
    stride = former - first + dice[4] % 13 - 6 if dice[0] % 4 > 1 else dice[4]
    if not plan.is_taken[model.column[first + stride % count]]:
        _put(model, plan, unit, first + stride % count)


@kernel
def rank_choices(
    model: Choices,
    plan: Chosen,
    pool: Pool,
    optima: Pool,
    dice: Ints,
    prices: Floats,
    budget: float,
) -> float:
    """As `rank_sets`, from `plan.kept`."""
    model, plan = by_reference(model), by_reference(plan)
    pool, optima = by_reference(pool), by_reference(optima)
    best = value = np.inf
    for kick in range(len(dice) + 1):
        _restore(model, plan)
        if kick:
            _kick(model, plan, dice[kick - 1])
        for is_soft in (True, False):
            if not is_soft or (kick and prices[kick - 1] > 0.0):
                plan.prices[0] = prices[kick - 1] if is_soft else VIOLATION_PRICE
                value = _descend(model, plan, pool, dice[kick - 1, 1] + 1 if kick else kick)
        last = len(plan.chosen) - 1
        _offer(model, plan, last, plan.chosen[last], value, optima)
        if value < best + _IMPROVEMENT:
            best = value
            for unit in range(len(plan.kept)):
                plan.kept[unit] = plan.chosen[unit]
        if plan.totals[1] > budget:
            break
    return best
