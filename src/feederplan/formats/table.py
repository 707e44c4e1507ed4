"""Builds a feeder from a branch table and, where there is one, a bus table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from feederplan.errors import InputError, near_miss, some_of
from feederplan.formats.cells import read_sheets
from feederplan.formats.table_direction import LOAD_ENDS, infer_source, load_buses
from feederplan.formats.table_layout import Record, Tables, find_tables, parse_number
from feederplan.network.elements import Branch, ExistingGenerator, Load, Shunt, Source
from feederplan.network.feeder import Feeder

TABLE_FORMAT = 1


def read_table(
    path: Path,
    *,
    name: str,
    loads: Path | None = None,
    kv: float | None = None,
    base_mva: float | None = None,
    source_buses: Sequence[str] = (),
    loads_at: str | None = None,
) -> Feeder:
    """Arguments override the file's own settings. All faults are reported together."""
    tables = _read_tables(path, loads)
    buses = sorted(
        {bus for r in tables.branches for bus in (r.labels["from_bus"], r.labels["to_bus"])},
        key=_natural_order,
    )
    loaded_rows = [row for row, record in enumerate(tables.branches) if _has_load(record)]
    by_bus = _bus_records(tables, buses, bool(loaded_rows))
    base_kv = _base_kv(path.name, tables, by_bus, buses, kv)
    base_ohm = _base_ohm(path.name, tables, dict(zip(buses, base_kv, strict=True)), base_mva)
    branches = [_branch(record, base_ohm) for record in tables.branches]
    loads_at = loads_at or tables.settings.get("loads_at")
    if loads_at not in (None, *LOAD_ENDS):
        tables.faults.append(f'loads_at is "{loads_at}". Give to_bus or far_end.')

    sources: list[Source] = []
    all_loads = [_load(record, bus) for bus, record in by_bus.items() if _has_load(record)]
    try:
        labels = list(source_buses) or _stated_sources(tables, by_bus, buses)
        if not labels:
            loaded_buses = {load.bus for load in all_loads}
            labels = [infer_source(path.name, buses, branches, set(loaded_rows), loaded_buses)]
        sources = [_source(label, tables, by_bus.get(label)) for label in labels]
        all_loads += _row_loads(tables, buses, branches, loaded_rows, labels, loads_at)
    except InputError as error:
        tables.faults += error.faults

    try:
        feeder = Feeder(
            name=name,
            buses=buses,
            base_kv=base_kv,
            branches=branches,
            # A stand-in lets the other faults be found; the missing source is already among them.
            sources=sources or [Source(bus=branches[0].from_bus)],
            loads=all_loads,
            shunts=_shunts(by_bus),
            generators=_generators(by_bus),
            description=tables.comments[0] if tables.comments else "",
            notes=tables.notes,
            coordinates={
                bus: (record.numbers["east"], record.numbers["north"])
                for bus, record in by_bus.items()
                if {"east", "north"} <= record.numbers.keys()
            },
        )
    except InputError as error:
        raise InputError(*tables.faults, *error.faults) from None
    if tables.faults:
        raise InputError(*tables.faults)
    if not all_loads and not feeder.generators:
        raise InputError(
            f"{path.name} has no loads. Add the columns p_kw and q_kvar, "
            "or give a table of bus, p_kw and q_kvar with --loads."
        )
    return feeder


def _read_tables(path: Path, loads: Path | None) -> Tables:
    tables = find_tables(read_sheets(path))
    if tables.settings.get("format", "1") != str(TABLE_FORMAT):
        raise InputError(
            f"{path.name} is in table format {tables.settings['format']}, and this feederplan "
            f"reads format {TABLE_FORMAT}. Upgrade feederplan."
        )
    if loads is not None:
        extra = find_tables(read_sheets(loads))
        if not extra.buses and not extra.faults:
            extra.faults.append(f"{loads.name} has no bus table. Head it bus, p_kw, q_kvar.")
        tables.buses += extra.buses
        tables.notes += extra.notes
        tables.faults += extra.faults
        tables.settings = extra.settings | tables.settings
    # Rows that could not be read would show up again as islands, so stop here.
    if tables.faults:
        raise InputError(*tables.faults, *_negative_resistances(tables))
    if not tables.branches:
        raise InputError(
            f"{path.name} has no branch table. It needs a header row with from_bus, to_bus, "
            "r_ohm and x_ohm, and a row for each branch."
        )
    return tables


