"""Between which nodes each bus's voltage is judged, and a new unit is connected.

That is phase to neutral, or to ground. Where nothing ties a bus to ground, its voltages to ground
mean little, and it is phase to phase.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.network.nodal import GROUND, Nodal, Part
from feederplan.network.topology import connected_groups

LIVE_PU = 0.3  # a node below this is cut off, or is a neutral whatever its number
_GROUNDING_SHARE = 1e-3  # of a winding's admittance; that added against floating is a millionth
_HIGH_LEG_SHARE = 0.25


class Phasing(NamedTuple):
    """One row a judged voltage, bus by bus."""

    bus: Ints
    phase: Ints  # the number of the first node
    ends: Ints  # (rows, 2)
    base_pu: Floats  # its nominal size, over the bus's voltage to ground
    label: list[str]  # such as "1", or "1.2" between phases


def phasing_of(nodal: Nodal) -> Phasing:
    v_pu = nodal.settled_v / nodal.node_base_v
    is_live = (np.abs(v_pu) > LIVE_PU) & _carries_a_phase(nodal)
    floats, neutrals = _floating_buses(nodal), _neutrals(nodal, is_live)
    live: dict[int, list[int]] = {}
    for node in np.lexsort((nodal.node_number, nodal.node_bus)).tolist():
        if is_live[node]:
            live.setdefault(int(nodal.node_bus[node]), []).append(node)
    rows: list[tuple[int, int, int, float]] = []
    for bus, nodes in live.items():
        # A delta grounded at a centre tap or a corner is as lopsided as one that floats.
        is_lopsided = len(nodes) == 3 and abs(v_pu[nodes].mean()) > _HIGH_LEG_SHARE
        if len(nodes) > 1 and (floats[bus] or is_lopsided):
            pairs = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
            is_split = len(nodes) == 2 and abs(v_pu[nodes].sum()) < 0.1
            size = 2.0 if is_split else np.sqrt(3)
            rows += [(bus, *pair, size) for pair in pairs[: 1 if len(nodes) == 2 else None]]
        else:
            rows += [(bus, node, neutrals.get(bus, GROUND), 1.0) for node in nodes]
    number = nodal.node_number.tolist()
    ends = np.array([row[1:3] for row in rows], dtype=np.int64).reshape(-1, 2)
    return Phasing(
        bus=np.array([row[0] for row in rows], dtype=np.int64),
        phase=nodal.node_number[ends[:, 0]],
        ends=ends,
        base_pu=np.array([row[3] for row in rows]),
        label=[f"{number[a]}" + f".{number[b]}" * bool(size > 1) for _, a, b, size in rows],
    )


def _wires(nodal: Nodal, nodes: Ints) -> Ints:
    """By node: the first of those that lines' conductors join it to. Only `nodes` are followed."""
    first, wanted = np.arange(len(nodal.node_bus)), set(nodes.tolist())
    lines = (part.nodes for part in nodal.parts if part.role == "line" and len(part.nodes) == 2)
    pairs = (pair for ends in lines for pair in zip(*ends.tolist(), strict=True))
    edges = [pair for pair in pairs if min(pair) > GROUND and not wanted.isdisjoint(pair)]
    for group in connected_groups(len(first), edges):
        first[group] = group[0]
    return first


def _carries_a_phase(nodal: Nodal) -> Bools:
    """By node. One past the third does only if a phase, a winding or a source leads to it."""
    is_phase = nodal.node_number <= 3
    if is_phase.all():
        return is_phase
    wire = _wires(nodal, np.flatnonzero(~is_phase))
    for part in nodal.parts:
        if part.role in ("transformer", "source"):
            for nodes in part.nodes:
                is_phase[nodes[nodes != GROUND][: part.phases]] = True
    return np.isin(wire, wire[is_phase])


def has_loose_star(nodal: Nodal, phasing: Phasing) -> bool:
    """True where nothing but loads ties a star point to the phases, or the phases to ground."""
    ends, floats = nodal.load_phases.ends, np.zeros(len(nodal.buses), dtype=bool)
    floats[phasing.bus[phasing.base_pu > 1]] = True
    if (floats[nodal.load_phase_bus] & (ends.min(axis=1) == GROUND)).any():
        return True
    stars = np.setdiff1d(ends, [GROUND, *phasing.ends[:, 0], *phasing.ends[phasing.base_pu > 1, 1]])
    if not len(stars):
        return False
    wire = _wires(nodal, np.setdiff1d(np.arange(len(nodal.node_bus)), phasing.ends[:, 0]))
    earthing = (p for p in nodal.parts if p.role != "line" or (p.nodes == GROUND).any())
    tied = np.concatenate([part.nodes.ravel() for part in earthing])
    return not np.isin(wire[stars], wire[tied[tied != GROUND]]).all()


def _neutrals(nodal: Nodal, is_live: Bools) -> dict[int, int]:
    """By bus. The floating star point of one transformer or load is no neutral."""
    uses: Counter[int] = Counter()
    may_be = ~is_live & (nodal.node_number > 3)
    if may_be.any():
        for part in nodal.parts:
            uses.update(dict.fromkeys(part.nodes.ravel().tolist(), 1 + (part.role == "line")))
        owners, far_ends = nodal.load_phases.owner.tolist(), nodal.load_phases.ends[:, 1].tolist()
        uses.update(node for _, node in set(zip(owners, far_ends, strict=True)))
    return {int(nodal.node_bus[n]): n for n in np.flatnonzero(may_be).tolist() if uses[n] > 1}


def terminal_buses(nodal: Nodal, part: Part) -> list[int]:
    """-1 for a terminal that is all on ground. An autotransformer's series winding spans two."""
    firsts = (next((n for n in nodes if n != GROUND), GROUND) for nodes in part.nodes.tolist())
    return [int(nodal.node_bus[n]) if n != GROUND else -1 for n in firsts]


def _floating_buses(nodal: Nodal) -> Bools:
    """Lines join buses into islands, and an island floats unless something in it grounds it."""
    edges: list[tuple[int, int]] = []
    grounded: set[int] = set()
    for part in nodal.parts:
        buses, on_ground = terminal_buses(nodal, part), part.nodes == GROUND
        if part.role == "line":
            edges += [(buses[0], other) for other in buses[1:] if min(buses[0], other) >= 0]
            grounded.update(buses if on_ground.any() else ())
        elif on_ground.any() and not part.name.lower().startswith("capacitor."):
            for bus in set(buses) - {-1}:
                rows = (np.equal(buses, bus)[:, None] & ~on_ground).ravel()
                own = part.admittance_s[rows][:, rows]
                # Both halves of a centre-tapped winding hold the same bus.
                if abs(own.sum()) > _GROUNDING_SHARE * np.abs(own).max():
                    grounded.add(bus)
    floats = np.zeros(len(nodal.buses), dtype=bool)
    for island in connected_groups(len(nodal.buses), edges):
        floats[island] = grounded.isdisjoint(island)
    return floats
