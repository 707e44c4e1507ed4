"""Ranks site sets on a quadratic model, limits included.

Everything rests on one move: empty a unit, solve the program without it, and bound what each
site could gain there. With the multipliers held, a site with reduced slope p and Schur complement
S gains at most p'S^-1 p / 2. Only the sites whose bound is good enough get a program of their own.
Enumeration makes that move for every choice of the other units; the local search repeats it unit
by unit, and is kicked out of each local optimum by emptying a few units at once. Where limits
bind, one unit can seldom move alone, so after some kicks the limits are first only priced.
"""

from typing import NamedTuple, cast

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.base.reference import by_reference
from feederplan.search.kernels.qp import Program, solve
from feederplan.search.kernels.step import VIOLATION_PRICE

# Numba compiles a helper anew for each plain constant that it is called with, but not for these.
EMPTY, _YES, _NO = cast(tuple[int, bool, bool], (np.int64(-1), np.True_, np.False_))
_IMPROVEMENT = 1e-9


class ModelArrays(NamedTuple):
    """The arrays of a `SiteModel` and of the plan space."""

    group_start: Ints
    option_column: Ints
    option_key: Ints  # random; a set is known by the sum of its options' keys
    gradient: Floats
    hessian: Floats
    row_slopes: Floats
    unit_group: Ints
    unit_start: Ints
    may_be_empty: Bools  # by unit
    lower: Floats
    upper: Floats
    rules: Floats


class Pool(NamedTuple):
    """The best distinct sets seen. Free places have an infinite value."""

    value: Floats
    key: Ints
    options: Ints
    x: Floats
    worst: Ints  # one element: the place with the highest value


class RankScratch(NamedTuple):
    options: Ints  # the set that the program holds
    kept: Ints
    bound: Floats  # by option
    reduced_slope: Floats  # by column
    projection: Floats  # (variables, columns)
    schur: Floats


@inlined
def _column(model: ModelArrays, option: int, unit: int, variable: int) -> int:
    return model.option_column[option] + variable - model.unit_start[unit]  # type: ignore[no-any-return]


@inlined
def _is_soft(model: ModelArrays, qp: Program) -> bool:
    return qp.gradient[len(model.lower)] < VIOLATION_PRICE  # type: ignore[no-any-return]


@helper
def _put(model: ModelArrays, qp: Program, options: Ints, unit: int, option: int) -> None:
    """Write one unit's site into the program."""
    options[unit] = option
    rule_count, row_count = len(model.rules), model.row_slopes.shape[1]
    filled = option != EMPTY
    for i in range(model.unit_start[unit], model.unit_start[unit + 1]):
        column = _column(model, max(option, 0), unit, i) if filled else 0
        for other in range(len(options)):
            for j in range(model.unit_start[other], model.unit_start[other + 1]):
                entry = 1.0 if i == j else 0.0
                if filled and options[other] != EMPTY:
                    entry = model.hessian[column, _column(model, options[other], other, j)]
                qp.hessian[i, j] = qp.hessian[j, i] = entry
        share = 1.0 if filled else 0.0
        qp.gradient[i] = share * model.gradient[column]
        qp.lower[i] = model.lower[i] if filled else -1.0
        qp.upper[i] = model.upper[i] if filled else 1.0
        for rule in range(rule_count):
            qp.rows[i, rule] = share * model.rules[rule, i]
        target, slopes = qp.rows[i, rule_count:], model.row_slopes[column]
        for row in range(row_count):
            target[row] = share * slopes[row]


@helper
def _offer(model: ModelArrays, qp: Program, options: Ints, value: float, pool: Pool) -> None:
    """Keep the set just solved, if it is among the best."""
    if not value < pool.value[pool.worst[0]] or _is_soft(model, qp):
        return
    key = 1
    for unit in range(len(options)):
        if options[unit] != EMPTY:
            key += model.option_key[options[unit]]
        elif not model.may_be_empty[unit]:
            return
    keep(pool, key, value, options, qp.z)


