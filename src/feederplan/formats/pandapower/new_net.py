"""A balanced feeder as a new net, on which `runpp` gives the same flow and loading."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederplan.base.errors import OutputError
from feederplan.formats.format import note_other_loss, numbered_buses
from feederplan.formats.pandapower.converted import KILO, RANGES
from feederplan.network.elements import Branch, Load
from feederplan.network.feeder import Feeder
from feederplan.network.topology import connected_groups

_NO_RATING_KA = 99_999.0
_LEAST_OHM = 1e-7  # pandapower's transformers need some impedance
_APART_PU = 1e-6  # on 1 MVA


class Busbars:
    """runpp takes the buses that ideal switches join as one, and all its power as one load."""

    def __init__(self, feeder: Feeder) -> None:
        ideal = [b for b in feeder.branches if b.closed and not (b.r_ohm or b.x_ohm)]
        edges = [(feeder.position(b.from_bus), feeder.position(b.to_bus)) for b in ideal]
        groups = [
            [feeder.buses[at] for at in group]
            for group in connected_groups(len(feeder.buses), edges)
        ]
        self.of = {bus: tuple(group) for group in groups for bus in group}
        self._loads: dict[tuple[str, ...], list[Load]] = {}
        for load in feeder.loads:
            self._loads.setdefault(self.of[load.bus], []).append(load)

    def share_pct(self, bus: str, share: str, power: str) -> float:
        """Of all the kW or kvar at this busbar."""
        pairs = [(getattr(one, share), getattr(one, power)) for one in self._loads[self.of[bus]]]
        if len(shares := {own for own, size in pairs if size}) < 2:
            return 100.0 * max(shares, default=0.0)
        total = sum(size for _, size in pairs)
        if not (total and 0 <= (mean := sum(own * size for own, size in pairs) / total) <= 1):
            raise OutputError(
                f"At bus {bus}, loads of both signs follow the voltage differently, which a "
                "pandapower net cannot hold. Give one --load-model."
            )
        return 100.0 * float(mean)

    def bus_for_generator(self, pp: Any, net: Any, label: str, index: int) -> int:
        """One of its own, where runpp would make it follow the voltage as the loads there do."""
        loads = self._loads.get(self.of[label], ())
        if not any(load.current_share or load.impedance_share for load in loads):
            return index
        own = pp.create_bus(net, net.bus.vn_kv[index], name=f"generator at {label}")
        pp.create_impedance(net, index, own, rft_pu=0.0, xft_pu=_APART_PU, sn_mva=1.0)
        return int(own)


def new_net(pp: Any, feeder: Feeder, path: Path) -> Any:
    """Each bus's name is its label."""
    index_of, busbars = numbered_buses(feeder, path, 0), Busbars(feeder)
    net, indices = pp.create_empty_network(name=feeder.name), list(index_of.values())
    pp.create_buses(net, len(indices), list(feeder.base_kv), index=indices, name=list(index_of))
    for bus, point in feeder.coordinates.items():
        net.bus.loc[index_of[bus], "geo"] = json.dumps({"coordinates": point, "type": "Point"})
    _add_branches(pp, net, feeder, index_of)
    note_other_loss(
        path, net.shunt.p_mw.sum() * KILO + sum(s.lost_kw for s in feeder.shunts), feeder
    )
    for source in feeder.sources:
        stated = {"s_sc_max_mva": source.short_circuit_mva, "rx_max": source.r_over_x}
        stated = {key: value for key, value in stated.items() if value is not None}
        at = index_of[source.bus], source.v_pu, source.angle_deg
        pp.create_ext_grid(net, *at, **_ranges(source), **stated)
    if loads := feeder.loads:
        shares = {
            f"const_{kind}_{part}_percent": [busbars.share_pct(x.bus, share, power) for x in loads]
            for kind, share in (("i", "current_share"), ("z", "impedance_share"))
            for part, power in (("p", "p_kw"), ("q", "q_kvar"))
        }
        powers = [one.p_kw / KILO for one in loads], [one.q_kvar / KILO for one in loads]
        pp.create_loads(net, [index_of[one.bus] for one in loads], *powers, **shares)
    for shunt in feeder.shunts:
        p_mw = (shunt.drawn_kw + shunt.lost_kw) / KILO
        pp.create_shunt(net, index_of[shunt.bus], q_mvar=-shunt.q_kvar / KILO, p_mw=p_mw)
    _add_generators(pp, net, feeder, index_of, busbars)
    return net


