"""Time stamps as meters write them. A gap, or a date that can be read two ways, is an error."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.base.errors import FileError, ProfileError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT,_]))(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap])?\.?m?\.?\s*"
    r"(?:(z|utc|gmt)|(?:utc|gmt)?([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DATE = re.compile(r"(?:[a-z]{3,9},?\s+)??(\d+|[a-z]{3,9})[-./ ]+(\d+|[a-z]{3,9})[-./, ]+(\d+)\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[ T:]?(?:(\d\d)(\d\d)(?:00)?)?")
_DAY = 1440
_SERIAL_DAYS, _UNIX_SECONDS = (25_000, 80_000), (3e8, 5e9)
_LATEST_CLOCK_CHANGE = 4 * 60
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
ORDERS = ("dmy", "mdy")
USUAL_YEAR = 2023  # for dates of no one year; the next is a leap year


class Timeline(NamedTuple):
    """One entry a step. `row` is the table's row for it, or -1 in a gap that may be filled."""

    minutes: Ints  # as the clock showed
    row: Ints
    step_minutes: int
    notes: list[str]
    offset_h: float | None = None  # of its standard time from UTC, where the stamps say
    is_typical: bool = False  # its dates are of no one year


class _Stamp(NamedTuple):
    day: str
    minute: int
    offset: int | None


def is_stamp(text: str) -> bool:
    """True for a date, a time of day, or both."""
    stamp = _split(text)
    return bool(text and stamp and (not stamp.day or any(_day(stamp.day, o) for o in ORDERS)))


def shown(minutes: int) -> str:
    return (datetime.min + timedelta(minutes=int(minutes) - _DAY)).strftime("%Y-%m-%d %H:%M")


def _split(text: str) -> _Stamp | None:
    text = text.strip()
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute = compact.groups("0")
        return _Stamp(f"{year}-{month}-{day}", 60 * int(hour) + int(minute), None)
    if not (clock := _CLOCK.search(text)):
        return _Stamp(text, 0, None)
    hour, minute, second, half, utc, sign, ahead_h, ahead_min = clock.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    offset = (60 * int(ahead_h or 0) + int(ahead_min or 0)) * (-1 if sign == "-" else 1)
    minutes = 60 * hours + int(minute) + (int(second or 0) >= 30)
    day = text[: clock.start()].rstrip(" T,_")
    stamp = _Stamp(day, minutes, offset if utc or sign else None)
    return stamp if minutes <= _DAY and int(minute) < 60 else None


@cache
def _day(text: str, order: str) -> int | None:
    if not (found := _DATE.fullmatch(text.lower())):
        return None
    first, second, third = found.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        full_year = int(year) + 2000 * (len(year) == 2)
        return date(full_year, number, int(day)).toordinal() if full_year > 1900 else None
    except (ValueError, OverflowError):
        return None


def stamps_of_numbers(values: Sequence[float]) -> list[str] | None:
    """A spreadsheet's day numbers, or Unix seconds, as text. None for any other numbers."""
    for (low, high), origin, minutes in (
        (_SERIAL_DAYS, date(1899, 12, 30), _DAY),
        (_UNIX_SECONDS, date(1970, 1, 1), 1 / 60),
    ):
        if low < min(values) and max(values) < high:
            return [shown(origin.toordinal() * _DAY + round(value * minutes)) for value in values]
    return None


def timeline(
    texts: Sequence[str], places: Sequence[str], order: str | None, fill_gaps: bool
) -> Timeline:
    """`order` settles dates such as 03/04/2023."""
    stamps = [_split(text) for text in texts]
    readings: dict[str, Ints] = {}
    first_bad, typical = 0, list[Ints]()
    for one in [order] if order else ORDERS:
        days = [stamp and (_day(stamp.day, one) if stamp.day else 1) for stamp in stamps]
        if None in days:
            first_bad = max(first_bad, days.index(None))
        else:
            moved = _in_a_typical_year([day for day in days if day])
            pairs = [(d, s) for d, s in zip(moved or days, stamps, strict=True) if d and s]
            readings[one] = np.array([(_DAY * d + s.minute, s.offset or 0) for d, s in pairs])
            typical += [readings[one]] * bool(moved)
    if not readings:
        raise FileError(
            f'{places[first_bad]}: "{texts[first_bad]}" cannot be read as a time like the others. '
            "Write it as 2023-01-31 14:00."
        )
    first, *other = readings.values()
    if other and not np.array_equal(first, other[0]):
        # Read the wrong way round, days that follow each other lie a month apart.
        short, long = sorted(readings.values(), key=lambda found: np.ptp(found[:, 0]))
        if np.ptp(long[:, 0]) < 2 * np.ptp(short[:, 0]):
            raise ProfileError(
                f'{places[0]}: "{texts[0]}" may give the day first, or the month. '
                "Say which with --dates dmy or --dates mdy."
            )
        first = short
    line = _in_steps(first[:, 0], first[:, 1], places, fill_gaps)
    if any(first is reading for reading in typical):
        note = "its days are taken as a typical year, with no 29 February."
        line = line._replace(is_typical=True, notes=[*line.notes, note])
    has_offsets = any(stamp and stamp.offset is not None for stamp in stamps)
    return line._replace(offset_h=float(first[:, 1].min() / 60) if has_offsets else None)


