"""Voltages, losses and currents, before and after a plan; and the year."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from feederplan.base.arrays import Bools, Floats
from feederplan.devices.device import Unit
from feederplan.metrics.limits import Limits
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.network.layout import distances
from feederplan.report import style
from feederplan.report.flow_result import FlowResult
from feederplan.report.picture import Picture

_MOST_BARS = 45
_MANY = 400


class Flows(NamedTuple):
    """`before` is None where there is only one flow to show."""

    feeder: Feeder
    limits: Limits
    before: FlowResult | None
    after: FlowResult
    units: Sequence[Unit]

    def each(self) -> Iterator[tuple[FlowResult, str, str]]:
        if self.before:
            yield self.before, "before", style.GREY
        yield self.after, "after" if self.before else "voltage", style.BLUE

    @property
    def when(self) -> str:
        return ", at peak load" if self.after.year else ", mean" * bool(self.after.scenarios)


def _by_phase(flow: FlowResult) -> Floats:
    """(phases, buses), with NaN where a bus lacks one."""
    if flow.buses[0].phase_v_pu is None:
        return np.array([[bus.v_pu for bus in flow.buses]])
    own = [{name[0]: v for name, v in (bus.phase_v_pu or {}).items()} for bus in flow.buses]
    return np.array([[phases.get(phase, np.nan) for phases in own] for phase in "123"])


def _voltage_limits(axes: Axes, limits: Limits) -> None:
    """Those that are near enough to show without flattening the voltages."""
    low, high = axes.get_ylim()
    gaps = {limits.v_min_pu: low - limits.v_min_pu, limits.v_max_pu: limits.v_max_pu - high}
    for limit, gap in gaps.items():
        if gap < high - low or gap == min(gaps.values()) < 0.15:
            style.limit_line(axes, limit)


def voltage_by_bus(flows: Flows) -> Picture:
    figure, (axes,) = style.new_figure()
    count, parent = len(flows.feeder.buses), grid_of(flows.feeder).tree.parent
    is_balanced = flows.after.buses[0].phase_v_pu is None
    order = np.arange(count) if is_balanced else grid_of(flows.feeder).tree.order
    # A line joins two buses only where one feeds the other.
    breaks = np.flatnonzero(parent[order[1:]] != order[:-1]) + 1
    size = 3.5 if count < 80 else 2.2 if count < _MANY else 0.8
    many, marks = count >= _MANY, dict[str, Any](ms=size, lw=1, mew=0)
    for flow, name, colour in flows.each():
        for v_pu in _by_phase(flow)[:, order]:
            x, y = (np.insert(v.astype(float), breaks, np.nan) for v in (np.arange(count), v_pu))
            axes.plot(x, y, "o" if many else "o-", color=colour, rasterized=many, **marks)
        axes.plot([], [], "o-", color=colour, ms=3.5, label=name)
    at = np.argsort(order)[[flows.feeder.position(unit.bus) for unit in flows.units]]
    if len(at):
        lowest = np.nanmin(_by_phase(flows.after)[:, order[at]], axis=0)
        axes.plot(at, lowest, "o", mfc="none", mec=style.INK, ms=8, label="new device")
    style.name_ticks(axes, [flows.feeder.buses[bus] for bus in order])
    axes.set(xlabel="bus", ylabel=f"voltage{flows.when} (p.u.)")
    _voltage_limits(axes, flows.limits)
    style.legend(figure)
    return figure


def _secondaries(flows: Flows) -> Bools:
    """Buses behind a single-phase transformer, whose conductors are not numbered by phase."""
    tree, kv = grid_of(flows.feeder).tree, np.array(flows.feeder.base_kv)
    lacks_a_phase = np.isnan(_by_phase(flows.after)).any(axis=0)
    starts = lacks_a_phase & (tree.parent >= 0) & (kv < kv[tree.parent] / 2)
    return tree.path_sums(starts.astype(float)) > 0


def voltage_by_distance(flows: Flows) -> Picture:
    (far, unit), parent = distances(flows.feeder), grid_of(flows.feeder).tree.parent
    count, fed = len(_by_phase(flows.after)), np.flatnonzero(parent >= 0)
    is_left_out = _secondaries(flows) if count == 3 else np.zeros(len(far), dtype=bool)
    figure, panels = style.new_figure(count, 3.2 if count == 1 else 5.5, sharex=True, sharey=True)
    for flow, name, colour in flows.each():
        for phase, (axes, v_pu) in enumerate(zip(panels, _by_phase(flow), strict=True), start=1):
            points = np.column_stack([far, np.where(is_left_out, np.nan, v_pu)])
            segments: Any = np.stack([points[parent[fed]], points[fed]], axis=1)
            many = len(fed) >= _MANY
            axes.add_collection(
                LineCollection(segments, colors=colour, lw=0.6 if many else 1.3, rasterized=many)
            )
            axes.plot(*points.T, "o", color=colour, ms=0 if many else 2.5, mew=0, rasterized=many)
            axes.plot([], [], color=colour, label=name)
            axes.set_ylabel(
                f"voltage{flows.when} (p.u.)" if count == 1 else f"phase {phase} (p.u.)"
            )
    for axes in panels:
        _voltage_limits(axes, flows.limits)
    without = "; without single-phase secondaries" * bool(is_left_out.any())
    panels[-1].set_xlabel(f"distance from the source ({unit}){without}")
    style.legend(figure)
    return figure


def branches(flows: Flows) -> Picture:
    """Loss, and current or loading. Of many branches, the largest."""
    figure, panels = style.new_figure(2, 5.6)
    after = flows.after.branches
    is_rated = any(branch.loading_pct is not None for branch in after)
    second = ("loading_pct", "current (% of rating)") if is_rated else ("current_a", "current (A)")
    if not is_rated and (after[0].current_a is None or len(set(flows.feeder.base_kv)) > 1):
        second = ("p_kw", "power (kW)")
    for axes, (field, title) in zip(panels, [("loss_kw", "loss (kW)"), second], strict=True):
        values = np.abs(
            [[getattr(b, field) or 0.0 for b in flow.branches] for flow, _, _ in flows.each()]
        )
        shown = np.arange(len(after))
        if len(after) > _MOST_BARS:
            shown = np.argsort(-values.max(axis=0), kind="stable")[: _MOST_BARS - 5]
        width = 0.8 / len(values)
        for at, ((_, name, colour), row) in enumerate(zip(flows.each(), values, strict=True)):
            x = np.arange(len(shown)) + width * (at - (len(values) - 1) / 2)
            axes.bar(x, row[shown], width, color=colour, label=name if flows.before else "branch")
        ends = [after[at] for at in shown]
        style.name_ticks(
            axes,
            [(b.name or "").partition(".")[2] or f"{b.from_bus}-{b.to_bus}".rjust(5) for b in ends],
        )
        some = f": the {len(shown)} largest of {len(after):,}" * (len(shown) < len(after))
        axes.set(xlabel=f"branch{some}{flows.when}", ylabel=title)
        style.with_commas(axes.yaxis)
    if is_rated:
        style.limit_line(panels[1], flows.limits.max_loading_pct)
    style.legend(figure)
    return figure


def year(flows: Flows) -> Picture:
    """By day over a long period, else step by step."""
    figure, (power, loss, voltage) = style.new_figure(3, 6.0, sharex=True)
    assert flows.after.year
    step_h, hours = flows.after.year.step_h, flows.after.year.hours
    by_day = hours > 24 * 21
    steps = round(24 / step_h) if by_day else 1

    def over_time(flow: FlowResult, column: str, how: Any = np.mean) -> tuple[Floats, Floats]:
        assert flow.year
        values = flow.year._series[column]
        values = how(values[: len(values) // steps * steps].reshape(-1, steps), axis=1)
        return np.arange(len(values)) * (1.0 if by_day else step_h) + by_day, values

    for column, name, colour in (
        ("load_kw", "load", style.INK),
        ("output_kw", "new generation", style.ORANGE),
        ("export_kw", "export", style.GREEN),
    ):
        if over_time(flows.after, column)[1].any():
            power.plot(*over_time(flows.after, column), color=colour, lw=1, label=name)
    for flow, name, colour in flows.each():
        shown = name if flows.before else "feeder"
        loss.plot(*over_time(flow, "loss_kw"), color=colour, lw=1, label=shown)
        for column, how in (("v_min_pu", np.min), ("v_max_pu", np.max)):
            voltage.plot(*over_time(flow, column, how), color=colour, lw=1)
    mean = "daily mean " * by_day
    power.set_ylabel(f"{mean}power (kW)")
    style.with_commas(power.yaxis)
    loss.set_ylabel(f"{mean}loss (kW)")
    voltage.set(xlabel="time (days)" if by_day else "time (hours)", ylabel="lowest, highest (p.u.)")
    voltage.margins(x=0.01)
    _voltage_limits(voltage, flows.limits)
    style.legend(figure, 6)
    return figure
