"""A plan's net present value and payback."""

import math
from collections.abc import Sequence

from feederplan.devices.device import DEVICES, Unit
from feederplan.metrics.ledger import HOURS_A_YEAR
from feederplan.problems.problem import StudyProblem
from feederplan.report.flow_result import FlowResult, MoneyResult

_PRICES = ("energy_price_per_kwh", "loss_price_per_kwh", "export_price_per_kwh")


def appraise(
    problem: StudyProblem, units: Sequence[Unit], before: FlowResult, after: FlowResult
) -> MoneyResult | None:
    """None where the study does not speak of money."""
    if not problem.study.has_money:
        return None
    ledger, money = problem.ledger, problem.ledger.money
    capital, running, output_kwh = (float(figure[0]) for figure in ledger.bill_of(units))
    saved_kwh = HOURS_A_YEAR * (before.loss_kw - after.loss_kw)
    export_kwh = HOURS_A_YEAR * (after.export_kw - before.export_kw)
    energies = (output_kwh - export_kwh, saved_kwh, export_kwh)
    income = sum(getattr(money, price) * kwh for price, kwh in zip(_PRICES, energies, strict=True))
    net, rate = income - running, money.discount_rate
    payback = capital / net if net > 0 and capital else None
    discounted = payback
    if payback and rate:
        discounted = (
            -math.log(1 - rate * payback) / math.log1p(rate) if rate * payback < 1 else None
        )
    examples = [
        k for k in (*_PRICES, "discount_rate", "life_years") if k not in money.model_fields_set
    ]
    devices = {DEVICES[u.kind].price_key(u.resource): DEVICES[u.kind] for u in units}
    for key, device in devices.items():
        stated = getattr(money, key).model_fields_set
        examples += [f"{key}.{name}" for name in device.example_costs[key] if name not in stated]
    return MoneyResult(
        npv=ledger.annuity * net - capital,
        capital=capital,
        yearly_income=income,
        yearly_running_cost=running,
        payback_years=payback,
        discounted_payback_years=discounted,
        yearly_output_kwh=output_kwh,
        yearly_loss_saved_kwh=saved_kwh,
        yearly_export_kwh=export_kwh,
        discount_rate=rate,
        life_years=money.life_years,
        example_prices=tuple(examples),
    )
