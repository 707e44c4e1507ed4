"""Where a device may be connected: at a bus or, on a three-phase model, on one phase of it."""

from collections.abc import Sequence

import numpy as np

from feederplan.base.arrays import Bools, Ints
from feederplan.base.errors import UnknownPlaceError, UnsupportedError, some_of
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of, real_buses
from feederplan.network.multiphase import MultiphaseFeeder


class Sites:
    """A site is a bus's position for a unit on all its phases.

    For a unit on phase n alone, it is that plus n times the count of buses. `bus` and `phase` are
    by site, and the phase is 0 for all of them.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, count = feeder, len(feeder.buses)
        ways = 4 if isinstance(feeder, MultiphaseFeeder) else 1
        self.phase, self.bus = np.divmod(np.arange(ways * count), count)

    def number(self, bus: str, phase: int | None) -> int:
        feeder = self._feeder
        position = feeder.position(bus)
        if not isinstance(feeder, MultiphaseFeeder):
            if phase:
                raise UnsupportedError(
                    f"{feeder.name} is balanced, so bus {bus} has no phase. Leave it out."
                )
            return position
        phases = (np.flatnonzero(feeder.has_phase[:, position]) + 1).tolist()
        if not phases or phase not in (None, *phases):
            has = f"only {', '.join(map(str, phases))}" if phases else "no live phase"
            raise UnknownPlaceError(
                f"Bus {bus} of {feeder.name} has {has}. Choose another phase or bus."
            )
        return position + (phase or 0) * len(feeder.buses)

    def label(self, site: int) -> tuple[str, int | None]:
        return self._feeder.buses[self.bus[site]], int(self.phase[site]) or None

    def allowed(
        self, named: Sequence[str] | None, forbidden: Sequence[str], phases: int | None
    ) -> list[int]:
        """For units of so many phases, or of all that a bus has. Neighbours stay neighbours."""
        feeder, tree = self._feeder, grid_of(self._feeder).tree
        if isinstance(feeder, MultiphaseFeeder):
            return list(self._by_phase(feeder, named, forbidden, phases).tolist())
        if phases == 1:
            raise UnsupportedError(
                f"{feeder.name} is balanced, so it takes no single-phase unit. Use 3."
            )
        allowed = (tree.parent >= 0) & real_buses(feeder)
        if named is not None:
            allowed = np.isin(self.bus, [feeder.position(bus) for bus in named])
        allowed[[feeder.position(bus) for bus in forbidden]] = False
        return list(tree.order[allowed[tree.order]].tolist())

    def _by_phase(
        self,
        feeder: MultiphaseFeeder,
        named: Sequence[str] | None,
        forbidden: Sequence[str],
        phases: int | None,
    ) -> Ints:
        def marked(labels: Sequence[str]) -> Bools:
            found = np.zeros_like(feeder.has_phase)
            for bus, phase in (bus_and_phase(feeder, label) for label in labels):
                found[phase - 1 if phase else slice(None), self.bus[self.number(bus, phase)]] = True
            return found

        order, wanted = grid_of(feeder).tree.order, marked(named or ())
        wanted[:, feeder.primary] |= named is None
        usable = wanted & feeder.has_phase
        lacking = np.flatnonzero(wanted.any(axis=0) & ~usable.all(axis=0))
        if phases == 3 and named and len(lacking):
            raise UnknownPlaceError(
                f"A three-phase unit cannot stand at {some_of(feeder.buses[at] for at in lacking)}."
                " Name buses with all three phases, or give --phases 1."
            )
        usable &= ~marked(forbidden)
        if phases == 1:
            at, phase = np.nonzero(usable.T[order])
            return order[at] + (phase + 1) * len(feeder.buses)
        return np.asarray(order[usable.sum(axis=0)[order] >= (phases or 1)])


def bus_and_phase(feeder: Feeder, label: str) -> tuple[str, int | None]:
    """On a three-phase model, 13.2 is phase 2 of bus 13."""
    bus, _, phase = label.rpartition(".")
    if not (isinstance(feeder, MultiphaseFeeder) and bus and phase in ("1", "2", "3")):
        bus, phase = label, ""
    return feeder.buses[feeder.position(bus)], int(phase) if phase else None
