"""A result as one HTML page that needs nothing else, with what it assumes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import feederplan
from feederplan.base.options import PathLike
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.powerflow.choice import model_of
from feederplan.powerflow.model import Model, ModelOptions
from feederplan.report.flow_result import FlowResult
from feederplan.report.html import pictures, template
from feederplan.report.limits_text import limit_name, limits_table
from feederplan.report.repeating import repeat_command, study_file
from feederplan.report.result import Result, describe
from feederplan.report.words import counted, figure, listed, optional, parts_of, table
from feederplan.study.study import Study

SUFFIXES = (".html", ".htm")
_MOST_LIMITS = 25


def report_html(result: Result) -> str:
    """The answer, its figures, its assumptions and the study that repeats it, as HTML."""
    before, after = (getattr(result, name, None) for name in ("before", "after"))
    after = result if isinstance(result, FlowResult) else after
    broken = after.violations if isinstance(after, FlowResult) else ()
    sections: dict[str, Sequence[Any]] = {
        "Before and after": [_before_and_after(before, after)],
        "Figures": list(pictures(result._view.figures(result))),
        "Limits that bind": [_binding(result)],
        "Limits that are broken": [
            limits_table(broken[:_MOST_LIMITS]),
            f"Those are the worst of {len(broken):,}." * (len(broken) > _MOST_LIMITS),
        ],
        **result._view.sections(result),
    }
    page: str = template("report.html").render(
        feeder=result.feeder,
        answer=parts_of(describe(result)),
        sections={
            title: parts for title, found in sections.items() if (parts := [*filter(None, found)])
        },
        assumptions=list(assumptions(result)),
        study=study_file(result) if result.study else "",
        command=repeat_command(result),
        version=feederplan.__version__,
    )
    return page


def write_report(result: Result, path: PathLike) -> Path:
    path = check_suffix(path, SUFFIXES)
    write_whole({path: report_html(result)})
    return path


def _before_and_after(before: object, after: object) -> str:
    if not (isinstance(before, FlowResult) and isinstance(after, FlowResult)):
        return ""

    def figures(flow: FlowResult) -> dict[str, str]:
        mean = "Mean loss" if flow.year or flow.scenarios else "Loss"
        broken = {(one.limit, one.place) for one in flow.violations}
        return {
            f"{mean}, kW": figure(flow.loss_kw, before.loss_kw, 4, 1),
            "Energy lost, MWh": figure(flow.year.loss_kwh / 1e3) if flow.year else "",
            "Lowest voltage, p.u.": f"{flow.v_min_pu:.4f} at {flow.v_min_bus}",
            "Highest voltage, p.u.": f"{flow.v_max_pu:.4f} at {flow.v_max_bus}",
            "Highest THD, %": optional(flow.thd_max_pct, 2),
            "Highest unbalance, %": optional(flow.unbalance_max_pct, 2),
            "Places where a limit is broken": f"{len(broken):,}",
        }

    old, new = figures(before), figures(after)
    return table(("", "before", "after"), ((k, old[k], new[k]) for k in old if new[k]), [0])


def _binding(result: Result) -> str:
    if not hasattr(result, "binding"):
        return ""
    rows = [
        (
            "no worse than with no plan"
            if one.value_before is not None
            else limit_name(one).removeprefix("the "),
            *(one.place or "the whole plan", one.scenario or "", f"{figure(one.value)} {one.unit}"),
        )
        for one in result.binding[:_MOST_LIMITS]
    ]
    return table(("limit", "where", "when", "value"), rows, [0, 1, 2]) or "No limit binds."


def assumptions(result: Result) -> Iterator[str]:
    flows = (result, getattr(result, "after", None), getattr(result, "before", None))
    flow = next((one for one in flows if isinstance(one, FlowResult)), None)
    if asked := result._asked:
        study = flow._problem.study if flow else asked.study
        options = ModelOptions(load_shares=dict(study.load_model or {}))
        yield from _of_feeder(flow._problem.model if flow else model_of(asked.feeder, options))
        yield from _of_study(study, flow)
    if method := getattr(result, "method", None):
        proof = "Its plan is proven optimal." if getattr(result, "status", "") == "optimal" else ""
        yield f"The search method is {method}. {proof or 'No proof rules out a better answer.'}"
    yield from getattr(result, "warnings", None) or (flow.warnings if flow else ())


def _of_feeder(model: Model) -> Iterator[str]:
    feeder = model.feeder
    levels = [f"{kv:g}" for kv in sorted({round(kv, 3) for kv in feeder.base_kv}, reverse=True)]
    sources = [f"bus {source.bus} at {source.v_pu:g} p.u." for source in feeder.sources[:4]]
    yield (
        f"{feeder.name} has {counted(len(feeder.buses), 'bus', 'buses')}"
        + f" at {listed(levels)} kV" * feeder.kv_known
        + f" and {figure(feeder.load_kw)} kW of load, supplied from {listed(sources)} It is solved "
        + f"{model.how_solved}."
    )
    if feeder.description:
        yield f"Its source: {feeder.description}"
    if model.loads_follow_voltage:
        yield "Loads vary with voltage, as the study or the feeder says."
    else:
        yield "Loads draw constant power."


def _of_study(study: Study, flow: FlowResult | None) -> Iterator[str]:
    if study.load_scale != 1:
        yield f"Every load is multiplied by {study.load_scale:g}."
    if flow and flow.year:
        yield f"It covers {flow.year.hours:,g} hours of the profile {flow.year.profile}."
    elif study.scenarios or study.fuzzy:
        yield "It covers the study's scenarios, and no other level of load or generation."
    elif not study.has_year:
        yield "It covers one snapshot of load, with generators at full output."
    checks = {c.name: c for c in flow._problem.checks} if flow else None
    if checks and "v_min" in checks:
        limits = study.limits
        rated = "each branch's rating" if "current" in checks else ""
        yield (
            f"The limits are {limits.v_min_pu:g} to {limits.v_max_pu:g} p.u."
            + (
                f", and {limits.max_loading_pct:g}% of {rated}."
                if rated
                else " No branch is rated."
            )
        )
        if "unbalance" in checks:
            yield f"Voltage unbalance may be {checks['unbalance'].bound[0]:g}% at most."
    if flow and flow.controls:
        yield f"Taps and capacitors are {flow.controls}."
    yield "Protection, fault levels and stability over time are not studied."
