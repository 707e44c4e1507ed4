"""Figures of scans, fronts and comparisons."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from feederplan.analysis.results import PlaceResult
from feederplan.report.figures.style import (
    BLUE,
    DASHES,
    GREY,
    INK,
    RED,
    SCALE,
    SERIES,
    Picture,
    label,
    legend,
    limit_line,
    name_ticks,
    new_figure,
    with_commas,
)

if TYPE_CHECKING:
    from feederplan.analysis.compare import CompareResult
    from feederplan.analysis.pareto import ParetoResult
    from feederplan.analysis.scan import ScanResult

_CURVES, _BARS = 5, 40
AXES = {
    "loss": "loss (kW)",
    "voltage": "worst voltage deviation (p.u.)",
    "voltage_sum": "summed voltage deviation (p.u.)",
    "cost": "cost of losses (money a year)",
    "stability": "1 / stability index (p.u.)",
    "thd": "highest THD (%)",
    "unbalance": "highest unbalance (%)",
    "npv": "net present value (money)",
    "weighted": "weighted objective (ratio)",
}
_MINIMISED = AXES | {"npv": "shortfall in net present value (money)"}


def _site(site: Any) -> str:
    return f"{site.bus}.{site.phase}" if site.phase else str(site.bus)


def sites(result: "ScanResult") -> Picture:
    figure, (value, size) = new_figure(2, 4.6, sharex=True)
    shown = [site for site in result.buses if site.unit and site.objective is not None][:_BARS]
    at = np.arange(len(shown))
    value.plot(
        at, [site.objective or 0.0 for site in shown], "o", color=BLUE, ms=4, label="best size"
    )
    if result.objective_name == "loss":
        value.axhline(result.before.loss_kw, color=GREY, label="no plan")
        value.margins(y=0.08)
    size.bar(at, [s.unit.ratio or s.unit.size for s in shown if s.unit], color=BLUE)
    name_ticks(size, [_site(site) for site in shown], every=True)
    value.set_ylabel(AXES[result.objective_name])
    unit = {"kVA": "kW"}.get(result.size_unit, result.size_unit)
    size.set(
        xlabel=f"site: the best {len(shown)} of {len(result.buses):,}", ylabel=f"size ({unit})"
    )
    for axes in (value, size):
        with_commas(axes.yaxis)
    legend(figure)
    return figure


def size_curves(result: "ScanResult", thd_limits: set[float]) -> Picture:
    shown = [site for site in result.buses if site.curve][:_CURVES]
    has_thd = result.before.thd_max_pct is not None
    figure, panels = new_figure(1 + has_thd, 3.2 + 1.8 * has_thd, sharex=True)
    for site, colour, dash in zip(shown, SERIES, cycle(DASHES), strict=False):
        sizes = [point.size for point in site.curve]
        for axes, field in zip(panels, ("loss_kw", "thd_max_pct"), strict=False):
            values = np.array([getattr(point, field) for point in site.curve], dtype=float)
            axes.plot(sizes, values, dash, color=colour, label=f"bus {label(_site(site))}")
            if site.unit and result.size_unit != "kVA" and getattr(site, field) is not None:
                axes.plot(
                    site.unit.ratio or site.unit.size, getattr(site, field), "o", color=colour
                )
    panels[0].set_ylabel("loss (kW)")
    for axes in panels[1:]:
        axes.set_ylabel("highest THD (%)")
        for limit in thd_limits:
            limit_line(axes, limit)
    panels[-1].set_xlabel(f"size ({result.size_unit}); dots mark the best")
    for axis in (panels[0].yaxis, panels[-1].xaxis):
        with_commas(axis)
    legend(figure, 6)
    return figure


def history(result: PlaceResult) -> Picture:
    figure, (axes,) = new_figure()
    points = np.array([*result.history, (result.evaluations, result.history[-1][1])])
    axes.step(*points.T, where="post", color=BLUE, label=" " + label(result.method))
    if result.bound is not None:
        limit_line(axes, result.bound, "proven bound")
    axes.set(xlabel="evaluations (plans)", ylabel=_MINIMISED[result.objective_name])
    for axis in (axes.xaxis, axes.yaxis):
        with_commas(axis)
    legend(figure)
    return figure


def front(result: "ParetoResult") -> Picture:
    figure, (axes,) = new_figure(height_in=4.0)
    values = np.array([list(point.values.values()) for point in result.front]).T
    names, size = result.objectives, 22 if len(result.front) < 60 else 7
    if len(names) == 3:
        dots = axes.scatter(
            values[0], values[1], s=size, c=values[2], cmap=SCALE, lw=0, label="front"
        )
        with_commas(figure.colorbar(dots, label=AXES[names[2]]).ax.yaxis)
    else:
        axes.scatter(values[0], values[1], s=size, color=BLUE, lw=0, label="front")
    assert result.choice
    chosen = list(result.choice.values.values())[:2]
    axes.plot(*chosen, "o", mfc="none", mec=RED, mew=1.5, ms=11, label="the weighted choice")
    axes.set(xlabel=AXES[names[0]], ylabel=AXES[names[1]])
    for axis in (axes.xaxis, axes.yaxis):
        with_commas(axis)
    axes.locator_params(axis="x", nbins=6)
    legend(figure)
    return figure


def _yardstick(axes: Any, result: "CompareResult", *, upright: bool) -> None:
    if result.best_known is not None:
        name = "proven optimum" if result.proven else "best known"
        limit_line(axes, result.best_known, name, upright=upright)


def runs(result: "CompareResult") -> Picture:
    methods = [summary.method for summary in result.methods]
    figure, (axes,) = new_figure(height_in=min(1.4 + 0.38 * len(methods), 12))
    for row, summary in enumerate(result.methods):
        own = [r.objective or 0.0 for r in result.runs if r.method == summary.method and r.feasible]
        spread = np.linspace(-0.2, 0.2, len(own)) * (len(own) > 1)
        axes.plot(own, row + spread, "o", color=BLUE, ms=3.5, alpha=0.7, mew=0, label="a run")
        if summary.median is not None:
            axes.plot([summary.median] * 2, [row - 0.35, row + 0.35], color=INK, label="median")
    axes.set_yticks(range(len(methods)), [name[:48] for name in methods], parse_math=False)
    axes.set(xlabel=_MINIMISED[result.objective_name], ylim=(len(methods) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=6)
    with_commas(axes.xaxis)
    _yardstick(axes, result, upright=True)
    legend(figure)
    return figure


def convergence(result: "CompareResult") -> Picture:
    figure, (axes,) = new_figure(height_in=3.8)
    for summary, colour, dash in zip(result.methods[:12], cycle(SERIES), cycle(DASHES)):
        own = [point for point in result.convergence if point.method == summary.method]
        at, median, best, worst = np.array(
            [(p.evaluations, p.median, p.best, p.worst) for p in own], float
        ).T
        axes.step(at, median, dash, where="post", color=colour, label=" " + summary.method[:48])
        axes.fill_between(at, best, worst, step="post", color=colour, alpha=0.1, lw=0)
    axes.set(
        xlabel="evaluations (plans); the median run, and the range",
        ylabel=_MINIMISED[result.objective_name],
    )
    for axis in (axes.xaxis, axes.yaxis):
        with_commas(axis)
    _yardstick(axes, result, upright=False)
    legend(figure)
    return figure


def bus_frequency(result: "CompareResult") -> Picture:
    methods = [summary.method for summary in result.methods][:5]
    shares: dict[str, list[float]] = {}
    for choice in (choice for choice in result.buses if choice.method in methods):
        row = shares.setdefault(choice.bus, [0.0] * len(methods))
        row[methods.index(choice.method)] = max(
            row[methods.index(choice.method)], 100 * choice.share
        )
    buses = sorted(shares, key=lambda bus: -sum(shares[bus]))[:20]
    figure, (axes,) = new_figure()
    width = 0.8 / len(methods)
    for at, (method, colour) in enumerate(zip(methods, SERIES, strict=False)):
        x = np.arange(len(buses)) + width * (at - (len(methods) - 1) / 2)
        axes.bar(
            x, [shares[bus][at] for bus in buses], width, color=colour, label=" " + method[:48]
        )
    name_ticks(axes, buses, every=True)
    axes.set(xlabel="bus", ylabel="chosen in (% of runs)")
    legend(figure, 5)
    return figure
