"""What is the trade-off between objectives?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import OptionError, is_number
from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import PLACE, PathLike
from feederplan.base.run import Run
from feederplan.commands.question import Subject, question, resolve
from feederplan.devices.device import Unit
from feederplan.metrics.ledger import Money
from feederplan.metrics.metric import as_shown, objective_named, references
from feederplan.powerflow.batch import FROZEN
from feederplan.problems.placement import Placement, checked_objectives
from feederplan.problems.vector import Optimiser
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.report.basis import zone_text
from feederplan.report.flow_result import FlowResult
from feederplan.report.flow_text import unit_table
from feederplan.report.result import Result
from feederplan.report.style import BLUE, RED, Drawing, legend, new_figure, with_commas
from feederplan.report.summary import flow_result
from feederplan.report.view import Entry, View
from feederplan.report.words import (
    counted,
    figure,
    listed,
    paragraphs,
    sentences,
    short_plan,
    table,
)
from feederplan.search.front import (
    FrontPlans,
    front_by_population,
    front_by_tracing,
    spread_over,
    undominated,
)
from feederplan.search.methods import method_of, seed_of
from feederplan.search.population.method import BoxMethod
from feederplan.search.refining import refined, with_broken_hours
from feederplan.search.screening import screened_placement
from feederplan.study.study import Study, weighed

_CHECKED = 40
_POINTS_SHOWN = 12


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


@question(PLACE)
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

    if not isinstance(points, int) or points < 4:
        raise OptionError(f"--points is {points!r}. Give a whole number, 4 or more.")
    network, settled = resolve(feeder, study, options, PLACE)
    chosen = method_of(method, settings, settled.search, ("auto", "moga", "mode"))
    of_study = list(weighed(settled))
    names = list(objectives or (of_study if len(of_study) in (2, 3) else ("loss", "voltage")))
    if len(set(names)) != len(names) or len(names) not in (2, 3):
        raise OptionError("A front has two or three different objectives, such as loss,voltage.")
    if any(objective_named(name).is_money for name in names) and not settled.money:
        settled = settled.model_copy(update={"money": Money()})
    weights: dict[Any, float] = settled.weights or dict.fromkeys(names, 1 / len(names))
    run = Run.start(time_limit, progress, seed_of(seed, settled))
    first = screened_placement(network, settled)
    checked_objectives(names, first)
    before = VerifiedPlan(first, ())
    usual = references(before.measures)

    def attempt(problem: Placement) -> tuple[tuple[FrontPlans, list[FrontPoint]], Placement | None]:
        problem = problem.reweighted({n: w / (usual[n] or 1.0) for n, w in weights.items() if w})
        extra = [name for name in problem.coefficients if name not in names]
        if isinstance(chosen, BoxMethod):
            found = front_by_population(problem, names, extra, chosen, run)
        else:
            found = front_by_tracing(problem, names, extra, run)
        if not (problem.model.controls_act or problem.hours):
            return (found, _points(problem, found, names, extra, points)), None
        front, plans = _points(problem, found, names, extra, min(points, _CHECKED)), []
        for number, point in enumerate(front, start=1):
            run.tell(f"Checking plan {number} of {len(front)}")
            plans.append(verified(problem, point.units))
        following = None if found.cut_short else with_broken_hours(problem, plans)
        return (found, _revised(problem, front, plans)), following

    found, unshown = refined(first, attempt)
    corner = _reference(names, usual, _as_shown(reference or {}, usual))
    ratios = [list(point.values.values()) / corner for point in unshown]
    front = tuple(
        replace(
            point,
            values=_as_shown(point.values, usual),
            values_held=point.values_held and _as_shown(point.values_held, usual),
        )
        for point in unshown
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
        seed=run.seed if chosen.is_random else seed,
        evaluations=found.evaluations,
        seconds=run.seconds,
        cut_short=found.cut_short,
        front=front,
        before=flow_result(before),
        _view=View(_text, _figures),
    )


def _as_shown(values: Mapping[str, float], usual: Mapping[str, float]) -> dict[str, float]:
    return {name: as_shown(name, value, usual) for name, value in values.items()}


def _points(
    problem: Placement, found: FrontPlans, names: list[str], extra: list[str], count: int
) -> list[FrontPoint]:
    weighted = found.values @ [problem.coefficients.get(name, 0.0) for name in (*names, *extra)]
    values = found.values[:, : len(names)]
    return [
        FrontPoint(
            values=dict(zip(names, values[at].tolist(), strict=True)),
            weighted=float(weighted[at]),
            units=tuple(unit for group in found.plan_at(at) for unit in group),
        )
        for at in spread_over(values, weighted, count).tolist()
    ]


def _revised(
    problem: Placement, front: Sequence[FrontPoint], plans: Sequence[VerifiedPlan | None]
) -> list[FrontPoint]:
    """Those that hold the limits and are unbeaten, over the year and with controls acting."""
    held = problem.with_controls(FROZEN) if problem.model.controls_act else None

    def values_held(point: FrontPoint) -> dict[str, float] | None:
        found = verified(held, point.units, engine=False) if held else None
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


def _text(result: ParetoResult, *, details: bool) -> str:
    if result.choice is None:
        return (
            "No plan was found within the limits. place, with the same options, shows the closest."
        )
    front, names = result.front, result.objectives
    shown = {round(at * (len(front) - 1) / (_POINTS_SHOWN - 1)) for at in range(_POINTS_SHOWN)}
    rows = (
        (
            *(figure(point.values[name], result.reference[name] or 1e9, 5) for name in names),
            f"{point.weighted:.4f}",
            ", ".join(
                figure(v, result.reference[n], 5) for n, v in (point.values_held or {}).items()
            ),
            short_plan(point.units) + "  (chosen)" * (point is result.choice),
        )
        for at, point in enumerate(front)
        if details or at in shown or point is result.choice
    )
    weights = listed([f"{name} {weight:.3g}" for name, weight in result.weights.items()])
    return paragraphs(
        sentences(
            f"The front of {listed(names)} has {counted(len(front), 'plan')}, and a hypervolume of "
            f"{result.hypervolume:.4f}. Weighing {weights} chooses this one:"
        ),
        unit_table(result.units) or "  Connect nothing.",
        table(
            (
                *(objective_named(name).column or name for name in names),
                "weighted",
                "with controls held",
                "plan",
            ),
            rows,
            [len(names) + 2],
        ),
        zone_text(result),
        "The search was cut short, so the front is coarse." * result.cut_short,
    )


def _figures(result: ParetoResult) -> list[Entry]:
    return [Entry("front", "The front", partial(_draw_front, result))] * bool(result.front)


def _draw_front(result: ParetoResult) -> Drawing:
    from feederplan.report.picture import SCALE

    figure, (axes,) = new_figure(height_in=4.0)
    values = np.array([list(point.values.values()) for point in result.front]).T
    names, size = result.objectives, 22 if len(result.front) < 60 else 7
    if len(names) == 3:
        dots = axes.scatter(
            values[0], values[1], s=size, c=values[2], cmap=SCALE, lw=0, label="front"
        )
        with_commas(figure.colorbar(dots, label=objective_named(names[2]).axis).ax.yaxis)
    else:
        axes.scatter(values[0], values[1], s=size, color=BLUE, lw=0, label="front")
    assert result.choice
    chosen = list(result.choice.values.values())[:2]
    axes.plot(*chosen, "o", mfc="none", mec=RED, mew=1.5, ms=11, label="the weighted choice")
    axes.set(xlabel=objective_named(names[0]).axis, ylabel=objective_named(names[1]).axis)
    with_commas(axes.xaxis, axes.yaxis)
    axes.locator_params(axis="x", nbins=6)
    legend(figure)
    return figure
