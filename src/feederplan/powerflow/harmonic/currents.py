"""What both harmonic kernels start from: each distorting device's fundamental current."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined
from feederplan.network.grid import Demand, Lines
from feederplan.powerflow.batch import CONVERGED, LOSS_KW, RETUNES, WIDTH, Batch, Solution
from feederplan.powerflow.kernels.block import add, fill_levels
from feederplan.powerflow.kernels.lanes import (
    Lanes,
    larger,
    load,
    load_at,
    spread,
    sqrt,
    store_at,
    where,
)
from feederplan.powerflow.kernels.phasors import (
    Phasor,
    get_phasor,
    magnitude,
    set_phasor,
    times,
    times_conjugate,
)

HARMONIC_LOSS_KW, THD_MAX, DISTORTION_ROWS = range(3)


class Distorters(NamedTuple):
    """The devices that distort before any plan. A plan's columns are numbered after them."""

    bus: Ints
    spectrum: Ints
    share: Floats  # of the bus's load or, for an inverter, of its generation
    is_inverter: Bools


class Forest(NamedTuple):
    order: Ints  # each bus after its parent
    parent: Ints
    parent_line: Ints
    step: Complexes  # by bus: the phase shift from its parent, or a source's angle
    lines: Lines


class Distortion(NamedTuple):
    """One column a plan. Rows beyond the detail asked for are absent."""

    totals: Floats
    thd_pct: Floats  # by bus
    current_pu: Floats  # by line: the root of the summed squares of all orders
    order_pct: Floats  # the buses of the first order, then of the next


@helper
def find_angles(forest: Forest, solution: Solution, first_plan: int, unit_v: Floats) -> None:
    """Each bus's voltage over its magnitude."""
    for bus in forest.order:
        turned = spread(1.0), spread(0.0)
        if forest.parent[bus] >= 0:
            line = forest.parent_line[bus]
            r, x = forest.lines.r[line], forest.lines.x[line]
            active = load_at(solution.active_i_pu, line, first_plan)
            reactive = load_at(solution.reactive_i_pu, line, first_plan)
            e = load_at(solution.end_v_pu, line, first_plan) + r * active + x * reactive
            f = x * active - r * reactive
            inverse = 1.0 / magnitude((e, f))
            above = get_phasor(unit_v, forest.parent[bus])
            turned = times_conjugate(above, (e * inverse, f * inverse))
        set_phasor(unit_v, bus, times(turned, forest.step[bus]))


@helper
def find_currents(
    devices: Distorters,
    demand: Demand,
    batch: Batch,
    solution: Solution,
    first_plan: int,
    unit_v: Floats,
    current: Floats,
    levels: Floats,
) -> None:
    """The current that each device injects. `levels` gets those of the batch."""
    fill_levels(levels, batch, first_plan)
    for device in range(len(devices.bus)):
        bus, share = devices.bus[device], devices.share[device]
        v = load_at(solution.v_pu, bus, first_plan)
        if devices.is_inverter[device]:
            made, level = demand.generation[bus], load(levels, demand.generation_level[bus]) * share
            set_phasor(current, device, (level * made.real, level * made.imag))
            _add_retuning(batch, first_plan, bus, current, device)
            p, q = get_phasor(current, device)
        else:
            fixed, linear, square = demand.power[bus], demand.current[bus], demand.impedance[bus]
            factor = load(levels, demand.load_level[bus]) * -share
            p = factor * (fixed.real + v * (linear.real + v * square.real))
            q = factor * (fixed.imag + v * (linear.imag + v * square.imag))
        inverse = 1.0 / v
        injected = times_conjugate(get_phasor(unit_v, bus), (p * inverse, q * inverse))
        set_phasor(current, device, injected)
    for column in range(len(batch.roles)):
        row = 2 * (len(devices.bus) + column)
        for lane in range(WIDTH):
            plan = first_plan + lane
            bus = batch.buses[plan, column]
            inverse_v = 1.0 / solution.v_pu[bus, plan]
            p_kw, q_kvar = batch.p_kw[plan, column], batch.q_kvar[plan, column]
            e, f = unit_v[2 * bus, lane] * inverse_v, unit_v[2 * bus + 1, lane] * inverse_v
            current[row, lane] = e * p_kw + f * q_kvar
            current[row + 1, lane] = f * p_kw - e * q_kvar


@inlined
def _add_retuning(batch: Batch, first_plan: int, bus: int, power: Floats, device: int) -> None:
    for column in range(len(batch.roles)):
        for lane in range(WIDTH if batch.roles[column] == RETUNES else 0):
            if batch.buses[first_plan + lane, column] == bus:
                power[2 * device, lane] += batch.p_kw[first_plan + lane, column]
                power[2 * device + 1, lane] += batch.q_kvar[first_plan + lane, column]


@inlined
def add_phasor(array: Floats, item: int, value: Phasor) -> None:
    add(array, 2 * item, value[0])
    add(array, 2 * item + 1, value[1])


@inlined
def write_thd(
    solution: Solution, out: Distortion, first_plan: int, bus: int, total: Lanes, worst: Lanes
) -> Lanes:
    """From a bus's summed squares of harmonic voltage. Gives the worst squared THD so far."""
    v = load_at(solution.v_pu, bus, first_plan)
    share = total / (v * v)
    if len(out.thd_pct):
        store_at(out.thd_pct, bus, first_plan, 100.0 * sqrt(share))
    return larger(worst, share)


@inlined
def write_order(
    solution: Solution, out: Distortion, first_plan: int, order: int, bus: int, square: Lanes
) -> None:
    per_cent = 100.0 * sqrt(square) / load_at(solution.v_pu, bus, first_plan)
    store_at(out.order_pct, order * len(solution.v_pu) + bus, first_plan, per_cent)


@inlined
def write_distortion(
    solution: Solution, out: Distortion, first_plan: int, loss_kw: Lanes, worst: Lanes
) -> None:
    """An undamped resonance exactly on an order leaves a plan without a solution."""
    solved = (load_at(solution.totals, CONVERGED, first_plan) > 0.0) & (loss_kw + worst < np.inf)
    total_kw = load_at(solution.totals, LOSS_KW, first_plan) + loss_kw
    store_at(solution.totals, CONVERGED, first_plan, where(solved, 1.0, 0.0))
    store_at(solution.totals, LOSS_KW, first_plan, where(solved, total_kw, np.inf))
    store_at(out.totals, HARMONIC_LOSS_KW, first_plan, where(solved, loss_kw, np.inf))
    store_at(out.totals, THD_MAX, first_plan, where(solved, 100.0 * sqrt(worst), np.inf))
