"""Joins profiles, so that a step is the same moment of the year in each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.base.errors import ProfileError
from feederplan.formats.profiles import Profile, Series, new_year
from feederplan.formats.timestamps import shown

_DAY = 1440
_UNIX_DAY = 719_163  # the ordinal of 1 January 1970
_YEARS_H = (8760, 8784)


def joined(sources: Sequence[Profile], utc_offset_h: float | None) -> Profile:
    """Over the period of the user's first dated file, in the finest steps.

    Columns of one name are each kept, under their file's name too.
    """
    if len(sources) == 1:
        return sources[0]
    sources, step_h = _named_apart(sources), min(source.step_h for source in sources)
    for source in sources:
        if abs(source.step_h / step_h - round(source.step_h / step_h)) > 1e-6:
            raise ProfileError(
                f"{source.name} has steps of {source.step_h * 60:g} minutes, and another profile "
                f"of {step_h * 60:g}. Give them the same."
            )
    base = min(sources, key=lambda s: (s.is_stock, s.start is None, s.is_stock and s.span_h))
    offsets = [utc_offset_h, *(s.site_offset_h for s in sources)]
    offsets += [s.stamps_offset_h for s in (base, *sources)]
    local_h = next((hours for hours in offsets if hours is not None), 0.0)
    notes = [note for source in sources for note in source.notes]
    counts = Counter(name for source in sources for name in source.series)
    series: dict[str, Series] = {}
    minutes = None
    for source in sorted(sources, key=lambda source: source is not base):
        late_h = _offset_h(source, local_h) - _offset_h(base, local_h)
        steps, said = _steps_of(source, base, step_h, round(60 * late_h))
        notes += [f"{source.name}: {note}" for note in said]
        if (source.stamps_offset_h is None) != (base.stamps_offset_h is None):
            unstated = source if source.stamps_offset_h is None else base
            notes += [
                f"The times of {unstated.name} are taken as UTC{local_h:+g} in winter, to join "
                f"{(base if unstated is source else source).name} to them. If they are not, set "
                "utc_offset_h under [year] in a study file."
            ] * (utc_offset_h is None)
        rows, within = np.divmod(steps, round(source.step_h / step_h))
        is_whole = np.array_equal(steps, np.arange(len(steps))) and source.span_h == base.span_h
        if minutes is None and source.minutes is not None and is_whole:
            minutes = source.minutes[rows] + np.round(within * step_h * 60).astype(np.int64)
        for name, one in source.series.items():
            key = name if counts[name] == 1 or one.is_shape else f"{source.name}: {name}"
            series[key] = one._replace(values=one.values[rows], file=one.file and source.name)
    name = " and ".join(source.name for source in sources)
    return replace(
        base, name=name, step_h=step_h, series=series, minutes=minutes, notes=tuple(notes)
    )


def _named_apart(sources: Sequence[Profile]) -> list[Profile]:
    """Files in two folders may have one name."""
    names = [source.name for source in sources]
    return [
        replace(source, name=f"{source.name} {names[:at].count(source.name) + 1}")
        if source.name in names[:at]
        else source
        for at, source in enumerate(sources)
    ]


def _offset_h(source: Profile, local_h: float) -> float:
    return local_h if source.stamps_offset_h is None else source.stamps_offset_h


def _steps_of(source: Profile, base: Profile, step_h: float, late: int) -> tuple[Ints, list[str]]:
    """For each step of the base, the source's, whose clock shows `late` more minutes."""
    count, step = round(base.span_h / step_h), step_h * 60
    in_order, is_as_long = np.arange(count), source.span_h == base.span_h
    start = base.start
    if start is None and base.span_h in _YEARS_H and source.is_stock:
        start = new_year(is_leap=base.span_h > _YEARS_H[0])
    if source is base:
        return in_order, []
    if start is None or source.start is None:
        if not is_as_long:
            raise _different_periods(source, base)
        return (in_order + round(late / step)) % count, []
    own = source.start + np.round(step * np.arange(round(source.span_h / step_h))).astype(np.int64)
    wanted = start + np.round(step * (in_order + round(late / step))).astype(np.int64)
    steps = _same_moments(own, wanted)
    if late:  # the hours that the other clock pushes past an end are those of the day beside
        beside = _same_moments(own, wanted - _DAY * int(np.sign(late)))
        is_past_an_end = (in_order + late / step) // count != 0
        steps = np.where((steps < 0) & is_past_an_end, beside, steps)
    if is_as_long and (steps < 0).all():
        turn = round((wanted[0] - own[0]) % _DAY / step)
        said = f"its dates are not those of {base.name}, so the two are joined day by day."
        return (in_order + turn % round(_DAY / step)) % count, [said]
    if (steps < 0).any():
        raise _different_periods(source, base)
    is_plain = is_as_long and (source.start == start or source.minutes is None)
    said = f"each step of {base.name} takes its value for the same date and time of day."
    return steps, [said] * (not is_plain)


def _same_moments(own: Ints, wanted: Ints) -> Ints:
    """Positions in `own`: of that moment, else of that date in its last year. -1 for neither."""
    found = _positions(own, wanted)
    dates, wanted_dates = _without_year(own), _without_year(wanted)
    found = np.where(found < 0, _positions(dates, wanted_dates), found)
    is_leap_day = wanted_dates // _DAY == 32 + 28
    return np.where((found < 0) & is_leap_day, _positions(dates, wanted_dates - _DAY), found)


def _positions(keys: Ints, wanted: Ints) -> Ints:
    """Of the last key that equals each."""
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], wanted, side="right") - 1]
    return np.where(keys[found] == wanted, found, -1)


def _without_year(minutes: Ints) -> Ints:
    """Minutes in a year of months of 32 days, each counted from 0."""
    days = (minutes // _DAY - _UNIX_DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day = 32 * (months.astype(np.int64) % 12) + (days - months).astype(np.int64)
    return np.asarray(day * _DAY + minutes % _DAY)


def _different_periods(source: Profile, base: Profile) -> ProfileError:
    def period(one: Profile) -> str:
        since = "" if one.minutes is None else f" from {shown(one.minutes[0])}"
        return f"{one.name} {one.span_h:,g} hours{since}"

    return ProfileError(
        f"The profiles cover different periods: {period(base)}, {period(source)}. "
        "Give them the same."
    )
