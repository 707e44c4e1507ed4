"""The last word on a plan: with a model's controls acting, and in every hour of a year."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

from feederplan.base.errors import HuntingError, NoSolutionError
from feederplan.devices.device import Unit
from feederplan.metrics.limits import TOLERANCE
from feederplan.network.controls import Setting
from feederplan.network.nodal import EngineState
from feederplan.periods.periods import Case
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.operating import OperatingPoint
from feederplan.problems.batching import plan_batch, snapshot_of
from feederplan.problems.collapse import no_solution
from feederplan.problems.problem import StudyProblem, TapNoise
from feederplan.problems.whole_year import year_flow

_Problem = TypeVar("_Problem", bound=StudyProblem)


def solve_plan(problem: StudyProblem, units: Sequence[Unit]) -> list[Solution]:
    """A converged solution, in full detail, for each case."""
    cases = problem.cases
    solutions = problem.solve(lambda at: plan_batch(problem.model, cases[at], units), Detail.ORDERS)
    for case, solution in zip(cases, solutions, strict=True):
        if not solution.converged[0]:
            raise no_solution(problem, case, units)
    return solutions


def in_engine(problem: _Problem, units: Sequence[Unit], growth: float = 1.0) -> _Problem:
    """For this plan alone, under so much more load: as the feeder's own engine settles it.

    Our own flow stands where the model does not trust the engine more, and their taps agree.
    """
    model, points, notes = problem.model, dict(problem.points), problem.notes
    if not model.controls_act or (problem.hours and not model.engine_only):
        return problem

    def agrees(case: Case, state: EngineState) -> bool:
        ours = points[case].solve(plan_batch(model, case, units), Detail.TOTALS)
        pairs = zip(points[case].settings(ours), state.settings, strict=True)
        return bool(ours.converged[0]) and all(abs(a.value - b.value) < 1e-9 for a, b in pairs)

    for case in problem.cases:
        try:
            state = model.in_engine(snapshot_of(model, case, units, growth))
        except NoSolutionError as error:
            if model.engine_only or isinstance(error, HuntingError):
                raise
            notes += (f"Not confirmed in OpenDSS: {error}",)
            continue
        if model.trusts_engine or (state and not agrees(case, state)):
            points[case] = OperatingPoint(*model.as_settled(state, case.demand))
    return replace(problem, points=points, notes=notes)


class VerifiedPlan:
    """Raises `NoSolutionError` where a case has no solution. `problem` is as the engine left it."""

    def __init__(
        self, base: StudyProblem, units: Sequence[Unit], *, engine: bool = True, year: bool = True
    ) -> None:
        self.units, self.problem = tuple(units), in_engine(base, units) if engine else base
        self.solutions = solve_plan(self.problem, units)
        self.year = year_flow(base, self.problem, units) if year and base.hours else None

    @cached_property
    def violation(self) -> float:
        """0 where the plan holds every limit."""
        excess, ledger = self.problem.worst_excess(self.solutions)[0], self.problem.ledger
        excess = max(excess, self.year.excess.max()) if self.year else excess
        if ledger.money.budget:
            excess = max(excess, ledger.bill_of(self.units).capital[0] / ledger.money.budget - 1)
        return float(excess) if excess > TOLERANCE else 0.0

    @property
    def settings(self) -> list[tuple[Setting, ...]]:
        """By case."""
        return list(map(OperatingPoint.settings, self.problem.points.values(), self.solutions))

    @cached_property
    def measures(self) -> dict[str, float]:
        """Every objective's value."""
        problem, year = self.problem, self.year
        found, own_costs = {}, problem.ledger.of_devices(problem.ledger.bill_of(self.units))[0]
        for name, metric in problem.objectives.items():
            value = year.series[name].mean() if year else problem.measure(name, self.solutions)[0]
            found[name] = float(value + own_costs * metric.is_money)
        return found


def verified(problem: StudyProblem, units: Sequence[Unit], **how: bool) -> VerifiedPlan | None:
    """None where the plan has no solution."""
    try:
        return VerifiedPlan(problem, units, **how)
    except NoSolutionError:
        return None


def with_tap_noise(problem: StudyProblem) -> StudyProblem:
    """For a year in which plans are held to limits."""
    if not (problem.hours and problem.has_steps):
        return problem
    bare = VerifiedPlan(problem, ())
    assert bare.year
    bands = map(OperatingPoint.voltage_bands, problem.points.values(), bare.solutions)
    widths = [band.high_pu - band.low_pu for own in bands for band in own]
    pairs = zip(problem.checks, bare.year.worst, strict=True)
    worst = {check.name: excess for check, (excess, _) in pairs if check.allowance is not None}
    return replace(problem, tap_noise=TapNoise(max(widths, default=0.0), worst))
