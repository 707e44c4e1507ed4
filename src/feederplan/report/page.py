"""A result as one HTML page that needs nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import feederplan
from feederplan.base.options import PathLike
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.report.assumptions import assumptions
from feederplan.report.flow_result import FlowResult
from feederplan.report.html import pictures, template
from feederplan.report.limits_text import limit_name, limits_table
from feederplan.report.repeating import repeat_command, study_file
from feederplan.report.result import Result, describe
from feederplan.report.words import figure, optional, parts_of, table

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
