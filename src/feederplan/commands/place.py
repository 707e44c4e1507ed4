"""Where, and how large?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import PLACE, PathLike
from feederplan.base.run import Run
from feederplan.commands.place_result import PLACE_VIEW, PlaceResult
from feederplan.commands.question import Subject, question, resolve
from feederplan.metrics.metric import objective_named
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import FROZEN, Detail, Solution
from feederplan.problems import readings
from feederplan.problems.placement import Placement
from feederplan.problems.vector import Optimiser
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.report.appraisal import appraise
from feederplan.report.basis import (
    basis_of,
    control_moves,
    lumped_load_warnings,
    substation_saving_kw,
)
from feederplan.report.summary import flow_result
from feederplan.search.alternatives import alternatives
from feederplan.search.controlled import ControlledSearch
from feederplan.search.counts import best_answer
from feederplan.search.method import Auto, Method, Outcome, Proof
from feederplan.search.methods import method_of, seed_of
from feederplan.search.planning import Answer
from feederplan.search.screening import screened_placement
from feederplan.study.study import Search, Study, objective_name


@question(PLACE)
def place(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str | Optimiser | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    prove: bool = False,
    gap: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> PlaceResult:
    """Find the best plan. Keywords mirror the flags, and override the study.

    Where no plan is found within the limits, `status` is "infeasible" and the plan is the closest.
    After `time_limit` seconds, or Ctrl-C, the best plan so far is returned. `progress` is called
    with a few words at each stage. `method` is a name from `methods()`, "auto" by default, or a
    function of a `Problem` and a seed.

    `prove` then bounds the loss of every plan, until the plan is within `gap` of that bound (a
    share, 0.0001 by default), and improves the plan if it can.
    """
    network, settled = resolve(feeder, study, options, PLACE)
    run = Run.start(time_limit, progress, seed_of(seed, settled))
    chosen = method_of(method, settings, settled.search)
    if prove or gap is not None:
        answer = _proved_answer(network, settled, chosen, gap, run)
    else:
        answer = best_answer(network, settled, chosen, run)
    how = {
        "method": chosen.name,
        "settings": chosen.settled,
        "seed": run.seed if chosen.is_random else seed,
    }
    try:
        return _result(answer, run, **how)
    except KeyboardInterrupt:  # the plan is found, and only its figures are left to do
        return _result(answer, run, **how)


def _proved_answer(
    feeder: Feeder, study: Study, method: Method, gap: float | None, run: Run
) -> Answer:
    """The claim is about every bus and device, also where the search took fewer."""
    from feederplan.search.proof.method import ProofMethod, ProvenAuto

    proof = ProofMethod() if gap is None else ProofMethod(gap=gap)
    is_screened = bool(study.search.screen or method.screen)
    if isinstance(method, Auto) and not is_screened:
        method = ProvenAuto(method.name, method.settings, proof=proof)
    answer = best_answer(feeder, study, method, run)
    if answer.outcome.proof.bound is not None:
        return answer
    problem = answer.problem
    may_have_fewer = problem.has_cost_for_each
    if is_screened or may_have_fewer:
        problem = screened_placement(problem.feeder, study.model_copy(update={"search": Search()}))
    if reason := proof.refuses(problem):
        none = Proof(None, None, False, f"No proof: it {reason}.")
        return answer._replace(outcome=answer.outcome._replace(proof=none))
    outcome = proof.run(problem, run, answer.outcome)
    if outcome.by_group is answer.outcome.by_group and (may_have_fewer or not is_screened):
        return answer._replace(outcome=outcome)
    outcome = outcome._replace(search=None) if may_have_fewer else outcome
    return Answer(problem, outcome, VerifiedPlan(problem, outcome.units))


def _result(answer: Answer, run: Run, **how: Any) -> PlaceResult:
    (problem, outcome, plan), units, proof = answer, answer.outcome.units, answer.outcome.proof
    bare, name = VerifiedPlan(problem, ()), objective_name(problem.study)
    acts = problem.model.controls_act
    held = verified(problem.with_controls(FROZEN), units, engine=False) if acts else None
    before, after = flow_result(bare), flow_result(plan)
    unplanned = problem.solve_bare(Detail.BUSES)
    money = appraise(problem, units, before, after)
    objectives = [problem.objective(one.measures) for one in (bare, plan)]
    shown = [0.0, money.npv] if money and objective_named(name).is_money else objectives
    holds = outcome.is_feasible and not plan.violation
    return PlaceResult(
        feeder=problem.feeder.name,
        status="infeasible" if not holds else "optimal" if proof.proven else "feasible",
        units=units,
        objective=shown[1],
        objective_before=shown[0],
        objective_name=name,
        bound=proof.bound,
        gap=proof.gap,
        proven=proof.proven,
        proof_note=proof.note,
        binding=(
            *_binding(*answer, unplanned),
            *readings.device_limits(problem.space, outcome.by_group),
        ),
        **how,
        evaluations=outcome.evaluations,
        history=tuple(outcome.history),
        cut_short=outcome.cut_short,
        money=money,
        basis=basis_of(problem, unplanned),
        allowance_used=tuple(readings.allowance_used(plan.problem, plan.solutions)),
        control_moves=control_moves(bare, plan) if acts else (),
        substation_saving_kw=substation_saving_kw(bare, plan),
        before=before,
        after=replace(after, warnings=(*after.warnings, *lumped_load_warnings(problem, plan))),
        after_held=replace(flow_result(held), controls="held") if held else None,
        seconds=run.seconds,
        _alternatives=partial(alternatives, *answer),
        _view=PLACE_VIEW,
    )


def _binding(
    problem: Placement, outcome: Outcome, after: VerifiedPlan, bare: Sequence[Solution]
) -> list[readings.LimitReading]:
    """Where controls step, a limit can hold a plan back from some way off."""
    search = outcome.search
    found = readings.binding_network_limits(after.problem, after.solutions)
    if not found and isinstance(search, ControlledSearch) and (bolder := search.bolder()):
        beyond = problem.respond(problem.space.parts(bolder.sites, bolder.x)).solutions
        found = readings.barrier(after.problem, after.solutions, beyond)
    cause_at = {
        (problem.model.voltage.where(place), case.name or None): name
        for case, solution in zip(problem.cases, bare, strict=True)
        for place, name in readings.causes(problem, case, solution).items()
    }
    return [
        replace(one, cause=cause_at.get((one.place or "", one.scenario)))
        if one.limit == "v_max"
        else one
        for one in found
    ]
