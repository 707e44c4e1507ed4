"""How much generation can each bus take, and what stops it?"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from statistics import median
from typing import Unpack

import numpy as np

from feederplan.base.errors import OptionError, some_of
from feederplan.base.keywords import HostingOptions
from feederplan.base.options import HOSTING, PathLike
from feederplan.base.run import Run
from feederplan.commands.question import Subject, question, resolve
from feederplan.devices.generator import Generators
from feederplan.metrics.metric import limit_words
from feederplan.powerflow.batch import Detail
from feederplan.problems.verifying import VerifiedPlan
from feederplan.report.basis import Basis, band_text, bands_text, basis_of, ratings_text
from feederplan.report.flow_result import FlowResult
from feederplan.report.limits_text import broken_limits
from feederplan.report.result import Frame, Result, frame
from feederplan.report.summary import flow_result
from feederplan.report.view import Entry, View
from feederplan.report.words import counted, facts, figure, listed, paragraphs, sentences, table
from feederplan.search.hosting import BusCapacity, HostingSearch
from feederplan.study.study import Study, with_groups

USUAL_V_MAX_PU = 1.05


_ROWS_SHOWN = 150
_USUAL_FLOOR_PU = 0.95
_CONTROLS = {
    "acting": "and other controls act, each time from where they settle with no generator",
    "held": "and other controls are held as the model settles",
}
_STOPS = {
    "voltage_step": "voltage step",
    "max_kw": "the largest size tried",
    "no_solution": "voltage collapse",
}


@dataclass(frozen=True, kw_only=True)
class HostingResult(Result):
    """Each capacity is that of its bus alone. `hours_checked` is None without a year."""

    buses: tuple[BusCapacity, ...]
    pf: float | None
    volt_var: bool
    hours_checked: float | None
    evaluations: int
    seconds: float
    basis: Basis
    before: FlowResult

    def table(self) -> Frame:
        return frame(self.buses)


@question(HOSTING)
def hosting(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[HostingOptions],
) -> HostingResult:
    """Find, for each bus, the size of generator up to which no limit is broken.

    By default that is 1.05 p.u., any ratings, and THD. A limit that is already broken may get no
    worse. Controls that act do so from where they settle with no generator.
    """
    run = Run.start(None, progress)
    network, settled = resolve(feeder, study, options, HOSTING)
    settled = _for_hosting(settled)
    search = HostingSearch(network, settled, run)
    hours_checked, lowest_pu = search.run(), search.lowest_voltages()
    problem, has_floor = search.problem, "v_min_pu" in settled.limits.model_fields_set
    before = flow_result(VerifiedPlan(problem, ()))
    return HostingResult(
        feeder=network.name,
        buses=tuple(
            replace(search.found[at], v_min_pu=lowest_pu[at])
            for at in np.argsort(problem.model.sites.bus[search.sites], kind="stable")
        ),
        pf=None if settled.hosting.volt_var else float(settled.generators[0].pf),
        volt_var=settled.hosting.volt_var,
        hours_checked=hours_checked,
        evaluations=search.flows,
        seconds=run.seconds,
        basis=basis_of(problem, problem.solve_bare(Detail.BUSES), has_floor),
        before=before,
        _view=View(_text, _figures),
    )


def _for_hosting(study: Study) -> Study:
    spec, limits = (*study.generators, Generators())[0], study.limits
    if spec.pf in ("optimal", 0) or (study.hosting.volt_var and spec.pf != 1):
        raise OptionError("hosting takes a fixed power factor, or --volt-var. Give one of them.")
    if study.has_year and spec.resource is None:
        spec = spec.model_copy(update={"resource": "solar"})
    stated = {"v_max_pu": limits.v_max_pu} if "v_max_pu" in limits.model_fields_set else {}
    limits = limits.model_copy(update={"v_max_pu": USUAL_V_MAX_PU} | stated)
    bare = with_groups(study, lambda _: None)
    return bare.model_copy(update={"generators": (spec,), "limits": limits})


def _text(result: HostingResult, *, details: bool) -> str:
    ranked = sorted(result.buses, key=lambda bus: -bus.capacity_kw)
    most, least = ranked[0], ranked[-1]
    middle = median(bus.capacity_kw for bus in ranked)
    stops = Counter(_stop(bus) for bus in ranked)
    shown = result.buses if details or len(ranked) <= _ROWS_SHOWN else ranked[: _ROWS_SHOWN // 5]
    rows = (
        (
            *(_site(bus), figure(bus.capacity_kw, middle or None, 3)),
            _stop(bus) + ", already broken" * bus.already_broken,
            *(bus.place or "", bus.when or "", bus.cause or ""),
        )
        for bus in shown
    )
    how = "on the volt-var curve" if result.volt_var else f"at a power factor of {result.pf:g}"
    year, stuck = result.before.year, any(bus.already_broken for bus in ranked)
    before, basis, causes = result.before, result.basis, [bus.cause for bus in ranked if bus.cause]
    ends = [f"{figure(bus.capacity_kw, None, 3)} kW at bus {_site(bus)}" for bus in (least, most)]
    is_unrated = not (basis.rated_branches or basis.assumed_branches)
    return paragraphs(
        sentences(
            "No line is rated, so no figure here heeds a current; see --max-current-a."
            * is_unrated,
            f"One generator {how} can be {f'from {ends[0]} to ' * (len(ranked) > 1)}{ends[1]}.",
            "What stops it is "
            + listed([f"{k} at {counted(n, 'bus', 'buses')}" for k, n in stops.most_common()])
            + ".",
            f"At {counted(len(causes), 'bus', 'buses')} the cause is the band of "
            f"{some_of(dict.fromkeys(causes))}, not the lines." * bool(causes),
        ),
        table(("bus", "kW", "limit", "where", "when", "cause"), rows, [2, 3, 4, 5]),
        facts(
            {
                "Load": _load_text(result),
                "Voltage": f"{before.v_min_pu:.3f} to {before.v_max_pu:.3f} p.u. with no generator "
                f"(allowed {band_text(basis)})",
                "Regulators": _CONTROLS.get(before.controls or "", ""),
                "Low voltage": _low_voltage_text(result),
                "Set points": bands_text(basis),
                "Assumed": ratings_text(basis) * (not is_unrated),
            }.items()
        ),
        sentences(
            f"--details lists all {len(ranked):,}." * (len(shown) < len(ranked)),
            "Each figure is for that bus alone.",
            f"The feeder is large, so only the year's {result.hours_checked:,g} outermost hours "
            "were checked."
            if year and result.hours_checked != year.hours
            else "",
            "With no generator: " + broken_limits(result.before.violations) if stuck else "",
        ),
    )


def _site(found: BusCapacity) -> str:
    return f"{found.bus}.{found.phase}" if found.phase else found.bus


def _load_text(result: HostingResult) -> str:
    before, study = result.before, result.study
    if before.year or before.scenarios:
        return f"that of every {'hour of ' + before.year.profile if before.year else 'scenario'}"
    amount = f"{figure(before.load_kw, None, 3)} kW"
    scales = [s.load for s in study.scenarios] if study else []
    if (scale := math.prod([*scales, study.load_scale if study else 1.0])) != 1:
        return f"{amount}, which is {scale:g} times that stated"
    return (
        f"{amount}, as stated, which is usually the peak. A lighter load often leaves less room: "
        "try --load-scale 0.3, or --profile"
    )


def _low_voltage_text(result: HostingResult) -> str:
    floor = min(_USUAL_FLOOR_PU, result.before.v_min_pu - 0.001)
    lows = [bus.v_min_pu for bus in result.buses if bus.v_min_pu and bus.v_min_pu < floor]
    if result.basis.v_min_pu is not None or not lows:
        return ""
    return (
        f"is no limit here, but at {counted(len(lows), 'bus', 'buses')} a generator of that size "
        f"takes the lowest down, as far as {min(lows):.3f} p.u. --v-min 0.95 makes it one"
    )


def _stop(found: BusCapacity) -> str:
    return words.breach if (words := limit_words(found.limit)) else _STOPS[found.limit]


def _figures(result: HostingResult) -> Iterator[Entry]:
    from feederplan.report.figures.one_line import Colouring, one_line

    feeder = result.before._problem.feeder
    values = np.full(len(feeder.buses), np.nan)
    np.fmax.at(
        values,
        [feeder.position(b.bus) for b in result.buses],
        [b.capacity_kw for b in result.buses],
    )
    colouring = Colouring(values, "hosting capacity (kW)", is_logarithmic=True)
    yield Entry(
        "feeder", "Hosting capacity of each bus alone", partial(one_line, feeder, colouring)
    )
