"""Builds a feeder from a branch table and, where there is one, a bus table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from feederplan.base.errors import FeederError, InputError, near_miss, some_of
from feederplan.formats.tables.columns import AT_A_ROWS_BUS, GENERATOR_RANGES, LOAD_NUMBERS
from feederplan.formats.tables.contents import Contents, TableOptions, read_contents
from feederplan.formats.tables.direction import LOAD_ENDS, BranchRows
from feederplan.formats.tables.levels import base_voltages
from feederplan.formats.tables.measures import missing_base
from feederplan.formats.tables.plausibility import (
    ask_about_ties,
    look_alikes,
    loop_rows,
    unit_doubts,
)
from feederplan.formats.tables.records import Record
from feederplan.network.elements import Branch, ExistingGenerator, Load, Shunt, Source
from feederplan.network.feeder import Feeder

_OF_THE_BUS = ("base_kv", "v_pu", "source_deg", "east", "north")


def read_table(path: Path, name: str, options: TableOptions) -> Feeder:
    """Options override the file's own settings. All faults are reported together."""
    tables = read_contents(path, options)
    # Rows that could not be read would show up again as islands, so stop here.
    if tables.faults or not tables.branches:
        faults = [*tables.faults, *_negative_resistances(tables)]
        raise FeederError(*faults or [f"{path.name} has no branch. Add a row for each."])
    ends = {record.labels[end] for record in tables.branches for end in ("from_bus", "to_bus")}
    buses = sorted(ends, key=_natural_order)
    loaded_rows = [
        row
        for row, record in enumerate(tables.branches)
        if _has_load(record) or any(map(record.numbers.get, AT_A_ROWS_BUS))
    ]
    by_bus = _bus_records(tables, buses, any(map(_has_load, tables.branches)))
    base_kv = base_voltages(path.name, tables, by_bus, buses, options.kv)
    kv_of = dict(zip(buses, base_kv, strict=True))
    base_ohm = _base_ohm(path.name, tables, kv_of, options.base_mva)
    branches = [_branch(record, base_ohm, kv_of) for record in tables.branches]
    branches = _with_ties(tables, branches, options.ties)
    rows = BranchRows(buses, branches, loaded_rows)
    loads_at = options.loads_at or tables.settings.get("loads_at")
    if loads_at not in (None, *LOAD_ENDS):
        tables.faults.append(f'loads_at is "{loads_at}". Give to_bus or far_end.')

    sources: list[Source] = []
    is_source_inferred = False
    at_buses = list(by_bus.items())
    all_loads = [_load(record, bus) for bus, record in by_bus.items() if _has_load(record)]
    try:
        labels = list(options.source_bus) or _stated_sources(tables, by_bus, buses)
        if is_source_inferred := not labels:
            labels = [rows.infer_source(path.name, {load.bus for load in all_loads})]
        sources = [_source(label, tables, by_bus.get(label)) for label in labels]
        on_rows = _row_buses(tables, rows, labels, loads_at)
        all_loads += [_load(record, bus) for bus, record in on_rows if _has_load(record)]
        at_buses += on_rows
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
            shunts=_shunts(at_buses),
            generators=_generators(at_buses),
            description=next(iter(tables.settings.comments), ""),
            notes=tables.notes,
            reactive_limits=bool(tables.settings.number("reactive_limits")),
            coordinates={
                bus: (record.numbers["east"], record.numbers["north"])
                for bus, record in by_bus.items()
                if {"east", "north"} <= record.numbers.keys()
            },
        )
    except InputError as error:
        # Two spellings of one bus cut the feeder in two, which is all that the others then say.
        slips = list(look_alikes(branches, are_apart=True))
        raise FeederError(*slips or (*tables.faults, *error.faults)) from None
    if tables.faults:
        raise FeederError(*tables.faults)
    return _checked(feeder, tables, is_source_inferred)


def _with_ties(tables: Contents, branches: list[Branch], ties: str | None) -> list[Branch]:
    """Published tables often list their open ties last, with nothing to mark them."""
    if ties not in (None, "open", "closed"):
        raise FeederError(f'--ties is "{ties}". Give open or closed.')
    if not (rows := loop_rows(branches)) or ties == "closed":
        return branches
    names = some_of(branches[row].name for row in rows)
    if ties == "open":
        tables.notes.append(f"Branches {names} were taken for open ties.")
        opened = set(rows)
        return [replace(b, closed=False) if at in opened else b for at, b in enumerate(branches)]
    are_last = rows[0] + len(rows) == len(branches)
    states = {record.numbers.get("closed") for record in tables.branches}
    if 0 in states or None not in states:  # an empty status among closed ones may mean open
        return branches
    if tables.readings:  # under our own names, no status means closed
        raise ask_about_ties(branches, rows, are_last)
    if are_last and not tables.settings.get("format"):
        tables.notes.append(f"Branches {names} close loops. --ties open would open them.")
    return branches


