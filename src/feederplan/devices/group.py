"""A group of devices as sites, variables and linear rules, so that a search sees no kinds.

A device's first variable is its size, or the logarithm of its ratio, so that ratios add. Any
further ones are its reactive power. Powers are counted in multiples of `base_kva`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import StudyError, UnknownPlaceError, some_of
from feederplan.devices.settings import BusDevices, GroupSettings
from feederplan.periods.periods import Periods
from feederplan.powerflow.model import Model

DIGITS = 12  # drops the dust of scaling, so that a size of 600 is not 600.0000000000001

Action = Literal["power", "shunt", "tap"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Conduct:
    """How some devices of one kind enter a flow."""

    kind: str
    acts_as: Action = "power"
    spectrum: str | None = None
    resource: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Group(Conduct):
    count: int
    exact_count: bool
    sites: Ints  # those of the model, or branches for a tap
    lower: Floats  # by variable
    upper: Floats
    effect: Complexes  # (cases, variables): kW + j kvar, or the log of the gain, for each
    base_kva: float = 1.0
    catalogue: Floats | None = None  # the values that the first variable may take, rising
    most_in_total: float = math.inf  # of the first variable
    size_unit: str = ""
    generates: bool = False  # its kW count towards the limit on their total
    has_settings: bool = False  # its variables are a rating, then its kvar in each scenario
    # Rows that, times a device's variables, stay at or below 0.
    cone: Floats = field(default_factory=lambda: np.empty((0, 1)))
    # For a kVA rating with a free power factor: the second variable is the arc, at the radius
    # that the first gives, from the middle angle; it may turn by this much either way.
    half_turn_rad: float | None = None
    angles_rad: tuple[float, float] = (0.0, 0.0)  # of a free power factor
    most_kvar: float = math.inf  # of a generator
    pf_range: tuple[float, float] = (0.0, math.inf)  # the ends that the user set

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def may_be_empty(self) -> bool:
        """True where leaving a device out is allowed, and is not just a size of 0."""
        zero_is_in_range = self.lower[0] <= 0 <= self.upper[0]
        return not self.exact_count and not zero_is_in_range

    def straightened(self, values: Floats) -> Floats:
        """The variables (last axis) in the form to which `effect` applies."""
        if self.half_turn_rad is None:
            return values
        radius, arc = values[..., 0], values[..., 1]
        turn = np.divide(arc, radius, out=np.zeros_like(arc), where=radius > 0)
        turn = np.clip(turn, -self.half_turn_rad, self.half_turn_rad)
        # Beyond the allowed angles it carries on along the tangent, which keeps slopes smooth.
        point = (radius + 1j * (arc - radius * turn)) * np.exp(1j * turn)
        return np.stack([point.real, point.imag], axis=-1)

    def rating_for(self, setting_kvar: Floats) -> Floats:
        """The smallest allowed that reaches this setting."""
        rating = np.maximum(setting_kvar / self.base_kva, self.lower[0])
        if self.catalogue is not None:
            rating = self.catalogue[np.searchsorted(self.catalogue, rating - 1e-9)]
        return np.asarray(rating * self.base_kva)

    def tidy(self, power: float | Floats) -> float:
        return round(float(power), DIGITS - math.ceil(math.log10(self.base_kva))) + 0.0


def at_sites(kind: str, spec: GroupSettings, sites: Sequence[int]) -> dict[str, Any]:
    if not sites or (spec.exact_count and len(sites) < spec.count):
        raise StudyError(
            f"The study asks for {spec.count} {kind}s but allows {len(sites)} sites for them. "
            "Allow more sites, or lower the count."
        )
    return {
        "kind": kind,
        "count": min(spec.count, len(sites)),
        "exact_count": spec.exact_count,
        "sites": np.array(sites, dtype=np.int64),
    }


def sized_group(kind: str, spec: BusDevices, periods: Periods) -> Group:
    """A group whose one variable injects real power; callers turn and widen it."""
    (load_kw, load_kva), base_kva, rule = periods.peak_load, periods.base_kva, spec.size_rule
    least, catalogue = rule.least or 0.0, None
    most = rule.most or (load_kw if rule.unit == "kW" else load_kva)
    key = rule.unit.lower()
    if rule.catalogue:
        sizes = [size for size in rule.catalogue if least <= size <= (rule.most or math.inf)]
        if not sizes:
            raise StudyError(
                f"No {kind} of sizes_{key} lies within min_{key} and max_{key}. Widen those."
            )
        catalogue = np.unique(sizes if spec.exact_count else [0.0, *sizes])
        least, most = catalogue[0], catalogue[-1]
    if most <= 0 or least > most:
        raise StudyError(
            f"The largest {kind} is by default the total load, {most:,.0f} {rule.unit}, which "
            f"leaves no size to choose. Give max_{key}, of at least {max(least, 1):,g}."
        )
    total = rule.most_in_total or math.inf
    if spec.exact_count and least * spec.count > total * (1 + 1e-12):
        raise StudyError(
            f"{spec.count} {kind}s of at least {least:,g} {rule.unit} pass max_total_{key}, "
            f"{total:,g}. Raise that, or lower the count or the size."
        )
    return Group(
        **at_sites(kind, spec, allowed_sites(periods.model, spec, spec.phases)),
        base_kva=base_kva,
        lower=np.array([least / base_kva]),
        upper=np.array([most / base_kva]),
        effect=np.full((len(periods.cases), 1), complex(base_kva)),
        catalogue=None if catalogue is None else catalogue / base_kva,
        most_in_total=total / base_kva,
        size_unit=rule.unit,
    )


def allowed_sites(model: Model, spec: BusDevices, phases: int | None) -> list[int]:
    sites, zone = model.sites.allowed(spec.buses, spec.forbidden_buses, phases), model.zone
    if zone is None:
        return sites
    inside = zone[model.sites.bus]
    if spec.buses and (
        outside := [model.sites.label(site)[0] for site in sites if not inside[site]]
    ):
        names = some_of(dict.fromkeys(outside))
        raise UnknownPlaceError(
            f"Bus {names} is outside the zone {model.options.zone}. Leave it out."
        )
    return [site for site in sites if inside[site]]
