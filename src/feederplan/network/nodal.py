"""An unbalanced network, conductor by conductor, in volts, siemens and kW."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.network.controls import Controls, Setting
from feederplan.network.solar_array import SolarArray

GROUND = -1
# From three phases' voltages, what their positive sequence makes of each.
POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * (np.arange(3) - np.arange(3)[:, None])) / 3
# Which of a study's multipliers a load phase follows. An exempt load follows only a profile.
FIXED, LOAD, GENERATION, EXEMPT = range(4)


@dataclass(frozen=True, eq=False, slots=True)
class Part:
    """A linear element. Its rows run terminal by terminal, phases first."""

    name: str
    role: Literal["line", "transformer", "shunt", "source"]
    nodes: Ints  # (terminals, conductors)
    admittance_s: Complexes
    phases: int
    rating_a: float = 0.0  # of each phase of the first terminal; 0 for none
    is_rating_assumed: bool = False  # the engine's default, as the model states none
    length_km: float = 0.0
    injected_a: Complexes | None = None  # a source's Norton current, by row
    far_rating_a: float = 0.0  # of each phase of the second terminal, if that is judged too


class LoadPhases(NamedTuple):
    """One row for each phase of each load and generator, which lies between two nodes."""

    ends: Ints  # (load phases, 2)
    base_v: Floats
    drawn: Complexes  # kW + j kvar at `base_v`
    follows: Ints
    law: Floats  # (load phases, LAW_WIDTH): see `voltage_law`
    owner: Ints  # position in `Nodal.owners`


class Owner(NamedTuple):
    """A load, a generator, or a source that follows a shape, which has no load phases."""

    name: str
    scaled: tuple[tuple[str, float], ...]  # the properties that set its kW, and then its kvar
    load_class: str = ""
    keeps_kvar: bool = False  # whatever multiplies its kW
    is_balanced: bool = False
    array: SolarArray | None = None
    restated: str = ""  # properties that its tool resets when those of `scaled` are set
    moves_itself: bool = False  # a generator that holds a voltage, or starts with the load


class OwnYear(NamedTuple):
    """A model's shapes, as multipliers of what it states. `followed` names them by owner."""

    step_h: float
    series: dict[str, Floats]
    followed: dict[str, tuple[str, str]]  # by its kW and by its kvar; empty for none
    notes: tuple[str, ...]


class VoltageSource(NamedTuple):
    name: str
    v_pu: float
    angle_deg: float


@dataclass(frozen=True, eq=False)
class Script:
    """All that the engine needs to build the circuit again, on any machine."""

    commands: tuple[str, ...]
    files: dict[str, bytes]
    last_settings: tuple[str, ...] = ()  # what a script that follows the master must set again


class EngineState(NamedTuple):
    """What the controls have made of the circuit."""

    admittances: dict[str, Complexes]
    generation: dict[str, Complexes]  # by owner, what its load phases draw
    arrays: dict[str, SolarArray]
    settings: tuple[Setting, ...]
    controls: Controls


@dataclass(frozen=True, eq=False)
class Nodal:
    """The network with its controls as they settled, and the engine's voltages there."""

    buses: tuple[str, ...]
    bus_kv: Floats  # line to line
    node_bus: Ints
    node_number: Ints
    settled_v: Complexes
    parts: tuple[Part, ...]
    load_phases: LoadPhases
    owners: tuple[Owner, ...]
    supplies: tuple[VoltageSource, ...]  # the first parts, in order
    settings: tuple[Setting, ...]
    controls: Controls
    load_mult: float
    zones: dict[str, tuple[str, ...]]  # the parts behind each energy meter

    @property
    def has_controls(self) -> bool:
        return any(self.controls)

    @property
    def live_names(self) -> set[str]:
        owners = {self.owners[at].name for at in self.load_phases.owner.tolist()}
        return owners | {part.name for part in self.parts}

    @property
    def balanced_load_phases(self) -> Ints:
        """(owners, 3): those of the owners that see only the positive sequence."""
        is_balanced = np.array([owner.is_balanced for owner in self.owners], dtype=bool)
        is_balanced &= np.bincount(self.load_phases.owner, minlength=len(self.owners)) == 3
        return np.flatnonzero(is_balanced[self.load_phases.owner]).reshape(-1, 3)

    @property
    def node_base_v(self) -> Floats:
        return np.asarray(self.bus_kv[self.node_bus] * (1e3 / np.sqrt(3)))

    @property
    def load_phase_bus(self) -> Ints:
        return np.asarray(self.node_bus[self.load_phases.ends.max(axis=1)])

    @cached_property
    def load_phase_is_load(self) -> Bools:
        is_load = [owner.name.lower().startswith("load.") for owner in self.owners]
        return np.array(is_load, dtype=bool)[self.load_phases.owner]

    def load_phase_v_pu(self, volts: Complexes) -> Complexes:
        grounded, rows = np.append(volts, 0.0)[self.load_phases.ends], self.balanced_load_phases
        v_pu = (grounded[:, 0] - grounded[:, 1]) / self.load_phases.base_v
        v_pu[rows] = v_pu[rows] @ POSITIVE_SEQUENCE.T
        return np.asarray(v_pu)

    def in_state(self, state: EngineState) -> "Nodal":
        drawn, moved = self.load_phases.drawn.copy(), state.admittances
        for at, owner in enumerate(self.owners):
            if owner.name in state.generation:
                own = self.load_phases.owner == at
                drawn[own] = state.generation[owner.name][: own.sum()]
        parts = tuple(
            replace(part, admittance_s=moved[part.name]) if part.name in moved else part
            for part in self.parts
        )
        owners = tuple(one._replace(array=state.arrays.get(one.name)) for one in self.owners)
        load_phases = self.load_phases._replace(drawn=drawn)
        settled = replace(self, parts=parts, load_phases=load_phases, owners=owners)
        controls = state.controls.among(settled.live_names)
        return replace(settled, settings=state.settings, controls=controls)
