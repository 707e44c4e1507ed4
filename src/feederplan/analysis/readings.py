"""Which limits a solved plan breaks, and which it only just meets."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from feederplan.analysis.results import LimitReading
from feederplan.arrays import Bools, Floats
from feederplan.powerflow.batch import Solution
from feederplan.study.cases import Blend
from feederplan.study.conditions import Conditions, blended
from feederplan.study.limits import TOLERANCE, Check
from feederplan.study.plan import Unit
from feederplan.study.space import PlanSpace

_BINDS_WITHIN = 1e-6
_HARMONIC_BINDS_WITHIN = 3e-4  # the rule base stops this far inside its limit


def _binds_within(check: Check) -> float:
    return _HARMONIC_BINDS_WITHIN if check.name in ("thd", "harmonic_order") else _BINDS_WITHIN


def reading_of(check: Check, blend: Blend, index: int, values: Floats) -> LimitReading:
    """`values` holds one plan's quantity at every place."""
    place = int(check.places[index])
    return LimitReading(
        limit=check.name,
        place=f"{check.quantity.place_kind} {check.quantity.place_name(place)}",
        value=float(values[place]),
        bound=float(check.bound[index]),
        unit=check.quantity.unit,
        scenario=blend.name or None,
        already_broken=check.stated is not None and bool(check.stated[index] != check.bound[index]),
    )


def _readings(
    limits: Iterable[tuple[Check, Blend]], solutions: Sequence[Solution], binding: bool
) -> list[tuple[float, LimitReading]]:
    found = []
    for check, blend in limits:
        values = blended(blend, check.quantity.measure, solutions)
        excess = check.excess(values)[:, 0]
        least = -_binds_within(check) if binding else TOLERANCE
        for index in np.flatnonzero(excess > least).tolist():
            found.append((float(excess[index]), reading_of(check, blend, index, values[:, 0])))
    return sorted(found, key=lambda pair: -pair[0])


def _movable(conditions: Conditions, check: Check) -> Bools:
    """A source at exactly the limit holds no plan back."""
    is_source = conditions.grid.tree.parent[conditions.voltage_bus[conditions.fixed_places]] < 0
    is_voltage = check.quantity is conditions.voltage
    return ~(np.isin(check.places, conditions.fixed_places[is_source]) & is_voltage)


def tightest_limits(
    conditions: Conditions, solutions: Sequence[Solution]
) -> list[tuple[float, LimitReading | None]]:
    """For each plan: its largest excess, and that limit's reading if it binds or is broken."""
    solved = np.all([solution.converged for solution in solutions], axis=0)
    found: list[tuple[float, LimitReading | None]] = [
        (-np.inf if ok else np.inf, None) for ok in solved
    ]
    for check, blend in conditions.limits:
        with np.errstate(all="ignore"):
            values = blended(blend, check.quantity.measure, solutions)
            excess = check.excess(values)
        is_fixed = ~_movable(conditions, check)
        excess[is_fixed] = np.where(excess[is_fixed] > TOLERANCE, excess[is_fixed], -np.inf)
        for plan, index in enumerate(excess.argmax(axis=0).tolist()):
            if excess[index, plan] > max(found[plan][0], -_binds_within(check)):
                reading = reading_of(check, blend, index, values[:, plan])
                found[plan] = float(excess[index, plan]), reading
    return found


def violations(
    checks: Sequence[Check], blends: Sequence[Blend], solutions: Sequence[Solution]
) -> tuple[LimitReading, ...]:
    """The worst first."""
    found = _readings(itertools.product(checks, blends), solutions, binding=False)
    return tuple(reading for _, reading in found)


def binding_network_limits(
    conditions: Conditions, solutions: Sequence[Solution]
) -> list[LimitReading]:
    movable = ((c.only(_movable(conditions, c)), blend) for c, blend in conditions.limits)
    found = _readings(movable, solutions, binding=True)
    return [reading for excess, reading in found if excess <= TOLERANCE]


def device_limits(space: PlanSpace, by_group: Sequence[Sequence[Unit]]) -> list[LimitReading]:
    """The limits on sizes, ratios and totals that the plan reaches or passes."""
    found: list[LimitReading] = []
    for group, units in zip(space.groups, by_group, strict=True):
        for unit in units:
            where = f"branch {unit.from_bus}-{unit.bus}" if unit.ratio else f"bus {unit.place}"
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
    ledger = space.conditions.ledger
    if ledger.money.budget:
        capital = float(ledger.bill_of([unit for units in by_group for unit in units]).capital[0])
        found += _reached("budget", None, capital, ledger.money.budget, "", 1)
    return list(dict.fromkeys(found))


def _reached(
    limit: str, place: str | None, value: float, bound: float, unit: str, sign: int
) -> Iterator[LimitReading]:
    if np.isfinite(bound) and sign * (value - bound) > -_BINDS_WITHIN * abs(bound):
        yield LimitReading(limit=limit, place=place, value=value, bound=float(bound), unit=unit)
