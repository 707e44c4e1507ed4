"""Limits that bind or are broken, in words."""

import re
from collections.abc import Iterator, Sequence

from feederplan.base.errors import some_of
from feederplan.metrics.metric import limit_words
from feederplan.problems.readings import LimitReading
from feederplan.report.words import counted, figure, listed, table

_NAMES = {
    "budget": "the budget",
    "voltage_step": "the limit on the voltage step",
    "min_pf": "the lowest power factor",
    "max_pf": "the highest power factor",
    "min_ratio": "the lowest ratio",
    "max_ratio": "the highest ratio",
}


def limit_name(reading: LimitReading) -> str:
    own = words.name if (words := limit_words(reading.limit)) else _NAMES.get(reading.limit)
    if own and reading.limit == "hunting":
        return own
    by_start = {"min": "the lower limit", "max": "the upper limit"}.get(reading.limit[:3])
    name = own or (by_start if reading.place else "the limit on the total")
    bound = f"{reading.bound:,.6g}" if reading.bound < 1e6 else f"{reading.bound:,.0f}"
    return f"{name} of {_amount(bound, reading.unit)}"


def _amount(number: str, unit: str) -> str:
    return f"{number}{'' if unit in ('%', '') else ' '}{unit}"


def _by_limit(readings: Sequence[LimitReading]) -> Iterator[list[LimitReading]]:
    groups: dict[str, list[LimitReading]] = {}
    for reading in readings:
        groups.setdefault(limit_name(reading), []).append(reading)
    return iter(groups.values())


def place_of(reading: LimitReading) -> str:
    scenario = f" in scenario {reading.scenario}" if reading.scenario else ""
    if re.search(r"\d \d\d:\d\d", scenario):
        scenario = f" on {reading.scenario}"
    return f" at {reading.place}{scenario}" if reading.place else ""


def broken_limits(readings: Sequence[LimitReading]) -> str:
    """The readings come worst first."""
    said = []
    for group in _by_limit(readings):
        worst, places = group[0], len({reading.place for reading in group})
        if worst.limit == "hunting":
            said.append(
                f"The controls hunt, and never settle{place_of(worst).partition('controls')[2]}."
            )
            continue
        digits = 4
        while digits < 9 and figure(worst.value, None, digits) == figure(worst.bound, None, digits):
            digits += 1
        value = _amount(figure(worst.value, None, digits), worst.unit)
        where = f" at {counted(places, 'place')}; the worst is" if places > 1 else ":"
        name = limit_name(worst)
        said.append(f"T{name[1:]} is broken{where} {value}{place_of(worst)}".rstrip(".") + ".")
    return " ".join(said) or "No limit is broken."


def left_broken(before: Sequence[LimitReading], after: Sequence[LimitReading]) -> str:
    """For a plan that need only leave broken limits no worse."""
    old, new = (len({(one.limit, one.place) for one in found}) for found in (before, after))
    if not old:
        return ""
    opening = f"With no plan, limits are already broken at {counted(old, 'place')}."
    if not new:
        return f"{opening} The plan mends {'them all' if old > 1 else 'it'}."
    return f"{opening} With it they are at {new:,}, within the allowance. {broken_limits(after)}"


def limits_table(readings: Sequence[LimitReading]) -> str:
    rows = (
        (r.limit, r.place or "", r.scenario or "", figure(r.value, r.bound, 5), f"{r.bound:,.6g}")
        for r in readings
    )
    return table(("broken limit", "place", "scenario", "value", "bound"), rows, [0, 1, 2])


def binding_limits(readings: Sequence[LimitReading]) -> str:
    said = []
    if stuck := [reading for reading in readings if reading.value_before is not None]:
        places = dict.fromkeys(place_of(reading).removeprefix(" at ") for reading in stuck)
        known = filter(None, (limit_words(one.limit) for one in stuck))
        flags = dict.fromkeys(words.allowance_flag for words in known if words.allowance_flag)
        loosen = f"; see {listed([*flags])}" * bool(flags)
        said.append(f"the allowance on the value with no plan ({some_of(places)}{loosen})")
    for group in _by_limit([reading for reading in readings if reading.value_before is None]):
        places = dict.fromkeys(place_of(reading).removeprefix(" at ") for reading in group)
        where = f" ({some_of(places)})" if any(places) else ""
        said.append(limit_name(group[0]) + where)
    causes = list(dict.fromkeys(reading.cause for reading in readings if reading.cause))
    cause = f" The cause is the band of {listed(causes)}, not the lines." * bool(causes)
    return f"What binds: {listed(said)}".rstrip(".") + f".{cause}" if said else "No limit binds."


def allowance_text(readings: Sequence[LimitReading]) -> str:
    """The readings come worst first."""
    by_limit = {reading.limit: reading for reading in reversed(readings)}
    examples = (
        f"{one.place} goes from {figure(one.value_before or 0.0, one.bound, 5)} to "
        f"{_amount(figure(one.value, one.bound, 5), one.unit)}"
        for one in reversed(by_limit.values())
    )
    places = counted(len({(one.limit, one.place) for one in readings}), "place")
    return f"used at {places} at or past a limit; at most, {listed([*examples])}" * bool(readings)
