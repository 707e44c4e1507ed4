"""A study's prices. Every default is an example, in no particular currency."""

from typing import Annotated

from pydantic import Field

from feederplan.base.settings import NotNegative, Number, Positive, Settings

HOURS_A_YEAR = 8760
EXAMPLE_COSTS: dict[str, dict[str, float]] = {
    "solar": {"capital_per_kw": 800, "running_per_kw_year": 12},
    "wind": {"capital_per_kw": 1600, "running_per_kw_year": 40},
    "dispatchable": {"capital_per_kw": 900, "running_per_kw_year": 15, "running_per_kwh": 0.08},
    "capacitor": {"capital_per_kvar": 15, "running_per_kvar_year": 0.3},
    "dstatcom": {"capital_per_kvar": 100, "running_per_kvar_year": 2},
    "regulator": {"capital_each": 60_000},
}


class Costs(Settings):
    """What is not given keeps its example."""

    capital_each: NotNegative = 0.0


class GeneratorCosts(Costs):
    capital_per_kw: NotNegative = 0.0
    running_per_kw_year: NotNegative = 0.0
    running_per_kwh: NotNegative = 0.0


class ReactiveCosts(Costs):
    capital_per_kvar: NotNegative = 0.0
    running_per_kvar_year: NotNegative = 0.0


class Money(Settings):
    """`budget` limits a plan's capital."""

    energy_price_per_kwh: NotNegative = 0.10
    loss_price_per_kwh: NotNegative = 0.10
    export_price_per_kwh: Number = 0.04
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.06
    life_years: Annotated[int, Field(ge=1, le=100)] = 25
    budget: Positive | None = None
    solar: GeneratorCosts = Field(default_factory=GeneratorCosts)
    wind: GeneratorCosts = Field(default_factory=GeneratorCosts)
    dispatchable: GeneratorCosts = Field(default_factory=GeneratorCosts)
    capacitor: ReactiveCosts = Field(default_factory=ReactiveCosts)
    dstatcom: ReactiveCosts = Field(default_factory=ReactiveCosts)
    regulator: Costs = Field(default_factory=Costs)
