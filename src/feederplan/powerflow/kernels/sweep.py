"""Backward/forward sweep on the branch-flow equations of Baran and Wu (1989).

With w the squared voltage of a bus, and P + jQ the power that reaches it through r + jx:

    backward   l = (P^2 + Q^2) / w            the parent draws P + r l and Q + x l
    forward    w = w_parent - 2 (r P + x Q) - (r^2 + x^2) l

The equations are exact on a tree and hold no angles. An error in w enters only through the
losses, so this needs about half the passes of a sweep on currents. Nothing divides by an
impedance, so one of zero is no special case.

Rows are buses, sources first and every other bus after its parent. A plan's lane is frozen once
it has converged or failed, so its result does not depend on the rest of the block.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.network.grid import Demand, Lines
from feederplan.powerflow.batch import WIDTH, Batch, Solution
from feederplan.powerflow.kernels.block import (
    Block,
    add,
    fill_powers,
    fill_shunts_and_gains,
    write_totals,
)
from feederplan.powerflow.kernels.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    larger,
    load,
    smaller,
    spread,
    sqrt,
    store,
    store_at,
    where,
)

MAX_PASSES = 2000  # convergence slows without bound towards collapse; this gets within 0.001%
_LOWEST_W = 1e-4


class SweepGrid(NamedTuple):
    """By row, but for `row_of_bus`, `source_v_pu` and `lines`."""

    bus: Ints
    parent: Ints
    is_fork: Bools  # it feeds a row other than the next
    line: Ints
    r: Floats
    x: Floats
    shunt: Complexes
    row_of_bus: Ints
    source_v_pu: Floats
    lines: Lines


class SweepState(NamedTuple):
    """Every array is (rows, WIDTH)."""

    w: Floats
    p_kw: Floats
    q_kvar: Floats
    drop: Floats


@kernel
def sweep(
    grid: SweepGrid,
    demand: Demand,
    batch: Batch,
    out: Solution,
    block: Block,
    state: SweepState,
    plain: bool,
    tolerance: float,
    first_block: int,
    stop_block: int,
) -> None:
    """Solve these blocks. `plain` promises constant powers only: no shunt, charging or gain."""
    for index in range(first_block, stop_block):
        first_plan = index * WIDTH
        fill_powers(block, grid.row_of_bus, demand, grid.source_v_pu, batch, first_plan)
        if not plain:
            fill_shunts_and_gains(block, grid.row_of_bus, grid.lines, batch, first_plan)
        _start_flat(grid, block, state, plain)

        running = spread(1.0) > 0.0
        converged = ~running
        for passes in range(MAX_PASSES + 1):
            is_last = passes == MAX_PASSES or not any_lane(running)
            if plain:
                loss = _backward_plain(grid, block, state, is_last)
            else:
                loss = _backward(grid, demand, block, state)
            if is_last:
                break
            if plain:
                change, lowest = _forward_plain(grid, state, running)
            else:
                change, lowest = _forward(grid, block, state, running)
            running &= (lowest > _LOWEST_W) & (change < np.inf)
            converged |= running & (change < tolerance)
            running &= ~converged

        for row in range(len(grid.source_v_pu)):  # a NaN anywhere has reached a source by now
            supplied = absolute(load(state.p_kw, row)) + absolute(load(state.q_kvar, row))
            converged &= supplied < np.inf
        write_totals(out, first_plan, converged, loss, _voltage_range(state))
        if len(out.v_pu):
            _write_detail(grid, block, state, plain, out, first_plan)


@inlined
def _squared_gain(block: Block, end: int) -> Lanes:
    gain = load(block.gain, end)
    return gain * gain


@inlined
def _reset_flow(block: Block, state: SweepState, row: int) -> None:
    store(state.p_kw, row, load(block.p_kw, row))
    store(state.q_kvar, row, load(block.q_kvar, row))


@inlined
def _clear_flow(state: SweepState, row: int) -> None:
    store(state.p_kw, row, spread(0.0))
    store(state.q_kvar, row, spread(0.0))


@helper
def _start_flat(grid: SweepGrid, block: Block, state: SweepState, plain: bool) -> None:
    for row in range(len(grid.bus)):
        if row < len(grid.source_v_pu):
            w = load(block.held_v_pu, row) * load(block.held_v_pu, row)
        else:
            w = load(state.w, grid.parent[row])
            if not plain:
                end = 2 * grid.line[row]
                w = w * _squared_gain(block, end) / _squared_gain(block, end + 1)
        store(state.w, row, w)
        if not plain:
            _reset_flow(block, state, row)
        elif grid.is_fork[row]:
            _clear_flow(state, row)


@inlined
def _backward_plain(
    grid: SweepGrid, block: Block, state: SweepState, keeps_flows: bool
) -> tuple[Lanes, Lanes]:
    """Along a run the flow stays in registers. Only forks gather theirs in memory."""
    sources = len(grid.source_v_pu)
    for row in range(sources):
        _reset_flow(block, state, row)
    loss_kw = loss_kvar = onward_p = onward_q = spread(0.0)
    for row in range(len(grid.bus) - 1, sources - 1, -1):
        r, x, parent = grid.r[row], grid.x[row], grid.parent[row]
        p, q = load(block.p_kw, row) + onward_p, load(block.q_kvar, row) + onward_q
        if grid.is_fork[row]:
            p, q = p + load(state.p_kw, row), q + load(state.q_kvar, row)
            _clear_flow(state, row)
        if keeps_flows:
            store(state.p_kw, row, p)
            store(state.q_kvar, row, q)
        # The reciprocal does not wait for the children's flows, as a division would.
        i2 = (p * p + q * q) * (1.0 / load(state.w, row))
        store(state.drop, row, 2.0 * r * p + 2.0 * x * q + (r * r + x * x) * i2)
        loss_kw += r * i2
        loss_kvar += x * i2
        onward_p, onward_q = p + r * i2, q + x * i2
        if parent != row - 1 or parent < sources:
            add(state.p_kw, parent, onward_p)
            add(state.q_kvar, parent, onward_q)
            onward_p = onward_q = spread(0.0)
    return loss_kw, loss_kvar


@inlined
def _forward_plain(grid: SweepGrid, state: SweepState, running: Mask) -> tuple[Lanes, Lanes]:
    change, lowest = spread(0.0), spread(np.inf)
    w = load(state.w, len(grid.source_v_pu) - 1)
    for row in range(len(grid.source_v_pu), len(grid.bus)):
        if grid.parent[row] != row - 1:
            w = load(state.w, grid.parent[row])
        old = load(state.w, row)
        w -= load(state.drop, row)
        store(state.w, row, where(running, w, old))
        change = larger(change, absolute(w - old))
        lowest = smaller(lowest, w)
    return change, lowest


@helper
def _backward(
    grid: SweepGrid, demand: Demand, block: Block, state: SweepState
) -> tuple[Lanes, Lanes]:
    loss_kw = loss_kvar = spread(0.0)
    for row in range(len(grid.bus) - 1, -1, -1):
        w, scale = load(state.w, row), load(block.levels, demand.load_level[grid.bus[row]])
        impedance, current = demand.impedance[grid.bus[row]], demand.current[grid.bus[row]]
        p = load(state.p_kw, row) + w * (scale * impedance.real + grid.shunt[row].real)
        q = load(state.q_kvar, row) + w * (
            scale * impedance.imag + grid.shunt[row].imag - load(block.shunt_kvar, row)
        )
        if current != 0:
            scaled_v = scale * sqrt(w)
            p += scaled_v * current.real
            q += scaled_v * current.imag
        if row >= len(grid.source_v_pu):
            r, x, parent, line = grid.r[row], grid.x[row], grid.parent[row], grid.line[row]
            half_b = grid.lines.half_b[line]
            send_w = load(state.w, parent) * _squared_gain(block, 2 * line)
            end_w = w * _squared_gain(block, 2 * line + 1)
            q -= half_b * end_w
            i2 = (p * p + q * q) * (1.0 / end_w)
            add(state.p_kw, parent, p + r * i2)
            add(state.q_kvar, parent, q + x * i2 - half_b * send_w)
            store(state.drop, row, 2.0 * r * p + 2.0 * x * q + (r * r + x * x) * i2)
            loss_kw += r * i2
            loss_kvar += x * i2
        store(state.p_kw, row, p)
        store(state.q_kvar, row, q)
    return loss_kw, loss_kvar


@inlined
def _forward(
    grid: SweepGrid, block: Block, state: SweepState, running: Mask
) -> tuple[Lanes, Lanes]:
    """Update w and clear the flows for the next pass. Gives the largest change and lowest w."""
    change, lowest = spread(0.0), spread(np.inf)
    for row in range(len(grid.source_v_pu)):
        _reset_flow(block, state, row)
    for row in range(len(grid.source_v_pu), len(grid.bus)):
        old, parent_w = load(state.w, row), load(state.w, grid.parent[row])
        end = 2 * grid.line[row]
        end_w = parent_w * _squared_gain(block, end) - load(state.drop, row)
        w = end_w * (1.0 / _squared_gain(block, end + 1))
        store(state.w, row, where(running, w, old))
        change = larger(change, absolute(w - old))
        lowest = smaller(lowest, w)
        _reset_flow(block, state, row)
    return change, lowest


@inlined
def _voltage_range(state: SweepState) -> tuple[Lanes, Lanes]:
    lowest = highest = load(state.w, 0)
    for row in range(1, len(state.w)):
        lowest = smaller(lowest, load(state.w, row))
        highest = larger(highest, load(state.w, row))
    return sqrt(lowest), sqrt(highest)


@helper
def _write_detail(
    grid: SweepGrid, block: Block, state: SweepState, plain: bool, out: Solution, first_plan: int
) -> None:
    for row in range(len(grid.bus)):
        v = sqrt(load(state.w, row))
        p, q = load(state.p_kw, row), load(state.q_kvar, row)
        store_at(out.v_pu, grid.bus[row], first_plan, v)
        if row < len(grid.source_v_pu):
            store_at(out.supply_kw, row, first_plan, p)
            store_at(out.supply_kvar, row, first_plan, q)
        elif len(out.end_v_pu):
            line = grid.line[row]
            end_v = v if plain else v * load(block.gain, 2 * line + 1)
            inverse = 1.0 / end_v
            store_at(out.end_v_pu, line, first_plan, end_v)
            store_at(out.active_i_pu, line, first_plan, p * inverse)
            store_at(out.reactive_i_pu, line, first_plan, q * inverse)
