"""The quadratic program that both the ranking of sites and the sizing fill in.

Its variables are a plan's, then the slacks of the problem's rows. Its rows are the plan space's
linear rules, then rows of the problem.
"""

import numpy as np

from feederplan.problems.placement import Placement
from feederplan.search.kernels.qp import Program, new_program
from feederplan.search.kernels.step import VIOLATION_PRICE

LEAST_CURVATURE = 1e-5  # the method needs every direction to curve
_MAXIMUM_CURVATURE_SHARE = 0.01  # of a maximum's weight; it pulls towards the present value


def program_for(problem: Placement, row_count: int) -> Program:
    space, weights = problem.space, problem.rows.slack_weight
    variables, rules = space.variable_count, len(space.rules)
    qp = new_program(variables + len(weights), rules + row_count)
    slacks = np.arange(variables, variables + len(weights))
    qp.gradient[slacks] = weights
    qp.hessian[slacks, slacks] = _MAXIMUM_CURVATURE_SHARE * weights
    qp.gradient[variables] = qp.hessian[variables, variables] = VIOLATION_PRICE
    qp.lower[variables] = 0.0
    qp.rows[:variables, :rules] = space.rules.T
    return qp
