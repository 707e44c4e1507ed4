"""The results of `scan` and `impedance`, in words."""

from feederplan.analysis.impedance import ImpedanceResult
from feederplan.analysis.scan import ScanResult, SiteResult
from feederplan.report.limits_text import limit_name
from feederplan.report.words import (
    change_text,
    counted,
    figure,
    optional,
    paragraphs,
    sentences,
    table,
)

_ROWS_SHOWN = 40


def scan_text(result: ScanResult, *, details: bool) -> str:
    best, before_kw = result.buses[0], result.before.loss_kw
    largest = max(max(abs(site.p_kw or 0), abs(site.q_kvar or 0)) for site in result.buses)
    opening, zone = "No site has a size that holds the limits.", result.study and result.study.zone
    if best.status == "feasible" and best.loss_kw is not None:
        place = "branch" if result.size_unit == "ratio" else "bus"
        change = change_text(
            "mean losses" if result.before.year else "losses", before_kw, best.loss_kw, " kW"
        )
        opening = f"The best site is {place} {_site_name(best)}. It will {change}"
        if zone:
            opening = (
                f"The best site is {place} {_site_name(best)}. The objective, which counts only "
                f"the loss behind {zone}, is {figure(best.objective or 0.0)}. In the whole model "
                f"it will {change}"
            )
        if result.objective_name == "npv":
            opening += f" Its net present value is {best.objective:,.0f}."
    elif best.status == "breaks_limit":
        opening = f"Every size that {result.method} found breaks a limit. Try "
        opening += "place." if result.method == "auto" else "--method auto."

    def power(value: float | None, column: str) -> str:
        used = any(getattr(site, column) for site in result.buses)
        return figure(value, largest, 5) if used and value is not None else ""

    shown = result.buses if details else result.buses[:_ROWS_SHOWN]
    rows = (
        (
            *(_site_name(site), power(site.p_kw, "p_kw"), power(site.q_kvar, "q_kvar")),
            optional(site.unit.ratio if site.unit else None, 4),
            optional(
                None if result.objective_name == "loss" and not zone else site.objective,
                0 if result.objective_name == "npv" else 4,
            ),
            "" if site.loss_kw is None else figure(site.loss_kw, before_kw, 6),
            "" if site.loss_held_kw is None else figure(site.loss_held_kw, before_kw, 6),
            *(optional(site.v_min_pu, 3), optional(site.thd_max_pct, 2)),
            *(optional(site.flows, 0), site.rule or "", _limit(site)),
        )
        for site in shown
    )
    header = ("site", "kW", "kvar", "ratio", "objective", "loss kW", "held", "lowest p.u.", "THD %")
    hidden = len(result.buses) - len(shown)
    return paragraphs(
        sentences(opening),
        table((*header, "flows", "rule", "limit"), rows, [11]),
        sentences(
            _estimates(result),
            f"--details lists {counted(hidden, 'more site')}." if hidden else "",
            f"{result.method} used {result.evaluations:,} flows." * (result.method != "auto"),
            "The scan was cut short, so some sites are missing." * result.cut_short,
        ),
    )


def _estimates(result: ScanResult) -> str:
    count = sum(not site.is_estimate for site in result.buses)
    if not any(site.is_estimate and site.unit for site in result.buses):
        return ""
    how = ["over the whole year"] * bool(result.before.year)
    how += ["with all controls acting"] * (result.before.controls == "acting")
    return f"The first {count} sites were checked {' and '.join(how)}; the rest are estimates."


def _site_name(site: SiteResult) -> str:
    if site.unit and site.unit.from_bus:
        return f"{site.unit.from_bus}-{site.bus}"
    return f"{site.bus}.{site.phase}" if site.phase else site.bus


def _limit(site: SiteResult) -> str:
    name = limit_name(site.reading).removeprefix("the ") if site.reading else ""
    if site.reading and site.reading.value_before is not None:
        name = f"allowance at {site.reading.place}"
    if site.status == "infeasible" or site.limit == "no_solution":
        return f"no size holds the {name}" if name else "no size has a solution"
    return f"breaks the {name}" if site.status == "breaks_limit" else name


def impedance_text(result: ImpedanceResult, *, details: bool) -> str:
    opening = f"{result.feeder} has no resonance up to order {result.orders[-1]:g}."
    if result.resonances:
        peak = result.resonances[0]
        opening = (
            f"{result.feeder} resonates most at order {peak.order:.2f}, where the impedance at bus "
            f"{peak.bus} is {peak.amplification:.1f} times what it would be with no capacitance."
        )
    peaks = (
        (peak.bus, f"{peak.order:.2f}", figure(peak.impedance_ohm), f"{peak.amplification:.1f}")
        for peak in result.resonances
    )
    largest = max(max(curve.impedance_ohm) for curve in result.curves)
    rows = (
        (f"{order:g}", *(figure(curve.impedance_ohm[at], largest) for curve in result.curves))
        for at, order in enumerate(result.orders)
        if details or order % 2 == 1
    )
    return paragraphs(
        sentences(opening),
        table(("bus", "order", "ohm", "times"), peaks),
        table(("order", *(f"ohm at {curve.bus}" for curve in result.curves)), rows),
    )
