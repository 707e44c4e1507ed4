"""Runs the proof after a search, and says what it showed."""

import math

from feederplan.analysis.checking import VerifiedPlan, solve_plan
from feederplan.analysis.preparing import screened_problem
from feederplan.analysis.searching import Outcome, Proof, search
from feederplan.base.compiling import clock
from feederplan.base.errors import OptionError
from feederplan.base.numbers import is_number
from feederplan.network.feeder import Feeder
from feederplan.search.auto import AutoSearch, Progress
from feederplan.search.methods import Method
from feederplan.search.proof.circuit import obstacle
from feederplan.search.proof.prover import Prover
from feederplan.study.limits import TOLERANCE
from feederplan.study.objectives import measure
from feederplan.study.problem import Placement
from feederplan.study.study import Search, Study

USUAL_GAP = 1e-4
_NO_LOSS = 1e-9  # of the loss with no plan; a gap is not measured against less


def quick_proof(feeder: Feeder, study: Study, seconds: float = 5.0) -> tuple[float | None, bool]:
    """The best objective that `auto` and a short proof find, and whether it is proven."""
    problem, before = screened_problem(feeder, study.model_copy(update={"search": Search()}))
    start = search(problem, before, Method("auto"), seed=0, deadline=math.inf)
    outcome, proof = prove(problem, start, USUAL_GAP, clock() + seconds, None)
    if not outcome.is_feasible:
        return None, False
    found = VerifiedPlan(problem.conditions, outcome.units, verified=False)
    return None if found.violation else problem.objective(found.measures), proof.proven


def checked_gap(gap: float | None) -> float:
    if gap is not None and not (is_number(gap) and 1e-7 <= gap < 1):
        raise OptionError(
            f"--gap is {gap!r}. Give a share from 0.0000001 to below 1, or per cent as in 0.1%."
        )
    return USUAL_GAP if gap is None else gap


def prove(
    problem: Placement, start: Outcome, gap: float, deadline: float, progress: Progress | None
) -> tuple[Outcome, Proof]:
    """The plan, which the proof may have improved, and what holds of it."""
    if reason := obstacle(problem):
        return start, Proof(None, None, False, f"No proof: it does not cover {reason}.")
    conditions = problem.conditions
    solutions = solve_plan(conditions, start.units)
    holds = start.is_feasible and conditions.worst_excess(solutions)[0] <= TOLERANCE
    loss_kw = float(measure("loss", conditions, solutions)[0]) if holds else math.inf
    prover = Prover(problem, start.by_group, loss_kw, gap, progress or (lambda _: None), deadline)
    prover.run()
    # Where the relaxation is not exact it proposes no plan, so another method's may stay poor.
    is_final = start.search or prover.cut_short or prover.bound_kw >= prover.loss_kw * (1 - gap)
    if not is_final and (found := AutoSearch(problem, lambda _: None, deadline).run()):
        prover.offer(found)
    outcome = start._replace(
        by_group=prover.plan,
        is_feasible=prover.loss_kw < math.inf,
        evaluations=start.evaluations + prover.evaluations,
        cut_short=start.cut_short or prover.cut_short,
    )
    bound_kw = prover.bound_kw
    if not outcome.is_feasible:
        note = "It is not proven that no plan holds the limits." if bound_kw < math.inf else None
        return outcome, Proof(None, None, note is None, note)
    reached = (prover.loss_kw - bound_kw) / max(
        prover.loss_kw, _NO_LOSS * problem.base["loss"], 1e-300
    )
    note = None
    if reached > gap and not prover.cut_short:
        note = (
            "The bound leaves out harmonics, so it cannot close the gap."
            if conditions.harmonics
            else "The proof can go no further: there are too many site sets to walk, "
            "or its relaxation is not exact here."
        )
    per_kw = problem.objective(
        {"loss": 1.0, "cost": problem.base["cost"] / (problem.base["loss"] or 1.0)}
    )
    return outcome, Proof(float(bound_kw * per_kw), float(reached), bool(reached <= gap), note)
