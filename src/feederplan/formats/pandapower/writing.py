"""A feeder, or the net that it came from, as pandapower's JSON."""

import copy
import json
import math
from pathlib import Path
from typing import Any

from feederplan.formats.format import balanced_feeder, numbered_buses
from feederplan.formats.pandapower.controllers import position_of
from feederplan.formats.pandapower.files import quiet_pandapower
from feederplan.formats.pandapower.reading import RANGES, PandapowerFeeder
from feederplan.network.elements import Branch
from feederplan.network.feeder import Feeder
from feederplan.network.snapshot import Snapshot

_KILO = 1e3
_NO_RATING_KA = 99_999.0
_LEAST_OHM = 1e-7  # pandapower's transformers need some impedance


def pandapower_text(snapshot: Snapshot, path: Path) -> str:
    """The user's own net, if there is one and it can hold the plan."""
    feeder = snapshot.feeder
    is_at_a_star = any(new.bus in feeder.internal_buses for new in snapshot.injections)
    fits = not (snapshot.taps or snapshot.load_shares or is_at_a_star)
    if fits and isinstance(feeder, PandapowerFeeder):
        return _own_net(feeder, snapshot)
    feeder = balanced_feeder(snapshot, path)
    return _new_net(feeder, numbered_buses(feeder, path, 0))


def _own_net(feeder: PandapowerFeeder, snapshot: Snapshot) -> str:
    load, generation = snapshot.load[0], snapshot.existing[0]
    with quiet_pandapower() as pandapower:
        net = copy.deepcopy(feeder.net)
        for kind in ("load", "sgen", "gen", "storage"):
            net[kind]["scaling"] *= load if kind == "load" else generation
        net.ward[["ps_mw", "qs_mvar"]] *= load
        for source in feeder.sources:
            for kind in ("ext_grid", "gen"):
                net[kind].loc[net[kind].bus == int(source.bus), "vm_pu"] = source.v_pu
        for setting in snapshot.settings:
            table, index = net[setting.element.split()[0]], int(setting.element.split()[1])
            table["tap_pos"] = table["tap_pos"].astype(float)
            table.loc[index, "tap_pos"] = position_of(table.loc[index], setting.value)
        for device in snapshot.injections:
            bus, name = int(device.bus), f"feederplan {device.name}"
            if device.is_shunt:
                pandapower.create_shunt(net, bus, q_mvar=-device.q_kvar / _KILO, name=name)
            else:
                powers = {"p_mw": device.p_kw / _KILO, "q_mvar": device.q_kvar / _KILO}
                pandapower.create_sgen(net, bus, **powers, name=name)
        pandapower.reset_results(net)
        return str(pandapower.to_json(net))


def _new_net(feeder: Feeder, index_of: dict[str, int]) -> str:
    """Each bus's name is its label."""
    with quiet_pandapower() as pp:
        net, indices = pp.create_empty_network(name=feeder.name), list(index_of.values())
        pp.create_buses(net, len(indices), list(feeder.base_kv), index=indices, name=list(index_of))
        for bus, point in feeder.coordinates.items():
            net.bus.loc[index_of[bus], "geo"] = json.dumps({"coordinates": point, "type": "Point"})
        _add_branches(pp, net, feeder, index_of)
        for source in feeder.sources:
            ranges = _ranges(source)
            pp.create_ext_grid(net, index_of[source.bus], source.v_pu, source.angle_deg, **ranges)
        shares = {
            f"const_{kind}_{part}_percent": [100 * getattr(one, share) for one in feeder.loads]
            for kind, share in (("i", "current_share"), ("z", "impedance_share"))
            for part in "pq"
        }
        if loads := feeder.loads:
            powers = [one.p_kw / _KILO for one in loads], [one.q_kvar / _KILO for one in loads]
            pp.create_loads(net, [index_of[one.bus] for one in loads], *powers, **shares)
        for shunt in feeder.shunts:
            p_mw = (shunt.drawn_kw + shunt.lost_kw) / _KILO
            pp.create_shunt(net, index_of[shunt.bus], q_mvar=-shunt.q_kvar / _KILO, p_mw=p_mw)
        for unit in feeder.generators:
            at, ranges = (index_of[unit.bus], unit.p_kw / _KILO), _ranges(unit)
            if unit.v_pu is None:
                pp.create_sgen(net, *at, q_mvar=unit.q_kvar / _KILO, **ranges)
            else:
                pp.create_gen(net, *at, vm_pu=unit.v_pu, **ranges)
        return str(pp.to_json(net))


def _rating_ka(branch: Branch) -> float:
    return branch.rating_a / _KILO if branch.rating_a else _NO_RATING_KA


def _ranges(element: object) -> dict[str, float]:
    found = {column: getattr(element, key, None) for key, column in RANGES.items()}
    return {key: value / _KILO for key, value in found.items() if value is not None}


def _add_branches(pp: Any, net: Any, feeder: Feeder, index_of: dict[str, int]) -> None:
    kv, lines = dict(zip(feeder.buses, feeder.base_kv, strict=True)), list[Branch]()
    for branch in feeder.branches:
        ends = index_of[branch.from_bus], index_of[branch.to_bus]
        levels = kv[branch.from_bus], kv[branch.to_bus]
        is_plain = (branch.ratio or 1) == 1 and not branch.shift_deg and levels[0] == levels[1]
        if is_plain and (branch.r_ohm or branch.x_ohm):
            lines.append(branch)
            continue
        for end, level, ratio in zip(ends, levels, (branch.ratio or 1, 1), strict=True):
            if branch.b_us and branch.closed:
                q_mvar = -branch.b_us / 2e6 * (levels[1] / ratio) ** 2
                pp.create_shunt(net, end, q_mvar=q_mvar, vn_kv=level)
        if is_plain:
            pp.create_switch(net, *ends, et="b", closed=branch.closed)
        else:
            _add_transformer(pp, net, branch, ends, levels)
    if lines:
        pp.create_lines_from_parameters(
            net,
            from_buses=[index_of[line.from_bus] for line in lines],
            to_buses=[index_of[line.to_bus] for line in lines],
            length_km=1.0,
            r_ohm_per_km=[line.r_ohm for line in lines],
            x_ohm_per_km=[line.x_ohm for line in lines],
            c_nf_per_km=[_KILO * line.b_us / (2 * math.pi * net.f_hz) for line in lines],
            max_i_ka=[_rating_ka(line) for line in lines],
            in_service=[line.closed for line in lines],
        )


def _add_transformer(
    pp: Any, net: Any, branch: Branch, ends: tuple[int, int], levels: tuple[float, float]
) -> None:
    sn_mva = math.sqrt(3) * levels[1] * _rating_ka(branch)
    per_cent = 100 * sn_mva / levels[1] ** 2
    size_ohm = math.copysign(max(math.hypot(branch.r_ohm, branch.x_ohm), _LEAST_OHM), branch.x_ohm)
    pp.create_transformer_from_parameters(
        net,
        *ends,
        sn_mva=sn_mva,
        vn_hv_kv=levels[0] * (branch.ratio or 1),
        vn_lv_kv=levels[1],
        vkr_percent=branch.r_ohm * per_cent,
        vk_percent=size_ohm * per_cent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch.shift_deg,
        in_service=branch.closed,
    )
