"""Quantities that follow from a solution, whichever solver gave it."""

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Grid, grid_of
from feederplan.network.lines import ratios_of
from feederplan.powerflow.batch import Batch, Solution

_Ends = tuple[Complexes, Complexes]  # sending, receiving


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


def _at_ends(grid: Grid, solution: Solution, lines: Ints | slice) -> tuple[_Ends, _Ends]:
    """The voltage at each end of the pi section, and the current into it."""
    send_v, current = _send_voltage_and_current(grid, solution, lines)
    shunt = (grid.half_g[lines] + 1j * grid.lines.half_b[lines])[:, None]
    end_v = solution.end_v_pu[lines].astype(complex)
    return (send_v, end_v), (current + shunt * send_v, shunt * end_v - current)


def terminal_powers(grid: Grid, solution: Solution) -> Complexes:
    """kW + j kvar into each line at its sending end, and at its receiving end."""
    v_pu, current = map(np.array, _at_ends(grid, solution, slice(None)))
    return np.asarray(v_pu * np.conj(current))


def _with_harmonics(solution: Solution, lines: Ints | slice, fundamental: Floats) -> Floats:
    distortion = getattr(solution, "distortion", None)
    return np.hypot(fundamental, distortion.current_pu[lines]) if distortion else fundamental


def _terminals(grid: Grid, solution: Solution, lines: Ints) -> tuple[Floats, Floats]:
    """(2, lines, plans): each bus's voltage, and the current on that side of any tap."""
    v_pu, current = map(np.abs, _at_ends(grid, solution, lines))
    bus_v_pu = solution.v_pu[np.array([grid.lines.send[lines], grid.lines.receive[lines]])]
    gain = np.divide(v_pu, bus_v_pu, out=np.ones_like(v_pu), where=bus_v_pu > 0)
    return bus_v_pu, _with_harmonics(solution, lines, current) * gain


def currents_pu(grid: Grid, solution: Solution) -> Floats:
    """The current that heats each line, harmonics included; in a transformer, at its to_bus."""
    every, own = slice(None), np.flatnonzero(grid.is_transformer)
    found = _with_harmonics(solution, every, fundamental_currents_pu(grid, solution, every))
    at_send, at_receive = _terminals(grid, solution, own)[1]
    found[own] = np.where(grid.turned[own, None], at_send, at_receive)
    return found


def loadings_pct(grid: Grid, ratings_pu: Floats, lines: Ints, solution: Solution) -> Floats:
    """Of each line's worse end. A rating that a study assumes is that of a conductor."""
    per_cent = 100 / ratings_pu[:, lines, None]
    currents = _with_harmonics(solution, lines, fundamental_currents_pu(grid, solution, lines))
    found: Floats = currents * per_cent.max(axis=0)
    if len(own := np.flatnonzero(grid.is_rated_at_terminals[lines])):
        v_pu, currents = _terminals(grid, solution, lines[own])
        carried = np.where(grid.rates_power[lines[own], None], currents * v_pu, currents)
        found[own] = (carried * per_cent[:, own]).max(axis=0)
    return found


def fundamental_currents_pu(grid: Grid, solution: Solution, lines: Ints | slice) -> Floats:
    """The larger of the currents at the two ends of each line; charging makes them differ."""
    if not (grid.lines.half_b[lines].any() or grid.half_g[lines].any()):
        active, reactive = solution.active_i_pu[lines], solution.reactive_i_pu[lines]
        return np.sqrt(active * active + reactive * reactive)
    at_send, at_receive = _at_ends(grid, solution, lines)[1]
    return np.maximum(np.abs(at_send), np.abs(at_receive))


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
