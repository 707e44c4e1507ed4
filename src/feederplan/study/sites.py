"""Where a group's devices may be connected."""

import numpy as np

from feederplan.base.errors import UnknownPlaceError, UnsupportedError, some_of
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of, real_buses
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.network.zones import zone_buses
from feederplan.study.devices import BusDevices
from feederplan.study.plan import bus_and_phase


def allowed_sites(feeder: Feeder, spec: BusDevices, zone: str | None) -> list[int]:
    """Neighbours on the feeder are neighbours here."""
    is_model = isinstance(feeder, MultiphaseFeeder)
    sites = _multiphase_sites(feeder, spec) if is_model else _balanced_sites(feeder, spec)  # type: ignore[arg-type]
    if zone is None:
        return sites
    inside, count = zone_buses(feeder, zone), len(feeder.buses)
    if spec.buses and (
        outside := [feeder.buses[s % count] for s in sites if not inside[s % count]]
    ):
        raise UnknownPlaceError(
            f"Bus {some_of(dict.fromkeys(outside))} is outside the zone {zone}. Leave it out."
        )
    return [site for site in sites if inside[site % count]]


def _balanced_sites(feeder: Feeder, spec: BusDevices) -> list[int]:
    if spec.phases == 1:
        raise UnsupportedError(
            f"{feeder.name} is balanced, so it takes no single-phase unit. Use 3."
        )
    tree = grid_of(feeder).tree
    allowed = (tree.parent >= 0) & real_buses(feeder)
    if spec.buses is not None:
        allowed = np.isin(np.arange(len(allowed)), [feeder.position(bus) for bus in spec.buses])
    allowed[[feeder.position(bus) for bus in spec.forbidden_buses]] = False
    sites: list[int] = tree.order[allowed[tree.order]].tolist()
    return sites


def _multiphase_sites(feeder: MultiphaseFeeder, spec: BusDevices) -> list[int]:
    def marked(labels: tuple[str, ...]) -> np.ndarray:
        found = np.zeros_like(feeder.has_phase)
        for bus, phase in (bus_and_phase(feeder, label) for label in labels):
            found[phase - 1 if phase else slice(None), feeder.site(bus, phase) % count] = True
        return found

    count, order = len(feeder.buses), grid_of(feeder).tree.order
    named = marked(spec.buses or ())
    named[:, feeder.primary] |= spec.buses is None
    usable = named & feeder.has_phase
    lacking = np.flatnonzero(named.any(axis=0) & ~usable.all(axis=0))
    if spec.phases == 3 and spec.buses and len(lacking):
        raise UnknownPlaceError(
            f"A three-phase unit cannot stand at {some_of(feeder.buses[bus] for bus in lacking)}. "
            "Name buses with all three phases, or give --phases 1."
        )
    usable &= ~marked(spec.forbidden_buses)
    if spec.phases == 3:
        sites = order[usable.all(axis=0)[order]]
    else:
        at, phase = np.nonzero(usable.T[order])
        sites = order[at] + (phase + 1) * count
    return list(sites.tolist())
