"""Generators, at a fixed or a free power factor."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, PlainValidator, model_validator

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import StudyError
from feederplan.base.settings import NotNegative, Positive, Share, check_order
from feederplan.devices.device import Device, Range, Unit
from feederplan.devices.group import Group, sized_group
from feederplan.devices.settings import BusDevices, Catalogue, Costs, SizeRule
from feederplan.periods.periods import Case, Periods
from feederplan.powerflow.batch import CLEAN
from feederplan.powerflow.model import Model

RESOURCES = ("solar", "wind", "dispatchable", "constant")


def _resource(name: str) -> str:
    return name.lower() if name.lower() in RESOURCES else name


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
    resource: Annotated[str, AfterValidator(_resource)] | None = None  # in a year; or a column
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
            raise ValueError(
                "at a power factor of 0 a generator has no kW. Rate it with max_kva under "
                "[generators] in a study file."
            )
        usual = {"min_pf": 0, "max_pf": 1, "reactive": "supplying"}
        bounds = [key for key, value in usual.items() if getattr(self, key) != value]
        if self.pf != "optimal" and bounds:
            raise ValueError(
                f'with {" and ".join(bounds)}, the power factor is chosen. Give pf = "optimal".'
            )
        if self.reactive == "either" and self.max_pf < 1:
            raise ValueError('reactive = "either" passes through unity, so leave max_pf at 1.')
        return self


class GeneratorCosts(Costs):
    capital_per_kw: NotNegative = 0.0
    running_per_kw_year: NotNegative = 0.0
    running_per_kwh: NotNegative = 0.0


class Generator(Device):
    name = noun = "generator"
    study_key, count_option, settings, costs = "generators", "units", Generators, GeneratorCosts
    generates = True
    unused_keys = (*Device.unused_keys, "constant_kvar", "rating_kvar", "q_kvar_by_scenario")
    example_costs = {
        "solar": {"capital_per_kw": 800, "running_per_kw_year": 12},
        "wind": {"capital_per_kw": 1600, "running_per_kw_year": 40},
        "dispatchable": {"capital_per_kw": 900, "running_per_kw_year": 15, "running_per_kwh": 0.08},
    }

    def group(self, spec: Generators, periods: Periods) -> Group:
        return _group(spec, periods)

    def share(self, case: Case, resource: str | None, sites: Ints) -> Floats | float:
        return case.generation[sites] * case.output(resource)

    def role(self, model: Model, spectrum: str | None) -> int:
        return model.harmonics.role(spectrum) if model.harmonics else CLEAN

    def size(self, unit: Unit) -> float:
        return abs(unit.p_kw)

    def price_key(self, resource: str | None) -> str:
        return resource if resource in ("solar", "wind") else "dispatchable"

    def ranges(self, group: Group, unit: Unit) -> Iterator[Range]:
        yield from super().ranges(group, unit)
        if unit.q_kvar:
            yield Range("kvar", abs(unit.q_kvar), 0.0, group.most_kvar, "kvar")
            yield Range("pf", abs(unit.pf), *group.pf_range, "")


def _group(spec: Generators, periods: Periods) -> Group:
    group = replace(sized_group("generator", spec, periods), generates=True)
    most_kvar = math.inf if spec.max_kvar is None else spec.max_kvar
    group = replace(group, most_kvar=most_kvar, spectrum=spec.spectrum, resource=spec.resource)
    if spec.pf != "optimal":
        return _at_fixed_angle(group, math.copysign(math.acos(abs(spec.pf)), spec.pf or 1), spec)
    near, far = math.acos(spec.max_pf), math.acos(spec.min_pf)
    angles = {"supplying": (near, far), "absorbing": (-far, -near), "either": (-far, far)}
    low, high = angles[spec.reactive]
    group = replace(
        group,
        angles_rad=(low, high),
        pf_range=(spec.min_pf, spec.max_pf if spec.max_pf < 1 else math.inf),
    )
    if group.size_unit == "kVA":
        half_turn = (high - low) / 2
        reach = group.upper[0] * half_turn
        return replace(
            group,
            lower=np.append(group.lower, -reach),
            upper=np.append(group.upper, reach),
            effect=group.effect * np.exp(0.5j * (low + high)) * np.array([1, 1j]),
            cone=np.array([[-half_turn, 1.0], [-half_turn, -1.0]]),
            half_turn_rad=half_turn,
        )
    most = (periods.peak_load[1] if spec.max_kvar is None else spec.max_kvar) / group.base_kva
    cone = np.array([[-math.sin(high), math.cos(high)], [math.sin(low), -math.cos(low)]])
    return replace(
        group,
        lower=np.append(group.lower, -most if low < 0 else 0.0),
        upper=np.append(group.upper, most if high > 0 else 0.0),
        effect=group.effect * np.array([1, 1j]),
        most_kvar=most * group.base_kva,
        # An edge along either axis only repeats a bound.
        cone=cone[np.abs(cone).min(axis=1) > 1e-12],
    )


def _at_fixed_angle(group: Group, angle_rad: float, spec: Generators) -> Group:
    direction = complex(round(math.cos(angle_rad), 15), math.sin(angle_rad))
    direction /= direction.real if group.size_unit == "kW" else 1.0
    group = replace(group, effect=group.effect * direction)
    if spec.max_kvar is None or not direction.imag:
        return group
    most = min(group.upper[0], spec.max_kvar / group.base_kva / abs(direction.imag))
    if most < group.lower[0]:
        raise StudyError(
            f"At a power factor of {spec.pf}, the smallest generator passes max_kvar. Raise that."
        )
    catalogue = (
        None if group.catalogue is None else group.catalogue[group.catalogue <= most * (1 + 1e-12)]
    )
    upper = np.array([most if catalogue is None else catalogue[-1]])
    return replace(group, upper=upper, catalogue=catalogue)
