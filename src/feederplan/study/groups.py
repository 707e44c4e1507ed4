"""Each group of devices as sites, variables and linear rules, so that a search sees no kinds.

A device's first variable is its size, or the logarithm of its ratio, so that ratios add. Any
further ones are its reactive power. Powers are counted in multiples of `base_kva`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import StudyError
from feederplan.study.conditions import Conditions
from feederplan.study.devices import (
    BusDevices,
    Capacitors,
    Dstatcoms,
    Generators,
    GroupSettings,
    Regulators,
    SizeRule,
)
from feederplan.study.plan import Unit, lines_between
from feederplan.study.sites import allowed_sites


@dataclass(frozen=True, eq=False, kw_only=True)
class Group:
    kind: str
    acts_as: str  # "power", "shunt" or "tap"
    count: int
    exact_count: bool
    sites: Ints  # buses, or lines for a tap
    lower: Floats  # by variable
    upper: Floats
    effect: Complexes  # (cases, variables): kW + j kvar, or the log of the gain, for each
    catalogue: Floats | None = None  # the values that the first variable may take, rising
    most_in_total: float = math.inf  # of the first variable
    size_unit: str = ""
    spectrum: str | None = None
    resource: str | None = None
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

    def size_of(self, unit: Unit) -> float:
        """In `size_unit`."""
        if self.size_unit == "kVA":
            return math.hypot(unit.p_kw, unit.q_kvar)
        return unit.p_kw if self.size_unit == "kW" else abs(unit.q_kvar)

    def ranges(self, unit: Unit, base_kva: float) -> Iterator[tuple[str, float, float, float, str]]:
        """Name, value, least, most and unit of each figure of a device that the group limits."""
        if unit.ratio is not None:
            yield "ratio", unit.ratio, math.exp(self.lower[0]), math.exp(self.upper[0]), ""
            return
        least = 0.0 if self.kind == "dstatcom" else self.lower[0] * base_kva
        most = self.upper[0] * base_kva
        yield self.size_unit.lower(), self.size_of(unit), least, most, self.size_unit
        if self.kind == "generator" and unit.q_kvar:
            yield "kvar", abs(unit.q_kvar), 0.0, self.most_kvar, "kvar"
            yield "pf", abs(unit.pf), *self.pf_range, ""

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


def groups_of(conditions: Conditions, base_kva: float) -> list[Group]:
    study = conditions.study
    groups = [_generators(spec, conditions, base_kva) for spec in study.generators if spec.count]
    groups += [_capacitors(spec, conditions, base_kva) for spec in study.capacitors if spec.count]
    groups += [_dstatcoms(spec, conditions, base_kva) for spec in study.dstatcoms if spec.count]
    groups += [_regulators(spec, conditions) for spec in study.regulators if spec.count]
    if not groups:
        raise StudyError("The study places no device. Ask for at least one, as with --units 1.")
    return groups


def _counted(kind: str, spec: GroupSettings, sites: Sequence[int]) -> dict[str, Any]:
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


def _sized(
    kind: str, spec: BusDevices, rule: SizeRule, conditions: Conditions, base_kva: float
) -> Group:
    """A group whose one variable injects real power; callers turn and widen it."""
    load_kw, load_kva = conditions.peak_load()
    least, catalogue = rule.least or 0.0, None
    most = rule.most or (load_kw if rule.unit == "kW" else load_kva)
    key = rule.unit.lower()
    if rule.catalogue:
        sizes = [size for size in rule.catalogue if least <= size <= (rule.most or math.inf)]
        if not sizes:
            raise StudyError(f"No {kind} of sizes_{key} lies within min_{key} and max_{key}.")
        catalogue = np.unique(sizes if spec.exact_count else [0.0, *sizes])
        least, most = catalogue[0], catalogue[-1]
    if most <= 0 or least > most:
        raise StudyError(
            f"The largest {kind} is by default the total load, {most:,.0f} {rule.unit}, which "
            f"leaves no size to choose. Give max_{key} (--max-{key})."
        )
    total = rule.most_in_total or math.inf
    if spec.exact_count and least * spec.count > total * (1 + 1e-12):
        raise StudyError(
            f"{spec.count} {kind}s of at least {least:,g} {rule.unit} pass max_total_{key}, "
            f"{total:,g}. Raise that, or lower the count or the size."
        )
    return Group(
        **_counted(kind, spec, allowed_sites(conditions.feeder, spec, conditions.study.zone)),
        acts_as="power",
        lower=np.array([least / base_kva]),
        upper=np.array([most / base_kva]),
        effect=np.full((len(conditions.cases), 1), complex(base_kva)),
        catalogue=None if catalogue is None else catalogue / base_kva,
        most_in_total=total / base_kva,
        size_unit=rule.unit,
    )


def _generators(spec: Generators, conditions: Conditions, base_kva: float) -> Group:
    group = _sized("generator", spec, spec.size_rule, conditions, base_kva)
    most_kvar = math.inf if spec.max_kvar is None else spec.max_kvar
    group = replace(group, most_kvar=most_kvar, spectrum=spec.spectrum, resource=spec.resource)
    if spec.pf != "optimal":
        return _at_fixed_angle(
            group, math.copysign(math.acos(abs(spec.pf)), spec.pf or 1), spec, base_kva
        )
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
    most = (conditions.peak_load()[1] if spec.max_kvar is None else spec.max_kvar) / base_kva
    cone = np.array([[-math.sin(high), math.cos(high)], [math.sin(low), -math.cos(low)]])
    return replace(
        group,
        lower=np.append(group.lower, -most if low < 0 else 0.0),
        upper=np.append(group.upper, most if high > 0 else 0.0),
        effect=group.effect * np.array([1, 1j]),
        most_kvar=most * base_kva,
        # An edge along either axis only repeats a bound.
        cone=cone[np.abs(cone).min(axis=1) > 1e-12],
    )


def _at_fixed_angle(group: Group, angle_rad: float, spec: Generators, base_kva: float) -> Group:
    direction = complex(round(math.cos(angle_rad), 15), math.sin(angle_rad))
    direction /= direction.real if group.size_unit == "kW" else 1.0
    group = replace(group, effect=group.effect * direction)
    if spec.max_kvar is None or not direction.imag:
        return group
    most = min(group.upper[0], spec.max_kvar / base_kva / abs(direction.imag))
    if most < group.lower[0]:
        raise StudyError(
            f"At a power factor of {spec.pf}, the smallest generator passes max_kvar. Raise that."
        )
    catalogue = (
        None if group.catalogue is None else group.catalogue[group.catalogue <= most * (1 + 1e-12)]
    )
    upper = np.array([most if catalogue is None else catalogue[-1]])
    return replace(group, upper=upper, catalogue=catalogue)


def _capacitors(spec: Capacitors, conditions: Conditions, base_kva: float) -> Group:
    group = _sized("capacitor", spec, spec.size_rule, conditions, base_kva)
    return replace(
        group, acts_as="power" if spec.constant_kvar else "shunt", effect=group.effect * 1j
    )


def _dstatcoms(spec: Dstatcoms, conditions: Conditions, base_kva: float) -> Group:
    """The rating, then a setting for each case. In a year there is one, at the peak load."""
    group = _sized("dstatcom", spec, spec.size_rule, conditions, base_kva)
    count = len(conditions.cases)
    cases = 1 if conditions.hours else count
    each, reach = np.eye(cases), np.full(cases, group.upper[0])
    return replace(
        group,
        lower=np.append(group.lower, -reach),
        upper=np.append(group.upper, reach),
        effect=np.hstack([np.zeros((count, 1)), np.resize(each, (count, cases))]) * 1j * base_kva,
        cone=np.hstack([-np.ones((2 * cases, 1)), np.vstack([each, -each])]),
    )


def _regulators(spec: Regulators, conditions: Conditions) -> Group:
    feeder, grid = conditions.feeder, conditions.grid

    def lines(branches: Sequence[tuple[str, str]]) -> set[int]:
        return {line for ends in branches for line in lines_between(feeder, *ends)}

    allowed = set(range(grid.line_count)) if spec.branches is None else lines(spec.branches)
    allowed -= lines(spec.forbidden_branches)
    if conditions.zone is not None:
        allowed &= set(np.flatnonzero(conditions.zone[grid.lines.receive]).tolist())
    in_tree_order = np.argsort(grid.tree.first[grid.lines.receive], kind="stable").tolist()
    ratios = np.array([spec.min_ratio, spec.max_ratio])
    if spec.ratio_step:
        first, last = (ratios - 1) / spec.ratio_step
        ratios = 1 + spec.ratio_step * np.arange(
            math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1
        )
        if not len(ratios):
            raise StudyError("No step from a ratio of 1 lies within min_ratio and max_ratio.")
    return Group(
        **_counted("regulator", spec, [line for line in in_tree_order if line in allowed]),
        acts_as="tap",
        lower=np.log(ratios[:1]),
        upper=np.log(ratios[-1:]),
        effect=np.ones((len(conditions.cases), 1), dtype=complex),
        catalogue=np.log(ratios) if spec.ratio_step else None,
    )
