"""Moves one block of plans from a batch into lanes, and its totals out again."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.compiling import helper, inlined
from feederplan.network.grid import Demand, Lines
from feederplan.powerflow.batch import (
    CONVERGED,
    LOSS_KVAR,
    LOSS_KW,
    V_MAX,
    V_MIN,
    WIDTH,
    Batch,
    Solution,
)
from feederplan.powerflow.kernels.lanes import Lanes, Mask, load, spread, store, store_at, where


class Block(NamedTuple):
    """The grid as each plan of a block changes it. Every array is (rows, WIDTH)."""

    p_kw: Floats  # by bus: constant power drawn
    q_kvar: Floats
    shunt_kvar: Floats  # by bus: supplied at 1 p.u. by the plan's capacitors
    gain: Floats  # by line end
    held_v_pu: Floats  # by held bus
    levels: Floats


@inlined
def add(array: Floats, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@inlined
def plan_of(batch: Batch, first_plan: int, lane: int) -> int:
    # Spare lanes repeat the last plan, so that they never hold a block back.
    return min(first_plan + lane, len(batch.buses) - 1)


@inlined
def fill_levels(levels: Floats, batch: Batch, first_plan: int) -> None:
    for level in range(len(levels)):
        store(levels, level, spread(1.0))
        for lane in range(WIDTH if len(batch.levels) else 0):
            levels[level, lane] = batch.levels[plan_of(batch, first_plan, lane), level]


@helper
def fill_powers(
    block: Block, row_of_bus: Ints, demand: Demand, held_v_pu: Floats, batch: Batch, first_plan: int
) -> None:
    """Fill in what every grid needs: levels, set points and constant powers."""
    fill_levels(block.levels, batch, first_plan)
    for lane in range(WIDTH):
        plan = plan_of(batch, first_plan, lane)
        for held in range(len(held_v_pu)):
            given = len(batch.held_v_pu) > 0
            block.held_v_pu[held, lane] = batch.held_v_pu[plan, held] if given else held_v_pu[held]
    for bus in range(len(row_of_bus)):
        drawn, made = demand.power[bus], demand.generation[bus]
        scale = load(block.levels, demand.load_level[bus])
        share = load(block.levels, demand.generation_level[bus])
        store(block.p_kw, row_of_bus[bus], scale * drawn.real - share * made.real)
        store(block.q_kvar, row_of_bus[bus], scale * drawn.imag - share * made.imag)
    for lane in range(WIDTH):
        plan = plan_of(batch, first_plan, lane)
        for unit in range(batch.buses.shape[1]):
            row = row_of_bus[batch.buses[plan, unit]]
            block.p_kw[row, lane] -= batch.p_kw[plan, unit]
            block.q_kvar[row, lane] -= batch.q_kvar[plan, unit]


@helper
def fill_shunts_and_gains(
    block: Block, row_of_bus: Ints, lines: Lines, batch: Batch, first_plan: int
) -> None:
    for row in range(len(row_of_bus)):
        store(block.shunt_kvar, row, spread(0.0))
    for line in range(len(lines.send)):
        store(block.gain, 2 * line, spread(lines.send_gain[line]))
        store(block.gain, 2 * line + 1, spread(lines.receive_gain[line]))
    for lane in range(WIDTH):
        plan = plan_of(batch, first_plan, lane)
        for unit in range(batch.shunt_buses.shape[1]):
            row = row_of_bus[batch.shunt_buses[plan, unit]]
            block.shunt_kvar[row, lane] += batch.shunt_kvar[plan, unit]
        for tap in range(batch.tap_ends.shape[1]):
            block.gain[batch.tap_ends[plan, tap], lane] *= batch.tap_gains[plan, tap]


@inlined
def write_totals(
    out: Solution,
    first_plan: int,
    converged: Mask,
    loss: tuple[Lanes, Lanes],
    v_range: tuple[Lanes, Lanes],
) -> None:
    store_at(out.totals, CONVERGED, first_plan, where(converged, 1.0, 0.0))
    store_at(out.totals, LOSS_KW, first_plan, where(converged, loss[0], np.inf))
    store_at(out.totals, LOSS_KVAR, first_plan, where(converged, loss[1], np.inf))
    store_at(out.totals, V_MIN, first_plan, where(converged, v_range[0], 0.0))
    store_at(out.totals, V_MAX, first_plan, where(converged, v_range[1], np.inf))
