"""The feeder as a one-line diagram, coloured by one quantity, with the plan marked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from feederplan.base.arrays import Floats
from feederplan.devices.device import Unit
from feederplan.network.feeder import Feeder
from feederplan.network.layout import Diagram, diagram
from feederplan.report.flow_result import FlowResult
from feederplan.report.picture import SCALE, Picture
from feederplan.report.style import GREY, INK, RED, WIDTH_IN, label, new_figure, with_commas
from feederplan.report.words import short_plan

_LABEL_PT, _MARK_PT = 6.0, 13.0
_DRAWING_IN = WIDTH_IN - 1.2


class Colouring(NamedTuple):
    """By bus; NaN where there is no value. A line takes the colour of the bus that it feeds."""

    values: Floats
    title: str
    limits: Sequence[float] = ()
    is_logarithmic: bool = False
    of_lines: bool = False


def loading_by_bus(feeder: Feeder, flow: FlowResult) -> Floats:
    """That of the branch that feeds each bus."""
    drawn = diagram(feeder)
    fed = {frozenset(pair): pair[1] for pair in drawn.lines}
    values = np.full(len(feeder.buses), np.nan)
    for branch in flow.branches:
        bus = fed.get(frozenset(map(feeder.position, (branch.from_bus, branch.to_bus))))
        if bus is not None and branch.loading_pct is not None:
            values[bus] = np.fmax(values[bus], branch.loading_pct)
    return values


def one_line(feeder: Feeder, colouring: Colouring, units: Sequence[Unit] = ()) -> Picture:
    drawn = diagram(feeder)
    points = np.column_stack([drawn.x, drawn.y])
    span = np.maximum(np.ptp(points, axis=0), 1e-9)
    tall_in = 0.36 * (span[1] + 1) if drawn.kind == "tree" else _DRAWING_IN * span[1] / span[0]
    tall_in = float(np.clip(tall_in, 1.8, 7.0))
    figure, (axes,) = new_figure(height_in=tall_in + 0.5 + 0.21 * ((len(units) + 1) // 2))
    axes.set_axis_off()
    axes.set_aspect("auto" if drawn.kind == "tree" else "equal", adjustable="datalim")
    norm, count = _norm(colouring), len(points)
    colours = SCALE.with_extremes(bad="#cccccc")(norm(np.ma.masked_invalid(colouring.values)))
    width = float(np.clip(25 / np.sqrt(count), 0.8, 2.0))
    segments = [_segment(drawn, points, *pair) for pair in drawn.lines]
    fed = [pair[1] for pair in drawn.lines]
    axes.add_collection(LineCollection(segments, colors=colours[fed], lw=width, capstyle="round"))
    loops = [points[list(pair)] for pair in drawn.loops]
    axes.add_collection(LineCollection(loops, colors=GREY, lw=0.6 * width, zorder=0.5))
    if count <= 1500:
        size = float(np.clip(1500 / count, 3, 30)) * (0.3 if colouring.of_lines else 1)
        fill = INK if colouring.of_lines else colours
        axes.scatter(drawn.x, drawn.y, s=size, c=fill, zorder=3, lw=0)
    axes.plot(*points[list(drawn.sources)].T, "s", color=INK, ms=7, zorder=4)
    axes.margins(0.04, 0.25 / tall_in)
    _colour_bar(figure, axes, norm, colouring, tall_in)
    _key(figure, units, has_loops=bool(loops))
    figure.draw_without_rendering()  # so that places on the page are known
    on_page = axes.transData.transform(points) * 72 / figure.dpi
    marks = _mark_units(axes, points, on_page, [feeder.position(unit.bus) for unit in units])
    _name_buses(axes, drawn, points, on_page, marks)
    return figure


def _segment(drawn: Diagram, points: Floats, one: int, other: int) -> Any:
    corner = [(points[one, 0], points[other, 1])] * (drawn.kind == "tree")
    return [points[one], *corner, points[other]]


def _norm(colouring: Colouring) -> Normalize:
    known = colouring.values[np.isfinite(colouring.values)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    if colouring.is_logarithmic and high > 10 * max(low, 0):
        return LogNorm(max(low, high / 1e4), high, clip=True)
    near = [
        limit
        for limit in colouring.limits
        if abs(limit - np.clip(limit, low, high)) < (high - low) / 4
    ]
    low, high, room = min([low, *near]), max([high, *near]), 0.02 * (high - low) + 1e-6
    return Normalize(max(low - room, 0), high + room)


def _colour_bar(
    figure: Picture, axes: Axes, norm: Normalize, colouring: Colouring, tall_in: float
) -> None:
    shrink = min(0.95, 2.6 / tall_in)
    bar = figure.colorbar(ScalarMappable(norm, SCALE), ax=axes, shrink=shrink, aspect=16, pad=0.02)
    bar.set_label(colouring.title)
    bar.outline.set_visible(False)
    if isinstance(norm, LogNorm):
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    with_commas(bar.ax.yaxis)
    for limit in colouring.limits:
        if 0 <= norm(limit) <= 1:
            bar.ax.axhline(limit, color=RED, lw=2)


def _key(figure: Picture, units: Sequence[Unit], *, has_loops: bool) -> None:
    handles = [Line2D([], [], marker="s", color=INK, ls="", ms=6)]
    handles += [Line2D([], [], color=GREY)] * has_loops
    handles += [Line2D([], [], marker="o", mfc="white", mec=INK, ls="", ms=7)] * len(units)
    texts = [f"{n}: {short_plan([unit], label)}" for n, unit in enumerate(units, start=1)]
    columns = max(2, min(3, 100 // (max(map(len, texts), default=0) + 6)))
    texts = ["source", *["closes a loop"] * has_loops, *texts]
    figure.legend(handles, texts, loc="outside lower left", ncols=columns, fontsize=8)


def _mark_units(axes: Axes, points: Floats, on_page: Floats, buses: Sequence[int]) -> Floats:
    """A numbered ring on a short stalk, at the clearest side of each unit's bus."""
    turns = np.exp(1j * np.radians([90, 270, 45, 135, 315, 225, 0, 180]))
    choices = np.concatenate([turns * _MARK_PT * reach for reach in (1.05, 2.1, 3.2)])
    everything, marks = on_page @ [1, 1j], list[complex]()
    corners = axes.get_window_extent().get_points() * 72 / axes.figure.dpi
    for number, bus in enumerate(buses, start=1):
        places = everything[bus] + choices
        to_bus = np.abs(places[:, None] - everything).min(axis=1)
        to_mark = np.abs(places[:, None] - np.array(marks)).min(axis=1, initial=np.inf)
        inside = (
            (places.imag > corners[0, 1]) & (places.imag < corners[1, 1] - 4) & (places.real > 8)
        )
        room = (
            np.minimum(to_bus, 0.75 * _MARK_PT)
            - np.abs(choices) / 8
            - 99 * ((to_mark < _MARK_PT) | ~inside)
        )
        best = int(room.round(3).argmax())
        marks.append(places[best])
        axes.annotate(
            str(number),
            (points[bus, 0], points[bus, 1]),
            (choices[best].real, choices[best].imag),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=7,
            weight="bold",
            zorder=6,
            bbox={"boxstyle": "circle,pad=0.25", "fc": "white", "ec": INK, "lw": 1},
            arrowprops={"arrowstyle": "-", "color": INK, "shrinkA": 0, "shrinkB": 0},
        ).set_in_layout(False)
    return np.column_stack([np.real(marks), np.imag(marks)])