def _in_a_typical_year(days: Sequence[int]) -> list[int] | None:
    """Where each month is from a year of its own, or a leap year has only 365 days."""
    dates = [date.fromordinal(day) for day in dict.fromkeys(days)]
    jumps = [(one, then) for one, then in pairwise(dates) if (then - one).days != 1]
    if not jumps or any((one.month, one.day) == (2, 29) for one in dates):
        return None
    moved = {one.toordinal(): one.replace(year=USUAL_YEAR).toordinal() for one in dates}
    is_whole = all(then - one == 1 for one, then in pairwise(moved.values()))
    by_months = all(
        then.day == 1 and (one.year != then.year or len(dates) == 365) for one, then in jumps
    )
    return [moved[day] for day in days] if is_whole and by_months else None


def hours_ahead(local: Sequence[str], utc: Sequence[str]) -> float | None:
    """Of standard time, from the same moments on two clocks."""
    pairs = ((_split(one), _split(other)) for one, other in zip(local, utc, strict=True))
    ahead = [(a.minute - b.minute + 660) % _DAY - 660 for a, b in pairs if a and b]
    return min(ahead) / 60 if ahead else None


def _in_steps(local: Ints, offset: Ints, places: Sequence[str], fill_gaps: bool) -> Timeline:
    rows = np.arange(len(local))[:: -1 if local[0] > local[-1] else 1]
    times = (local - offset)[rows]
    rises = np.diff(np.unique(times))
    if not len(rises):
        raise ProfileError(f"{places[0]}: every row has the same time. Give the time of day too.")
    sizes, counts = np.unique(rises, return_counts=True)
    step, notes = int(sizes[counts.argmax()]), list[str]()
    if 60 % step:
        raise ProfileError(
            f"{places[1]}: the rows are {step:,} minutes apart. Give hours, or a part of an hour."
        )
    if not offset.any():
        times, notes = _without_clock_changes(times, step)
    order = np.argsort(times, kind="stable")
    rows, times = rows[order], times[order]
    rises = np.diff(times)
    for at in np.flatnonzero((rises != step) & ~(fill_gaps & (rises > 0) & (rises % step == 0))):
        before, here = shown(local[rows[at]]), shown(local[rows[at + 1]])
        place = places[rows[at + 1]]
        if not rises[at]:
            raise ProfileError(f"{place}: {here} appears twice. Keep one row for it.")
        if rises[at] % step:
            raise ProfileError(
                f"{place}: {here} follows {before}, where rows are {step} minutes apart. Correct "
                "the time, or take the row out."
            )
        can_fill = int(times[-1] - times[0]) <= 2 * len(rows) * step
        raise ProfileError(
            f"{place}: there is a gap between {before} and {here}, where rows are {step} minutes "
            f"apart. Add the missing rows{', or give --fill-gaps to interpolate them' * can_fill}."
        )
    slots = (times - times[0]) // step
    if slots[-1] > 2 * len(rows):
        raise ProfileError(
            f"{places[0]}: more than half of the period is missing. Check its dates."
        )
    row = np.full(slots[-1] + 1, -1)
    row[slots] = rows
    minutes = np.round(np.interp(np.arange(len(row)), slots, local[rows])).astype(np.int64)
    return Timeline(minutes, row, step, notes)


def _without_clock_changes(times: Ints, step: int) -> tuple[Ints, list[str]]:
    """An hour skipped and an hour repeated, both on a weekend night in spring or autumn."""

    def may_change(minutes: int) -> bool:
        day, minute = divmod(minutes + 60, _DAY)
        when = date.fromordinal(max(day, 1))
        is_night = minute <= _LATEST_CLOCK_CHANGE + 60
        return is_night and when.weekday() >= 4 and when.month in _CLOCK_CHANGE_MONTHS

    distinct, first_row, counts = np.unique(times, return_index=True, return_counts=True)
    skips = [t for t in distinct[1:][np.diff(distinct) == 60 + step].tolist() if may_change(t)]
    twice = set(distinct[counts == 2].tolist())
    starts = [t for t in sorted(twice) if may_change(t) and t - step not in twice]
    repeats = [t for t in starts if twice >= set(range(t, t + 60, step))]
    # Alone, a skipped hour may just be missing, unless the rows end before the clocks go back.
    if len(skips) != len(repeats) and not (repeats or np.ptp(times) < 150 * _DAY):
        return times, []
    is_second = np.ones(len(times), dtype=bool)
    is_second[first_row] = False
    shift = sum(-60 * (times >= t) for t in skips)
    shift += sum(60 * ((times >= t + 60) | ((times >= t) & is_second)) for t in repeats)
    days = " and ".join(shown(t)[:10] for t in sorted([*skips, *repeats]))
    return times + shift, [f"the clocks change on {days}."] * bool(days)
