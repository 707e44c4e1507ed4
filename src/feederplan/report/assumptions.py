"""What a result rests on, in words."""

from collections.abc import Iterator

from feederplan.powerflow.choice import model_of
from feederplan.powerflow.model import Model, ModelOptions
from feederplan.report.flow_result import FlowResult
from feederplan.report.result import Result
from feederplan.report.words import counted, figure, listed
from feederplan.study.study import Study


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
