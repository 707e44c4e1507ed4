"""The result of `compare`, in words and figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from feederplan.commands.statistics import BusChoice, Checkpoint, RankTest, SeededRun, Summary
from feederplan.metrics.metric import minimised_axis
from feederplan.report import style
from feederplan.report.basis import zone_text
from feederplan.report.result import Result
from feederplan.report.view import Entry, View
from feederplan.report.words import figure, listed, paragraphs, sentences, table

_BUSES_SHOWN = 8
_SIGNIFICANT = 0.05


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


def _text(result: CompareResult, *, details: bool) -> str:
    first = result.methods[0]
    own = [test for test in result.tests if test.method == first.method]
    beaten = [
        test.rival for test in own if test.p_corrected < _SIGNIFICANT and test.win_share > 0.5
    ]
    level = [test.rival for test in own if test.rival not in beaten]

    def value(number: float | None) -> str:
        return "" if number is None else figure(number, result.best_known, 6)

    rows = (
        (
            *(one.method, str(one.runs), *map(value, (one.best, one.mean, one.std, one.worst))),
            f"{one.success_share:.0%}",
            f"{one.feasible_share:.0%}" if result.methods[-1].feasible_share < 1 else "",
            *(f"{one.evaluations:,.0f}", f"{one.seconds:.2f}"),
        )
        for one in result.methods
    )
    header = ("method", "runs", "best", "mean", "std", "worst", "success", "feasible")
    tests = (
        (t.method, t.rival, f"{t.win_share:.0%}", f"{t.p_value:.2g}", f"{t.p_corrected:.2g}")
        for t in (result.tests if details else own)
    )

    def power(median: float) -> str:
        return figure(median) if median else ""

    chosen = [bus for bus in result.buses if bus.method == first.method][:_BUSES_SHOWN]
    buses = (
        (b.method, b.kind, b.bus, f"{b.share:.0%}", power(b.median_kw), power(b.median_kvar))
        for b in (result.buses if details else chosen)
    )
    yardstick = "proven optimum" if result.proven else "best known"
    opening = "No run found a feasible plan."
    if first.mean is not None:
        opening = (
            f"{first.method} does best: its mean {result.objective_name} is {value(first.mean)}."
        )
    return paragraphs(
        sentences(
            opening,
            f"Its lead over {listed(beaten)} is unlikely to be chance." if beaten else "",
            f"These runs do not show it to beat {listed(level)}." if level else "",
            f"A run succeeds within {100 * result.tolerance:g}% of the {yardstick}, "
            f"{value(result.best_known)}." * (result.best_known is not None),
            zone_text(result),
            "The comparison was cut short." * result.cut_short,
        ),
        table((*header, "evaluations", "s"), rows, [0]),
        table(("method", "against", "wins", "p", "p, Holm"), tests, [0, 1]),
        table(("method", "device", "bus", "chosen in", "median kW", "median kvar"), buses, [0, 1]),
    )


def _figures(result: CompareResult) -> Iterator[Entry]:
    if any(run.feasible for run in result.runs):
        yield Entry("runs", "Every feasible run", partial(_draw_runs, result))
        yield Entry("convergence", "Convergence", partial(_draw_convergence, result))
    if result.buses:
        yield Entry("buses", "How often each bus is chosen", partial(_draw_bus_frequency, result))


def _yardstick(axes: Any, result: CompareResult, *, upright: bool) -> None:
    if result.best_known is not None:
        name = "proven optimum" if result.proven else "best known"
        style.limit_line(axes, result.best_known, name, upright=upright)


def _draw_runs(result: CompareResult) -> style.Drawing:
    methods = [summary.method for summary in result.methods]
    figure, (axes,) = style.new_figure(height_in=min(1.4 + 0.38 * len(methods), 12))
    for row, summary in enumerate(result.methods):
        own = [r.objective or 0.0 for r in result.runs if r.method == summary.method and r.feasible]
        spread = np.linspace(-0.2, 0.2, len(own)) * (len(own) > 1)
        axes.plot(own, row + spread, "o", color=style.BLUE, ms=3.5, alpha=0.7, mew=0, label="a run")
        if summary.median is not None:
            axes.plot(
                [summary.median] * 2, [row - 0.35, row + 0.35], color=style.INK, label="median"
            )
    axes.set_yticks(range(len(methods)), [name[:48] for name in methods], parse_math=False)
    axes.set(xlabel=minimised_axis(result.objective_name), ylim=(len(methods) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=6)
    style.with_commas(axes.xaxis)
    _yardstick(axes, result, upright=True)
    style.legend(figure)
    return figure


def _draw_convergence(result: CompareResult) -> style.Drawing:
    figure, (axes,) = style.new_figure(height_in=3.8)
    for summary, colour, dash in zip(result.methods[:12], cycle(style.SERIES), cycle(style.DASHES)):
        own = [point for point in result.convergence if point.method == summary.method]
        at, median, best, worst = np.array(
            [(p.evaluations, p.median, p.best, p.worst) for p in own], float
        ).T
        axes.step(at, median, dash, where="post", color=colour, label=" " + summary.method[:48])
        axes.fill_between(at, best, worst, step="post", color=colour, alpha=0.1, lw=0)
    axes.set(
        xlabel="evaluations (plans); the median run, and the range",
        ylabel=minimised_axis(result.objective_name),
    )
    style.with_commas(axes.xaxis, axes.yaxis)
    _yardstick(axes, result, upright=False)
    style.legend(figure)
    return figure


def _draw_bus_frequency(result: CompareResult) -> style.Drawing:
    methods = [summary.method for summary in result.methods][:5]
    shares: dict[str, list[float]] = {}
    for choice in (choice for choice in result.buses if choice.method in methods):
        row = shares.setdefault(choice.bus, [0.0] * len(methods))
        at = methods.index(choice.method)
        row[at] = max(row[at], 100 * choice.share)
    buses = sorted(shares, key=lambda bus: -sum(shares[bus]))[:20]
    figure, (axes,) = style.new_figure()
    width = 0.8 / len(methods)
    for at, (method, colour) in enumerate(zip(methods, style.SERIES, strict=False)):
        x = np.arange(len(buses)) + width * (at - (len(methods) - 1) / 2)
        axes.bar(
            x, [shares[bus][at] for bus in buses], width, color=colour, label=" " + method[:48]
        )
    style.name_ticks(axes, buses, every=True)
    axes.set(xlabel="bus", ylabel="chosen in (% of runs)")
    style.legend(figure, 5)
    return figure


COMPARE_VIEW = View(_text, _figures)
