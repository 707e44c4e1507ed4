"""A model's controls as the kernels take them: one record a control, in the order of `Tables`."""

from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.powerflow.three_phase.kernels.sums import Sums

Records = np.ndarray[Any, np.dtype[np.void]]
Record = Any

NOTHING, REVERSE, COGENERATION = range(3)
BY_CURRENT, BY_VOLTAGE, BY_KVAR, BY_POWER_FACTOR = range(4)
# Rows of `working`, for each control: three readings, how far each has just moved, when its
# next move and its next change of direction are due, and the move that it wants.
MAIN, GUARD, POWER, MOVED = range(4)
DUE, TURN_DUE, WISH, WORKING_ROWS = range(2 * MOVED, 2 * MOVED + 4)


def _record(whole: str, real: str, **nested: np.dtype[np.void]) -> np.dtype[np.void]:
    fields: list[Any] = [(name, np.int64) for name in whole.split()]
    return np.dtype([*fields, *((name, float) for name in real.split()), *nested.items()])


# Some probes in a row, and how to make one figure of them. A power takes a voltage and a current.
SPAN = _record("first stop pick", "")
BAND = _record("", "set_v width_v r_v x_v z_v")
REGULATOR = _record(
    "on_reverse_flow goes_to_neutral is_inverse_time most_steps is_tapped_opposite",
    "limit_v reverse_kw delay_s tap_delay_s reverse_delay_s least_tap most_tap tap_step tap_per_v",
    **dict.fromkeys(("volts", "amps", "guard", "power"), SPAN),
    **dict.fromkeys(("forward", "reverse"), BAND),
)
CAPACITOR = _record(
    "by step_count",
    "on off least_v most_v least_kvar step_kvar on_delay_s off_delay_s dead_time_s",
    **dict.fromkeys(("volts", "amps", "power"), SPAN),
)
PEAK_SHAVER = _record("first_battery stop_battery", "target_kw width_kw", power=SPAN)
BATTERY = _record("", "share idle_kw most_kw")
INVERTER = _record(
    "load_phase var_is_of_headroom prefers_kw is_dark_when_off can_cut_out",
    "most_kw kva least_kvar most_kvar watt_base_kw fixed_kvar kvar_per_kw damping",
    **dict.fromkeys(("volts", "volt_var", "volt_watt"), SPAN),
)
# A source that stands for a control's distance from where the matrix has it: for a tap, or for the
# step of a capacitor with this number. `feedback` is how much of itself it sees.
SOURCE = _record("control step is_voltage", "in_matrix feedback")


class Tables(NamedTuple):
    regulators: Records
    capacitors: Records
    peak_shavers: Records
    batteries: Records
    inverters: Records
    curves: Floats  # (points, 2)
    probes: Sums
    sources: Records
    drives: Sums  # each source is its gain times this
    drive_start: Complexes
    load_phase_control: Ints  # by load phase: the battery or inverter that sets its power, or -1
    load_phase_share: Floats


class ControlScratch(NamedTuple):
    positions: Floats
    working: Floats
    probes: Floats
    drives: Floats
    errors: Floats  # by regulator
    lane: Floats  # its rows are named in `stepping`
