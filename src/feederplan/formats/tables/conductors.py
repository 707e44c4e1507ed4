"""A table of conductors, and the lines that are given by a conductor's name and their length."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from feederplan.base.errors import FeederError, near_miss, some_of
from feederplan.formats.limits import MOST_FEEDER_ROWS
from feederplan.formats.tables.blocks import blocks_in
from feederplan.formats.tables.columns import QUANTITIES, SKIP, Column, column_of
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.mapping import ByHand
from feederplan.formats.tables.measures import Measures
from feederplan.formats.tables.records import Reader, Record
from feederplan.formats.tables.settings import StatedFacts
from feederplan.formats.tables.sheets import read_sheets
from feederplan.formats.tables.units import UNITS, Measure, split_unit, words_of

_NAMES = ("name", "code", "type", "id", "size", "line type", "line code", "config", "designation")
_OWN = {"conductor", "r_per_km", "x_per_km", "b_per_km", "rating_a", "cost_per_km"}
_EXAMPLE = "name, r_ohm_per_km, x_ohm_per_km and rating_a"


@dataclass(frozen=True, kw_only=True)
class Conductor:
    """Of one three-phase circuit."""

    name: str
    r_ohm_per_km: float
    x_ohm_per_km: float
    b_us_per_km: float = 0.0
    rating_a: float | None = None
    cost_per_km: float | None = None


def read_conductors(path: Path) -> tuple[list[Conductor], list[str]]:
    """Those in a file of tables, and notes on how it was read."""
    facts = StatedFacts()
    blocks = blocks_in(read_sheets(path, MOST_FEEDER_ROWS), facts)
    by_hand = ByHand(None, True, is_offered=False)
    measures = Measures(None, None, None, facts.remarks, set(), [], [], by_hand, by_hand)
    found = conductors_in([b for b in with_catalogues_apart(blocks) if is_catalogue(b)], measures)
    if measures.faults or not found:
        missing = f"{path.name} has no table of conductors. It needs such columns as {_EXAMPLE}."
        raise FeederError(*measures.faults or [missing])
    return list(found.values()), measures.notes


def is_catalogue(block: TableBlock) -> bool:
    names = {column.name for column in _columns(block).values()}
    return not block.columns and "conductor" in names and not names.isdisjoint(("r", "r_ohm"))


def with_catalogues_apart(blocks: Sequence[TableBlock]) -> list[TableBlock]:
    """One may stand to the right of another table, after an empty column."""
    apart = []
    for block in blocks:
        gaps = (at for at, heading in enumerate(block.headings) if at and not heading)
        for gap in (at for at in gaps if block.columns and not any(block.cells(at))):
            rows = [row._replace(cells=row.cells[gap + 1 :]) for row in block.rows]
            rows = [row for row in rows if any(row.cells)]
            right = TableBlock(block.sheet, block.headings[gap + 1 :], block.place, rows=rows)
            if rows and is_catalogue(right):
                block.headings, block.columns = block.headings[:gap], block.columns[:gap]
                block.rows = [row._replace(cells=row.cells[:gap]) for row in block.rows]
                apart.append(right)
                break
    return [*blocks, *apart]


def _columns(block: TableBlock) -> dict[int, Column]:
    columns = {at: column_of(heading, True) for at, heading in enumerate(block.headings[:200])}
    for at in block.second_halves:  # R+jX
        if at in columns:
            unit = split_unit(words_of(block.headings[at]))[1]
            unit = unit if unit and unit.kind in QUANTITIES["r"] else None
            for place, name in ((at - 1, "r"), (at, "x")):
                columns[place] = Column(name, block.headings[at], unit)
    columns |= block.by_hand
    if {column.name for column in columns.values()} & {"from_bus", "bus", "p", "p_kw"}:
        return {}
    words = {at: words_of(column.heading) for at, column in columns.items()}
    named = [at for at, column in columns.items() if column.name == "conductor"]
    named += [at for name in _NAMES for at in columns if words[at] == name]
    for at, column in columns.items():
        if at in named:
            columns[at] = column._replace(name="conductor" if at == named[0] else SKIP)
        elif re.search(r"\b(cost|price|capex)\b", words[at]) and (unit := _per_length(words[at])):
            columns[at] = Column("cost_per_km", column.heading, unit)
    return columns


def _per_length(words: str) -> Measure | None:
    length = UNITS.get(words.rpartition("/ ")[2]) if "/ " in words else None
    is_length = length is not None and length.kind == "km"
    return (
        Measure("per_km", 1 / length.factor, f"/{length.shown}") if length and is_length else None
    )


def conductors_in(blocks: Sequence[TableBlock], measures: Measures) -> dict[str, Conductor]:
    """By `key_of` their names. Faults and notes go to `measures`."""
    found: dict[str, Conductor] = {}
    for block in blocks:
        columns = _columns(block)
        block = replace(block, columns=list(columns.values()))
        if not (used := _used(block, columns, measures)):
            continue
        for record in Reader(block, used, measures.faults).records(()):
            numbers, name = record.numbers, record.labels["conductor"]
            conductor = Conductor(
                name=name,
                r_ohm_per_km=numbers["r_per_km"],
                x_ohm_per_km=numbers["x_per_km"],
                b_us_per_km=numbers.get("b_per_km", 0.0),
                rating_a=numbers.get("rating_a") or None,
                cost_per_km=numbers.get("cost_per_km"),
            )
            if not all(0 <= number < 1e15 for number in numbers.values()):
                measures.faults.append(
                    f"{record.place}: a figure of {name} is negative or too large. Correct it."
                )
            if found.setdefault(key_of(name), conductor) != conductor:
                measures.faults.append(
                    f"{record.place}: {name} is listed twice, differently. Keep one, or rename one."
                )
    return found


def _used(block: TableBlock, columns: dict[int, Column], measures: Measures) -> dict[int, Column]:
    by_hand = measures.of_branches
    used = measures.known_columns(block, columns, by_hand)
    faults = []
    for at, (name, heading, _) in used.items():
        if name[:2] in ("r_", "x_") and name not in _OWN:
            remedy = by_hand.advice(block, at, f"{name[0]}_ohm_per_km")
            faults.append(f'"{heading}" is not by length. If it is in ohm/km, give {remedy}.')
        elif name not in _OWN:
            remedy = by_hand.advice(block, at, SKIP)
            faults.append(
                f'"{heading}" is not used for conductors. To leave it out, give {remedy}.'
            )
    if used and not any(column.name.startswith("x_") for column in used.values()):
        faults.append("the conductors have no reactance. Add a column x_ohm_per_km.")
    measures.faults += [f"{block.place}: {fault}" for fault in faults]
    return {} if faults else used


def key_of(name: str) -> str:
    """Case and spaces do not tell conductors apart."""
    return "".join(name.casefold().split())


def string_lines(lines: Sequence[Record], conductors: Mapping[str, Conductor]) -> Iterator[str]:
    """Gives each line what its row leaves to its conductor, and yields what stops that."""
    unknown: set[str] = set()
    for line in lines:
        numbers, name = line.numbers, line.labels.get("conductor", "")
        conductor = conductors.get(key_of(name))
        if conductor and conductor.rating_a and not numbers.keys() & {"rating_a", "rating_kva"}:
            numbers["rating_a"] = conductor.rating_a
        if numbers.keys() & {"r_ohm", "r_pu"} or name in unknown:
            continue
        if not name:
            yield f"{line.place}: the conductor is empty. Fill it in, or delete the row."
        elif not conductors:
            yield (
                f'{line.place}: the line has no R and X, and no table gives those of "{name}". '
                f"Add a table of {_EXAMPLE}: below, on another sheet, or in a file for --loads."
            )
            return
        elif conductor is None:
            unknown.add(name)
            names = [one.name for one in conductors.values()]
            hint = near_miss(name, names) if len(unknown) < 20 else ""
            yield (
                f'{line.place}: "{name}" is not among the conductors ({some_of(names)}).{hint} '
                "Correct the name, or add it to their table."
            )
        elif "length_km" not in numbers:
            yield f"{line.place}: the line has a conductor, but no length. Fill that in."
        else:
            length_km = numbers["length_km"]
            line.labels["conductor"] = conductor.name
            numbers["r_ohm"] = conductor.r_ohm_per_km * length_km
            numbers["x_ohm"] = conductor.x_ohm_per_km * length_km
            numbers.setdefault("b_us", conductor.b_us_per_km * length_km)
