"""Where, and how large?"""

import time
from collections.abc import Callable
from typing import Unpack

import numpy as np

from feederplan.analysis.flow import problem_of, solve_plan
from feederplan.analysis.readings import binding_network_limits, device_limits
from feederplan.analysis.request import Subject, deadline_of, method_named, resolve
from feederplan.analysis.results import PlaceResult
from feederplan.analysis.scan import rank_of, scan_sites
from feederplan.analysis.summary import summarise
from feederplan.errors import InputError, NoSolutionError
from feederplan.formats.loading import PathLike
from feederplan.search.auto import AutoSearch, Outcome, Progress
from feederplan.search.each_site import FAST_METHODS
from feederplan.study.conditions import Conditions
from feederplan.study.objectives import all_measures
from feederplan.study.options import PlaceOptions
from feederplan.study.problem import Problem
from feederplan.study.space import EMPTY
from feederplan.study.study import Study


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
    started, deadline = time.perf_counter(), deadline_of(time_limit)
    method = method_named(method, ["auto", *FAST_METHODS])
    conditions = Conditions(*resolve(feeder, study, options, PlaceOptions))
    problem, before = problem_of(conditions)
    progress = progress or (lambda _: None)
    if method == "auto":
        outcome = AutoSearch(problem, progress, deadline).run()
    else:
        outcome = _best_site(problem, method, progress, conditions.worst_excess(before)[0] <= 0)
    if outcome is None:
        raise NoSolutionError(
            f"{conditions.feeder.name} has no power-flow solution with any plan tried. "
            "Check the sizes that the study demands: they are in kW and kvar."
        )

    by_group = problem.space.units(outcome.sites, outcome.x)
    units = tuple(unit for group in by_group for unit in group)
    solutions = solve_plan(conditions, units)
    after = summarise(conditions, solutions, units)
    binding = binding_network_limits(conditions, solutions) + device_limits(problem.space, by_group)
    return PlaceResult(
        feeder=conditions.feeder.name,
        status="feasible" if outcome.is_feasible and not after.violations else "infeasible",
        units=units,
        objective=problem.objective(all_measures(conditions, solutions)),
        objective_before=problem.objective(problem.base),
        objective_name=problem.objective_name,
        bound=None,
        gap=None,
        binding=tuple(binding),
        method=method,
        seed=seed,
        evaluations=problem.evaluations,
        seconds=time.perf_counter() - started,
        cut_short=outcome.cut_short,
        before=summarise(conditions, before),
        after=after,
    )


def _best_site(problem: Problem, method: str, progress: Progress, holds_now: bool) -> Outcome:
    """By one of the fast methods, which heed no limit but that of the rule base on harmonics."""
    found = list(scan_sites(problem, method, 0, progress))
    index = min(range(len(found)), key=lambda at: (rank_of(found[at][0])[1], at))
    site, x = found[index]
    if site.status == "breaks_limit" and site.reading:
        other = "rule-base or auto" if site.reading.limit in ("thd", "harmonic_order") else "auto"
        raise InputError(
            f"{method} does not heed the limit {site.limit}, which its best size breaks at "
            f"{site.reading.place}. Use --method {other}, or lift that limit."
        )
    group = problem.space.groups[0]
    does_harm = holds_now and rank_of(site)[1] > problem.objective(problem.base)
    if not group.exact_count and (site.status == "infeasible" or does_harm):
        return Outcome(np.array([EMPTY]), 0 * x, is_feasible=True, cut_short=False)
    return Outcome(group.sites[[index]], x, site.status == "feasible", cut_short=False)
