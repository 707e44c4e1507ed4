"""Parts of a network that planners speak of: one feeder of several, and the substation."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools
from feederplan.base.errors import InputError, UnknownPlaceError, near_miss, some_of
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.network.phasing import terminal_buses

_LEAST_FED_SHARE = 0.1  # of all load, for a transformer to be a substation's
_LUMPED_SHARE = 0.15  # of what that transformer feeds
_AT_THE_BUSBAR = 0.1  # of that transformer's impedance


class Substation(NamedTuple):
    """Its transformers join two buses. `lumped` is a large load at its busbar: bus and kW."""

    high_bus: str
    low_bus: str
    lumped: tuple[str, float] | None


def zone_buses(feeder: Feeder, name: str) -> Bools:
    """Those behind an energy meter of this name, or else a bus and all that are fed through it."""
    tree, inside = grid_of(feeder).tree, np.zeros(len(feeder.buses), dtype=bool)
    meters = feeder.nodal.zones if isinstance(feeder, MultiphaseFeeder) else {}
    meter = meters.get(name.lower().removeprefix("energymeter."))
    if meter and isinstance(feeder, MultiphaseFeeder):
        metered = {part.lower() for part in meter}
        for part in (part for part in feeder.nodal.parts if part.name.lower() in metered):
            ends = {bus for bus in terminal_buses(feeder.nodal, part) if bus >= 0}
            inside[sorted(ends, key=lambda bus: tree.depth[bus])[1:]] = True
        return inside
    try:
        head = feeder.position(name)
    except InputError:
        hint = near_miss(name, [*meters, *feeder.buses])
        known = f"one of its energy meters ({some_of(meters)}), or " * bool(meters)
        raise UnknownPlaceError(
            f'{feeder.name} has no zone "{name}".{hint} Name {known}the first bus of a feeder.'
        ) from None
    inside[tree.order[tree.first[head] : tree.stop[head]]] = True
    return inside


def substations(feeder: Feeder) -> list[Substation]:
    """The transformers that step down much of the load, with none of it upstream."""
    grid, kv = grid_of(feeder), np.array(feeder.base_kv)
    tree, load_kw = grid.tree, np.maximum(grid.demand.load.real, 0.0)
    fed_kw, upstream_kw = tree.subtree_sums(load_kw), tree.path_sums(load_kw)
    impedance = np.hypot(grid.lines.r, grid.lines.x)[tree.parent_edge] * (tree.parent >= 0)
    distance, found = tree.path_sums(impedance), []
    steps_down = (tree.parent >= 0) & (kv < 0.9 * kv[tree.parent]) & (upstream_kw[tree.parent] == 0)
    for low in np.flatnonzero(steps_down & (fed_kw > _LEAST_FED_SHARE * load_kw.sum())).tolist():
        below = tree.order[tree.first[low] : tree.stop[low]]
        busbar = below[distance[below] - distance[low] <= _AT_THE_BUSBAR * impedance[low]]
        largest = int(busbar[load_kw[busbar].argmax()])
        is_lumped = _LUMPED_SHARE * fed_kw[low] <= load_kw[largest] < fed_kw[low]
        lumped = (feeder.buses[largest], float(load_kw[largest])) if is_lumped else None
        found.append(Substation(feeder.buses[tree.parent[low]], feeder.buses[low], lumped))
    return found