def _negative_resistances(tables: Tables) -> Iterator[str]:
    for record in tables.branches:
        if record.numbers.get("r_ohm", 0) < 0:
            yield f"{record.place}: the resistance is negative. Correct its sign."


def _natural_order(label: str) -> tuple[list[str], str]:
    """Bus 2 before bus 10, whatever the order of the rows."""
    parts = re.split(r"(\d+)", label)
    return [part.zfill(20) if index % 2 else part for index, part in enumerate(parts)], label


def _base_ohm(
    name: str, tables: Tables, base_kv: dict[str, float], base_mva: float | None
) -> dict[str, float]:
    """By bus, if any impedance is per unit."""
    if all("r_ohm" in record.numbers for record in tables.branches):
        return {}
    base_mva = base_mva or _setting(tables, "base_mva")
    if not base_mva or base_mva < 0:
        raise InputError(
            f"{name} gives impedances per unit, but not their base. Give it with --base-mva, "
            'or in a line "# base_mva: ...".'
        )
    return {bus: kv * kv / base_mva for bus, kv in base_kv.items()}


def _branch(record: Record, base_ohm: dict[str, float]) -> Branch:
    numbers = record.numbers
    unit, scale = ("ohm", 1.0) if "r_ohm" in numbers else ("pu", base_ohm[record.labels["to_bus"]])
    return Branch(
        from_bus=record.labels["from_bus"],
        to_bus=record.labels["to_bus"],
        r_ohm=numbers[f"r_{unit}"] * scale,
        x_ohm=numbers[f"x_{unit}"] * scale,
        b_us=numbers.get("b_us", 0.0) + numbers.get("b_pu", 0.0) / scale * 1e6,
        ratio=numbers.get("ratio") or None,
        shift_deg=numbers.get("shift_deg", 0.0),
        rating_a=numbers.get("rating_a") or None,
        closed=bool(numbers.get("closed", 1)),
        origin=record.place,
    )


def _has_load(record: Record) -> bool:
    return bool(record.numbers.get("p_kw") or record.numbers.get("q_kvar"))


def _load(record: Record, bus: str) -> Load:
    return Load(
        bus=bus,
        p_kw=record.numbers.get("p_kw", 0.0),
        q_kvar=record.numbers.get("q_kvar", 0.0),
        current_share=record.numbers.get("current_share", 0.0),
        impedance_share=record.numbers.get("impedance_share", 0.0),
        load_class=record.labels.get("load_class", ""),
        origin=record.place,
    )


def _row_loads(
    tables: Tables,
    buses: list[str],
    branches: list[Branch],
    loaded_rows: list[int],
    sources: list[str],
    loads_at: str | None,
) -> list[Load]:
    owners = load_buses(buses, branches, loaded_rows, sources, loads_at)
    loads = [_load(tables.branches[row], bus) for row, bus in zip(loaded_rows, owners, strict=True)]
    moved = [
        branches[row].name
        for row, bus in zip(loaded_rows, owners, strict=True)
        if bus != branches[row].to_bus
    ]
    if moved and loads_at is None:
        tables.notes.append(
            f"Branches {some_of(moved)} are written towards the source; "
            "their loads were put at the far end."
        )
    for bus in (bus for bus, count in Counter(owners).items() if count > 1):
        first, second, *_ = (load.origin for load in loads if load.bus == bus)
        tables.faults.append(
            f"{second}: bus {bus} already has a load, from {first}. "
            "Delete the duplicate row, or add its load to the other."
        )
    return loads


