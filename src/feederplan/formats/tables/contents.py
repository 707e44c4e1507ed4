"""Gathers the branches, buses and settings of a feeder from all the tables in its files."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feederplan.base.errors import FeederError, FileError, InputError, near_miss, some_of
from feederplan.formats.files import as_paths
from feederplan.formats.limits import MOST_BUSES, MOST_FEEDER_ROWS, check_count
from feederplan.formats.tables.bare import as_branches, as_buses, example_columns
from feederplan.formats.tables.blocks import blocks_in
from feederplan.formats.tables.bus_types import BusTypes
from feederplan.formats.tables.cells import Sheet, as_list, is_total
from feederplan.formats.tables.columns import LABELS, QUANTITIES, SKIP, Column, column_of
from feederplan.formats.tables.compound import split_bare_ends
from feederplan.formats.tables.conductors import (
    conductors_in,
    is_catalogue,
    string_lines,
    with_catalogues_apart,
)
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.mapping import ByHand
from feederplan.formats.tables.measures import NOT_LOADS, Measures, unit_option
from feederplan.formats.tables.records import Reader, Record, bus_labels
from feederplan.formats.tables.settings import StatedFacts
from feederplan.formats.tables.sheets import read_sheets
from feederplan.formats.tables.transposed import turned_bare
from feederplan.formats.tables.units import UNITS, words_of

TABLE_FORMAT = 1
_OF_BUSES = re.compile("bus|node|load|demand", re.IGNORECASE)
_OTHER_TOPICS = re.compile(
    r"\b(coord\w*|xy|positions?|profiles?|prices?|\w*costs?|tariffs?|weights?|bounds?)\b"
)


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """As the keywords of `load`."""

    kv: float | None = None
    base_mva: float | None = None
    loads: Sequence[Path] = ()
    source_bus: Sequence[str] = ()
    loads_at: str | None = None
    ties: str | None = None
    sheets: Sequence[str] = ()
    columns: Sequence[str] | None = None
    bus_columns: Sequence[str] | None = None
    impedance_unit: str | None = None
    power_unit: str | None = None


@dataclass
class Contents:
    branches: list[Record] = field(default_factory=list)
    buses: list[Record] = field(default_factory=list)
    settings: StatedFacts = field(default_factory=StatedFacts)
    readings: list[str] = field(default_factory=list)  # of columns that are not under our names
    assumed: set[str] = field(default_factory=set)  # the options that would have given a unit
    bare_loads: str = ""  # the names that would confirm a table of loads with no header
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def read_contents(path: Path, options: TableOptions) -> Contents:
    contents = Contents()
    settings = contents.settings
    sheets = _chosen(read_sheets(path, MOST_FEEDER_ROWS), options.sheets, path.name)
    blocks = with_catalogues_apart(blocks_in(sheets, settings))
    by_file = {
        other.name: with_catalogues_apart(blocks_in(read_sheets(other, MOST_FEEDER_ROWS), settings))
        for other in options.loads
    }
    if settings.get("format") not in (None, str(TABLE_FORMAT)):
        raise FeederError(
            f"{path.name} is in table format {settings.get('format')}, and this feederplan "
            f"reads format {TABLE_FORMAT}. Upgrade feederplan."
        )
    of_branches, of_buses = ByHand(options.columns, True), ByHand(options.bus_columns, False)
    further = [b for own in by_file.values() for b in own if not b.is_branches or "bus" in b.names]
    contents.notes += [
        f"{block.place}: branches are read only from {path.name}, so these were not used."
        for own in by_file.values()
        for block in own
        if block.is_branches
    ]
    candidates = [block for block in blocks if block.is_branches or not block.columns]
    of_branches.apply([*candidates, *filter(is_catalogue, further)], path.name, ())
    catalogues = [block for block in (*blocks, *further) if is_catalogue(block)]
    blocks, further = ([b for b in own if not is_catalogue(b)] for own in (blocks, further))
    buses = _settle_branches(blocks, path.name, [sheet.name for sheet in sheets])
    _settle_buses([*further, *blocks], buses, of_buses)
    for name, own in by_file.items():
        if not any("bus" in block.names or is_catalogue(block) for block in own):
            raise _unclear(own, name, buses)
    contents.faults += settings.faults
    measures = Measures(
        options.base_mva or settings.number("base_mva"),
        unit_option("--impedance-unit", options.impedance_unit, "r"),
        unit_option("--power-unit", options.power_unit, "p"),
        settings.remarks,
        contents.assumed,
        contents.faults,
        contents.notes,
        of_branches,
        of_buses,
    )
    _read_records(contents, [*blocks, *further], measures, buses)
    _read_conductors(contents, catalogues, measures)
    _check_unused(contents, [*blocks, *further], buses)
    return contents


def _chosen(sheets: list[Sheet], names: Sequence[str], file_name: str) -> list[Sheet]:
    known = {sheet.name.lower(): sheet.name for sheet in sheets if sheet.name}
    for name in (name for name in names if name.lower() not in known):
        has = f"It has {some_of(known.values())}." if known else "Leave out --sheet."
        raise FeederError(
            f'{file_name} has no sheet "{name}".{near_miss(name, known.values())} {has}'
        )
    wanted = {"", *(name.lower() for name in names or known)}
    return [sheet for sheet in sheets if sheet.name.lower() in wanted]


def _infer(block: TableBlock, names: Sequence[str], is_branch: bool) -> None:
    """Headings that we do not know may still contradict the usual order, or name a unit."""
    columns = [column_of(name, is_branch) for name in names]
    for at, heading in enumerate(block.headings[: len(columns)]):
        own, usual = column_of(heading, is_branch), columns[at].name
        name = QUANTITIES["load"][own.unit.kind] if own.name == "load" and own.unit else own.name
        if name not in ("", SKIP) and usual != SKIP and name[0] == usual[0]:
            columns[at] = own
        elif usual not in ("from_bus", "to_bus", "bus") and (
            own.unit or own.looks_electrical or name not in ("", SKIP)
        ):
            return
    block.columns, block.is_inferred = columns, bool(columns)


def _is_off_topic(block: TableBlock) -> bool:
    """Hours and coordinates would pass for buses and loads."""
    first = words_of(next(filter(None, block.headings), ""))
    is_by_time = re.match(r"(hours?|time|timestamp|date)\b", first)
    return bool(is_by_time or _OTHER_TOPICS.search(words_of(block.sheet.name)))


def _infer_branches(blocks: list[TableBlock], may_be_chain: bool) -> None:
    """One table in each sheet: a second is more likely a row that was cut short."""
    found = set[str]()
    for block in blocks:
        if not block.columns and (block.sheet.place not in found or block.tie_rows):
            _infer(block, as_branches(block, may_be_chain=may_be_chain), True)
            found |= {block.sheet.place} if block.columns else set()


def _infer_turned(block: TableBlock, names_in: Callable[[TableBlock], list[str]]) -> None:
    if not block.columns and (turned := turned_bare(block)) and (names := names_in(turned)):
        block.rows, block.numbering = turned.rows, None
        _infer(block, names, "from_bus" in names)


def _settle_branches(blocks: list[TableBlock], name: str, sheets: Sequence[str]) -> set[str]:
    """Gives each table of branches its columns, and returns the labels of their buses."""
    for may_be_chain in (False, True):
        if not any(block.is_branches for block in blocks):
            _infer_branches(blocks, may_be_chain)
    if not any(block.is_branches for block in blocks):
        _infer_branches([b for b in blocks if not b.columns and split_bare_ends(b)], True)
    for block in blocks:
        if not any(block.is_branches for block in blocks):
            _infer_turned(block, lambda turned: as_branches(turned, may_be_chain=False))
    tables = [block for block in blocks if block.is_branches]
    if not tables:
        raise _unclear(blocks, name, None)
    buses, pairs = set[str](), dict[frozenset[str], TableBlock]()
    for block in tables:
        for ends in _ends_in(block):
            buses.update(ends)
            if len(tables) > 1 and (other := pairs.setdefault(frozenset(ends), block)) is not block:
                raise FeederError(
                    f"The tables at {other.place} and at {block.place} both join "
                    f"{' to '.join(ends)}, so they may be two feeders. "
                    + _keep_one(other, block, sheets)
                )
    check_count(name, len(buses), MOST_BUSES, "buses")
    return buses


def _keep_one(one: TableBlock, other: TableBlock, sheets: Sequence[str]) -> str:
    if one.sheet is other.sheet:
        return "Delete one of them."
    choices = (
        " ".join(f'--sheet "{name}"' for name in sheets if name not in ("", block.sheet.name))
        for block in (other, one)
    )
    return f"Give {', or '.join(choices)}."


def _ends_in(block: TableBlock) -> Iterator[tuple[str, str]]:
    """Of each branch. A short row of totals has a word and a figure in their place."""
    starts, stops = (
        [bus_labels(block.cells(at), block.sheet) for at, n in enumerate(block.names) if n == end]
        for end in ("from_bus", "to_bus")
    )
    for columns in zip(starts, stops, strict=False):
        for row, start, stop in zip(block.rows, *columns, strict=True):
            if start and stop and not (is_total(row) and sum(map(bool, row.cells)) < 4):
                yield start, stop


def _settle_buses(blocks: list[TableBlock], buses: set[str], by_hand: ByHand) -> None:
    others = [block for block in blocks if not block.is_branches or "bus" in block.names]
    by_hand.apply(others, "the feeder", buses)
    for block in (block for block in others if not block.columns and not _is_off_topic(block)):
        _infer(block, as_buses(block, buses), False)
        _infer_turned(block, lambda turned: as_buses(turned, buses))
    _forget_chance_buses(blocks)


def _forget_chance_buses(blocks: list[TableBlock]) -> None:
    """Any matrix may start 1, 2, 3. It is no second table of loads unless its name says so."""
    loaded = [block for block in blocks if {"p", "p_kw"}.intersection(block.names)]
    sure = [b for b in loaded if b.is_branches or b.headings or _OF_BUSES.search(b.sheet.name)]
    for block in (block for block in loaded if sure and block.sheet.name):
        if not any(block.sheet is other.sheet for other in sure):
            own = set(block.cells(block.names.index("bus")))
            listed = (b.cells(b.names.index("to_bus" if b.is_branches else "bus")) for b in sure)
            if not all(map(own.isdisjoint, listed)) and not NOT_LOADS.search(
                words_of(block.sheet.name)
            ):
                block.columns = []


def _unclear(blocks: Sequence[TableBlock], name: str, buses: Collection[str] | None) -> InputError:
    """With `buses`, a table of them is looked for."""
    kind, option = ("branch", "--columns") if buses is None else ("bus", "--bus-columns")
    unknown = [block for block in blocks if not block.columns]
    if not unknown:
        example = "from_bus,to_bus,r_ohm,x_ohm" if buses is None else "bus,p_kw,q_kvar"
        return FeederError(f"{name} has no {kind} table. It needs such columns as {example}.")
    block = max(unknown, key=lambda block: len(block.rows))
    first = ", ".join(cell[:30] for cell in (block.headings or block.rows[0].cells)[:15] if cell)
    unclear = (
        f"{block.place}: what the columns of this table hold ({first}) cannot be told for certain."
    )
    ends = {column_of(heading, True).name for heading in block.headings} & {"from_bus", "to_bus"}
    if buses is None and len(ends) == 1:
        (other,) = {"from_bus", "to_bus"} - ends
        return FeederError(
            f"{block.place}: there is no column of {other}. Add it, or give its heading, as in "
            f'--columns "HEADING={other}".'
        )
    example = example_columns(block, buses)
    if ("x_ohm" if buses is None else "p_kw") not in example:
        needs = "two ends, R and X" if buses is None else "a bus and its P"
        return FeederError(f"{unclear} A {kind} table needs {needs}. Complete it, or delete it.")
    return FeederError(
        f"{unclear} If it is the {kind} table, name them in their order, as in {option} {example}."
        + ("" if buses is None else " If not, complete its rows or delete them.")
    )


def _read_records(
    contents: Contents, blocks: list[TableBlock], measures: Measures, buses: set[str]
) -> None:
    fed = {stop for block in blocks if block.is_branches for _, stop in _ends_in(block)}
    for block in (block for block in blocks if block.columns):
        if block.sheet.doubt:
            raise FileError(block.sheet.doubt)
        if block.numbering:
            contents.notes.append(f"{block.numbering.place} was taken to number the columns.")
        for used in measures.tables_in(block):
            reader = Reader(block, used, contents.faults)
            records, places = list(reader.records(buses)), {c.name: at for at, c in used.items()}
            if "bus_type" in places:
                skip = measures.of_buses.advice(block, places["bus_type"], SKIP)
                contents.faults += BusTypes(used, fed, skip).apply(records)
            (contents.branches if "from_bus" in places else contents.buses).extend(records)
            contents.notes += reader.notes
            if block.is_inferred and "from_bus" not in places:
                own = [used[at].name if at in used else SKIP for at in range(len(block.columns))]
                contents.bare_loads = ",".join(own)
            if reading := _reading(block, used):
                contents.readings.append(reading)


def _read_conductors(contents: Contents, blocks: list[TableBlock], measures: Measures) -> None:
    if not any("conductor" in record.labels for record in contents.branches):
        contents.notes += [
            f"{block.place}: no line names a conductor, so this table was not used."
            for block in blocks
        ]
        blocks = []
    conductors = conductors_in(blocks, measures)
    if not contents.faults:
        contents.faults += string_lines(contents.branches, conductors)


def _check_unused(contents: Contents, blocks: list[TableBlock], buses: set[str]) -> None:
    records = (*contents.branches, *contents.buses)
    has_loads = any("p_kw" in record.numbers for record in records)
    for block in (block for block in blocks if not block.columns):
        if all(map(is_total, block.rows)):
            continue
        is_electrical = any(Column("", heading).looks_electrical for heading in block.headings)
        # Bare figures under a table that was read are more likely a part of it than another.
        follows = not block.headings and any(
            b.columns and b.sheet is block.sheet and b.rows[0].number < block.rows[0].number
            for b in blocks
        )
        names_buses = not buses.isdisjoint(block.rows[0].cells) and not _is_off_topic(block)
        if follows or (names_buses and len(block.rows) > 1 and (is_electrical or not has_loads)):
            contents.faults += _unclear([block], "", buses).faults
        elif len(block.rows) > 1:
            contents.notes.append(
                f"{block.place}: this table is not of branches or loads, and was not used."
            )


def _reading(block: TableBlock, used: Mapping[int, Column]) -> str:
    """How a table was read, unless its columns are under our own names."""
    if all(column.is_own for column in used.values()) and not block.is_inferred:
        return ""
    parts = []
    for at, (name, heading, unit) in used.items():
        is_named = block.headings[at : at + 1] == [heading]
        short = {"from_bus": "from", "to_bus": "to", "closed": "status", "length_km": "length"}
        short |= {"v_pu": "the voltage of a source or a PV bus"}
        what = short.get(name) or (name[0].upper() if name[1:2] == "_" else name)
        source = f'"{heading}"' if is_named else f"column {block.number_of(at)}"
        if name not in LABELS and (factor := block.sheet.factors.get(at)):
            source += f" times {factor:.6g}"
        unit = unit or UNITS.get(name.rpartition("_")[2])
        what = f"{source} as {what}" if source.lower() != f'"{what.lower()}"' else what
        parts.append(what + (f" in {unit.shown}" if unit else ""))
    return ", ".join(parts)


def table_options(given: Mapping[str, Any]) -> TableOptions:
    typed: dict[str, Any] = {key: as_list(given[key]) for key in ("source_bus", "sheets")}
    return TableOptions(**{**given, **typed, "loads": as_paths(given["loads"])})
