"""A cost for each device has no slope, so one device fewer is tried for as long as that pays."""

from collections.abc import Iterator
from contextlib import suppress

from feederplan.base.errors import InputError
from feederplan.base.run import Run
from feederplan.devices.device import DEVICES
from feederplan.network.feeder import Feeder
from feederplan.problems.verifying import VerifiedPlan
from feederplan.search.method import Method
from feederplan.search.planning import Answer, Planner
from feederplan.search.screening import screened_placement
from feederplan.study.study import Study


def best_answer(feeder: Feeder, study: Study, method: Method, run: Run) -> Answer:
    def answer_to(asked: Study) -> Answer:
        return Planner(screened_placement(feeder, asked, method.screen), method, run).answer()

    best = answer_to(study)
    while best.problem.has_cost_for_each and not best.outcome.cut_short:
        tried = []
        for fewer in _with_one_fewer(study):
            with suppress(InputError):  # no device is left
                tried.append((answer_to(fewer), fewer))
        better = [
            one for one in tried if best.problem.budget_left < 0 or _rank(one[0]) < _rank(best)
        ]
        if not better:
            break
        best, study = min(better, key=lambda pair: _rank(pair[0]))
    problem, groups = best.problem, best.problem.space.groups
    if not problem.has_cost_for_each or any(group.exact_count for group in groups):
        return best
    none = best.outcome._replace(by_group=[[] for _ in groups], is_feasible=True)
    return min(best, Answer(problem, none, VerifiedPlan(problem, ())), key=_rank)


def _rank(answer: Answer) -> tuple[float, float]:
    problem, outcome, plan = answer
    # Each problem has its own ceiling, and so only the rest of its objective compares.
    objective = problem.objective(plan.measures) - problem.ledger.ceiling * problem.per_money
    return plan.violation or float(not outcome.is_feasible), objective


def _with_one_fewer(study: Study) -> Iterator[Study]:
    for key in (device.study_key for device in DEVICES.values()):
        groups = getattr(study, key, ())
        for at, group in enumerate(groups):
            if group.count and not group.exact_count:
                fewer = group.model_copy(update={"count": group.count - 1})
                yield study.model_copy(update={key: (*groups[:at], fewer, *groups[at + 1 :])})