def _checked(feeder: Feeder, tables: Contents, is_source_inferred: bool) -> Feeder:
    """With a note of how it was read, and of any figure that suggests the wrong unit."""
    if not feeder.loads and not feeder.generators:
        raise FeederError(
            f"{feeder.name} has no loads. Add the columns p_kw and q_kvar, "
            "or give a table of bus, p_kw and q_kvar with --loads."
        )
    sources = [source.bus for source in feeder.sources]
    if tables.bare_loads and _may_be_by_branch(feeder, tables.buses):
        raise FeederError(
            f"{tables.buses[0].place}: these loads may be numbered by bus or by branch. If by bus, "
            f"give --bus-columns {tables.bare_loads}; if not, put them on the rows of the branches."
        )
    notes = [*feeder.notes, *unit_doubts(feeder, sorted(tables.assumed))]
    if not tables.settings.get("format"):
        notes += look_alikes(feeder.branches, are_apart=False)
    if tables.readings or is_source_inferred:
        columns = "; ".join(dict.fromkeys(tables.readings)).removesuffix(".")
        guess = " Units that it does not give are assumed." if tables.assumed else ""
        reading = f"read {columns}.{guess} That gives " if columns else ""
        load_kvar = sum(load.q_kvar for load in feeder.loads)
        notes.insert(
            0,
            f"{feeder.name}: {reading}{len(feeder.buses):,} buses at {max(feeder.base_kv):g} kV, "
            f"supplied at bus {some_of(sources)}, with {feeder.load_kw:,.6g} kW and "
            f"{load_kvar:,.6g} kvar of load.",
        )
    vars(feeder)["notes"] = tuple(notes)  # `replace` would validate it all again
    return feeder


def _may_be_by_branch(feeder: Feeder, records: list[Record]) -> bool:
    """Loads that are numbered by branch would start at the source, and stop short."""
    source = feeder.sources[0].bus
    of_source = next((record for record in records if record.labels["bus"] == source), None)
    unlisted = set(feeder.buses) - {record.labels["bus"] for record in records}
    if of_source is None or not unlisted:
        return False
    return _has_load(of_source) or unlisted == {feeder.buses[-1]}


def _negative_resistances(tables: Contents) -> Iterator[str]:
    for record in tables.branches:
        if record.numbers.get("r_ohm", 0) < 0:
            yield f"{record.place}: the resistance is negative. Correct its sign."


def _natural_order(label: str) -> tuple[list[str], str]:
    """Bus 2 before bus 10, whatever the order of the rows."""
    parts = re.split(r"(\d+)", label)
    return [part.zfill(20) if index % 2 else part for index, part in enumerate(parts)], label


def _base_ohm(
    name: str, tables: Contents, base_kv: dict[str, float], base_mva: float | None
) -> dict[str, float]:
    """By bus, if any impedance is per unit."""
    if all("r_ohm" in record.numbers for record in tables.branches):
        return {}
    base_mva = base_mva or tables.settings.number("base_mva")
    if not base_mva or base_mva < 0:
        raise missing_base(name)
    return {bus: kv * kv / base_mva or 1.0 for bus, kv in base_kv.items()}


def _branch(record: Record, base_ohm: dict[str, float], base_kv: dict[str, float]) -> Branch:
    numbers, to_bus = record.numbers, record.labels["to_bus"]
    rating_a = numbers.get("rating_kva", 0.0) / (3**0.5 * base_kv[to_bus] or 1.0)
    unit, scale = ("ohm", 1.0) if "r_ohm" in numbers else ("pu", base_ohm[to_bus])
    count, conductor = numbers.get("parallel", 1.0), record.labels.get("conductor", "")
    return Branch(
        from_bus=record.labels["from_bus"],
        to_bus=to_bus,
        r_ohm=numbers[f"r_{unit}"] * scale / count,
        x_ohm=numbers[f"x_{unit}"] * scale / count,
        b_us=(numbers.get("b_us", 0.0) + numbers.get("b_pu", 0.0) / scale * 1e6) * count,
        ratio=numbers.get("ratio") or None,
        shift_deg=numbers.get("shift_deg", 0.0),
        rating_a=(numbers.get("rating_a") or rating_a) * count or None,
        length_km=numbers.get("length_km") or None,
        conductor=f"{count:g} x {conductor}" if conductor and count > 1 else conductor,
        g_us=numbers.get("g_us", 0.0) * count,
        from_rating_a=numbers.get("from_rating_a", 0.0) * count or None,
        rates_power=bool(numbers.get("rates_power")),
        is_equivalent=bool(numbers.get("is_equivalent")),
        closed=bool(numbers.get("closed", 1)),
        origin=record.place,
    )


