"""What does it save to set generators and taps anew?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Unpack

from feederplan.base.keywords import FlowOptions
from feederplan.base.options import FLOW, PathLike
from feederplan.base.run import Run
from feederplan.commands.question import Subject, question, resolve
from feederplan.problems.dispatch import DispatchProblem, DispatchSetting, with_dispatch_limits
from feederplan.problems.readings import LimitReading, binding_network_limits
from feederplan.problems.vector import Optimiser
from feederplan.problems.verifying import solve_plan
from feederplan.report.flow_figures import flow_figures
from feederplan.report.flow_result import FlowResult
from feederplan.report.flow_text import flow_tables, voltage_change
from feederplan.report.limits_text import binding_limits, broken_limits
from feederplan.report.result import Result
from feederplan.report.summary import summarise
from feederplan.report.view import View
from feederplan.report.words import change_text, figure, paragraphs, sentences, table
from feederplan.search.gradient import best_settings
from feederplan.search.methods import box_methods, method_of, seed_of
from feederplan.study.study import Study

_CONTROLS = {"p_kw": "kW", "q_kvar": "kvar", "v_pu": "p.u.", "ratio": "ratio"}


@dataclass(frozen=True, kw_only=True)
class DispatchResult(Result):
    """With `status` "infeasible", the settings are the closest found to the limits."""

    status: Literal["feasible", "infeasible"]
    settings: tuple[DispatchSetting, ...]
    binding: tuple[LimitReading, ...]
    method: str
    seed: int | None
    evaluations: int
    seconds: float
    cut_short: bool
    before: FlowResult
    after: FlowResult


@question(FLOW)
def dispatch(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str | Optimiser | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[FlowOptions],
) -> DispatchResult:
    """Minimise loss over the existing generators' powers and voltages, and the taps.

    `v_min` and `v_max` hold at buses with no set point, and default to 0.95 and 1.05 here. The
    study's `dispatch` table sets the other ranges. `auto` is a gradient method, so what it finds
    is a local optimum.
    """
    network, settled = resolve(feeder, study, options, FLOW)
    run = Run.start(time_limit, progress, seed_of(seed, settled))
    chosen = method_of(method, settings, settled.search, box_methods())
    box = DispatchProblem(network, settled)
    before = summarise(box.problem, solve_plan(box.problem, ()))
    best, cut_short = best_settings(box, chosen, run)
    # Solved afresh on a feeder that holds the settings, so that no figure rests on the search.
    settled = box.problem.study.model_copy(update={"source_pu": None})
    problem = with_dispatch_limits(box.dispatched(best), settled)
    solutions = solve_plan(problem, ())
    after = summarise(problem, solutions)
    return DispatchResult(
        feeder=problem.feeder.name,
        status="infeasible" if after.violations else "feasible",
        settings=box.decode(best),
        binding=tuple(binding_network_limits(problem, solutions)),
        method=chosen.name,
        seed=run.seed if chosen.is_random else seed,
        evaluations=box.evaluations,
        seconds=run.seconds,
        cut_short=cut_short,
        before=before,
        after=after,
        _view=View(_text, lambda result: flow_figures(result.after, result.before)),
    )


def _text(result: DispatchResult, *, details: bool) -> str:
    before, after = result.before, result.after
    change = change_text("losses", before.loss_kw, after.loss_kw, " kW")
    opening = f"These settings {change}"
    if result.status == "infeasible":
        opening = f"No settings were found within the limits. The closest {change}"
    rows = []
    for setting in result.settings:
        values = (setting.before, setting.after, setting.least, setting.most)
        like = max(map(abs, values))
        is_power = setting.control in ("p_kw", "q_kvar")
        shown = (figure(value, like) if is_power else f"{value:.4f}" for value in values)
        rows.append((setting.place, _CONTROLS[setting.control], *shown))
    supplied = (
        f"Bus {source.bus} then supplies {figure(source.p_kw, after.load_kw)} kW."
        for source in after.supplies
        if source.is_source
    )
    return paragraphs(
        sentences(opening),
        table(("place", "control", "before", "after", "least", "most"), rows, [0, 1]),
        sentences(
            *supplied,
            voltage_change(before, after),
            broken_limits(after.violations) if after.violations else binding_limits(result.binding),
            "The search was cut short, so better settings may exist." * result.cut_short,
        ),
        flow_tables(after) if details else "",
    )
