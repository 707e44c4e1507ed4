"""The feeder: immutable, and valid from the moment it exists."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

from feederplan.base.errors import FeederError, UnknownPlaceError, near_miss
from feederplan.network.controls import TapChanger
from feederplan.network.elements import Branch, ExistingGenerator, Load, Shunt, Source
from feederplan.network.validation import Elements, find_faults


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Feeder(Elements):
    """A balanced network. Building one with faults raises an `InputError` that lists them all.

    `notes` say what a reader assumed. `kv_known` is False where the data is per unit only;
    `base_kv` is then a placeholder, and no result is given in amperes.
    """

    description: str
    notes: tuple[str, ...]
    kv_known: bool = field(default=True)
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # x, y by bus
    internal_buses: tuple[str, ...] = ()  # such as a star point, where nothing can be connected
    reactive_limits: bool = False  # its generators keep to theirs, unless a study says otherwise

    def __init__(
        self,
        *,
        buses: Iterable[str],
        base_kv: float | Iterable[float],
        branches: Iterable[Branch],
        sources: Iterable[Source],
        loads: Iterable[Load] = (),
        shunts: Iterable[Shunt] = (),
        generators: Iterable[ExistingGenerator] = (),
        name: str = "feeder",
        description: str = "",
        notes: Iterable[str] = (),
        kv_known: bool = True,
        coordinates: Mapping[str, tuple[float, float]] | None = None,
        internal_buses: Iterable[str] = (),
        reactive_limits: bool = False,
    ) -> None:
        buses = tuple(buses)
        one_level = isinstance(base_kv, int | float | Real)
        vars(self).update(
            name=name,
            buses=buses,
            base_kv=(base_kv,) * len(buses) if one_level else tuple(base_kv),  # type: ignore[arg-type]
            branches=tuple(branches),
            sources=tuple(sources),
            loads=tuple(loads),
            shunts=tuple(shunts),
            generators=tuple(generators),
            description=description,
            notes=tuple(notes),
            kv_known=kv_known,
            coordinates=dict(coordinates or {}),
            internal_buses=tuple(internal_buses),
            reactive_limits=reactive_limits,
        )
        if faults := find_faults(self):
            raise FeederError(*faults)

    def __repr__(self) -> str:
        return f"<Feeder {self.name}: {len(self.buses)} buses, {self.load_kw:,.1f} kW>"

    @cached_property
    def load_kw(self) -> float:
        """The total load at 1 p.u."""
        return float(sum(load.p_kw for load in self.loads))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.buses)}

    @property
    def read_as(self) -> Mapping[str, object]:
        """The path and the options that `load` was given; empty for a feeder made otherwise."""
        return vars(self).get("_read_as", {})  # type: ignore[no-any-return]

    def position(self, bus: str | int) -> int:
        """Where the bus with this label stands in `buses`."""
        label = str(bus)
        if label not in self._positions:
            hint = near_miss(label, self.buses) or f" Its labels look like {self.buses[-1]}."
            raise UnknownPlaceError(f'{self.name} has no bus "{label}".{hint}')
        return self._positions[label]


def with_source_voltage(feeder: Feeder, v_pu: float | None) -> Feeder:
    """The feeder with every source at `v_pu`, if that is given."""
    if v_pu is None:
        return feeder
    return replace(feeder, sources=tuple(replace(source, v_pu=v_pu) for source in feeder.sources))


def with_reactive_limits(feeder: Feeder, enforced: bool) -> Feeder:
    return (
        feeder if enforced == feeder.reactive_limits else replace(feeder, reactive_limits=enforced)
    )


class ExtendedFeeder(Feeder):
    """The base of a feeder with more fields. Each is a keyword too, and is kept as it is given."""

    def __init__(self, **parts: Any) -> None:
        for own in fields(self)[len(fields(Feeder)) :]:
            vars(self)[own.name] = parts.pop(own.name)
        super().__init__(**parts)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class TappedFeeder(ExtendedFeeder):
    """A balanced feeder whose tap changers can be asked to act. `unmodelled` says which cannot."""

    tap_changers: tuple[TapChanger, ...] = ()
    unmodelled: tuple[str, ...] = ()
