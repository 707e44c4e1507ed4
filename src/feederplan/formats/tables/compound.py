"""Splits the columns whose cells hold two things: ends such as 1-2, and R+jX or P+jQ."""

import re
from collections.abc import Sequence

from feederplan.base.errors import FeederError
from feederplan.formats.tables.bare import is_network
from feederplan.formats.tables.cells import complex_parts, is_total
from feederplan.formats.tables.columns import LABELS, Column, column_of, halves_of
from feederplan.formats.tables.layout import TableBlock, known_columns
from feederplan.formats.tables.units import words_of

# The plainer marks come last, as they may also stand within a label.
_BETWEEN_ENDS = [
    re.compile(mark, re.IGNORECASE)
    for mark in (
        r"<?-+>|=>|[\u2192\u2194]|\sto\s",
        r"\s[-\u2212]\s|[\u2013\u2014]|--",
        "[-\u2212]",
        "_",
    )
]
_IN_BRACKETS = re.compile(r"[(\[]([^,;]+)[,;]([^,;]+)[)\]]")
_NAMES_ENDS = re.compile(r"from (bus |node |/ )*to( bus| node)?|ends|between( buses)?|i j")
_Halves = dict[int, tuple[list[tuple[str, str]], tuple[str, str] | None]]  # cells and headings


def split_compounds(blocks: Sequence[TableBlock]) -> None:
    """With no header, 1-2 may be a label, so `split_bare_ends` waits until nothing else fits."""
    for block in blocks:
        halves = _complex_columns(block)
        headings = _headings(block, halves)
        names = {column_of(heading, True).name for heading in headings}
        is_of_lines = not names.isdisjoint(("r", "r_ohm", "r_pu", "length", "length_km"))
        if is_of_lines and not block.is_branches and not {"from_bus", "to_bus"} <= names:
            halves |= _ends_column(block)
        _split(block, halves)


def split_bare_ends(block: TableBlock) -> bool:
    halves = _ends_column(block)
    _split(block, halves)
    return bool(halves)


def _complex_columns(block: TableBlock) -> _Halves:
    found: _Halves = {}
    sample = (cell for row in block.rows[:50] for cell in enumerate(row.cells))
    names = {name.partition("_")[0] for name in block.names}
    for at in {at for at, cell in sample if re.search(r"\d ?[-+]", cell) and complex_parts(cell)}:
        heading = "".join(block.headings[at : at + 1])
        headings = halves_of(heading, are_ends=False)
        is_spare = headings and headings[0][0] == "R" and {"r", "x"} <= names
        if not is_spare and not set(block.names[at : at + 1]).intersection(LABELS):
            cells = block.cells(at)
            parts = [complex_parts(c) or (c, "0" if re.search(r"\d", c) else c) for c in cells]
            found[at] = parts, headings
    return found


def _ends(cell: str) -> tuple[str, str] | None:
    if found := _IN_BRACKETS.fullmatch(cell):
        return found[1].strip(), found[2].strip()
    splits = ([part.strip() for part in mark.split(cell)] for mark in _BETWEEN_ENDS)
    parts = next((parts for parts in splits if len(parts) > 1), [])
    return (parts[0], parts[1]) if len(parts) == 2 and all(parts) else None


def _ends_column(block: TableBlock) -> _Halves:
    """The one column whose cells join up into a network. L-1, L-2... are only names."""
    found: _Halves = {}
    body = [not is_total(row) for row in block.rows]
    for at in range(min(len(block.rows[0].cells), 8)):
        cells = [cell if is_in else "" for cell, is_in in zip(block.cells(at), body, strict=True)]
        ends = [_ends(cell) for cell in cells]
        pairs = [pair for pair in ends if pair]
        heading = "".join(block.headings[at : at + 1])
        starts, stops = ([pair[end] for pair in pairs] for end in (0, 1))
        is_numbering = (
            len(set(starts)) == 1 and not starts[0][-1].isdigit() and all(map(str.isdigit, stops))
        )
        is_chained = is_network(starts, stops) or not set(starts).isdisjoint(stops)
        is_likely = 2 * len(pairs) > sum(body) and not is_numbering
        is_named = _NAMES_ENDS.fullmatch(words_of(heading)) and any(cells)
        if not (is_named or (is_likely and (is_chained or block.tie_rows))):
            continue
        for row, cell, pair in zip(block.rows, cells, ends, strict=True):
            if cell and not pair:
                raise FeederError(
                    f'{row.place}: the two ends cannot be told from "{cell}". Write them as '
                    '"1 to 2", which a spreadsheet does not turn into a date.'
                )
        parts = [pair or (cell, "") for pair, cell in zip(ends, block.cells(at), strict=True)]
        found[at] = parts, halves_of(heading, are_ends=True)
    return found if len(found) == 1 else {}


def _headings(block: TableBlock, halves: _Halves) -> list[str]:
    """As they would be in a table of plain cells."""
    headings: list[str] = []
    for at, heading in enumerate(block.headings):
        headings += (halves[at][1] or ("?", "?")) if at in halves else (heading,)
    return headings


def _split(block: TableBlock, halves: _Halves) -> None:
    if not halves:
        return
    plain = _headings(block, halves)
    for at in sorted(halves, reverse=True):
        block.rows = [
            row._replace(cells=[*row.cells[:at], *parts, *row.cells[at + 1 :]])
            if at < len(row.cells)
            else row
            for row, parts in zip(block.rows, halves[at][0], strict=True)
        ]
        block.headings = [*block.headings[: at + 1], *block.headings[at:]]
        block.second_halves = {at + 1, *(half + (half > at) for half in block.second_halves)}
    block.columns = [
        Column("" if heading == "?" else column.name, own, column.unit)
        for column, heading, own in zip(known_columns(plain), plain, block.headings, strict=False)
    ]
