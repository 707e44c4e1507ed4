"""Does a published study hold up?"""

import math
import time
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from feederplan.base.errors import OptionError, near_miss
from feederplan.base.options import PLACE
from feederplan.base.run import check_counts
from feederplan.base.settings import Settings
from feederplan.commands.dispatch import dispatch
from feederplan.commands.flow import flow
from feederplan.commands.place import place
from feederplan.commands.place_result import PlaceResult
from feederplan.commands.question import resolve
from feederplan.commands.strategies import strategies
from feederplan.problems.verifying import VerifiedPlan
from feederplan.report.result import Result
from feederplan.report.view import View
from feederplan.report.words import figure, paragraphs, sentences, table
from feederplan.search.screening import screened_placement
from feederplan.study.options import stated
from feederplan.study.plan_file import gather_units
from feederplan.study.study import Study
from feederplan.study.study_file import bundled_study

_FOLDER = Path(__file__).parent.parent / "data" / "reproductions"
_ROUNDING = 1e-9  # of an objective: a plan that is better by less is the same plan

Printed = Literal["loss_kw", "objective", "size_kw", "thd_max_pct"]
_QUANTITIES = {"loss_kw": "loss kW", "size_kw": "size kW", "thd_max_pct": "THD %"}


class Experiment(Settings):
    """One entry of a bundled list. `changes` override its study file."""

    title: str
    study: str
    changes: dict[str, Any] = {}
    published: dict[Printed, float | Literal["none"]]  # what is printed, by quantity
    plan: tuple[str, ...] | None = None
    strategy: dict[str, list[str]] | None = None
    search: Literal["place", "dispatch"] | None = None
    methods: tuple[str, ...] = ()
    runs: int = 1
    over_runs: Literal["best", "mean"] = "best"
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One quantity of one experiment. A figure is None where it does not apply or exist."""

    experiment: str
    quantity: Printed
    published: float | None
    recomputed: float | None  # the published plan, on our flow
    by_method: float | None
    method: str | None
    best_known: float | None
    proven: bool
    reason: str
    study: str


@dataclass(frozen=True, kw_only=True)
class ReproduceResult(Result):
    """`feeder` lists the feeders used."""

    source: str
    citation: str
    findings: tuple[Finding, ...]
    seconds: float


def reproduce(
    source: str, *, runs: int | None = None, progress: Callable[[str], None] | None = None
) -> ReproduceResult:
    """Run a study's experiments. `runs` replaces the count of seeds of its random methods."""
    started, known = time.perf_counter(), sorted(path.stem for path in _FOLDER.glob("*.toml"))
    if str(source).lower() not in known:
        hint = near_miss(str(source), known)
        raise OptionError(
            f'"{source}" is not a known source.{hint} Give one of {", ".join(known)}.'
        )
    check_counts(runs=runs)
    content = tomllib.loads((_FOLDER / f"{source.lower()}.toml").read_text(encoding="utf-8"))
    findings: list[Finding] = []
    feeders = []
    for number, entry in enumerate(content["experiments"], start=1):
        reason = {"reason": content["reasons"].get(entry.get("reason"), "")}
        experiment = Experiment(**content["defaults"] | entry | reason)
        if progress:
            progress(f"Experiment {number} of {len(content['experiments'])}")
        study = study_of(experiment)
        feeders.append(study.feeder.path if study.feeder else "")
        count = runs if runs and experiment.runs > 1 else experiment.runs
        findings += _findings(experiment, study, count)
    return ReproduceResult(
        feeder=", ".join(dict.fromkeys(feeders)),
        source=source.lower(),
        citation=content["citation"],
        findings=tuple(findings),
        seconds=time.perf_counter() - started,
        _view=View(_text),
    )


def study_of(experiment: Experiment) -> Study:
    def merged(old: Any, new: Any) -> Any:
        if isinstance(old, list) and isinstance(new, dict):
            return [merged(item, new) for item in old]
        if isinstance(old, dict) and isinstance(new, dict):
            return old | {key: merged(old.get(key), value) for key, value in new.items()}
        return new

    return Study(**merged(stated(bundled_study(experiment.study)), experiment.changes))


