"""A plan is a list of units. This module checks one against a feeder and applies it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from feederplan.base.errors import (
    PlanError,
    UnknownPlaceError,
    UnsupportedError,
    near_miss,
)
from feederplan.base.numbers import is_number
from feederplan.network.elements import Injection
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.batch import Batch
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions

KINDS = ("generator", "capacitor", "dstatcom", "regulator")


@dataclass(frozen=True, kw_only=True)
class Unit:
    """One device. Power is positive when injected.

    A capacitor's `q_kvar` is at 1 p.u. A DSTATCOM's is its largest setting, used wherever
    `q_kvar_by_scenario` names none. A regulator stands on the branch from `from_bus` to `bus`
    (the `circuit`-th, of parallel ones), at the end nearer the source. A generator with no
    `spectrum` has that of the study. On a three-phase model a unit with no `phase` shares its power
    equally among the phases of its bus. In a year, a generator follows its `resource`, and a
    DSTATCOM the load.
    """

    kind: str = "generator"
    bus: str
    phase: int | None = None
    p_kw: float = 0.0
    q_kvar: float = 0.0
    constant_kvar: bool | None = None
    rating_kvar: float | None = None
    q_kvar_by_scenario: Mapping[str, float] | None = None
    from_bus: str | None = None
    circuit: int | None = None
    ratio: float | None = None
    spectrum: str | None = None
    resource: str | None = None

    def __post_init__(self) -> None:
        where = f"The {self.kind} at bus {self.bus}"
        faults = []
        if self.kind not in KINDS:
            hint = near_miss(str(self.kind), KINDS)
            faults.append(f"{where} is of no known kind.{hint} Give one of {', '.join(KINDS)}.")
        numbers = {"p_kw": self.p_kw, "q_kvar": self.q_kvar}
        if isinstance(self.q_kvar_by_scenario, Mapping):
            numbers |= {f"q_kvar in {name}": q for name, q in self.q_kvar_by_scenario.items()}
        elif self.q_kvar_by_scenario is not None:
            faults.append(f"{where}: q_kvar_by_scenario must map scenario names to kvar.")
        faults += [
            f"{where}: {name} is {value!r}. Give a finite number."
            for name, value in numbers.items()
            if not is_number(value)
        ]
        if self.kind in KINDS[1:] and self.p_kw != 0:
            faults.append(f"{where} has real power, which only a generator makes. Set p_kw to 0.")
        if self.phase is not None and (type(self.phase) is not int or not 1 <= self.phase <= 3):
            faults.append(f"{where}: phase is {self.phase!r}. Give 1, 2 or 3, or leave it out.")
        for name in ("spectrum", "resource"):
            if not isinstance(getattr(self, name), str | None):
                faults.append(f"{where}: {name} is {getattr(self, name)!r}. Give its name.")
        is_ratio = self.ratio is not None and is_number(self.ratio) and 0.5 <= self.ratio <= 2
        if self.kind == "regulator" and not (is_ratio and self.from_bus is not None):
            faults.append(f"{where} needs from_bus, and a ratio between 0.5 and 2.")
        if faults:
            raise PlanError(*faults)

    @property
    def place(self) -> str:
        """Its bus and any phase, as in 13.2."""
        return f"{self.bus}.{self.phase}" if self.phase else self.bus

    @property
    def size(self) -> float:
        """The kW or kvar that it is priced by, or 1 for a regulator."""
        if self.kind in ("generator", "regulator"):
            return abs(self.p_kw) if self.ratio is None else 1.0
        return self.rating_kvar or abs(self.q_kvar)

    @property
    def pf(self) -> float:
        """Negative when absorbing."""
        kva = math.hypot(self.p_kw, self.q_kvar)
        return (-1 if self.q_kvar < 0 else 1) * abs(self.p_kw) / kva if kva else 1.0

    def to_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


def lines_between(feeder: Feeder, one: str, other: str) -> list[int]:
    """The closed branches that join two buses, as lines of the grid. There is at least one."""
    lines, a, b = grid_of(feeder).lines, feeder.position(one), feeder.position(other)
    joins = ((lines.send == a) & (lines.receive == b)) | ((lines.send == b) & (lines.receive == a))
    if not joins.any():
        raise UnknownPlaceError(
            f"{feeder.name} has no closed branch {one}-{other}. Name the ends of one."
        )
    found: list[int] = np.flatnonzero(joins).tolist()
    return found


def one_line_between(feeder: Feeder, one: str, other: str, circuit: int | None = None) -> int:
    lines = lines_between(feeder, one, other)
    if circuit is None and len(lines) == 1:
        return lines[0]
    if not isinstance(circuit, int) or not 1 <= circuit <= len(lines):
        raise UnknownPlaceError(
            f"{feeder.name} has {len(lines)} closed branches {one}-{other}. "
            f"In a plan file, give the circuit as 1 to {len(lines)}."
        )
    return lines[circuit - 1]


def site_of(feeder: Feeder, bus: str, phase: int | None) -> int:
    if isinstance(feeder, MultiphaseFeeder):
        return feeder.site(bus, phase)
    if phase:
        raise UnsupportedError(
            f"{feeder.name} is balanced, so bus {bus} has no phase. Leave it out."
        )
    return feeder.position(bus)


def bus_and_phase(feeder: Feeder, label: str) -> tuple[str, int | None]:
    """On a three-phase model, 13.2 is phase 2 of bus 13."""
    bus, _, phase = label.rpartition(".")
    if not (isinstance(feeder, MultiphaseFeeder) and bus and phase in ("1", "2", "3")):
        bus, phase = label, ""
    return feeder.buses[feeder.position(bus)], int(phase) if phase else None


def injections(feeder: Feeder, units: Sequence[Unit], case: Case) -> list[Injection]:
    """What each unit but a regulator does in one case."""
    found = []
    for unit in (unit for unit in units if unit.kind != "regulator"):
        site = site_of(feeder, unit.bus, unit.phase)
        share = float(np.sum(case.share(unit.kind, unit.resource, np.array(site))))
        is_shunt = unit.kind == "capacitor" and not unit.constant_kvar
        is_set = unit.kind != "generator" and not is_shunt
        q_kvar = ((is_set and unit.q_kvar_by_scenario) or {}).get(case.name, unit.q_kvar)
        found.append(Injection(unit.kind, site, unit.p_kw * share, q_kvar * share, is_shunt))
    return found


def plan_batch(conditions: Conditions, units: Sequence[Unit], case: Case) -> Batch:
    """The plan in one case, as a batch of one."""
    feeder, devices = conditions.feeder, [unit for unit in units if unit.kind != "regulator"]
    acting = list(zip(devices, injections(feeder, devices, case), strict=True))
    powers = [(one.site, one.p_kw, one.q_kvar) for _, one in acting if not one.is_shunt]
    roles = [conditions.role(unit.kind, unit.spectrum) for unit, one in acting if not one.is_shunt]
    shunts = [(one.site, one.q_kvar) for _, one in acting if one.is_shunt]
    taps = [
        (2 * one_line_between(feeder, str(unit.from_bus), unit.bus, unit.circuit), unit.ratio)
        for unit in units
        if unit.kind == "regulator"
    ]

    def row(items: Sequence[tuple[Any, ...]], part: int) -> Any:
        return np.array([[item[part] for item in items]], dtype=float if part else np.int64)

    return Batch(
        buses=row(powers, 0),
        p_kw=row(powers, 1),
        q_kvar=row(powers, 2),
        shunt_buses=row(shunts, 0),
        shunt_kvar=row(shunts, 1),
        tap_ends=row(taps, 0),
        tap_gains=row(taps, 1),
        roles=np.array(roles, dtype=np.int64),
    )
