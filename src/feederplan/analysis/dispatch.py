"""What does it save to set generators and taps anew?"""

import time
from dataclasses import dataclass
from typing import Literal, Unpack

from feederplan.analysis.flow import solve_plan
from feederplan.analysis.readings import binding_network_limits
from feederplan.analysis.request import Subject, deadline_of, method_named, resolve
from feederplan.analysis.results import FlowResult, LimitReading, Result
from feederplan.analysis.summary import summarise
from feederplan.formats.loading import PathLike
from feederplan.search.gradient import GradientSearch
from feederplan.study.dispatch_problem import DispatchProblem, Setting, dispatch_conditions
from feederplan.study.options import FlowOptions
from feederplan.study.study import Study


@dataclass(frozen=True, kw_only=True)
class DispatchResult(Result):
    """With `status` "infeasible", the settings are the closest found to the limits."""

    status: Literal["feasible", "infeasible"]
    settings: tuple[Setting, ...]
    binding: tuple[LimitReading, ...]
    method: str
    seed: int | None
    evaluations: int
    seconds: float
    cut_short: bool
    before: FlowResult
    after: FlowResult


def dispatch(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str = "auto",
    seed: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[FlowOptions],
) -> DispatchResult:
    """Minimise loss over the existing generators' powers and voltages, and the taps.

    `v_min` and `v_max` hold at buses with no set point, and default to 0.95 and 1.05 here. The
    study's `dispatch` table sets the other ranges. `auto` is a gradient method, so what it finds
    is a local optimum.
    """
    started = time.perf_counter()
    deadline = deadline_of(time_limit)
    method = method_named(method, ["auto"])
    problem = DispatchProblem(*resolve(feeder, study, options, FlowOptions))
    before = summarise(problem.conditions, solve_plan(problem.conditions, ()))
    search, interrupted = GradientSearch(problem, lambda: time.perf_counter() > deadline), False
    try:
        search.run()
    except KeyboardInterrupt:
        interrupted = True

    # Solved afresh on a feeder that holds the settings, so that no figure rests on the search.
    settled = problem.conditions.study.model_copy(update={"source_pu": None})
    conditions = dispatch_conditions(problem.dispatched(search.best), settled)
    solutions = solve_plan(conditions, ())
    after = summarise(conditions, solutions)
    return DispatchResult(
        feeder=conditions.feeder.name,
        status="infeasible" if after.violations else "feasible",
        settings=problem.decode(search.best),
        binding=tuple(binding_network_limits(conditions, solutions)),
        method=method,
        seed=seed,
        evaluations=problem.evaluations,
        seconds=time.perf_counter() - started,
        cut_short=interrupted or time.perf_counter() > deadline,
        before=before,
        after=after,
    )
