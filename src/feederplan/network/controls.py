"""The automatic controls of a feeder, each with the state in which the feeder has it.

Those of a three-phase model name parts and owners, not nodes, so they outlive a renumbering. Their
voltages and currents are those on the secondary of their own instrument transformers.
"""

from typing import Literal, NamedTuple

from feederplan.base.arrays import Complexes

HIGHEST, LOWEST, MEAN = -1, -2, -3  # in place of the position of one phase

Coil = tuple[int, int]  # two rows of a part, between which a voltage is taken; -1 is ground
Curve = tuple[tuple[float, float], ...]  # straight between its points, and beyond its ends


class Terminal(NamedTuple):
    part: str
    number: int  # from 0


class Band(NamedTuple):
    """What a regulator holds in one direction of power, and its line-drop compensation."""

    set_v: float
    width_v: float
    r_v: float
    x_v: float
    z_v: float  # where it is not 0, it takes the place of the other two


class Regulator(NamedTuple):
    name: str
    sensed: Terminal  # of its transformer
    sensed_coils: tuple[Coil, ...]
    tapped: int  # the terminal whose winding has the taps
    tapped_coils: tuple[Coil, ...]
    phase: int
    winding_v: float
    pt_ratio: float
    ct_a: float
    remote: tuple[str, int, float] | None  # the bus, node and PT ratio that it holds instead
    forward: Band
    reverse: Band
    limit_v: float  # at its own terminals; 0 for none
    on_reverse_flow: Literal["nothing", "reverse", "cogeneration"]
    goes_to_neutral: bool  # on reverse flow
    reverse_kw: float
    delay_s: float
    tap_delay_s: float
    reverse_delay_s: float
    is_inverse_time: bool
    most_steps: int  # in one move
    tap: float
    least_tap: float
    most_tap: float
    tap_step: float
    is_reversed: bool


class SwitchedCapacitor(NamedTuple):
    name: str
    capacitor: str
    step_admittances_s: tuple[Complexes, ...]
    kvar: float
    sensed: Terminal
    by: Literal["current", "voltage", "kvar", "powerfactor"]
    on: float  # a power factor runs from 0 to 2, and is above 1 when leading
    off: float
    pt_phase: int
    ct_phase: int
    is_delta: bool
    pt_ratio: float
    ct_ratio: float
    override_v: tuple[float, float] | None  # it closes below the first, and opens above the second
    least_kvar: float  # that must flow before it closes on power factor
    on_delay_s: float
    off_delay_s: float
    dead_time_s: float
    steps: int


class Inverter(NamedTuple):
    """A solar array whose output follows its own voltage."""

    name: str
    owner: str
    phase: int
    is_delta: bool
    can_cut_out: bool
    most_kw: float
    kva: float
    least_kvar: float
    most_kvar: float
    volt_var: Curve
    var_is_of_headroom: bool  # else the curve gives shares of the least and most kvar
    volt_watt: Curve
    watt_base_kw: float  # 0 where the curve gives shares of what is available
    fixed_kvar: float  # these two hold with no volt-var curve
    kvar_per_kw: float
    prefers_kw: bool  # at its kVA
    is_dark_when_off: bool


class Battery(NamedTuple):
    owner: str
    share: float  # of each correction
    idle_kw: float  # drawn
    most_kw: float


class PeakShaver(NamedTuple):
    """Discharges batteries to hold the power at a terminal down to a target."""

    name: str
    sensed: Terminal
    phase: int
    target_kw: float
    width_kw: float
    batteries: tuple[Battery, ...]


class Controls(NamedTuple):
    """`unmodelled` names those that only the engine can settle, each with the reason."""

    regulators: tuple[Regulator, ...] = ()
    capacitors: tuple[SwitchedCapacitor, ...] = ()
    inverters: tuple[Inverter, ...] = ()
    peak_shavers: tuple[PeakShaver, ...] = ()
    unmodelled: tuple[str, ...] = ()

    def among(self, names: set[str]) -> "Controls":
        """Those that see and move nothing but these parts and owners."""
        return self._replace(
            regulators=tuple(one for one in self.regulators if one.sensed.part in names),
            capacitors=tuple(c for c in self.capacitors if {c.capacitor, c.sensed.part} <= names),
            inverters=tuple(one for one in self.inverters if one.owner in names),
            peak_shavers=tuple(
                one._replace(batteries=tuple(b for b in one.batteries if b.owner in names))
                for one in self.peak_shavers
                if one.sensed.part in names
            ),
        )


class Setting(NamedTuple):
    """Where a control has left its transformer or capacitor, in what range, and by what step."""

    element: str
    quantity: Literal["tap", "steps"]
    value: float
    least: float
    most: float
    step: float
    command: str = ""  # that puts it there, where the engine gave the setting


class TapChanger(NamedTuple):
    """Holds one bus of a balanced feeder within a band, by a winding's ratio to its rated one."""

    name: str
    branch: int  # among the feeder's
    is_at_to_bus: bool
    bus: str
    low_pu: float
    high_pu: float
    set_pu: float | None  # of one with no steps
    rise_per_ratio: float  # about what the bus's voltage does; only its sign for one with steps
    level: float  # those of a lower level settle first
    tap: float
    least_tap: float
    most_tap: float
    tap_step: float
