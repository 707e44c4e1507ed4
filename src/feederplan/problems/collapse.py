"""Finds the load at which the voltage collapses, and explains a flow that has no solution."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats
from feederplan.base.errors import NoSolutionError
from feederplan.devices.device import Unit
from feederplan.periods.periods import Case
from feederplan.powerflow.batch import WIDTH, Batch, Detail, Solution
from feederplan.problems.batching import plan_batch
from feederplan.problems.problem import StudyProblem

_REFINEMENTS, _HALVINGS = 4, 8
_SMALLEST_SHARE = 1e-10


class Collapse(NamedTuple):
    growth: float  # times the case's load
    bus: str


def solve_grown(
    problem: StudyProblem, case: Case, plan: Batch, growth: Floats, detail: Detail
) -> Solution:
    """One plan at several multiples of a case's load."""
    batch = plan.take(np.zeros(len(growth), dtype=np.int64))._replace(
        levels=np.column_stack([growth, np.ones(len(growth))])
    )
    return problem.points[case].solve(batch, detail)


def last_holding(
    holds: Callable[[Floats], Bools], low: float, high: float, width: int = WIDTH
) -> float:
    """The edge between `low`, where it holds, and `high`, where it does not."""
    for _ in range(_REFINEMENTS if width > 1 else _HALVINGS):
        levels = np.linspace(low, high, width + 2)
        first_failure = int(np.append(holds(levels[1:-1]), False).argmin()) + 1
        low, high = float(levels[first_failure - 1]), float(levels[first_failure])
    return low


def find_collapse(
    problem: StudyProblem, case: Case, plan: Batch, levels: Floats
) -> Collapse | None:
    """The end of the first run of these rising levels that solves. None if there is no such end."""

    def solves(growth: Floats) -> Bools:
        return solve_grown(problem, case, plan, growth, Detail.TOTALS).converged > 0

    solved = solves(levels)
    ends = np.flatnonzero(solved[:-1] & ~solved[1:])
    if not len(ends):
        return None
    growth = last_holding(solves, levels[ends[0]], levels[ends[0] + 1])
    v_pu = solve_grown(problem, case, plan, np.array([growth]), Detail.BUSES).v_pu
    return Collapse(growth, problem.feeder.buses[problem.model.voltage.bus[v_pu[:, 0].argmin()]])


def no_solution(problem: StudyProblem, case: Case, units: Sequence[Unit]) -> NoSolutionError:
    feeder, scale = problem.feeder, case.load_scale
    where = f"at {scale:.2f} times its load" if scale != 1 else "at its full load"
    where += f" (scenario {case.name})" if case.name else ""
    if units and problem.points[case].solve(Batch.unchanged(), Detail.TOTALS).converged[0]:
        return NoSolutionError(
            f"{feeder.name} has a power-flow solution {where}, but none with this plan. Its load "
            f"is {case.demand.load.real.sum():,.0f} kW; check that the plan is in kW and kvar."
        )
    levels = np.geomspace(_SMALLEST_SHARE, 1, 8 * WIDTH)
    collapse = find_collapse(problem, case, plan_batch(problem.model, case, units), levels)
    opening = f"{feeder.name} has no power-flow solution {where}"
    if collapse is None:
        return NoSolutionError(
            f"{opening}, nor at any lower load. Check the units of its impedances, shunts and "
            "generation, and its voltage set points."
        )
    at = collapse.growth * scale
    figure = f"{at:.2f}" if at >= 0.1 else f"{at:.2g}"
    return NoSolutionError(
        f"{opening}; voltage collapses near {figure}, at bus {collapse.bus}."
        + _units_advice(problem, at),
        collapse_scale=at,
        collapse_bus=collapse.bus,
    )


def _units_advice(problem: StudyProblem, collapse_scale: float) -> str:
    """A sound feeder carries a few times its load, so how far off it is points to the mistake."""
    if collapse_scale >= 1:
        return ""
    feeder = problem.feeder
    facts = f"As read, it has {feeder.load_kw:,.0f} kW of load"
    facts += f" at {min(feeder.base_kv):g} kV" if feeder.kv_known else ""
    if 1 < collapse_scale * 1e3 < 30:
        cause = (
            "That is about 1,000 times too much: are the loads in W, or impedances in milliohms?"
        )
    elif collapse_scale > 1 / 3:
        cause = "Check that this voltage is line to line, and that the loads are in kW."
    else:
        cause = "Check the voltage (--kv), and the units of the loads (kW) and impedances (ohms)."
    return f" {facts}. {cause}"
