"""Asks the site model for the site sets most worth sizing."""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.placement import Placement
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.kernels.sites import ModelArrays, Pool, RankScratch, rank_sets
from feederplan.search.site_model import SiteModel
from feederplan.search.sizing import SiteSets, program_for

_MOST_PREFIXES = 3000
_KICKS_A_UNIT = 12
_EFFORT = 1e9  # multiplications, so that the result does not depend on the clock


class Ranking(NamedTuple):
    sets: SiteSets  # their merit is the model's estimate
    horizon: float  # the estimate of the best set left out; infinite if none was


def count_sets(space: PlanSpace, site_counts: list[int]) -> int:
    return math.prod(
        sum(math.comb(sites, k) for k in range(0 if g.may_be_empty else g.count, g.count + 1))
        for g, sites in zip(space.groups, site_counts, strict=True)
    )


def rank(
    problem: Placement, model: SiteModel, wanted: int, *, seed: int, thorough: bool
) -> Ranking:
    """About `wanted` sets. Every set is considered when `thorough` and there are few enough."""
    space = problem.space
    units, size, rules = space.unit_count, space.variable_count, len(space.rules)
    qp = program_for(problem, len(model.row_limits))
    qp.limits[:] = np.concatenate([space.rule_limits, model.row_limits])
    qp.rows[size + model.row_slack, rules + np.arange(len(model.row_slack))] = -1.0

    random = np.random.default_rng(seed)
    options, columns = len(model.option_site), len(model.gradient)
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
        lower=space.lower,
        upper=space.upper,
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
    pool, optima = (_new_pool(count, units, size) for count in (wanted, max(4, wanted // 4)))
    prefixes = _prefixes(space, model) if thorough else np.empty((0, units - 1), dtype=np.int64)
    dice = random.integers(0, 2**31, (_KICKS_A_UNIT * (units - 1), 5))
    rank_sets(arrays, qp, scratch, pool, optima, dice, prefixes, _EFFORT * (1 if thorough else 0.3))

    value, key, chosen, x = (
        np.concatenate(pair) for pair in zip(pool[:4], optima[:4], strict=True)
    )
    distinct = np.unique(key, return_index=True)[1]
    distinct = distinct[np.argsort(value[distinct], kind="stable")]
    distinct = distinct[np.isfinite(value[distinct])]
    sets = _as_sets(space, model, chosen[distinct], x[distinct], value[distinct] + model.constant)
    return Ranking(sets, pool.value.max() + model.constant)


def _new_pool(places: int, units: int, size: int) -> Pool:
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


def _as_sets(
    space: PlanSpace, model: SiteModel, options: Ints, x: Floats, merit: Floats
) -> SiteSets:
    sites = np.where(options == EMPTY, EMPTY, model.option_site[options])
    unit = space.variable_unit
    filled = options[:, unit] != EMPTY
    offsets = np.arange(space.variable_count) - space.unit_start[unit]
    columns = np.where(filled, model.option_column[options[:, unit]] + offsets, 0)
    hessian = np.where(
        filled[:, :, None] & filled[:, None, :],
        model.hessian[columns[:, :, None], columns[:, None, :]],
        np.eye(space.variable_count),
    )
    return SiteSets(sites, x, *space.bounds(sites), np.ascontiguousarray(hessian), merit)
