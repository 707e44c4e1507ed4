"""The admittance matrix at one order, with each plan's own capacitors and taps, and its solution.

An entry is one phasor for each block of the `Pattern`. Rows are buses in elimination order.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined
from feederplan.network.grid import Lines
from feederplan.powerflow.batch import CAPACITOR, WIDTH, Batch
from feederplan.powerflow.harmonic.currents import add_phasor
from feederplan.powerflow.kernels.block import Block, fill_shunts_and_gains
from feederplan.powerflow.kernels.block_lu import Pattern
from feederplan.powerflow.kernels.lanes import larger, load, smaller, spread, store
from feederplan.powerflow.kernels.phasors import Phasor, get_phasor, less, set_phasor, squared


class HarmonicCircuit(NamedTuple):
    """Bus arrays hold admittances at the fundamental. In the series model they are all 0."""

    pattern: Pattern
    row_of_bus: Ints
    send_block: Ints
    receive_block: Ints
    lines: Lines  # with no impedance quite 0
    is_grounded: Bools  # by row: a stiff source
    source_impedance: Complexes  # by bus; 0 where there is none
    conductance: Floats
    capacitive: Floats
    inductive: Floats
    linear_load: Complexes  # kW + j kvar
    load_level: Ints
    series_rl_share: float  # of a load; the rest is a resistance and a reactance in parallel
    capacitance: float  # 1, or 0 to leave out every capacitor and all charging
    turns: bool  # angles turn with the order


@inlined
def _reactance(x: float, order: float) -> float:
    return x * order if x >= 0.0 else x / order


@inlined
def _admittance(r: float, x: float) -> complex:
    return complex(r, -x) * (1.0 / (r * r + x * x))


@inlined
def line_admittance(circuit: HarmonicCircuit, line: int, order: float) -> complex:
    return _admittance(circuit.lines.r[line], _reactance(circuit.lines.x[line], order))


@inlined
def line_shift(circuit: HarmonicCircuit, line: int, order: float) -> complex:
    """Orders 4, 7, 10... are shifted as the fundamental is, and 2, 5, 8... the other way."""
    shift_rad = circuit.lines.shift_rad[line]
    if shift_rad == 0.0:
        return 1.0 + 0.0j
    if circuit.turns:
        shift_rad *= (int(order + 0.5) + 1) % 3 - 1
    return complex(np.cos(shift_rad), np.sin(shift_rad))


@inlined
def _load_admittance(circuit: HarmonicCircuit, bus: int, order: float) -> complex:
    p, q = circuit.linear_load[bus].real, circuit.linear_load[bus].imag
    if p <= 0.0:
        return 0.0j
    in_series = _admittance(p, _reactance(q, order)) * (p * p + q * q)
    in_parallel = complex(p, _reactance(-q, order))
    return in_parallel + circuit.series_rl_share * complex(in_series - in_parallel)


@inlined
def product(one: Phasor, other: Phasor) -> Phasor:
    return one[0] * other[0] - one[1] * other[1], one[0] * other[1] + one[1] * other[0]


@helper
def fill_plans(circuit: HarmonicCircuit, block: Block, batch: Batch, first_plan: int) -> None:
    fill_shunts_and_gains(block, circuit.row_of_bus, circuit.lines, batch, first_plan)
    for column in range(len(batch.roles)):
        for lane in range(WIDTH if batch.roles[column] == CAPACITOR else 0):
            row = circuit.row_of_bus[batch.buses[first_plan + lane, column]]
            block.shunt_kvar[row, lane] += batch.q_kvar[first_plan + lane, column]


@helper
def assemble(circuit: HarmonicCircuit, block: Block, order: float, entries: Floats) -> None:
    n, rising = len(circuit.row_of_bus), order * circuit.capacitance
    for row in range(2 * n, len(entries)):
        store(entries, row, spread(0.0))
    for bus in range(n):
        row, source = circuit.row_of_bus[bus], circuit.source_impedance[bus]
        susceptance = circuit.capacitive[bus] * rising - circuit.inductive[bus] / order
        fixed = complex(circuit.conductance[bus], susceptance)
        if source != 0:
            fixed += _admittance(source.real, source.imag * order)
        damping, placed = _load_admittance(circuit, bus, order), load(block.shunt_kvar, row)
        added = larger(placed, 0.0) * rising + smaller(placed, 0.0) * (circuit.capacitance / order)
        scale = load(block.levels, circuit.load_level[bus])
        own = fixed.real + scale * damping.real, fixed.imag + scale * damping.imag + added
        set_phasor(entries, row, own)
    for line in range(len(circuit.send_block)):
        y, shift = line_admittance(circuit, line, order), line_shift(circuit, line, order)
        own_y = y + 1j * circuit.lines.half_b[line] * rising
        send, receive = load(block.gain, 2 * line), load(block.gain, 2 * line + 1)
        send_row = circuit.row_of_bus[circuit.lines.send[line]]
        receive_row = circuit.row_of_bus[circuit.lines.receive[line]]
        for item, gains, value in (
            (send_row, send * send, own_y),
            (receive_row, receive * receive, own_y),
            (circuit.send_block[line], send * receive, -y * shift.conjugate()),
            (circuit.receive_block[line], send * receive, -y * shift),
        ):
            add_phasor(entries, item, (gains * value.real, gains * value.imag))


@helper
def solve_in_place(circuit: HarmonicCircuit, entries: Floats, vector: Floats) -> None:
    """Turn injected currents into voltages. `entries` is spent."""
    pattern, n, target = circuit.pattern, len(circuit.row_of_bus), 0
    for row in range(n):
        pivot = get_phasor(entries, row)
        size = spread(0.0) if circuit.is_grounded[row] else 1.0 / squared(pivot)
        inverse = pivot[0] * size, -pivot[1] * size
        solved = product(inverse, get_phasor(vector, row))
        set_phasor(vector, row, solved)
        first, stop = pattern.link_start[row], pattern.link_start[row + 1]
        for link in range(first, stop):
            set_phasor(entries, n + 2 * link, product(inverse, get_phasor(entries, n + 2 * link)))
        for link in range(first, stop):
            e, f = get_phasor(entries, n + 2 * link + 1)
            add_phasor(vector, pattern.link_bus[link], product((-e, -f), solved))
            for other in range(first, stop):
                update = product((-e, -f), get_phasor(entries, n + 2 * other))
                add_phasor(entries, pattern.targets[target], update)
                target += 1
    for row in range(n - 1, -1, -1):
        for link in range(pattern.link_start[row], pattern.link_start[row + 1]):
            later = get_phasor(vector, pattern.link_bus[link])
            part = product(get_phasor(entries, n + 2 * link), later)
            set_phasor(vector, row, less(get_phasor(vector, row), part))
