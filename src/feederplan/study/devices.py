"""The devices that a study may place. Devices of one group stand at different sites."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from feederplan.base.settings import NotNegative, Positive, Settings, Share, check_order

MOST_DEVICES = 200

Catalogue = Annotated[tuple[Positive, ...], Field(min_length=1)]
Ratio = Annotated[float, Field(ge=0.5, le=2)]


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


def _power_factor(value: Any) -> float | str:
    if isinstance(value, str) and value.lower() == "optimal":
        return "optimal"
    try:
        if -1 <= float(value) <= 1:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f'{value!r} is no power factor. Give -1 to 1 (negative absorbs), or "optimal".'
    )


class GroupSettings(Settings):
    """At most `count` devices, or exactly so many with `exact_count`."""

    count: Annotated[int, Field(ge=0, le=MOST_DEVICES)] = 1
    exact_count: bool = False


class BusDevices(GroupSettings):
    """By default any bus but a source may take one; on a three-phase model, any of the primary."""

    phases: Literal[1, 3] = 3
    buses: tuple[str, ...] | None = None
    forbidden_buses: tuple[str, ...] = ()

    def _size_rule(self, unit: str) -> SizeRule:
        keys = ("min", "max", "sizes", "max_total")
        return SizeRule(unit, *(getattr(self, f"{key}_{unit.lower()}") for key in keys))


class Generators(BusDevices):
    """Rated in kW, or in kVA if any of the kVA keys is given."""

    min_kw: NotNegative | None = None
    max_kw: Positive | None = None
    sizes_kw: Catalogue | None = None
    max_total_kw: Positive | None = None
    min_kva: NotNegative | None = None
    max_kva: Positive | None = None
    sizes_kva: Catalogue | None = None
    max_total_kva: Positive | None = None
    pf: Annotated[float | Literal["optimal"], PlainValidator(_power_factor)] = 1.0
    min_pf: Share = 0.0
    max_pf: Share = 1.0
    reactive: Literal["supplying", "absorbing", "either"] = "supplying"
    max_kvar: NotNegative | None = None
    resource: str | None = None  # in a year: solar, wind, dispatchable, constant, or a column
    spectrum: str | None = None  # by default that of [harmonics]; "none" for a clean unit

    @property
    def size_rule(self) -> SizeRule:
        in_kva = self._size_rule("kVA")
        return in_kva if in_kva.is_stated else self._size_rule("kW")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("kw", "kva", "pf"):
            check_order(self, f"min_{name}", f"max_{name}")
        in_kva = self.size_rule.unit == "kVA"
        if in_kva and self._size_rule("kW").is_stated:
            raise ValueError(
                "sizes are given in both kW and kVA. Use one; max_total_kw under [limits] "
                "works with either."
            )
        if not in_kva and 0 in (self.pf, self.max_pf):
            raise ValueError("at a power factor of 0 a generator has no kW. Rate it with max_kva.")
        has_range = (self.min_pf, self.max_pf, self.reactive) != (0, 1, "supplying")
        if self.pf != "optimal" and has_range:
            raise ValueError(
                'min_pf, max_pf and reactive need pf = "optimal". Set that, or drop them.'
            )
        if self.reactive == "either" and self.max_pf < 1:
            raise ValueError('reactive = "either" passes through unity, so leave max_pf at 1.')
        return self


class ReactiveDevices(BusDevices):
    min_kvar: NotNegative | None = None
    max_kvar: Positive | None = None
    sizes_kvar: Catalogue | None = None
    max_total_kvar: Positive | None = None

    @property
    def size_rule(self) -> SizeRule:
        return self._size_rule("kvar")

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "min_kvar", "max_kvar")
        return self


class Capacitors(ReactiveDevices):
    """Banks rated at 1 p.u., whose output follows the square of the voltage unless constant."""

    constant_kvar: bool = False


class Dstatcoms(ReactiveDevices):
    """Each supplies or absorbs up to its rating, set anew for each scenario."""


class Regulators(GroupSettings):
    """Ideal tap changers at the sending end of a branch. A ratio above 1 raises the voltage."""

    min_ratio: Ratio = 0.9
    max_ratio: Ratio = 1.1
    ratio_step: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    branches: tuple[tuple[str, str], ...] | None = None
    forbidden_branches: tuple[tuple[str, str], ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "min_ratio", "max_ratio")
        return self
