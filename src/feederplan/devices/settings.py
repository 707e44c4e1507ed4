"""What a study says of any group of devices, and of their costs."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from feederplan.base.settings import NotNegative, Positive, Settings, check_order

MOST_DEVICES = 200
Catalogue = Annotated[tuple[Positive, ...], Field(min_length=1)]


class SizeRule(NamedTuple):
    """None stands for the default, or for no limit."""

    unit: str
    least: float | None
    most: float | None
    catalogue: tuple[float, ...] | None
    most_in_total: float | None

    @property
    def is_stated(self) -> bool:
        return any(value is not None for value in self[1:])


class GroupSettings(Settings):
    """At most `count` devices, or exactly so many with `exact_count`."""

    count: Annotated[int, Field(ge=0, le=MOST_DEVICES)] = 1
    exact_count: bool = False


class BusDevices(GroupSettings):
    """By default any bus but a source may take one; on a three-phase model, any of the primary."""

    phases: Literal[1, 3] = 3
    buses: tuple[str, ...] | None = None
    forbidden_buses: tuple[str, ...] = ()

    @property
    def size_rule(self) -> SizeRule:
        return self._size_rule("kvar")

    def _size_rule(self, unit: str) -> SizeRule:
        keys = ("min", "max", "sizes", "max_total")
        return SizeRule(unit, *(getattr(self, f"{key}_{unit.lower()}") for key in keys))


class ReactiveDevices(BusDevices):
    min_kvar: NotNegative | None = None
    max_kvar: Positive | None = None
    sizes_kvar: Catalogue | None = None
    max_total_kvar: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "min_kvar", "max_kvar")
        return self


class Costs(Settings):
    """What is not given keeps its example."""

    capital_each: NotNegative = 0.0


class ReactiveCosts(Costs):
    capital_per_kvar: NotNegative = 0.0
    running_per_kvar_year: NotNegative = 0.0
