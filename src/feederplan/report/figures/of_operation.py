"""Figures of stress, impedance, and anything that is one value for each name."""

from collections.abc import Sequence
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from feederplan.report.figures.style import (
    BLUE,
    DASHES,
    GREY,
    SERIES,
    Picture,
    label,
    legend,
    limit_line,
    new_figure,
    with_commas,
)
from feederplan.report.words import printable
from feederplan.study.study import Limits

if TYPE_CHECKING:
    from feederplan.analysis.impedance import ImpedanceResult
    from feederplan.analysis.stress import StressResult

_MOST_BARS = 30


def stress(result: "StressResult", limits: Limits) -> Picture:
    has_ratings = any(p.worst_current_violation_pct is not None for p in result.after.points)
    figure, panels = new_figure(2 + has_ratings, 4.4 + 1.6 * has_ratings, sharex=True)
    curves = [(result.before, "before", GREY)] * bool(result.units)
    for curve, name, colour in [*curves, (result.after, "after" if curves else "feeder", BLUE)]:
        scales = [point.load_scale for point in curve.points]
        panels[0].plot(scales, [p.v_min_pu for p in curve.points], color=colour, label=name)
        for axes, field in zip(
            panels[1:], ("voltage_violation_pu", "current_violation_pct"), strict=False
        ):
            for how, dash in (("worst", "-"), ("mean", ":")):
                values = [getattr(point, f"{how}_{field}") for point in curve.points]
                axes.plot(
                    scales,
                    values,
                    dash,
                    color=colour,
                    label=None if how == "worst" else f"{name}, mean",
                )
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


def impedance(result: "ImpedanceResult") -> Picture:
    figure, (axes,) = new_figure()
    for curve, colour, dash in zip(result.curves[:8], cycle(SERIES), cycle(DASHES)):
        axes.plot(
            result.orders, curve.impedance_ohm, dash, color=colour, label=f"bus {label(curve.bus)}"
        )
    axes.set(xlabel="harmonic order (times the fundamental)", ylabel="impedance (ohm)")
    with_commas(axes.yaxis)
    legend(figure)
    return figure


def ranked(names: Sequence[str], values: Sequence[float], title: str) -> Picture:
    """The first few, as bars."""
    shown = min(len(names), _MOST_BARS)
    texts = [fill(printable(name), 52, max_lines=2, placeholder=" …") for name in names[:shown]]
    is_wrapped = any("\n" in text for text in texts)
    figure, (axes,) = new_figure(height_in=1.0 + (0.32 if is_wrapped else 0.2) * shown)
    axes.barh(np.arange(shown), values[:shown], color=BLUE)
    axes.set_yticks(range(shown), texts, parse_math=False, fontsize=8)
    some = f"; the first {shown} of {len(names):,}" * (shown < len(names))
    axes.set(xlabel=title + some, ylim=(shown - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=6)
    with_commas(axes.xaxis)
    return figure
