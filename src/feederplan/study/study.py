"""The study: on this feeder, under these scenarios, choose these devices within these limits."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from feederplan.base.settings import (
    Multiplier,
    NotNegative,
    Number,
    OneOrMany,
    Positive,
    Ratio,
    Settings,
    Share,
    check_order,
    set_keys,
)
from feederplan.devices.capacitor import Capacitors
from feederplan.devices.device import DEVICES, Device
from feederplan.devices.dstatcom import Dstatcoms
from feederplan.devices.generator import Generators
from feederplan.devices.regulator import Regulators
from feederplan.metrics.ledger import Money
from feederplan.metrics.limits import Limits
from feederplan.metrics.metric import METRICS, Weighted
from feederplan.network.validation import SETPOINT_RANGE_PU
from feederplan.periods.fuzzy import Fuzzy
from feederplan.periods.scenarios import Scenario, scenario_names
from feederplan.periods.year import Year
from feederplan.powerflow.harmonic.settings import Harmonics

STUDY_FORMAT = 1

SetPoint = Annotated[float, Field(ge=SETPOINT_RANGE_PU[0], le=SETPOINT_RANGE_PU[1])]


class FeederFile(Settings):
    """A bundled name or a path, and what the table does not say itself."""

    path: str
    kv: Positive | None = None
    base_mva: Positive | None = None
    loads: str | tuple[str, ...] | None = None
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
    zone: str | None = None  # an energy meter, or a bus: only the sites and loss behind it count
    load_model: LoadModel | None = None
    generators: Annotated[tuple[Generators, ...], OneOrMany] = ()
    capacitors: Annotated[tuple[Capacitors, ...], OneOrMany] = ()
    dstatcoms: Annotated[tuple[Dstatcoms, ...], OneOrMany] = ()
    regulators: Annotated[tuple[Regulators, ...], OneOrMany] = ()
    objective: str = "loss"
    weights: dict[str, NotNegative] | None = None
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
        names = (self.objective, *(self.weights or ()))
        return self.money is not None or any(METRICS[name].is_money for name in names)

    @property
    def scenario_names(self) -> list[str]:
        return scenario_names(self.scenarios)


def _add_keys() -> None:
    """Each device has a key for its groups, and each metric for its limits and as an objective."""
    limits = [key for one in METRICS.values() for key in one.limit_keys]
    set_keys(Limits, {k: (Positive | None, None) for k in limits if k not in Limits.model_fields})
    name: Any = Literal[*(one.name for one in METRICS.values() if one.words)]
    keys: dict[str, Any] = {
        "objective": (name, "loss"),
        "weights": (dict[name, NotNegative] | None, None),
    }
    for device in DEVICES.values():
        settings: Any = device.settings
        keys[device.study_key] = Annotated[tuple[settings, ...], OneOrMany], ()
    set_keys(Study, keys)


DEVICES.followed_by(_add_keys)
METRICS.followed_by(_add_keys)


def groups_in(study: Study) -> list[tuple[Device, Any]]:
    """Each group's kind, and its settings."""
    return [(one, spec) for one in DEVICES.values() for spec in getattr(study, one.study_key, ())]


def with_groups(study: Study, change: Callable[[Any], Any]) -> Study:
    """With each group's settings changed, or left out where they become None."""
    keys = [one.study_key for one in DEVICES.values()]
    changed = {key: tuple(filter(None, map(change, getattr(study, key, ())))) for key in keys}
    return study.model_copy(update=changed)


def objective_name(study: Study) -> str:
    return study.objective if study.weights is None else Weighted.name


def weighed(study: Study) -> dict[str, float]:
    """The objectives that count, and their weights."""
    return {name: w for name, w in (study.weights or {study.objective: 1.0}).items() if w}
