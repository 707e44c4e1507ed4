"""A plan in the net that its feeder came from, or else in a new one, as pandapower's JSON."""

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np

from feederplan.base.errors import OutputError
from feederplan.formats.format import balanced_feeder
from feederplan.formats.pandapower.balanced import PandapowerFeeder
from feederplan.formats.pandapower.controllers import position_of
from feederplan.formats.pandapower.converted import KILO, limited_power
from feederplan.formats.pandapower.files import quiet_pandapower
from feederplan.formats.pandapower.new_net import Busbars, new_net
from feederplan.formats.pandapower.three_phase import ThreePhaseNet
from feederplan.network.elements import Injection
from feederplan.network.feeder import Feeder
from feederplan.network.nodal import GENERATION, LOAD
from feederplan.network.snapshot import Snapshot


def pandapower_text(snapshot: Snapshot, path: Path) -> str:
    """The user's own net, if there is one and it can hold the plan."""
    feeder = snapshot.feeder
    is_at_a_star = any(new.bus in feeder.internal_buses for new in snapshot.injections)
    fits = not (snapshot.taps or snapshot.load_shares or is_at_a_star)
    with quiet_pandapower() as pp:
        if isinstance(feeder, ThreePhaseNet) or (fits and isinstance(feeder, PandapowerFeeder)):
            return str(pp.to_json(_own_net(pp, copy.deepcopy(feeder.net), snapshot)))
        return str(pp.to_json(new_net(pp, balanced_feeder(snapshot, path), path)))


def _own_net(pp: Any, net: Any, snapshot: Snapshot) -> Any:
    feeder, (load, generation) = snapshot.feeder, _scales(snapshot)
    for kind in ("load", "asymmetric_load", "motor"):
        net[kind]["scaling"] *= load
    for kind in ("sgen", "asymmetric_sgen", "gen", "storage"):
        net[kind]["scaling"] *= generation
    for kind in ("ward", "xward"):
        net[kind][["ps_mw", "qs_mvar"]] *= load
    busbars = Busbars(feeder)
    for source in feeder.sources:
        joined = [int(bus) for bus in busbars.of[source.bus]]
        for kind in ("ext_grid", "gen"):
            net[kind].loc[net[kind].bus.isin(joined), "vm_pu"] = source.v_pu
    for setting in snapshot.settings:
        table, index = net[setting.element.split()[0]], int(setting.element.split()[1])
        table["tap_pos"] = table["tap_pos"].astype(float)
        table.loc[index, "tap_pos"] = position_of(table.loc[index], setting.value)
    if isinstance(feeder, PandapowerFeeder):
        _save_reactive_limits(pp, net, feeder, busbars)
    for device in snapshot.injections:
        _add(pp, net, device, busbars)
    for mode in ("pf", "pf_3ph"):
        pp.reset_results(net, mode)
    return net


def _scales(snapshot: Snapshot) -> tuple[float, float]:
    """Of all loads, and of all generators."""
    load, generation = snapshot.load, snapshot.existing
    if isinstance(snapshot.feeder, ThreePhaseNet):
        follows = snapshot.feeder.phase_demand.follows
        load = np.broadcast_to(load, follows.shape)[follows == LOAD]
        generation = np.broadcast_to(generation, follows.shape)[follows == GENERATION]
    return next(iter(load), 1.0), next(iter(generation), 1.0)


def _save_reactive_limits(pp: Any, net: Any, feeder: Feeder, busbars: Busbars) -> None:
    """The option binds sgens too, which a study's never does. So they keep the kvar they had."""
    enforced = feeder.reactive_limits
    if enforced == bool(net.get("user_pf_options", {}).get("enforce_q_lims")):
        return
    pp.set_user_pf_options(net, enforce_q_lims=enforced)
    within = limited_power(net, "sgen", "q_mvar")
    if not enforced:
        net.sgen["q_mvar"] = within
        return
    for bus in {unit.bus for unit in feeder.generators if unit.v_pu} - {*feeder.internal_buses}:
        own = busbars.bus_for_generator(pp, net, bus, int(bus))  # one at its limit counts as load
        if own != int(bus):
            net.gen.loc[net.gen.bus.isin([*map(int, busbars.of[bus])]), "bus"] = own
    if (outside := within != net.sgen.q_mvar).any():
        net.sgen.loc[outside, ["min_q_mvar", "max_q_mvar"]] = math.nan
        net.sgen.loc[outside, "reactive_capability_curve"] = False


def _add(pp: Any, net: Any, device: Injection, busbars: Busbars) -> None:
    bus, name = int(device.bus), f"feederplan {device.name}"
    p_mw, q_mvar = device.p_kw / KILO, device.q_kvar / KILO
    if device.is_shunt and device.phase:
        raise OutputError("A pandapower net cannot hold a capacitor on one phase. Put it on three.")
    if device.is_shunt:
        pp.create_shunt(net, bus, q_mvar=-q_mvar, name=name)
    elif device.phase:
        phase = "abc"[device.phase - 1]
        powers = {f"p_{phase}_mw": p_mw, f"q_{phase}_mvar": q_mvar}
        pp.create_asymmetric_sgen(net, bus, **powers, name=name, type="wye")
    else:
        bus = busbars.bus_for_generator(pp, net, device.bus, bus)
        pp.create_sgen(net, bus, p_mw=p_mw, q_mvar=q_mvar, name=name, type="wye")
