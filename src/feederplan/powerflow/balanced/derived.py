"""Quantities that follow from a solution, whichever solver gave it."""

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Grid, grid_of
from feederplan.network.lines import ratios_of
from feederplan.powerflow.batch import Batch, Solution


def _angles_from_steps(grid: Grid, step_by_line: Floats) -> Floats:
    steps = step_by_line[grid.tree.parent_edge]
    sources = slice(grid.held.source_count)
    steps[grid.held.bus[sources]] = grid.held.angle_rad[sources]
    return grid.tree.path_sums(steps)


def no_load_angles_rad(grid: Grid) -> Floats:
    return _angles_from_steps(grid, grid.lines.shift_rad)


def angles_rad(grid: Grid, solution: Solution) -> Floats:
    """The bus angles of the first plan."""
    send_v, _ = _send_voltage_and_current(grid, solution, slice(None))
    return _angles_from_steps(grid, grid.lines.shift_rad - np.angle(send_v[:, 0]))


def _send_voltage_and_current(
    grid: Grid, solution: Solution, lines: Ints | slice
) -> tuple[Complexes, Complexes]:
    current: Complexes = solution.active_i_pu[lines] + solution.reactive_i_pu[lines] * -1j
    impedance = (grid.lines.r[lines] + 1j * grid.lines.x[lines])[:, None]
    return solution.end_v_pu[lines] + impedance * current, current


def terminal_powers(grid: Grid, solution: Solution) -> tuple[Complexes, Complexes]:
    """kW + j kvar into each line at its sending end, and at its receiving end."""
    send_v, current = _send_voltage_and_current(grid, solution, slice(None))
    charging = 1j * grid.lines.half_b[:, None]
    end_v = solution.end_v_pu
    at_send = send_v * np.conj(current + charging * send_v)
    return at_send, np.conj(charging * end_v - current).astype(complex) * end_v


def currents_pu(grid: Grid, solution: Solution, lines: Ints | slice) -> Floats:
    """The current that heats each line, harmonics included."""
    fundamental = fundamental_currents_pu(grid, solution, lines)
    if (share := getattr(solution, "rated_current_share", None)) is not None:
        fundamental = fundamental * share[lines]  # a tap has moved on the side that is rated
    distortion = getattr(solution, "distortion", None)
    return np.hypot(fundamental, distortion.current_pu[lines]) if distortion else fundamental


def fundamental_currents_pu(grid: Grid, solution: Solution, lines: Ints | slice) -> Floats:
    """The larger of the currents at the two ends of each line; charging makes them differ."""
    if not grid.lines.half_b[lines].any():
        active, reactive = solution.active_i_pu[lines], solution.reactive_i_pu[lines]
        return np.sqrt(active * active + reactive * reactive)
    send_v, current = _send_voltage_and_current(grid, solution, lines)
    charging = 1j * grid.lines.half_b[lines, None]
    at_send = np.abs(current + charging * send_v)
    return np.maximum(at_send, np.abs(current - charging * solution.end_v_pu[lines]))


def stability_index(grid: Grid, solution: Solution) -> Floats:
    """By line, the discriminant of the equation for its receiving voltage: 0 at collapse.

    V_s^4 - 4 (P x - Q r)^2 - 4 (P r + Q x) V_s^2 equals (V_r^2 - |z I|^2)^2, which is used here.
    """
    z2 = (grid.lines.r**2 + grid.lines.x**2)[:, None]
    i2 = solution.active_i_pu**2 + solution.reactive_i_pu**2
    return np.square(solution.end_v_pu**2 - z2 * i2)


def with_taps(batch: Batch, feeder: Feeder, lines: Ints, ratios: Floats) -> Batch:
    """The batch with these (plans, taps) ratios in place of the lines' own."""
    ends = 2 * lines + grid_of(feeder).turned[lines]
    return batch._replace(tap_ends=ends, tap_gains=ratios_of(feeder)[lines] / ratios)
