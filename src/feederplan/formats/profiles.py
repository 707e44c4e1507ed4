"""Reads load, solar and wind over time, from a table as a meter exports it."""

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import FileError, ProfileError, near_miss
from feederplan.formats.files import read_bytes
from feederplan.formats.limits import MOST_PROFILE_ROWS
from feederplan.formats.tables.cells import COMMENT, Row, Sheet
from feederplan.formats.tables.sheets import longest_sheet, read_sheets
from feederplan.formats.timestamps import Timeline, is_stamp, stamps_of_numbers, timeline

_BUNDLED = Path(__file__).parent.parent / "data" / "profiles"
_UNIT = re.compile(r"(?:^|[\s_(\[/]|\bin )+(%|p\.?u\.?|[km]?wh?|[km]?var?h?)[)\]]?\s*$", re.I)
_SUMMARY = re.compile(r"(total|sum|mean|average|max|min)\w*\s*:?", re.IGNORECASE)
_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3}
_TIME_NAMES = re.compile(r"\b(time|date|datetime|timestamp|stamp|zeit|datum|utc|epoch|unix)\b")
_HOUR_NAMES = ("hour", "hr", "h", "he", "hour ending", "hour of day")
_COUNTERS = ("", "index", "no", "step", "interval", "period", "row", "t", *_HOUR_NAMES)
_SYNONYMS = {
    **dict.fromkeys(("pv", "photovoltaic", "solar pv", "sun"), "solar"),
    **dict.fromkeys(("demand", "consumption", "active power", "power", "p"), "load"),
}
_STEPS_WITHOUT_TIMES = {24: 60, 48: 30, 96: 15, 8760: 60, 8784: 60, 17520: 30, 17568: 30}
_STEPS_WITHOUT_TIMES |= {35040: 15, 35136: 15}


class Series(NamedTuple):
    values: Floats
    unit: Literal["kW", "share", "none"]


@dataclass(frozen=True, eq=False)
class Profile:
    """Series by their names in lower case. `minutes` is None where there are no dates."""

    name: str
    step_h: float
    series: dict[str, Series]
    minutes: Ints | None
    notes: tuple[str, ...]


def profiles() -> tuple[str, ...]:
    """The names of the bundled years."""
    return tuple(sorted(path.stem for path in _BUNDLED.glob("*.csv")))


def series_name(text: str) -> str:
    words = " ".join(re.sub(r"[_()\[\]]", " ", text.lower()).split())
    return _SYNONYMS.get(words, words)


def read_profile(name: str, dates: str | None = None, fill_gaps: bool = False) -> Profile:
    path = _BUNDLED / f"{name}.csv" if name in profiles() else Path(name)
    if not os.path.exists(path):
        hint = near_miss(name, (*profiles(), "model")) or " Check the path."
        raise FileError(f'The profile "{name}" is neither a file nor a bundled year.{hint}')
    return _read(name, path, read_bytes(path), dates, fill_gaps)


@lru_cache(4)
def _read(name: str, path: Path, _content: bytes, dates: str | None, fill_gaps: bool) -> Profile:
    sheets = read_sheets(path, MOST_PROFILE_ROWS)
    sheet = longest_sheet(sheets, path.name)
    table = _Table(sheet)
    line = table.timeline(dates, fill_gaps)
    series, notes = table.series(line, fill_gaps)
    notes += [f"only {sheet.name} was used, which is the longest."] * (len(sheets) > 1)
    return Profile(
        name=name if name in profiles() else path.name,
        step_h=line.step_minutes / 60,
        series=series,
        minutes=line.minutes if line.minutes[0] > 1440 * 366 else None,
        notes=tuple(f"{path.name}: {note}" for note in (*line.notes, *notes)),
    )


