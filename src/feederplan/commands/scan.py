"""What is the best size at each bus, ranked?"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Literal, Unpack

import numpy as np

from feederplan.base.errors import OptionError
from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import PLACE, PathLike
from feederplan.base.run import Run
from feederplan.commands.question import Subject, question, resolve
from feederplan.metrics.metric import as_shown, objective_named
from feederplan.problems.placement import Placement
from feederplan.problems.readings import tightest_limits
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.report import style
from feederplan.report.flow_figures import thd_limits
from feederplan.report.flow_result import FlowResult
from feederplan.report.limits_text import limit_name
from feederplan.report.result import Frame, Result, frame, plain
from feederplan.report.summary import flow_result
from feederplan.report.view import Entry, View
from feederplan.report.words import (
    change_text,
    counted,
    figure,
    optional,
    paragraphs,
    sentences,
    table,
)
from feederplan.search.each_site import FAST_METHODS
from feederplan.search.methods import method_of
from feederplan.search.refining import refined, with_broken_hours
from feederplan.search.screening import screened_placement
from feederplan.search.site_scan import SiteResult, is_rough, rank_of, scan_sites
from feederplan.study.study import Study, groups_in, objective_name, with_groups

_MOST_CURVE_POINTS = 1001
_CHECKED, _CHEAP = 16, 25_000  # sites; and sites times buses, up to which all are
_CONFIRMED = 3  # in the engine, where our own flow runs every control


_ROWS_SHOWN, _CURVES, _BARS = 40, 5, 40


@dataclass(frozen=True, kw_only=True)
class ScanResult(Result):
    """`buses` is ranked, the best first. `size_unit` is that of the curves' sizes."""

    status: Literal["feasible", "infeasible"]
    buses: tuple[SiteResult, ...]
    objective_name: str
    size_unit: str
    method: str
    evaluations: int
    seconds: float
    cut_short: bool
    before: FlowResult

    def table(self) -> Frame:
        return frame(self.buses).drop(columns=["unit", "reading", "curve"])

    def curve_table(self) -> Frame:
        return frame([{"bus": s.bus} | plain(p) for s in self.buses for p in s.curve])


