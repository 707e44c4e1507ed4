"""The results of `flow` and `place`, in words that lead with the answer."""

import math
from collections import Counter
from collections.abc import Sequence

from feederplan.analysis.results import FlowResult, PlaceResult
from feederplan.report import basis_text
from feederplan.report.limits_text import (
    allowance_text,
    binding_limits,
    broken_limits,
    left_broken,
    limits_table,
)
from feederplan.report.words import (
    change_text,
    counted,
    facts,
    figure,
    fixed,
    listed,
    optional,
    paragraphs,
    sentences,
    table,
)
from feederplan.report.year_text import energy, energy_change, money_text, year_text
from feederplan.study.plan import Unit

_DEVICES = {"dstatcom": "DSTATCOM", "regulator": "tap changer"}
_OBJECTIVES = {
    "voltage": ("the worst voltage deviation", " p.u."),
    "voltage_sum": ("the summed voltage deviation", " p.u."),
    "cost": ("the yearly cost of losses", ""),
    "stability": ("the inverse of the stability index", ""),
    "thd": ("the highest THD", "%"),
    "unbalance": ("the highest unbalance", "%"),
    "weighted": ("the weighted objective", ""),
}
_SOURCES_NAMED = 4


def flow_text(result: FlowResult, *, details: bool) -> str:
    loss, load = figure(result.loss_kw, None, 6, 1), figure(result.load_kw, None, 5)
    mean = f" Those are weighted means of {len(result.scenarios)} scenarios." * bool(
        result.scenarios
    )
    sources = [supply for supply in result.supplies if supply.is_source]
    supplied = [
        f"Bus {source.bus} supplies {figure(source.p_kw, result.load_kw, 5)} kW and "
        f"{figure(source.q_kvar, result.load_kw, 5)} kvar."
        for source in sources
        if len(sources) <= _SOURCES_NAMED
    ]
    if year := result.year:
        mean = f" Those are means over {year.hours:,g} hours"
        mean += f", in which it loses {energy(year.loss_kwh)}."
        supplied = []
    return paragraphs(
        sentences(
            f"{result.feeder} loses {loss} kW and {figure(result.loss_kvar, result.loss_kw, 6, 1)} "
            f"kvar in serving {load} kW of load.{mean}"
        ),
        _scenario_table(None, result),
        sentences(
            f"Voltage runs from {result.v_min_pu:.4f} p.u. at bus {result.v_min_bus} to "
            f"{result.v_max_pu:.4f} at bus {result.v_max_bus}.",
            *supplied,
            distortion_text(result),
            _unbalance_text(result),
            broken_limits(result.violations),
        ),
        sentences(year_text(result)),
        money_text(result.money),
        flow_tables(result) if details else "",
    )


def distortion_text(result: FlowResult) -> str:
    if result.thd_max_pct is None or result.harmonic_loss_kw is None:
        return ""
    return (
        f"THD reaches {result.thd_max_pct:.2f}% at bus {result.thd_max_bus}, and harmonics cause "
        f"{figure(result.harmonic_loss_kw, result.loss_kw, 4, 1)} kW of the loss."
    )


def _unbalance_text(result: FlowResult) -> str:
    if result.unbalance_max_pct is None:
        return ""
    return f"Unbalance reaches {result.unbalance_max_pct:.2f}% at bus {result.unbalance_max_bus}."


def _basis_text(result: PlaceResult) -> str:
    before, after, zone = result.before, result.after, result.basis.zone
    return facts(
        {
            "Voltage": basis_text.voltage_text(before, after, result.basis),
            "Regulators": basis_text.regulators_text(after, result.control_moves),
            "Capacitors": basis_text.capacitors_text(result.control_moves),
            "Were they held": basis_text.held_text(result),
            "Set points": basis_text.bands_text(result.basis),
            "Allowance": allowance_text(result.allowance_used),
            "Substation": basis_text.substation_text(result),
            "Zone": f"only the sites and the loss behind {zone} count" * bool(zone),
            "Assumed": basis_text.ratings_text(result.basis),
        }.items()
    )


def _limits_text(result: PlaceResult) -> str:
    before, after = result.before.violations, result.after.violations
    binding = binding_limits(result.binding) if result.binding or not after else ""
    if result.status == "infeasible":
        advice = "--broken-limits no-worse accepts what is already broken with no plan."
        is_old = {(r.limit, r.place) for r in after} <= {(r.limit, r.place) for r in before}
        return f"{broken_limits(after) * bool(after)} {binding} {advice * (bool(after) and is_old)}"
    is_model = result.before.solver == "multiphase"
    return f"{left_broken(before, after) if after or is_model else ''} {binding}"


