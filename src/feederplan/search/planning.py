"""From a method's plan to the answer: the best of those that pass the last check.

A search sees some hours of a year, and holds the controls that only an engine can run. So its plan
is verified, and the search goes on from the hours that broke, or from the engine's state. If a
limit is broken even then, the plan is made smaller.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederplan.base.run import Run
from feederplan.powerflow.batch import IDEAL
from feederplan.problems.placement import Placement
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.search.auto import AutoSearch
from feederplan.search.controlled import ControlledSearch
from feederplan.search.finalists import finished
from feederplan.search.method import ByGroup, Method, Outcome
from feederplan.search.pruning import flat, without_small_units
from feederplan.search.refining import refined, with_broken_hours
from feederplan.search.sizing import SiteSets
from feederplan.search.trials import allowed_sizes

_RIVALS, _ENGINE_ROUNDS = 4, 3
_WORTH_A_ROUND = 1e-3
_RETREATS = (0.999, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15)
# How far representative hours may misjudge a year, and the most bus-hours worth checking that in.
_YEAR_DOUBT, _STEPPED_YEAR_DOUBT, _CHEAP_YEAR = 5e-4, 1e-2, 2e7


class Answer(NamedTuple):
    problem: Placement
    outcome: Outcome
    plan: VerifiedPlan


class _Entry(NamedTuple):
    rank: tuple[float, float]  # violation, then objective
    by_group: ByGroup
    plan: VerifiedPlan | None


class Planner:
    def __init__(self, problem: Placement, method: Method, run: Run) -> None:
        self._method, self._run, self._engine_rounds = method, run, 0
        # Plans are verified against the first. The last search may have been of another.
        self._problem = self._searched = problem
        self._outcome: Outcome | None = None
        self._entries: list[_Entry] = []
        self._search: AutoSearch | ControlledSearch | None = None
        self._spent = 0  # evaluations that the problem has not counted itself

    def answer(self) -> Answer:
        is_interrupted = False
        try:
            refined(self._problem, self._round)
            self._retreat()
        except KeyboardInterrupt:
            if self._outcome is None:
                raise
            is_interrupted = True
        assert self._outcome
        if not self._entries:
            self._verify(self._outcome.by_group)
        problem, best = self._problem, self._best
        outcome = self._outcome._replace(
            by_group=best.by_group,
            is_feasible=self._is_feasible,
            evaluations=self._spent + problem.evaluations,
            cut_short=self._outcome.cut_short or is_interrupted,
        )
        return Answer(problem, outcome, best.plan or VerifiedPlan(problem, outcome.units))

    @property
    def _best(self) -> _Entry:
        return min(self._entries, key=lambda entry: entry.rank)

    @property
    def _is_feasible(self) -> bool:
        holds = self._problem.model.controls_act and not self._best.rank[0]
        return bool(self._outcome and self._outcome.is_feasible) or holds

    def _round(self, problem: Placement) -> tuple[None, Placement | None]:
        if self._outcome and not problem.hours:
            return None, self._engines_problem() if self._search_again(problem) else None
        outcome = self._method.outcome(problem, self._run, self._outcome)
        self._spent += outcome.evaluations - problem.evaluations
        self._spent += self._problem.evaluations if self._outcome else 0
        self._problem, self._outcome, self._search = problem, outcome, outcome.search
        self._entries = []
        self._verify(outcome.by_group)
        if not problem.hours:
            return None, self._engines_problem()
        if outcome.search and not (self._best.rank[0] or outcome.cut_short):
            self._verify_rivals(outcome.search)
        goes_on = self._is_feasible and not outcome.cut_short
        return None, with_broken_hours(problem, [self._best.plan]) if goes_on else None

    def _verify(self, by_group: ByGroup) -> None:
        problem, hours = self._problem, self._problem.hours
        if hours or problem.model.controls_act:
            self._run.tell("Checking the plan" + " in every hour" * bool(hours))
        by_group = without_small_units(problem, by_group) if self._search else by_group
        plan = verified(problem, flat(by_group))
        rank = (plan.violation, problem.objective(plan.measures)) if plan else (math.inf, math.inf)
        self._entries.append(_Entry(rank, by_group, plan))

    def _plans(self, sets: SiteSets) -> list[ByGroup]:
        return [self._problem.space.units(*pair) for pair in zip(sets.sites, sets.x, strict=True)]

    def _verify_rivals(self, search: AutoSearch | ControlledSearch) -> None:
        """A rival that representative hours rank a hair lower may be better in the whole year."""
        problem = self._problem
        if len(problem.hours or ()) * problem.model.voltage.place_count > _CHEAP_YEAR:
            return
        doubt = _STEPPED_YEAR_DOUBT if problem.has_steps else _YEAR_DOUBT
        sets = search.finalists(1 + _RIVALS)
        close = np.flatnonzero(sets.merit <= sets.merit[0] * (1 + doubt))[1:]
        for plan in self._plans(finished(problem, sets.take(close))) if len(close) else ():
            self._verify(plan)

    def _engines_problem(self) -> Placement | None:
        """Where the engine has settled controls that we cannot, the problem from that state."""
        problem, outcome, boldest = self._problem, self._outcome, self._entries[-1].plan
        assert outcome
        if not (problem.model.engine_only and outcome.search and outcome.is_feasible and boldest):
            return None
        if self._engine_rounds == _ENGINE_ROUNDS or outcome.cut_short or self._run.is_late:
            return None
        self._engine_rounds += 1
        points = {case: point.stepping() for case, point in boldest.problem.points.items()}
        return replace(problem, points=points)

    def _search_again(self, problem: Placement) -> bool:
        """True where another round is worth it."""
        before, self._searched = self._best.rank, problem
        again = self._method.run(problem, self._run)
        if not (again and again.search):
            return False
        self._search = again.search
        for plan in reversed(self._plans(finished(problem, again.search.finalists(_RIVALS)))):
            self._verify(plan)
        goal = before[0], before[1] * (1 - _WORTH_A_ROUND)
        return bool(self._best.rank[0]) or self._best.rank < goal

    def _retreat(self) -> None:
        problem, outcome, search = self._problem, self._outcome, self._search
        if not (outcome and search and self._is_feasible):
            return
        if problem.hours:
            if self._best.plan and self._best.rank[0] and not outcome.cut_short:
                self._until_one_holds(self._scaled_down(search.finalists(1)))
            return
        is_in_doubt = problem.model.engine_only or (
            problem.model.controls_act and self._best.rank[0]
        )
        if not (outcome.is_feasible and is_in_doubt):
            return
        if min(self._entries, key=lambda entry: entry.rank[1]).rank[0]:
            first = search.finalists(1)
            smooth = self._searched.anchored((first.sites, first.x), IDEAL)
            self._until_one_holds(finished(smooth, first, share) for share in _RETREATS)
        if self._best.rank[0] and not any(group.exact_count for group in problem.space.groups):
            self._verify([[] for _ in problem.space.groups])

    def _scaled_down(self, best: SiteSets) -> Iterator[SiteSets]:
        """Where taps step, there may always be one more hour that breaks a limit."""
        for share in (*_RETREATS[2:], 0.0):
            yield best._replace(x=allowed_sizes(self._problem.space, best.sites, share * best.x))

    def _until_one_holds(self, smaller: Iterable[SiteSets]) -> None:
        for plan in itertools.chain.from_iterable(map(self._plans, smaller)):
            self._verify(plan)
            if not self._entries[-1].rank[0]:
                return
