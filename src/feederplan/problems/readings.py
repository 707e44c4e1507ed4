"""Which limits a solved plan breaks, and which it only just meets."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederplan.base.arrays import Bools, Floats
from feederplan.devices.device import DEVICES, Unit
from feederplan.metrics.limits import TOLERANCE, Check
from feederplan.metrics.thd import Thd
from feederplan.periods.periods import Case, CaseMix
from feederplan.powerflow.batch import Solution
from feederplan.problems.problem import StudyProblem
from feederplan.problems.space import PlanSpace

_BINDS_WITHIN = 1e-6
_NOTICEABLE = 5e-5  # of a check's span
_HARMONIC_BINDS_WITHIN = 3e-4  # the rule base stops this far inside its limit

_NEAR_PU = 2e-3  # a place this close to a regulator's own voltage stands at its output
PAST_PU = 2e-4


@dataclass(frozen=True, kw_only=True)
class LimitReading:
    """A limit at one place, with the value found there. `place` is None for a plan's totals.

    Where a plan need only be no worse, `bound` may lie beyond the study's limit, and `value_before`
    is the value with no plan. `cause` names a regulator whose own band passes the limit there.
    """

    limit: str
    place: str | None
    value: float
    bound: float
    unit: str
    scenario: str | None = None
    already_broken: bool = False  # with no plan
    value_before: float | None = None
    cause: str | None = None


def _binds_within(check: Check, margin: float) -> float:
    is_harmonic = check.name in Thd.limit_words
    return _HARMONIC_BINDS_WITHIN if is_harmonic else max(_BINDS_WITHIN, 2 * margin)


def reading_of(check: Check, mix: CaseMix, index: int, values: Floats) -> LimitReading:
    """`values` holds one plan's quantity at every place."""
    place, span = int(check.places[index]), float(check.span[index])
    stated = float((check.bound if check.stated is None else check.stated)[index])
    before = None if check.before is None else float(check.before[index])
    return LimitReading(
        limit=check.name,
        place=check.quantity.where(place),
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
        values = mix.of(check.quantity, solutions)
        excess = check.excess(values)[:, 0]
        least = TOLERANCE if margin is None else -_binds_within(check, margin)
        for index in np.flatnonzero(excess > least).tolist():
            found.append((float(excess[index]), reading_of(check, mix, index, values[:, 0])))
    return sorted(found, key=lambda pair: -pair[0])


def _movable(problem: StudyProblem, check: Check) -> Bools:
    """A source at exactly the limit holds no plan back."""
    fixed, parent = check.quantity.fixed, problem.grid.tree.parent
    return ~np.isin(check.places, fixed[parent[check.quantity.bus[fixed]] < 0])


def tightest_limits(
    problem: StudyProblem, solutions: Sequence[Solution]
) -> list[tuple[float, LimitReading | None]]:
    """For each plan: its largest excess, and that limit's reading if it binds or is broken."""
    solved = np.all([solution.converged for solution in solutions], axis=0)
    found: list[tuple[float, LimitReading | None]] = [
        (-np.inf if ok else np.inf, None) for ok in solved
    ]
    for check, mix in problem.limits:
        with np.errstate(all="ignore"):
            values = mix.of(check.quantity, solutions)
            excess = check.excess(values)
        is_fixed = ~_movable(problem, check)
        excess[is_fixed] = np.where(excess[is_fixed] > TOLERANCE, excess[is_fixed], -np.inf)
        for plan, index in enumerate(excess.argmax(axis=0).tolist()):
            if excess[index, plan] > max(
                found[plan][0], -_binds_within(check, problem.model.margin)
            ):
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
    problem: StudyProblem, solutions: Sequence[Solution]
) -> list[LimitReading]:
    movable = ((c.only(_movable(problem, c)), mix) for c, mix in problem.limits)
    found = _readings(movable, solutions, problem.model.margin)
    return [reading for excess, reading in found if excess <= TOLERANCE]


