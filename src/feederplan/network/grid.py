"""The feeder as arrays, per unit on a base of 1 kVA, so that a per-unit power is also kW."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.network.feeder import Feeder
from feederplan.network.topology import Tree, grow_tree

STEADY = 1  # the column of a batch's levels that is always 1; loads follow column 0 by default


class Demand(NamedTuple):
    """kW + j kvar at each bus at 1 p.u.: three kinds of load, and existing generation.

    Each follows one column of a batch's `levels`.
    """

    power: Complexes
    current: Complexes
    impedance: Complexes
    generation: Complexes
    load_level: Ints
    generation_level: Ints

    @classmethod
    def of(
        cls, power: Complexes, current: Complexes, impedance: Complexes, made: Complexes
    ) -> "Demand":
        return cls(power, current, impedance, made, *(np.full(len(made), n) for n in (0, STEADY)))

    @property
    def load(self) -> Complexes:
        return self.power + self.current + self.impedance

    def scaled(self, load: float | Floats, generation: float | Floats) -> "Demand":
        return self._replace(
            power=self.power * load,
            current=self.current * load,
            impedance=self.impedance * load,
            generation=self.generation * generation,
        )

    def with_shares(self, current_share: float, impedance_share: float) -> "Demand":
        """The same loads, all with one voltage dependence."""
        load = self.load
        power_share = 1 - current_share - impedance_share
        return self._replace(
            power=load * power_share, current=load * current_share, impedance=load * impedance_share
        )


class Lines(NamedTuple):
    """The closed branches, each turned so that its sending end is the nearer to a source.

    A line is: sending bus, ideal gain and shift, pi section, ideal gain, receiving bus.
    Either gain takes its bus's voltage to the voltage at that end of the pi section.
    """

    send: Ints
    receive: Ints
    r: Floats
    x: Floats
    half_b: Floats
    send_gain: Floats
    receive_gain: Floats
    shift_rad: Floats  # added to the sending bus's angle


class HeldBuses(NamedTuple):
    """Buses whose voltage is held: the sources, then those of voltage-controlling generators."""

    bus: Ints
    v_pu: Floats
    angle_rad: Floats
    min_kvar: Floats
    max_kvar: Floats
    source_count: int


@dataclass(frozen=True, eq=False)
class Grid:
    """Bus arrays follow `feeder.buses`; line arrays follow the closed branches."""

    tree: Tree
    lines: Lines
    held: HeldBuses
    demand: Demand
    shunt: Complexes  # drawn at 1 p.u.
    lost_kw: Floats  # the part of that which counts as loss
    branch_of_line: Ints  # position in feeder.branches
    turned: Bools  # the line sends from its branch's to_bus
    amperes_per_pu: Floats
    rating_pu: Floats  # (2, lines): at the sending and the receiving end; infinite for none
    half_g: Floats  # by line. The kernels find it in `shunt`
    is_transformer: Bools  # it has a ratio, or joins two voltage levels
    rates_power: Bools
    is_equivalent: Bools

    @property
    def bus_count(self) -> int:
        return len(self.shunt)

    @property
    def line_count(self) -> int:
        return len(self.turned)

    @cached_property
    def line_of_branch(self) -> Ints:
        """Plans name branches, which keep their numbers whichever of them are open."""
        return np.searchsorted(self.branch_of_line, np.arange(self.branch_of_line[-1] + 1))

    @cached_property
    def is_rated_at_terminals(self) -> Bools:
        """True for a transformer with a rating of its own, which holds outside its taps."""
        return np.asarray(self.is_transformer & np.isfinite(self.rating_pu[0]))

    @property
    def is_radial(self) -> bool:
        """True where a sweep can solve it: no loop, and no voltage held but at the sources."""
        return self.tree.loops == 0 and len(self.held.bus) == self.held.source_count

    @cached_property
    def size_kva(self) -> float:
        """A power typical of the whole network, for scaling."""
        parts = (self.demand.load, self.demand.generation, self.shunt)
        return max(float(np.abs(part).sum()) for part in parts) or 1.0


_GRIDS: WeakKeyDictionary[Feeder, Grid] = WeakKeyDictionary()


def real_buses(feeder: Feeder) -> Bools:
    """False for one that is only part of a model, such as a star point. No limit holds there."""
    is_real = np.ones(len(feeder.buses), dtype=bool)
    is_real[[feeder.position(bus) for bus in feeder.internal_buses]] = False
    return is_real


def grid_of(feeder: Feeder) -> Grid:
    """The feeder's arrays, built once."""
    if feeder not in _GRIDS:
        _GRIDS[feeder] = build_grid(feeder, [branch.closed for branch in feeder.branches])
    return _GRIDS[feeder]


