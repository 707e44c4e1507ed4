"""Which limits a solved plan breaks, and which it only just meets."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederplan.analysis.results import LimitReading
from feederplan.powerflow.batch import Solution
from feederplan.study.cases import Blend
from feederplan.study.conditions import Conditions, blended
from feederplan.study.limits import TOLERANCE, Check
from feederplan.study.plan import Unit
from feederplan.study.space import PlanSpace

_BINDS_WITHIN = 1e-6


def _readings(
    checks: Sequence[Check], blends: Sequence[Blend], solutions: Sequence[Solution], least: float
) -> list[tuple[float, LimitReading]]:
    found = []
    for check in checks:
        for blend in blends:
            values = blended(blend, check.quantity.measure, solutions)
            excess = check.excess(values)[:, 0]
            for index in np.flatnonzero(excess > least):
                place = int(check.places[index])
                reading = LimitReading(
                    limit=check.name,
                    place=f"{check.quantity.place_kind} {check.quantity.place_name(place)}",
                    value=float(values[place, 0]),
                    bound=float(check.bound[index]),
                    unit=check.quantity.unit,
                    scenario=blend.name or None,
                )
                found.append((float(excess[index]), reading))
    return sorted(found, key=lambda pair: -pair[0])


def violations(
    checks: Sequence[Check], blends: Sequence[Blend], solutions: Sequence[Solution]
) -> tuple[LimitReading, ...]:
    """The worst first."""
    return tuple(reading for _, reading in _readings(checks, blends, solutions, TOLERANCE))


def binding_network_limits(
    conditions: Conditions, solutions: Sequence[Solution]
) -> list[LimitReading]:
    grid, buses, checks = conditions.grid, conditions.feeder.buses, conditions.checks
    # A source at exactly the limit holds no plan back.
    sources = {f"bus {buses[bus]}" for bus in grid.held.bus[: grid.held.source_count]}
    return [
        reading
        for excess, reading in _readings(checks, conditions.blends, solutions, -_BINDS_WITHIN)
        if excess <= TOLERANCE and not (reading.unit == "p.u." and reading.place in sources)
    ]


def device_limits(space: PlanSpace, by_group: Sequence[Sequence[Unit]]) -> list[LimitReading]:
    """The limits on sizes, ratios and totals that the plan reaches or passes."""
    found: list[LimitReading] = []
    for group, units in zip(space.groups, by_group, strict=True):
        for unit in units:
            where = f"branch {unit.from_bus}-{unit.bus}" if unit.ratio else f"bus {unit.bus}"
            for name, value, low, high, symbol in group.ranges(unit, space.unit_kva):
                found += _reached(f"min_{name}", where, value, low, symbol, -1) if low else []
                found += _reached(f"max_{name}", where, value, high, symbol, 1)
        if units and group.size_unit:
            total, most = sum(map(group.size_of, units)), group.most_in_total * space.unit_kva
            found += _reached(
                f"max_total_{group.size_unit.lower()}", None, total, most, group.size_unit, 1
            )
    total_kw = sum(unit.p_kw for units in by_group for unit in units)
    found += _reached("max_total_kw", None, total_kw, space.most_total_kw, "kW", 1)
    return list(dict.fromkeys(found))


def _reached(
    limit: str, place: str | None, value: float, bound: float, unit: str, sign: int
) -> Iterator[LimitReading]:
    if np.isfinite(bound) and sign * (value - bound) > -_BINDS_WITHIN * abs(bound):
        yield LimitReading(limit=limit, place=place, value=value, bound=float(bound), unit=unit)
