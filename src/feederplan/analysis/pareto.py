"""What is the trade-off between objectives?"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np

from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.preparing import YearRounds, over_the_year, screened_problem
from feederplan.analysis.request import Subject, deadline_of, question, resolve
from feederplan.analysis.results import FlowResult, Result
from feederplan.analysis.searching import seed_of, watcher
from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import OptionError
from feederplan.base.numbers import is_number
from feederplan.formats.loading import PathLike
from feederplan.search.auto import Progress
from feederplan.search.front import FrontSearch, undominated
from feederplan.search.methods import Method, method_of
from feederplan.study.encoding import Encoding
from feederplan.study.objectives import checked_objectives, reference_values
from feederplan.study.options import PlaceOptions
from feederplan.study.plan import Unit
from feederplan.study.prices import Money
from feederplan.study.problem import Placement
from feederplan.study.study import Study
from feederplan.study.vector import Optimiser, Scores, run_optimiser

_CHECKED = 40


@dataclass(frozen=True, kw_only=True)
class FrontPoint:
    values: dict[str, float]  # by objective
    weighted: float
    units: tuple[Unit, ...]
    values_held: dict[str, float] | None = None  # where a model's controls act in `values`


@dataclass(frozen=True, kw_only=True)
class ParetoResult(Result):
    """`front` runs from the least of the first objective. `units` are those of `choice`.

    `hypervolume` is the share of the box from 0 to `reference` that the front dominates.
    """

    status: Literal["feasible", "infeasible"]
    objectives: tuple[str, ...]
    weights: dict[str, float]
    choice: FrontPoint | None
    units: tuple[Unit, ...]
    hypervolume: float
    reference: dict[str, float]
    method: str
    seed: int | None
    evaluations: int
    seconds: float
    cut_short: bool
    front: tuple[FrontPoint, ...]
    before: FlowResult


class _Plans(NamedTuple):
    values: Floats  # by the front's objectives, then any others that are weighed
    plan_at: Callable[[int], list[list[Unit]]]
    evaluations: int
    cut_short: bool


@question(PlaceOptions)
def pareto(
    feeder: Subject,
    *,
    objectives: Sequence[str] | None = None,
    points: int = 500,
    reference: Mapping[str, float] | None = None,
    study: Study | PathLike | None = None,
    method: str | Optimiser | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> ParetoResult:
    """Find up to `points` plans that no other beats in all of two or three objectives.

    Those default to the ones that the study weighs, else loss and voltage. The study's weights,
    else equal ones, make the choice. `reference` defaults to each objective with no plan.
    """
    import moocore

    started, deadline = time.perf_counter(), deadline_of(time_limit)
    if not isinstance(points, int) or points < 4:
        raise OptionError(f"--points is {points!r}. Give a whole number, 4 or more.")
    network, settled = resolve(feeder, study, options, PlaceOptions)
    chosen = method_of(method, settings, settled.search, ("auto", "moga", "mode"))
    weighed = [name for name, weight in (settled.weights or {}).items() if weight]
    names = list(objectives or (weighed if len(weighed) in (2, 3) else ("loss", "voltage")))
    if len(set(names)) != len(names) or len(names) not in (2, 3):
        raise OptionError("A front has two or three different objectives, such as loss,voltage.")
    if "npv" in names and not settled.money:
        settled = settled.model_copy(update={"money": Money()})
    weights: dict[Any, float] = settled.weights or dict.fromkeys(names, 1 / len(names))
    seed, tell = seed_of(seed, settled) if chosen.is_random else seed, progress or (lambda _: None)

    def attempt(rounds: YearRounds) -> tuple[Any, list[VerifiedPlan | None]]:
        problem = screened_problem(network, settled, rounds=rounds)[0]
        checked_objectives(names, problem.conditions)
        before = VerifiedPlan(problem.conditions, ())
        usual = reference_values(before.measures)
        problem = problem.reweighted({n: w / (usual[n] or 1.0) for n, w in weights.items() if w})
        extra = [name for name in problem.coefficients if name not in names]
        if chosen.is_random:
            found = _by_population(problem, names, extra, chosen, seed or 0, deadline, tell)
        else:
            found = _by_tracing(problem, names, extra, deadline, tell)
        needs_check = problem.conditions.controls_act or problem.conditions.hours
        front = _points(
            problem, found, [*names], extra, min(points, _CHECKED) if needs_check else points
        )
        plans = []
        for number, point in enumerate(front if needs_check else (), start=1):
            tell(f"Checking plan {number} of {len(front)}")
            plans.append(checked(problem.conditions, point.units))
        return (before, found, _revised(problem, front, plans) if plans else front), plans * (
            not found.cut_short
        )

    before, found, front = over_the_year(attempt)
    usual = reference_values(before.measures)
    corner = _reference(names, usual, _as_shown(reference or {}, usual))
    ratios = [list(point.values.values()) / corner for point in front]
    front = tuple(
        replace(
            point,
            values=_as_shown(point.values, usual),
            values_held=point.values_held and _as_shown(point.values_held, usual),
        )
        for point in front
    )
    choice = min(front, key=lambda point: point.weighted, default=None)
    return ParetoResult(
        feeder=network.name,
        status="feasible" if front else "infeasible",
        objectives=tuple(names),
        weights=dict(weights),
        choice=choice,
        units=choice.units if choice else (),
        hypervolume=float(moocore.hypervolume(ratios, ref=1.0)) if front else 0.0,
        reference=_as_shown(dict(zip(names, corner.tolist(), strict=True)), usual),
        method=chosen.name,
        seed=seed,
        evaluations=found.evaluations,
        seconds=time.perf_counter() - started,
        cut_short=found.cut_short,
        front=front,
        before=before.result,
    )


def _as_shown(values: Mapping[str, float], usual: Mapping[str, float]) -> dict[str, float]:
    """A net present value is minimised as what it falls short of a ceiling. This goes both ways."""
    return {name: usual[name] - value if name == "npv" else value for name, value in values.items()}


def _points(
    problem: Placement, found: _Plans, names: list[str], extra: list[str], count: int
) -> list[FrontPoint]:
    weighted = found.values @ [problem.coefficients.get(name, 0.0) for name in (*names, *extra)]
    values = found.values[:, : len(names)]
    return [
        FrontPoint(
            values=dict(zip(names, values[at].tolist(), strict=True)),
            weighted=float(weighted[at]),
            units=tuple(unit for group in found.plan_at(at) for unit in group),
        )
        for at in _spread(values, weighted, count).tolist()
    ]


def _revised(
    problem: Placement, front: Sequence[FrontPoint], plans: Sequence[VerifiedPlan | None]
) -> list[FrontPoint]:
    """Those that hold the limits and are unbeaten, over the year and with controls acting."""
    conditions = problem.conditions
    held = conditions.held() if conditions.controls_act else None

    def values_held(point: FrontPoint) -> dict[str, float] | None:
        found = checked(held, point.units, verified=False) if held else None
        return {name: found.measures[name] for name in point.values} if found else None

    kept = [
        replace(
            point,
            values={name: plan.measures[name] for name in point.values},
            weighted=problem.objective(plan.measures),
            values_held=values_held(point),
        )
        for point, plan in zip(front, plans, strict=True)
        if plan and not plan.violation
    ]
    kept.sort(key=lambda point: list(point.values.values()))
    return [kept[at] for at in undominated(np.array([[*p.values.values()] for p in kept]))]


def _reference(
    names: Sequence[str], usual: Mapping[str, float], given: Mapping[str, float]
) -> Floats:
    for name, value in given.items():
        if name not in names or not (is_number(value) and value > 0):
            raise OptionError(
                f"--reference has {name}={value}. Give positive values of {', '.join(names)}."
            )
    return np.array([given.get(name, usual[name] or 1.0) for name in names], dtype=float)


def _by_tracing(
    problem: Placement, names: list[str], extra: list[str], deadline: float, progress: Progress
) -> _Plans:
    search = FrontSearch(problem, names, extra, progress, deadline)
    search.run()
    sites, x, values = search.plans
    return _Plans(
        values,
        lambda at: problem.space.units(sites[at], x[at]),
        search.evaluations,
        search.cut_short,
    )


def _by_population(
    problem: Placement,
    names: list[str],
    extra: list[str],
    method: Method,
    seed: int,
    deadline: float,
    progress: Progress,
) -> _Plans:
    """The front of every feasible plan that the method scored."""
    box = Encoding(problem, names)
    archive, tell = np.empty((0, len(names) + len(box.lower))), watcher(box, progress)

    def watch(points: Floats, scores: Scores) -> None:
        nonlocal archive
        both = np.vstack([archive, np.hstack([scores.objectives, points])[scores.violation == 0]])
        archive = both[undominated(both[:, : len(names)])]
        tell(points, scores)

    cut_short = run_optimiser(method.optimiser(), box, seed, deadline, watch)
    kept = archive[:, len(names) :].copy()
    values = Encoding(problem, [*names, *extra]).evaluate(kept).objectives
    return _Plans(values, lambda at: box.units_by_group(kept[at]), box.evaluations, cut_short)


def _spread(values: Floats, weighted: Floats, count: int) -> Ints:
    """The ends and the choice, then always the plan that those so far cover worst."""
    if not len(values):
        return np.arange(0)
    scaled = ((values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)).T.copy()
    kept, shortfall = [int(weighted.argmin()), *values.argmin(axis=0).tolist()], np.inf
    for number in range(count):
        if number == len(kept):
            if np.max(shortfall) < 1e-9:
                break
            kept.append(int(np.argmax(shortfall)))
        shortfall = np.minimum(shortfall, (scaled[:, kept[number], None] - scaled).max(axis=0))
    distinct = np.unique(kept)
    return distinct[np.lexsort(values[distinct].T[::-1])]