def _bus_records(tables: Tables, buses: list[str], rows_have_loads: bool) -> dict[str, Record]:
    by_bus: dict[str, Record] = {}
    known = set(buses)
    for record in tables.buses:
        bus = record.labels["bus"]
        if bus not in known:
            hint = near_miss(bus, buses) if len(tables.faults) < 20 else ""
            tables.faults.append(
                f'{record.place}: no branch reaches bus "{bus}".{hint} '
                "Correct the label, or add its branch."
            )
        elif bus not in by_bus:
            by_bus[bus] = record
        elif by_bus[bus].numbers.keys().isdisjoint(record.numbers):
            by_bus[bus] = replace(record, numbers=by_bus[bus].numbers | record.numbers)
        else:
            tables.faults.append(
                f"{record.place}: bus {bus} is a duplicate of {by_bus[bus].place}. Keep one row."
            )
    if rows_have_loads and (both := next(filter(_has_load, by_bus.values()), None)):
        tables.faults.append(
            f"{both.place}: there are loads both here and on the branch rows, so some may count "
            "twice. Keep them in one table."
        )
    return by_bus


def _setting(tables: Tables, key: str) -> float | None:
    if key not in tables.settings:
        return None
    text = tables.settings[key]
    value = parse_number(re.sub(r"(?i)\s*(kv|p\.?u\.?)$", "", text).replace(",", "."))
    if value is None:
        raise InputError(f'The line "# {key}: {text}" does not give a number. Correct it.')
    return value


def _base_kv(
    name: str, tables: Tables, by_bus: dict[str, Record], buses: list[str], kv: float | None
) -> list[float]:
    default = kv if kv is not None else _setting(tables, "base_kv")
    own = {bus: r.numbers["base_kv"] for bus, r in by_bus.items() if "base_kv" in r.numbers}
    if default is None and len(own) < len(buses):
        which = f" of buses {some_of(b for b in buses if b not in own)}" if own else ""
        tables.faults.append(
            f"{name} does not give the voltage{which}. Give it line to line with --kv, "
            'or in a line "# base_kv: ...".'
        )
    return [own.get(bus, 1.0 if default is None else default) for bus in buses]


def _stated_sources(tables: Tables, by_bus: dict[str, Record], buses: list[str]) -> list[str]:
    stated = tables.settings.get("source_bus", "")
    labels = [stated] if stated in buses else [label.strip() for label in stated.split(",")]
    labels += [bus for bus, record in by_bus.items() if record.numbers.get("source_pu")]
    return list(dict.fromkeys(filter(None, labels)))


def _source(label: str, tables: Tables, record: Record | None) -> Source:
    numbers = record.numbers if record else {}
    stated = numbers.get("source_pu") or _setting(tables, "source_pu")
    return Source(
        bus=label,
        v_pu=1.0 if stated is None else stated,
        angle_deg=numbers.get("source_deg", 0.0),
        min_kw=numbers.get("source_min_kw"),
        max_kw=numbers.get("source_max_kw"),
    )


def _shunts(by_bus: dict[str, Record]) -> Iterator[Shunt]:
    for bus, record in by_bus.items():
        powers = (record.numbers.get(f"shunt_{unit}", 0.0) for unit in ("kvar", "kw", "loss_kw"))
        q_kvar, drawn_kw, lost_kw = powers
        if q_kvar or drawn_kw or lost_kw:
            yield Shunt(
                bus=bus, q_kvar=q_kvar, drawn_kw=drawn_kw, lost_kw=lost_kw, origin=record.place
            )


def _generators(by_bus: dict[str, Record]) -> Iterator[ExistingGenerator]:
    for bus, record in by_bus.items():
        numbers = record.numbers
        if any(value for key, value in numbers.items() if key.startswith("gen_")):
            yield ExistingGenerator(
                bus=bus,
                p_kw=numbers.get("gen_kw", 0.0),
                q_kvar=numbers.get("gen_kvar", 0.0),
                v_pu=numbers.get("gen_v_pu") or None,
                min_kw=numbers.get("gen_min_kw"),
                max_kw=numbers.get("gen_max_kw"),
                min_kvar=numbers.get("gen_min_kvar"),
                max_kvar=numbers.get("gen_max_kvar"),
                origin=record.place,
            )
