"""The results of `hosting` and `batch`, in words."""

from collections import Counter
from statistics import median

from feederplan.analysis.batch import BatchResult
from feederplan.analysis.hosting import BusCapacity, HostingResult
from feederplan.report.limits_text import broken_limits
from feederplan.report.words import (
    counted,
    figure,
    listed,
    optional,
    paragraphs,
    sentences,
    short_plan,
    table,
)

_ROWS_SHOWN = 150
_LIMITS = {
    "v_max": "overvoltage",
    "v_min": "undervoltage",
    "voltage_step": "voltage step",
    "reverse_flow": "reverse flow",
    "thd": "THD",
    "harmonic_order": "one harmonic",
    "max_kw": "the largest size tried",
    "no_solution": "voltage collapse",
}


def _site(found: BusCapacity) -> str:
    return f"{found.bus}.{found.phase}" if found.phase else found.bus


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
            *(bus.place or "", bus.when or ""),
        )
        for bus in shown
    )
    how = "on the volt-var curve" if result.volt_var else f"at a power factor of {result.pf:g}"
    year, stuck = result.before.year, any(bus.already_broken for bus in ranked)
    return paragraphs(
        sentences(
            f"One generator {how} can be from {figure(least.capacity_kw, None, 3)} kW at bus "
            f"{_site(least)} to {figure(most.capacity_kw, None, 3)} kW at bus {_site(most)}.",
            "What stops it is "
            + listed([f"{k} at {counted(n, 'bus', 'buses')}" for k, n in stops.most_common()])
            + ".",
        ),
        table(("bus", "kW", "limit", "where", "when"), rows, [2, 3, 4]),
        sentences(
            f"--details lists all {len(ranked):,}." * (len(shown) < len(ranked)),
            "Each figure is for that bus alone.",
            "Taps and capacitors stay where they settle with no generator."
            * bool(result.before.controls),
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
