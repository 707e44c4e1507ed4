"""Which method is better, and is that chance?"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Unpack

from feederplan.base.errors import OptionError, is_number
from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import PLACE, PathLike
from feederplan.base.run import Run, check_counts
from feederplan.commands.compare_result import COMPARE_VIEW, CompareResult
from feederplan.commands.question import Subject, question, resolve
from feederplan.commands.runs import RunOrder, quick_proof, run_job, run_jobs
from feederplan.commands.statistics import (
    SeededRun,
    Summary,
    bus_choices,
    convergence,
    rank_tests,
    summary_of,
)
from feederplan.powerflow.threads import all_cores
from feederplan.problems.posing import problem_of
from feederplan.problems.vector import Optimiser
from feederplan.search.method import Method
from feederplan.search.methods import METHODS, box_methods, method_of, seed_of
from feederplan.search.population.method import OwnMethod
from feederplan.study.study import Search, Study, objective_name

_USUAL_BUDGET = 10_000
_MOST_RUNS = 100_000
_CONTROLS_HELD = (
    "Methods are ranked on the problem that they search, which holds the controls that only "
    "OpenDSS can run. Each run also gives its objective_acting."
)


@question(PLACE)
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
    run = Run.start(time_limit, progress)
    check_counts(runs=runs, evaluations=evaluations, workers=workers)
    if not (is_number(tolerance) and tolerance >= 0):
        raise OptionError(f"--tolerance is {tolerance!r}. Give a share, such as 0.0001.")
    network, settled = resolve(feeder, study, options, PLACE)
    known = box_methods() if dispatch else ()
    entrants = _entrants(methods, grid or {}, settings or {}, settled.search, known)
    if runs * len(entrants) > _MOST_RUNS:
        raise OptionError(f"That is over {_MOST_RUNS:,} runs. Ask for fewer, or a smaller grid.")
    sets_generations = any("generations" in method.settings for method in entrants)
    budget = evaluations or (None if sets_generations else _USUAL_BUDGET)
    first = seed_of(seed, settled)

    def job(method: Method, number: int) -> RunOrder:
        limit = budget or (_USUAL_BUDGET if isinstance(method, OwnMethod) else None)
        return RunOrder(network, settled, method, Run(first + number, budget=limit), dispatch)

    if dispatch:
        local = run_job(job(METHODS["auto"], 0))
        yardstick, proven = local.objective if local.feasible else None, False
    else:
        yardstick, proven = quick_proof(network, settled)
    # Seed by seed, so that stopping early leaves the methods with as many runs each.
    jobs = [job(m, n) for n in range(runs) for m in entrants if m.is_random or n == 0]
    done = run.collected(_told(run_jobs(jobs, workers or all_cores(), scheduler), len(jobs), run))

    by_method = {m.label: [one for one in done if one.method == m.label] for m in entrants}
    by_method = {label: own for label, own in by_method.items() if own}
    reached = (yardstick, *(one.objective for one in done if one.feasible))
    best = min((value for value in reached if value is not None), default=None)
    goal = -math.inf if best is None else best + tolerance * abs(best)
    summaries = sorted((summary_of(own, goal) for own in by_method.values()), key=_rank)
    ranked = {summary.method: by_method[summary.method] for summary in summaries}
    # A method without chance gives the same answer in every run.
    most = max(map(len, ranked.values()))
    steady = {method.label for method in entrants if not method.is_random}
    problem = problem_of(network, settled)
    last = max(one.evaluations for one in done)
    return CompareResult(
        feeder=network.name,
        objective_name="loss" if dispatch else objective_name(settled),
        best_known=best,
        proven=proven,
        tolerance=tolerance,
        budget=budget,
        methods=tuple(summaries),
        tests=rank_tests({k: own * most if k in steady else own for k, own in ranked.items()}),
        buses=tuple(choice for own in ranked.values() for choice in bus_choices(own)),
        convergence=tuple(point for own in ranked.values() for point in convergence(own, last)),
        runs=tuple(one for own in ranked.values() for one in own),
        seconds=run.seconds,
        cut_short=len(done) < len(jobs),
        warnings=(*problem.notes, *[_CONTROLS_HELD] * bool(problem.model.engine_only)),
        _view=COMPARE_VIEW,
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


def _told(runs: Iterator[SeededRun], total: int, run: Run) -> Iterator[SeededRun]:
    for number, one in enumerate(runs, start=1):
        yield one
        run.tell(f"Run {number:,} of {total:,}")
