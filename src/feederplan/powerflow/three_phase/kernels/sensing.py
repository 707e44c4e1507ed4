"""What each control reads, in lanes."""

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.compiling import helper, inlined
from feederplan.network.controls import HIGHEST, LOWEST
from feederplan.powerflow.batch import CONTROL_ROWS, POSITION, READING, SECOND
from feederplan.powerflow.kernels.lanes import (
    Lanes,
    Mask,
    absolute,
    larger,
    load,
    smaller,
    spread,
    store,
    where,
)
from feederplan.powerflow.kernels.phasors import Phasor, get_phasor, magnitude, times_conjugate
from feederplan.powerflow.three_phase.kernels import tables
from feederplan.powerflow.three_phase.kernels.sums import evaluate
from feederplan.powerflow.three_phase.kernels.tables import ControlScratch, Record, Tables


@helper
def sense(controls: Tables, scratch: ControlScratch, rows: Floats, running: Mask) -> None:
    probes, control = scratch.probes, 0
    evaluate(controls.probes, rows, probes)
    for regulator in controls.regulators:
        main, own_v = _regulated_v(regulator, scratch, control)
        if regulator.guard.stop > regulator.guard.first:
            own_v = size_of(regulator.guard, probes)
        _note(scratch, control, main, own_v, -_power(regulator.power, probes)[0], running)
        control += 1
    for bank in controls.capacitors:
        volts, (kw, kvar) = size_of(bank.volts, probes), _power(bank.power, probes)
        if bank.by == tables.BY_CURRENT:
            main = size_of(bank.amps, probes)
        elif bank.by == tables.BY_VOLTAGE:
            main = volts
        elif bank.by == tables.BY_KVAR:
            main = kvar
        else:
            kva = magnitude((kw, kvar))
            main = where(kva > 0.0, absolute(kw) / kva, 1.0)
            main = where(kvar < 0.0, 2.0 - main, main)
        _note(scratch, control, main, volts, kvar, running)
        control += 1
    for shaver in controls.peak_shavers:
        kw = _power(shaver.power, probes)[0]
        _note(scratch, control, kw, kw, kw, running)
        control += 1


@helper
def _note(
    scratch: ControlScratch, control: int, main: Lanes, guard: Lanes, power: Lanes, running: Mask
) -> None:
    for row, value in ((tables.MAIN, main), (tables.GUARD, guard), (tables.POWER, power)):
        at = tables.WORKING_ROWS * control + row
        store(scratch.working, at + tables.MOVED, absolute(value - load(scratch.working, at)))
        store(scratch.working, at, value)
    at = CONTROL_ROWS * control + READING
    store(scratch.positions, at, where(running, main, load(scratch.positions, at)))


@inlined
def _picked(span: Record, total: Lanes, least: Lanes, most: Lanes, count: int) -> Lanes:
    if span.pick == HIGHEST:
        return most
    return least if span.pick == LOWEST else total * (1.0 / max(count, 1))


@helper
def size_of(span: Record, probes: Floats) -> Lanes:
    total, least, most = spread(0.0), spread(np.inf), spread(0.0)
    for at in range(span.first, span.stop):
        size = magnitude(get_phasor(probes, at))
        total, least, most = total + size, smaller(least, size), larger(most, size)
    return _picked(span, total, least, most, span.stop - span.first)


@helper
def _power(span: Record, probes: Floats) -> Phasor:
    """Into a terminal. The phase with the most or the least, either way, counts for all."""
    kw, kvar, least, most = spread(0.0), spread(0.0), spread(np.inf), spread(0.0)
    for at in range(span.first, span.stop, 2):
        p, q = times_conjugate(get_phasor(probes, at), get_phasor(probes, at + 1))
        kw, kvar = kw + p, kvar + q
        least = where(absolute(p) < absolute(least), p, least)
        most = where(absolute(p) > absolute(most), p, most)
    count = (span.stop - span.first) // 2
    return _picked(span, kw, least, most, count) * count, kvar


@helper
def _regulated_v(regulator: Record, scratch: ControlScratch, control: int) -> tuple[Lanes, Lanes]:
    """After line-drop compensation, and before it."""
    probes, volts, amps = scratch.probes, regulator.volts, regulator.amps
    (e, f), (a, b) = get_phasor(probes, volts.first), get_phasor(probes, amps.first)
    for at in range(1, volts.stop - volts.first):
        (x, y), (c, d) = get_phasor(probes, volts.first + at), get_phasor(probes, amps.first + at)
        gain = x * x + y * y - e * e - f * f
        takes = gain > 0.0 if volts.pick == HIGHEST else gain < 0.0
        e, f, a, b = where(takes, x, e), where(takes, y, f), where(takes, c, a), where(takes, d, b)
    back = load(scratch.positions, CONTROL_ROWS * control + SECOND) > 0.0
    forward, reverse, own_v = regulator.forward, regulator.reverse, magnitude((e, f))
    if forward.z_v != 0.0:
        main = absolute(own_v - magnitude((a, b)) * where(back, reverse.z_v, forward.z_v))
    else:
        r, x = where(back, reverse.r_v, forward.r_v), where(back, reverse.x_v, forward.x_v)
        main = magnitude((e + r * a - x * b, f + r * b + x * a))  # the current flows inwards
    if regulator.on_reverse_flow == tables.REVERSE:
        main = main / where(back, load(scratch.positions, CONTROL_ROWS * control + POSITION), 1.0)
    return main, own_v
