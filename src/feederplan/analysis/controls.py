"""Checks the best plans with a model's taps and capacitors acting, and chooses on that."""

import math
from typing import NamedTuple

from feederplan.analysis.checking import checked
from feederplan.analysis.searching import Outcome
from feederplan.compiling import clock
from feederplan.search.auto import AutoSearch, Progress
from feederplan.search.finalists import distinct, finished
from feederplan.search.sizing import Sets, join
from feederplan.study.conditions import Conditions
from feederplan.study.plan import Unit
from feederplan.study.problem import SlotProblem

_ROUNDS = 3
_KEPT = 3  # of the finalists, for the rounds after the first
_WORTH_A_ROUND = 1e-3
_RETREATS = (0.85, 0.7, 0.5, 0.3, 0.15)


class _Entry(NamedTuple):
    violation: float
    objective: float
    conditions: Conditions  # with the controls where the plan leaves them
    by_group: list[list[Unit]]
    sets: Sets | None

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.objective


def choose_with_controls(
    problem: SlotProblem, held: Outcome, deadline: float, progress: Progress
) -> Outcome:
    """`held` is what the search found with the controls held."""
    choice = _Choice(problem, deadline, progress)
    choice.check(held.by_group, None)
    try:
        if held.finalists is not None:
            choice.improve(held.finalists)
    except KeyboardInterrupt:
        choice.cut_short = True
    if held.is_autos and not any(group.exact_count for group in problem.space.groups):
        choice.check([[] for _ in held.by_group], None)
    return held._replace(
        by_group=choice.best.by_group,
        is_feasible=not choice.best.violation,
        evaluations=held.evaluations + choice.evaluations,
        cut_short=held.cut_short or choice.cut_short,
    )


class _Choice:
    def __init__(self, problem: SlotProblem, deadline: float, progress: Progress) -> None:
        self._problem, self._deadline, self._progress = problem, deadline, progress
        self._entries: list[_Entry] = []
        self.evaluations, self.cut_short = 0, False

    @property
    def best(self) -> _Entry:
        return min(self._entries, key=lambda entry: entry.rank)

    def check(self, by_group: list[list[Unit]], sets: Sets | None) -> None:
        self._progress(f"Checking plan {len(self._entries) + 1} with the controls acting")
        problem, units = self._problem, [unit for group in by_group for unit in group]
        entry = _Entry(math.inf, math.inf, problem.conditions, by_group, sets)
        if found := checked(problem.conditions, units, year=False):
            objective = problem.objective(found.measures)
            entry = _Entry(found.violation, objective, found.conditions, by_group, sets)
        self._entries.append(entry)
        self.evaluations += 1

    def improve(self, finalists: Sets) -> None:
        """Search again with the controls where the best plan so far leaves them."""
        self._try(finalists, self._problem.conditions)
        searched = [self._problem.conditions.settings]
        for _ in range(_ROUNDS):
            before, leaders = self.best.rank, self._leaders()
            if not leaders:
                return
            conditions = leaders[0].conditions
            if conditions.settings in searched or self._out_of_time():
                break
            searched.append(conditions.settings)
            problem = self._under(conditions)
            auto = AutoSearch(problem, self._progress, self._deadline)
            found = [auto.finalists(_KEPT)] if auto.run() else []
            self.evaluations, self.cut_short = (
                self.evaluations + problem.evaluations,
                auto.cut_short,
            )
            sets = join(*found, *(entry.sets for entry in leaders if entry.sets))
            self._try(distinct(problem, sets), conditions)
            if self.best.rank >= (before[0], before[1] * (1 - _WORTH_A_ROUND)):
                break
        # A control that moves can break a limit that no held one shows.
        boldest = min(self._leaders(), key=lambda entry: entry.objective)
        for share in _RETREATS if boldest.violation and boldest.sets else ():
            assert boldest.sets
            self._try(boldest.sets, self._problem.conditions, share)
            if not self._entries[-1].violation:
                break

    def _leaders(self) -> list[_Entry]:
        sized = [entry for entry in self._entries if entry.sets]
        by_sites = {
            entry.sets.sites.tobytes(): entry
            for entry in sorted(sized, key=lambda entry: entry.rank, reverse=True)
            if entry.sets
        }
        return sorted(by_sites.values(), key=lambda entry: entry.rank)[:_KEPT]

    def _under(self, conditions: Conditions) -> SlotProblem:
        return SlotProblem(conditions, self._problem.base, self._problem.coefficients)

    def _out_of_time(self) -> bool:
        self.cut_short |= clock() > self._deadline
        return self.cut_short

    def _try(self, sets: Sets, conditions: Conditions, share: float = math.inf) -> None:
        if self._out_of_time():
            return
        problem = self._under(conditions)
        sized = finished(problem, sets, share)
        self.evaluations += problem.evaluations
        for row in range(len(sized.x)):
            if not self._out_of_time():
                plan = problem.space.units(sized.sites[row], sized.x[row])
                self.check(plan, sized.take(slice(row, row + 1)))
