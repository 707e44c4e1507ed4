"""Seeded runs of methods, over as many processes as pay."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from feederplan.base.errors import NoSolutionError, OptionError
from feederplan.base.run import Run
from feederplan.commands.statistics import SeededRun
from feederplan.commands.workers import Parcel, WorkerDied, run_all
from feederplan.network.feeder import Feeder
from feederplan.powerflow.threads import on_one_core
from feederplan.problems.dispatch import DispatchProblem
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.search.gradient import best_settings
from feederplan.search.method import Method, Outcome
from feederplan.search.methods import METHODS
from feederplan.search.proof.method import ProofMethod
from feederplan.search.screening import screened_placement
from feederplan.study.study import Search, Study

_WORTH_PROCESSES_S = 4.0  # starting them takes over a second


@dataclass(frozen=True)
class RunOrder:
    feeder: Feeder
    study: Study
    method: Method
    run: Run
    is_dispatch: bool = False


def run_job(job: RunOrder) -> SeededRun:
    started = time.perf_counter()
    found, objective, acting = (_dispatched if job.is_dispatch else _placed)(job)
    if found.cut_short:
        raise KeyboardInterrupt  # half a run would make the comparison unfair
    only = [(found.evaluations, objective)] if found.is_feasible and objective is not None else []
    return SeededRun(
        method=job.method.label,
        seed=job.run.seed,
        feasible=found.is_feasible,
        objective=objective,
        objective_acting=acting,
        evaluations=found.evaluations,
        seconds=time.perf_counter() - started,
        units=found.units,
        history=tuple(found.history or only),
    )


def _dispatched(job: RunOrder) -> tuple[Outcome, float | None, None]:
    box = DispatchProblem(job.feeder, job.study)
    best, cut_short = best_settings(box, job.method, job.run)
    evaluations, history, box.budget = box.evaluations, list(box.history), None
    scores = box.evaluate(best)
    found = Outcome([], bool(scores.violation[0] == 0), evaluations, cut_short, history)
    return found, float(scores.objective[0]) if scores.objective[0] < math.inf else None, None


def _placed(job: RunOrder) -> tuple[Outcome, float | None, float | None]:
    """With the objective as searched, and with every control acting."""
    problem = screened_placement(job.feeder, job.study, job.method.screen)
    try:
        found = job.method.outcome(problem, job.run)
    except NoSolutionError:
        return Outcome([], False, job.run.budget or 0, False), None, None
    own = VerifiedPlan(problem, found.units, engine=False)
    acting = verified(problem, found.units) if problem.model.engine_only else own
    holds = acting and problem.model.controls_act and not acting.violation
    return (
        found._replace(is_feasible=found.is_feasible and not own.violation),
        problem.objective(own.measures),
        problem.objective(acting.measures) if acting and holds else None,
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


def quick_proof(feeder: Feeder, study: Study, seconds: float = 5.0) -> tuple[float | None, bool]:
    """The best objective that `auto` and a short proof find, and whether it is proven."""
    problem = screened_placement(feeder, study.model_copy(update={"search": Search()}))
    outcome, proof = METHODS["auto"].outcome(problem, Run()), ProofMethod()
    if not proof.refuses(problem):
        outcome = proof.run(problem, Run.start(seconds), outcome)
    if not outcome.is_feasible:
        return None, False
    found = VerifiedPlan(problem, outcome.units, engine=False)
    return None if found.violation else problem.objective(found.measures), outcome.proof.proven