def _name_buses(axes: Axes, drawn: Diagram, points: Floats, on_page: Floats, marks: Floats) -> None:
    """Each name that has room beside its bus."""
    if len(points) > 200:
        return
    pairs = (*drawn.lines, *drawn.loops)
    paths = [
        _segment(drawn, on_page, *pair) if pair in drawn.lines else on_page[list(pair)]
        for pair in pairs
    ]
    along = [np.linspace(a, b, 24) for path in paths for a, b in zip(path, path[1:], strict=False)]  # noqa: RUF007
    obstacles = np.vstack([on_page, *along])
    half_sizes = np.vstack([np.full(on_page.shape, 2.5), np.full((24 * len(along), 2), 0.8)])
    half_sizes[list(drawn.sources)] = 4.0
    obstacles, half_sizes = np.vstack([obstacles, marks]), np.vstack([half_sizes, 0 * marks + 7])
    for bus, name in enumerate(map(label, drawn.buses)):
        half = np.array([0.33 * _LABEL_PT * len(name) + 0.5, 0.45 * _LABEL_PT])
        for way in ((0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0)):
            offset = way * (half + half_sizes[bus] + (1.1 if 0 in way else 0.1))
            centre = on_page[bus] + offset
            if (
                centre[0] > half[0]
                and (np.abs(obstacles - centre) >= half_sizes + half).any(axis=1).all()
            ):
                obstacles = np.vstack([obstacles, centre])
                half_sizes = np.vstack([half_sizes, half])
                how: Any = {
                    "ha": "center",
                    "va": "center_baseline",
                    "color": "#555555",
                    "size": _LABEL_PT,
                }
                text = axes.annotate(
                    name, tuple(points[bus]), tuple(offset), textcoords="offset points", **how
                )
                text.set_in_layout(False)
                break
