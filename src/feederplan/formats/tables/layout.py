"""Finds the tables in a sheet, among titles, comments and settings, and reads their headers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from feederplan.formats.limits import MOST_BUSES, check_count
from feederplan.formats.tables.cells import COMMENT, Row, Sheet, is_figure
from feederplan.formats.tables.columns import BUS_COLUMNS, SKIP, Column, column_of
from feederplan.formats.tables.settings import Settings
from feederplan.formats.tables.text import comment_as_cells
from feederplan.formats.tables.units import words_of

_MOST_HEADER_ROWS = 3
_WIDEST_HEADER = 200
_OF_A_BUS = {*BUS_COLUMNS[1:], "p", "q", "s", "load", "voltage", "gen", "gen_p", "gen_q", "shunt"}
_TIES = re.compile(r"(normally open|open|ties?)( ?(lines?|switch(es)?|branch(es)?|ties|data))*")


@dataclass
class Block:
    """The rows of one table. `headings` is empty where it has no header."""

    sheet: Sheet
    headings: list[str] = field(default_factory=list)
    header_place: str = ""
    remarks: list[str] = field(default_factory=list)  # the titles and comments above it
    rows: list[Row] = field(default_factory=list)
    tie_rows: set[int] = field(default_factory=set)  # the numbers of rows under a title "Ties"
    columns: list[Column] = field(default_factory=list)
    is_inferred: bool = False

    @property
    def place(self) -> str:
        return self.header_place or self.rows[0].place

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def is_branches(self) -> bool:
        return "from_bus" in self.names

    def cells(self, at: int) -> list[str]:
        return [row.cells[at] if at < len(row.cells) else "" for row in self.rows]


def read_header(headings: Sequence[str]) -> list[Column]:
    """Nothing, unless they head branches or buses. Tables may stand side by side."""
    if len(headings) > _WIDEST_HEADER:
        headings = headings[: max((at + 1 for at, text in enumerate(headings) if text), default=0)]
    if len(headings) > _WIDEST_HEADER:
        return []
    as_branch, as_bus = ([column_of(text, kind) for text in headings] for kind in (True, False))
    if not {"from_bus", "to_bus"} <= {column.name for column in as_branch}:
        names = {column.name for column in as_bus}
        return as_bus if "bus" in names and names & _OF_A_BUS else []
    columns, is_branch = [], True
    for at, (one, other) in enumerate(zip(as_branch, as_bus, strict=True)):
        following = next((c.name for c in as_bus[at + 1 :] if c.name != SKIP), "")
        if one.name == "from_bus":
            is_branch = True
        elif other.name == "bus" and following in _OF_A_BUS:
            is_branch = False
        columns.append(one if is_branch else other)
    return columns


def find_blocks(sheet: Sheet, settings: Settings) -> list[Block]:
    finder = _Finder(sheet)
    for row in sheet.rows:
        first = next(filter(None, row.cells), "")
        if not first:
            finder.words.append(row)
        elif _is_comment(row, first, finder):
            settings.read_comment(row)
            finder.words.append(row._replace(cells=["# " + "\t".join(row.cells).lstrip("\t #%/!")]))
        elif not first[0].isdigit() and settings.read_line(row):
            continue
        elif any(map(is_figure, reversed(row.cells))):
            finder.add_figures(row)
        else:
            finder.words.append(row)
    finder.close()
    return [block for block in finder.blocks if block.rows]


def _is_comment(row: Row, first: str, finder: "_Finder") -> bool:
    """A bus may be labelled "#4", and a column headed "#"."""
    if first[0] not in "#%/!" or not COMMENT.match(first):
        return False
    if first == "#" and read_header(row.cells):
        return False
    if re.match(r"[#%/!]+(\s|$)|.\w+\s*[:=]", first) or not (finder.blocks or finder.words):
        return True
    # A row that was commented out starts with a number, but so may a label.
    return first[0] != "#" or not any(map(is_figure, row.cells))


class _Finder:
    """Rows without figures wait in `words`, until the figures after them show what they are."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._are_ties = _names_ties(sheet.name)
        self.blocks: list[Block] = []
        self.words: list[Row] = []

    def add_figures(self, row: Row) -> None:
        block = self.blocks[-1] if self.blocks else None
        if self.words or not block or (not block.headings and _width(row) != _width(block.rows[0])):
            block = self._block_after_words(row)
        block.rows.append(row)
        if len(block.rows) >= MOST_BUSES:  # so many branches join one bus more
            check_count(
                row.sheet, len(block.rows) + block.is_branches, MOST_BUSES, "buses or branches"
            )
        if self._are_ties:
            block.tie_rows.add(row.number)

    def close(self) -> None:
        if self.words and (self.blocks or _header_at_foot(self.words)[0]):
            self._take_text_rows(self.words[: len(self.words) - _header_at_foot(self.words)[1]])

    def _block_after_words(self, row: Row) -> Block:
        words, self.words = self.words, []
        last = self.blocks[-1] if self.blocks else None
        # A table may start with rows that hold only text, such as a bus with no load.
        for end in range(len(words), max(len(words) - 5, 0), -1):
            headings, depth, place = _header_at_foot(words[:end])
            if headings:
                break
        else:
            end = len(words)
            headings, depth, place = _unknown_header(words, row, last)
        remarks = self._take_text_rows(words[: end - depth])
        is_same = last and (last.headings or _width(row) == _width(last.rows[0]))
        if headings or not is_same:
            headings = headings or _header_in_comments(remarks, len(row.cells))
            self.blocks.append(Block(self._sheet, headings, place, [self._sheet.name, *remarks]))
            self.blocks[-1].columns = read_header(headings)
            self._are_ties = _names_ties(self._sheet.name)
        self._are_ties |= any(map(_names_ties, remarks))
        self._take_text_rows(words[end:])
        return self.blocks[-1]

    def _take_text_rows(self, rows: Sequence[Row]) -> list[str]:
        """Gives the remarks. Any other row goes to the open table, to be read or refused there."""
        remarks, is_attached = [], bool(self.blocks)
        for row in rows:
            filled, text = sum(map(bool, row.cells)), row.text
            is_comment = text.startswith("# ")
            is_mangled = sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))
            is_attached &= bool(filled)
            is_wide = filled > 1 and self._sheet.separator != " " and is_attached
            if self.blocks and not is_comment and (is_wide or is_mangled):
                self.blocks[-1].rows.append(row)
            elif filled:
                remarks.append(text)
        return remarks


