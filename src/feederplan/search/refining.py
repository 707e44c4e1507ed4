"""The one loop: search, verify what was found, and search again on a problem that knows better."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from feederplan.problems.placement import Placement, placement_of
from feederplan.problems.posing import at_hours
from feederplan.problems.verifying import VerifiedPlan

_MOST_ROUNDS = 12
_PLANS_HEEDED = 4
_Answer = TypeVar("_Answer")


def refined(
    problem: Placement, attempt: Callable[[Placement], tuple[_Answer, Placement | None]]
) -> _Answer:
    """An attempt gives its answer and, unless that stands, the problem for the next."""
    for _ in range(_MOST_ROUNDS):
        answer, following = attempt(problem)
        if following is None:
            break
        problem = following
    return answer


def with_broken_hours(problem: Placement, plans: Iterable[VerifiedPlan | None]) -> Placement | None:
    """With the hours of the year in which these plans break a limit. None if no such is new."""
    years = [plan.year for plan in plans if plan and plan.year]
    worst = sorted(years, key=lambda year: -year.excess.max())[:_PLANS_HEEDED]
    known = {case.step for case in problem.cases}
    new = dict.fromkeys(step for year in worst for step in year.worst_steps() if step not in known)
    if not (new and problem.periods.sample):
        return None
    return placement_of(at_hours(problem, [*problem.periods.sample.added, *new]))