def allowance_used(problem: StudyProblem, solutions: Sequence[Solution]) -> list[LimitReading]:
    """Where a plan is past the study's limit, and worse than no plan. The worst first."""
    worse = []
    for check, mix in problem.limits:
        if check.stated is not None and check.before is not None:
            further = check.sign * np.maximum(check.sign * check.stated, check.sign * check.before)
            past = replace(check, bound=further + check.sign * _NOTICEABLE * check.span)
            values = mix.of(check.quantity, solutions)
            excess = past.excess(values)[:, 0]
            for index in np.flatnonzero(excess > 0).tolist():
                reading = reading_of(check, mix, index, values[:, 0])
                worse.append((excess[index], replace(reading, bound=float(check.stated[index]))))
    return [reading for _, reading in sorted(worse, key=lambda pair: -pair[0])]


def barrier(
    problem: StudyProblem, solutions: Sequence[Solution], bolder: Sequence[Solution], plan: int = 0
) -> list[LimitReading]:
    """A plan's reading at the limit that a bolder plan breaks most, which is what holds it back."""
    worst, found = TOLERANCE, []
    for check, mix in problem.limits:
        excess = check.excess(mix.of(check.quantity, bolder)[:, [plan]])[:, 0]
        if excess.max(initial=0.0) > worst:
            values = mix.of(check.quantity, solutions)[:, plan]
            worst, found = excess.max(), [reading_of(check, mix, int(excess.argmax()), values)]
    return found


def device_limits(space: PlanSpace, by_group: Sequence[Sequence[Unit]]) -> list[LimitReading]:
    """The limits on sizes, ratios and totals that the plan reaches or passes."""
    found: list[LimitReading] = []
    for group, units in zip(space.groups, by_group, strict=True):
        for unit in units:
            where = f"branch {unit.from_bus}-{unit.bus}" if unit.ratio else f"bus {unit.place}"
            for name, value, low, high, symbol in DEVICES[unit.kind].ranges(group, unit):
                found += _reached(f"min_{name}", where, value, low, symbol, -1) if low else []
                found += _reached(f"max_{name}", where, value, high, symbol, 1)
        if units and group.size_unit:
            total = sum(next(DEVICES[unit.kind].ranges(group, unit)).value for unit in units)
            most = group.most_in_total * space.base_kva
            found += _reached(
                f"max_total_{group.size_unit.lower()}", None, total, most, group.size_unit, 1
            )
    total_kw = sum(unit.p_kw for units in by_group for unit in units)
    found += _reached("max_total_kw", None, total_kw, space.most_total_kw, "kW", 1)
    ledger = space.ledger
    if ledger.money.budget:
        capital = float(ledger.bill_of([unit for units in by_group for unit in units]).capital[0])
        found += _reached("budget", None, capital, ledger.money.budget, "", 1)
    return list(dict.fromkeys(found))


def _reached(
    limit: str, place: str | None, value: float, bound: float, unit: str, sign: int
) -> Iterator[LimitReading]:
    if np.isfinite(bound) and sign * (value - bound) > -_BINDS_WITHIN * abs(bound):
        yield LimitReading(limit=limit, place=place, value=value, bound=float(bound), unit=unit)


def causes(problem: StudyProblem, case: Case, bare: Solution) -> dict[int, str]:
    """By voltage place: the regulator at whose output it stands, if its band passes the ceiling."""
    tree, found = problem.grid.tree, dict[int, tuple[float, str]]()
    position, v_pu = tree.first[problem.model.voltage.bus], bare.v_pu[:, 0]
    for band in problem.points[case].voltage_bands(bare):
        bus = problem.model.voltage.bus[band.place]
        below = (tree.first[bus] <= position) & (position < tree.stop[bus])
        if band.high_pu > problem.study.limits.v_max_pu + PAST_PU:
            apart = np.abs(v_pu - v_pu[band.place])
            for place in np.flatnonzero(below & (apart <= _NEAR_PU)).tolist():
                found[place] = min(found.get(place, (np.inf, "")), (apart[place], band.name))
    return {place: name for place, (_, name) in found.items()}
