"""Writes a feeder with its plan for another tool, or in another format."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from feederplan.analysis.checking import VerifiedPlan
from feederplan.analysis.request import Subject, resolve
from feederplan.analysis.results import Result
from feederplan.base.errors import OutputError
from feederplan.formats.loading import PathLike
from feederplan.formats.matpower_writing import matpower_text
from feederplan.formats.opendss.commands import device_commands
from feederplan.formats.pandapower.reading import PandapowerFeeder
from feederplan.formats.pandapower.writing import net_with_plan, pandapower_text
from feederplan.formats.spreadsheets import csv_text, guarded_label, workbook_bytes
from feederplan.formats.tables.writing import table_sheets
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.network.controls import Setting
from feederplan.network.elements import Branch, ExistingGenerator, Shunt
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.network.multiphase import MultiphaseFeeder, require_balanced
from feederplan.study.conditions import Conditions, conditions_for
from feederplan.study.options import ReadingOptions
from feederplan.study.plan import Unit, injections, one_line_between

SUFFIXES = (".dss", ".json", ".m", ".csv", ".xlsx")
_log = logging.getLogger("feederplan")


def export(result: Result, path: PathLike) -> Path:
    """Write the plan of a result of `place`, `pareto` or `flow`, in the format of the suffix.

    A .dss file is a script to run after the model's master. The others hold the whole feeder. All
    carry the study's load scale and source voltage, but of several scenarios, none.
    """
    path = check_suffix(path, SUFFIXES)
    flow = getattr(result, "after", None) or getattr(result, "before", result)
    conditions = getattr(flow, "_conditions", None)
    if conditions is None or not (result is flow or hasattr(result, "units")):
        raise OutputError("Only a result of place, pareto or flow has a plan to export.")
    units: Sequence[Unit] = flow._units if result is flow else result.units  # type: ignore[attr-defined]
    study = conditions.study
    if len(conditions.cases) > 1 or study.fuzzy or study.has_year:
        one_case = {"scenarios": (), "fuzzy": None, "year": None, "generators": ()}
        study = study.model_copy(update=one_case)
        _log.warning("Note: %s holds the plan at full output, and the stated load.", path)
    conditions = conditions_for(conditions.feeder, study, units)
    write_whole({path: _with_plan(conditions, units, path)})
    return path


def convert(feeder: Subject, path: PathLike, **options: Unpack[ReadingOptions]) -> Path:
    """Write a balanced feeder as pandapower's JSON, a MATPOWER case or a table."""
    path = check_suffix(path, SUFFIXES[1:])
    network = resolve(feeder, None, options, ReadingOptions)[0]
    require_balanced(network, "convert", "The other formats are balanced.")
    for note in network.notes:
        _log.warning("Note: %s", note)
    is_same = isinstance(network, PandapowerFeeder) and path.suffix.lower() == ".json"
    content = net_with_plan(network, (), 1, 1) if is_same else _content(network, path)  # type: ignore[arg-type]
    write_whole({path: content})
    return path


def _with_plan(conditions: Conditions, units: Sequence[Unit], path: Path) -> str | bytes:
    feeder, case, suffix = conditions.feeder, conditions.cases[0], path.suffix.lower()
    has_taps = any(unit.kind == "regulator" for unit in units)
    if suffix == ".dss":
        if has_taps:
            raise OutputError("An OpenDSS script cannot hold a new tap changer. Export a table.")
        return _script(conditions, units)
    require_balanced(feeder, f"A {suffix} file", "Export the plan as a .dss script.")
    keeps_net = suffix == ".json" and not (has_taps or conditions.study.load_model)
    if keeps_net and isinstance(feeder, PandapowerFeeder):
        devices = injections(feeder, units, case)
        if all(feeder.buses[device.site] not in feeder.internal_buses for device in devices):
            return net_with_plan(
                feeder, devices, case.load[0], case.existing[0], _taps(conditions, units)
            )
    return _content(_planned(conditions, units), path)


def _taps(conditions: Conditions, units: Sequence[Unit]) -> tuple[Setting, ...]:
    """Where a balanced feeder's own tap changers settle."""
    return VerifiedPlan(conditions, units).settings[0] if conditions.controls_act else ()


