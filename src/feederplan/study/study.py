"""The study: on this feeder, under these scenarios, choose these devices within these limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from feederplan.base.settings import (
    NotNegative,
    Number,
    OneOrMany,
    Positive,
    Settings,
    Share,
    check_order,
)
from feederplan.network.validation import SETPOINT_RANGE_PU
from feederplan.study.devices import Capacitors, Dstatcoms, Generators, Ratio, Regulators
from feederplan.study.harmonics import Harmonics
from feederplan.study.prices import Money

STUDY_FORMAT = 1
DEVICE_KINDS = ("generators", "capacitors", "dstatcoms", "regulators")

ObjectiveName = Literal[
    "loss", "voltage", "voltage_sum", "cost", "stability", "thd", "unbalance", "npv"
]
SetPoint = Annotated[float, Field(ge=SETPOINT_RANGE_PU[0], le=SETPOINT_RANGE_PU[1])]
Multiplier = Annotated[float, Field(ge=0, le=1e6)]


def _rising(corners: tuple[float, ...]) -> tuple[float, ...]:
    if len(corners) != 3 or list(corners) != sorted(corners):
        raise ValueError("give three multipliers in rising order: least, likeliest, most.")
    return corners


Triangle = Annotated[tuple[Multiplier, ...], AfterValidator(_rising)]


class FeederFile(Settings):
    """A bundled name or a path, and what the table does not say itself."""

    path: str
    kv: Positive | None = None
    base_mva: Positive | None = None
    loads: str | None = None
    source_bus: Annotated[tuple[str, ...], OneOrMany] | None = None
    loads_at: Literal["to_bus", "far_end"] | None = None
    ties: Literal["open", "closed"] | None = None
    sheets: Annotated[tuple[str, ...], OneOrMany] | None = None
    columns: str | tuple[str, ...] | dict[str, str] | None = None
    bus_columns: str | tuple[str, ...] | dict[str, str] | None = None
    impedance_unit: str | None = None
    power_unit: str | None = None


class LoadModel(Settings):
    """Replaces the voltage dependence of every load. What the shares leave is constant power."""

    current_share: Share = 0.0
    impedance_share: Share = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.current_share + self.impedance_share > 1 + 1e-9:
            raise ValueError("the two shares add up to more than 1. Lower one.")
        return self


class Limits(Settings):
    """`max_current_a` rates the branches that have no rating of their own.

    With harmonic sources IEEE 519's limits hold. `thd_max_pct` replaces both of them, and
    `order_max_pct` that on any one order. Where a limit is broken with no plan, a plan must
    "mend" it or, by default on a three-phase model, leave it "no-worse". A reading may then reach
    its limit, or its value with no plan plus an allowance, whichever is further: a current by
    `overload_rise_pct` of its rating, and a voltage or its unbalance by `voltage_allowance_pu`.
    """

    v_min_pu: Annotated[float, Field(ge=0, le=1.5)] = 0.9
    v_max_pu: Annotated[float, Field(ge=0.5, le=10)] = 1.1
    max_current_a: Positive | None = None
    max_loading_pct: Positive = 100.0
    max_total_kw: Positive | None = None
    max_penetration_pct: Positive | None = None
    max_reverse_kw: Number | None = None
    thd_max_pct: Positive | None = None
    order_max_pct: Positive | None = None
    max_unbalance_pct: Positive | None = None
    broken_limits: Literal["mend", "no-worse"] | None = None
    overload_rise_pct: NotNegative = 1.0
    voltage_allowance_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.001

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "v_min_pu", "v_max_pu")
        return self


class Scenario(Settings):
    """Multipliers of all load and all generation, old and new. A weight of 0 only holds limits."""

    name: str | None = None
    load: Multiplier = 1.0
    generation: Multiplier = 1.0
    weight: NotNegative = 1.0


class Fuzzy(Settings):
    """Triangular multipliers, ranked by their removal at `alpha`."""

    load: Triangle = (1.0, 1.0, 1.0)
    generation: Triangle = (1.0, 1.0, 1.0)
    load_by_bus: dict[str, Triangle] = Field(default_factory=dict)
    generation_by_bus: dict[str, Triangle] = Field(default_factory=dict)
    alpha: Share = 0.0
    removal_of: Literal["results", "inputs"] = "results"
    limits_on: Literal["each", "removal"] = "each"


class Year(Settings):
    """`profiles` are files, a bundled year, or "model" for an OpenDSS model's own load shapes.

    The other keys name their columns, where those are not load, bus 7, and the name of a class.
    """

    profiles: Annotated[tuple[str, ...], OneOrMany, Field(min_length=1)] = ("simbench",)
    load: str | None = None
    load_by_class: dict[str, str] = Field(default_factory=dict)
    load_by_bus: dict[str, str] = Field(default_factory=dict)
    generation: str | None = None
    generation_by_bus: dict[str, str] = Field(default_factory=dict)
    dates: Literal["dmy", "mdy"] | None = None
    fill_gaps: bool = False
    representative_hours: Annotated[int, Field(ge=1, le=1000)] | None = None


class Hosting(Settings):
    """`max_step_pct` limits the change in any voltage when the generator trips."""

    volt_var: bool = False
    max_step_pct: Positive | None = None


class Dispatch(Settings):
    """What `dispatch` may move. `taps` defaults to the transformers that are off nominal."""

    generator_v_min_pu: SetPoint = 0.95
    generator_v_max_pu: SetPoint = 1.10
    min_ratio: Ratio = 0.9
    max_ratio: Ratio = 1.1
    taps: tuple[tuple[str, str], ...] | None = None
    range_kw: dict[str, tuple[Number, Number]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "generator_v_min_pu", "generator_v_max_pu")
        check_order(self, "min_ratio", "max_ratio")
        for bus, (least, most) in self.range_kw.items():
            if least > most:
                raise ValueError(f"range_kw of bus {bus} runs downwards. Swap its two numbers.")
        return self


class Search(Settings):
    """`screen` keeps the best `screen_share` of the buses that each group is allowed."""

    method: str = "auto"
    settings: dict[str, bool | int | float | str] = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0)] = 0
    screen: Literal["fuzzy", "sensitivity"] | None = None
    screen_share: Annotated[float, Field(gt=0, le=1)] = 0.33


def _as_feeder_file(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


class Study(Settings):
    """Everything that a study file can say. With no devices named, one generator is placed."""

    format: Literal[1] = 1
    feeder: Annotated[FeederFile | None, BeforeValidator(_as_feeder_file)] = None
    load_scale: Multiplier = 1.0
    source_pu: SetPoint | None = None
    reactive_limits: bool = False
    controls: Literal["acting", "held"] = "acting"
    zone: str | None = (
        None  # an energy meter, or a feeder's first bus: only its sites and loss count
    )
    load_model: LoadModel | None = None
    generators: Annotated[tuple[Generators, ...], OneOrMany] = ()
    capacitors: Annotated[tuple[Capacitors, ...], OneOrMany] = ()
    dstatcoms: Annotated[tuple[Dstatcoms, ...], OneOrMany] = ()
    regulators: Annotated[tuple[Regulators, ...], OneOrMany] = ()
    objective: ObjectiveName = "loss"
    weights: dict[ObjectiveName, NotNegative] | None = None
    energy_price_per_kwh: Positive = 0.05
    limits: Limits = Field(default_factory=Limits)
    scenarios: Annotated[tuple[Scenario, ...], OneOrMany] = ()
    fuzzy: Fuzzy | None = None
    year: Year | None = None
    money: Money | None = None
    harmonics: Harmonics = Field(default_factory=Harmonics)
    search: Search = Field(default_factory=Search)
    hosting: Hosting = Field(default_factory=Hosting)
    dispatch: Dispatch = Field(default_factory=Dispatch)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights is not None and not any(self.weights.values()):
            raise ValueError("no weight is above 0. Give at least one objective a weight.")
        if self.weights is not None and self.objective != "loss":
            raise ValueError("both an objective and weights are given. Keep one.")
        if self.scenarios and not any(scenario.weight for scenario in self.scenarios):
            raise ValueError("every scenario has a weight of 0. Give at least one a weight.")
        if self.has_year and (self.scenarios or self.fuzzy):
            raise ValueError("a year takes the place of scenarios and fuzzy numbers. Keep one.")
        names = self.scenario_names
        if len(set(names)) < len(names):
            raise ValueError("two scenarios have the same name. Rename one.")
        return self

    @property
    def has_year(self) -> bool:
        """Solar and wind need one, so they bring in the bundled year."""
        return self.year is not None or any(
            group.resource not in (None, "dispatchable", "constant") for group in self.generators
        )

    @property
    def has_money(self) -> bool:
        return self.money is not None or "npv" in (self.objective, *(self.weights or ()))

    @property
    def scenario_names(self) -> list[str]:
        return [scenario.name or str(number) for number, scenario in enumerate(self.scenarios, 1)]
