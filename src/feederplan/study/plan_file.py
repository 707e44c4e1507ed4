"""The ways in which a user gives a plan: a plan file, units, or short forms such as BUS:KW."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from feederplan.base.errors import InputError, PlanError, is_number
from feederplan.base.options import PathLike
from feederplan.devices.device import Unit
from feederplan.formats.files import read_text
from feederplan.formats.tables.cells import parse_number
from feederplan.network.feeder import Feeder
from feederplan.network.sites import bus_and_phase
from feederplan.study.plan_keys import keyed, unit_from, unused_at_the_top
from feederplan.study.spelling import as_whole, note_unused, parsed, strict_json

PLAN_FORMAT = 1

ShortForm = str | Sequence[Any]


def read_plan(path: PathLike) -> tuple[Unit, ...]:
    """The units of a plan file, which is the JSON that `place` prints."""
    path = Path(path)
    advice = "Make one with: feederplan place FEEDER --json"
    text = read_text(path)
    try:
        content = parsed(text, _from_json)
        content = keyed(content.items(), ("format", "units")) if isinstance(content, dict) else {}
        unused = unused_at_the_top(content) if "units" in content else []
    except PlanError as error:
        raise PlanError(f"{path.name}: {error}") from None
    except (ValueError, RecursionError) as error:
        remedy = "Correct it there." if text.lstrip().startswith("{") else advice
        raise PlanError(f"{path.name} is not valid JSON: {error}. {remedy}") from None
    if not isinstance(content.get("units"), list):
        raise PlanError(f'{path.name} is not a plan file: it has no list of "units". {advice}')
    if (version := as_whole(content.get("format", PLAN_FORMAT))) != PLAN_FORMAT:
        is_later = isinstance(version, int) and version > PLAN_FORMAT
        raise PlanError(
            f"{path.name} is in plan format {version}, and this feederplan reads format "
            f"{PLAN_FORMAT}. " + ("Upgrade feederplan." if is_later else f"Write {PLAN_FORMAT}.")
        )
    units, faults = [], []
    for number, item in enumerate(content["units"], start=1):
        try:
            units.append(unit_from(item, unused))
        except InputError as error:
            faults += [f"{path.name}, unit {number}: {fault}" for fault in error.faults]
    if faults:
        raise PlanError(*faults)
    note_unused(path.name, unused)
    return tuple(units)


def _from_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=keyed)
    except json.JSONDecodeError:
        return json.loads(strict_json(text), object_pairs_hook=keyed)


def _at_own_buses(feeder: Feeder, units: Iterable[Unit]) -> list[Unit]:
    """A file may write a bus in another case, as OpenDSS lets it."""
    alike: dict[str, list[str]] = {}
    for bus in feeder.buses:
        alike.setdefault(bus.casefold(), []).append(bus)

    def own(label: str) -> str:
        return found[0] if len(found := alike.get(label.casefold(), [])) == 1 else label

    return [replace(u, bus=own(u.bus), from_bus=u.from_bus and own(u.from_bus)) for u in units]


def short_forms(items: Iterable[ShortForm]) -> list[ShortForm]:
    """One string stands for a list of one."""
    return [items] if isinstance(items, str) else list(items)


def split_short_form(
    feeder: Feeder, item: ShortForm, form: str, *, buses: int, numbers: tuple[int, ...]
) -> tuple[list[str], list[float]]:
    """So many bus labels, then one of these counts of numbers. Labels may hold colons."""
    parts = item.split(":") if isinstance(item, str) else item
    if not isinstance(parts, Iterable):
        parts = []
    parts = list(parts)
    readings = []
    for count in sorted(numbers, reverse=True):
        values = [parse_number(v.strip()) if isinstance(v, str) else v for v in parts[-count:]]
        words = [str(part) for part in parts[:-count]]
        if len(words) >= buses and all(is_number(value) for value in values):
            cuts = range(1, len(words)) if buses == 2 else [len(words)]
            for cut in cuts:
                labels = [":".join(words[:cut]), ":".join(words[cut:])][:buses]
                readings.append((labels, [float(value) for value in values]))  # type: ignore[arg-type]
    if not readings:
        raise PlanError(f"{item!r} is not of the form {form}, with finite numbers.")
    known = [reading for reading in readings if all(bus in feeder.buses for bus in reading[0])]
    if len(known) > 1:
        raise PlanError(f"{item!r} can be read in two ways as {form}. Give every part of it.")
    labels, figures = (known or readings)[0]
    for label in labels:
        bus_and_phase(feeder, label)
    return labels, figures


def gather_units(
    feeder: Feeder,
    plan: Any,
    add: Iterable[ShortForm],
    regulators: Iterable[ShortForm],
    capacitors: Iterable[ShortForm],
) -> tuple[Unit, ...]:
    """`plan` is a file, some units, a result that has them, or None."""
    plan = getattr(plan, "units", plan)
    is_file = isinstance(plan, str | os.PathLike)
    units = _at_own_buses(feeder, read_plan(plan)) if is_file else list(plan or ())
    if not all(isinstance(unit, Unit) for unit in units):
        raise PlanError("A plan is a plan file, a result of place, or a list of Unit.")
    for item in short_forms(add):
        (label,), powers = split_short_form(feeder, item, "BUS:KW[:KVAR]", buses=1, numbers=(1, 2))
        bus, phase = bus_and_phase(feeder, label)
        units.append(Unit(bus=bus, phase=phase, p_kw=powers[0], q_kvar=sum(powers[1:], 0.0)))
    for item in short_forms(regulators):
        ends, (ratio,) = split_short_form(feeder, item, "FROM:TO:RATIO", buses=2, numbers=(1,))
        units.append(Unit(kind="regulator", from_bus=ends[0], bus=ends[1], ratio=ratio))
    for item in short_forms(capacitors):
        (label,), (q_kvar,) = split_short_form(feeder, item, "BUS:KVAR", buses=1, numbers=(1,))
        bus, phase = bus_and_phase(feeder, label)
        units.append(Unit(kind="capacitor", bus=bus, phase=phase, q_kvar=q_kvar))
    return tuple(units)
