"""A net with asymmetric loads, conductor by conductor, with the meaning that `runpp_3ph` gives it.

Each element's three sequence admittances become one matrix between its phases.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes, Ints
from feederplan.base.errors import FeederError, NoSolutionError, some_of
from feederplan.formats.pandapower.converted import KILO, Converted, Link, its_faults, load_class
from feederplan.network.controls import Controls
from feederplan.network.multiphase import MultiphaseFeeder, outline_of
from feederplan.network.nodal import (
    GENERATION,
    GROUND,
    LOAD,
    LoadPhases,
    Nodal,
    Owner,
    Part,
    VoltageSource,
)
from feederplan.network.voltage_law import VoltageResponse, law_of

_ZERO_SEQUENCE = {
    "ext_grid": "s_sc_max_mva rx_max x0x_max r0x0_max",
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
    "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
}
_POWERS = ("load", "asymmetric_load", "sgen", "asymmetric_sgen")
_NOT_BY_PHASE = {
    **dict.fromkeys(("gen", "storage"), "an sgen"),
    **dict.fromkeys(("motor", "ward", "xward"), "a load"),
    "trafo3w": "a trafo to each side",
}
_VECTOR_GROUPS = ("Dyn", "YNyn", "Yzn")
_TURN = np.exp(2j * np.pi / 3)
_TO_PHASES = np.array([[1, 1, 1], [1, _TURN**2, _TURN], [1, _TURN, _TURN**2]])
_STIFFNESS = 1e6  # a source's and a switch's admittance, over the net's power
_EARTHING_SHARE = 1e-6
_CONSTANT_POWER = law_of((0.0, 0.0, 1e3), VoltageResponse(), VoltageResponse())


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ThreePhaseNet(MultiphaseFeeder):
    """It keeps a copy of its net, so that an export loses nothing."""

    net: Any = None
    plan_suffix = ".json"


def lacking_zero_sequence(net: Any) -> list[str]:
    found = []
    for kind, columns in _ZERO_SEQUENCE.items():
        is_empty = net[kind][net[kind].in_service].reindex(columns=columns.split()).isna().any()
        if is_empty.any():
            found.append(f"each {kind} its {', '.join(is_empty.index[is_empty])}")
    return found


def three_phase_feeder_of(net: Any, name: str, kept: Any) -> MultiphaseFeeder:
    """`net` is spent."""
    from pandapower import LoadflowNotConverged, runpp_3ph

    if faults := [f"{name}: {fault}" for fault in _faults(net)]:
        raise FeederError(*faults)
    for kind in (*_NOT_BY_PHASE, *_ZERO_SEQUENCE):
        off = net[kind].index[~net[kind].in_service]
        code = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(kind)
        net.switch = net.switch[~((net.switch.et == code) & net.switch.element.isin(off))]
        net[kind] = net[kind].drop(index=off)
    with its_faults(name, "runpp_3ph"), suppress(LoadflowNotConverged):
        net.converged = False
        runpp_3ph(net, numba=False, max_iteration=200)
    # It reports success where its voltages have run off to NaN.
    if not (net.converged and net.res_bus_3ph.vm_a_pu.notna().any()):
        advice = "Check its zero-sequence data, or lower the scaling of its loads."
        raise NoSolutionError(f"{name}: runpp_3ph does not converge on it. {advice}")
    case = _Phases(net, name)
    nodal = case.nodal()
    outline = outline_of(nodal)
    outline["sources"] = [replace(one, **case.fault_level(one.bus)) for one in outline["sources"]]
    points, notes = dict(case.coordinates()), case.notes()
    return ThreePhaseNet(
        net=kept, nodal=nodal, name=name, coordinates=points, notes=notes, **outline
    )


def _faults(net: Any) -> Iterator[str]:
    why = "its asymmetric loads are solved as by runpp_3ph, which"
    for kind, stand_in in _NOT_BY_PHASE.items():
        if len(on := net[kind].index[net[kind].in_service]):
            yield (
                f"{why} has no full model of {kind} {some_of(on)}. Set its in_service to False, "
                f"and put {stand_in} in its place."
            )
    for kind in _POWERS:
        is_known = net[kind].reindex(columns=["type"])["type"].isin(["wye", "delta"])
        if len(odd := net[kind].index[net[kind].in_service & ~is_known]):
            yield f'{why} leaves out {kind} {some_of(odd)}. Set its type to "wye" or "delta".'
    groups = net.trafo[net.trafo.in_service].reindex(columns=["vector_group"]).vector_group
    if len(
        odd := groups.index[~groups.astype(str).str.lower().isin([*map(str.lower, _VECTOR_GROUPS)])]
    ):
        yield (
            f"{why} cannot solve the vector_group of trafo {some_of(odd)}. Give "
            f"{' or '.join(_VECTOR_GROUPS)}, with any clock number in shift_degree."
        )
    if net.user_pf_options.get("trafo_loading") == "power":
        yield "each phase is rated by its current. Remove trafo_loading from user_pf_options."


def _in_phases(by_sequence: Complexes) -> Complexes:
    """From (3, terminals, terminals), zero sequence first, to a matrix on their phases."""
    blocks = np.einsum("as,sij,sb->iajb", _TO_PHASES, by_sequence, np.linalg.inv(_TO_PHASES))
    return np.asarray(blocks.reshape(3 * by_sequence.shape[1], -1))


class _Phases(Converted):
    """Admittances are in MVA a phase at 1 p.u. until they become a `Part`."""

    def __init__(self, net: Any, name: str) -> None:
        from pandapower.pypower.makeYbus import branch_vectors

        super().__init__(net, net._ppc1, name)
        cases = (net._ppc0, net._ppc1, net._ppc2)
        self._position = {bus: at for at, bus in enumerate(self.base_kv)}
        self._shunts = np.array(
            [case["bus"][:, self.of_bus.GS] + 1j * case["bus"][:, self.of_bus.BS] for case in cases]
        )
        with its_faults(name, "runpp_3ph"):
            ends = [branch_vectors(case["branch"].real, len(case["branch"])) for case in cases]
        two_ports = np.array([[[ff, ft], [tf, tt]] for tt, ff, ft, tf in ends])
        self._two_ports = two_ports * self.base_mva
        self._load_phases, self._owners = self._powers()
        self._stiff = -1j * _STIFFNESS * max(np.abs(self._load_phases.drawn).sum() / KILO, 0.1)

    def nodal(self) -> Nodal:
        grids = {self.row_of[found[1]]: found for found in self.rows("ext_grid")}
        supplies, parts = [], []
        for at, (element, bus, row) in grids.items():
            angle_deg = float(self.buses[at, self.of_bus.VA])
            supplies.append(VoltageSource(element.replace(" ", "."), row["vm_pu"], angle_deg))
            parts.append(self._source(supplies[-1], bus))
        for at, bus in self.first_bus.items():
            if at in grids:  # beside a source's stiffness, its path to ground would not be seen
                earthing = [_EARTHING_SHARE * self._shunts[0, at], 0, 0]
                parts.append(self._part(f"earthing.{bus}", "shunt", [bus], earthing))
            if self._shunts[1, at]:
                parts.append(
                    self._part(f"shunt.{bus}", "shunt", [bus], self._shunts[[1, 1, 1], at])
                )
        for index, one, other, closed, rating_a in self.couplers():
            if closed:
                ideal = np.tile(self._stiff * np.array([[1, -1], [-1, 1]]), (3, 1, 1))
                part = self._part(f"switch.{index}", "line", [one, other], ideal)
                parts.append(replace(part, rating_a=rating_a or 0.0))
        parts += filter(None, map(self._branch, self.links()))
        results, count = self.net.res_bus_3ph.loc[[*map(int, self.base_kv)]], len(self.base_kv)
        v_pu = results[[f"vm_{phase}_pu" for phase in "abc"]].to_numpy(float)
        angle_rad = np.radians(results[[f"va_{phase}_degree" for phase in "abc"]].to_numpy(float))
        base_v = np.array([self._base_v(bus) for bus in self.base_kv])
        return Nodal(
            buses=tuple(self.base_kv),
            bus_kv=np.array([*self.base_kv.values()]),
            node_bus=np.repeat(np.arange(count), 3),
            node_number=np.tile(np.arange(1, 4), count),
            settled_v=(v_pu * np.exp(1j * angle_rad) * base_v[:, None]).ravel(),
            parts=tuple(parts),
            load_phases=self._load_phases,
            owners=self._owners,
            supplies=tuple(supplies),
            settings=(),
            controls=Controls(),
            load_mult=1.0,
            zones={},
        )

    def _base_v(self, bus: str) -> float:
        return self.base_kv[bus] * KILO / math.sqrt(3)

    def _nodes(self, bus: str) -> Ints:
        return 3 * self._position[bus] + np.arange(3)

    def _part(self, name: str, role: Any, buses: list[str], by_sequence: Any) -> Part:
        count, base_v = len(buses), np.repeat([self._base_v(bus) for bus in buses], 3)
        mva = _in_phases(np.reshape(np.array(by_sequence, dtype=complex), (3, count, count)))
        siemens, nodes = mva * 1e6 / np.outer(base_v, base_v), np.array([*map(self._nodes, buses)])
        if role in ("transformer", "shunt"):  # a conductor on ground shows that it may earth a bus
            nodes = np.insert(nodes, 3, GROUND, axis=1)
            for axis in (0, 1):
                siemens = np.insert(siemens, 3 * np.arange(1, count + 1), 0, axis=axis)
        return Part(name=name, role=role, nodes=nodes, admittance_s=siemens, phases=3)

    def _source(self, supply: VoltageSource, bus: str) -> Part:
        """It is stiff in the positive sequence only."""
        zero, shunt, negative = self._shunts[:, self.row_of[bus]]
        by_sequence = [zero * (1 - _EARTHING_SHARE) - shunt, self._stiff, negative - shunt]
        part = self._part(supply.name, "source", [bus], by_sequence)
        volts = self._base_v(bus) * supply.v_pu * np.exp(1j * math.radians(supply.angle_deg))
        return replace(part, injected_a=part.admittance_s @ (volts * _TO_PHASES[:, 1]))

    def _branch(self, link: Link) -> Part | None:
        if not (link.in_service and any(link.joined)):
            return None
        name, y = f"{link.kind}.{link.number}", self._two_ports[..., link.at]
        role = "transformer" if link.kind == "trafo" else "line"
        ratings_a = [rating_a or 0.0 for rating_a in self.ratings_a(link)]
        if all(link.joined):
            # Only charging or a winding makes the currents at its two ends differ.
            far_a = ratings_a[1] * (role != "line" or not np.allclose(y.sum(axis=2), 0, atol=1e-9))
            part = self._part(name, role, link.labels, y)
            length_km = link.row["length_km"] if link.kind == "line" else 0.0
            return replace(part, rating_a=ratings_a[0], far_rating_a=far_a, length_km=length_km)
        on = link.joined.index(True)
        drawn = y[:, on, on] - y[:, 0, 1] * y[:, 1, 0] / y[:, 1 - on, 1 - on]
        if np.abs(drawn).max() < 1e-12 * np.abs(y).max():
            return None
        return replace(self._part(name, role, [link.labels[on]], drawn), rating_a=ratings_a[on])

    def _powers(self) -> tuple[LoadPhases, tuple[Owner, ...]]:
        rows, owners = [], list[Owner]()
        for kind in _POWERS:
            is_load = kind.endswith("load")
            for element, bus, row in self.rows(kind):
                if kind.startswith("asymmetric"):
                    mva = np.array([row[f"p_{x}_mw"] + 1j * row[f"q_{x}_mvar"] for x in "abc"])
                else:
                    mva = np.full(3, complex(row["p_mw"], row["q_mvar"]) / 3)
                drawn = mva * row["scaling"] * KILO * (1 if is_load else -1)
                nodes, is_delta = self._nodes(bus), row["type"] == "delta"
                others = np.roll(nodes, -1) if is_delta else np.full(3, GROUND)
                base_v = self._base_v(bus) * math.sqrt(3) ** is_delta
                rest = (LOAD if is_load else GENERATION, _CONSTANT_POWER, len(owners))
                used = np.flatnonzero(drawn) if drawn.any() else [0]
                rows += [((nodes[at], others[at]), base_v, drawn[at], *rest) for at in used]
                name = f"{'load' if is_load else 'generator'}.{element}"
                owners.append(Owner(name, (), load_class(row) if is_load else ""))
        if not rows:
            raise FeederError(f"{self.name}: no source reaches any load. Close what feeds them.")
        return LoadPhases(*map(np.array, zip(*rows, strict=True))), tuple(owners)

    def notes(self) -> Iterator[str]:
        yield (
            f"{self.name} has asymmetric loads or sgens, so it is solved phase by phase, as by "
            "runpp_3ph."
        )
        yield from super().notes()
        if self.net.load[self.net.load.in_service].filter(regex="^const_[zi]_[pq]_").any(axis=None):
            yield f"{self.name}: as in runpp_3ph, its const_z and const_i shares have no effect."
        if self.net.controller.in_service.any():
            yield f"{self.name}: as in runpp_3ph, its controllers are not run."
