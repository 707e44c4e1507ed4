"""The studies that the proof covers, and the parts of a feeder that it can take one by one."""

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.powerflow.model import Ability
from feederplan.problems.placement import Placement

_MOST_BUS_HOURS = 2_500_000  # each takes about 300 bytes


def obstacle(problem: Placement) -> str | None:
    """Why the proof does not apply, as the end of a sentence; None where it does."""
    space, grid, hours = problem.space, problem.model.grid, problem.hours
    reasons = {
        problem.model.plural: Ability.LINE_FLOWS not in problem.model.abilities,
        "tap changers that act": problem.model.controls_act,
        "a zone": problem.model.zone is not None,
        f"a year of over {_MOST_BUS_HOURS:,} steps times buses": (
            len(hours or ()) * grid.bus_count > _MOST_BUS_HOURS
        ),
        "limits that are left broken": problem.allowed or (hours and problem.may_leave_broken),
        "a negative resistance": (grid.lines.r < 0).any() or (grid.lost_kw < 0).any(),
        "networks with loops": grid.tree.loops > 0,
        "voltage-controlling generators": len(grid.held.bus) > grid.held.source_count,
        "placed tap changers": any(group.acts_as == "tap" for group in space.groups),
        "objectives other than loss and its cost": not problem.is_loss_alone,
        "a free power factor with a rating in kVA": space.is_curved,
        "limits on a fuzzy removal": any(len(mix.shares) > 1 for mix in problem.periods.mixes),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def independent_parts(problem: Placement) -> list[Ints]:
    """The feeders that leave the sources, each with its source, unless a limit ties them."""
    space, tree = problem.space, problem.model.grid.tree
    groups = space.groups
    tied = (
        problem.study.limits.max_reverse_kw is not None
        or problem.ledger.money.budget is not None
        or min(space.most_total_kw, *(group.most_in_total for group in groups)) < np.inf
        or any((tree.parent[group.sites] < 0).any() for group in groups)
        or np.prod([group.count + 1.0 for group in groups]) > 64
    )
    heads = tree.order[tree.depth[tree.order] == 1]
    if tied or len(heads) > 100 or not len(heads):
        return [tree.order]
    return [np.append(tree.parent[h], tree.order[tree.first[h] : tree.stop[h]]) for h in heads]
