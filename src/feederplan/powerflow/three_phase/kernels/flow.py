"""Current injection, for a block of plans at a time.

    v = v_no_load + Y^-1 i(v)

1. From the voltage across each phase of a load, and each port of a unit, find its current.
2. Let each lane's controls move, and set the sources that stand for them.
3. Solve for every node's distance from its no-load voltage, by the two triangular factors.
4. Stop a lane once its controls and its loads' voltages have settled, by freezing its currents.

Some loads' laws have a step, and one may hop across it for ever. When a lane stalls close to a
solution, each load phase keeps to the piece of its law that it is on.

Both factors, and everything that is measured, are sparse sums over the rows of one array: the
nodes, the loads' currents, how far the sources that follow shapes have risen, then the controls'
sources. Voltages are per unit, and powers are kW.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import helper, kernel
from feederplan.base.reference import by_reference
from feederplan.powerflow.batch import CONTROL_ROWS, IDEAL, POSITION, SECOND, WIDTH, Batch, Solution
from feederplan.powerflow.controls import Start
from feederplan.powerflow.kernels.block import fill_levels, plan_of, write_totals
from feederplan.powerflow.kernels.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    larger,
    load,
    smaller,
    spread,
    store,
    store_at,
    where,
)
from feederplan.powerflow.kernels.phasors import get_phasor, magnitude, set_phasor, times_conjugate
from feederplan.powerflow.three_phase.kernels import following, stepping
from feederplan.powerflow.three_phase.kernels.loads import admittance_factors
from feederplan.powerflow.three_phase.kernels.sensing import sense
from feederplan.powerflow.three_phase.kernels.sums import Sums, sum_of, value_of
from feederplan.powerflow.three_phase.kernels.tables import ControlScratch, Tables

_SLOWEST_RATE = 0.95
_LONGEST_RUN = 50.0  # since a control last moved, in multiples of the patience
_ROUNDING_FLOOR_PU = 1e-9  # a lane that stalls below this is as settled as it can be
_HOP_PU = 0.02
# Rows of `State.lane`:
RUNNING, UNIT_KVAR, LEG_KVAR, LOAD_KW, LOAD_KVAR, LANE_ROWS = range(6)


class Network(NamedTuple):
    forward: Sums
    backward: Sums
    load_phases: Sums
    load_phase_start_v: Complexes
    in_matrix: Complexes  # by load phase: the admittance that Y already holds
    law: Floats
    ports: Sums  # three for each bus, empty where it lacks the phase
    port_start_v: Complexes
    row_of_column: Ints  # where the current into a node goes, by the row that holds its voltage
    voltages: Sums
    sequences: Sums  # negative, then positive, for each three-phase bus
    currents: Sums
    modes: Sums  # the loss is the sum of their squares times their weights
    mode_weight: Floats
    shunt_modes: Sums  # the same for the kvar that shunts draw
    shunt_weight: Floats
    terminals: Sums  # voltage, then current supplied, for each conductor of each source
    terminal_source: Ints
    state: Sums
    controls: Tables
    patience: float  # passes with no progress


class Powers(NamedTuple):
    """By load phase, at its base voltage. Each is multiplied by the level that it follows."""

    drawn: Complexes
    level: Ints
    reactive_level: Ints
    is_load: Bools
    control: Ints  # the battery or inverter that sets it instead, or -1
    available_kw: Floats  # by inverter
    source_gain: Floats  # by source that follows a shape
    source_level: Ints


class State(NamedTuple):
    rows: Floats
    load_phase_v: Floats
    piece_u: Floats  # by load phase
    port_v: Floats
    levels: Floats
    lane: Floats
    injected: Floats  # by node: the units' currents, where `has_unit`
    has_unit: Bools
    controls: ControlScratch


class Phases(NamedTuple):
    """What a solution has beyond a balanced one. One column a plan."""

    load: Floats  # kW, then kvar
    unbalance_pct: Floats
    current_a: Floats
    state: Floats  # real, then imaginary, for each node's voltage and then each control's source
    positions: Floats


@kernel
def solve_blocks(
    network: Network,
    powers: Powers,
    batch: Batch,
    start: Start,
    out: Solution,
    phases: Phases,
    state: State,
    tolerance: float,
    first_block: int,
    stop_block: int,
) -> None:
    """With no positions in `start`, the controls stay as the matrix has them."""
    controls, scratch = by_reference(network.controls), by_reference(state.controls)
    network, powers, batch = by_reference(network), by_reference(powers), by_reference(batch)
    out, phases, state = by_reference(out), by_reference(phases), by_reference(state)
    start = by_reference(start)
    for block in range(first_block, stop_block):
        first_plan = block * WIDTH
        fill_levels(state.levels, batch, first_plan)
        stepping.reset_controls(controls, start, scratch, state.rows, first_plan)
        for at in range(len(powers.source_gain)):
            rise = powers.source_gain[at] * load(state.levels, powers.source_level[at]) - 1.0
            set_phasor(state.rows, len(state.has_unit) + len(network.law) + at, (rise, spread(0.0)))
        converged = _iterate(
            network, controls, powers, batch, start, state, scratch, first_plan, tolerance
        )
        _measure(network, state, out, phases, first_plan, converged)
        for row in range(len(phases.positions)):
            store_at(phases.positions, row, first_plan, load(scratch.positions, row))
        for row in range(len(state.has_unit)):
            if state.has_unit[row]:
                state.has_unit[row] = False
                set_phasor(state.injected, row, (spread(0.0), spread(0.0)))


@helper
def _iterate(
    network: Network,
    controls: Tables,
    powers: Powers,
    batch: Batch,
    start: Start,
    state: State,
    scratch: ControlScratch,
    first_plan: int,
    tolerance: float,
) -> Mask:
    running, starts, has_controls = spread(1.0) > 0.0, True, len(start.positions) > 0
    converged = latched = ~running
    last, best, idle, age = spread(np.inf), spread(np.inf), spread(0.0), spread(0.0)
    while any_lane(running):
        store(state.lane, RUNNING, where(running, 1.0, 0.0))
        change = spread(0.0)
        if has_controls and not starts:
            change = _follow(controls, powers, start, state, scratch, running)
        change = larger(change, _draw(network, powers, state, running, latched, starts))
        change = larger(_inject(network, batch, state, first_plan, starts), change)
        moved = ~running & running
        if has_controls:
            # The voltages that the controls have just read may yet move by about this much.
            rate = smaller(change / last, _SLOWEST_RATE)
            error_pu = where(running & (age > 1.0), change * rate / (1.0 - rate), np.inf)
            moved = stepping.take_rounds(controls, scratch, error_pu)
            shifted = following.compensate(controls, scratch, state.rows, running, starts)
            change = larger(shifted, change)
        _substitute(network, state)
        if starts:
            starts, age = False, spread(1.0)
            continue
        # The pass just made moved the voltages by about this much.
        latest = change * where(age > 1.0, smaller(change / last, 1.0), 1.0)
        idle = where(change < 0.99 * best, 0.0, idle + 1.0)
        last, best, stalled = change, smaller(change, best), (idle > network.patience) & ~moved
        is_solved = (latest < tolerance) | (stalled & (change < _ROUNDING_FLOOR_PU))
        converged |= running & is_solved & (load(scratch.lane, stepping.SETTLED) > 0.0)
        hops = stalled & ~latched & (change < _HOP_PU)
        latched, age = (latched | hops) & ~moved, where(moved, 1.0, age + 1.0)
        idle, best = where(hops | moved, 0.0, idle), where(hops | moved, np.inf, best)
        running &= ~converged & (hops | ~stalled) & (age < _LONGEST_RUN * network.patience)
    return converged


@helper
def _follow(
    controls: Tables,
    powers: Powers,
    start: Start,
    state: State,
    scratch: ControlScratch,
    running: Mask,
) -> Lanes:
    """Let the controls read the flow, and those with no steps move. Gives how far they are off."""
    sense(controls, scratch, state.rows, running)
    if start.mode == IDEAL:
        following.hold_readings(controls, start, scratch, running)
    apart = spread(0.0)
    for at in range(len(controls.inverters)):
        level = load(state.levels, powers.level[controls.inverters[at].load_phase])
        available_kw = powers.available_kw[at] * level
        apart = larger(apart, following.follow_curve(controls, scratch, at, available_kw, running))
    return apart


@helper
def _draw(
    network: Network, powers: Powers, state: State, running: Mask, latched: Mask, starts: bool
) -> Lanes:
    """Set the load phases' currents. Gives the most that a load phase's voltage has moved."""
    load_phases, law = network.load_phases, network.law
    rows, nodes = state.rows, len(state.has_unit)
    change = kvar = load_kw = load_kvar = spread(0.0)
    for load_phase in range(len(law)):
        if starts:
            start_v = network.load_phase_start_v[load_phase]
            e, f = spread(start_v.real), spread(start_v.imag)
        else:
            e, f = value_of(load_phases, load_phase, rows)
            old_e, old_f = get_phasor(state.load_phase_v, load_phase)
            change = larger(change, absolute(e - old_e) + absolute(f - old_f))
        set_phasor(state.load_phase_v, load_phase, (e, f))
        u = magnitude((e, f))
        piece_u = where(latched, load(state.piece_u, load_phase), u)
        store(state.piece_u, load_phase, piece_u)
        real, reactive = admittance_factors(law, load_phase, u, piece_u)
        drawn = powers.drawn[load_phase]
        g = drawn.real * load(state.levels, powers.level[load_phase]) * real
        b = drawn.imag * load(state.levels, powers.reactive_level[load_phase]) * reactive
        if powers.control[load_phase] >= 0:
            row = CONTROL_ROWS * powers.control[load_phase]
            share = -network.controls.load_phase_share[load_phase]
            g = share * load(state.controls.positions, row + POSITION) * real
            b = share * load(state.controls.positions, row + SECOND) * reactive
        kvar = kvar + b * u * u
        if powers.is_load[load_phase]:
            load_kw, load_kvar = load_kw + g * u * u, load_kvar + b * u * u
        g, b = g - network.in_matrix[load_phase].real, b + network.in_matrix[load_phase].imag
        old_e, old_f = get_phasor(rows, nodes + load_phase)
        current = where(running, g * e + b * f, old_e), where(running, g * f - b * e, old_f)
        set_phasor(rows, nodes + load_phase, current)
    for row, total in ((LEG_KVAR, kvar), (LOAD_KW, load_kw), (LOAD_KVAR, load_kvar)):
        store(state.lane, row, where(running, total, load(state.lane, row)))
    return change


@helper
def _inject(network: Network, batch: Batch, state: State, first_plan: int, starts: bool) -> Lanes:
    """Set the units' currents, lane by lane, as each plan has its own sites."""
    ports, rows, injected = network.ports, state.rows, state.injected
    bus_count, powered = len(ports.base) // 3, batch.buses.shape[1]
    units, change = powered + batch.shunt_buses.shape[1], len(state.port_v) - 1
    for lane in range(WIDTH):
        state.port_v[change, lane] = 0.0
        if not state.lane[RUNNING, lane]:
            continue
        plan, state.lane[UNIT_KVAR, lane] = plan_of(batch, first_plan, lane), 0.0
        for step in range(2 * units):  # all are cleared before any is set, as two may share a node
            unit, clears = step % units, step < units
            if unit < powered:
                site, p_kw = batch.buses[plan, unit], batch.p_kw[plan, unit]
                q_kvar = batch.q_kvar[plan, unit]
            else:
                site, p_kw = batch.shunt_buses[plan, unit - powered], 0.0
                q_kvar = batch.shunt_kvar[plan, unit - powered]
            phase, first = site // bus_count, 3 * (site % bus_count)
            first, stop = (first + phase - 1, first + phase) if phase else (first, first + 3)
            count = 0
            for port in range(first, stop):
                count += ports.start[port + 1] > ports.start[port]
            for port in range(first, stop):
                if ports.start[port + 1] == ports.start[port]:
                    continue
                e, f = ports.base[port].real, ports.base[port].imag
                for entry in range(ports.start[port], ports.start[port + 1]):
                    e += ports.factor[entry].real * rows[2 * ports.column[entry], lane]
                    f += ports.factor[entry].real * rows[2 * ports.column[entry] + 1, lane]
                if starts:
                    e, f = network.port_start_v[port].real, network.port_start_v[port].imag
                share = 1.0 / count / (e * e + f * f if unit < powered else 1.0)
                if not clears:
                    kept = 2 * (3 * unit + port % 3)
                    old_e, old_f = state.port_v[kept, lane], state.port_v[kept + 1, lane]
                    moved = abs(e - old_e) + abs(f - old_f)
                    state.port_v[change, lane] = max(state.port_v[change, lane], moved)
                    state.port_v[kept, lane], state.port_v[kept + 1, lane] = e, f
                    state.lane[UNIT_KVAR, lane] += q_kvar * share * (e * e + f * f)
                for entry in range(ports.start[port], ports.start[port + 1]):
                    row = network.row_of_column[ports.column[entry]]
                    if clears:
                        state.has_unit[row] = True
                        injected[2 * row, lane] = injected[2 * row + 1, lane] = 0.0
                    else:
                        weight = share * ports.factor[entry].real
                        injected[2 * row, lane] += weight * (p_kw * e + q_kvar * f)
                        injected[2 * row + 1, lane] += weight * (p_kw * f - q_kvar * e)
    return load(state.port_v, change)


