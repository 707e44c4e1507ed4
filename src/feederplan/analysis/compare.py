"""Which method is better, and is that chance?"""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from feederplan.analysis.proving import quick_proof
from feederplan.analysis.request import Subject, deadline_of, question, resolve
from feederplan.analysis.results import Result
from feederplan.analysis.runs import RunOrder, run_job, run_jobs
from feederplan.analysis.searching import seed_of
from feederplan.analysis.statistics import (
    BusChoice,
    Checkpoint,
    RankTest,
    SeededRun,
    Summary,
    bus_choices,
    convergence,
    rank_tests,
    summary_of,
)
from feederplan.base.compiling import clock
from feederplan.base.errors import OptionError
from feederplan.base.numbers import is_number
from feederplan.formats.loading import PathLike
from feederplan.powerflow.threads import all_cores
from feederplan.search.methods import ALL, POPULATION, Method, method_of
from feederplan.study.conditions import conditions_for
from feederplan.study.options import PlaceOptions
from feederplan.study.study import Search, Study
from feederplan.study.vector import Optimiser

_USUAL_BUDGET = 10_000
_MOST_RUNS = 100_000
_CONTROLS_HELD = (
    "Methods are ranked on the problem that they search, which holds the controls that only "
    "OpenDSS can run. Each run also gives its objective_acting."
)


@dataclass(frozen=True, kw_only=True)
class CompareResult(Result):
    """`methods` is ranked, the best first.

    `best_known` is the least of all runs and of `auto`. A run succeeds within `tolerance` of it.
    """

    objective_name: str
    best_known: float | None
    proven: bool
    tolerance: float
    budget: int | None
    methods: tuple[Summary, ...]
    tests: tuple[RankTest, ...]
    buses: tuple[BusChoice, ...]
    convergence: tuple[Checkpoint, ...]
    runs: tuple[SeededRun, ...]
    seconds: float
    cut_short: bool
    warnings: tuple[str, ...]


@question(PlaceOptions)
def compare(
    feeder: Subject,
    *,
    methods: Sequence[str | Optimiser] = (),
    grid: Mapping[str, Sequence[Any]] | None = None,
    settings: Mapping[str, Any] | None = None,
    runs: int = 20,
    evaluations: int | None = None,
    tolerance: float = 1e-4,
    dispatch: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    study: Study | PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> CompareResult:
    """Run each method, at each point of the `grid` of settings, from seeds `seed` and on.

    Each run gets the same `evaluations`: 10,000, unless generations are set. A method is a name,
    or a function of a `Problem` and a seed. One that draws no random numbers runs once, to its end.
    """
    started, deadline = time.perf_counter(), deadline_of(time_limit)
    for flag, value in (("runs", runs), ("evaluations", evaluations), ("workers", workers)):
        if value is not None and (not isinstance(value, int) or value < 1):
            raise OptionError(f"--{flag} is {value!r}. Give a whole number, 1 or more.")
    if not (is_number(tolerance) and tolerance >= 0):
        raise OptionError(f"--tolerance is {tolerance!r}. Give a share, such as 0.0001.")
    network, settled = resolve(feeder, study, options, PlaceOptions)
    known = ("auto", *POPULATION) if dispatch else ALL
    entrants = _entrants(methods, grid or {}, settings or {}, settled.search, known)
    if runs * len(entrants) > _MOST_RUNS:
        raise OptionError(f"That is over {_MOST_RUNS:,} runs. Ask for fewer, or a smaller grid.")
    sets_generations = any("generations" in method.settings for method in entrants)
    budget = evaluations or (None if sets_generations else _USUAL_BUDGET)
    first = seed_of(seed, settled)

    def job(method: Method, number: int) -> RunOrder:
        limit = budget or (_USUAL_BUDGET if method.function else None)
        return RunOrder(
            network, settled, method, first + number, limit if method.is_random else None, dispatch
        )

    if dispatch:
        local = run_job(job(Method("auto"), 0))
        yardstick, proven = local.objective if local.feasible else None, False
    else:
        yardstick, proven = quick_proof(network, settled)
    # Seed by seed, so that stopping early leaves the methods with as many runs each.
    jobs = [job(m, n) for n in range(runs) for m in entrants if m.is_random or n == 0]
    done = _collected(
        run_jobs(jobs, workers or all_cores(), scheduler), len(jobs), deadline, progress
    )

    by_method = {m.label: [run for run in done if run.method == m.label] for m in entrants}
    by_method = {label: own for label, own in by_method.items() if own}
    reached = (yardstick, *(run.objective for run in done if run.feasible))
    best = min((value for value in reached if value is not None), default=None)
    goal = -math.inf if best is None else best + tolerance * abs(best)
    summaries = sorted((summary_of(own, goal) for own in by_method.values()), key=_rank)
    ranked = {summary.method: by_method[summary.method] for summary in summaries}
    # A method without chance gives the same answer in every run.
    most = max(map(len, ranked.values()))
    steady = {method.label for method in entrants if not method.is_random}
    conditions = conditions_for(network, settled, steps=())
    last = max(run.evaluations for run in done)
    return CompareResult(
        feeder=network.name,
        objective_name="loss" if dispatch else "weighted" if settled.weights else settled.objective,
        best_known=best,
        proven=proven,
        tolerance=tolerance,
        budget=budget,
        methods=tuple(summaries),
        tests=rank_tests({k: own * most if k in steady else own for k, own in ranked.items()}),
        buses=tuple(choice for own in ranked.values() for choice in bus_choices(own)),
        convergence=tuple(point for own in ranked.values() for point in convergence(own, last)),
        runs=tuple(run for own in ranked.values() for run in own),
        seconds=time.perf_counter() - started,
        cut_short=len(done) < len(jobs),
        warnings=(*conditions.notes, *[_CONTROLS_HELD] * conditions.needs_engine),
    )


def _rank(summary: Summary) -> tuple[float, float]:
    return -summary.feasible_share, math.inf if summary.mean is None else summary.mean


def _entrants(
    methods: Sequence[str | Optimiser],
    grid: Mapping[str, Sequence[Any]],
    settings: Mapping[str, Any],
    search: Search,
    known: Sequence[str],
) -> list[Method]:
    named = methods.split(",") if isinstance(methods, str) else list(methods)
    if not named and search.method == "auto":
        raise OptionError("Name the methods to compare, as with --methods ga,de,pso.")
    entrants = [
        method_of(given, {**settings, **dict(zip(grid, values, strict=True))}, search, known)
        for given in named or [search.method]
        for values in itertools.product(*grid.values())
    ]
    labels = [method.label for method in entrants]
    if not labels or len(set(labels)) < len(labels):
        raise OptionError(
            "Each method must differ in its name or settings, and a grid needs values."
        )
    return entrants


def _collected(
    runs: Iterator[SeededRun], total: int, deadline: float, progress: Callable[[str], None] | None
) -> list[SeededRun]:
    done: list[SeededRun] = []
    try:
        for run in runs:
            done.append(run)
            if progress:
                progress(f"Run {len(done):,} of {total:,}")
            if clock() > deadline:
                break
    except KeyboardInterrupt:
        if not done:
            raise
    return done
