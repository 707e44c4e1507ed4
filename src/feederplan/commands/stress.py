"""How much load growth does a plan survive?"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Unpack

from feederplan.base.errors import OptionError, is_number
from feederplan.base.keywords import FlowOptions
from feederplan.base.options import FLOW, PathLike
from feederplan.commands.flow import PlanLike
from feederplan.commands.question import Subject, question, resolve
from feederplan.devices.device import Unit
from feederplan.metrics.limits import Limits
from feederplan.problems.growth import LoadGrowth, StressCurve
from feederplan.problems.posing import problem_of, refuse_year
from feederplan.problems.verifying import in_engine, solve_plan
from feederplan.report.limits_text import limit_name, place_of
from feederplan.report.result import Result
from feederplan.report.style import BLUE, GREY, Drawing, legend, limit_line, new_figure
from feederplan.report.view import Entry, View
from feederplan.report.words import figure, optional, paragraphs, sentences, table
from feederplan.study.plan_file import ShortForm, gather_units
from feederplan.study.study import Study

_USUAL_ROWS = 20


@dataclass(frozen=True, kw_only=True)
class StressResult(Result):
    """`before` is the feeder as it is, and `after` has the plan, if there is one."""

    units: tuple[Unit, ...]
    warnings: tuple[str, ...]
    before: StressCurve
    after: StressCurve


@question(FLOW)
def stress(
    feeder: Subject,
    *,
    add: Iterable[ShortForm] = (),
    add_regulator: Iterable[ShortForm] = (),
    add_capacitor: Iterable[ShortForm] = (),
    plan: PlanLike | None = None,
    study: Study | PathLike | None = None,
    step: float | None = None,
    **options: Unpack[FlowOptions],
) -> StressResult:
    """Raise every load in proportion from `load_scale`, by `step`, until the voltage collapses.

    Generation stays as it is. The plan is given as for `flow`.
    """
    if step is not None and not (is_number(step) and step > 0):
        raise OptionError(f"--step is {step!r}. Give a positive share of the load, such as 0.1.")
    network, settled = resolve(feeder, study, options, FLOW)
    units = gather_units(network, plan, add, add_regulator, add_capacitor)
    refuse_year(settled)
    problem = problem_of(network, settled, units)
    if not any(case.demand.load.any() for case in problem.cases):
        raise OptionError(f"{problem.feeder.name} has no load to grow here. Check --load-scale.")
    solve_plan(in_engine(problem, units), units)
    grown = LoadGrowth(problem, units)
    step = step or _round_step((grown.end - 1) * problem.study.load_scale)
    after = grown.curve(step)
    return StressResult(
        feeder=problem.feeder.name,
        units=units,
        warnings=(*problem.notes, *problem.model.collapse_notes),
        before=LoadGrowth(problem, ()).curve(step) if units else after,
        after=after,
        _view=View(_text, _figures),
    )


def _round_step(width: float) -> float:
    least = max(width, 1e-3) / _USUAL_ROWS
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least)


def _text(result: StressResult, *, details: bool) -> str:
    points = result.after.points
    largest = max((point.loss_kw for point in points), default=0.0)
    rows = (
        (
            f"{point.load_scale:.3f}",
            figure(point.loss_kw, largest, 4, 1),
            f"{point.v_min_pu:.3f}",
            f"{point.mean_voltage_violation_pu:.4f}",
            f"{point.worst_voltage_violation_pu:.4f}",
            optional(point.mean_current_violation_pct, 1),
            optional(point.worst_current_violation_pct, 1),
        )
        for point in points
    )
    header = ("load", "loss kW", "lowest p.u.", "mean p.u. out", "worst p.u. out")
    subject = f"With the plan, {result.feeder}" if result.units else result.feeder
    return paragraphs(
        sentences(_survival(subject, result.after)),
        sentences(_survival("Without it, the feeder", result.before)) if result.units else "",
        table((*header, "mean % over", "worst % over"), rows),
    )


def _survival(subject: str, curve: StressCurve) -> str:
    first = curve.first_violation
    broken = f"{limit_name(first)}{place_of(first)}" if first else ""
    if not curve.points:
        limits = "has no power-flow solution at this load"
    elif curve.within_limits_to is None:
        limits = f"already breaks {broken}"
    else:
        limits = f"holds its limits up to {curve.within_limits_to:.2f} times its load"
        limits += f", then breaks {broken}" if first else ""
    collapse = "Voltage does not collapse up to 50 times the load."
    if curve.collapse_scale is not None:
        collapse = (
            f"Voltage collapses near {curve.collapse_scale:.2f}, at bus {curve.collapse_bus}."
        )
    return f"{subject} {limits}. {collapse if curve.points or curve.collapse_scale else ''}"


def _figures(result: StressResult) -> list[Entry]:
    limits = (result.study or Study()).limits
    return [Entry("stress", "As the load grows", partial(_draw_stress, result, limits))]


def _draw_stress(result: StressResult, limits: Limits) -> Drawing:
    has_ratings = any(p.worst_current_violation_pct is not None for p in result.after.points)
    figure, panels = new_figure(2 + has_ratings, 4.4 + 1.6 * has_ratings, sharex=True)
    curves = [(result.before, "before", GREY)] * bool(result.units)
    for curve, name, colour in [*curves, (result.after, "after" if curves else "feeder", BLUE)]:
        scales = [point.load_scale for point in curve.points]
        panels[0].plot(scales, [p.v_min_pu for p in curve.points], color=colour, label=name)
        for axes, field in zip(
            panels[1:], ("voltage_violation_pu", "current_violation_pct"), strict=False
        ):
            for how, dash, shown in (("worst", "-", None), ("mean", ":", f"{name}, mean")):
                values = [getattr(point, f"{how}_{field}") for point in curve.points]
                axes.plot(scales, values, dash, color=colour, label=shown)
        if curve.collapse_scale and curve.points:
            panels[0].plot(
                scales[-1], curve.points[-1].v_min_pu, "X", color=colour, label="collapse"
            )
    limit_line(panels[0], limits.v_min_pu)
    titles = ("lowest voltage (p.u.)", "outside limits (p.u.)", "overload (% of rating)")
    for axes, title in zip(panels, titles, strict=False):
        axes.set_ylabel(title)
    panels[-1].set_xlabel("load (times the stated load)")
    legend(figure, 6)
    return figure