def flow_tables(result: FlowResult) -> str:
    def power(value: float) -> str:
        return figure(value, result.load_kw, 5)

    buses = (
        (
            b.bus,
            f"{b.v_pu:.5f}",
            fixed(b.angle_deg, 3),
            power(b.load_kw),
            power(b.load_kvar),
            optional(b.thd_pct, 2),
            " ".join(f"{phase}:{v:.4f}" for phase, v in (b.phase_v_pu or {}).items()),
            optional(b.unbalance_pct, 2),
        )
        for b in result.buses
    )
    branches = (
        (
            *(b.name or "", b.from_bus, b.to_bus, power(b.p_kw), power(b.q_kvar)),
            figure(b.loss_kw, result.loss_kw, 6),
            *(optional(value, 1) for value in (b.current_a, b.loading_pct, b.current_thd_pct)),
        )
        for b in result.branches
    )
    settings = ((s.quantity, s.element, f"{s.value:g}") for s in result.control_settings)
    return paragraphs(
        table(
            ("bus", "p.u.", "degrees", "load kW", "load kvar", "THD %", "by phase", "unbalance %"),
            buses,
            [6],
        ),
        table(
            ("element", "from", "to", "kW", "kvar", "loss kW", "A", "% of rating", "current THD %"),
            branches,
            [0],
        ),
        table(("control", "of", "setting"), settings, [0, 1]),
        limits_table(result.violations),
    )


def voltage_change(before: FlowResult, after: FlowResult) -> str:
    old, new = f"{before.v_min_pu:.3f}", f"{after.v_min_pu:.3f}"
    if old == new:
        return f"Lowest voltage stays at {new} p.u."
    return f"Lowest voltage {'rises' if new > old else 'falls'} from {old} to {new} p.u."


def place_text(result: PlaceResult, *, details: bool) -> str:
    before, after = result.before, result.after
    kinds = Counter(_DEVICES.get(unit.kind, unit.kind) for unit in result.units)
    devices = listed([counted(count, kind) for kind, count in kinds.items()])
    losses = "mean losses" if after.scenarios else "losses"
    zone = result.basis.zone
    name, unit = _OBJECTIVES.get(
        result.objective_name, (losses + " in the zone" * bool(zone), " kW")
    )
    change = change_text(name, result.objective_before, result.objective, unit)
    if before.year and after.year and result.objective_name == "loss" and not zone:
        change = energy_change(before.year, after.year)
    if result.status == "infeasible":
        verdict = (
            "can hold the limits, as is proven" if result.proven else "was found within the limits"
        )
        opening = f"No plan {verdict}. The closest connects {devices or 'nothing'}."
    elif result.objective_name == "npv":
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
        _scenario_table(before, after),
        _basis_text(result),
        sentences(
            loss_change,
            distortion_text(after),
            _unbalance_text(after),
            " ".join(_limits_text(result).split()),
            "The search was cut short, so a better plan may exist." * result.cut_short,
        ),
        sentences(year_text(after)),
        money_text(result.money if result.units else None),
        sentences(_proof_text(result, unit), result.proof_note or ""),
        flow_tables(after) if details else "",
    )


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
    return f"{opening}: no plan within these limits {claim}, a gap of {100 * result.gap:.2g}%."


def unit_table(units: Sequence[Unit]) -> str:
    largest = max((max(abs(unit.p_kw), abs(unit.q_kvar)) for unit in units), default=0.0)
    mixed = len({unit.kind for unit in units}) > 1
    reactive = any(unit.q_kvar for unit in units if unit.kind == "generator")
    scenarios = list(dict.fromkeys(name for u in units for name in u.q_kvar_by_scenario or ()))

    def power(value: float | None, shown: bool = True) -> str:
        return figure(value, largest, 3) if shown and value is not None else ""

    def row(unit: Unit) -> list[str]:
        is_generator, is_tap = unit.kind == "generator", unit.kind == "regulator"
        settings = unit.q_kvar_by_scenario or {}
        return [
            unit.resource or (_DEVICES.get(unit.kind, unit.kind) if mixed else ""),
            "" if is_tap else unit.bus,
            str(unit.phase or ""),
            f"{unit.from_bus}-{unit.bus}" + f" ({unit.circuit})" * bool(unit.circuit)
            if is_tap
            else "",
            power(unit.p_kw, is_generator),
            power(unit.q_kvar, reactive if is_generator else not (is_tap or settings)),
            f"{unit.pf:.3f}" if is_generator and reactive else "",
            f"{unit.ratio:.4f}" if is_tap else "",
            power(unit.rating_kvar, bool(settings) or unit.rating_kvar != abs(unit.q_kvar)),
            *(power(settings.get(name)) for name in scenarios),
        ]

    header = ["device", "bus", "phase", "branch", "kW", "kvar", "pf", "ratio", "rated kvar"]
    return table(header + [f"kvar in {name}" for name in scenarios], map(row, units), [0])


def _scenario_table(before: FlowResult | None, after: FlowResult) -> str:
    largest = max((case.loss_kw for case in (before or after).scenarios), default=0.0)
    rows = [
        (
            *(case.name or "", f"{case.weight:.3f}"),
            figure(before.scenarios[index].loss_kw, largest) if before else "",
            *(figure(case.loss_kw, largest), f"{case.v_min_pu:.3f}", f"{case.v_max_pu:.3f}"),
        )
        for index, case in enumerate(after.scenarios)
    ]
    header = ("scenario", "weight", "loss before", "loss kW", "lowest p.u.", "highest p.u.")
    return table(header, rows, [0])