@helper
def keep(pool: Pool, key: int, value: float, options: Ints, x: Floats) -> None:
    """In the place of the worst, unless it is there already."""
    place, seen = pool.worst[0], 0
    for other in range(len(pool.key)):
        seen += pool.key[other] == key
    if seen:
        return
    pool.value[place], pool.key[place] = value, key
    for unit in range(len(options)):
        pool.options[place, unit] = options[unit]
    for i in range(pool.x.shape[1]):
        pool.x[place, i] = x[i]
    for other in range(len(pool.value)):
        if pool.value[other] > pool.value[place]:
            place = other
    pool.worst[0] = place


@helper
def _reduce(
    model: ModelArrays, qp: Program, scratch: RankScratch, unit: int, first: int, stop: int
) -> None:
    """For these columns: their slope in the Lagrangian, and L^-1 times their cross curvature."""
    options, count = scratch.options, stop - first
    slope, gradient = scratch.reduced_slope[first:stop], model.gradient[first:stop]
    for c in range(count):
        slope[c] = gradient[c]
    for other in range(len(options)):
        for i in range(model.unit_start[other], model.unit_start[other + 1]):
            projection = scratch.projection[i, first:stop]
            filled = options[other] != EMPTY
            column = _column(model, options[other], other, i) if filled else 0
            cross, share, z = model.hessian[column, first:stop], 1.0 if filled else 0.0, qp.z[i]
            for c in range(count):
                projection[c] = share * cross[c]
                slope[c] += z * projection[c]
            for j in range(i):
                factor, earlier = qp.cholesky[i, j], scratch.projection[j, first:stop]
                for c in range(count):
                    projection[c] -= factor * earlier[c]
            inverse = 1.0 / qp.cholesky[i, i]
            for c in range(count):
                projection[c] *= inverse
    start, width = model.unit_start[unit], model.unit_start[unit + 1] - model.unit_start[unit]
    for position in range(qp.active_count[0]):
        row, multiplier = qp.active[position] - 2 * len(qp.z), qp.multipliers[position]
        if row >= len(model.rules):
            for c in range(count):
                slope[c] += multiplier * model.row_slopes[first + c, row - len(model.rules)]
        elif row >= 0:
            for c in range(count):
                slope[c] += multiplier * model.rules[row, start + c % width]
    qp.effort[0] += count * (len(qp.z) ** 2 / 8 + width * len(qp.z) + 20)


@inlined
def _most_gain(model: ModelArrays, scratch: RankScratch, unit: int, option: int) -> float:
    start, column = model.unit_start[unit], model.option_column[option]
    width, schur, slope = model.unit_start[unit + 1] - start, scratch.schur, scratch.reduced_slope
    for a in range(width):
        for b in range(a + 1):
            entry = model.hessian[column + a, column + b]
            for i in range(len(scratch.projection)):
                entry -= scratch.projection[i, column + a] * scratch.projection[i, column + b]
            schur[a, b] = entry
    gain = 0.0
    for a in range(width):
        curvature, pull = max(schur[a, a], 1e-12), slope[column + a]
        size = -pull / curvature
        if width == 1:
            size = min(max(size, model.lower[start]), model.upper[start])
        gain -= size * (pull + 0.5 * curvature * size)
        for b in range(a + 1, width):
            slope[column + b] += schur[b, a] * size
            for c in range(a + 1, b + 1):
                schur[b, c] -= schur[b, a] * schur[c, a] / curvature
    return gain


@helper
def _refill(
    model: ModelArrays,
    qp: Program,
    scratch: RankScratch,
    pool: Pool,
    unit: int,
    first: int,
    need_best: bool,
) -> float:
    """Try this unit's options from `first` on. With `need_best`, leave the best in the unit."""
    options, bound, row_count = scratch.options, scratch.bound, len(qp.limits)
    stop = model.group_start[model.unit_group[unit] + 1]
    _put(model, qp, options, unit, EMPTY)
    without = solve(qp, row_count, np.inf)
    if without == np.inf:
        return without  # only the rules can fail, and another device will not mend them
    _offer(model, qp, options, without, pool)
    best, best_option = (without if model.may_be_empty[unit] else np.inf), EMPTY
    complete = True

    _reduce(model, qp, scratch, unit, model.option_column[first], model.option_column[stop])
    for option in range(first, stop):
        bound[option] = without - _most_gain(model, scratch, unit, option)
    for other in range(len(options)):
        if options[other] != EMPTY:
            bound[options[other]] = np.inf
        elif other != unit and not model.may_be_empty[other]:
            complete = False
    likeliest = first
    for option in range(first, stop):
        if bound[option] < bound[likeliest]:
            likeliest = option

    for turn in range(first, stop):
        option = likeliest if turn == first else (first if turn == likeliest else turn)
        cutoff = pool.value[pool.worst[0]] if complete and not _is_soft(model, qp) else -np.inf
        cutoff = max(cutoff, best) if need_best else cutoff
        if bound[option] < cutoff:
            _put(model, qp, options, unit, option)
            value = solve(qp, row_count, cutoff)
            _offer(model, qp, options, value, pool)
            if value < best:
                best, best_option = value, option
    _put(model, qp, options, unit, best_option)
    return best


