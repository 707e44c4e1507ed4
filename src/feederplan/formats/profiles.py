"""Reads load, solar and wind over time, from a table as a meter or a weather service exports it."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import LARGEST_NUMBER, FileError, ProfileError, near_miss, some_of
from feederplan.formats.files import read_bytes
from feederplan.formats.limits import MOST_PROFILE_ROWS
from feederplan.formats.profile_downloads import Download, download_of
from feederplan.formats.profile_headings import (
    Clue,
    Meaning,
    folded,
    guessed,
    meaning_of,
    name_and_unit,
)
from feederplan.formats.profile_table import ProfileTable
from feederplan.formats.tables.cells import Sheet
from feederplan.formats.tables.sheets import longest_sheet, read_sheets
from feederplan.formats.timestamps import USUAL_YEAR, Timeline

_BUNDLED = Path(__file__).parent.parent / "data" / "profiles"
_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_FULL_SUN_W_M2 = 1000.0  # at which an array is rated
_IN_W_M2 = (20, 1600)  # where the peak of an irradiance with no unit lies, if it is in W/m2


class Series(NamedTuple):
    """`heading` is as the user typed it. `taken_as` ends a sentence on what was assumed."""

    values: Floats
    unit: Literal["kW", "share", "none"]
    heading: str = ""
    file: str = ""
    meaning: Meaning = Meaning()
    taken_as: str = ""

    @property
    def title(self) -> str:
        return f'"{self.heading}"' if self.heading else "the column with no heading"

    @property
    def is_shape(self) -> bool:
        """A model's own, and no column of a table."""
        return not self.file


@dataclass(frozen=True, eq=False)
class Profile:
    """Series by their names in lower case. `minutes` is None where there are no dates.

    `start` is the first step's minute in standard time, also in a typical year. Offsets are hours
    ahead of UTC. A bundled year or a download `is_stock`: it fits itself to the user's own dates.
    """

    name: str
    step_h: float
    series: dict[str, Series]
    minutes: Ints | None
    notes: tuple[str, ...]
    start: int | None = None
    stamps_offset_h: float | None = None
    site_offset_h: float | None = None
    is_stock: bool = False

    @property
    def steps(self) -> int:
        return len(next(iter(self.series.values())).values)

    @property
    def span_h(self) -> float:
        return round(self.steps * self.step_h, 6)


def profiles() -> tuple[str, ...]:
    """The names of the bundled years."""
    return tuple(sorted(path.stem for path in _BUNDLED.glob("*.csv")))


def new_year(is_leap: bool = False) -> int:
    """The first minute of a year that has no dates."""
    return date(USUAL_YEAR + is_leap, 1, 1).toordinal() * 1440


def read_profile(name: str, dates: str | None = None, fill_gaps: bool = False) -> Profile:
    path = _BUNDLED / f"{name}.csv" if name in profiles() else Path(name)
    if not os.path.exists(path):
        hint = near_miss(name, (*profiles(), "model")) or " Check the path."
        raise FileError(f'The profile "{name}" is neither a file nor a bundled year.{hint}')
    return _read(name, path, read_bytes(path), dates, fill_gaps)


@lru_cache(4)
def _read(name: str, path: Path, _content: bytes, dates: str | None, fill_gaps: bool) -> Profile:
    sheets, is_bundled = read_sheets(path, MOST_PROFILE_ROWS), name in profiles()
    sheet, name = longest_sheet(sheets, path.name), name if is_bundled else path.name
    table = ProfileTable(sheet)
    download = download_of(table.above, list(table.headings.values()))
    line = table.timeline(dates, fill_gaps)
    step_h, notes = line.step_minutes / 60, list(line.notes)
    columns = list(_columns(table, sheet, line, download, fill_gaps, notes))
    if not columns:
        raise ProfileError(f"{sheet.place} has no column of figures. Add one, such as load.")
    if download:
        columns = _with_output(columns, download)
    stem = path.stem * (sum(one.meaning.kind not in ("other", "price") for one in columns) == 1)
    columns = [
        one._replace(file=name, meaning=guessed(one.meaning, one.values, step_h, stem))
        for one in columns
    ]
    if table.legend and not download:
        notes.append(f"the words from row {table.legend[0].number:,} on are taken as a legend.")
    notes += [f"only {sheet.name} was used, which is the longest."] * (len(sheets) > 1)
    has_dates = line.minutes[0] > 1440 * 366
    offsets = [line.offset_h, download.stamps_offset_h if download else None]
    sites = [table.site_offset_h, download.site_offset_h if download else None]
    if table.site_offset_h is not None:
        offsets.append(0.0)
    return Profile(
        name=name,
        step_h=step_h,
        series=_by_name(columns, sheet.place),
        minutes=line.minutes if has_dates and not line.is_typical else None,
        notes=tuple(f"{path.name}: {note}" for note in notes),
        start=_start(line) if has_dates else new_year() if is_bundled else None,
        stamps_offset_h=next((hours for hours in offsets if hours is not None), None),
        site_offset_h=next((hours for hours in sites if hours is not None), None),
        is_stock=is_bundled or download is not None,
    )


