"""A problem as a box of real numbers, which is all that a general optimiser needs."""

from typing import NamedTuple, Protocol

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.study.limits import TOLERANCE


class Scores(NamedTuple):
    """One value a point. Both are infinite where the power flow has no solution."""

    objective: Floats
    violation: Floats  # the largest excess over a limit; 0 where all hold

    @classmethod
    def of(cls, objective: Floats, worst_excess: Floats) -> "Scores":
        solved = np.isfinite(objective)
        violation = np.where(worst_excess > TOLERANCE, worst_excess, 0.0)
        return cls(np.where(solved, objective, np.inf), np.where(solved, violation, np.inf))

    def order(self) -> Ints:
        """The points from best to worst: any that is feasible before all that are not."""
        return np.lexsort((self.objective, self.violation))


class VectorProblem(Protocol):
    lower: Floats
    upper: Floats
    evaluations: int

    def evaluate(self, points: Floats) -> Scores:
        """Score a (points, variables) array in one batch."""

    def decode(self, point: Floats) -> object:
        """What one point stands for."""
