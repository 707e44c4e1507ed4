"""The results of `pareto`, `compare`, `screen` and `reproduce`, in words."""

from feederplan.analysis.box import ScreenResult
from feederplan.analysis.compare import CompareResult
from feederplan.analysis.pareto import ParetoResult
from feederplan.analysis.reproduce import ReproduceResult
from feederplan.report.plan_text import unit_table
from feederplan.report.words import (
    counted,
    figure,
    listed,
    paragraphs,
    sentences,
    short_plan,
    table,
)

_POINTS_SHOWN = 12
_BUSES_SHOWN = 8
_SIGNIFICANT = 0.05
_COLUMNS = {
    "loss": "loss kW",
    "voltage": "worst p.u.",
    "voltage_sum": "summed p.u.",
    "thd": "THD %",
    "unbalance": "unbalance %",
}
_QUANTITIES = {"loss_kw": "loss kW", "size_kw": "size kW", "thd_max_pct": "THD %"}


def _zone_text(result: ParetoResult | CompareResult) -> str:
    zone = result.study and result.study.zone
    return f"Only the sites and the loss behind {zone} count." if zone else ""


def pareto_text(result: ParetoResult, *, details: bool) -> str:
    if result.choice is None:
        return (
            "No plan was found within the limits. place, with the same options, shows the closest."
        )
    front, names = result.front, result.objectives
    shown = {round(at * (len(front) - 1) / (_POINTS_SHOWN - 1)) for at in range(_POINTS_SHOWN)}
    rows = (
        (
            *(figure(point.values[name], result.reference[name] or 1e9, 5) for name in names),
            f"{point.weighted:.4f}",
            ", ".join(
                figure(v, result.reference[n], 5) for n, v in (point.values_held or {}).items()
            ),
            short_plan(point.units) + "  (chosen)" * (point is result.choice),
        )
        for at, point in enumerate(front)
        if details or at in shown or point is result.choice
    )
    weights = listed([f"{name} {weight:.3g}" for name, weight in result.weights.items()])
    return paragraphs(
        sentences(
            f"The front of {listed(names)} has {counted(len(front), 'plan')}, and a hypervolume of "
            f"{result.hypervolume:.4f}. Weighing {weights} chooses this one:"
        ),
        unit_table(result.units) or "  Connect nothing.",
        table(
            (
                *(_COLUMNS.get(name, name) for name in names),
                "weighted",
                "with controls held",
                "plan",
            ),
            rows,
            [len(names) + 2],
        ),
        _zone_text(result),
        "The search was cut short, so the front is coarse." * result.cut_short,
    )


def compare_text(result: CompareResult, *, details: bool) -> str:
    first = result.methods[0]
    own = [test for test in result.tests if test.method == first.method]
    beaten = [
        test.rival for test in own if test.p_corrected < _SIGNIFICANT and test.win_share > 0.5
    ]
    level = [test.rival for test in own if test.rival not in beaten]

    def value(number: float | None) -> str:
        return "" if number is None else figure(number, result.best_known, 6)

    rows = (
        (
            *(one.method, str(one.runs), *map(value, (one.best, one.mean, one.std, one.worst))),
            f"{one.success_share:.0%}",
            f"{one.feasible_share:.0%}" if result.methods[-1].feasible_share < 1 else "",
            *(f"{one.evaluations:,.0f}", f"{one.seconds:.2f}"),
        )
        for one in result.methods
    )
    header = (
        "method",
        "runs",
        "best",
        "mean",
        "std",
        "worst",
        "success",
        "feasible",
        "evaluations",
        "s",
    )
    tests = (
        (
            test.method,
            test.rival,
            f"{test.win_share:.0%}",
            f"{test.p_value:.2g}",
            f"{test.p_corrected:.2g}",
        )
        for test in (result.tests if details else own)
    )
    chosen = [bus for bus in result.buses if bus.method == first.method][:_BUSES_SHOWN]
    buses = (
        (
            b.method,
            b.kind,
            b.bus,
            f"{b.share:.0%}",
            *(figure(v) if v else "" for v in (b.median_kw, b.median_kvar)),
        )
        for b in (result.buses if details else chosen)
    )
    yardstick = "proven optimum" if result.proven else "best known"
    opening = "No run found a feasible plan."
    if first.mean is not None:
        opening = (
            f"{first.method} does best: its mean {result.objective_name} is {value(first.mean)}."
        )
    return paragraphs(
        sentences(
            opening,
            f"Its lead over {listed(beaten)} is unlikely to be chance." if beaten else "",
            f"These runs do not show it to beat {listed(level)}." if level else "",
            f"A run succeeds within {100 * result.tolerance:g}% of the {yardstick}, "
            f"{value(result.best_known)}." * (result.best_known is not None),
            _zone_text(result),
            "The comparison was cut short." * result.cut_short,
        ),
        table(header, rows, [0]),
        table(("method", "against", "wins", "p", "p, Holm"), tests, [0, 1]),
        table(("method", "device", "bus", "chosen in", "median kW", "median kvar"), buses, [0, 1]),
    )


def screen_text(result: ScreenResult, *, details: bool) -> str:
    kept = [bus for bus in result.buses if bus.candidate]
    rows = ((bus.bus, f"{bus.score:.4f}") for bus in (result.buses if details else kept))
    opening = (
        f"{result.screen.capitalize()} screening keeps {len(kept)} of {len(result.buses)} buses."
    )
    return paragraphs(opening, table(("bus", "score"), rows))


def reproduce_text(result: ReproduceResult, *, details: bool) -> str:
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
    header = (
        "experiment",
        "",
        "published",
        "recomputed",
        "method",
        "best known",
        "note",
        "method run",
    )
    proven = any(finding.proven for finding in result.findings)
    return paragraphs(
        sentences(f"{result.citation}."),
        table(header, rows, [0, 1, 7]),
        "* Proven to be within 0.01% of the optimum." * proven,
        *(sentences(f"{number}. {reason}") for number, reason in enumerate(reasons, 1)),
    )
