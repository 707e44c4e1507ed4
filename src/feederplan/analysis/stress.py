"""How much load growth does a plan survive?"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Unpack

import numpy as np

from feederplan.analysis.checking import solve_plan
from feederplan.analysis.collapse import find_collapse, last_holding, solve_grown
from feederplan.analysis.flow import PlanLike, units_of
from feederplan.analysis.readings import violations
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.results import LimitReading, Result
from feederplan.base.arrays import Bools, Floats
from feederplan.base.errors import NoSolutionError, OptionError
from feederplan.base.numbers import is_number
from feederplan.formats.loading import PathLike
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.batch import WIDTH, Solution
from feederplan.powerflow.solver import side_by_side
from feederplan.study.conditions import Conditions, conditions_for
from feederplan.study.limits import TOLERANCE
from feederplan.study.objectives import whole_loss_kw
from feederplan.study.options import FlowOptions
from feederplan.study.plan import Unit, plan_batch
from feederplan.study.plan_input import ShortForm
from feederplan.study.study import Study

_MOST_GROWTH = 50.0
_GROWTH_WITHOUT_COLLAPSE = 5.0  # where the table ends if no collapse does
_USUAL_ROWS = 20
_MOST_ROWS = 2000
_SEARCH_LEVELS = 96
_JUST_BEYOND = 1 + 1e-4
_SOFT_LOADS = (
    "As in OpenDSS, a load becomes an impedance below its Vminpu, which puts off collapse."
)


@dataclass(frozen=True, kw_only=True)
class StressPoint:
    """A violation is the distance outside a limit, or 0. Means are over all buses, or over all
    rated branches; those of current are None where no branch is rated."""

    load_scale: float
    loss_kw: float
    v_min_pu: float
    mean_voltage_violation_pu: float
    worst_voltage_violation_pu: float
    mean_current_violation_pct: float | None
    worst_current_violation_pct: float | None


@dataclass(frozen=True, kw_only=True)
class StressCurve:
    """`within_limits_to` is None where a limit is broken from the start, and `first_violation`
    where none ever is. The collapse is None where there is none up to 50 times the load."""

    within_limits_to: float | None
    first_violation: LimitReading | None
    collapse_scale: float | None
    collapse_bus: str | None
    points: tuple[StressPoint, ...]


@dataclass(frozen=True, kw_only=True)
class StressResult(Result):
    """`before` is the feeder as it is, and `after` has the plan, if there is one."""

    units: tuple[Unit, ...]
    warnings: tuple[str, ...]
    before: StressCurve
    after: StressCurve


@question(FlowOptions)
def stress(
    feeder: Subject,
    *,
    add: Iterable[ShortForm] = (),
    add_regulator: Iterable[ShortForm] = (),
    add_capacitor: Iterable[ShortForm] = (),
    plan: PlanLike | None = None,
    study: Study | PathLike | None = None,
    step: float | None = None,
    **options: Unpack[FlowOptions],
) -> StressResult:
    """Raise every load in proportion from `load_scale`, by `step`, until the voltage collapses.

    Generation stays as it is. The plan is given as for `flow`.
    """
    if step is not None and not (is_number(step) and step > 0):
        raise OptionError(f"--step is {step!r}. Give a positive share of the load, such as 0.1.")
    network, settled = resolve(feeder, study, options, FlowOptions)
    units = units_of(network, plan, add, add_regulator, add_capacitor)
    conditions = conditions_for(network, settled, units)
    if not any(case.demand.load.any() for case in conditions.cases):
        raise OptionError(f"{conditions.feeder.name} has no load to grow here. Check --load-scale.")
    solve_plan(conditions.verified(units), units)
    grown = _Grown(conditions, units)
    step = step or _round_step((grown.end - 1) * conditions.study.load_scale)
    after = grown.curve(step)
    return StressResult(
        feeder=conditions.feeder.name,
        units=units,
        warnings=(*conditions.notes, *[_SOFT_LOADS] * isinstance(network, MultiphaseFeeder)),
        before=_Grown(conditions, ()).curve(step) if units else after,
        after=after,
    )


def _round_step(width: float) -> float:
    least = max(width, 1e-3) / _USUAL_ROWS
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least)


class _Grown:
    """One plan as the load grows. Growth is a multiple of the study's load, in every scenario."""

    def __init__(self, conditions: Conditions, units: Sequence[Unit]) -> None:
        self._conditions, self._scale = conditions, conditions.study.load_scale
        self._units, held = (
            units,
            conditions.verified(units) if conditions.needs_engine else conditions,
        )
        self._plans = [(case, plan_batch(conditions, units, case)) for case in conditions.cases]
        levels = np.union1d(np.geomspace(1e-3, _MOST_GROWTH, _SEARCH_LEVELS), [1.0])
        found = (find_collapse(held, *plan, levels) for plan in self._plans)
        self._collapse = min(filter(None, found), default=None)
        self.end = self._collapse.growth if self._collapse else _GROWTH_WITHOUT_COLLAPSE

    def curve(self, step: float) -> StressCurve:
        if (self.end - 1) * self._scale / step > _MOST_ROWS:
            raise OptionError(f"--step {step:g} gives over {_MOST_ROWS} rows. Give a larger one.")
        growth = np.append(np.arange(1, self.end, step / self._scale), self.end)
        growth = growth[growth >= 1]
        edge, violation = self._first_violation() if len(growth) else (None, None)
        return StressCurve(
            within_limits_to=None if edge is None else edge * self._scale,
            first_violation=violation,
            collapse_scale=self.end * self._scale if self._collapse else None,
            collapse_bus=self._collapse.bus if self._collapse else None,
            points=self._points(growth) if len(growth) else (),
        )

    def _solve(self, growth: Floats) -> list[Solution]:
        conditions = self._conditions
        if not conditions.needs_engine:
            return self._solve_under(conditions, growth)
        by_level = [self._solve_under(self._acted(one[0]), one) for one in growth[:, None]]
        return [side_by_side(solutions) for solutions in zip(*by_level, strict=True)]

    def _acted(self, growth: float) -> Conditions:
        try:
            return self._conditions.verified(self._units, float(growth))
        except NoSolutionError:  # where they hunt, they are taken as they were at the start
            return self._conditions.verified(self._units)

    def _solve_under(self, conditions: Conditions, growth: Floats) -> list[Solution]:
        return [solve_grown(conditions, *plan, growth, conditions.detail) for plan in self._plans]

    def _holds(self, growth: Floats) -> Bools:
        return self._conditions.worst_excess(self._solve(growth)) <= TOLERANCE

    def _first_violation(self) -> tuple[float | None, LimitReading | None]:
        levels = np.linspace(1, self.end, _SEARCH_LEVELS)
        one_by_one = self._conditions.needs_engine  # each level then costs a run of the engine
        if one_by_one:
            levels = levels[::2]
            held = takewhile(bool, (self._holds(one)[0] for one in levels[:, None]))
            holds = np.arange(len(levels)) < sum(held)
        else:
            holds = self._holds(levels)
        if holds.all():
            return self.end, None
        first = int(holds.argmin())
        bracket = levels[first - 1], levels[first], 1 if one_by_one else WIDTH
        edge = last_holding(self._holds, *bracket) if first else None
        beyond = min(edge * (_JUST_BEYOND + 1e-3 * one_by_one), levels[first]) if edge else 1.0
        conditions = self._conditions
        broken = violations(conditions.checks, conditions.mixes, self._solve(np.array([beyond])))
        return edge, next(iter(broken), None)

    def _points(self, growth: Floats) -> tuple[StressPoint, ...]:
        conditions, solutions = self._conditions, self._solve(growth)
        solved = np.flatnonzero(np.all([solution.converged for solution in solutions], axis=0))
        with np.errstate(all="ignore"):
            loss_kw = whole_loss_kw(conditions, solutions)
            voltage = self._mean_and_worst(("v_min", "v_max"), solutions)
            current = self._mean_and_worst(("current",), solutions)
        return tuple(
            StressPoint(
                load_scale=round(float(growth[at] * self._scale), 12),
                loss_kw=float(loss_kw[at]),
                v_min_pu=min(float(solution.v_min_pu[at]) for solution in solutions),
                mean_voltage_violation_pu=voltage[0][at],
                worst_voltage_violation_pu=voltage[1][at],
                mean_current_violation_pct=current[0][at] if current else None,
                worst_current_violation_pct=current[1][at] if current else None,
            )
            for at in solved
        )

    def _mean_and_worst(
        self, names: Sequence[str], solutions: Sequence[Solution]
    ) -> list[list[float]]:
        """By level. Empty where there is no such limit."""
        checks = [check for check in self._conditions.checks if check.name in names]
        if not checks:
            return []
        outside = sum(
            np.maximum([check.excess(check.quantity.measure(s)) for s in solutions], 0.0)
            * check.span[:, None]
            for check in checks
        )
        mean = self._conditions.weights @ np.mean(outside, axis=1)
        return [mean.tolist(), np.max(outside, axis=(0, 1)).tolist()]
