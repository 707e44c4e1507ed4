"""Asks the site model for the site sets most worth sizing."""

import math
from collections.abc import Callable
from itertools import combinations, product
from typing import Any, NamedTuple, cast

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.problems.placement import Placement
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.kernels.sites import ModelArrays, Pool, RankScratch, rank_sets
from feederplan.search.site_model import SiteModel
from feederplan.search.sizing import SiteSets, program_for

_MOST_PREFIXES = 3000
_KICKS_A_UNIT = 12
_ALIKE = 3
_LOWEST_PRICE, _HIGHEST_PRICE = 0.3, 90.0  # of violation, where the objective is 1 with no plan
EFFORT = 1e9  # multiplications, so that the result does not depend on the clock


class Ranking(NamedTuple):
    sets: SiteSets  # their merit is the model's estimate
    horizon: float  # the estimate of the best set left out; infinite if none was
    is_optimum: Bools  # by set: no move of one unit improves it
    is_whole: bool  # every set was considered
    effort: float


def count_sets(space: PlanSpace, site_counts: list[int]) -> int:
    return math.prod(
        sum(math.comb(sites, k) for k in range(0 if g.may_be_empty else g.count, g.count + 1))
        for g, sites in zip(space.groups, site_counts, strict=True)
    )


def rank(
    problem: Placement,
    model: SiteModel,
    wanted: int,
    *,
    seed: int,
    thorough: bool,
    restarts: int = 0,
    rival: Ints | None = None,
    held: SiteSets | None = None,
) -> Ranking:
    """About `wanted` sets. Every set is considered when `thorough` and there are few enough.

    Else the search may start afresh so many times, until enough of them have ended alike. It first
    starts from the model's own plan or, if they lead to a better one, from a `rival`'s sites. Any
    variable that is fixed in the plan `held` stays so.
    """
    space = problem.space
    units, size, rules = space.unit_count, space.variable_count, len(space.rules)
    qp = program_for(problem, len(model.row_limits))
    qp.limits[:] = np.concatenate([space.rule_limits, model.row_limits])
    qp.rows[size + model.row_slack, rules + np.arange(len(model.row_slack))] = -1.0

    random = np.random.default_rng(seed)
    options, columns = len(model.option_site), len(model.gradient)
    lower, upper = space.lower, space.upper
    if held:
        is_fixed = (held.lower[0] == held.upper[0]) & (held.lower[0] != 0)
        lower, upper = (np.where(is_fixed, held.lower[0], end) for end in (lower, upper))
    arrays = ModelArrays(
        group_start=model.group_start,
        option_column=model.option_column,
        option_key=random.integers(1, 2**54, options),
        gradient=model.gradient,
        hessian=model.hessian,
        row_slopes=model.row_slopes,
        unit_group=space.unit_group,
        unit_start=space.unit_start,
        may_be_empty=np.array([space.groups[group].may_be_empty for group in space.unit_group]),
        lower=lower,
        upper=upper,
        rules=space.rules,
    )
    scratch = RankScratch(
        options=np.full(units, EMPTY),
        kept=model.centre_options.copy(),
        bound=np.empty(options),
        reduced_slope=np.empty(columns),
        projection=np.empty((size, columns)),
        schur=np.empty((max(group.width for group in space.groups),) * 2),
    )
    pool, optima = (new_pool(count, units, size) for count in (wanted, max(4, wanted // 4)))
    prefixes = (
        _prefixes(space, model)
        if thorough and not held
        else np.empty((0, units - 1), dtype=np.int64)
    )
    budget = EFFORT * (1 if thorough else 0.3)

    def search(dice: Ints, prices: Floats) -> float:
        best = rank_sets(arrays, qp, scratch, pool, optima, dice, prices, prefixes, budget)
        scratch.kept[:] = drawn(space.unit_group, model.group_start, random)
        return best if qp.effort[0] < budget else np.nan

    if rival is not None:
        ends = []
        for start in (model.centre_options, model.options_of(space, rival[None])[0]):
            scratch.kept[:], no_dice = start, np.empty((0, 5), dtype=np.int64)
            given = (no_dice, np.empty(0), prefixes[:0], budget)
            ends.append((rank_sets(arrays, qp, scratch, pool, optima, *given), scratch.kept.copy()))
        scratch.kept[:] = min(ends, key=lambda end: end[0])[1]
    until_alike(search, model, units, 0 if len(prefixes) or units == 1 else restarts, random)
    value, chosen, x, is_optimum = distinct_in(pool, optima)
    sets = as_sets(space, model, chosen, x, value + model.constant)
    is_filled = sets.sites[:, space.variable_unit] != EMPTY
    sets = sets._replace(lower=lower * is_filled, upper=upper * is_filled)
    is_whole = not held and (bool(len(prefixes)) or units == 1)
    return Ranking(
        sets, pool.value.max() + model.constant, is_optimum, is_whole, float(qp.effort[0])
    )


def until_alike(
    search: Callable[[Ints, Floats], float],
    model: SiteModel,
    units: int,
    restarts: int,
    random: np.random.Generator,
) -> None:
    """`search` takes the dice and the price of each kick. It gives its best, or NaN when spent."""
    found: list[float] = []
    totals = model.centre_totals
    objective = model.constant + totals @ (model.gradient + 0.5 * model.hessian @ totals)
    at_stake = min(abs(objective), abs(1 - objective))  # what is left, or what has been gained
    lowest = _LOWEST_PRICE * np.clip(at_stake, 0.01, 1.0)
    for _ in range(1 + restarts):
        dice = random.integers(0, 2**31, (_KICKS_A_UNIT * (units - 1), 5))
        prices = np.zeros(len(dice))
        if restarts:
            prices[::2] = lowest * (_HIGHEST_PRICE / lowest) ** random.random(len(prices[::2]))
        found.append(search(dice, prices))
        if np.isnan(found[-1]) or np.isclose(found, min(found), 0, 1e-8).sum() >= _ALIKE:
            return


def drawn(unit_group: Ints, group_start: Ints, random: np.random.Generator) -> Ints:
    """An option for each unit, at random."""
    spans = zip(group_start[:-1], np.diff(group_start), np.bincount(unit_group), strict=True)
    return np.concatenate([first + random.permutation(n)[:units] for first, n, units in spans])


def distinct_in(pool: Pool, optima: Pool) -> tuple[Floats, Ints, Floats, Bools]:
    """The values, options and variables of both, best first, and which are local optima."""
    value, key, chosen, x = cast(Any, map(np.concatenate, zip(pool[:4], optima[:4], strict=True)))
    distinct = np.unique(key, return_index=True)[1]
    distinct = distinct[np.argsort(value[distinct], kind="stable")]
    distinct = distinct[np.isfinite(value[distinct])]
    return value[distinct], chosen[distinct], x[distinct], np.isin(key[distinct], optima.key)


def new_pool(places: int, units: int, size: int) -> Pool:
    return Pool(
        value=np.full(places, np.inf),
        key=np.zeros(places, dtype=np.int64),
        options=np.full((places, units), EMPTY),
        x=np.zeros((places, size)),
        worst=np.zeros(1, dtype=np.int64),
    )


def _prefixes(space: PlanSpace, model: SiteModel) -> Ints:
    """Every way to fill all units but the last, or none if those are too many."""
    fills = []  # by group: its options, its count of units, and how many of them may be filled
    for index, group in enumerate(space.groups):
        count = group.count - (index == len(space.groups) - 1)
        filled = range(count, -1 if group.may_be_empty else count - 1, -1)
        fills.append((range(*model.group_start[index : index + 2]), count, filled))
    ways = (sum(math.comb(len(options), n) for n in filled) for options, _, filled in fills)
    if math.prod(ways) > _MOST_PREFIXES:
        return np.empty((0, space.unit_count - 1), dtype=np.int64)
    by_group = (
        [(EMPTY,) * (count - n) + chosen for n in filled for chosen in combinations(options, n)]
        for options, count, filled in fills
    )
    return np.array([sum(parts, ()) for parts in product(*by_group)], dtype=np.int64)


def as_sets(
    space: PlanSpace, model: SiteModel, options: Ints, x: Floats, merit: Floats
) -> SiteSets:
    sites = np.where(options == EMPTY, EMPTY, model.option_site[options])
    unit = space.variable_unit
    filled = options[:, unit] != EMPTY
    offsets = np.arange(space.variable_count) - space.unit_start[unit]
    columns = np.where(filled, model.option_column[options[:, unit]] + offsets, 0)
    hessian = np.where(
        filled[:, :, None] & filled[:, None, :],
        model.smooth_hessian[columns[:, :, None], columns[:, None, :]],
        np.eye(space.variable_count),
    )
    return SiteSets(sites, x, *space.bounds(sites), np.ascontiguousarray(hessian), merit)
