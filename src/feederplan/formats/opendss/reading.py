"""Builds a feeder from what the engine gives, without the parts that no source reaches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from feederplan.base.arrays import Bools
from feederplan.base.errors import (
    FeederError,
    FeederplanError,
    HuntingError,
    NoSolutionError,
    some_of,
)
from feederplan.formats.files import note_read
from feederplan.formats.opendss.commands import snapshot_commands
from feederplan.formats.opendss.engine import open_model, own_year, settle
from feederplan.network.multiphase import MultiphaseFeeder, outline_of
from feederplan.network.nodal import GROUND, EngineState, LoadPhases, Nodal, OwnYear, Script
from feederplan.network.phasing import has_loose_star
from feederplan.network.snapshot import Snapshot
from feederplan.network.topology import connected_groups

_OPEN_S = 1e-10  # the engine leaves a trace of admittance in an open conductor
_PLAUSIBLE_PU = (0.65, 1.25)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class OpenDssFeeder(MultiphaseFeeder):
    script: Script = None  # type: ignore[assignment]

    @cached_property
    def own_year(self) -> OwnYear | None:
        try:
            return own_year(self.script)
        except FeederplanError as error:
            raise type(error)(f"{self.name}: {error}") from None

    def in_engine(self, snapshot: Snapshot) -> EngineState | None:
        commands = snapshot_commands(self, snapshot) if snapshot.controls_act else []
        try:
            return settle(self.script, commands) if commands else None
        except NoSolutionError as error:
            where = f" in scenario {snapshot.name}" * bool(snapshot.name)
            where += " with this plan" * bool(snapshot.injections)
            may_help = isinstance(error, HuntingError) or bool(self.nodal.controls.unmodelled)
            advice = " --controls held keeps them as they are." * may_help
            raise type(error)(f"{self.name}{where}: {error}{advice}") from None


def read_opendss(path: Path, *, name: str, root: Path | None = None) -> MultiphaseFeeder:
    """With a `root`, no file outside that folder is read."""
    opened = open_model(path, root)
    note_read(opened.files_read)
    whole = opened.nodal
    if not whole.supplies:
        raise FeederError(f"{name} has no source. Enable its Vsource.")
    nodal, notes = _only(whole, _reached(whole)), opened.notes
    if dead := sorted(set(whole.buses) - set(nodal.buses)):
        lost_kw = whole.load_phases.drawn.real.sum() - nodal.load_phases.drawn.real.sum()
        notes.append(
            f"No source reaches buses {some_of(dead)}. They are left out, with {lost_kw:,.1f} kW."
        )
    points = {bus: opened.coordinates[bus] for bus in nodal.buses if bus in opened.coordinates}
    outline = outline_of(nodal) | {"name": name, "coordinates": points}
    feeder = OpenDssFeeder(nodal=nodal, script=opened.script, **outline)
    vars(feeder)["notes"] = tuple(f"{name}: {note}" for note in (*notes, *_doubts(feeder)))
    return feeder


def _reached(nodal: Nodal) -> Bools:
    """By node: whether admittances join it to a source, or it is the star point of a load."""
    edges: set[tuple[int, int]] = set()
    for part in nodal.parts:
        nodes = part.nodes.ravel()
        rows, columns = np.nonzero(np.abs(part.admittance_s) > _OPEN_S)
        edges.update(zip(nodes[rows].tolist(), nodes[columns].tolist(), strict=True))
    edges.update(map(tuple, nodal.load_phases.ends.tolist()))
    fed = {node for part in nodal.parts[: len(nodal.supplies)] for node in part.nodes.ravel()}
    reached = np.zeros(len(nodal.node_bus), dtype=bool)
    between_nodes = [edge for edge in edges if GROUND < edge[0] != edge[1] > GROUND]
    for group in connected_groups(len(reached), between_nodes):
        reached[group] = not fed.isdisjoint(group)
    return reached


def _only(nodal: Nodal, kept: Bools) -> Nodal:
    """A node that is left out is at ground, as it is in the engine."""
    if kept.all():
        return nodal
    new_node = np.append(np.where(kept, np.cumsum(kept) - 1, GROUND), GROUND)
    buses, node_bus = np.unique(nodal.node_bus[kept], return_inverse=True)
    renumbered = (replace(part, nodes=new_node[part.nodes]) for part in nodal.parts)
    parts = tuple(part for part in renumbered if part.nodes.max() != GROUND)
    load_phases = nodal.load_phases._replace(ends=new_node[nodal.load_phases.ends])
    is_live = load_phases.ends.max(axis=1) != GROUND
    live = replace(
        nodal,
        buses=tuple(nodal.buses[bus] for bus in buses),
        bus_kv=nodal.bus_kv[buses],
        node_bus=node_bus,
        node_number=nodal.node_number[kept],
        settled_v=nodal.settled_v[kept],
        parts=parts,
        load_phases=LoadPhases._make(column[is_live] for column in load_phases),
    )
    return replace(live, controls=nodal.controls.among(live.live_names))


def _doubts(feeder: MultiphaseFeeder) -> Iterator[str]:
    nodal, phasing = feeder.nodal, feeder.phasing
    if has_loose_star(nodal, phasing):
        yield (
            "Nothing but loads holds a star point, or ties an ungrounded section to ground. Loads "
            "of constant power may then have several solutions, or none that can be found. Ground "
            "it, or give those loads conn=delta or model=2."
        )
    ends = np.append(nodal.settled_v / nodal.node_base_v, 0.0)[phasing.ends]
    v_pu = np.abs(ends[:, 0] - ends[:, 1]) / phasing.base_pu
    odd = np.unique(phasing.bus[(v_pu < _PLAUSIBLE_PU[0]) | (v_pu > _PLAUSIBLE_PU[1])])
    if len(odd):
        names = some_of(feeder.buses[bus] for bus in odd)
        yield f"Buses {names} are far from their base voltage. Check Set VoltageBases."
