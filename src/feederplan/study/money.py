"""What a plan costs and earns. Searches minimise a ceiling less the net present value."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.powerflow.batch import Solution
from feederplan.study.prices import EXAMPLE_COSTS, HOURS_A_YEAR, Costs, Money

if TYPE_CHECKING:
    from feederplan.study.conditions import Conditions
    from feederplan.study.plan import Unit

_EXPORT_ROUNDING = 0.01  # of the load


class Rate(NamedTuple):
    """Of one device, and of each kW or kvar of its size. The last two are for a year."""

    capital_each: float
    capital: float
    running: float
    output_kwh: float


class Bill(NamedTuple):
    """A plan's own figures: one value a plan."""

    capital: Floats
    yearly_running: Floats
    yearly_output_kwh: Floats


def annuity(money: Money) -> float:
    """The present value of 1 at the end of each year of the life."""
    rate, years = money.discount_rate, money.life_years
    return float((1 - (1 + rate) ** -years) / rate) if rate else float(years)


def price_key(kind: str, resource: str | None) -> str:
    if kind != "generator":
        return kind
    return resource if resource in ("solar", "wind") else "dispatchable"


class Ledger:
    def __init__(self, conditions: "Conditions") -> None:
        self._conditions, self.money = conditions, conditions.study.money or Money()
        self.annuity = annuity(self.money)
        # Export earns its own price, in place of that of the energy that it does not displace.
        discount = self.money.energy_price_per_kwh - self.money.export_price_per_kwh
        self.per_export_kw = self.annuity * HOURS_A_YEAR * discount
        self.per_loss_kw = self.annuity * HOURS_A_YEAR * self.money.loss_price_per_kwh

    @cached_property
    def ceiling(self) -> float:
        """More than any plan earns from its output, so that what is minimised stays above 0."""
        study, load_kw = self._conditions.study, self._conditions.peak_load()[0]
        most_kw = sum(
            group.count
            * max(group.size_rule.catalogue or [group.size_rule.most or load_kw])
            * self._conditions.mean_output(group.resource)
            for group in study.generators
        )
        price = max(self.money.energy_price_per_kwh, self.money.export_price_per_kwh)
        return self.annuity * HOURS_A_YEAR * price * most_kw + 1.0

    def rate(self, kind: str, resource: str | None) -> Rate:
        key = price_key(kind, resource)
        own: Costs = getattr(self.money, key)
        costs = EXAMPLE_COSTS[key] | own.model_dump(exclude_unset=True)
        unit = "kw" if kind == "generator" else "kvar"
        kwh = HOURS_A_YEAR * self._conditions.mean_output(resource) * (kind == "generator")
        running = costs.get(f"running_per_{unit}_year", 0) + kwh * costs.get("running_per_kwh", 0)
        return Rate(costs.get("capital_each", 0), costs.get(f"capital_per_{unit}", 0), running, kwh)

    def bill(self, devices: Sequence[tuple[Rate, Floats]], *, with_each: bool = True) -> Bill:
        """Each rate comes with (plans, devices) sizes. A device of no size costs nothing."""
        capital, running, output = np.zeros((3, 1))
        for rate, sizes in devices:
            total = sizes.sum(axis=1)
            each = rate.capital_each * (sizes > 0).sum(axis=1) * with_each
            capital = capital + each + rate.capital * total
            running, output = running + rate.running * total, output + rate.output_kwh * total
        return Bill(capital, running, output)

    def bill_of(self, units: Sequence["Unit"]) -> Bill:
        return self.bill([(self.rate(u.kind, u.resource), np.array([[u.size]])) for u in units])

    def of_devices(self, bill: Bill) -> Floats:
        earned = self.money.energy_price_per_kwh * bill.yearly_output_kwh - bill.yearly_running
        return bill.capital - self.annuity * earned

    def of_network(self, solution: Solution, *, rounded: bool = False) -> Floats:
        """With `rounded`, export starts gently, as over the hours that a case stands for."""
        rounding_kw = _EXPORT_ROUNDING * self._conditions.grid.size_kva * rounded
        cost = self.ceiling + self.per_loss_kw * solution.loss_kw
        return cost + self.per_export_kw * export_kw(solution, rounding_kw)


def export_kw(solution: Solution, rounding_kw: float = 0.0) -> Floats:
    back_kw = -solution.supply_kw.sum(axis=0)
    if rounding_kw:
        return np.asarray(rounding_kw * np.logaddexp(0.0, back_kw / rounding_kw))
    return np.asarray(np.maximum(back_kw, 0.0))
