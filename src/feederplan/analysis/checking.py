"""The last word on a plan: with a model's controls acting, and in every hour of a year."""

import math
from collections.abc import Sequence
from functools import cached_property

from feederplan.analysis.collapse import no_solution
from feederplan.analysis.results import FlowResult
from feederplan.analysis.summary import summarise, summarise_case
from feederplan.analysis.whole_year import YearFlow
from feederplan.base.errors import NoSolutionError
from feederplan.network.controls import Setting
from feederplan.powerflow.batch import Detail, Solution
from feederplan.study.conditions import Conditions
from feederplan.study.limits import TOLERANCE
from feederplan.study.objectives import all_measures, with_own_costs
from feederplan.study.plan import Unit, plan_batch


def solve_plan(conditions: Conditions, units: Sequence[Unit]) -> list[Solution]:
    """A converged solution, in full detail, for each case."""
    cases = conditions.cases
    solutions = conditions.solve(
        lambda case: plan_batch(conditions, units, cases[case]), Detail.ORDERS
    )
    for case, solution in zip(cases, solutions, strict=True):
        if not solution.converged[0]:
            raise no_solution(conditions, case, units)
    return solutions


class VerifiedPlan:
    """Raises `NoSolutionError` where a case has no solution. See `Conditions.verified`."""

    def __init__(
        self, base: Conditions, units: Sequence[Unit], *, verified: bool = True, year: bool = True
    ) -> None:
        self._base, self.units = base, tuple(units)
        self.conditions = base.verified(units) if verified else base
        self.solutions = solve_plan(self.conditions, units)
        self.year = YearFlow(base, self.conditions, units) if year and base.hours else None

    @cached_property
    def violation(self) -> float:
        """0 where the plan holds every limit."""
        excess = self.conditions.worst_excess(self.solutions)[0]
        excess = max(excess, self.year.excess.max()) if self.year else excess
        ledger = self.conditions.ledger
        if ledger.money.budget:
            excess = max(excess, ledger.bill_of(self.units).capital[0] / ledger.money.budget - 1)
        return float(excess) if excess > TOLERANCE else 0.0

    @property
    def settings(self) -> list[tuple[Setting, ...]]:
        """By case."""
        return list(map(self.conditions.settings_in, self.conditions.cases, self.solutions))

    @cached_property
    def measures(self) -> dict[str, float]:
        if self.year:
            return with_own_costs(self.conditions, self.year.measures, self.units)
        return all_measures(self.conditions, self.solutions, self.units)

    @cached_property
    def result(self) -> FlowResult:
        conditions, hours = self.conditions, self.conditions.hours
        if not (self.year and hours):
            return summarise(conditions, self.solutions, self.units)
        if self.year.excess.max() == math.inf:
            raise NoSolutionError(
                f"{conditions.feeder.name} has no power-flow solution at "
                f"{hours.label(int(self.year.excess.argmax()))}. Check the profile there."
            )
        peak = [case.step for case in conditions.cases].index(int(hours.load_kw.argmax()))
        return self.year.result(summarise_case(conditions, peak, self.solutions, self.units))


def checked(conditions: Conditions, units: Sequence[Unit], **how: bool) -> VerifiedPlan | None:
    """None where the plan has no solution."""
    try:
        return VerifiedPlan(conditions, units, **how)
    except NoSolutionError:
        return None
