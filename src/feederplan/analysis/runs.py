"""Seeded runs of methods, over as many processes as pay."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.dispatch import search_settings
from feederplan.analysis.preparing import screened_problem
from feederplan.analysis.searching import search
from feederplan.analysis.statistics import SeededRun
from feederplan.analysis.workers import Parcel, WorkerDied, run_all
from feederplan.base.errors import NoSolutionError, OptionError
from feederplan.network.feeder import Feeder
from feederplan.powerflow.threads import on_one_core
from feederplan.search.methods import Method
from feederplan.study.dispatch_problem import DispatchProblem
from feederplan.study.study import Study

_WORTH_PROCESSES_S = 4.0  # starting them takes over a second


@dataclass(frozen=True)
class RunOrder:
    feeder: Feeder
    study: Study
    method: Method
    seed: int
    budget: int | None = None
    is_dispatch: bool = False


def run_job(job: RunOrder) -> SeededRun:
    started, units = time.perf_counter(), ()
    objective: float | None
    objective_acting = None
    if job.is_dispatch:
        box = DispatchProblem(job.feeder, job.study)
        box.budget = job.budget
        best, cut_short = search_settings(box, job.method, job.seed, math.inf)
        evaluations, history, box.budget = box.evaluations, list(box.history), None
        scores = box.evaluate(best)
        feasible = bool(scores.violation[0] == 0)
        objective = float(scores.objective[0]) if scores.objective[0] < math.inf else None
    else:
        problem, before = screened_problem(job.feeder, job.study, job.method.screen)
        conditions = problem.conditions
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
            units, own = found.units, VerifiedPlan(conditions, found.units, verified=False)  # type: ignore[assignment]
            feasible = found.is_feasible and not own.violation
            objective = problem.objective(own.measures)
            acting = checked(conditions, units) if conditions.needs_engine else own
            if conditions.controls_act and acting and not acting.violation:
                objective_acting = problem.objective(acting.measures)
            evaluations, history, cut_short = (
                found.evaluations,
                list(found.history),
                found.cut_short,
            )
    if cut_short:
        raise KeyboardInterrupt  # half a run would make the comparison unfair
    if feasible and objective is not None and not history:
        history = [(evaluations, objective)]
    return SeededRun(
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


def _run_on_worker(job: RunOrder, parcel: Parcel) -> SeededRun:
    with parcel.opened() as study, on_one_core():
        return run_job(replace(job, study=study))


def run_jobs(
    jobs: Sequence[RunOrder], workers: int, scheduler: str | None = None
) -> Iterator[SeededRun]:
    """In order. A run's result depends on its seed alone, not on where it runs."""
    started = time.perf_counter()
    for done, job in enumerate(jobs):
        left_s = (time.perf_counter() - started) / max(done, 1) * (len(jobs) - done)
        if scheduler or (workers > 1 and done > 1 and left_s > _WORTH_PROCESSES_S):
            yield from _run_elsewhere(jobs[done:], workers, scheduler)
            return
        yield run_job(job)


def _run_elsewhere(
    jobs: Sequence[RunOrder], workers: int, scheduler: str | None
) -> Iterator[SeededRun]:
    calls = ((at, (_run_on_worker, (job, Parcel.of(job.study)))) for at, job in enumerate(jobs))
    early, due = {}, 0
    for at, run in run_all(calls, workers, scheduler):
        if isinstance(run, WorkerDied):
            raise OptionError(
                f"{jobs[at].method.label} ended its process. Try it with --workers 1."
            )
        early[at] = run
        while due in early:
            yield early.pop(due)
            due += 1
