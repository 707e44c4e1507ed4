"""Finds the tables in a sheet, among titles, comments and settings, and reads their headers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from feederplan.formats.limits import MOST_BUSES, check_count
from feederplan.formats.tables.cells import COMMENT, Row, Sheet, is_figure, is_quantity, is_total
from feederplan.formats.tables.columns import BUS_COLUMNS, SKIP, Column, column_of
from feederplan.formats.tables.settings import StatedFacts
from feederplan.formats.tables.text import comment_as_cells
from feederplan.formats.tables.units import words_of

_MOST_HEADER_ROWS = 3
_WIDEST_HEADER = 200
_OF_A_BUS = {*BUS_COLUMNS[1:], "p", "q", "s", "load", "voltage", "gen", "gen_p", "gen_q", "shunt"}
_OF_A_BUS |= {"injected", "injected_q"}
_OF_A_LINE = {"r", "r_ohm", "r_pu", "conductor"}
_TIES = re.compile(
    r"((table|appendix) (\w{1,3} ){1,2})?(normally open|open|ties?)"
    r"( ?(lines?|switch(es)?|branch(es)?|ties|data|normally|open))*( (of|for|in) .*)?"
)
_IMPEDANCE = re.compile(r"(line )?(z|impedance|r jx)\b")
_TITLE = re.compile(r"(\w+ ){1,2}data", re.IGNORECASE)
_MADE_UP = re.compile(r"(var|v|col|column|field)[ _]?\d+", re.IGNORECASE)


@dataclass
class TableBlock:
    """The rows of one table. `headings` is empty where it has no header."""

    sheet: Sheet
    headings: list[str] = field(default_factory=list)
    header_place: str = ""
    remarks: list[str] = field(default_factory=list)  # the titles and comments above it
    rows: list[Row] = field(default_factory=list)
    tie_rows: set[int] = field(default_factory=set)  # the numbers of rows under a title "Ties"
    columns: list[Column] = field(default_factory=list)
    is_inferred: bool = False
    numbering: Row | None = None  # a first row that only numbers the columns
    second_halves: set[int] = field(default_factory=set)  # of the columns that were split in two
    by_hand: dict[int, Column] = field(default_factory=dict)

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

    def number_of(self, at: int) -> int:
        """Of a column, as it is counted in the file."""
        return at + 1 - sum(half <= at for half in self.second_halves)


def known_columns(headings: Sequence[str]) -> list[Column]:
    """Nothing, unless they head branches or buses."""
    columns = read_header(headings)
    names = {column.name for column in columns}
    return columns if {"from_bus", "to_bus"} <= names or _heads_buses(names) else []


def _heads_buses(names: set[str]) -> bool:
    return "bus" in names and names.isdisjoint(_OF_A_LINE)


def read_header(headings: Sequence[str]) -> list[Column]:
    """Nothing, unless they head branches, buses or conductors. Tables may stand side by side."""
    if len(headings) > _WIDEST_HEADER:
        headings = headings[: max((at + 1 for at, text in enumerate(headings) if text), default=0)]
    if len(headings) > _WIDEST_HEADER:
        return []
    as_branch, as_bus = ([column_of(text, kind) for text in headings] for kind in (True, False))
    if all(column.name != "bus" for column in as_bus):  # then "Bus code" is no type
        as_bus = [c._replace(name="bus") if _is_a_code(c) else c for c in as_bus]
    branch_names, bus_names = ([column.name for column in kind] for kind in (as_branch, as_bus))
    if not {"from_bus", "to_bus"} <= set(branch_names):
        if _OF_A_LINE.isdisjoint(branch_names):
            if "bus" in bus_names and _OF_A_BUS.intersection(bus_names):
                return as_bus
            is_complex = any(_IMPEDANCE.match(words_of(heading)) for heading in headings[1:])
            return as_branch if is_complex else []
        if "bus" not in bus_names or not re.search("parent|upstream", " ".join(headings).lower()):
            return as_branch if _known(as_branch) > 1 else []  # of conductors, or of ends as 1-2
        # Each row is a bus, with the branch from its parent.
        return [c._replace(name="to_bus") if c.name == "bus" else c for c in as_branch]
    columns, is_branch = [], True
    for at, (one, other) in enumerate(zip(as_branch, as_bus, strict=True)):
        following = next((c.name for c in as_bus[at + 1 :] if c.name != SKIP), "")
        if one.name == "from_bus":
            is_branch = True
        elif other.name == "bus" and following in _OF_A_BUS:
            is_branch = False
        columns.append(one if is_branch else other)
    return columns


def _is_a_code(column: Column) -> bool:
    return column.name == "bus_type" and words_of(column.heading) in ("bus code", "node code")


def find_blocks(sheet: Sheet, settings: StatedFacts) -> list[TableBlock]:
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
        elif finder.is_aside(row, first):
            finder.words.append(row._replace(cells=[f"# {row.text}"]))
        elif any(map(is_figure, reversed(row.cells))) or any(map(is_quantity, row.cells[1:])):
            finder.add_figures(row)
        elif first not in ("(0)", "(1)") or not _numbers_columns(row, least=3):
            finder.words.append(row)
    finder.close()
    settings.remarks += finder.remarks
    for block in (block for block in finder.blocks if len(block.rows) > 2):
        is_from_zero = next(filter(None, block.rows[0].cells)) == "0" and not block.headings
        if _numbers_columns(block.rows[0], least=4 if is_from_zero else 6):
            block.numbering = block.rows.pop(0)
    return [block for block in finder.blocks if block.rows]


def _numbers_columns(row: Row, least: int) -> bool:
    filled = [cell.strip("()") for cell in row.cells if cell]
    start = 0 if filled[0] == "0" else 1
    return len(filled) >= least and all(c == str(n) for n, c in enumerate(filled, start))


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
        self.blocks: list[TableBlock] = []
        self.words: list[Row] = []
        self.remarks: list[str] = []

    def is_aside(self, row: Row, first: str) -> bool:
        """Such as "Page 2" or "Buses, 33", where the rows of the table start with a number."""
        if first[0].isdigit() or not self.blocks or not (block := self.blocks[-1]).rows:
            return False
        if _width(row) >= max(4, _width(block.rows[-1])):
            return False
        figures = sum(map(is_quantity, row.cells))
        if figures > min(2, sum(map(bool, row.cells)) / 2) or is_total(row):
            return False
        above = [other for other in block.rows[-50:] if not is_total(other)]
        if not above or not all(is_figure(next(filter(None, other.cells))) for other in above):
            return False
        if _header_at_foot(self.words[-5:])[0] or _unknown_header(self.words[-5:], row, block)[0]:
            return False  # it may be the first row under a new header
        is_phrase, is_narrow = len(first.split()) > 2, _width(row) < min(4, _width(above[-1]))
        if not figures:
            return is_phrase and is_narrow and not read_header(row.cells)
        is_short = len(row.cells) < len(above[-1].cells)
        has_a_word = sum(map(str.isalpha, first)) > 3
        return has_a_word and (is_short or (is_narrow and (is_phrase or block.is_branches)))

    def add_figures(self, row: Row) -> None:
        block = self.blocks[-1] if self.blocks else None
        if self.words or not block or not _goes_on(block, row):
            block = self._block_after_words(row)
        block.rows.append(row)
        if len(block.rows) >= MOST_BUSES:  # so many branches join one bus more
            count = len(block.rows) + block.is_branches
            check_count(row.sheet, count, MOST_BUSES, "buses or branches")
        if self._are_ties:
            block.tie_rows.add(row.number)

    def close(self) -> None:
        depth = _header_at_foot(self.words)[1]
        self._take_text_rows(self.words[: len(self.words) - depth])

    def _block_after_words(self, row: Row) -> TableBlock:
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
            headings = headings or _header_in_remarks(remarks, len(row.cells))
            if all(map(_MADE_UP.fullmatch, filter(None, headings))):
                headings = []
            above, columns = [self._sheet.name, *remarks], known_columns(headings)
            self.blocks.append(TableBlock(self._sheet, headings, place, above, columns=columns))
            self._are_ties = False
        below = self._take_text_rows(words[end:])
        self.blocks[-1].remarks += below
        titles = [*remarks, *below]
        # Any other title ends the ties, but a comment among them does not.
        self._are_ties &= all(title.startswith("# ") for title in titles)
        self._are_ties |= any(map(_names_ties, [self._sheet.name, *titles]))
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
        self.remarks += remarks
        return remarks


def _goes_on(block: TableBlock, row: Row) -> bool:
    """With no header, another width is another table, unless only P and Q are left empty."""
    if block.headings:
        return True
    first = block.rows[0]
    narrow, wide = sorted((_width(row), _width(first)))
    return narrow == wide or (len(row.cells) == len(first.cells) and 4 <= narrow == wide - 2)


def _width(row: Row) -> int:
    return next((len(row.cells) - at for at, cell in enumerate(reversed(row.cells)) if cell), 0)


def _names_ties(text: str) -> bool:
    return len(text) < 100 and bool(_TIES.fullmatch(words_of(text.lstrip("# "))))


def _header_at_foot(words: Sequence[Row]) -> tuple[list[str], int, str]:
    """The headings, how many rows from the end they start, and where."""
    lines = [at for at, row in enumerate(words) if row.text and not row.text.startswith("# ")]
    stack: list[int] = []
    for at in reversed(lines[-_MOST_HEADER_ROWS:]):
        cells = words[at].cells
        if (cells[0] and not any(cells[1:])) or _TITLE.fullmatch(words[at].text):
            break
        stack.insert(0, at)
    for depth in range(len(stack)):
        rows = [words[at] for at in stack[depth:]]
        headings = _stacked(rows)
        columns = read_header(headings)
        if columns and not _is_apart(rows, _known(columns)):
            return headings, len(words) - stack[depth], rows[0].place
    return [], 0, ""


def _is_apart(rows: Sequence[Row], known: int) -> bool:
    """True if the top row is a title, or another table's header. With it, `known` columns are."""
    if len(rows) == 1:
        return False
    known_without = _known(read_header(_stacked(rows[1:])))
    are_both_headers = read_header(rows[0].cells) and read_header(rows[-1].cells)
    return known < known_without or (known == known_without and bool(are_both_headers))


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
    words: Sequence[Row], figures: Row, last: TableBlock | None
) -> tuple[list[str], int, str]:
    """A row of words over the figures, at the top of a sheet or after a gap."""
    for depth, row in enumerate(reversed(words), start=1):
        if row.text and not row.text.startswith("# "):
            is_apart = not last or any(sum(map(bool, r.cells)) < 2 for r in words[:-depth])
            is_wide = 2 * sum(map(bool, row.cells)) > max(_width(figures), 2)
            if is_apart and is_wide and not _TITLE.fullmatch(row.text):
                return row.cells, depth, row.place
            break
    return [], 0, ""


def _header_in_remarks(remarks: Sequence[str], width: int) -> list[str]:
    """One or two lines that are comments, or that have another separator than the figures."""
    lines = [cells for remark in remarks[-6:] if (cells := comment_as_cells(remark, width))]
    pairs = [[f"{a} {b}" for a, b in zip(*pair, strict=True)] for pair in pairwise(lines)]
    best = max(reversed([*lines, *pairs]), key=lambda c: _known(read_header(c)), default=[])
    # "Bus load data" is a title, though it has a word for each column.
    return best if _known(read_header(best)) >= min(3, width) else []