def build_grid(feeder: Feeder, closed: Sequence[bool]) -> Grid:
    """With these of its branches closed, which must reach every bus."""
    rows = [row for row, is_closed in enumerate(closed) if is_closed]
    branches = [feeder.branches[row] for row in rows]
    edges = [(feeder.position(b.from_bus), feeder.position(b.to_bus)) for b in branches]
    roots = [feeder.position(source.bus) for source in feeder.sources]
    tree = grow_tree(len(feeder.buses), edges, roots)

    from_bus, to_bus = np.array(edges, dtype=np.int64).T
    turned = tree.depth[to_bus] < tree.depth[from_bus]
    from_kv, kv = np.array(feeder.base_kv, dtype=float)[[from_bus, to_bus]]
    base_ohm = 1e3 * kv**2
    amperes_per_pu = 1 / (np.sqrt(3) * kv)
    gain = 1 / np.array([b.ratio or 1.0 for b in branches])
    shift_rad = np.radians([float(b.shift_deg) for b in branches])
    lines = Lines(
        send=np.where(turned, to_bus, from_bus),
        receive=np.where(turned, from_bus, to_bus),
        r=np.array([b.r_ohm for b in branches]) / base_ohm,
        x=np.array([b.x_ohm for b in branches]) / base_ohm,
        half_b=np.array([b.b_us for b in branches]) * 0.5e-6 * base_ohm,
        send_gain=np.where(turned, 1.0, gain),
        receive_gain=np.where(turned, gain, 1.0),
        shift_rad=np.where(turned, shift_rad, -shift_rad),
    )
    half_g = np.array([b.g_us for b in branches]) * 0.5e-6 * base_ohm
    lost_kw = np.zeros(len(feeder.buses))
    np.add.at(lost_kw, np.append(from_bus, to_bus), np.append(half_g * gain**2, half_g))
    shunt = lost_kw.astype(complex)
    for item in feeder.shunts:
        shunt[feeder.position(item.bus)] += complex(item.drawn_kw + item.lost_kw, -item.q_kvar)
        lost_kw[feeder.position(item.bus)] += item.lost_kw
    to_pu = np.array([b.rating_a or np.inf for b in branches]) / amperes_per_pu
    from_pu = np.array([b.from_rating_a or 0.0 for b in branches]) * np.sqrt(3) * from_kv
    ratings_pu = np.array([np.where(from_pu > 0, from_pu, to_pu), to_pu])
    return Grid(
        tree=tree,
        lines=lines,
        held=_held_buses(feeder),
        demand=_demand(feeder),
        shunt=shunt,
        lost_kw=lost_kw,
        branch_of_line=np.array(rows, dtype=np.int64),
        turned=turned,
        amperes_per_pu=amperes_per_pu,
        rating_pu=np.where(turned, ratings_pu[::-1], ratings_pu),
        half_g=half_g,
        is_transformer=np.array([b.ratio is not None for b in branches]) | (from_kv != kv),
        rates_power=np.array([b.rates_power for b in branches], dtype=bool),
        is_equivalent=np.array([b.is_equivalent for b in branches], dtype=bool),
    )


def _demand(feeder: Feeder) -> Demand:
    power, current, impedance, generation = np.zeros((4, len(feeder.buses)), dtype=complex)
    for load in feeder.loads:
        bus, drawn = feeder.position(load.bus), complex(load.p_kw, load.q_kvar)
        power[bus] += drawn * (1 - load.current_share - load.impedance_share)
        current[bus] += drawn * load.current_share
        impedance[bus] += drawn * load.impedance_share
    for unit in feeder.generators:
        q_kvar = unit.q_kvar if unit.v_pu is None else 0.0
        generation[feeder.position(unit.bus)] += complex(unit.p_kw, q_kvar)
    return Demand.of(power, current, impedance, generation)


def _held_buses(feeder: Feeder) -> HeldBuses:
    v_pu = {source.bus: source.v_pu for source in feeder.sources}
    angle_deg = {source.bus: source.angle_deg for source in feeder.sources}
    least = dict.fromkeys(v_pu, -np.inf)
    most = dict.fromkeys(v_pu, np.inf)
    for unit in feeder.generators:
        if unit.v_pu is not None:
            v_pu[unit.bus] = unit.v_pu
            low = -np.inf if unit.min_kvar is None else unit.min_kvar
            high = np.inf if unit.max_kvar is None else unit.max_kvar
            least[unit.bus] = least.get(unit.bus, 0.0) + low
            most[unit.bus] = most.get(unit.bus, 0.0) + high
    return HeldBuses(
        bus=np.array([feeder.position(bus) for bus in v_pu], dtype=np.int64),
        v_pu=np.array(list(v_pu.values()), dtype=float),
        angle_rad=np.radians([float(angle_deg.get(bus, 0.0)) for bus in v_pu]),
        min_kvar=np.array([least[bus] for bus in v_pu]),
        max_kvar=np.array([most[bus] for bus in v_pu]),
        source_count=len(feeder.sources),
    )
