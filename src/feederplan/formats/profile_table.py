"""Finds the table in a profile's sheet, between any title and legend, and its columns of time."""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from feederplan.base.errors import ProfileError
from feederplan.formats.profile_headings import UNIT, folded, name_and_unit
from feederplan.formats.tables.cells import COMMENT, Row, Sheet, is_figure
from feederplan.formats.timestamps import (
    USUAL_YEAR,
    Timeline,
    hours_ahead,
    is_stamp,
    stamps_of_numbers,
    timeline,
)

_SUMMARY = re.compile(r"(total|sum|mean|average|max|min)\w*\s*:?", re.IGNORECASE)
_TIME_NAMES = re.compile(r"\b(time|date|datetime|timestamp|stamp|zeit|datum|utc|epoch|unix)\b")
_CLOCK = re.compile(r"\d:\d\d")
_HOUR_NAMES = ("hour", "hr", "h", "he", "hour ending", "hour of day")
_COUNTERS = ("", "index", "no", "step", "interval", "period", "row", "t", *_HOUR_NAMES)
_STEPS_WITHOUT_TIMES = {24: 60, 48: 30, 96: 15, 8760: 60, 8784: 60, 17520: 30, 17568: 30}
_STEPS_WITHOUT_TIMES |= {35040: 15, 35136: 15}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # digits and their marks
_LONGEST_TITLE = 60  # rows


