"""Seeded runs of methods, over as many processes as pay."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from feederplan.analysis.acting import acted
from feederplan.analysis.dispatch import search_settings
from feederplan.analysis.flow import solve_plan
from feederplan.analysis.preparing import screened_problem
from feederplan.analysis.searching import search
from feederplan.analysis.statistics import Run
from feederplan.errors import NoSolutionError
from feederplan.network.feeder import Feeder
from feederplan.search.methods import Method
from feederplan.study.dispatch_problem import DispatchProblem
from feederplan.study.objectives import all_measures
from feederplan.study.study import Study

_WORTH_PROCESSES_S = 4.0  # starting them takes over a second


@dataclass(frozen=True)
class Job:
    feeder: Feeder
    study: Study
    method: Method
    seed: int
    budget: int | None = None
    is_dispatch: bool = False


def run_job(job: Job, alone: bool = True) -> Run:
    """`alone` lets its flows use every core."""
    started, units = time.perf_counter(), ()
    objective: float | None
    objective_acting = None
    if job.is_dispatch:
        box = DispatchProblem(job.feeder, job.study)
        box.budget, box.conditions.threads = job.budget, box.conditions.threads if alone else 1
        best, cut_short = search_settings(box, job.method, job.seed, math.inf)
        evaluations, history, box.budget = box.evaluations, list(box.history), None
        scores = box.evaluate(best)
        feasible = bool(scores.violation[0] == 0)
        objective = float(scores.objective[0]) if scores.objective[0] < math.inf else None
    else:
        problem, before = screened_problem(job.feeder, job.study, job.method.screen)
        conditions = problem.conditions
        conditions.threads = conditions.threads if alone else 1
        try:
            found = search(
                problem, before, job.method, seed=job.seed, deadline=math.inf, budget=job.budget
            )
        except NoSolutionError:
            feasible, objective, evaluations, history, cut_short = (
                False,
                None,
                job.budget or 0,
                [],
                False,
            )
        else:
            units, solutions = found.units, solve_plan(conditions, found.units)  # type: ignore[assignment]
            feasible = found.is_feasible and bool(conditions.worst_excess(solutions)[0] <= 1e-9)
            objective = problem.objective(all_measures(conditions, solutions))
            if conditions.controls_act and not (checked := acted(problem, units)).violation:
                objective_acting = checked.objective
            evaluations, history, cut_short = (
                found.evaluations,
                list(found.history),
                found.cut_short,
            )
    if cut_short:
        raise KeyboardInterrupt  # half a run would make the comparison unfair
    if feasible and objective is not None and not history:
        history = [(evaluations, objective)]
    return Run(
        method=job.method.label,
        seed=job.seed,
        feasible=feasible,
        objective=objective,
        objective_acting=objective_acting,
        evaluations=evaluations,
        seconds=time.perf_counter() - started,
        units=units,
        history=tuple(history),
    )


def run_jobs(jobs: Sequence[Job], workers: int) -> Iterator[Run]:
    """In order. A run's result depends on its seed alone, not on where it runs."""
    started = time.perf_counter()
    for done, job in enumerate(jobs):
        left_s = (time.perf_counter() - started) / max(done, 1) * (len(jobs) - done)
        if workers > 1 and done > 1 and left_s > _WORTH_PROCESSES_S:
            from joblib import Parallel, delayed

            calls = (delayed(run_job)(other, alone=False) for other in jobs[done:])
            yield from Parallel(min(workers, len(jobs) - done), return_as="generator")(calls)
            return
        yield run_job(job)
