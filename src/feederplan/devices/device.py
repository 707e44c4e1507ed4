"""A unit is one device of a plan. Its kind, a `Device`, says what it can be, does and costs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import PlanError, is_number, near_miss
from feederplan.base.registry import Registry
from feederplan.devices.group import Action, Group
from feederplan.devices.settings import Costs, GroupSettings, ReactiveCosts
from feederplan.network.elements import Injection, NewTap
from feederplan.periods.periods import Case, Periods
from feederplan.powerflow.batch import CLEAN
from feederplan.powerflow.model import Model


@dataclass(frozen=True, kw_only=True)
class Unit:
    """One device. Power is positive when injected.

    A capacitor's `q_kvar` is at 1 p.u. Where a device is set anew for each scenario, `q_kvar` is
    its largest setting, used wherever `q_kvar_by_scenario` names none. A regulator stands on the
    branch from `from_bus` to `bus` (the `circuit`-th, of parallel ones), at the end nearer the
    source. A generator with no `spectrum` has that of the study, and in a year follows its
    `resource`. A unit with no `phase` shares its power equally among the phases of its bus.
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
        if (device := DEVICES.get(str(self.kind))) is None:
            hint = near_miss(str(self.kind), DEVICES)
            faults.append(f"{where} is of no known kind.{hint} Give one of {', '.join(DEVICES)}.")
        numbers = {"p_kw": self.p_kw, "q_kvar": self.q_kvar}
        numbers |= {} if self.rating_kvar is None else {"rating_kvar": self.rating_kvar}
        if isinstance(self.q_kvar_by_scenario, Mapping):
            numbers |= {f"q_kvar in {name}": q for name, q in self.q_kvar_by_scenario.items()}
        elif self.q_kvar_by_scenario is not None:
            faults.append(f"{where}: q_kvar_by_scenario must map scenario names to kvar.")
        faults += [
            f"{where}: {name} is {value!r}. Give a finite number."
            for name, value in numbers.items()
            if not is_number(value)
        ]
        if self.phase is not None and (type(self.phase) is not int or not 1 <= self.phase <= 3):
            faults.append(f"{where}: phase is {self.phase!r}. Give 1, 2 or 3, or leave it out.")
        if self.constant_kvar not in (None, True, False):
            faults.append(f"{where}: constant_kvar is {self.constant_kvar!r}. Give true or false.")
        if self.circuit is not None and not (is_number(self.circuit) and self.circuit % 1 == 0):
            faults.append(f"{where}: circuit is {self.circuit!r}. Give a whole number.")
        for name in ("spectrum", "resource"):
            if not isinstance(getattr(self, name), str | None):
                faults.append(f"{where}: {name} is {getattr(self, name)!r}. Give its name.")
        faults += [f"{where} {fault}" for fault in device.faults(self)] if device else []
        if faults:
            raise PlanError(*faults)

    @property
    def place(self) -> str:
        """Its bus and any phase, as in 13.2."""
        return f"{self.bus}.{self.phase}" if self.phase else self.bus

    @property
    def size(self) -> float:
        """The kW or kvar that it is priced by, or 1 for a regulator."""
        return DEVICES[self.kind].size(self)

    @property
    def pf(self) -> float:
        """Negative when absorbing."""
        kva = math.hypot(self.p_kw, self.q_kvar)
        return (-1 if self.q_kvar < 0 else 1) * abs(self.p_kw) / kva if kva else 1.0

    def to_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


class Range(NamedTuple):
    """A figure of a unit that its group limits."""

    name: str
    value: float
    least: float
    most: float
    unit: str


class Device(ABC):
    """By default, one that stands at a bus, supplies kvar, and is priced by them."""

    name: str  # the `kind` of its units
    noun: str
    study_key: str  # of its groups
    settings: type[GroupSettings]
    costs: type[Costs] = ReactiveCosts
    example_costs: Mapping[str, Mapping[str, float]]  # by key under [money]
    generates = False
    unused_keys: tuple[str, ...] = ("from_bus", "circuit", "ratio")  # of a `Unit`

    @property
    def count_option(self) -> str:
        return self.study_key

    def refusal(self, model: Model) -> str | None:
        return None

    @abstractmethod
    def group(self, spec: Any, periods: Periods) -> Group:
        """The sites and variables that its `settings` allow."""

    def unit(self, group: Group, site: int, outputs: Complexes, periods: Periods) -> Unit:
        """From its output in each case."""
        bus, phase = periods.model.sites.label(site)
        p_kw, q_kvar = group.tidy(outputs[0].real), group.tidy(outputs[0].imag)
        own: dict[str, Any] = {"spectrum": group.spectrum, "resource": group.resource}
        return Unit(kind=self.name, bus=bus, phase=phase, p_kw=p_kw, q_kvar=q_kvar, **own)

    def faults(self, unit: Unit) -> Iterable[str]:
        """Each ends a sentence about the unit."""
        has_power = unit.p_kw != 0 and not self.generates
        return ["has real power, which only a generator makes. Set p_kw to 0."] * has_power

    def acts_as(self, unit: Unit) -> Action:
        return "power"

    def site(self, unit: Unit, model: Model) -> int:
        return model.sites.number(unit.bus, unit.phase)

    def output(self, unit: Unit, case: Case) -> complex:
        """kW + j kvar before its `share` is taken, or a tap's gain."""
        is_set = self.acts_as(unit) == "power" and not self.generates
        by_scenario = (is_set and unit.q_kvar_by_scenario) or {}
        return complex(unit.p_kw, by_scenario.get(case.name, unit.q_kvar))

    def share(self, case: Case, resource: str | None, sites: Ints) -> Floats | float:
        """Of its output, what it gives in this case."""
        return 1.0

    def role(self, model: Model, spectrum: str | None) -> int:
        """What it is at harmonic orders, if it acts as a power."""
        return CLEAN

    def element(self, unit: Unit, case: Case, model: Model) -> Injection | NewTap:
        """The plain element that it is in this case."""
        site, output = self.site(unit, model), self.output(unit, case)
        if self.acts_as(unit) == "tap":
            return NewTap(site, output.real)
        share = float(np.sum(self.share(case, unit.resource, np.array(site))))
        powers = output.real * share, output.imag * share
        return Injection(
            self.name, *model.sites.label(site), *powers, self.acts_as(unit) == "shunt"
        )

    def size(self, unit: Unit) -> float:
        """What it is priced by."""
        return unit.rating_kvar or abs(unit.q_kvar)

    def price_key(self, resource: str | None) -> str:
        return self.name

    def ranges(self, group: Group, unit: Unit) -> Iterator[Range]:
        """The first is its size, in the group's unit."""
        sizes = {"kVA": math.hypot(unit.p_kw, unit.q_kvar), "kW": unit.p_kw}
        least = 0.0 if group.has_settings else group.lower[0] * group.base_kva
        size, most = sizes.get(group.size_unit, abs(unit.q_kvar)), group.upper[0] * group.base_kva
        yield Range(group.size_unit.lower(), size, least, most, group.size_unit)


DEVICES = Registry[Device]()
