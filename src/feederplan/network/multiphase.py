"""A feeder that is solved conductor by conductor."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.network.elements import Branch, Element, ExistingGenerator, Load, Source
from feederplan.network.feeder import ExtendedFeeder, Feeder
from feederplan.network.nodal import GROUND, EngineState, Nodal, OwnYear
from feederplan.network.phase_demand import PhaseDemand
from feederplan.network.phasing import Phasing, phasing_of, terminal_buses
from feederplan.network.snapshot import Snapshot

_LOW_VOLTAGE_KV, _MEDIUM_VOLTAGE_KV = 1.0, 52.0


@dataclass(frozen=True, init=False, repr=False, eq=False)
class MultiphaseFeeder(ExtendedFeeder):
    """Its branches and loads are an outline that orders its sites. No flow is solved on them."""

    nodal: Nodal = None  # type: ignore[assignment]
    plan_suffix = ".dss"  # of the one format that can hold a plan for it

    def in_engine(self, snapshot: Snapshot) -> EngineState | None:
        """Where the tool that it came from settles its controls. None if they stay as they are."""
        return None

    @cached_property
    def own_year(self) -> OwnYear | None:
        return None

    def position(self, bus: str | int) -> int:
        """Letter case does not matter, as in OpenDSS."""
        label = str(bus)
        return super().position(label if label in self._positions else label.lower())

    @cached_property
    def phasing(self) -> Phasing:
        return phasing_of(self.nodal)

    @cached_property
    def phase_demand(self) -> PhaseDemand:
        return PhaseDemand(self.nodal)

    @property
    def supply_gains(self) -> Floats:
        """By supply: its voltage now, over that stated. Those of one bus keep their ratios."""
        stated, now = _sources(self.nodal), {source.bus: source.v_pu for source in self.sources}
        buses = _supply_buses(self.nodal)
        return np.array([now[bus] / stated[bus].v_pu for bus in buses])

    @cached_property
    def has_phase(self) -> Bools:
        """(3, buses): where a unit can be connected."""
        phasing, found = self.phasing, np.zeros((3, len(self.buses)), dtype=bool)
        usual = phasing.phase <= 3
        found[phasing.phase[usual] - 1, phasing.bus[usual]] = True
        return found

    @cached_property
    def primary(self) -> Ints:
        """The buses of every level of medium voltage that has lines, and of the commonest level.

        That is the one with most three-phase buses; one above 1 kV if such a level has lines.
        """
        kv = np.round(self.base_kv, 3)
        fed = np.ones(len(kv), dtype=bool)
        fed[[self.position(source.bus) for source in self.sources]] = False
        lines = [part for part in self.nodal.parts if part.name.lower().startswith("line.")]
        with_lines = {kv[terminal_buses(self.nodal, part)[0]] for part in lines}
        three_phase = Counter(kv[fed & self.has_phase.all(axis=0)].tolist())
        level = max(
            set(kv[fed].tolist()),
            key=lambda v: (v in with_lines, v > _LOW_VOLTAGE_KV, three_phase[v], -v),
        )
        medium = [v for v in with_lines if _LOW_VOLTAGE_KV < v <= _MEDIUM_VOLTAGE_KV]
        return np.flatnonzero(fed & np.isin(kv, [level, *medium]))


def not_on_three_phases(feeder: Feeder, what: str, remedy: str = "") -> str:
    remedy = remedy or "Leave it out, or use a balanced feeder."
    return f"{what} is not supported on a three-phase model such as {feeder.name}. {remedy}"


def _supply_buses(nodal: Nodal) -> list[str]:
    parts = nodal.parts[: len(nodal.supplies)]
    return [nodal.buses[terminal_buses(nodal, part)[0]] for part in parts]


def _sources(nodal: Nodal) -> dict[str, Source]:
    """By bus. Of a supply for each phase, the first stands for them all."""
    found: dict[str, Source] = {}
    for bus, (name, v_pu, angle_deg) in zip(_supply_buses(nodal), nodal.supplies, strict=True):
        found.setdefault(bus, Source(bus=bus, v_pu=v_pu, angle_deg=angle_deg, origin=name))
    return found


def outline_of(nodal: Nodal) -> dict[str, Any]:
    """The keywords of a `Feeder`."""
    labels, drawn = nodal.buses, nodal.load_phases.drawn
    is_storage = np.array([one.load_class == "storage" for one in nodal.owners], dtype=bool)
    generates = ~nodal.load_phase_is_load & ~is_storage[nodal.load_phases.owner]

    def by_bus(kind: type[Load | ExistingGenerator], powers: Complexes) -> list[Element]:
        totals = np.zeros(len(labels), dtype=complex)
        np.add.at(totals, nodal.load_phase_bus, powers)
        pairs = zip(labels, totals.tolist(), strict=True)
        return [kind(bus=bus, p_kw=s.real, q_kvar=s.imag) for bus, s in pairs if s]

    return {
        "buses": labels,
        "base_kv": nodal.bus_kv.tolist(),
        "branches": list(_branches(nodal)),
        "sources": _sources(nodal).values(),
        "loads": by_bus(Load, drawn * ~generates),
        "generators": by_bus(ExistingGenerator, -drawn * generates),
    }


def _branches(nodal: Nodal) -> Iterator[Branch]:
    """One for each pair of buses, with about the impedance that a balanced current would meet."""
    siemens: dict[tuple[int, int], complex] = {}
    length_km: dict[tuple[int, int], float] = {}
    for part in nodal.parts:
        first, *others = terminal_buses(nodal, part)
        if part.role == "shunt" or first < 0:
            continue
        rows = np.flatnonzero(part.nodes[0, : part.phases] != GROUND)
        own = complex(part.admittance_s[rows, rows].sum()) / 3
        for other in set(others) - {first, -1}:
            pair = (other, first) if (other, first) in siemens else (first, other)
            ratio = nodal.bus_kv[first] / nodal.bus_kv[pair[1]]
            siemens[pair] = siemens.get(pair, 0j) + own * ratio**2
            length_km[pair] = part.length_km
    for (one, other), total in siemens.items():
        is_closed = abs(total) > 1e-9
        z = 1 / total if is_closed else 0j
        yield Branch(
            from_bus=nodal.buses[one],
            to_bus=nodal.buses[other],
            r_ohm=abs(z.real),
            x_ohm=z.imag,
            closed=is_closed,
            length_km=length_km[one, other] or None,
        )