def _width(row: Row) -> int:
    return next((len(row.cells) - at for at, cell in enumerate(reversed(row.cells)) if cell), 0)


def _names_ties(text: str) -> bool:
    return len(text) < 60 and bool(_TIES.fullmatch(words_of(text.lstrip("# "))))


def _header_at_foot(words: Sequence[Row]) -> tuple[list[str], int, str]:
    """The headings, how many rows from the end they start, and where."""
    lines = [at for at, row in enumerate(words) if row.text and not row.text.startswith("# ")]
    stack: list[int] = []
    for at in reversed(lines[-_MOST_HEADER_ROWS:]):
        cells = words[at].cells
        if cells[0] and not any(cells[1:]):  # a title
            break
        stack.insert(0, at)
    for depth in range(len(stack)):
        rows = [words[at] for at in stack[depth:]]
        headings = _stacked(rows)
        columns = read_header(headings)
        is_title_on_top = len(rows) > 1 and _known(columns) < _known(
            read_header(_stacked(rows[1:]))
        )
        if columns and not is_title_on_top and not read_header(rows[-1].cells) * _repeats(rows):
            return headings, len(words) - stack[depth], rows[0].place
    return [], 0, ""


def _repeats(rows: Sequence[Row]) -> bool:
    return len(rows) > 1 and bool(read_header(rows[0].cells))


def _known(columns: Sequence[Column]) -> int:
    return sum(column.name not in ("", SKIP) for column in columns)


def _stacked(rows: Sequence[Row]) -> list[str]:
    """A merged cell stands over the columns after it that have a heading only lower down."""
    width = max(len(row.cells) for row in rows)
    headings = [""] * width
    for row in reversed(rows):
        over = ""
        for at, cell in enumerate([*row.cells, *[""] * (width - len(row.cells))]):
            is_spanned = headings[at] and headings[at - 1] != over
            over = cell or (over if is_spanned else "")
            headings[at] = f"{over} {headings[at]}".strip()
    return headings


def _unknown_header(
    words: Sequence[Row], figures: Row, last: Block | None
) -> tuple[list[str], int, str]:
    """A row of words over the figures, at the top of a sheet or after a gap."""
    for depth, row in enumerate(reversed(words), start=1):
        if row.text and not row.text.startswith("# "):
            is_apart = not last or any(sum(map(bool, r.cells)) < 2 for r in words[:-depth])
            if is_apart and 2 * sum(map(bool, row.cells)) > max(_width(figures), 2):
                return row.cells, depth, row.place
            break
    return [], 0, ""


def _header_in_comments(remarks: Sequence[str], width: int) -> list[str]:
    def candidates() -> Iterator[list[str]]:
        for remark in reversed(remarks[-6:]):
            yield comment_as_cells(remark, width) if remark.startswith("# ") else []

    return next((cells for cells in candidates() if read_header(cells)), [])
