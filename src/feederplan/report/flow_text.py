"""A flow and a plan's units, in words and tables."""

from collections.abc import Sequence

from feederplan.devices.device import DEVICES, Unit
from feederplan.report.flow_result import FlowResult
from feederplan.report.limits_text import broken_limits, limits_table
from feederplan.report.words import figure, fixed, optional, paragraphs, sentences, table
from feederplan.report.year_text import energy, money_text, year_text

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
        scenario_table(None, result),
        sentences(
            f"Voltage runs from {result.v_min_pu:.4f} p.u. at bus {result.v_min_bus} to "
            f"{result.v_max_pu:.4f} at bus {result.v_max_bus}.",
            *supplied,
            distortion_text(result),
            unbalance_text(result),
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


def unbalance_text(result: FlowResult) -> str:
    if result.unbalance_max_pct is None:
        return ""
    return f"Unbalance reaches {result.unbalance_max_pct:.2f}% at bus {result.unbalance_max_bus}."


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


def unit_table(units: Sequence[Unit]) -> str:
    largest = max((max(abs(unit.p_kw), abs(unit.q_kvar)) for unit in units), default=0.0)
    mixed = len({unit.kind for unit in units}) > 1
    reactive = any(unit.q_kvar for unit in units if DEVICES[unit.kind].generates)
    scenarios = list(dict.fromkeys(name for u in units for name in u.q_kvar_by_scenario or ()))

    def power(value: float | None, shown: bool = True) -> str:
        return figure(value, largest, 3) if shown and value is not None else ""

    def row(unit: Unit) -> list[str]:
        is_generator, is_tap = DEVICES[unit.kind].generates, unit.ratio is not None
        settings = unit.q_kvar_by_scenario or {}
        return [
            unit.resource or (DEVICES[unit.kind].noun if mixed else ""),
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


def scenario_table(before: FlowResult | None, after: FlowResult) -> str:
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
