"""From a feeder and a study to the problem that a search is given."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from feederplan.analysis.checking import VerifiedPlan, solve_plan
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import Solution
from feederplan.search.screening import ranked_buses
from feederplan.study.acting import TapNoise
from feederplan.study.conditions import Conditions, conditions_for
from feederplan.study.devices import BusDevices
from feederplan.study.problem import Placement
from feederplan.study.study import DEVICE_KINDS, Study

_MOST_ROUNDS = 12
_TAP_LED = ("v_min", "v_max", "current", "unbalance")
_Answer = TypeVar("_Answer")


class YearRounds:
    """What one attempt at a year hands to the next: the steps in which limits must also hold."""

    def __init__(self) -> None:
        self.steps: list[int] = []
        self._last: Conditions | None = None

    def conditions(self, feeder: Feeder, study: Study) -> Conditions:
        conditions, last = conditions_for(feeder, study, steps=self.steps), self._last
        if last:
            conditions.acting = replace(conditions.acting, by_hours=last.acting.by_hours)
            conditions.tap_noise = last.tap_noise
        elif conditions.hours and conditions.has_steps:
            conditions.tap_noise = _tap_noise(conditions)
        self._last = conditions
        return conditions


def _tap_noise(conditions: Conditions) -> TapNoise:
    bare = VerifiedPlan(conditions, ())
    assert bare.year
    bands = map(conditions.acting.voltage_bands, conditions.cases, bare.solutions)
    widths = [band.high_pu - band.low_pu for own in bands for band in own]
    worst = {name: excess for name, excess in bare.year.worst_excess.items() if name in _TAP_LED}
    return TapNoise(max(widths, default=0.0), worst)


def screened_problem(
    feeder: Feeder, study: Study, by: str | None = None, rounds: YearRounds | None = None
) -> tuple[Placement, list[Solution]]:
    """The problem, and the solutions with no plan. The study's screening, or else `by`, applies."""
    rounds = rounds or YearRounds()
    conditions = rounds.conditions(feeder, study)
    if by := study.search.screen or by:
        ranked = ranked_buses(conditions, solve_plan(conditions, ()), by)[0].tolist()

        def narrowed(group: BusDevices) -> BusDevices:
            allowed = set(ranked if group.buses is None else map(feeder.position, group.buses))
            allowed -= set(map(feeder.position, group.forbidden_buses))
            kept = [feeder.buses[bus] for bus in ranked if bus in allowed]
            count = max(group.count, round(study.search.screen_share * len(kept)))
            return group.model_copy(update={"buses": tuple(kept[:count])})

        groups = {kind: tuple(map(narrowed, getattr(study, kind))) for kind in DEVICE_KINDS[:3]}
        conditions = rounds.conditions(feeder, study.model_copy(update=groups))
    before = VerifiedPlan(conditions, (), year=bool(study.weights))
    conditions.allow(before.solutions)
    return Placement(conditions, before.measures), before.solutions


def over_the_year(
    attempt: Callable[[YearRounds], tuple[_Answer, Iterable[VerifiedPlan | None]]],
) -> _Answer:
    """Try again, with the hours in which an attempt's plans break a limit, until there are none.

    An attempt gives its answer and the plans to be looked at.
    """
    rounds = YearRounds()
    for _ in range(_MOST_ROUNDS):
        answer, plans = attempt(rounds)
        years = [(plan.year, plan.conditions.cases) for plan in plans if plan and plan.year]
        worst = sorted(years, key=lambda pair: -pair[0].excess.max())[:4]
        new = [s for y, cases in worst for s in y.worst_steps() if s not in [c.step for c in cases]]
        if not new:
            break
        rounds.steps += dict.fromkeys(new)
    return answer