def _script(conditions: Conditions, units: Sequence[Unit]) -> str:
    feeder, case = conditions.feeder, conditions.cases[0]
    lines = [f"! A plan from feederplan. Run it after {ascii(feeder.name)}."]  # noqa: RUF010
    if not isinstance(feeder, MultiphaseFeeder):
        lines += device_commands(feeder, injections(feeder, units, case))
        return "\n".join([*lines, "Solve", ""])
    model: Any = conditions
    lines += ["Set Mode=Snapshot MaxIterations=300 MaxControlIter=200 Tolerance=1e-8", "Solve"]
    lines += model.commands(case, units)
    if feeder.nodal.has_controls:
        lines.append("! A control has a dead band, so these are put where the figures have them.")
        lines += [
            setting.command for setting in (model.in_engine(case, units) or feeder.nodal).settings
        ]
        lines += [] if conditions.controls_act else ["Set ControlMode=Off"]
    return "\n".join([*lines, "Solve", ""])


def _planned(conditions: Conditions, units: Sequence[Unit]) -> Feeder:
    """The feeder as the study's one case has it, with the plan built in."""
    feeder, case, model = conditions.feeder, conditions.cases[0], conditions.study.load_model
    load, made, shares = float(case.load[0]), float(case.existing[0]), dict(model or {})
    generators = [replace(g, p_kw=g.p_kw * made, q_kvar=g.q_kvar * made) for g in feeder.generators]
    shunts, branches, grid = list(feeder.shunts), list(feeder.branches), grid_of(feeder)
    for device in injections(feeder, units, case):
        bus = feeder.buses[device.site]
        if device.is_shunt:
            shunts.append(Shunt(bus=bus, q_kvar=device.q_kvar))
        else:
            generators.append(ExistingGenerator(bus=bus, p_kw=device.p_kw, q_kvar=device.q_kvar))
    for unit in (unit for unit in units if unit.ratio):
        line = one_line_between(feeder, str(unit.from_bus), unit.bus, unit.circuit)
        row = int(grid.branch_of_line[line])
        branches[row] = _with_gain(branches[row], unit.ratio or 1.0, bool(grid.turned[line]))
    for own, now in zip(
        getattr(feeder, "tap_changers", ()), _taps(conditions, units), strict=False
    ):
        branches[own.branch] = _with_gain(
            branches[own.branch], own.tap / now.value, own.is_at_to_bus
        )
    loads = [replace(x, p_kw=x.p_kw * load, q_kvar=x.q_kvar * load, **shares) for x in feeder.loads]
    parts: dict[str, Any] = {"generators": generators, "shunts": shunts, "branches": branches}
    return replace(feeder, loads=tuple(loads), **parts)


def _with_gain(old: Branch, gain: float, is_at_to_bus: bool) -> Branch:
    # A branch has its ratio at from_bus, so one at the other end moves across its impedance.
    across = gain**2 if is_at_to_bus else 1.0
    return replace(
        old,
        ratio=(old.ratio or 1.0) * across / gain,
        r_ohm=old.r_ohm / across,
        x_ohm=old.x_ohm / across,
        b_us=old.b_us * across,
        rating_a=old.rating_a and old.rating_a * across**0.5,
    )


def _content(feeder: Feeder, path: Path) -> str | bytes:
    suffix = path.suffix.lower()
    if suffix in (".csv", ".xlsx"):
        sheets = table_sheets(feeder)
        if suffix == ".xlsx":
            return workbook_bytes(
                {k: [[*map(guarded_label, row)] for row in v] for k, v in sheets.items()}
            )
        return csv_text([*sheets["branches"], [], *sheets["buses"]])
    if lost_kw := sum(shunt.lost_kw for shunt in feeder.shunts):
        _log.warning("Note: in %s, %.4g kW of iron loss is a shunt's load.", path, lost_kw)
    least = int(suffix == ".m")
    numbers = [int(bus) if bus.isascii() and bus.isdigit() else -1 for bus in feeder.buses]
    if len(set(numbers)) < len(numbers) or not least <= min(numbers) <= max(numbers) < 1e7:
        numbers = list(range(least, least + len(numbers)))
        _log.warning("Note: %s numbers the buses from %d; labels are their names.", path, least)
    number_of = dict(zip(feeder.buses, numbers, strict=True))
    if suffix == ".m":
        return matpower_text(feeder, number_of, path.stem)
    return pandapower_text(feeder, number_of)