def _add_generators(
    pp: Any, net: Any, feeder: Feeder, index_of: Mapping[str, int], busbars: Busbars
) -> None:
    if feeder.reactive_limits:
        pp.set_user_pf_options(net, enforce_q_lims=True)
    own_bus: dict[str, int] = {}
    for unit in feeder.generators:
        bus = index_of[unit.bus]
        if unit.v_pu is None or feeder.reactive_limits:  # at a limit, a gen counts as load too
            if unit.bus not in own_bus:
                own_bus[unit.bus] = busbars.bus_for_generator(pp, net, unit.bus, bus)
            bus = own_bus[unit.bus]
        at, ranges, q_mvar = (bus, unit.p_kw / KILO), _ranges(unit), unit.q_kvar / KILO
        if unit.v_pu is not None:
            pp.create_gen(net, *at, vm_pu=unit.v_pu, **ranges)
            continue
        for key, wider in (("min_q_mvar", min), ("max_q_mvar", max)):
            if feeder.reactive_limits and key in ranges:  # the option would bind an sgen too
                ranges[key] = wider(ranges[key], q_mvar)
        pp.create_sgen(net, *at, q_mvar=q_mvar, **ranges)


def _rating_ka(rating_a: float | None) -> float:
    return rating_a / KILO if rating_a else _NO_RATING_KA


def _ranges(element: object) -> dict[str, float]:
    found = {column: getattr(element, key, None) for key, column in RANGES.items()}
    return {key: value / KILO for key, value in found.items() if value is not None}


def _add_branches(pp: Any, net: Any, feeder: Feeder, index_of: Mapping[str, int]) -> None:
    kv, lines = dict(zip(feeder.buses, feeder.base_kv, strict=True)), list[Branch]()
    for branch in feeder.branches:
        ends = index_of[branch.from_bus], index_of[branch.to_bus]
        levels = kv[branch.from_bus], kv[branch.to_bus]
        is_plain = (branch.ratio or 1) == 1 and not branch.shift_deg and levels[0] == levels[1]
        is_plain &= branch.from_rating_a in (None, branch.rating_a) and not branch.rates_power
        if is_plain and (branch.r_ohm > 0 or (branch.x_ohm and not branch.r_ohm)):
            lines.append(branch)
            continue
        beside = kva = complex(branch.g_us, branch.b_us) * levels[1] ** 2 / KILO
        if is_plain and not branch.r_ohm:
            in_ka = branch.rating_a / KILO if branch.rating_a else math.nan
            pp.create_switch(net, *ends, et="b", closed=branch.closed, in_ka=in_ka)
        else:
            iron = complex(max(kva.real, 0.0), min(kva.imag, 0.0))
            _add_transformer(pp, net, branch, ends, levels, iron)
            beside -= iron
        for end, ratio in zip(ends, (branch.ratio or 1, 1), strict=True):
            if beside and branch.closed:
                mva = beside / 2 / KILO / ratio**2
                pp.create_shunt(net, end, q_mvar=-mva.imag, p_mw=mva.real)
    if lines:
        pp.create_lines_from_parameters(
            net,
            from_buses=[index_of[line.from_bus] for line in lines],
            to_buses=[index_of[line.to_bus] for line in lines],
            length_km=1.0,
            r_ohm_per_km=[line.r_ohm for line in lines],
            x_ohm_per_km=[line.x_ohm for line in lines],
            c_nf_per_km=[KILO * line.b_us / (2 * math.pi * net.f_hz) for line in lines],
            g_us_per_km=[line.g_us for line in lines],
            max_i_ka=[_rating_ka(line.rating_a) for line in lines],
            in_service=[line.closed for line in lines],
        )


def _add_transformer(
    pp: Any,
    net: Any,
    branch: Branch,
    ends: tuple[int, int],
    levels: tuple[float, float],
    iron_kva: complex,
) -> None:
    """Its rated voltages give each side its rating, and a tap of one step gives the ratio."""
    sn_mva, vn_hv_kv = math.sqrt(3) * levels[1] * _rating_ka(branch.rating_a), levels[0]
    if branch.from_rating_a and branch.rates_power:
        sn_mva = min(sn_mva, math.sqrt(3) * levels[0] * _rating_ka(branch.from_rating_a))
    elif branch.from_rating_a:
        vn_hv_kv = sn_mva / (math.sqrt(3) * _rating_ka(branch.from_rating_a))
    step_pct = 100 * (levels[0] * (branch.ratio or 1) / vn_hv_kv - 1)
    per_cent = 100 * sn_mva / levels[1] ** 2
    size_ohm = math.copysign(max(math.hypot(branch.r_ohm, branch.x_ohm), _LEAST_OHM), branch.x_ohm)
    pp.create_transformer_from_parameters(
        net,
        *ends,
        sn_mva=sn_mva,
        vn_hv_kv=vn_hv_kv,
        vn_lv_kv=levels[1],
        vkr_percent=branch.r_ohm * per_cent,
        vk_percent=size_ohm * per_cent,
        pfe_kw=iron_kva.real,
        i0_percent=100 * abs(iron_kva) / KILO / sn_mva,
        shift_degree=branch.shift_deg,
        in_service=branch.closed,
        tap_changer_type="Ratio",
        tap_side="hv",
        tap_neutral=0,
        tap_min=-1,
        tap_max=1,
        tap_pos=int(math.copysign(1, step_pct)) if step_pct else 0,
        tap_step_percent=abs(step_pct),
    )
    if iron_kva:
        pp.set_user_pf_options(net, trafo_model="pi")
    if branch.rates_power:
        pp.set_user_pf_options(net, trafo_loading="power")
