"""A plan's net present value and payback."""

import math
from collections.abc import Sequence

from feederplan.analysis.results import FlowResult, MoneyResult
from feederplan.study.conditions import Conditions
from feederplan.study.money import price_key
from feederplan.study.plan import Unit
from feederplan.study.prices import EXAMPLE_COSTS, HOURS_A_YEAR

_PRICES = ("energy_price_per_kwh", "loss_price_per_kwh", "export_price_per_kwh")


def appraise(
    conditions: Conditions, units: Sequence[Unit], before: FlowResult, after: FlowResult
) -> MoneyResult | None:
    """None where the study does not speak of money."""
    if not conditions.study.has_money:
        return None
    ledger, money = conditions.ledger, conditions.ledger.money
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
    for key in dict.fromkeys(price_key(unit.kind, unit.resource) for unit in units):
        stated = getattr(money, key).model_fields_set
        examples += [f"{key}.{name}" for name in EXAMPLE_COSTS[key] if name not in stated]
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