class ProfileTable:
    """`columns` and `headings` go by position. `timeline` takes those of time out of `columns`."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        rows = [row for row in sheet.rows if any(row.cells) and not _is_remark(row)]
        start = self._first_of_data(rows)
        end = start if start == len(rows) else self._end_of_data(rows, start)
        if end - start < 2:
            raise ProfileError(
                f"{sheet.place} needs two or more rows of figures, under a header such as "
                "time, load, solar."
            )
        self.rows, self.legend = rows[start:end], rows[end:]
        columns = zip_longest(*(row.cells for row in self.rows), fillvalue="")
        self.columns = {at: list(cells) for at, cells in enumerate(columns) if any(cells)}
        width = max(self.columns) + 1
        heads = [row.cells + [""] * width for row in rows[max(0, start - 2) : start]]
        has_units = len(heads) == 2 and any(UNIT.fullmatch(c) or c == "-" for c in heads[1])
        heads = heads if has_units and all(heads[0][at] for at in self.columns) else heads[-1:]
        self.headings = {at: _heading([head[at] for head in heads]) for at in self.columns}
        if heads and width > len(rows[start - 1].cells):
            row = next(row for row in self.rows if any(row.cells[len(rows[start - 1].cells) :]))
            raise ProfileError(
                f"{row.place} has more cells than the header. Give each column a heading, and "
                "write a point for any decimal comma."
            )
        named = enumerate(heads[0] if heads else ())
        self.empty = [heading for at, heading in named if heading and at not in self.columns]
        header = rows[start - len(heads)].number
        self.above = [row for row in sheet.rows if row.number < header and row.text]
        self.site_offset_h: float | None = None  # where there are both UTC and local times

    def _first_of_data(self, rows: Sequence[Row]) -> int:
        """A title may hold a small table of its own, which a wider header then follows."""
        starts = (at for at in range(len(rows)) if self._starts_data(rows[at : at + 3]))
        start, widest = next(starts, len(rows)), 0
        for at, row in enumerate(rows[start : start + _LONGEST_TITLE], start):
            filled, below = sum(map(bool, row.cells)), rows[at + 1 : at + 4]
            is_header = filled > widest and {*map(self._kind, row.cells)} <= {"text", ""}
            if is_header and len(below) > 1 and self._starts_data(below):
                figures = sum(self._kind(cell) in ("number", "time") for cell in below[0].cells)
                if figures > widest or not any(map(is_stamp, rows[start].cells)):
                    return at + 1
            widest = max(widest, filled)
        return start

    def _end_of_data(self, rows: Sequence[Row], start: int) -> int:
        """A legend has words where the rows above it have their time, or their first figure."""
        kinds = [self._kind(cell) for cell in rows[start].cells]
        lead = kinds.index("time" if "time" in kinds else "number")
        end = len(rows)
        for at in range(len(rows) - 1, start, -1):
            row, cell = rows[at], "".join(rows[at].cells[lead : lead + 1])
            has_figures = "number" in map(self._kind, row.cells)
            has_words = bool(re.search(r"[^\W\d]{2}|[^\W\d] ?[:=]", row.text))
            if self._kind(cell) in ("number", "time") or (has_figures and _CLOCK.search(cell)):
                break
            is_set_apart = row.number > rows[at - 1].number + 1
            is_row_at_fault = has_figures and bool(re.search(r"\d|^$", cell))
            if has_words and (is_set_apart or (end == at + 1 and not is_row_at_fault)):
                end = at
        return end

    def unit_in_legend(self, heading: str) -> str:
        """From a line such as "P: the array's power (W)"."""
        for row in self.legend if heading else ():
            if found := re.match(rf"{re.escape(heading)}\s*[:=](.*)", row.text, re.IGNORECASE):
                return name_and_unit(found[1].rstrip(". "))[1]
        return ""

    def _starts_data(self, rows: Sequence[Row]) -> bool:
        """A header may hold bus numbers, and a title a date, but not over the same columns."""
        kinds = [[self._kind(cell) for cell in row.cells[:64]] for row in rows]
        figures = [[kind for kind in row if kind] for row in kinds]
        return (
            "number" in kinds[0]
            and all(row[0] == figures[0][0] for row in figures)
            and (all(len(row) <= 2 * len(figures[0]) for row in figures))
        )

    def _kind(self, cell: str) -> str:
        if self._sheet.number(cell) is not None:
            return "number"
        return "time" if is_stamp(cell) else "text" if cell else ""

    def numbers(self, at: int) -> list[float | None]:
        cells = (c if c.isascii() else c.translate(_FULL_WIDTH) for c in self.columns[at])
        return [self._sheet.number(cell) for cell in cells]

    def timeline(self, dates: str | None, fill_gaps: bool) -> Timeline:
        """Takes the columns of time out of the table."""
        count, texts = len(self.rows), self._take_stamps()
        taken = [folded(head) for at, head in self.headings.items() if at not in self.columns]
        for at in list(self.columns):
            numbers = self.numbers(at) if folded(self.headings[at]) in _COUNTERS else [None]
            if None not in numbers and numbers[-1] == (numbers[0] or 0) + count - 1:
                del self.columns[at]
        if texts:
            line = timeline(texts, [row.place for row in self.rows], dates, fill_gaps)
            if line.offset_h is None and re.search(r"\b(utc|gmt|unix|epoch)$", taken[0]):
                line = line._replace(offset_h=0.0)
            has_no_year = "month" in taken and "year" not in taken
            return line._replace(is_typical=True) if has_no_year else line
        if count not in _STEPS_WITHOUT_TIMES:
            raise ProfileError(
                f"{self._sheet.place} has {count:,} rows and no time stamps, so it is neither a "
                "whole day nor a whole year. Add a column of times."
            )
        step = _STEPS_WITHOUT_TIMES[count]
        return Timeline(np.arange(count) * step, np.arange(count), step, [])

    def _take_stamps(self) -> list[str] | None:
        names = {at: folded(head) for at, head in self.headings.items()}
        found = [at for at, cells in self.columns.items() if is_stamp(cells[0])]
        found = [at for at in found if len(set(self.columns[at])) > 1 or len(found) > 1]
        columns = [self.columns.pop(at) for at in found]
        with_clock = [cells for cells in columns if any(":" in cell for cell in cells[:30])]
        dated = [cells for cells in columns if not re.fullmatch(r"[\d:\sapmAPM.]*:.*", cells[0])]
        if dated and not any(cells is dated[0] for cells in with_clock[:1]):
            hours = next((at for at in self.columns if names[at] in _HOUR_NAMES), None)
            if hours is not None and not with_clock:
                with_clock = [[f"{cell}:00" for cell in self.columns.pop(hours)]]
            if with_clock:
                return [f"{day} {time}" for day, time in zip(dated[0], with_clock[0], strict=True)]
        if len(dated) == 2 and "local" in names[found[-1]]:
            self.site_offset_h = hours_ahead(dated[1], dated[0])
        if columns:
            return (dated or columns)[0]
        parts = {names[at]: at for at in self.columns}
        if {"month", "day", "hour"} <= parts.keys():
            keys = [key for key in ("year", "month", "day", "hour", "minute") if key in parts]
            rows = [*zip(*(self.columns.pop(parts[key]) for key in keys), strict=True)]
            if "year" not in parts:
                is_leap = any(row[0].lstrip("0") == "2" and row[1] == "29" for row in rows)
                rows = [(str(USUAL_YEAR + is_leap), *row) for row in rows]
            return ["{}-{}-{} {}:{:0>2}".format(*row, "0") for row in rows]
        for at in (at for at in self.columns if _TIME_NAMES.search(names[at])):
            numbers = [number or 0.0 for number in self.numbers(at)]
            if texts := stamps_of_numbers(numbers):
                del self.columns[at]
                return texts
        return None


def _heading(cells: Sequence[str]) -> str:
    """A row of units may repeat the unit, or have a dash for none."""
    name, *units = cells or [""]
    is_stated = bool(name_and_unit(name)[1])
    return " ".join([name, *(u for u in units if u.strip("-()[] ") and not is_stated)]).strip()


def _is_remark(row: Row) -> bool:
    first = next(cell for cell in row.cells if cell)
    is_summary = _SUMMARY.fullmatch(first) and any(map(is_figure, row.cells))
    return bool(COMMENT.match(first) or first.startswith("```") or is_summary)
