"""Turns a search's plan into the answer: no unit too small to matter, and the last check passed."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.searching import Outcome
from feederplan.base.compiling import clock
from feederplan.powerflow.batch import IDEAL
from feederplan.search.auto import Progress
from feederplan.search.controlled import default_search
from feederplan.search.finalists import finished
from feederplan.search.sizing import SiteSets
from feederplan.search.trials import allowed_sizes
from feederplan.study.plan import Unit
from feederplan.study.problem import Placement

_SMALL_SHARE = 0.02  # of the load, over the count of devices allowed
_NEGLIGIBLE = 1e-3  # of the objective with no plan, for all the units left out together
_RIVALS, _ROUNDS = 4, 3
_WORTH_A_ROUND = 1e-3
_RETREATS = (0.999, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15)
# How far representative hours may misjudge a year, and the most bus-hours worth checking that in.
_YEAR_DOUBT, _STEPPED_YEAR_DOUBT, _CHEAP_YEAR = 5e-4, 1e-2, 2e7

ByGroup = list[list[Unit]]


def without_small_units(problem: Placement, by_group: ByGroup) -> ByGroup:
    """A unit stays if the study asks for it or its size, or if a limit needs it."""
    space, conditions = problem.space, problem.conditions
    least = _SMALL_SHARE * space.base_kva / space.unit_count
    small = sorted(
        (
            (size, at, unit)
            for at, (group, units) in enumerate(zip(space.groups, by_group, strict=True))
            if not group.exact_count and group.catalogue is None and group.lower[0] == 0
            for unit in units
            if unit.ratio is None and (size := math.hypot(unit.p_kw, unit.q_kvar)) < least
        ),
        key=lambda item: item[0],
    )

    def outcome(plan: ByGroup) -> tuple[float, float]:
        found = checked(conditions, _flat(plan), verified=False, year=False)
        return (found.violation, problem.objective(found.measures)) if found else (math.inf,) * 2

    violation, objective = outcome(by_group) if small else (0.0, 0.0)
    most = objective + _NEGLIGIBLE * abs(problem.objective(problem.base)) * _saved(
        problem, objective
    )
    for _, at, unit in small:
        fewer = [
            [u for u in units if u is not unit] if i == at else units
            for i, units in enumerate(by_group)
        ]
        if (trial := outcome(fewer))[0] <= violation and trial[1] <= most:
            by_group = fewer
    return by_group


def _saved(problem: Placement, objective: float) -> float:
    """A net present value is measured from a far ceiling, so there only what is gained counts."""
    base = problem.objective(problem.base)
    return abs(1 - objective / base) if "npv" in problem.coefficients and base else 1.0


def _flat(by_group: ByGroup) -> list[Unit]:
    return [unit for group in by_group for unit in group]


class _Entry(NamedTuple):
    rank: tuple[float, float]  # violation, then objective
    by_group: ByGroup
    plan: VerifiedPlan | None


class Confirmation:
    """Gives the outcome with the plan that is best in the last check, and that check."""

    def __init__(
        self, problem: Placement, outcome: Outcome, deadline: float, progress: Progress
    ) -> None:
        self._problem, self._outcome = problem, outcome
        self._deadline, self._progress = deadline, progress
        self._entries: list[_Entry] = []

    def run(self) -> tuple[Outcome, VerifiedPlan]:
        return self._concluded(self._confirm)

    def smaller(self) -> tuple[Outcome, VerifiedPlan]:
        """The largest share of the default search's plan that holds in every hour, if any does."""
        return self._concluded(self._scale_down)

    def _confirm(self) -> None:
        outcome, hours = self._outcome, self._problem.conditions.hours
        self._check(outcome.by_group)
        if outcome.search and outcome.is_feasible and not hours:
            self._in_the_engine()
        elif outcome.search and hours and not (self._best.rank[0] or outcome.cut_short):
            self._over_the_year()

    def _scale_down(self) -> None:
        if self._outcome.search is None:
            return
        best = self._outcome.search.finalists(1)
        for share in (*_RETREATS[2:], 0.0):
            x = allowed_sizes(self._problem, best.sites, share * best.x)
            self._check(self._problem.space.units(best.sites[0], x[0]))
            if not self._best.rank[0]:
                return

    def _concluded(self, work: Callable[[], None]) -> tuple[Outcome, VerifiedPlan]:
        outcome, conditions = self._outcome, self._problem.conditions
        spent, cut_short = self._problem.evaluations, outcome.cut_short
        try:
            work()
        except KeyboardInterrupt:
            cut_short = True
        if not self._entries:
            self._check(outcome.by_group)
        best = self._best
        return outcome._replace(
            by_group=best.by_group,
            is_feasible=outcome.is_feasible or (conditions.controls_act and not best.rank[0]),
            evaluations=outcome.evaluations + self._problem.evaluations - spent,
            cut_short=cut_short,
        ), best.plan or VerifiedPlan(conditions, _flat(best.by_group))

    @property
    def _best(self) -> _Entry:
        return min(self._entries, key=lambda entry: entry.rank)

    def _check(self, by_group: ByGroup) -> None:
        problem, conditions = self._problem, self._problem.conditions
        if conditions.hours or conditions.controls_act:
            self._progress("Checking the plan" + " in every hour" * bool(conditions.hours))
        if self._outcome.search:
            by_group = without_small_units(problem, by_group)
        plan = checked(conditions, _flat(by_group))
        rank = (plan.violation, problem.objective(plan.measures)) if plan else (math.inf, math.inf)
        self._entries.append(_Entry(rank, by_group, plan))

    def _plans(self, sets: SiteSets) -> Iterator[ByGroup]:
        return (self._problem.space.units(*pair) for pair in zip(sets.sites, sets.x, strict=True))

    def _over_the_year(self) -> None:
        """A rival that representative hours rank a hair lower may be better in the whole year."""
        problem, conditions, search = self._problem, self._problem.conditions, self._outcome.search
        assert search
        assert conditions.hours
        if len(conditions.hours) * conditions.voltage.place_count > _CHEAP_YEAR:
            return
        doubt = _STEPPED_YEAR_DOUBT if conditions.has_steps else _YEAR_DOUBT
        sets = search.finalists(1 + _RIVALS)
        close = np.flatnonzero(sets.merit <= sets.merit[0] * (1 + doubt))[1:]
        for plan in self._plans(finished(problem, sets.take(close))) if len(close) else ():
            self._check(plan)

    def _in_the_engine(self) -> None:
        """Where the engine settles a plan otherwise than we did, search on from its state."""
        problem, conditions, search = self._problem, self._problem.conditions, self._outcome.search
        assert search
        if not (conditions.needs_engine or (conditions.controls_act and self._best.rank[0])):
            return
        sets, around = search.finalists(_RIVALS), problem
        for _ in range(_ROUNDS * conditions.needs_engine):
            before, boldest = self._best.rank, self._entries[-1].plan
            if boldest is None or self._outcome.cut_short or clock() > self._deadline:
                break
            there = boldest.conditions
            around = problem.under(there.with_acting(there.acting.stepping()))
            again = default_search(around, self._progress, self._deadline)
            if again.run() is None:
                break
            sets = again.finalists(_RIVALS)
            for plan in reversed([*self._plans(finished(around, sets))]):
                self._check(plan)
            if not self._best.rank[0] and self._best.rank >= (
                before[0],
                before[1] * (1 - _WORTH_A_ROUND),
            ):
                break
        first = sets.take(slice(1))
        if min(self._entries, key=lambda entry: entry.rank[1]).rank[0]:
            self._retreat(around.anchored((first.sites, first.x), IDEAL), first)
        if self._best.rank[0] and not any(group.exact_count for group in problem.space.groups):
            self._check([[] for _ in problem.space.groups])

    def _retreat(self, smooth: Placement, boldest: SiteSets) -> None:
        for share in _RETREATS:
            for plan in self._plans(finished(smooth, boldest, share)):
                self._check(plan)
                if not self._entries[-1].rank[0]:
                    return
