"""The results of `stress`, `strategies` and `dispatch`, in words."""

from typing import get_args

from feederplan.analysis.dispatch import DispatchResult
from feederplan.analysis.strategies import StrategiesResult, Strategy, StrategyKind
from feederplan.analysis.stress import StressCurve, StressResult
from feederplan.report.limits_text import binding_limits, broken_limits, limit_name, place_of
from feederplan.report.plan_text import flow_tables, voltage_change
from feederplan.report.words import change_text, figure, optional, paragraphs, sentences, table

_CONTROLS = {"p_kw": "kW", "q_kvar": "kvar", "v_pu": "p.u.", "ratio": "ratio"}


def stress_text(result: StressResult, *, details: bool) -> str:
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


def strategies_text(result: StrategiesResult, *, details: bool) -> str:
    before = result.before
    best = max(result.strategies, key=lambda strategy: strategy.saved_kw, default=None)
    opening = f"None of these strategies cuts the losses of {result.feeder}."
    if best and best.saved_kw > 0:
        change = change_text("losses", before.loss_kw, best.loss_kw, " kW")
        opening = f"The best is to {best.description}. That will {change}"

    def loss(value: float) -> str:
        return figure(value, before.loss_kw, 5, 1)

    def row(strategy: Strategy) -> tuple[str, ...]:
        return (
            strategy.description + ("" if strategy.named else " (best found)"),
            *(loss(strategy.loss_kw), loss(strategy.saved_kw), f"{strategy.after.v_min_pu:.3f}"),
            str(len(strategy.after.violations) or ""),
        )

    base = ("as it is", loss(before.loss_kw), "", f"{before.v_min_pu:.3f}")
    rows = [(*base, str(len(before.violations) or "")), *map(row, result.strategies)]
    found = {strategy.kind for strategy in result.strategies}
    missing = [kind for kind in get_args(StrategyKind) if kind not in found]
    return paragraphs(
        sentences(opening),
        table(("strategy", "loss kW", "saved", "lowest p.u.", "limits broken"), rows, [0]),
        sentences(*(f"No {kind} was found that saves loss within the limits." for kind in missing)),
    )


def dispatch_text(result: DispatchResult, *, details: bool) -> str:
    before, after = result.before, result.after
    change = change_text("losses", before.loss_kw, after.loss_kw, " kW")
    opening = f"These settings {change}"
    if result.status == "infeasible":
        opening = f"No settings were found within the limits. The closest {change}"
    rows = []
    for setting in result.settings:
        values = (setting.before, setting.after, setting.least, setting.most)
        like = max(map(abs, values))
        is_power = setting.control in ("p_kw", "q_kvar")
        shown = (figure(value, like) if is_power else f"{value:.4f}" for value in values)
        rows.append((setting.place, _CONTROLS[setting.control], *shown))
    supplied = (
        f"Bus {source.bus} then supplies {figure(source.p_kw, after.load_kw)} kW."
        for source in after.supplies
        if source.is_source
    )
    return paragraphs(
        sentences(opening),
        table(("place", "control", "before", "after", "least", "most"), rows, [0, 1]),
        sentences(
            *supplied,
            voltage_change(before, after),
            broken_limits(after.violations) if after.violations else binding_limits(result.binding),
            "The search was cut short, so better settings may exist." * result.cut_short,
        ),
        flow_tables(after) if details else "",
    )