@helper
def _substitute(network: Network, state: State) -> None:
    forward, backward = network.forward, network.backward
    rows, has_unit = state.rows, state.has_unit
    for row in range(len(has_unit)):
        e, f = sum_of(forward, row, rows)
        if has_unit[row]:
            x, y = get_phasor(state.injected, row)
            e, f = e + x, f + y
        set_phasor(rows, row, (e, f))
    for row in range(len(has_unit) - 1, -1, -1):
        set_phasor(rows, row, sum_of(backward, row, rows))


@helper
def _measure(
    network: Network, state: State, out: Solution, phases: Phases, first_plan: int, converged: Mask
) -> None:
    rows, lowest, highest = state.rows, spread(np.inf), spread(0.0)
    voltages, currents = network.voltages, network.currents
    modes, sequences = network.modes, network.sequences
    for at in range(len(voltages.base)):
        v_pu = magnitude(value_of(voltages, at, rows))
        lowest, highest = smaller(lowest, v_pu), larger(highest, v_pu)
        if len(out.v_pu):
            store_at(out.v_pu, at, first_plan, v_pu)
    loss_kw = spread(0.0)
    for at in range(len(modes.base)):
        e, f = value_of(modes, at, rows)
        loss_kw += network.mode_weight[at] * (e * e + f * f)
        if len(out.active_i_pu):
            store_at(out.active_i_pu, at, first_plan, e)
            store_at(out.reactive_i_pu, at, first_plan, f)
    for at in range(len(phases.current_a)):
        store_at(phases.current_a, at, first_plan, magnitude(value_of(currents, at, rows)))
    for at in range(len(phases.unbalance_pct)):
        negative = magnitude(value_of(sequences, 2 * at, rows))
        positive = magnitude(value_of(sequences, 2 * at + 1, rows))
        # Where the phases are numbered the other way round, the two change places.
        ratio = smaller(negative, positive) / larger(negative, positive)
        store_at(phases.unbalance_pct, at, first_plan, 100.0 * ratio)
    for at in range(len(phases.state) // 2):
        e, f = value_of(network.state, at, rows)
        store_at(phases.state, 2 * at, first_plan, e)
        store_at(phases.state, 2 * at + 1, first_plan, f)
    store_at(phases.load, 0, first_plan, load(state.lane, LOAD_KW))
    store_at(phases.load, 1, first_plan, load(state.lane, LOAD_KVAR))
    loss = loss_kw, _supply(network, state, out, first_plan)
    write_totals(out, first_plan, converged & (loss_kw < np.inf), loss, (lowest, highest))


@helper
def _supply(network: Network, state: State, out: Solution, first_plan: int) -> Lanes:
    """Write what the sources supply. Gives the kvar that lines and transformers take."""
    rows, source = state.rows, network.terminal_source
    kvar = load(state.lane, UNIT_KVAR) - load(state.lane, LEG_KVAR)
    for at in range(len(network.shunt_weight)):
        e, f = value_of(network.shunt_modes, at, rows)
        kvar -= network.shunt_weight[at] * (e * e + f * f)
    p, q = spread(0.0), spread(0.0)
    for at in range(len(source)):
        voltage = value_of(network.terminals, 2 * at, rows)
        power = times_conjugate(voltage, value_of(network.terminals, 2 * at + 1, rows))
        p, q, kvar = p + power[0], q + power[1], kvar + power[1]
        if at + 1 == len(source) or source[at + 1] != source[at]:
            if source[at] < len(out.supply_kw):
                store_at(out.supply_kw, source[at], first_plan, p)
                store_at(out.supply_kvar, source[at], first_plan, q)
            p, q = spread(0.0), spread(0.0)
    return kvar