def _start(line: Timeline) -> int:
    """A stamp may mark the middle of its step, or its end, as 01:00 to 24:00 do."""
    step, count = line.step_minutes, len(line.minutes)
    start = int((line.minutes - step * np.arange(count)).min())
    marks_ends = line.minutes[0] % 1440 == step and (count * step) % 1440 in (0, 60, 1380)
    return start - step if marks_ends else start - start % step


def _columns(
    table: ProfileTable,
    sheet: Sheet,
    line: Timeline,
    download: Download | None,
    fill_gaps: bool,
    notes: list[str],
) -> Iterator[Series]:
    unread = [f'"{heading}"' for heading in table.empty]
    for at, cells in table.columns.items():
        heading, numbers = table.headings[at], np.array(table.numbers(at), dtype=float)
        (name, unit), meaning = name_and_unit(heading), meaning_of(heading)
        unit = unit or (download.units.get(name) if download else "") or ""
        unit = unit or table.unit_in_legend(heading)
        if download and name not in download.output and meaning.clue != Clue.NAME:
            meaning = meaning if meaning.kind == "price" else Meaning("other", Clue.WORD)
        faulty = np.flatnonzero(~(np.abs(numbers) < LARGEST_NUMBER))
        is_meant = meaning.clue == Clue.NAME and meaning.kind != "other"
        is_text = len(faulty) > len(numbers) / 2 and not is_meant
        is_aside = meaning.kind == "other" and not name.startswith(("bus ", "class ", "load "))
        if is_text or "va" in unit or (is_aside and len(faulty) and not fill_gaps):
            unread.append(f'"{heading}"')
            continue
        if len(faulty) and (not fill_gaps or len(faulty) > len(numbers) / 2):
            cell, is_few = cells[faulty[0]], len(faulty) <= len(numbers) / 2
            why = sheet.why_not_a_number(cell) if cell else "which is not a number. Fill it in."
            raise ProfileError(
                f'{table.rows[faulty[0]].place}: {heading or "the value"} is "{cell}", {why}'
                + " Or give --fill-gaps to interpolate it." * is_few
            )
        values = np.where(line.row < 0, np.nan, numbers[line.row])
        known = np.abs(values) < LARGEST_NUMBER
        if not known.all():
            values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
            notes.append(f'{(~known).sum():,} values of "{heading}" were interpolated.')
        series = Series(values, "none", heading, meaning=meaning)
        rating_kw = download.rating_kw if download else None
        yield _in_unit(series, unit, line.step_minutes / 60, rating_kw)
    if unread and not download:
        notes.append(f"nothing follows {some_of(unread)}, for want of figures of real power.")


def _in_unit(series: Series, unit: str, step_h: float, rating_kw: float | None) -> Series:
    values = series.values
    if series.meaning.kind == "price":
        return series
    is_sunlight = series.meaning.clue == Clue.IRRADIANCE and not unit
    if unit.endswith("/m2") or (is_sunlight and _IN_W_M2[0] < values.max() < _IN_W_M2[1]):
        share = values if unit.startswith("k") else values / _FULL_SUN_W_M2
        share = share / step_h if "wh" in series.heading.lower() else share
        taken_as = (
            "It is sunlight, not power: output is taken in proportion, and full at 1,000 W/m², "
            "with no losses and no change of tilt."
        )
        return series._replace(values=np.minimum(share, 1.0), unit="share", taken_as=taken_as)
    if "w" not in unit:
        unit_of: Literal["share", "none"] = "share" if unit else "none"
        return series._replace(values=values / 100 if unit == "%" else values, unit=unit_of)
    kw = values * _PREFIX[unit.partition("w")[0]] / (step_h if unit.endswith("h") else 1)
    if not rating_kw or rating_kw < 0:
        return series._replace(values=kw, unit="kW")
    taken_as = f"It is taken as a share of the {rating_kw:,g} kW that the file states as its size."
    return series._replace(values=kw / rating_kw, unit="share", taken_as=taken_as)


def _with_output(columns: Sequence[Series], download: Download) -> list[Series]:
    parts = [one for one in columns if name_and_unit(one.heading)[0] in download.output]
    if not parts:
        return list(columns)
    total = np.sum([part.values for part in parts], axis=0)
    output = parts[0]._replace(
        values=np.minimum(total, 1.0) if len(parts) > 1 else total,  # parts are of sunlight
        heading=" + ".join(part.heading for part in parts),
        meaning=Meaning(download.kind or "generation", Clue.NAME),
        taken_as=f"The file is laid out as from {download.service}. {parts[0].taken_as}".strip(),
    )
    return [output, *(one for one in columns if not any(one is part for part in parts))]


def _by_name(columns: Sequence[Series], place: str) -> dict[str, Series]:
    """Without their units, unless only those tell two apart."""
    names = [name_and_unit(one.heading)[0] for one in columns]
    counts, found = Counter(names), dict[str, Series]()
    for name, one in zip(names, columns, strict=True):
        key = (name if counts[name] == 1 else "") or folded(one.heading) or "value"
        if key in found and one.meaning.kind != "other":
            what = f"headed {one.title}" if one.heading else "with no heading"
            raise ProfileError(f"{place} has two columns {what}. Give each a heading of its own.")
        found[key + "'" * (key in found)] = one
    return found
