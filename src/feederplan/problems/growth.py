"""One plan as the load grows, up to the limits and on to collapse."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from feederplan.base.arrays import Bools, Floats
from feederplan.base.errors import NoSolutionError, OptionError
from feederplan.devices.device import Unit
from feederplan.metrics.limits import TOLERANCE
from feederplan.powerflow.batch import WIDTH, Solution
from feederplan.powerflow.solver import side_by_side
from feederplan.problems.batching import plan_batch
from feederplan.problems.collapse import find_collapse, last_holding, solve_grown
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import LimitReading, violations
from feederplan.problems.verifying import in_engine

_MOST_GROWTH = 50.0
_GROWTH_WITHOUT_COLLAPSE = 5.0  # where the table ends if no collapse does
_MOST_ROWS = 2000
_SEARCH_LEVELS = 96
_JUST_BEYOND = 1 + 1e-4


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


class LoadGrowth:
    """One plan as the load grows. Growth is a multiple of the study's load, in every scenario."""

    def __init__(self, problem: StudyProblem, units: Sequence[Unit]) -> None:
        self._problem, self._scale = problem, problem.study.load_scale
        self._units = units
        held = in_engine(problem, units) if problem.model.engine_only else problem
        self._plans = [(case, plan_batch(problem.model, case, units)) for case in problem.cases]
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
        problem = self._problem
        if not problem.model.engine_only:
            return self._solve_under(problem, growth)
        by_level = [self._solve_under(self._acted(one[0]), one) for one in growth[:, None]]
        return [side_by_side(solutions) for solutions in zip(*by_level, strict=True)]

    def _acted(self, growth: float) -> StudyProblem:
        try:
            return in_engine(self._problem, self._units, float(growth))
        except NoSolutionError:  # where they hunt, they are taken as they were at the start
            return in_engine(self._problem, self._units)

    def _solve_under(self, problem: StudyProblem, growth: Floats) -> list[Solution]:
        return [solve_grown(problem, *plan, growth, problem.limit_detail) for plan in self._plans]

    def _holds(self, growth: Floats) -> Bools:
        return self._problem.worst_excess(self._solve(growth)) <= TOLERANCE

    def _first_violation(self) -> tuple[float | None, LimitReading | None]:
        levels = np.linspace(1, self.end, _SEARCH_LEVELS)
        one_by_one = bool(self._problem.model.engine_only)  # each level costs a run of the engine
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
        problem = self._problem
        broken = violations(problem.checks, problem.periods.mixes, self._solve(np.array([beyond])))
        return edge, next(iter(broken), None)

    def _points(self, growth: Floats) -> tuple[StressPoint, ...]:
        problem, solutions = self._problem, self._solve(growth)
        solved = np.flatnonzero(np.all([solution.converged for solution in solutions], axis=0))
        with np.errstate(all="ignore"):
            loss_kw = problem.whole_loss_kw(solutions)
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
        checks = [check for check in self._problem.checks if check.name in names]
        if not checks:
            return []
        outside = sum(
            np.maximum([check.excess(check.quantity.measure(s)) for s in solutions], 0.0)
            * check.span[:, None]
            for check in checks
        )
        mean = self._problem.periods.weights @ np.mean(outside, axis=1)
        return [mean.tolist(), np.max(outside, axis=(0, 1)).tolist()]
