"""Scores one plan with a model's taps and capacitors acting."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from feederplan.analysis.flow import solve_plan
from feederplan.errors import NoSolutionError
from feederplan.powerflow.batch import Solution
from feederplan.study.conditions import Conditions
from feederplan.study.limits import TOLERANCE
from feederplan.study.objectives import all_measures
from feederplan.study.plan import Unit
from feederplan.study.problem import SlotProblem


class Acted(NamedTuple):
    """A plan once the controls have acted. With no solution, its figures are infinite."""

    violation: float  # 0 where every limit holds
    objective: float
    measures: dict[str, float]
    conditions: Conditions
    solutions: Sequence[Solution] = ()


def acted(problem: SlotProblem, units: Sequence[Unit]) -> Acted:
    try:
        conditions = problem.conditions.with_controls_for(units)
        solutions = solve_plan(conditions, units)
    except NoSolutionError:
        return Acted(math.inf, math.inf, {}, problem.conditions)
    excess, measures = conditions.worst_excess(solutions)[0], all_measures(conditions, solutions)
    violation = float(excess) if excess > TOLERANCE else 0.0
    return Acted(violation, problem.objective(measures), measures, conditions, solutions)
