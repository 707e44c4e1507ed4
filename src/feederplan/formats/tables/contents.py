"""Gathers the branches, buses and settings of a feeder from all the tables in its files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feederplan.base.errors import FeederError, InputError, near_miss, some_of
from feederplan.formats.limits import MOST_BUSES, MOST_FEEDER_ROWS, check_count
from feederplan.formats.tables.bare import as_branches, as_buses
from feederplan.formats.tables.cells import Sheet, as_list, is_total
from feederplan.formats.tables.columns import QUANTITIES, SKIP, Column, column_of
from feederplan.formats.tables.layout import TableBlock, find_blocks
from feederplan.formats.tables.mapping import ByHand
from feederplan.formats.tables.measures import Measures, unit_option
from feederplan.formats.tables.records import Reader, Record, bus_labels
from feederplan.formats.tables.settings import StatedFacts
from feederplan.formats.tables.sheets import read_sheets
from feederplan.formats.tables.units import UNITS, words_of

TABLE_FORMAT = 1
_OTHER_TOPICS = re.compile(r"\b(coord\w*|xy|positions?|profiles?|prices?)\b")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """As the keywords of `load`."""

    kv: float | None = None
    base_mva: float | None = None
    loads: Path | None = None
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
    has_bare_loads: bool = False
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def read_contents(path: Path, options: TableOptions) -> Contents:
    contents = Contents()
    settings = contents.settings
    sheets = _chosen(read_sheets(path, MOST_FEEDER_ROWS), options.sheets, path.name)
    blocks = [block for sheet in sheets for block in find_blocks(sheet, settings)]
    of_loads = []
    if options.loads:
        sheets = read_sheets(options.loads, MOST_FEEDER_ROWS)
        of_loads = [block for sheet in sheets for block in find_blocks(sheet, settings)]
    if settings.get("format") not in (None, str(TABLE_FORMAT)):
        raise FeederError(
            f"{path.name} is in table format {settings.get('format')}, and this feederplan "
            f"reads format {TABLE_FORMAT}. Upgrade feederplan."
        )
    buses = _settle_branches(blocks, options, path.name)
    of_loads = [block for block in of_loads if not block.is_branches or "bus" in block.names]
    _settle_buses(of_loads or blocks, buses, options.bus_columns)
    if options.loads and not any("bus" in block.names for block in of_loads):
        raise _unclear(of_loads, options.loads.name, is_branch=False)
    _settle_buses(blocks, buses, None)
    contents.faults += settings.faults
    _read_records(contents, [*blocks, *of_loads], options, buses)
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


def _settle_branches(blocks: list[TableBlock], options: TableOptions, name: str) -> set[str]:
    """Gives each table of branches its columns, and returns the labels of their buses."""
    if options.columns is not None:
        candidates = [block for block in blocks if block.is_branches or not block.columns]
        _by_hand(ByHand(options.columns, True), candidates, name)
    for may_be_chain in (False, True):
        if not any(block.is_branches for block in blocks):
            _infer_branches(blocks, may_be_chain)
    tables = [block for block in blocks if block.is_branches]
    if not tables:
        raise _unclear(blocks, name, is_branch=True)
    buses, pairs = set[str](), dict[frozenset[str], TableBlock]()
    for block in tables:
        for ends in _ends_in(block):
            buses.update(ends)
            if len(tables) > 1 and (other := pairs.setdefault(frozenset(ends), block)) is not block:
                raise FeederError(
                    f"The tables at {other.place} and at {block.place} both join "
                    f"{' to '.join(ends)}, so they may be two feeders. Choose with --sheet."
                )
    check_count(name, len(buses), MOST_BUSES, "buses")
    return buses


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


def _settle_buses(blocks: list[TableBlock], buses: set[str], given: Sequence[str] | None) -> None:
    others = [block for block in blocks if not block.is_branches or "bus" in block.names]
    if given is not None:
        _by_hand(ByHand(given, False), others, "the feeder")
    for block in (block for block in others if not block.columns and not _is_off_topic(block)):
        _infer(block, as_buses(block, buses), False)


def _by_hand(columns: ByHand, blocks: list[TableBlock], name: str) -> None:
    """To the first table that they fit, and to any that go on under the same header."""
    first = next((block for block in blocks if columns.apply(block)), None)
    if first is None:
        seen = "; ".join(
            f"{block.place}: {(block.headings or block.rows[0].cells)[:15]}" for block in blocks[:4]
        )
        raise FeederError(
            f"{columns.option} fits no table of {name}. Name every column, or some as "
            f"HEADING=NAME, with those of the buses. The tables start: {seen or 'there are none'}."
        )
    for block in (block for block in blocks if block.headings and block.headings == first.headings):
        block.columns = first.columns


def _unclear(blocks: Sequence[TableBlock], name: str, *, is_branch: bool) -> InputError:
    kind, option = ("branch", "--columns") if is_branch else ("bus", "--bus-columns")
    example = "from_bus,to_bus,r_ohm,x_ohm" if is_branch else "bus,p_kw,q_kvar"
    unknown = [block for block in blocks if not block.columns]
    if not unknown:
        return FeederError(f"{name} has no {kind} table. It needs such columns as {example}.")
    block = max(unknown, key=lambda block: len(block.rows))
    first = ", ".join(cell[:30] for cell in (block.headings or block.rows[0].cells)[:15] if cell)
    return FeederError(
        f"{block.place}: what the columns of this table hold ({first}) cannot be told for certain. "
        f"If it is the {kind} table, name them in order, as in {option} skip,{example}."
    )


def _read_records(
    contents: Contents, blocks: list[TableBlock], options: TableOptions, buses: set[str]
) -> None:
    measures = Measures(
        options.base_mva or contents.settings.number("base_mva"),
        unit_option("--impedance-unit", options.impedance_unit, "r"),
        unit_option("--power-unit", options.power_unit, "p"),
        contents.settings.remarks,
        contents.assumed,
        contents.faults,
        contents.notes,
    )
    for block in (block for block in blocks if block.columns):
        if block.numbering:
            contents.notes.append(f"{block.numbering.place} was taken to number the columns.")
        for used in measures.tables_in(block):
            reader = Reader(block, used, contents.faults)
            is_branches = any(column.name == "from_bus" for column in used.values())
            (contents.branches if is_branches else contents.buses).extend(reader.records(buses))
            contents.notes += reader.notes
            contents.has_bare_loads |= block.is_inferred and not is_branches
            if reading := _reading(block, used):
                contents.readings.append(reading)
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
            contents.faults += _unclear([block], "", is_branch=False).faults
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
        what = short.get(name) or (name[0].upper() if name[1:2] == "_" else name)
        source = f'"{heading}"' if is_named else f"column {at + 1}"
        unit = unit or UNITS.get(name.rpartition("_")[2])
        what = f"{source} as {what}" if source.lower() != f'"{what.lower()}"' else what
        parts.append(what + (f" in {unit.shown}" if unit else ""))
    return ", ".join(parts)


def table_options(given: Mapping[str, Any]) -> TableOptions:
    typed: dict[str, Any] = {key: as_list(given[key]) for key in ("source_bus", "sheets")}
    return TableOptions(**{**given, **typed, "loads": given["loads"] and Path(given["loads"])})
