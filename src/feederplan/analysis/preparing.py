"""From a feeder and a study to the problem that a search is given."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from feederplan.analysis.checking import Checked, solve_plan
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import Solution
from feederplan.search.screening import ranked_buses
from feederplan.study.conditions import conditions_for
from feederplan.study.devices import BusDevices
from feederplan.study.problem import SlotProblem
from feederplan.study.study import DEVICE_KINDS, Study

_MOST_ROUNDS = 12
_Answer = TypeVar("_Answer")


def screened_problem(
    feeder: Feeder, study: Study, by: str | None = None, steps: Sequence[int] = ()
) -> tuple[SlotProblem, list[Solution]]:
    """The problem, and the solutions with no plan. The study's screening, or else `by`, applies.

    In a year, limits hold in these `steps` too.
    """
    conditions = conditions_for(feeder, study, steps=steps)
    if by := study.search.screen or by:
        ranked = ranked_buses(conditions, solve_plan(conditions, ()), by)[0].tolist()

        def narrowed(group: BusDevices) -> BusDevices:
            allowed = set(ranked if group.buses is None else map(feeder.position, group.buses))
            allowed -= set(map(feeder.position, group.forbidden_buses))
            kept = [feeder.buses[bus] for bus in ranked if bus in allowed]
            count = max(group.count, round(study.search.screen_share * len(kept)))
            return group.model_copy(update={"buses": tuple(kept[:count])})

        groups = {kind: tuple(map(narrowed, getattr(study, kind))) for kind in DEVICE_KINDS[:3]}
        conditions = conditions_for(feeder, study.model_copy(update=groups), steps=steps)
    before = Checked(conditions, (), year=bool(study.weights))
    conditions.allow(before.solutions)
    return SlotProblem(conditions, before.measures), before.solutions


def over_the_year(
    attempt: Callable[[Sequence[int]], tuple[_Answer, Iterable[Checked | None]]],
) -> _Answer:
    """Try again, with the hours in which an attempt's plans break a limit, until there are none.

    An attempt takes those steps, and gives its answer and the plans to be looked at.
    """
    steps: dict[int, None] = {}
    for _ in range(_MOST_ROUNDS):
        answer, plans = attempt(list(steps))
        years = [(plan.year, plan.conditions.cases) for plan in plans if plan and plan.year]
        worst = sorted(years, key=lambda pair: -pair[0].excess.max())[:4]
        new = [s for y, cases in worst for s in y.worst_steps() if s not in [c.step for c in cases]]
        if not new:
            break
        steps |= dict.fromkeys(new)
    return answer