@question(PLACE)
def scan(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str | None = None,
    curve_points: int = 0,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> ScanResult:
    """Size one device at each site where it is allowed, and rank the sites.

    `curve_points` adds the loss, THD and voltages at so many sizes across the range, at the power
    factor that is best there.
    """
    run = Run.start(time_limit, progress)
    if curve_points not in (0, *range(2, _MOST_CURVE_POINTS + 1)):
        raise OptionError(f"--curve-points is {curve_points!r}. Give 2 to {_MOST_CURVE_POINTS}.")
    network, settled = resolve(feeder, study, options, PLACE)
    of_study = settled.search.method if settled.search.method in FAST_METHODS else "auto"
    chosen = method_of(method or of_study, None, settled.search, ("auto", *FAST_METHODS))

    def attempt(problem: Placement) -> tuple[tuple[Placement, list[SiteResult]], Placement | None]:
        chosen.require(problem)
        sites = sorted(
            run.collected(scan_sites(problem, chosen.name, int(curve_points), run)), key=rank_of
        )
        acts = problem.model.controls_act
        is_whole = len(sites) == len(problem.space.groups[0].sites)
        if not (acts or problem.hours):
            return (problem, sites), None
        is_cheap = not acts and len(sites) * len(network.buses) < _CHEAP
        count = len(sites) if is_cheap else _CHECKED if is_rough(problem) else _CONFIRMED
        found = [verified(problem, [site.unit]) if site.unit else None for site in sites[:count]]
        revised = sorted(map(partial(_revised, problem), sites, found), key=rank_of)
        return (problem, [*revised, *sites[count:]]), with_broken_hours(problem, found * is_whole)

    problem, sites = refined(screened_placement(network, _with_one_device(settled)), attempt)
    group, before = problem.space.groups[0], VerifiedPlan(problem, ())
    name = objective_name(settled)
    sites = [
        replace(s, objective=s.objective and as_shown(name, s.objective, before.measures))
        for s in sites
    ]
    return ScanResult(
        feeder=network.name,
        status="infeasible" if sites[0].status == "infeasible" else "feasible",
        buses=tuple(sites),
        objective_name=name,
        size_unit=group.size_unit or "ratio",
        method=chosen.name,
        evaluations=problem.evaluations,
        seconds=run.seconds,
        cut_short=len(sites) < len(group.sites),
        before=flow_result(before),
        _view=View(_text, _figures),
    )


def _revised(problem: Placement, site: SiteResult, found: VerifiedPlan | None) -> SiteResult:
    """With the figures of the whole year, and of the controls acting."""
    if site.unit is None:
        return site
    if found is None or found.violation == math.inf:
        return replace(site, status="breaks_limit", limit="no_solution", reading=None)
    ((_, reading),) = tightest_limits(found.problem, found.solutions)
    reading, flow = reading or site.reading, flow_result(found)  # or what held the size back
    return replace(
        site,
        status="breaks_limit" if found.violation else "feasible",
        objective=problem.objective(found.measures),
        loss_kw=flow.loss_kw,
        v_min_pu=flow.v_min_pu,
        thd_max_pct=flow.thd_max_pct,
        limit=reading.limit if reading else None,
        reading=reading,
        is_estimate=False,
    )


def _with_one_device(study: Study) -> Study:
    if sum(spec.count for _, spec in groups_in(study)) != 1:
        raise OptionError("scan sizes one device at each site. Ask for one, or use place.")
    exactly = {"exact_count": True}
    return with_groups(study, lambda spec: spec.model_copy(update=exactly) if spec.count else None)


def _text(result: ScanResult, *, details: bool) -> str:
    best, before_kw = result.buses[0], result.before.loss_kw
    largest = max(max(abs(site.p_kw or 0), abs(site.q_kvar or 0)) for site in result.buses)
    opening, zone = "No site has a size that holds the limits.", result.study and result.study.zone
    if best.status == "feasible" and best.loss_kw is not None:
        place = "branch" if result.size_unit == "ratio" else "bus"
        change = change_text(
            "mean losses" if result.before.year else "losses", before_kw, best.loss_kw, " kW"
        )
        opening = f"The best site is {place} {_site_name(best)}. It will {change}"
        if zone:
            opening = (
                f"The best site is {place} {_site_name(best)}. The objective, which counts only "
                f"the loss behind {zone}, is {figure(best.objective or 0.0)}. In the whole model "
                f"it will {change}"
            )
        if objective_named(result.objective_name).is_money:
            opening += f" Its net present value is {best.objective:,.0f}."
    elif best.status == "breaks_limit":
        opening = f"Every size that {result.method} found breaks a limit. Try "
        opening += "place." if result.method == "auto" else "--method auto."

    def power(value: float | None, column: str) -> str:
        used = any(getattr(site, column) for site in result.buses)
        return figure(value, largest, 5) if used and value is not None else ""

    shown = result.buses if details else result.buses[:_ROWS_SHOWN]
    rows = (
        (
            *(_site_name(site), power(site.p_kw, "p_kw"), power(site.q_kvar, "q_kvar")),
            optional(site.unit.ratio if site.unit else None, 4),
            optional(
                None if result.objective_name == "loss" and not zone else site.objective,
                0 if objective_named(result.objective_name).is_money else 4,
            ),
            "" if site.loss_kw is None else figure(site.loss_kw, before_kw, 6),
            "" if site.loss_held_kw is None else figure(site.loss_held_kw, before_kw, 6),
            *(optional(site.v_min_pu, 3), optional(site.thd_max_pct, 2)),
            *(optional(site.flows, 0), site.rule or "", _limit(site)),
        )
        for site in shown
    )
    header = ("site", "kW", "kvar", "ratio", "objective", "loss kW", "held", "lowest p.u.", "THD %")
    hidden = len(result.buses) - len(shown)
    return paragraphs(
        sentences(opening),
        table((*header, "flows", "rule", "limit"), rows, [11]),
        sentences(
            _estimates(result),
            f"--details lists {counted(hidden, 'more site')}." if hidden else "",
            f"{result.method} used {result.evaluations:,} flows." * (result.method != "auto"),
            "The scan was cut short, so some sites are missing." * result.cut_short,
        ),
    )


def _estimates(result: ScanResult) -> str:
    count = sum(not site.is_estimate for site in result.buses)
    if not any(site.is_estimate and site.unit for site in result.buses):
        return ""
    how = ["over the whole year"] * bool(result.before.year)
    how += ["with all controls acting"] * (result.before.controls == "acting")
    return f"The first {count} sites were checked {' and '.join(how)}; the rest are estimates."


def _site_name(site: SiteResult) -> str:
    if site.unit and site.unit.from_bus:
        return f"{site.unit.from_bus}-{site.bus}"
    return f"{site.bus}.{site.phase}" if site.phase else site.bus


def _limit(site: SiteResult) -> str:
    name = limit_name(site.reading).removeprefix("the ") if site.reading else ""
    if site.reading and site.reading.value_before is not None:
        name = f"allowance at {site.reading.place}"
    if site.status == "infeasible" or site.limit == "no_solution":
        return f"no size holds the {name}" if name else "no size has a solution"
    return f"breaks the {name}" if site.status == "breaks_limit" else name


def _figures(result: ScanResult) -> Iterator[Entry]:
    if any(site.unit for site in result.buses):
        yield Entry("sites", "The best sites", partial(_draw_sites, result))
    if any(site.curve for site in result.buses):
        curves = partial(_draw_size_curves, result, thd_limits(result.before))
        yield Entry("size", "The best sites, against size", curves)


def _draw_sites(result: ScanResult) -> style.Drawing:
    figure, (value, size) = style.new_figure(2, 4.6, sharex=True)
    shown = [site for site in result.buses if site.unit and site.objective is not None][:_BARS]
    at = np.arange(len(shown))
    value.plot(
        at,
        [site.objective or 0.0 for site in shown],
        "o",
        color=style.BLUE,
        ms=4,
        label="best size",
    )
    if result.objective_name == "loss":
        value.axhline(result.before.loss_kw, color=style.GREY, label="no plan")
        value.margins(y=0.08)
    size.bar(at, [s.unit.ratio or s.unit.size for s in shown if s.unit], color=style.BLUE)
    style.name_ticks(size, [_site_name(site) for site in shown], every=True)
    value.set_ylabel(objective_named(result.objective_name).axis)
    unit = {"kVA": "kW"}.get(result.size_unit, result.size_unit)
    size.set(
        xlabel=f"site: the best {len(shown)} of {len(result.buses):,}", ylabel=f"size ({unit})"
    )
    style.with_commas(value.yaxis, size.yaxis)
    style.legend(figure)
    return figure


def _draw_size_curves(result: ScanResult, limits: set[float]) -> style.Drawing:
    shown = [site for site in result.buses if site.curve][:_CURVES]
    has_thd = result.before.thd_max_pct is not None
    figure, panels = style.new_figure(1 + has_thd, 3.2 + 1.8 * has_thd, sharex=True)
    for site, colour, dash in zip(shown, style.SERIES, cycle(style.DASHES), strict=False):
        sizes = [point.size for point in site.curve]
        for axes, field in zip(panels, ("loss_kw", "thd_max_pct"), strict=False):
            values = np.array([getattr(point, field) for point in site.curve], dtype=float)
            axes.plot(
                sizes, values, dash, color=colour, label=f"bus {style.label(_site_name(site))}"
            )
            if site.unit and result.size_unit != "kVA" and getattr(site, field) is not None:
                axes.plot(
                    site.unit.ratio or site.unit.size, getattr(site, field), "o", color=colour
                )
    panels[0].set_ylabel("loss (kW)")
    for axes in panels[1:]:
        axes.set_ylabel("highest THD (%)")
        for limit in limits:
            style.limit_line(axes, limit)
    panels[-1].set_xlabel(f"size ({result.size_unit}); dots mark the best")
    style.with_commas(panels[0].yaxis, panels[-1].xaxis)
    style.legend(figure, 6)
    return figure