@inlined
def _load(model: ModelArrays, qp: Program, scratch: RankScratch, options: Ints) -> None:
    for unit in range(len(options)):
        if scratch.options[unit] != options[unit]:
            _put(model, qp, scratch.options, unit, options[unit])


@helper
def _descend(
    model: ModelArrays, qp: Program, scratch: RankScratch, pool: Pool, budget: float
) -> float:
    """Fill the empty units, then move one device at a time while that helps."""
    units, value, quiet, unit = len(scratch.options), np.inf, 0, 0
    for filling in (True, False):
        while unit < units if filling else (quiet < units and qp.effort[0] < budget):
            here = unit % units
            unit += 1
            if not filling or scratch.options[here] == EMPTY:
                first = model.group_start[model.unit_group[here]]
                found = _refill(model, qp, scratch, pool, here, first, _YES)
                quiet = 1 if filling or found < value - _IMPROVEMENT else quiet + 1
                value = found
    return solve(qp, len(qp.limits), np.inf)


@helper
def _kick(model: ModelArrays, qp: Program, scratch: RankScratch, dice: Ints) -> None:
    """Empty two or three units, and send the first of them to a site at random."""
    options = scratch.options
    for die in range(2 + dice[0] % 2):
        _put(model, qp, options, dice[1 + die] % len(options), EMPTY)
    unit = dice[1] % len(options)
    first, stop = model.group_start[model.unit_group[unit] : model.unit_group[unit] + 2]
    option = first + dice[4] % (stop - first)
    for other in range(len(options)):
        if options[other] == option:
            return
    _put(model, qp, options, unit, option)


@kernel
def rank_sets(
    model: ModelArrays,
    qp: Program,
    scratch: RankScratch,
    pool: Pool,
    optima: Pool,
    dice: Ints,
    prices: Floats,
    prefixes: Ints,
    budget: float,
) -> float:
    """Search from `scratch.kept`, one kick for each row of `dice`; then complete each prefix.

    A kick with a price descends at that price of violation first. Gives the search's best value.
    `optima` gets the local optima, which may lie far apart, and `pool` the best sets of all.
    """
    model, qp, scratch = by_reference(model), by_reference(qp), by_reference(scratch)
    pool, optima = by_reference(pool), by_reference(optima)
    last = len(scratch.options) - 1
    for unit in range(last + 1):
        _put(model, qp, scratch.options, unit, EMPTY)
    best, value, violation = np.inf, np.inf, len(model.lower)
    for kick in range(len(dice) + 1):
        _load(model, qp, scratch, scratch.kept)
        if kick:
            _kick(model, qp, scratch, dice[kick - 1])
        for is_soft in (True, False):
            if not is_soft or (kick and prices[kick - 1] > 0.0):
                price = prices[kick - 1] if is_soft else VIOLATION_PRICE
                qp.gradient[violation] = qp.hessian[violation, violation] = price
                value = _descend(model, qp, scratch, pool, budget)
        _offer(model, qp, scratch.options, value, optima)
        if value < best + _IMPROVEMENT:
            best = value
            for unit in range(last + 1):
                scratch.kept[unit] = scratch.options[unit]
        if qp.effort[0] > budget:
            break
    for index in range(len(prefixes)):
        _put(model, qp, scratch.options, last, EMPTY)
        _load(model, qp, scratch, prefixes[index])
        first = model.group_start[model.unit_group[last]]
        if last:
            first = max(first, scratch.options[last - 1] + 1)
        _refill(model, qp, scratch, pool, last, first, _NO)
    return best