def _has_load(record: Record) -> bool:
    return bool(record.numbers.get("p_kw") or record.numbers.get("q_kvar"))


def _load(record: Record, bus: str) -> Load:
    numbers = {key: record.numbers.get(key, 0.0) for key in LOAD_NUMBERS}
    load_class = record.labels.get("load_class", "")
    return Load(bus=bus, load_class=load_class, origin=record.place, **numbers)


def _row_buses(
    tables: Contents, rows: BranchRows, sources: list[str], loads_at: str | None
) -> list[tuple[str, Record]]:
    """Each row that has a load, a generator or a shunt, with the bus that takes it."""
    owners = dict(zip(rows.loaded, rows.load_buses(sources, loads_at), strict=True))
    placed = [(bus, tables.branches[row]) for row, bus in owners.items()]
    loads = [(bus, record.place) for bus, record in placed if _has_load(record)]
    moved = [b.name for row, b in enumerate(rows.branches) if owners.get(row, b.to_bus) != b.to_bus]
    if moved and loads_at is None:
        tables.notes.append(
            f"Branches {some_of(moved)} are written towards the source; "
            "their loads were put at the far end."
        )
    for bus in (bus for bus, count in Counter(bus for bus, _ in loads).items() if count > 1):
        first, second, *_ = (place for own, place in loads if own == bus)
        tables.faults.append(
            f"{second}: bus {bus} already has a load, from {first}. "
            "Delete the duplicate row, or add its load to the other."
        )
    return placed


def _add_up(one: Record, other: Record) -> bool:
    """True if two rows of one bus say different things about it."""
    both = one.numbers.keys() & other.numbers.keys()
    return all(key in _OF_THE_BUS and one.numbers[key] == other.numbers[key] for key in both)


def _bus_records(tables: Contents, buses: list[str], rows_have_loads: bool) -> dict[str, Record]:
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
        elif _add_up(first := by_bus[bus], record):
            labels, numbers = first.labels | record.labels, first.numbers | record.numbers
            by_bus[bus] = Record(record.place, labels, numbers)
        else:
            tables.faults.append(
                f"{record.place}: bus {bus} is a duplicate of {by_bus[bus].place}. "
                "Keep one row, with their sum if both are meant."
            )
    if rows_have_loads and (both := next(filter(_has_load, by_bus.values()), None)):
        tables.faults.append(
            f"{both.place}: there are loads both here and on the branch rows, so some may count "
            "twice. Keep them in one table."
        )
    return by_bus


def _stated_sources(tables: Contents, by_bus: dict[str, Record], buses: list[str]) -> list[str]:
    stated = tables.settings.get("source_bus") or ""
    labels = [stated] if stated in buses else [label.strip() for label in stated.split(",")]
    labels += [bus for bus, record in by_bus.items() if record.numbers.get("source_pu")]
    labels += [bus for bus, record in by_bus.items() if "is_source" in record.numbers]
    return list(dict.fromkeys(filter(None, labels)))


def _source(label: str, tables: Contents, record: Record | None) -> Source:
    numbers = record.numbers if record else {}
    stated = numbers.get("source_pu") or tables.settings.number("source_pu")
    return Source(
        bus=label,
        v_pu=(numbers.get("v_pu") or 1.0) if stated is None else stated,
        angle_deg=numbers.get("source_deg", 0.0),
        min_kw=numbers.get("source_min_kw"),
        max_kw=numbers.get("source_max_kw"),
        short_circuit_mva=numbers.get("source_mva"),
        r_over_x=numbers.get("source_r_x"),
    )


def _shunts(at_buses: Iterable[tuple[str, Record]]) -> Iterator[Shunt]:
    for bus, record in at_buses:
        powers = (record.numbers.get(f"shunt_{unit}", 0.0) for unit in ("kvar", "kw", "loss_kw"))
        q_kvar, drawn_kw, lost_kw = powers
        if q_kvar or drawn_kw or lost_kw:
            yield Shunt(
                bus=bus, q_kvar=q_kvar, drawn_kw=drawn_kw, lost_kw=lost_kw, origin=record.place
            )


def _generators(at_buses: Iterable[tuple[str, Record]]) -> Iterator[ExistingGenerator]:
    for bus, record in at_buses:
        numbers = record.numbers
        if any(value for key, value in numbers.items() if key.startswith("gen_")):
            yield ExistingGenerator(
                bus=bus,
                p_kw=numbers.get("gen_kw", 0.0),
                q_kvar=numbers.get("gen_kvar", 0.0),
                v_pu=numbers.get("gen_v_pu") or None,
                origin=record.place,
                **{key: numbers.get(f"gen_{key}") for key in GENERATOR_RANGES},
            )
