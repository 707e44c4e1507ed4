"""OpenDSS commands that add a plan to a model, and put it under a study's conditions."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import OutputError
from feederplan.formats.opendss.syntax import quoted
from feederplan.network.elements import Injection
from feederplan.network.feeder import Feeder
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.network.nodal import GENERATION, GROUND, LOAD
from feederplan.network.phasing import terminal_buses
from feederplan.network.snapshot import Snapshot

# Else the engine turns a generator into an impedance outside 0.9 to 1.1 p.u.
_CONSTANT_POWER = "Model=1 Vminpu=0.1 Vmaxpu=10 Status=Fixed"


def plan_script(snapshot: Snapshot) -> str:
    """To be run after the model's master."""
    if snapshot.taps:
        raise OutputError("An OpenDSS script cannot hold a new tap changer. Export a table.")
    feeder = snapshot.feeder
    lines = [f"! A plan from feederplan. Run it after {ascii(feeder.name)}."]  # noqa: RUF010
    if not isinstance(feeder, MultiphaseFeeder):
        return "\n".join([*lines, *_device_commands(feeder, snapshot.injections), "Solve", ""])
    lines += ["Set Mode=Snapshot MaxIterations=300 MaxControlIter=200 Tolerance=1e-8", "Solve"]
    lines += snapshot_commands(feeder, snapshot)
    if feeder.nodal.has_controls:
        lines.append("! A control has a dead band, so these are put where the figures have them.")
        lines += [one.command for one in (feeder.in_engine(snapshot) or feeder.nodal).settings]
        lines += [] if snapshot.controls_act else ["Set ControlMode=Off"]
    return "\n".join([*lines, "Solve", ""])


def snapshot_commands(feeder: MultiphaseFeeder, snapshot: Snapshot) -> list[str]:
    """What brings the model to this load, lets its controls settle, and adds the plan."""
    follows = feeder.nodal.load_phases.follows
    kinds = [follows == LOAD, follows == GENERATION]
    times = np.select(kinds, [snapshot.load, snapshot.existing], 1)
    conditions = list(_condition_commands(feeder, times))
    devices = list(_device_commands(feeder, snapshot.injections))
    settling = ["Solve"] * bool(conditions and devices and snapshot.controls_act)
    return [*conditions, *settling, *devices]


def _condition_commands(feeder: MultiphaseFeeder, by_load_phase: Floats) -> Iterator[str]:
    """Nothing comes of a model that stays as it is."""
    nodal, asked = feeder.nodal, {source.bus: source.v_pu for source in feeder.sources}
    for supply, part in zip(nodal.supplies, nodal.parts, strict=False):
        if (v_pu := asked[nodal.buses[terminal_buses(nodal, part)[0]]]) != supply.v_pu:
            yield f"Edit {quoted(supply.name)} pu={v_pu!r}"
    is_load = nodal.load_phases.follows == LOAD
    if len(levels := np.unique(by_load_phase[is_load])) == 1 and levels[0] != 1:
        yield f"Set LoadMult={nodal.load_mult * levels[0]:.12g}"
    edited = (by_load_phase != 1) & ~(is_load & (len(levels) == 1))
    by_owner = dict(zip(nodal.load_phases.owner[edited], by_load_phase[edited], strict=True))
    for at, times in by_owner.items():
        values = " ".join(f"{key}={value * times:.12g}" for key, value in nodal.owners[at].scaled)
        yield f"Edit {quoted(nodal.owners[at].name)} {values}"


def _device_commands(feeder: Feeder, devices: Sequence[Injection]) -> Iterator[str]:
    nodal = getattr(feeder, "nodal", None)
    taken = {item.name.lower() for item in (*nodal.owners, *nodal.parts)} if nodal else set()
    for device in (device for device in devices if device.p_kw or device.q_kvar):
        connections = list(_connections(feeder, device))
        p_kw, q_kvar = (power / len(connections) for power in (device.p_kw, device.q_kvar))
        for connection in connections:
            kind, size = "Generator", f"kW={p_kw:.12g} kvar={q_kvar:.12g} {_CONSTANT_POWER}"
            if device.is_shunt:  # a load of constant impedance connects in every way that we do
                kind, size = "Load", f"kW=0 kvar={-q_kvar:.12g} Model=2 Status=Fixed"
            if device.is_shunt and q_kvar > 0 and "Phases=3" in connection:
                kind, size = "Capacitor", f"kvar={q_kvar:.12g}"
            names = (f"{kind}.plan_{device.name}_{n}" for n in range(1, len(taken) + 2))
            name = next(name for name in names if name.lower() not in taken)
            taken.add(name.lower())
            yield f"New {name} {connection} {size}"


def _connections(feeder: Feeder, device: Injection) -> Iterator[str]:
    phase, position = device.phase, feeder.position(device.bus)
    bus, kv = feeder.buses[position], feeder.base_kv[position]
    if not isinstance(feeder, MultiphaseFeeder):
        if re.search(r"\.|^\s|\s$", bus):
            raise OutputError(f'OpenDSS can have no bus "{bus}". Rename it, or export a table.')
        yield f"Bus1={quoted(bus)} Phases=3 Conn=Wye kV={kv:.9g}"
        return
    phasing, number = feeder.phasing, feeder.nodal.node_number
    wanted = phasing.phase == phase if phase else phasing.phase <= 3
    rows = np.flatnonzero((phasing.bus == position) & wanted)
    is_delta = phasing.base_pu[rows[0]] > 1
    connection = "Delta" if is_delta else "Wye"
    if len(rows) == 3 and (is_delta or phasing.ends[rows[0], 1] == GROUND):
        yield f"Bus1={quoted(bus + '.1.2.3')} Phases=3 Conn={connection} kV={kv:.9g}"
        return
    for row in rows:
        nodes = "".join(f".{number[node]}" for node in phasing.ends[row] if node != GROUND)
        across_kv = kv / math.sqrt(3) * phasing.base_pu[row]
        yield f"Bus1={quoted(bus + nodes)} Phases=1 Conn={connection} kV={across_kv:.9g}"
