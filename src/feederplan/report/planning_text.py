"""The results of `hosting` and `batch`, in words."""

import math
from collections import Counter
from statistics import median

from feederplan.analysis.batch import BatchResult
from feederplan.analysis.hosting import BusCapacity, HostingResult
from feederplan.base.errors import some_of
from feederplan.report.basis_text import band_text, bands_text, ratings_text
from feederplan.report.limits_text import broken_limits
from feederplan.report.words import (
    counted,
    facts,
    figure,
    listed,
    optional,
    paragraphs,
    sentences,
    short_plan,
    table,
)

_ROWS_SHOWN = 150
_USUAL_FLOOR_PU = 0.95
_LIMITS = {
    "v_max": "overvoltage",
    "v_min": "undervoltage",
    "voltage_step": "voltage step",
    "reverse_flow": "reverse flow",
    "thd": "THD",
    "harmonic_order": "one harmonic",
    "max_kw": "the largest size tried",
    "no_solution": "voltage collapse",
    "hunting": "hunting controls",
}
_CONTROLS = {
    "acting": "and other controls act, each time from where they settle with no generator",
    "held": "and other controls are held as the model settles",
}


def _site(found: BusCapacity) -> str:
    return f"{found.bus}.{found.phase}" if found.phase else found.bus


def _load_text(result: HostingResult) -> str:
    before, study = result.before, result.study
    if before.year or before.scenarios:
        return f"that of every {'hour of ' + before.year.profile if before.year else 'scenario'}"
    amount, scales = (
        f"{figure(before.load_kw, None, 3)} kW",
        [s.load for s in study.scenarios] if study else [],
    )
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


def hosting_text(result: HostingResult, *, details: bool) -> str:
    ranked = sorted(result.buses, key=lambda bus: -bus.capacity_kw)
    most, least = ranked[0], ranked[-1]
    middle = median(bus.capacity_kw for bus in ranked)
    stops = Counter(_LIMITS.get(bus.limit, bus.limit) for bus in ranked)
    shown = result.buses if details or len(ranked) <= _ROWS_SHOWN else ranked[: _ROWS_SHOWN // 5]
    rows = (
        (
            *(_site(bus), figure(bus.capacity_kw, middle or None, 3)),
            _LIMITS.get(bus.limit, bus.limit) + ", already broken" * bus.already_broken,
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


def batch_text(result: BatchResult, *, details: bool) -> str:
    failed = [one for one in result.feeders if one.error]
    solved = [one for one in result.feeders if not one.error]
    largest = max((one.loss_before_kw or 0.0 for one in solved), default=0.0)
    rows = (
        (
            *(one.feeder, one.status),
            optional(None if result.objective_name in ("loss", "npv") else one.gain, 4),
            *(figure(kw or 0.0, largest, 5) for kw in (one.loss_before_kw, one.loss_kw)),
            *(optional(one.v_min_pu, 3), optional(one.npv, 0), short_plan(one.units)),
        )
        for one in solved
    )
    opening = f"{solved[0].feeder} gains most." if solved else "No feeder was solved."
    header = ("feeder", "status", "gain", "loss before", "loss kW", "lowest p.u.", "NPV", "plan")
    return paragraphs(
        sentences(
            opening,
            f"{len(solved):,} of {counted(len(result.feeders), 'feeder')} were solved"
            + f", {result.reused:,} of them in an earlier run" * bool(result.reused)
            + f". Their plans are in {result.out}.",
        ),
        table(header, rows, [0, 1, 7]),
        *(sentences(f"{one.feeder} failed: {one.error}") for one in failed),
    )
