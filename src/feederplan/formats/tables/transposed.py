"""Tables that run across the page, with a row for each quantity."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, zip_longest

from feederplan.base.errors import FeederError
from feederplan.formats.tables.cells import (
    COMMENT,
    Row,
    Sheet,
    complex_parts,
    is_figure,
    is_quantity,
)
from feederplan.formats.tables.columns import SKIP, column_of, halves_of
from feederplan.formats.tables.layout import TableBlock, read_header
from feederplan.formats.tables.units import unit_named

_MOST_QUANTITIES = 40
_MOST_BARE_QUANTITIES = 8


def upright(sheet: Sheet) -> Sheet:
    """With each run of rows turned whose first cells are a header."""
    rows: list[Row] = []
    for is_headed, group in groupby(sheet.rows, key=_starts_with_a_heading):
        run = list(group)
        goes_on = rows and len(rows[-1].cells) == len(run[0].cells) and rows[-1].text[:1].isdigit()
        may_be_turned = is_headed and not goes_on and 1 < len(run) <= _MOST_QUANTITIES
        rows += _turned(run, sheet) if may_be_turned else run
    return replace(sheet, rows=rows)


def _starts_with_a_heading(row: Row) -> bool:
    first = next(filter(None, row.cells), "")
    is_word = first and not first[0].isdigit() and not COMMENT.match(first)
    return bool(is_word) and len(row.cells) - row.cells.count("") > 1


def _turned(run: list[Row], sheet: Sheet) -> list[Row]:
    """Settings and titles may stand above it."""
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in run)
    lines = [_with_whole_heading(row.cells[margin:], sheet) for row in run]
    widest = max(sum(map(bool, line)) for line in lines)
    start = next(at for at, line in enumerate(lines) if sum(map(bool, line)) > min(2, widest - 1))
    run, above, lines = run[start:], run[:start], lines[start:]
    is_upright = any(read_header(row.cells) and not any(map(is_figure, row.cells)) for row in run)
    if is_upright or widest < 3 or not _are_quantities(lines):
        return [*above, *run]
    for (_, one), (row, other) in pairwise(zip(run, lines, strict=True)):
        if len(one) != len(other) and column_of(other[0], True).name not in ("bus", "from_bus"):
            raise FeederError(
                f'{row.place}: "{other[0]}" has {len(other) - 1} cells, and the row above has '
                f"{len(one) - 1}. Give each row of this table as many."
            )
    gap = Row(run[0].sheet, run[0].number, [])
    return [*above, *_columns_of(lines, run[0], margin + 1), gap]


def _are_quantities(lines: Sequence[list[str]]) -> bool:
    """And not rows about buses that are lettered P, Q, R..."""
    columns = read_header([heading for line in lines for heading in _plain_headings(line)])
    names = [column.name for column in columns if column.name]
    of_figures = [line for line in lines if column_of(line[0], True).name in ("r", "x", "p", "q")]
    seconds = [cell for line in of_figures for cell in line[1:2] if cell.isalpha()]
    has_labels = any(not unit_named(cell) or cell.lower() in "amv" for cell in seconds)
    has_names = any(not any(map(is_quantity, line)) for line in lines)
    has_key = has_names or {"from_bus", "bus"}.intersection(names)
    has_figures = not set(names) <= {"from_bus", "to_bus", "bus", SKIP}
    return bool(has_key) and has_figures and not has_labels and 2 * len(names) > len(columns) > 1


def _plain_headings(line: list[str]) -> Sequence[str]:
    is_complex = any(map(complex_parts, line[1:4]))
    return (is_complex and halves_of(line[0], are_ends=False)) or line[:1]


def _with_whole_heading(cells: list[str], sheet: Sheet) -> list[str]:
    """Where spaces part the cells, "R (ohm)" is two of them."""
    if sheet.separator != " " or not is_quantity(cells[-1]):
        return cells
    first = next(at for at, cell in enumerate(cells) if is_quantity(cell))
    return [" ".join(cells[:first]), *cells[first:]]


def _columns_of(lines: Sequence[Sequence[str]], top: Row, first: int) -> Iterator[Row]:
    for number, cells in enumerate(zip_longest(*lines, fillvalue=""), start=first):
        yield Row(f"{top.sheet}, from row {top.number}", number, list(cells), "column")


def turned_bare(block: TableBlock) -> TableBlock | None:
    """A few long rows of bare figures, as columns."""
    rows = [*filter(None, [block.numbering]), *block.rows]
    widths = {len(row.cells) for row in rows}
    if block.headings or block.sheet.factors or len(widths) > 1:
        return None
    if not 2 < len(rows) <= _MOST_BARE_QUANTITIES < min(widths):
        return None
    turned = list(_columns_of([row.cells for row in rows], rows[0], 1))
    return TableBlock(block.sheet, remarks=block.remarks, rows=turned)
