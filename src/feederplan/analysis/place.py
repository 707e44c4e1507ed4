"""Where, and how large?"""

import time
from collections.abc import Callable, Sequence
from typing import Unpack, get_args

from feederplan.analysis.flow import solve_plan
from feederplan.analysis.readings import binding_network_limits, device_limits
from feederplan.analysis.request import Subject, deadline_of, resolve
from feederplan.analysis.results import PlaceResult
from feederplan.analysis.summary import summarise
from feederplan.errors import InputError, NoSolutionError
from feederplan.formats.loading import PathLike
from feederplan.powerflow.batch import Solution
from feederplan.search.auto import AutoSearch
from feederplan.study.conditions import Conditions
from feederplan.study.objectives import measure
from feederplan.study.options import PlaceOptions
from feederplan.study.problem import Problem
from feederplan.study.study import ObjectiveName, Study


def place(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str = "auto",
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> PlaceResult:
    """Find the best plan. Keywords mirror the flags, and override the study.

    Where no plan is found within the limits, `status` is "infeasible" and the plan is the closest.
    After `time_limit` seconds, or Ctrl-C, the best plan so far is returned. `progress` is called
    with a few words at each stage. `auto` is deterministic, so it makes no use of `seed`.
    """
    started = time.perf_counter()
    if method != "auto":
        raise InputError(f'The method "{method}" is not known. Give "auto".')
    deadline = deadline_of(time_limit)
    conditions = Conditions(*resolve(feeder, study, options, PlaceOptions))
    before = solve_plan(conditions, ())
    base = _measures(conditions, before)
    problem = Problem(conditions, base)

    search = AutoSearch(problem, progress or (lambda _: None), deadline)
    try:
        search.run()
    except KeyboardInterrupt:
        if not search.has_plan:
            raise
        search.cut_short = True
    if not search.has_plan:
        raise NoSolutionError(
            f"{conditions.feeder.name} has no power-flow solution with any plan tried. "
            "Check the sizes that the study demands: they are in kW and kvar."
        )

    by_group = problem.space.units(*search.plan)
    units = tuple(unit for group in by_group for unit in group)
    solutions = solve_plan(conditions, units)
    reached = device_limits(problem.space, by_group)
    after = summarise(conditions, solutions)
    binding = binding_network_limits(conditions, solutions)
    weighted = conditions.study.weights is not None
    return PlaceResult(
        feeder=conditions.feeder.name,
        status="infeasible" if after.violations or not search.is_feasible else "feasible",
        units=units,
        objective=problem.objective(_measures(conditions, solutions)),
        objective_before=problem.objective(base),
        objective_name="weighted" if weighted else conditions.study.objective,
        bound=None,
        gap=None,
        binding=(*binding, *reached),
        method=method,
        seed=seed,
        evaluations=problem.evaluations,
        seconds=time.perf_counter() - started,
        cut_short=search.cut_short,
        before=summarise(conditions, before),
        after=after,
    )


def _measures(conditions: Conditions, solutions: Sequence[Solution]) -> dict[str, float]:
    return {
        name: float(measure(name, conditions, solutions)[0]) for name in get_args(ObjectiveName)
    }
