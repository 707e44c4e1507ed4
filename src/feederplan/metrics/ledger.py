"""A study's prices, and what a plan costs and earns. Every default is only an example."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from feederplan.base.arrays import Floats
from feederplan.base.settings import NotNegative, Number, Positive, Settings, set_keys
from feederplan.devices.device import DEVICES, Unit
from feederplan.devices.generator import Generators
from feederplan.periods.periods import Periods

HOURS_A_YEAR = 8760


class Money(Settings):
    """`budget` limits a plan's capital. Each kind of device adds a table for its own costs."""

    energy_price_per_kwh: NotNegative = 0.10
    loss_price_per_kwh: NotNegative = 0.10
    export_price_per_kwh: Number = 0.04
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.06
    life_years: Annotated[int, Field(ge=1, le=100)] = 25
    budget: Positive | None = None


def _add_costs() -> None:
    costs = {key: one.costs for one in DEVICES.values() for key in one.example_costs}
    set_keys(Money, {key: (kind, Field(default_factory=kind)) for key, kind in costs.items()})


DEVICES.followed_by(_add_costs)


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


class Ledger:
    """`generators` are the study's groups of them, which bound what any plan can earn."""

    def __init__(self, money: Money, periods: Periods, generators: Sequence[Generators]) -> None:
        self.money, self.periods, self._generators = money, periods, generators
        self.annuity = annuity(money)
        # Export earns its own price, in place of that of the energy that it does not displace.
        discount = money.energy_price_per_kwh - money.export_price_per_kwh
        self.per_export_kw = self.annuity * HOURS_A_YEAR * discount
        self.per_loss_kw = self.annuity * HOURS_A_YEAR * money.loss_price_per_kwh
        self._rates: dict[tuple[str, str | None], Rate] = {}

    @cached_property
    def ceiling(self) -> float:
        """More than any plan earns from its output, so that what is minimised stays above 0."""
        most_kw = sum(
            group.count
            * max(group.size_rule.catalogue or [group.size_rule.most or self.periods.peak_load[0]])
            * self.periods.mean_output(group.resource)
            for group in self._generators
        )
        price = max(self.money.energy_price_per_kwh, self.money.export_price_per_kwh)
        return self.annuity * HOURS_A_YEAR * price * most_kw + 1.0

    def rate(self, kind: str, resource: str | None) -> Rate:
        if (kind, resource) not in self._rates:
            device = DEVICES[kind]
            key, unit = device.price_key(resource), "kw" if device.generates else "kvar"
            own = getattr(self.money, key).model_dump(exclude_unset=True)
            costs = defaultdict(int, {**device.example_costs[key], **own})
            kwh = HOURS_A_YEAR * self.periods.mean_output(resource) * device.generates
            running = costs[f"running_per_{unit}_year"] + kwh * costs["running_per_kwh"]
            capital = costs["capital_each"], costs[f"capital_per_{unit}"]
            self._rates[kind, resource] = Rate(*capital, running, kwh)
        return self._rates[kind, resource]

    def bill(self, devices: Sequence[tuple[Rate, Floats]], *, with_each: bool = True) -> Bill:
        """Each rate comes with (plans, devices) sizes. A device of no size costs nothing."""
        capital, running, output = np.zeros((3, 1))
        for rate, sizes in devices:
            total = sizes.sum(axis=1)
            each = rate.capital_each * (sizes > 0).sum(axis=1) * with_each
            capital = capital + each + rate.capital * total
            running, output = running + rate.running * total, output + rate.output_kwh * total
        return Bill(capital, running, output)

    def bill_of(self, units: Sequence[Unit]) -> Bill:
        return self.bill([(self.rate(u.kind, u.resource), np.array([[u.size]])) for u in units])

    def of_devices(self, bill: Bill) -> Floats:
        earned = self.money.energy_price_per_kwh * bill.yearly_output_kwh - bill.yearly_running
        return bill.capital - self.annuity * earned
