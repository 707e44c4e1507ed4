"""Where, and how large?"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from feederplan.analysis.controls import choose_with_controls
from feederplan.analysis.flow import solve_plan
from feederplan.analysis.preparing import screened_problem
from feederplan.analysis.readings import binding_network_limits, device_limits
from feederplan.analysis.request import Subject, deadline_of, resolve
from feederplan.analysis.results import FlowResult, PlaceResult
from feederplan.analysis.searching import search, seed_of
from feederplan.analysis.summary import summarise
from feederplan.errors import NoSolutionError
from feederplan.formats.loading import PathLike
from feederplan.search.methods import method_of
from feederplan.study.conditions import Conditions
from feederplan.study.limits import TOLERANCE
from feederplan.study.objectives import all_measures
from feederplan.study.options import PlaceOptions
from feederplan.study.plan import Unit
from feederplan.study.study import Search, Study
from feederplan.study.vector import Optimiser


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
    problem, before = screened_problem(network, settled, chosen.screen)
    outcome = search(problem, before, chosen, seed=used_seed, deadline=deadline, progress=progress)

    bound, reached_gap, proven, note = None, None, False, None
    if prove or gap is not None:
        from feederplan.analysis import proving

        if problem.conditions.study is not settled:  # the claim is about every bus, screened or not
            whole = settled.model_copy(update={"search": Search()})
            problem = screened_problem(network, whole)[0]
        outcome, proof = proving.prove(
            problem, outcome, proving.checked_gap(gap), deadline, progress
        )
        bound, reached_gap, proven, note = proof

    held, after_held = problem.conditions, None
    if held.controls_act:
        outcome = choose_with_controls(problem, outcome, deadline, progress or (lambda _: None))
        after_held = _with_controls_held(held, outcome.units)
    units = outcome.units
    conditions = held.with_controls_for(units)
    solutions = solve_plan(conditions, units)
    after = summarise(conditions, solutions, units)
    reached = device_limits(problem.space, outcome.by_group)
    holds = outcome.is_feasible and conditions.worst_excess(solutions)[0] <= TOLERANCE
    return PlaceResult(
        feeder=network.name,
        status="infeasible" if not holds else "optimal" if proven else "feasible",
        units=units,
        objective=problem.objective(all_measures(conditions, solutions)),
        objective_before=problem.objective(problem.base),
        objective_name=problem.objective_name,
        bound=bound,
        gap=reached_gap,
        proven=proven,
        proof_note=note,
        binding=(*binding_network_limits(conditions, solutions), *reached),
        method=chosen.name,
        settings=chosen.settled,
        seed=used_seed if chosen.is_random else seed,
        evaluations=outcome.evaluations,
        history=tuple(outcome.history),
        seconds=time.perf_counter() - started,
        cut_short=outcome.cut_short,
        before=summarise(held, before),
        after=after,
        after_held=after_held,
    )


def _with_controls_held(conditions: Conditions, units: Sequence[Unit]) -> FlowResult | None:
    try:
        return replace(summarise(conditions, solve_plan(conditions, units), units), controls="held")
    except NoSolutionError:
        return None
