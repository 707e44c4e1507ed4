"""The demand of a three-phase feeder, whose kW and kvar may follow different multipliers.

Its rows are the kW of each load phase, then the kvar of each, then each source that has a shape.
The kW of a solar array is that of its panels, and its inverter makes the rest. A source's row is 1.
"""

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.grid import STEADY, Demand
from feederplan.network.nodal import FIXED, GENERATION, LOAD, Nodal
from feederplan.network.phasing import terminal_buses
from feederplan.network.solar_array import SolarArrays


def shaped_sources(nodal: Nodal) -> list[tuple[int, int]]:
    """The position of each among the owners, and among the parts."""
    part = {one.name: at for at, one in enumerate(nodal.parts) if one.role == "source"}
    return [(at, part[one.name]) for at, one in enumerate(nodal.owners) if one.name in part]


class PhaseDemand:
    """`owner`, `bus` and `follows` are by row. The `array_` members are by load phase of arrays."""

    def __init__(self, nodal: Nodal) -> None:
        phases, owners = nodal.load_phases, nodal.owners
        self.count = count = len(phases.owner)
        sources = np.array(shaped_sources(nodal), dtype=np.int64).reshape(-1, 2)
        at_buses = [terminal_buses(nodal, nodal.parts[part])[0] for part in sources[:, 1]]
        self.owner: Ints = np.concatenate([phases.owner, phases.owner, sources[:, 0]])
        self.bus: Ints = np.append(np.tile(nodal.load_phase_bus, 2), np.array(at_buses, np.int64))
        keeps_kvar = np.array([one.keeps_kvar or bool(one.array) for one in owners], dtype=bool)
        of_kvar = np.where(keeps_kvar[phases.owner], FIXED, phases.follows)
        self.follows: Ints = np.concatenate([phases.follows, of_kvar, np.full(len(sources), FIXED)])
        self.is_load = np.append(np.tile(nodal.load_phase_is_load, 2), np.zeros(len(sources), bool))
        self.is_kvar = np.repeat([False, True, False], [count, count, len(sources)])

        is_array = np.array([bool(one.array) for one in owners], dtype=bool)
        self.array_rows: Ints = np.flatnonzero(is_array[phases.owner])
        arrays = [one for at in phases.owner[self.array_rows] if (one := owners[at].array)]
        self.arrays = SolarArrays(arrays)
        self.array_phases: Ints = np.bincount(phases.owner)[phases.owner[self.array_rows]]
        drawn = phases.drawn.copy()
        drawn[self.array_rows] = -np.array([one.panel_kw for one in arrays]) / self.array_phases
        by_row = np.concatenate([drawn.real, 1j * drawn.imag, np.full(len(sources), -1.0)])
        none = np.zeros(2 * count + len(sources), dtype=complex)
        stated = Demand.of(by_row * self.is_load, none, none, -by_row * ~self.is_load)
        self.stated = stated._replace(load_level=np.where(self.follows == LOAD, 0, STEADY))

    def multipliers(
        self, load: float | Floats, generation: float | Floats
    ) -> tuple[Floats, Floats]:
        """By row. What is fixed or exempt is left alone."""
        follows = self.follows
        return np.where(follows == LOAD, load, 1.0), np.where(
            follows == GENERATION, generation, 1.0
        )

    def by_load_phase(self, by_row: Complexes) -> Complexes:
        return by_row[: self.count] + by_row[self.count : 2 * self.count]

    def panel_kw(self, demand: Demand) -> Floats:
        """Of the whole array."""
        return demand.generation[self.array_rows].real * self.array_phases

    def drawn(self, demand: Demand) -> Complexes:
        """By load phase, at its base voltage."""
        drawn = self.by_load_phase(demand.power - demand.generation)
        if len(self.array_rows):
            drawn[self.array_rows] = -self.arrays.output(self.panel_kw(demand)) / self.array_phases
        return drawn
