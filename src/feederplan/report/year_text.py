"""A year and money, in words."""

from feederplan.report.flow_result import FlowResult, MoneyResult, YearResult
from feederplan.report.words import change_text, figure, sentences

_MWH_FROM_KWH = 1e4


def energy(kwh: float) -> str:
    return f"{figure(kwh / 1e3)} MWh" if abs(kwh) >= _MWH_FROM_KWH else f"{figure(kwh)} kWh"


def _period(year: YearResult) -> str:
    return "a year" if year.hours in (8760, 8784) else f"in {year.hours:,g} hours"


def energy_change(before: YearResult, after: YearResult) -> str:
    scale, unit = (1e3, "MWh") if before.loss_kwh >= _MWH_FROM_KWH else (1, "kWh")
    losses = before.loss_kwh / scale, after.loss_kwh / scale
    return change_text("losses", *losses, f" {unit} {_period(after)}")


def year_text(flow: FlowResult) -> str:
    if (year := flow.year) is None:
        return ""
    made = f"The new generators make {energy(year.output_kwh)} {_period(year)}"
    made += (
        f", and {energy(year.export_kwh)} flows back to the source. " if year.export_kwh else ". "
    )
    broken = f" A limit is broken in {year.hours_with_violations:,g} hour"
    broken += "." if year.hours_with_violations == 1 else "s."
    return (
        f"{made * bool(year.output_kwh)}Every hour of {year.profile} was solved: voltage is lowest "
        f"on {year.v_min_time}, and highest, {flow.v_max_pu:.3f} p.u., on {year.v_max_time}."
        + broken
        * bool(year.hours_with_violations)
    )


def money_text(money: MoneyResult | None) -> str:
    if money is None:
        return ""
    net = money.yearly_income - money.yearly_running_cost
    payback = ", so it never pays back" * (net <= 0)
    if money.payback_years is not None:
        payback = f", so it pays back in {money.payback_years:,.1f} years"
    examples = ", ".join(money.example_prices)
    return sentences(
        f"It costs {money.capital:,.0f} and nets {net:,.0f} a year{payback}. Over "
        f"{money.life_years} years at {100 * money.discount_rate:g}%, its net present value is "
        f"{money.npv:,.0f}.",
        f"These are EXAMPLE figures, until you set them under [money]: {examples}."
        * bool(examples),
    )
