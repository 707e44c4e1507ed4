"""Polar Newton-Raphson, one plan in each lane.

Each step sums the power S that leaves every bus, and its derivatives in the angles and in the
relative changes of magnitude, line by line. With U and U' the voltages at the near and far ends
of a line's series admittance y, the near end gives

    S = U conj(y (U - U')) - j (b/2) |U|^2,       M = -U conj(y U')
    dS/dangle = jM,   dS/dangle' = -jM,   dS/dmagnitude = 2S - M,   dS/dmagnitude' = M

A held magnitude or angle replaces its equation by "no change", so every plan has the same
pattern whichever generators are at their reactive limits. Rows are buses in elimination order.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined, kernel
from feederplan.network.grid import Demand, HeldBuses, Lines
from feederplan.powerflow.batch import WIDTH, Batch, Solution
from feederplan.powerflow.kernels import block_lu
from feederplan.powerflow.kernels.block import (
    Block,
    add,
    fill_powers,
    fill_shunts_and_gains,
    write_totals,
)
from feederplan.powerflow.kernels.injection import Factors, inject_currents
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
from feederplan.powerflow.kernels.phasors import (
    Phasor,
    get_phasor,
    less,
    magnitude,
    set_phasor,
    times,
    times_conjugate,
)

_MAX_STEPS = 40
_MAX_SWITCHING_ROUNDS = 30
_LARGEST_MAGNITUDE_STEP = 0.3
_LOWEST_V_PU = 0.01
_LIMIT_MARGIN = 1e-9


class NewtonGrid(NamedTuple):
    row_of_bus: Ints
    shunt: Complexes  # by bus
    lines: Lines
    admittance: Complexes  # by line
    shift: Complexes  # by line, of magnitude 1
    send_block: Ints  # by line: the block in the sending bus's row
    receive_block: Ints
    held: HeldBuses
    pattern: block_lu.Pattern
    reactive_limits: bool
    rounds_with_release: int  # after these a generator stays at its limit, which ends any cycling


class NewtonState(NamedTuple):
    """Every array is (rows, WIDTH)."""

    v: Floats  # two rows a bus: real and imaginary
    mismatch: Floats  # two rows a bus: power that must be supplied there
    jacobian: Floats
    p_weight: Floats  # by bus: 1 where its real power balances, 0 where its angle is held
    q_weight: Floats
    at_limit: Floats  # by held bus: 1 at its upper reactive limit, -1 at its lower, else 0


@kernel
def newton(
    grid: NewtonGrid,
    demand: Demand,
    batch: Batch,
    out: Solution,
    block: Block,
    state: NewtonState,
    factors: Factors,
    start: Complexes,
    tolerance: float,
    first_block: int,
    stop_block: int,
) -> None:
    """Solve these blocks from the bus voltages `start`, first by current injection if it can."""
    # Convergence is quadratic, so a step this small leaves an error far below any tolerance.
    step_tolerance = max(tolerance, 1e-9)
    for index in range(first_block, stop_block):
        first_plan = index * WIDTH
        fill_powers(block, grid.row_of_bus, demand, grid.held.v_pu, batch, first_plan)
        fill_shunts_and_gains(block, grid.row_of_bus, grid.lines, batch, first_plan)
        running = spread(1.0) > 0.0
        converged = ~running
        _start(grid, state, start, running)
        if len(factors.bus):
            converged = inject_currents(
                factors, grid.pattern, demand, block, state.v, state.mismatch, tolerance
            )
            running = ~converged
            if any_lane(running):
                _start(grid, state, start, running)
        # With no lane running, one round still finds what the sources supply.
        needs_a_round = any_lane(running) or len(out.v_pu) > 0
        for switching_round in range(_MAX_SWITCHING_ROUNDS * needs_a_round):
            _hold_magnitudes(grid, block, state, running)
            for steps in range(_MAX_STEPS + 1):
                _assemble(grid, demand, block, state)
                if steps == _MAX_STEPS or not any_lane(running):
                    break
                _replace_held_equations(grid, state)
                block_lu.solve_in_place(grid.pattern, state.jacobian, state.mismatch)
                change, lowest = _step(state, running)
                running &= (lowest > _LOWEST_V_PU**2) & (change < np.inf)
                converged |= running & (change < step_tolerance)
                running &= ~converged
            if not grid.reactive_limits:
                break
            may_release = switching_round < grid.rounds_with_release
            running = _switch_at_limits(grid, block, state, converged, may_release)
            converged &= ~running
            if not any_lane(running):
                break
        _write(grid, block, state, out, first_plan, converged)


@inlined
def _set_voltage(state: NewtonState, row: int, e: Lanes, f: Lanes, lanes: Mask) -> None:
    old_e, old_f = get_phasor(state.v, row)
    set_phasor(state.v, row, (where(lanes, e, old_e), where(lanes, f, old_f)))


@helper
def _start(grid: NewtonGrid, state: NewtonState, start: Complexes, lanes: Mask) -> None:
    for bus in range(len(start)):
        row = grid.row_of_bus[bus]
        _set_voltage(state, row, spread(start[bus].real), spread(start[bus].imag), lanes)
        store(state.p_weight, row, spread(1.0))
        store(state.q_weight, row, spread(1.0))
    for held in range(len(grid.held.bus)):
        store(state.at_limit, held, spread(0.0))
        if held < grid.held.source_count:
            store(state.p_weight, grid.row_of_bus[grid.held.bus[held]], spread(0.0))


@helper
def _hold_magnitudes(grid: NewtonGrid, block: Block, state: NewtonState, running: Mask) -> None:
    for held in range(len(grid.held.bus)):
        row = grid.row_of_bus[grid.held.bus[held]]
        holding = absolute(load(state.at_limit, held)) < 0.5
        store(state.q_weight, row, where(holding, 0.0, 1.0))
        e, f = get_phasor(state.v, row)
        scale = load(block.held_v_pu, held) / magnitude((e, f))
        _set_voltage(state, row, e * scale, f * scale, running & holding)


@inlined
def _line_ends(
    grid: NewtonGrid, block: Block, state: NewtonState, line: int
) -> tuple[Phasor, Phasor, Phasor]:
    """The voltages at the two ends of the series impedance, and the current through it."""
    e, f = times(get_phasor(state.v, grid.row_of_bus[grid.lines.send[line]]), grid.shift[line])
    gain = load(block.gain, 2 * line)
    send = (gain * e, gain * f)
    e, f = get_phasor(state.v, grid.row_of_bus[grid.lines.receive[line]])
    gain = load(block.gain, 2 * line + 1)
    end = (gain * e, gain * f)
    return send, end, times(less(send, end), grid.admittance[line])


@inlined
def _add_line_end(
    state: NewtonState,
    row: int,
    far_block: int,
    near: Phasor,
    power: Phasor,
    m: Phasor,
    half_b: float,
) -> None:
    p, q = power[0], power[1] - half_b * (near[0] * near[0] + near[1] * near[1])
    add(state.mismatch, 2 * row, p)
    add(state.mismatch, 2 * row + 1, q)
    block_lu.add_block(state.jacobian, row, (-m[1], 2.0 * p - m[0], m[0], 2.0 * q - m[1]))
    p_weight, q_weight = load(state.p_weight, row), load(state.q_weight, row)
    far = (m[1] * p_weight, m[0] * p_weight, -m[0] * q_weight, m[1] * q_weight)
    block_lu.add_block(state.jacobian, far_block, far)


@helper
def _assemble(grid: NewtonGrid, demand: Demand, block: Block, state: NewtonState) -> None:
    zero = spread(0.0)
    for row in range(4 * len(grid.row_of_bus), len(state.jacobian)):
        store(state.jacobian, row, zero)
    for bus in range(len(grid.row_of_bus)):
        row = grid.row_of_bus[bus]
        e, f = get_phasor(state.v, row)
        w = e * e + f * f
        impedance, current, shunt = demand.impedance[bus], demand.current[bus], grid.shunt[bus]
        scale = load(block.levels, demand.load_level[bus])
        square_p = w * (scale * impedance.real + shunt.real)
        square_q = w * (scale * impedance.imag + shunt.imag - load(block.shunt_kvar, row))
        scaled_v = scale * sqrt(w) if current != 0 else zero
        linear_p, linear_q = scaled_v * current.real, scaled_v * current.imag
        store(state.mismatch, 2 * row, load(block.p_kw, row) + linear_p + square_p)
        store(state.mismatch, 2 * row + 1, load(block.q_kvar, row) + linear_q + square_q)
        slopes = (zero, linear_p + 2.0 * square_p, zero, linear_q + 2.0 * square_q)
        block_lu.set_block(state.jacobian, row, slopes)
    for line in range(len(grid.admittance)):
        send, end, flow = _line_ends(grid, block, state, line)
        minus_y, half_b = -grid.admittance[line], grid.lines.half_b[line]
        row, power = grid.row_of_bus[grid.lines.send[line]], times_conjugate(send, flow)
        m = times_conjugate(send, times(end, minus_y))
        _add_line_end(state, row, grid.send_block[line], send, power, m, half_b)
        row = grid.row_of_bus[grid.lines.receive[line]]
        power = times_conjugate(end, (-flow[0], -flow[1]))
        m = times_conjugate(end, times(send, minus_y))
        _add_line_end(state, row, grid.receive_block[line], end, power, m, half_b)


@helper
def _replace_held_equations(grid: NewtonGrid, state: NewtonState) -> None:
    for held in range(len(grid.held.bus)):
        row = grid.row_of_bus[grid.held.bus[held]]
        p_weight, q_weight = load(state.p_weight, row), load(state.q_weight, row)
        a, b, c, d = block_lu.get_block(state.jacobian, row)
        a, d = a * p_weight + (1.0 - p_weight), d * q_weight + (1.0 - q_weight)
        block_lu.set_block(state.jacobian, row, (a, b * p_weight, c * q_weight, d))
        side = load(state.at_limit, held)
        limit = where(side > 0.5, grid.held.max_kvar[held], grid.held.min_kvar[held])
        store(state.mismatch, 2 * row, load(state.mismatch, 2 * row) * p_weight)
        unmet = load(state.mismatch, 2 * row + 1) - limit
        store(state.mismatch, 2 * row + 1, where(q_weight > 0.5, unmet, 0.0))


@helper
def _step(state: NewtonState, running: Mask) -> tuple[Lanes, Lanes]:
    """Apply the solved step. Gives its largest part, and the lowest squared voltage."""
    change, lowest = spread(0.0), spread(np.inf)
    for row in range(len(state.p_weight)):
        turn, growth = -load(state.mismatch, 2 * row), -load(state.mismatch, 2 * row + 1)
        change = larger(change, absolute(turn) + absolute(growth))
        growth = larger(smaller(growth, _LARGEST_MAGNITUDE_STEP), -_LARGEST_MAGNITUDE_STEP)
        # (1 + jt/2) / (1 - jt/2) turns by about t, keeps the magnitude, and needs no sine.
        quarter = 0.25 * turn * turn
        scale = (1.0 + growth) / (1.0 + quarter)
        e, f = times_conjugate(get_phasor(state.v, row), (scale * (1.0 - quarter), -scale * turn))
        _set_voltage(state, row, e, f, running)
        lowest = smaller(lowest, e * e + f * f)
    return change, lowest


@helper
def _switch_at_limits(
    grid: NewtonGrid, block: Block, state: NewtonState, converged: Mask, may_release: bool
) -> Mask:
    """Pin generators that pass a reactive limit, and free those no longer pressed against one."""
    switched = converged & ~converged
    for held in range(grid.held.source_count, len(grid.held.bus)):
        row = grid.row_of_bus[grid.held.bus[held]]
        old, supplied = load(state.at_limit, held), load(state.mismatch, 2 * row + 1)
        margin = _LIMIT_MARGIN * absolute(supplied)
        side = where(supplied - margin > grid.held.max_kvar[held], 1.0, 0.0)
        side = where(supplied + margin < grid.held.min_kvar[held], -1.0, side)
        side = where(absolute(old) > 0.5, old, side)
        if may_release:
            excess_v = magnitude(get_phasor(state.v, row)) - load(block.held_v_pu, held)
            side = where(old * excess_v > _LIMIT_MARGIN, 0.0, side)
        store(state.at_limit, held, where(converged, side, old))
        switched |= converged & (absolute(side - old) > 0.5)
    return switched


@helper
def _write(
    grid: NewtonGrid,
    block: Block,
    state: NewtonState,
    out: Solution,
    first_plan: int,
    converged: Mask,
) -> None:
    lowest, highest = spread(np.inf), spread(0.0)
    for bus in range(len(grid.row_of_bus)):
        v = magnitude(get_phasor(state.v, grid.row_of_bus[bus]))
        lowest, highest = smaller(lowest, v), larger(highest, v)
        if len(out.v_pu):
            store_at(out.v_pu, bus, first_plan, v)
    for held in range(len(out.supply_kw)):
        row = grid.row_of_bus[grid.held.bus[held]]
        store_at(out.supply_kw, held, first_plan, load(state.mismatch, 2 * row))
        store_at(out.supply_kvar, held, first_plan, load(state.mismatch, 2 * row + 1))
    loss_kw = loss_kvar = spread(0.0)
    for line in range(len(grid.admittance)):
        _, end, flow = _line_ends(grid, block, state, line)
        i2 = flow[0] * flow[0] + flow[1] * flow[1]
        loss_kw += grid.lines.r[line] * i2
        loss_kvar += grid.lines.x[line] * i2
        if len(out.end_v_pu):
            end_v = magnitude(end)
            p, q = times_conjugate(end, flow)
            store_at(out.end_v_pu, line, first_plan, end_v)
            store_at(out.active_i_pu, line, first_plan, p / end_v)
            store_at(out.reactive_i_pu, line, first_plan, q / end_v)
    converged &= loss_kw < np.inf
    write_totals(out, first_plan, converged, (loss_kw, loss_kvar), (lowest, highest))
