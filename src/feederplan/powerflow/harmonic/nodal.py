"""Harmonics on any network: at each order, solve Y v = i, with one plan's matrix in each lane."""

from typing import NamedTuple

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.compiling import helper, kernel
from feederplan.network.grid import Demand
from feederplan.powerflow.batch import WIDTH, Batch, Solution
from feederplan.powerflow.harmonic import admittance, currents
from feederplan.powerflow.harmonic.admittance import HarmonicCircuit, product
from feederplan.powerflow.harmonic.currents import Distorters, Distortion, Forest, add_phasor
from feederplan.powerflow.kernels.block import Block, add, fill_levels
from feederplan.powerflow.kernels.lanes import load, spread, sqrt, store, store_at
from feederplan.powerflow.kernels.phasors import get_phasor, magnitude, set_phasor, squared, times


class NodalState(NamedTuple):
    entries: Floats  # a phasor for each block of the pattern
    v: Floats  # one for each row
    current: Floats  # one for each device: its fundamental, turned as far as the present order
    turn: Floats  # one for each device: how far each further order turns it
    v_squares: Floats  # by bus
    i_squares: Floats  # by line


@kernel
def nodal_harmonics(
    forest: Forest,
    circuit: HarmonicCircuit,
    orders: Ints,
    shares: Complexes,
    devices: Distorters,
    demand: Demand,
    batch: Batch,
    solution: Solution,
    out: Distortion,
    block: Block,
    state: NodalState,
    first_block: int,
    stop_block: int,
) -> None:
    """`shares` is (orders, spectra). The batch fills whole blocks."""
    zero, count = spread(0.0), len(devices.bus) + len(batch.roles)
    for first_plan in range(first_block * WIDTH, stop_block * WIDTH, WIDTH):
        currents.find_angles(forest, solution, first_plan, state.v)
        currents.find_currents(
            devices, demand, batch, solution, first_plan, state.v, state.current, block.levels
        )
        admittance.fill_plans(circuit, block, batch, first_plan)
        for device in range(count):
            e, f = get_phasor(state.current, device)
            # A spectrum describes the current that a load draws, or that an inverter injects.
            draws = device < len(devices.bus) and not devices.is_inverter[device]
            size = (-1.0 if draws else 1.0) / (magnitude((e, f)) + 1e-300)
            set_phasor(state.turn, device, (e * size, f * size))
        for bus in range(len(state.v_squares)):
            store(state.v_squares, bus, zero)
        for line in range(len(state.i_squares)):
            store(state.i_squares, line, zero)

        for index in range(len(orders)):
            steps = orders[index] - (orders[index - 1] if index else 1)
            for device in range(count if circuit.turns else 0):
                current = get_phasor(state.current, device)
                for _ in range(steps):
                    current = product(current, get_phasor(state.turn, device))
                set_phasor(state.current, device, current)
            _inject(circuit, shares[index], devices, batch, first_plan, state)
            admittance.assemble(circuit, block, float(orders[index]), state.entries)
            admittance.solve_in_place(circuit, state.entries, state.v)
            _add_line_squares(circuit, block, float(orders[index]), state)
            for bus in range(len(state.v_squares)):
                square = squared(get_phasor(state.v, circuit.row_of_bus[bus]))
                add(state.v_squares, bus, square)
                if len(out.order_pct):
                    currents.write_order(solution, out, first_plan, index, bus, square)

        loss_kw = worst = zero
        for bus in range(len(state.v_squares)):
            square = load(state.v_squares, bus)
            worst = currents.write_thd(solution, out, first_plan, bus, square, worst)
        for line in range(len(state.i_squares)):
            loss_kw += circuit.lines.r[line] * load(state.i_squares, line)
            if len(out.current_pu):
                store_at(out.current_pu, line, first_plan, sqrt(load(state.i_squares, line)))
        currents.write_distortion(solution, out, first_plan, loss_kw, worst)


@helper
def _inject(
    circuit: HarmonicCircuit,
    shares: Complexes,
    devices: Distorters,
    batch: Batch,
    first_plan: int,
    state: NodalState,
) -> None:
    for row in range(len(state.v)):
        store(state.v, row, spread(0.0))
    for device in range(len(devices.bus)):
        current = times(get_phasor(state.current, device), shares[devices.spectrum[device]])
        add_phasor(state.v, circuit.row_of_bus[devices.bus[device]], current)
    for column in range(len(batch.roles)):
        own = 2 * (len(devices.bus) + column)
        for lane in range(WIDTH if batch.roles[column] >= 0 else 0):
            fundamental = complex(state.current[own, lane], state.current[own + 1, lane])
            injected = fundamental * shares[batch.roles[column]]
            row = 2 * circuit.row_of_bus[batch.buses[first_plan + lane, column]]
            state.v[row, lane] += injected.real
            state.v[row + 1, lane] += injected.imag


@helper
def _add_line_squares(
    circuit: HarmonicCircuit, block: Block, order: float, state: NodalState
) -> None:
    for line in range(len(state.i_squares)):
        send = get_phasor(state.v, circuit.row_of_bus[circuit.lines.send[line]])
        send = times(send, admittance.line_shift(circuit, line, order))
        end = get_phasor(state.v, circuit.row_of_bus[circuit.lines.receive[line]])
        near, far = load(block.gain, 2 * line), load(block.gain, 2 * line + 1)
        across = near * send[0] - far * end[0], near * send[1] - far * end[1]
        y = admittance.line_admittance(circuit, line, order)
        add(state.i_squares, line, squared(across) * (y.real * y.real + y.imag * y.imag))


@kernel
def driving_points(
    circuit: HarmonicCircuit,
    orders: Floats,
    buses: Ints,
    batch: Batch,
    block: Block,
    state: NodalState,
    impedance: Complexes,
) -> None:
    """Fill (orders, WIDTH) with the impedance seen at each lane's bus, under each lane's plan."""
    admittance.fill_plans(circuit, block, batch, 0)
    fill_levels(block.levels, batch, 0)
    for index in range(len(orders)):
        for row in range(len(state.v)):
            store(state.v, row, spread(0.0))
        for lane in range(WIDTH):
            state.v[2 * circuit.row_of_bus[buses[lane]], lane] = 1.0
        admittance.assemble(circuit, block, orders[index], state.entries)
        admittance.solve_in_place(circuit, state.entries, state.v)
        for lane in range(WIDTH):
            row = 2 * circuit.row_of_bus[buses[lane]]
            impedance[index, lane] = complex(state.v[row, lane], state.v[row + 1, lane])
