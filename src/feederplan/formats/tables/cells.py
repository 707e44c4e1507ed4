"""Rows of text cells that know where they came from, and the numbers that they spell."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from feederplan.base.errors import FileError

COMMENT = re.compile(r"#|%(?!$)|//|!")
TOTAL = re.compile(
    r"(grand |sub[- ]?)?(totals?|sum|summe|gesamt|suma|soma|\u03a3|合计|总计)\b", re.IGNORECASE
)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_GAPS = "'\u2019 \xa0\u2009\u202f"  # that part thousands
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[-+]?[1-9]\d{{0,2}}([{other}{_GAPS}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


class Row(NamedTuple):
    sheet: str
    number: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"{self.sheet}, row {self.number}"

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


def is_total(row: Row) -> bool:
    return bool(TOTAL.match(next(filter(None, row.cells), "")))


def parse_number(text: str) -> float | None:
    """With a decimal point, and no thousands mark."""
    text = text.replace("\u2212", "-")
    return float(text) if _PLAIN.fullmatch(text) else None


def with_mark(text: str, mark: str) -> float | None:
    if mark == "." and _PLAIN.fullmatch(text):  # most cells, and much quicker
        return float(text)
    text = text.replace("\u2212", "-")
    return float(text.translate(_TO_PLAIN[mark])) if _WRITTEN[mark].fullmatch(text) else None


def is_figure(text: str) -> bool:
    """True for a number with either decimal mark."""
    return text.isdecimal() or with_mark(text, ".") is not None or with_mark(text, ",") is not None


@dataclass(frozen=True)
class Sheet:
    """A text file, a workbook's sheet or a matrix. `separator` is None where cells have types."""

    place: str
    rows: list[Row]
    name: str = ""
    separator: str | None = None
    hides_errors: bool = False  # some cells that seem empty hold such as #REF!

    def number(self, cell: str) -> float | None:
        if self.separator is None:
            value = parse_number(cell)
            if value is not None or "," not in cell:
                return value
        return with_mark(cell, self.decimal_mark)

    def why_not_a_number(self, cell: str) -> str:
        if not is_figure(cell):
            return "which is not a number. Correct it."
        mark = "comma" if self.decimal_mark == "," else "point"
        return f"but other numbers have a decimal {mark}. Use one decimal mark throughout."

    @cached_property
    def decimal_mark(self) -> str:
        """That which most numbers need. In 1,200 or 1.200, the mark may be either kind."""
        needs, unclear = {".": 0, ",": 0}, None
        for row, cell in self._marked_cells():
            marks = [mark for mark in needs if with_mark(cell, mark) is not None]
            if len(marks) == 1:
                needs[marks[0]] += 1
                if needs[marks[0]] > 200:
                    break
            elif marks and ("," in cell or self.separator == ";"):
                unclear = unclear or (row, cell)
        if unclear and not any(needs.values()):
            row, cell = unclear
            raise FileError(
                f'{row.place}: the mark in "{cell}" may be for decimals or thousands. Write the '
                "numbers with no thousands mark, and one of them with two or four decimals."
            )
        return "," if needs[","] > needs["."] else "."

    def _marked_cells(self) -> Iterator[tuple[Row, str]]:
        has_points = self.separator is not None  # a typed number says nothing about the text
        for row in self.rows:
            if row.cells and not COMMENT.match(row.cells[0]):
                for cell in row.cells:
                    if "," in cell or (has_points and "." in cell):
                        yield row, cell


def as_list(given: str | int | Sequence[str | int] | None) -> list[str]:
    return [str(given)] if isinstance(given, str | int) else [str(item) for item in given or ()]
