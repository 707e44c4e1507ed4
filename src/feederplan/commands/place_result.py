"""The result of `place`, in words that lead with the answer."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from feederplan.devices.device import DEVICES, Unit
from feederplan.metrics.loss import Loss
from feederplan.metrics.metric import minimised_axis, objective_named
from feederplan.problems.readings import LimitReading
from feederplan.report import style
from feederplan.report.basis import (
    Basis,
    ControlMove,
    bands_text,
    capacitors_text,
    ratings_text,
    regulators_text,
    voltage_text,
)
from feederplan.report.flow_figures import flow_figures
from feederplan.report.flow_result import FlowResult, MoneyResult
from feederplan.report.flow_text import (
    distortion_text,
    flow_tables,
    scenario_table,
    unbalance_text,
    unit_table,
)
from feederplan.report.limits_text import allowance_text, binding_limits, broken_limits, left_broken
from feederplan.report.result import Result
from feederplan.report.view import Entry, View
from feederplan.report.words import (
    change_text,
    counted,
    facts,
    figure,
    listed,
    paragraphs,
    sentences,
    short_plan,
    table,
)
from feederplan.report.year_text import energy_change, money_text, year_text
from feederplan.search.alternatives import Alternative


@dataclass(frozen=True, kw_only=True)
class PlaceResult(Result):
    """`status` is "optimal" only with a proof, which also gives `bound` and `gap`."""

    status: Literal["optimal", "feasible", "infeasible"]
    units: tuple[Unit, ...]
    objective: float
    objective_before: float
    objective_name: str  # "weighted" for a weighted sum of ratios
    bound: float | None
    gap: float | None
    proven: bool  # that the plan is optimal or, if it is infeasible, that every plan is
    proof_note: str | None  # why a proof that was asked for is missing or open
    binding: tuple[LimitReading, ...]
    method: str
    settings: dict[str, Any]  # of the method
    seed: int | None
    evaluations: int
    history: tuple[tuple[int, float], ...]  # evaluations, and each better objective then found
    seconds: float
    cut_short: bool  # by the time limit or Ctrl-C
    money: MoneyResult | None = None
    basis: Basis
    allowance_used: tuple[LimitReading, ...] = ()  # past a limit, and worse than with no plan
    control_moves: tuple[ControlMove, ...] = ()
    substation_saving_kw: float | None = None  # the part of the saving in that transformer
    before: FlowResult
    after: FlowResult
    after_held: FlowResult | None = None  # where controls act in `after`: with them as in `before`
    _alternatives: Callable[[int], tuple[Alternative, ...]] = field(repr=False, compare=False)

    def alternatives(self, count: int = 5) -> tuple[Alternative, ...]:
        """The best other sets of sites that hold the limits. Checking them takes some flows."""
        return self._alternatives(count)


def _text(result: PlaceResult, *, details: bool) -> str:
    before, after = result.before, result.after
    kinds = Counter(DEVICES[unit.kind].noun for unit in result.units)
    devices = listed([counted(count, kind) for kind, count in kinds.items()])
    losses = "mean losses" if after.scenarios else "losses"
    zone = result.basis.zone
    objective = objective_named(result.objective_name)
    name = losses + " in the zone" * bool(zone) if objective is Loss else objective.words
    unit = objective.unit
    change = change_text(name, result.objective_before, result.objective, unit)
    if before.year and after.year and result.objective_name == "loss" and not zone:
        change = energy_change(before.year, after.year)
    if result.status == "infeasible":
        verdict = (
            "can hold the limits, as is proven" if result.proven else "was found within the limits"
        )
        opening = f"No plan {verdict}. The closest connects {devices or 'nothing'}."
    elif objective.is_money:
        opening = f"Connect {devices} for a net present value of {result.objective:,.0f}."
        opening = opening if result.units else "Connect nothing: no device allowed here pays."
    elif not result.units:
        opening = f"Connect nothing: no device allowed here cuts {name}."
    elif result.objective > result.objective_before:
        opening = f"Connect {devices}. The best plan allowed will {change}"
    else:
        opening = f"Connect {devices} to {change}"
    loss_change = ""
    if result.units and (result.objective_name != "loss" or result.status == "infeasible" or zone):
        loss_change = "This will " + change_text(
            "all " * bool(zone) + losses, before.loss_kw, after.loss_kw, " kW"
        )
        if before.year and after.year:
            loss_change = "This will " + energy_change(before.year, after.year)
    return paragraphs(
        sentences(opening),
        unit_table(result.units),
        scenario_table(before, after),
        _basis_text(result),
        sentences(
            loss_change,
            distortion_text(after),
            unbalance_text(after),
            " ".join(_limits_text(result).split()),
            "The search was cut short, so a better plan may exist." * result.cut_short,
        ),
        sentences(year_text(after)),
        money_text(result.money if result.units else None),
        sentences(_proof_text(result, unit), result.proof_note or ""),
        flow_tables(after) if details else "",
    )


def _basis_text(result: PlaceResult) -> str:
    before, after, zone = result.before, result.after, result.basis.zone
    return facts(
        {
            "Voltage": voltage_text(before, after, result.basis),
            "Regulators": regulators_text(after, result.control_moves),
            "Capacitors": capacitors_text(result.control_moves),
            "Were they held": _held_text(result),
            "Set points": bands_text(result.basis),
            "Allowance": allowance_text(result.allowance_used),
            "Substation": _substation_text(result),
            "Zone": f"only the sites and the loss behind {zone} count" * bool(zone),
            "Assumed": ratings_text(result.basis),
        }.items()
    )


def _limits_text(result: PlaceResult) -> str:
    before, after = result.before.violations, result.after.violations
    binding = binding_limits(result.binding) if result.binding or not after else ""
    if result.status == "infeasible":
        advice = "--broken-limits no-worse accepts what is already broken with no plan."
        is_old = {(r.limit, r.place) for r in after} <= {(r.limit, r.place) for r in before}
        return f"{broken_limits(after) * bool(after)} {binding} {advice * (bool(after) and is_old)}"
    is_usual = result.before._problem.model.usual_broken_limits == "no-worse"
    return f"{left_broken(before, after) if after or is_usual else ''} {binding}"


def _proof_text(result: PlaceResult, unit: str) -> str:
    if result.bound is None or result.gap is None:
        return ""
    # Rounded down, so that the sentence stays true.
    step = 10.0 ** (math.floor(math.log10(result.bound or 1.0)) - 4)
    bound = figure(math.floor(result.bound / step) * step, None, 5) + unit
    claim = (
        f"loses less than {bound}" if result.objective_name == "loss" else f"scores below {bound}"
    )
    opening = "Proven optimal" if result.proven else "Proven so far"
    gap = f"{100 * result.gap:.2g}%" if result.gap >= 1e-5 else "under 0.001%"
    return f"{opening}: no plan within these limits {claim}, a gap of {gap}."


def _held_text(result: PlaceResult) -> str:
    held = result.after_held
    if held is None or not any(move.steps for move in result.control_moves):
        return ""
    return (
        f"the plan would lose {figure(held.loss_kw, result.before.loss_kw, 4, 1)} kW, at "
        f"{held.v_min_pu:.3f} to {held.v_max_pu:.3f} p.u."
    )


def _substation_text(result: PlaceResult) -> str:
    there_kw, saved_kw = result.substation_saving_kw, result.before.loss_kw - result.after.loss_kw
    if there_kw is None or not result.units or saved_kw <= 0:
        return ""
    amount, whole = (figure(abs(kw), result.before.loss_kw, 4, 1) for kw in (there_kw, saved_kw))
    if there_kw < 0:
        return f"its transformer loses {amount} kW more"
    return f"{amount} kW of the {whole} kW saved is in its transformer"


def _alternatives(result: PlaceResult) -> Iterator[str]:
    if not (others := result.alternatives()):
        return
    like = max(abs(result.objective), abs(result.objective_before))
    objective = objective_named(result.objective_name)
    name = (
        "loss, kW" if objective is Loss else objective.words if objective.is_money else "objective"
    )
    plans = [
        (result.units, result.objective, 0.0),
        *((a.units, a.objective, a.cost) for a in others),
    ]
    rows = (
        (short_plan(units), figure(value, like, 6), figure(cost, like, 6) if at else "chosen")
        for at, (units, value, cost) in enumerate(plans)
    )
    yield "Each was sized on its own, and holds the limits. Its cost is how much worse it does."
    if others[0].cost < 0:
        yield f"A cost below 0 marks a better plan than {result.method} found."
    yield table(("plan", name, "cost"), rows, [0])


def _figures(result: PlaceResult) -> Iterator[Entry]:
    yield from flow_figures(result.after, result.before)
    if result.history:
        yield Entry("convergence", "The best plan so far", partial(_draw_history, result))


def _draw_history(result: PlaceResult) -> style.Drawing:
    figure, (axes,) = style.new_figure()
    points = np.array([*result.history, (result.evaluations, result.history[-1][1])])
    axes.step(*points.T, where="post", color=style.BLUE, label=" " + style.label(result.method))
    if result.bound is not None:
        style.limit_line(axes, result.bound, "proven bound")
    axes.set(xlabel="evaluations (plans)", ylabel=minimised_axis(result.objective_name))
    style.with_commas(axes.xaxis, axes.yaxis)
    style.legend(figure)
    return figure


PLACE_VIEW = View(_text, _figures, lambda result: {"Next-best sites": [*_alternatives(result)]})
