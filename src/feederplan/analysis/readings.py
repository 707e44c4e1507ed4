"""Which limits a solved plan breaks, and which it only just meets."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from feederplan.analysis.results import LimitReading
from feederplan.base.arrays import Bools, Floats
from feederplan.powerflow.batch import Solution
from feederplan.study.cases import CaseMix
from feederplan.study.conditions import Conditions, mixed
from feederplan.study.limits import TOLERANCE, Check
from feederplan.study.plan import Unit
from feederplan.study.space import PlanSpace

_BINDS_WITHIN = 1e-6
_NOTICEABLE = 5e-5  # of a check's span
_HARMONIC_BINDS_WITHIN = 3e-4  # the rule base stops this far inside its limit


def _binds_within(check: Check, margin: float) -> float:
    is_harmonic = check.name in ("thd", "harmonic_order")
    return _HARMONIC_BINDS_WITHIN if is_harmonic else max(_BINDS_WITHIN, 2 * margin)


def reading_of(check: Check, mix: CaseMix, index: int, values: Floats) -> LimitReading:
    """`values` holds one plan's quantity at every place."""
    place, span = int(check.places[index]), float(check.span[index])
    stated = float((check.bound if check.stated is None else check.stated)[index])
    before = None if check.before is None else float(check.before[index])
    return LimitReading(
        limit=check.name,
        place=f"{check.quantity.place_kind} {check.quantity.place_name(place)}",
        value=float(values[place]),
        bound=float(check.bound[index]),
        unit=check.quantity.unit,
        scenario=mix.name or None,
        already_broken=before is not None and check.sign * (before - stated) > TOLERANCE * span,
        value_before=before if stated != check.bound[index] else None,
    )


def _readings(
    limits: Iterable[tuple[Check, CaseMix]], solutions: Sequence[Solution], margin: float | None
) -> list[tuple[float, LimitReading]]:
    """Those that are broken and, given a search's `margin`, those that bind."""
    found = []
    for check, mix in limits:
        values = mixed(mix, check.quantity.measure, solutions)
        excess = check.excess(values)[:, 0]
        least = TOLERANCE if margin is None else -_binds_within(check, margin)
        for index in np.flatnonzero(excess > least).tolist():
            found.append((float(excess[index]), reading_of(check, mix, index, values[:, 0])))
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
    for check, mix in conditions.limits:
        with np.errstate(all="ignore"):
            values = mixed(mix, check.quantity.measure, solutions)
            excess = check.excess(values)
        is_fixed = ~_movable(conditions, check)
        excess[is_fixed] = np.where(excess[is_fixed] > TOLERANCE, excess[is_fixed], -np.inf)
        for plan, index in enumerate(excess.argmax(axis=0).tolist()):
            if excess[index, plan] > max(found[plan][0], -_binds_within(check, conditions.margin)):
                reading = reading_of(check, mix, index, values[:, plan])
                found[plan] = float(excess[index, plan]), reading
    return found


def violations(
    checks: Sequence[Check], mixes: Sequence[CaseMix], solutions: Sequence[Solution]
) -> tuple[LimitReading, ...]:
    """The worst first."""
    found = _readings(itertools.product(checks, mixes), solutions, None)
    return tuple(reading for _, reading in found)


def binding_network_limits(
    conditions: Conditions, solutions: Sequence[Solution]
) -> list[LimitReading]:
    movable = ((c.only(_movable(conditions, c)), mix) for c, mix in conditions.limits)
    found = _readings(movable, solutions, conditions.margin)
    return [reading for excess, reading in found if excess <= TOLERANCE]


def allowance_used(conditions: Conditions, solutions: Sequence[Solution]) -> list[LimitReading]:
    """Where a plan is past the study's limit, and worse than no plan. The worst first."""
    worse = []
    for check, mix in conditions.limits:
        if check.stated is not None and check.before is not None:
            further = check.sign * np.maximum(check.sign * check.stated, check.sign * check.before)
            past = replace(check, bound=further + check.sign * _NOTICEABLE * check.span)
            values = mixed(mix, check.quantity.measure, solutions)
            excess = past.excess(values)[:, 0]
            for index in np.flatnonzero(excess > 0).tolist():
                reading = reading_of(check, mix, index, values[:, 0])
                worse.append((excess[index], replace(reading, bound=float(check.stated[index]))))
    return [reading for _, reading in sorted(worse, key=lambda pair: -pair[0])]


def barrier(
    conditions: Conditions, solutions: Sequence[Solution], bolder: Sequence[Solution], plan: int = 0
) -> list[LimitReading]:
    """A plan's reading at the limit that a bolder plan breaks most, which is what holds it back."""
    worst, found = TOLERANCE, []
    for check, mix in conditions.limits:
        excess = check.excess(mixed(mix, check.quantity.measure, bolder)[:, [plan]])[:, 0]
        if excess.max(initial=0.0) > worst:
            values = mixed(mix, check.quantity.measure, solutions)[:, plan]
            worst, found = excess.max(), [reading_of(check, mix, int(excess.argmax()), values)]
    return found


def device_limits(space: PlanSpace, by_group: Sequence[Sequence[Unit]]) -> list[LimitReading]:
    """The limits on sizes, ratios and totals that the plan reaches or passes."""
    found: list[LimitReading] = []
    for group, units in zip(space.groups, by_group, strict=True):
        for unit in units:
            where = f"branch {unit.from_bus}-{unit.bus}" if unit.ratio else f"bus {unit.place}"
            for name, value, low, high, symbol in group.ranges(unit, space.base_kva):
                found += _reached(f"min_{name}", where, value, low, symbol, -1) if low else []
                found += _reached(f"max_{name}", where, value, high, symbol, 1)
        if units and group.size_unit:
            total, most = sum(map(group.size_of, units)), group.most_in_total * space.base_kva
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
