"""A problem as a box of real numbers, which is all that a general optimiser needs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.errors import OptionError
from feederplan.base.run import Run

_CEILING = 1e3  # times the objective with no plan: above that of any plan worth having


@dataclass(frozen=True, eq=False)
class Scores:
    """One row a point. All are infinite where the power flow has no solution."""

    objective: Floats
    violation: Floats  # the largest excess over a limit, as a share of it; 0 where all hold
    objectives: Floats  # (points, the problem's `objectives`), each in its own unit
    scale: float  # the objective with no plan

    @property
    def penalised(self) -> Floats:
        """Finite, and higher for every infeasible point than for any feasible one."""
        penalty = _CEILING * self.scale * (1 + np.minimum(self.violation, _CEILING))
        return np.where(self.violation > 0, penalty, self.objective)

    def order(self) -> Ints:
        """The points from best to worst: any that is feasible before all that are not."""
        return np.lexsort((self.objective, self.violation))

    def no_worse_than(self, other: "Scores") -> Bools:
        same = self.violation == other.violation
        return np.where(same, self.objective <= other.objective, self.violation < other.violation)

    def take(self, rows: Ints) -> "Scores":
        return Scores(self.objective[rows], self.violation[rows], self.objectives[rows], self.scale)

    def joined(self, other: "Scores") -> "Scores":
        return Scores(
            np.concatenate([self.objective, other.objective]),
            np.concatenate([self.violation, other.violation]),
            np.concatenate([self.objectives, other.objectives]),
            self.scale,
        )


class SearchEnded(Exception):
    """The budget of evaluations, or the time, is spent."""


class Problem(ABC):
    """A study as a box from `lower` to `upper`. Every point in it stands for a plan.

    Variables marked in `integer` are rounded down. The problem counts its `evaluations`, and
    keeps the `best` point that it has scored, so an optimiser need return nothing.
    """

    def __init__(
        self,
        names: Sequence[str],
        lower: Floats,
        upper: Floats,
        integer: Bools,
        objectives: Sequence[str],
        scale: float,
    ) -> None:
        self.names, self.objectives = tuple(names), tuple(objectives)
        self.lower, self.upper, self.integer = lower, upper, integer
        self.evaluations = 0
        self.best: Floats | None = None
        self.best_objective = self.best_violation = math.inf
        self.history: list[tuple[int, float]] = []  # evaluations, and each better feasible value
        self.budget: int | None = None
        self._scale, self._run = scale or 1.0, Run()
        self._watch: Callable[[Floats, Scores], None] | None = None

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    def evaluate(self, points: ArrayLike) -> Scores:
        """Score a (points, variables) array in one batch. Values outside the box are clipped."""
        array = self._checked(points)
        if self.best is not None and self._run.is_late:
            raise SearchEnded
        room = len(array) if self.budget is None else self.budget - self.evaluations
        if room <= 0 < len(array):
            raise SearchEnded
        objective, violation, objectives = self._score(array[:room])
        scores = Scores(objective, violation, objectives, self._scale)
        if len(objective):
            self._record(array[:room], scores)
        if room < len(array):
            raise SearchEnded
        return scores

    def decode(self, point: ArrayLike) -> tuple[Any, ...]:
        """The units, or the dispatch settings, that one point stands for."""
        array = self._checked(point)
        if len(array) != 1:
            raise OptionError(f"decode takes one point, and was given {len(array)}.")
        return self._decode(array[0])

    def canonical(self, points: Floats) -> Floats:
        """The same plans, each written in one standard way, so that differences mean something."""
        return np.where(self.integer, np.minimum(np.floor(points), self.upper - 1) + 0.5, points)

    def _checked(self, points: ArrayLike) -> Floats:
        try:
            array = np.atleast_2d(np.asarray(points, dtype=float))
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.shape[1:] != self.lower.shape or np.isnan(array).any():
            raise OptionError(
                f"Points must be numbers in the shape (points, {len(self.lower)}), with no NaN. "
                "If they run down the columns, transpose them."
            )
        return np.ascontiguousarray(np.minimum(np.maximum(array, self.lower), self.upper))

    def _record(self, points: Floats, scores: Scores) -> None:
        least = scores.violation.min()
        at = int(np.where(scores.violation == least, scores.objective, np.inf).argmin())
        if (least, scores.objective[at]) < (self.best_violation, self.best_objective):
            self.best_violation, self.best_objective = float(least), float(scores.objective[at])
            self.best = points[at].copy()
            if least == 0:
                self.history.append((self.evaluations + at + 1, self.best_objective))
        self.evaluations += len(points)
        if self._watch:
            self._watch(points, scores)
        if self._run.listeners:
            best = f"best {self.best_objective:.6g}" if self.history else "none feasible yet"
            self._run.tell(f"{self.evaluations:,} evaluations, {best}")

    @abstractmethod
    def _score(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The first three fields of `Scores`."""

    @abstractmethod
    def _decode(self, point: Floats) -> tuple[Any, ...]: ...


Optimiser = Callable[[Problem, int], object]


def run_optimiser(
    optimiser: Optimiser,
    problem: Problem,
    run: Run,
    watch: Callable[[Floats, Scores], None] | None = None,
) -> bool:
    """True if the clock or Ctrl-C ended it. `watch` sees every batch."""
    problem._run, problem._watch, problem.budget = run, watch, run.budget
    try:
        optimiser(problem, run.seed)
    except SearchEnded:
        return problem.evaluations != problem.budget
    except KeyboardInterrupt:
        if problem.best is None:
            raise
        return True
    return False