def _findings(experiment: Experiment, study: Study, runs: int) -> Iterator[Finding]:
    recomputed, by_method, best = _recomputed(experiment, study), {}, {}
    name, proven = None, False
    if experiment.search:
        solve: Any = place if experiment.search == "place" else dispatch
        results = [
            solve(study, method=method, seed=seed)
            for method in experiment.methods
            for seed in range(runs)
        ]
        feasible = [_figures(result) for result in results if result.status != "infeasible"]
        best = by_method = min(feasible, key=lambda one: one["objective"], default={})
        ours = _best_known(experiment, study)
        rival = by_method.get("objective", math.inf)
        if ours.status != "infeasible" and _figures(ours)["objective"] <= rival * (1 + _ROUNDING):
            best, proven = _figures(ours), ours.status == "optimal"
        if feasible and experiment.over_runs == "mean":
            by_method = {
                key: sum(one[key] for one in feasible) / len(feasible) for key in by_method
            }
        name = ", ".join(experiment.methods) + f" ({experiment.over_runs} of {runs})" * (runs > 1)
    for quantity, printed in experiment.published.items():
        yield Finding(
            experiment=experiment.title,
            quantity=quantity,
            published=None if printed == "none" else printed,
            recomputed=recomputed.get(quantity),
            by_method=by_method.get(quantity),
            method=name,
            best_known=best.get(quantity),
            proven=proven and quantity in ("objective", "loss_kw"),
            reason=" ".join(experiment.reason.split()),
            study=experiment.study,
        )


def _best_known(experiment: Experiment, study: Study) -> Any:
    if experiment.search == "dispatch":
        return dispatch(study, method="auto")
    return place(study, method="auto", prove=True)


def _recomputed(experiment: Experiment, study: Study) -> dict[str, float]:
    if experiment.strategy:
        named: dict[str, Any] = experiment.strategy
        (found,) = (one for one in strategies(study, **named).strategies if one.named)
        return {"loss_kw": found.loss_kw}
    if experiment.plan is None:
        return {}
    problem = screened_placement(*resolve(study, None, {}, PLACE))
    units = gather_units(problem.feeder, None, experiment.plan, (), ())
    result = flow(study, plan=units)
    return {
        "loss_kw": result.loss_kw,
        "thd_max_pct": result.thd_max_pct or 0.0,
        "objective": problem.objective(VerifiedPlan(problem, units).measures),
    }


def _figures(result: Any) -> dict[str, float]:
    figures = {"loss_kw": result.after.loss_kw, "objective": result.after.loss_kw}
    if isinstance(result, PlaceResult):
        figures |= {"objective": result.objective, "thd_max_pct": result.after.thd_max_pct or 0.0}
        figures["size_kw"] = sum(unit.p_kw for unit in result.units)
    return figures


def _text(result: ReproduceResult, *, details: bool) -> str:
    reasons = list(dict.fromkeys(filter(None, (finding.reason for finding in result.findings))))
    rows, last = [], None
    for finding in result.findings:
        values = (finding.published, finding.recomputed, finding.by_method, finding.best_known)
        like = max((abs(value) for value in values if value is not None), default=1.0)
        cells = ["" if value is None else figure(value, like, 5) for value in values]
        cells[3] += "*" * finding.proven
        is_new, last = finding.experiment != last, finding.experiment
        note = str(reasons.index(finding.reason) + 1) if finding.reason and is_new else ""
        quantity = _QUANTITIES.get(finding.quantity, finding.quantity)
        rows.append(
            (finding.experiment * is_new, quantity, *cells, note, (finding.method or "") * is_new)
        )
    header = ("experiment", "", "published", "recomputed", "method", "best known", "note")
    proven = any(finding.proven for finding in result.findings)
    return paragraphs(
        sentences(f"{result.citation}."),
        table((*header, "method run"), rows, [0, 1, 7]),
        "* Proven to be within 0.01% of the optimum." * proven,
        *(sentences(f"{number}. {reason}") for number, reason in enumerate(reasons, 1)),
    )
