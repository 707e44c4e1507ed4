"""What does it save to set generators and taps anew?"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Unpack

from feederplan.analysis.checking import solve_plan
from feederplan.analysis.readings import binding_network_limits
from feederplan.analysis.request import Subject, deadline_of, question, resolve
from feederplan.analysis.results import FlowResult, LimitReading, Result
from feederplan.analysis.searching import seed_of, watcher
from feederplan.analysis.summary import summarise
from feederplan.base.arrays import Floats
from feederplan.base.compiling import clock
from feederplan.formats.loading import PathLike
from feederplan.search.gradient import GradientSearch
from feederplan.search.methods import POPULATION, Method, method_of
from feederplan.study.dispatch_problem import DispatchProblem, DispatchSetting, dispatch_conditions
from feederplan.study.options import FlowOptions
from feederplan.study.study import Study
from feederplan.study.vector import Optimiser, run_optimiser


@dataclass(frozen=True, kw_only=True)
class DispatchResult(Result):
    """With `status` "infeasible", the settings are the closest found to the limits."""

    status: Literal["feasible", "infeasible"]
    settings: tuple[DispatchSetting, ...]
    binding: tuple[LimitReading, ...]
    method: str
    seed: int | None
    evaluations: int
    seconds: float
    cut_short: bool
    before: FlowResult
    after: FlowResult


@question(FlowOptions)
def dispatch(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str | Optimiser | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[FlowOptions],
) -> DispatchResult:
    """Minimise loss over the existing generators' powers and voltages, and the taps.

    `v_min` and `v_max` hold at buses with no set point, and default to 0.95 and 1.05 here. The
    study's `dispatch` table sets the other ranges. `auto` is a gradient method, so what it finds
    is a local optimum.
    """
    started, deadline = time.perf_counter(), deadline_of(time_limit)
    network, settled = resolve(feeder, study, options, FlowOptions)
    chosen = method_of(method, settings, settled.search, ("auto", *POPULATION))
    problem = DispatchProblem(network, settled)
    before = summarise(problem.conditions, solve_plan(problem.conditions, ()))
    seed = seed_of(seed, settled) if chosen.is_random else seed
    best, cut_short = search_settings(problem, chosen, seed or 0, deadline, progress)

    # Solved afresh on a feeder that holds the settings, so that no figure rests on the search.
    settled = problem.conditions.study.model_copy(update={"source_pu": None})
    conditions = dispatch_conditions(problem.dispatched(best), settled)
    solutions = solve_plan(conditions, ())
    after = summarise(conditions, solutions)
    return DispatchResult(
        feeder=conditions.feeder.name,
        status="infeasible" if after.violations else "feasible",
        settings=problem.decode(best),
        binding=tuple(binding_network_limits(conditions, solutions)),
        method=chosen.name,
        seed=seed,
        evaluations=problem.evaluations,
        seconds=time.perf_counter() - started,
        cut_short=cut_short,
        before=before,
        after=after,
    )


def search_settings(
    problem: DispatchProblem,
    method: Method,
    seed: int,
    deadline: float,
    progress: Callable[[str], None] | None = None,
) -> tuple[Floats, bool]:
    """The best point, and whether the clock or Ctrl-C ended the search."""
    if method.is_random:
        watch = watcher(problem, progress) if progress else None
        cut_short = run_optimiser(method.optimiser(problem.budget), problem, seed, deadline, watch)
        return problem.start if problem.best is None else problem.best, cut_short
    search = GradientSearch(problem, lambda: clock() > deadline)
    try:
        search.run()
    except KeyboardInterrupt:
        return search.best, True
    return search.best, clock() > deadline
