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
from feederplan.network.nodal import GROUND, LOAD, Nodal
from feederplan.network.phase_demand import PhaseDemand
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
    lines += ["Set Mode=Snapshot MaxIterations=300 MaxControlIter=200 Tolerance=1e-8"]
    lines += ["Solve", *getattr(getattr(feeder, "script", None), "last_settings", ())]
    lines += snapshot_commands(feeder, snapshot)
    if feeder.nodal.has_controls:
        lines.append("! A control has a dead band, so these are put where the figures have them.")
        lines += [one.command for one in (feeder.in_engine(snapshot) or feeder.nodal).settings]
        lines += [] if snapshot.controls_act else _holding_commands(feeder, snapshot)
    return "\n".join([*lines, "Solve", ""])


def snapshot_commands(feeder: MultiphaseFeeder, snapshot: Snapshot) -> list[str]:
    """What brings the model to this load, lets its controls settle, and adds the plan."""
    conditions = list(
        condition_commands(
            feeder.nodal, feeder.phase_demand, _times(feeder, snapshot), feeder.supply_gains
        )
    )
    devices = list(_device_commands(feeder, snapshot.injections))
    settling = ["Solve"] * bool(conditions and devices and snapshot.controls_act)
    return [*conditions, *settling, *devices]


def _times(feeder: MultiphaseFeeder, snapshot: Snapshot) -> Floats:
    return np.where(feeder.phase_demand.is_load, snapshot.load, snapshot.existing)


def condition_commands(
    nodal: Nodal, rows: PhaseDemand, times: Floats, supply_gains: Floats | None = None
) -> Iterator[str]:
    """`times` is by row of the demand. Nothing comes of a model that stays as it is."""
    gains = dict(
        zip(
            (one.name for one in nodal.supplies),
            () if supply_gains is None else supply_gains.tolist(),
            strict=False,
        )
    )
    for supply in nodal.supplies:
        if gains.get(supply.name, 1) != 1:
            yield f"Edit {quoted(supply.name)} pu={supply.v_pu * gains[supply.name]:.12g}"
    is_scaled = rows.follows == LOAD
    if len(levels := np.unique(times[is_scaled])) == 1:
        yield from [f"Set LoadMult={nodal.load_mult * levels[0]:.12g}"] * bool(levels[0] != 1)
        times = np.where(is_scaled, 1.0, times)
    by_owner, is_kvar = np.ones((len(nodal.owners), 2)), rows.is_kvar
    by_owner[rows.owner, is_kvar.astype(int)] = times
    for at in np.flatnonzero((by_owner != 1).any(axis=1)).tolist():
        owner = nodal.owners[at]
        pairs = zip(owner.scaled, by_owner[at] * gains.get(owner.name, 1.0), strict=False)
        values = " ".join(f"{key}={value * own:.12g}" for (key, value), own in pairs)
        yield f"Edit {quoted(owner.name)} {values} {owner.restated}".rstrip()


def _holding_commands(feeder: MultiphaseFeeder, snapshot: Snapshot) -> Iterator[str]:
    """The engine moves some generators and batteries whatever its control mode."""
    nodal, rows, times = feeder.nodal, feeder.phase_demand, _times(feeder, snapshot)
    drawn = rows.drawn(rows.stated.scaled(times, times))
    for at, owner in enumerate(nodal.owners):
        if owner.moves_itself and owner.name in nodal.live_names:
            made = -drawn[nodal.load_phases.owner == at].sum()
            power = f"kW={made.real:.12g} kvar={made.imag:.12g}"
            how = "ForceOn=Yes Status=Fixed" if owner.load_class == "generator" else ""
            how = _CONSTANT_POWER + " ForceOn=Yes" if owner.restated else how
            yield f"Edit {quoted(owner.name)} {how or 'DispMode=External'} {power}"
    yield "Set ControlMode=Off"


def _device_commands(feeder: Feeder, devices: Sequence[Injection]) -> Iterator[str]:
    nodal = getattr(feeder, "nodal", None)
    taken = {item.name.lower() for item in (*nodal.owners, *nodal.parts)} if nodal else set()
    for device in (device for device in devices if device.p_kw or device.q_kvar):
        connections = list(_connections(feeder, device))
        p_kw, q_kvar = (power / len(connections) for power in (device.p_kw, device.q_kvar))
        for bus, nodes, how in connections:
            kind, size = "Generator", f"kW={p_kw:.12g} kvar={q_kvar:.12g} {_CONSTANT_POWER}"
            place = f"Bus1={quoted('.'.join([bus, *nodes]))}"
            if device.is_shunt:
                kind, size = "Capacitor" if q_kvar > 0 else "Reactor", f"kvar={abs(q_kvar):.12g}"
                if len(nodes) == 2:  # these have a terminal at each end
                    one, other = (quoted(f"{bus}.{node}") for node in nodes)
                    place, how = f"Bus1={one} Bus2={other}", how.replace("Delta", "Wye")
            names = (f"{kind}.plan_{device.name}_{n}" for n in range(1, len(taken) + 2))
            name = next(name for name in names if name.lower() not in taken)
            taken.add(name.lower())
            yield f"New {name} {place} {how} {size}"


def _connections(feeder: Feeder, device: Injection) -> Iterator[tuple[str, Sequence[str], str]]:
    """The bus, the nodes, and the rest of the connection."""
    phase, position = device.phase, feeder.position(device.bus)
    bus, kv = feeder.buses[position], feeder.base_kv[position]
    if not isinstance(feeder, MultiphaseFeeder):
        if re.search(r"\.|^\s|\s$", bus):
            raise OutputError(f'OpenDSS can have no bus "{bus}". Rename it, or export a table.')
        yield bus, (), f"Phases=3 Conn=Wye kV={kv:.9g}"
        return
    phasing, number = feeder.phasing, feeder.nodal.node_number
    wanted = phasing.phase == phase if phase else phasing.phase <= 3
    rows = np.flatnonzero((phasing.bus == position) & wanted)
    is_delta = phasing.base_pu[rows[0]] > 1
    connection = "Delta" if is_delta else "Wye"
    if len(rows) == 3 and (is_delta or phasing.ends[rows[0], 1] == GROUND):
        yield bus, "123", f"Phases=3 Conn={connection} kV={kv:.9g}"
        return
    for row in rows:
        nodes = [str(number[node]) for node in phasing.ends[row] if node != GROUND]
        across_kv = kv / math.sqrt(3) * phasing.base_pu[row]
        yield bus, nodes, f"Phases=1 Conn={connection} kV={across_kv:.9g}"
