"""Where, and how large?"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

from feederplan.analysis.alternatives import alternatives
from feederplan.analysis.appraisal import appraise
from feederplan.analysis.basis import (
    basis_of,
    causes,
    control_moves,
    lumped_load_warnings,
    substation_saving_kw,
)
from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.confirming import Confirmation
from feederplan.analysis.preparing import YearRounds, over_the_year, screened_problem
from feederplan.analysis.readings import (
    allowance_used,
    barrier,
    binding_network_limits,
    device_limits,
)
from feederplan.analysis.request import Subject, deadline_of, question, resolve
from feederplan.analysis.results import LimitReading, PlaceResult
from feederplan.analysis.searching import Outcome, Proof, search, seed_of
from feederplan.base.errors import InputError
from feederplan.formats.loading import PathLike
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.search.controlled import ControlledSearch
from feederplan.search.methods import Method, method_of
from feederplan.study.options import PlaceOptions
from feederplan.study.problem import Placement
from feederplan.study.study import DEVICE_KINDS, Search, Study
from feederplan.study.vector import Optimiser


@question(PlaceOptions)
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
    started, deadline = time.perf_counter(), deadline_of(time_limit)
    network, settled = resolve(feeder, study, options, PlaceOptions)
    chosen, used_seed = method_of(method, settings, settled.search), seed_of(seed, settled)
    placing = _Placing(network, chosen, used_seed, deadline, progress)
    problem, outcome, after = placing.with_best_counts(settled)

    proof = Proof(None, None, False, None)
    if prove or gap is not None:
        from feederplan.analysis import proving

        whole = problem
        if settled.search.screen or chosen.screen:  # the claim is about every bus
            whole = screened_problem(network, settled.model_copy(update={"search": Search()}))[0]
        proved, proof = proving.prove(whole, outcome, proving.checked_gap(gap), deadline, progress)
        if proved is not outcome:
            problem, outcome, after = whole, proved, VerifiedPlan(whole.conditions, proved.units)

    how = {"method": chosen.name, "settings": chosen.settled}
    answer = partial(
        _result, problem, outcome, after, proof, **how, seed=used_seed if chosen.is_random else seed
    )
    try:
        result = answer()
    except KeyboardInterrupt:  # the plan is found, and only its figures are left to do
        result = answer()
    return replace(result, seconds=time.perf_counter() - started)


def _result(
    problem: Placement, outcome: Outcome, after: VerifiedPlan, proof: Proof, **how: Any
) -> PlaceResult:
    conditions, units = problem.conditions, outcome.units
    before, held = VerifiedPlan(conditions, ()), None
    if conditions.controls_act:
        held = checked(conditions.held(), units, verified=False)
    money = appraise(conditions, units, before.result, after.result)
    objectives = [problem.objective(one.measures) for one in (before, after)]
    shown = [0.0, money.npv] if money and problem.objective_name == "npv" else objectives
    holds = outcome.is_feasible and not after.violation
    bare = conditions.solve(lambda _: Batch.unchanged(), Detail.BUSES)
    warnings = (*after.result.warnings, *lumped_load_warnings(conditions, after))
    return PlaceResult(
        feeder=conditions.feeder.name,
        status="infeasible" if not holds else "optimal" if proof.proven else "feasible",
        units=units,
        objective=shown[1],
        objective_before=shown[0],
        objective_name=problem.objective_name,
        bound=proof.bound,
        gap=proof.gap,
        proven=proof.proven,
        proof_note=proof.note,
        binding=(
            *_binding(problem, outcome, after, bare),
            *device_limits(problem.space, outcome.by_group),
        ),
        **how,
        evaluations=outcome.evaluations,
        history=tuple(outcome.history),
        seconds=0.0,
        cut_short=outcome.cut_short,
        money=money,
        basis=basis_of(conditions, bare),
        allowance_used=tuple(allowance_used(after.conditions, after.solutions)),
        control_moves=control_moves(before, after) if conditions.controls_act else (),
        substation_saving_kw=substation_saving_kw(before, after),
        _alternatives=partial(alternatives, problem, outcome, after),
        before=before.result,
        after=replace(after.result, warnings=warnings),
        after_held=replace(held.result, controls="held") if held else None,
    )


def _binding(
    problem: Placement, outcome: Outcome, after: VerifiedPlan, bare: Sequence[Solution]
) -> list[LimitReading]:
    """Where controls step, a limit can hold a plan back from some way off."""
    conditions, search = problem.conditions, outcome.search
    found = binding_network_limits(after.conditions, after.solutions)
    if not found and isinstance(search, ControlledSearch) and (bolder := search.bolder()):
        beyond = problem.respond(problem.space.parts(bolder.sites, bolder.x)).solutions
        found = barrier(after.conditions, after.solutions, beyond)
    cause_at = {
        (f"bus {conditions.voltage.place_name(place)}", case.name or None): name
        for case, solution in zip(conditions.cases, bare, strict=True)
        for place, name in causes(conditions, case, solution).items()
    }
    return [
        replace(one, cause=cause_at.get((one.place or "", one.scenario)))
        if one.limit == "v_max"
        else one
        for one in found
    ]


class _Found(NamedTuple):
    problem: Placement
    outcome: Outcome
    after: VerifiedPlan

    @property
    def rank(self) -> tuple[float, float]:
        # Each problem has its own ceiling, and so only the rest of its objective compares.
        ceiling = self.problem.conditions.ledger.ceiling
        objective = self.problem.objective(self.after.measures)
        violation = self.after.violation or float(not self.outcome.is_feasible)
        return violation, objective - ceiling * self.problem.coefficients.get("npv", 0)


@dataclass(frozen=True)
class _Placing:
    feeder: Feeder
    method: Method
    seed: int
    deadline: float
    progress: Callable[[str], None] | None

    def with_best_counts(self, study: Study) -> _Found:
        """A cost for each device has no slope, so try one device fewer for as long as that pays."""
        best = self._search(study)
        while not best.outcome.cut_short:
            tried = [(self._tried(fewer), fewer) for fewer in _with_one_fewer(study, best.problem)]
            better = [(found, fewer) for found, fewer in tried if found]
            if best.problem.budget_left >= 0:
                better = [pair for pair in better if pair[0].rank < best.rank]
            if not better:
                break
            best, study = min(better, key=lambda pair: pair[0].rank)
        if best.problem.has_cost_for_each and not any(
            g.exact_count for g in best.problem.space.groups
        ):
            none = best.outcome._replace(
                by_group=[[] for _ in best.outcome.by_group], is_feasible=True
            )
            empty = _Found(best.problem, none, VerifiedPlan(best.problem.conditions, ()))
            best = min(best, empty, key=lambda found: found.rank)
        return best

    def _tried(self, study: Study) -> _Found | None:
        try:
            return self._search(study)
        except InputError:  # no device is left
            return None

    def _search(self, study: Study) -> _Found:
        last: _Found | None = None
        tell = self.progress or (lambda _: None)

        def attempt(rounds: YearRounds) -> tuple[_Found, list[VerifiedPlan]]:
            nonlocal last
            problem, before = screened_problem(self.feeder, study, self.method.screen, rounds)
            outcome = search(
                problem,
                before,
                self.method,
                seed=self.seed,
                deadline=self.deadline,
                progress=self.progress,
                earlier=last.outcome if last else None,
            )
            outcome, after = Confirmation(problem, outcome, self.deadline, tell).run()
            spent = last.outcome.evaluations if last else 0
            outcome = outcome._replace(evaluations=spent + outcome.evaluations)
            is_final = outcome.cut_short or not outcome.is_feasible
            last = _Found(problem, outcome, after)
            return last, [] if is_final else [after]

        try:
            found = over_the_year(attempt)
        except KeyboardInterrupt:  # between two attempts, or before the next one had a plan
            if last is None:
                raise
            return last._replace(outcome=last.outcome._replace(cut_short=True))
        problem, outcome, after = found
        if after.year and after.violation and outcome.is_feasible and not outcome.cut_short:
            # Where taps step, there may always be one more hour that breaks a limit.
            return _Found(problem, *Confirmation(problem, outcome, self.deadline, tell).smaller())
        return found


def _with_one_fewer(study: Study, problem: Placement) -> Iterator[Study]:
    for kind in DEVICE_KINDS if problem.has_cost_for_each else ():
        groups = getattr(study, kind)
        for at, group in enumerate(groups):
            if group.count and not group.exact_count:
                fewer = group.model_copy(update={"count": group.count - 1})
                yield study.model_copy(update={kind: (*groups[:at], fewer, *groups[at + 1 :])})
