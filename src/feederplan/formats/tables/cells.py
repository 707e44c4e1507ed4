"""Rows of text cells that know where they came from, and the numbers that they spell."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from feederplan.base.errors import FileError
from feederplan.formats.tables.units import Measure, unit_named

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
_FIGURE = r"(?:\d(?:[\d.,'\u2019]|[ \xa0\u2009\u202f](?=\d{3}))*|[.,]\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"[^\d\s.,+-][^\d]{0,19}"
_WITH_UNIT = re.compile(rf"([-+\u2212]?{_FIGURE})\s*({_UNIT})")
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>-?{_FIGURE})\s*(?=[-+]))?(?P<sign>[-+]?)\s*"
    rf"(?:[ij]\s?\*?\s?(?P<after>{_FIGURE})|(?P<before>{_FIGURE})\s?\*?[ij])"
    rf"\)?\s*(?P<unit>{_UNIT})?",
    re.IGNORECASE,
)
_LONGEST_FIGURE = 80
_TO_ASCII = str.maketrans("\u2212\uff0d\uff0e", "--.")  # a true minus, and full-width marks
_TO_PLAIN = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


class Row(NamedTuple):
    sheet: str
    number: int
    cells: list[str]
    axis: str = "row"  # in the file, where a table is transposed

    @property
    def place(self) -> str:
        return f"{self.sheet}, {self.axis} {self.number}"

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
    text = text.translate(_TO_ASCII)
    return float(text.translate(_TO_PLAIN[mark])) if _WRITTEN[mark].fullmatch(text) else None


def is_figure(text: str) -> bool:
    """True for a number with either decimal mark."""
    return text.isdecimal() or with_mark(text, ".") is not None or with_mark(text, ",") is not None


def without_unit(text: str) -> tuple[str, Measure | None]:
    """The figure and the unit of such as "250 m". Any other text stays whole."""
    if text[-1:].isdigit() or len(text) > _LONGEST_FIGURE:
        return text, None
    found = _WITH_UNIT.fullmatch(text)
    unit = unit_named(found[2]) if found and is_figure(found[1]) else None
    return (found[1], unit) if found and unit else (text, None)


def first_unit(cells: Sequence[str]) -> Measure | None:
    units = (without_unit(cell)[1] for cell in cells if not cell[-1:].isdigit())
    return next(filter(None, units), None)


def complex_parts(text: str) -> tuple[str, str] | None:
    """Of such as "0.5+j0.4 ohm", each with any unit."""
    found = len(text) <= _LONGEST_FIGURE and _COMPLEX.fullmatch(text.replace("\u2212", "-"))
    if not found or (found["unit"] and not unit_named(found["unit"])):
        return None
    imaginary = found["sign"].strip("+") + (found["after"] or found["before"])
    unit = found["unit"] or ""
    active, reactive = (re.sub("(?i)va$", kind, unit) for kind in ("W", "var"))
    return f"{found['real'] or 0} {active}".strip(), f"{imaginary} {reactive}".strip()


def is_quantity(text: str) -> bool:
    """True for a figure, also a complex one or one with its unit.

    "11 kV" and "50%" may be headings, and "2A" and "J4" labels.
    """
    if is_figure(text):
        return True
    if (unit := without_unit(text)[1]) is not None:
        return unit.kind not in ("kv", "%") and (" " in text or unit.kind != "a")
    return ("+" in text or "-" in text) and complex_parts(text) is not None


@dataclass(frozen=True)
class Sheet:
    """A text file, a workbook's sheet or a matrix. `separator` is None where cells have types."""

    place: str
    rows: list[Row]
    name: str = ""
    separator: str | None = None
    hides_errors: bool = False  # some cells that seem empty hold such as #REF!
    typed: frozenset[str] = frozenset()  # the cells that are stored as numbers, not as text
    factors: Mapping[int, float] = field(default_factory=dict)  # that a script gave its columns
    doubts_points: bool = False  # 1.250 may be in thousands, whatever the separator
    doubt: str = ""  # a fault, if the sheet is used

    def number(self, cell: str) -> float | None:
        if cell in self.typed:
            return parse_number(cell)
        if self.separator is None and not (is_figure(cell) and ("." in cell or "," in cell)):
            return with_mark(cell, ".")
        return with_mark(cell, self.decimal_mark)

    def figure(self, cell: str) -> float | None:
        """The number, whatever unit follows it."""
        return self.number(without_unit(cell)[0])

    def why_not_a_number(self, cell: str) -> str:
        if not is_figure(without_unit(cell)[0]):
            return "which is not a number. Correct it."
        mark = "comma" if self.decimal_mark == "," else "point"
        return f"but other numbers have a decimal {mark}. Use one decimal mark throughout."

    @cached_property
    def decimal_mark(self) -> str:
        """That which most numbers need. In 1,200 or 1.200, the mark may be either kind."""
        needs, unclear = {".": 0, ",": 0}, None
        doubts_points = self.doubts_points or self.separator in (";", None)
        for row, cell in self._marked_cells():
            marks = [mark for mark in needs if with_mark(cell, mark) is not None]
            if len(marks) == 1:
                needs[marks[0]] += 1
                if needs[marks[0]] > 200:
                    break
            elif marks and ("," in cell or ("." in cell and doubts_points)):
                unclear = unclear or (row, cell)
        if unclear and not any(needs.values()):
            row, cell = unclear
            raise FileError(
                f'{row.place}: the mark in "{cell}" may be for decimals or thousands. Write the '
                "numbers with no thousands mark, and one of them with two or four decimals."
            )
        return "," if needs[","] > needs["."] else "."

    def _marked_cells(self) -> Iterator[tuple[Row, str]]:
        """A typed number says nothing about the text."""
        for row in self.rows:
            if row.cells and not COMMENT.match(row.cells[0]):
                for cell in row.cells:
                    if ("," in cell or "." in cell) and cell not in self.typed:
                        for part in complex_parts(cell) or (cell,):
                            yield row, without_unit(part)[0]


def as_list(given: str | int | Sequence[str | int] | None) -> list[str]:
    return [str(given)] if isinstance(given, str | int) else [str(item) for item in given or ()]