class _Table:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        rows = [row for row in sheet.rows if any(row.cells) and not _is_remark(row)]
        start = next((at for at in range(len(rows)) if self._starts_data(rows[at : at + 3])), None)
        if start is None or len(rows) - start < 2:
            raise ProfileError(
                f"{sheet.place} needs two or more rows of figures, under a header such as "
                "time, load, solar."
            )
        self._rows, width = rows[start:], max(len(row.cells) for row in rows[start:])
        columns = zip_longest(*(row.cells for row in self._rows), fillvalue="")
        self._columns = {at: list(cells) for at, cells in enumerate(columns) if any(cells)}
        heads = [row.cells + [""] * width for row in rows[max(0, start - 2) : start]]
        has_units = len(heads) == 2 and any(_UNIT.fullmatch(c) or c == "-" for c in heads[1])
        heads = heads if has_units and all(heads[0][at] for at in self._columns) else heads[-1:]
        self._heads = {at: _heading([head[at] for head in heads]) for at in self._columns}
        if heads and max(self._columns) >= len(rows[start - 1].cells):
            raise ProfileError(
                f"{self._rows[0].place} has more cells than the header. Look for a decimal comma."
            )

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

    def _numbers(self, at: int) -> list[float | None]:
        return [self._sheet.number(cell) for cell in self._columns[at]]

    def timeline(self, dates: str | None, fill_gaps: bool) -> Timeline:
        """Takes the columns of time out of the table."""
        count, texts = len(self._rows), self._take_stamps()
        for at in list(self._columns):
            numbers = self._numbers(at) if series_name(self._heads[at]) in _COUNTERS else [None]
            if None not in numbers and numbers[-1] == (numbers[0] or 0) + count - 1:
                del self._columns[at]
        if texts:
            return timeline(texts, [row.place for row in self._rows], dates, fill_gaps)
        if count not in _STEPS_WITHOUT_TIMES:
            raise ProfileError(
                f"{self._sheet.place} has {count:,} rows and no time stamps, so it is neither a "
                "whole day nor a whole year. Add a column of times."
            )
        step = _STEPS_WITHOUT_TIMES[count]
        return Timeline(np.arange(count) * step, np.arange(count), step, [])

    def _take_stamps(self) -> list[str] | None:
        names = {at: series_name(head) for at, head in self._heads.items()}
        found = [at for at, cells in self._columns.items() if is_stamp(cells[0])]
        found = [at for at in found if len(set(self._columns[at])) > 1 or len(found) > 1]
        columns = [self._columns.pop(at) for at in found]
        with_clock = [cells for cells in columns if any(":" in cell for cell in cells[:30])]
        dated = [cells for cells in columns if not re.fullmatch(r"[\d:\sapmAPM.]*:.*", cells[0])]
        if dated and not any(cells is dated[0] for cells in with_clock[:1]):
            hours = next((at for at in self._columns if names[at] in _HOUR_NAMES), None)
            if hours is not None and not with_clock:
                with_clock = [[f"{cell}:00" for cell in self._columns.pop(hours)]]
            if with_clock:
                return [f"{day} {time}" for day, time in zip(dated[0], with_clock[0], strict=True)]
        if columns:
            return (dated or columns)[0]
        parts = {names[at]: at for at in self._columns}
        if {"year", "month", "day", "hour"} <= parts.keys():
            keys = [key for key in ("year", "month", "day", "hour", "minute") if key in parts]
            rows = zip(*(self._columns.pop(parts[key]) for key in keys), strict=True)
            return ["{}-{}-{} {}:{:0>2}".format(*row, "0") for row in rows]
        for at in (at for at in self._columns if _TIME_NAMES.search(names[at])):
            numbers = [number or 0.0 for number in self._numbers(at)]
            if texts := stamps_of_numbers(numbers):
                del self._columns[at]
                return texts
        return None

    def series(self, line: Timeline, fill_gaps: bool) -> tuple[dict[str, Series], list[str]]:
        found: dict[str, Series] = {}
        notes = []
        for at, cells in self._columns.items():
            head, numbers = self._heads[at], np.array(self._numbers(at), dtype=float)
            unit = (_UNIT.search(head) or ["", ""])[1].lower()
            if np.isnan(numbers).mean() > 0.5 or "va" in unit:
                notes.append(f'the column "{head}" was not used.')
                continue
            for row in np.flatnonzero(~(np.abs(numbers) < 1e15))[: 0 if fill_gaps else 1]:
                raise ProfileError(
                    f'{self._rows[row].place}: {head or "the value"} is "{cells[row]}", which is '
                    "not a number. Fill it in, or give --fill-gaps to interpolate it."
                )
            values = np.where(line.row < 0, np.nan, numbers[line.row])
            known = np.abs(values) < 1e15
            if not known.all():
                values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
                notes.append(f'{(~known).sum():,} values of "{head}" were interpolated.')
            name = series_name(_UNIT.sub("", head)) or "load"
            if name in found:
                raise ProfileError(f'{self._sheet.place} has two columns for "{name}". Rename one.')
            found[name] = _with_unit(values, unit, line.step_minutes / 60)
        if not found:
            raise ProfileError(
                f"{self._sheet.place} has no column of figures. Add one, such as load."
            )
        return found, notes


def _heading(cells: Sequence[str]) -> str:
    """A row of units may repeat the unit, or have a dash for none."""
    name, *units = [unicodedata.normalize("NFKC", cell) for cell in cells] or [""]
    name = re.sub(r"(?i)\b([km]) (wh?)\b", r"\1\2", name)
    is_stated = bool(_UNIT.search(name))
    return " ".join([name, *(u for u in units if u.strip("-()[] ") and not is_stated)]).strip()


def _is_remark(row: Row) -> bool:
    first = next(cell for cell in row.cells if cell)
    return bool(COMMENT.match(first) or _SUMMARY.fullmatch(first))


def _with_unit(values: Floats, unit: str, step_h: float) -> Series:
    if "w" in unit:
        kw = values * _PREFIX[unit.partition("w")[0]]
        return Series(kw / step_h if unit.endswith("h") else kw, "kW")
    return Series(values / 100 if unit == "%" else values, "share" if unit else "none")
