"""Asks the site model for the best plans of standard sizes, where every device has a catalogue."""

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.placement import Placement
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.kernels.standard import Choices, Chosen, rank_choices
from feederplan.search.ranking import (
    EFFORT,
    Ranking,
    as_sets,
    distinct_in,
    drawn,
    new_pool,
    until_alike,
)
from feederplan.search.site_model import SiteModel


def is_all_standard(space: PlanSpace) -> bool:
    return all(group.catalogue is not None and group.width == 1 for group in space.groups)


def rank_standard(
    problem: Placement, model: SiteModel, wanted: int, *, seed: int, restarts: int
) -> Ranking:
    """As `rank`, of plans whose sizes are all in their catalogues, and are held there."""
    space, random = problem.space, np.random.default_rng(seed)
    steps = [
        steps[steps != 0] if not g.exact_count else steps
        for g in space.groups
        if (steps := g.catalogue) is not None
    ]
    options = np.split(np.arange(len(model.option_site)), model.group_start[1:-1])
    column = np.concatenate(
        [np.repeat(own, len(one)) for own, one in zip(options, steps, strict=True)]
    )
    size = np.concatenate([np.tile(one, len(own)) for own, one in zip(options, steps, strict=True)])
    group_start = np.cumsum(
        [0, *(len(own) * len(one) for own, one in zip(options, steps, strict=True))]
    )
    first_units = np.searchsorted(space.unit_group, np.arange(len(space.groups)))
    of_rules = np.repeat(space.rules[:, first_units].T, np.diff(model.group_start), axis=0)
    slack = np.append(np.zeros(len(space.rules), dtype=np.int64), model.row_slack)
    order, weights = np.argsort(slack, kind="stable"), problem.rows.slack_weight
    choices = Choices(
        group_start=group_start,
        column=column,
        size=size,
        key=random.integers(1, 2**54, len(column)),
        unit_group=space.unit_group,
        may_be_empty=np.array([not space.groups[group].exact_count for group in space.unit_group]),
        gradient=model.gradient,
        hessian=model.hessian,
        row_slopes=np.ascontiguousarray(np.hstack([of_rules, model.row_slopes])[:, order]),
        row_limits=np.append(space.rule_limits, model.row_limits)[order],
        slack_start=np.searchsorted(slack[order], np.arange(len(weights) + 1)),
    )
    apart = np.abs(size - model.centre_x[:, None]) + 1e6 * (column != model.centre_options[:, None])
    plan = Chosen(
        chosen=np.full(space.unit_count, EMPTY),
        kept=np.where(apart.min(axis=1) < 1e5, apart.argmin(axis=1), EMPTY),
        slope=np.empty(len(model.gradient)),
        rows=np.empty(len(slack)),
        prices=weights.copy(),
        highest=choices.slack_start[:-1].copy(),
        is_taken=np.zeros(len(model.gradient), dtype=bool),
        totals=np.zeros(2),
    )
    pool, optima = (new_pool(count, space.unit_count, 0) for count in (wanted, wanted // 4))

    def search(dice: Ints, prices: Floats) -> float:
        best = rank_choices(choices, plan, pool, optima, dice, prices, EFFORT)
        anywhere = drawn(space.unit_group, model.group_start, random)
        plan.kept[:] = np.searchsorted(column, anywhere)
        return best if plan.totals[1] < EFFORT else np.nan

    until_alike(search, model, 3 * space.unit_count, restarts, random)
    value, chosen, _, is_optimum = distinct_in(pool, optima)
    x = size[chosen] * (chosen != EMPTY)
    sets = as_sets(
        space, model, np.where(chosen == EMPTY, EMPTY, column[chosen]), x, value + model.constant
    )
    return Ranking(
        sets._replace(lower=x, upper=x),
        pool.value.max() + model.constant,
        is_optimum,
        False,
        float(plan.totals[1]),
    )
