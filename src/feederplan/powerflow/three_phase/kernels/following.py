"""Controls that move a little in every pass, and the sources that carry all controls into the flow.

The matrix holds each tap and capacitor where the model settled. A tap that has moved from t0 to t
is an ideal ratio in front of its winding: a voltage k v in series, and a current k i across it,
where k = t0 / t - 1. Written so, and not as a change of admittance, it converges at the rate k
however small the regulator's impedance is. A capacitor's step is a current.
"""

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.compiling import helper
from feederplan.powerflow.batch import CONTROL_ROWS, POSITION, READING, SECOND
from feederplan.powerflow.controls import Start
from feederplan.powerflow.kernels.lanes import (
    Lanes,
    Mask,
    absolute,
    larger,
    load,
    smaller,
    spread,
    sqrt,
    store,
    where,
)
from feederplan.powerflow.kernels.phasors import get_phasor, set_phasor
from feederplan.powerflow.three_phase.kernels.sensing import size_of
from feederplan.powerflow.three_phase.kernels.sums import evaluate
from feederplan.powerflow.three_phase.kernels.tables import ControlScratch, Record, Tables

_PU_A_RATING = 0.05  # about what an inverter's whole rating does to its voltage


@helper
def compensate(
    controls: Tables, scratch: ControlScratch, rows: Floats, running: Mask, starts: bool
) -> Lanes:
    """Set the sources, which are the last rows. Gives the most that a series voltage has moved."""
    first, change = len(rows) // 2 - len(controls.sources), spread(0.0)
    if not starts:
        evaluate(controls.drives, rows, scratch.drives)
    for at in range(len(controls.sources)):
        source, start = controls.sources[at], controls.drive_start[at]
        position = load(scratch.positions, CONTROL_ROWS * source.control + POSITION)
        if source.step < 0:
            gain = source.in_matrix / position - 1.0
        else:
            gain = where(position > source.step + 0.5, 1.0, 0.0) - source.in_matrix
        (x, y), (e, f) = get_phasor(scratch.drives, at), get_phasor(rows, first + at)
        if starts:
            x, y, e, f = spread(start.real), spread(start.imag), spread(0.0), spread(0.0)
        share = where(running, 1.0 / (1.0 - gain * source.feedback), 0.0)
        step_e, step_f = share * (gain * x - e), share * (gain * y - f)
        set_phasor(rows, first + at, (e + step_e, f + step_f))
        if source.is_voltage:
            change = larger(change, absolute(step_e) + absolute(step_f))
    return change


@helper
def hold_readings(controls: Tables, start: Start, scratch: ControlScratch, running: Mask) -> None:
    """One Newton step of the ideal regulators. One at the end of its taps is left out."""
    positions, errors, count = scratch.positions, scratch.errors, len(controls.regulators)
    for at in range(count):
        regulator, row, droop = controls.regulators[at], CONTROL_ROWS * at, start.droop[at]
        tap = load(positions, row + POSITION)
        error = start.positions[row + READING, 0] - load(positions, row + READING)
        error = error - droop * (tap - start.positions[row + POSITION, 0])
        rises = error * droop > 0.0
        is_free = (rises & (tap < regulator.most_tap)) | (~rises & (tap > regulator.least_tap))
        store(errors, 2 * at, where(is_free, error, 0.0))
        store(errors, 2 * at + 1, where(is_free & running, 1.0, 0.0))
    for at in range(count):
        regulator, row, move = controls.regulators[at], CONTROL_ROWS * at + POSITION, spread(0.0)
        for other in range(count):
            move += start.gains[at, other] * load(errors, 2 * other)
        tap = smaller(larger(load(positions, row) + move, regulator.least_tap), regulator.most_tap)
        store(positions, row, where(load(errors, 2 * at + 1) > 0.0, tap, load(positions, row)))


@helper
def _on_curve(curves: Floats, span: Record, v_pu: Lanes) -> Lanes:
    y = spread(curves[span.first, 1])
    for at in range(span.first, span.stop - 1):
        width = curves[at + 1, 0] - curves[at, 0]
        along = larger(v_pu - curves[at, 0], 0.0 if at > span.first else -np.inf)
        along = smaller(along, width if at < span.stop - 2 else np.inf)
        y += along * ((curves[at + 1, 1] - curves[at, 1]) / width)
    return y


@helper
def follow_curve(
    controls: Tables, scratch: ControlScratch, at: int, available: Lanes, running: Mask
) -> Lanes:
    """Move one inverter towards its curves. Gives about how far it is from them, in p.u."""
    inverter, positions = controls.inverters[at], scratch.positions
    row = len(positions) - 1 - CONTROL_ROWS * (len(controls.inverters) - at)
    v_pu = size_of(inverter.volts, scratch.probes)
    is_off = ~(available > (0.0 if inverter.can_cut_out else -1.0))
    kw, kva_squared = where(is_off, 0.0, smaller(available, inverter.most_kw)), inverter.kva**2
    if inverter.volt_watt.stop > inverter.volt_watt.first:
        base = spread(inverter.watt_base_kw) if inverter.watt_base_kw else available
        kw = smaller(kw, larger(base * _on_curve(controls.curves, inverter.volt_watt, v_pu), 0.0))
    headroom = sqrt(larger(kva_squared - kw * kw, 0.0))
    kvar = inverter.fixed_kvar + inverter.kvar_per_kw * kw
    if inverter.volt_var.stop > inverter.volt_var.first:
        share = _on_curve(controls.curves, inverter.volt_var, v_pu)
        most = where(share > 0.0, inverter.most_kvar, -inverter.least_kvar)
        kvar = share * (headroom if inverter.var_is_of_headroom else most)
    reach = headroom if inverter.prefers_kw else spread(inverter.kva)
    kvar = larger(kvar, larger(-reach, inverter.least_kvar))
    kvar = smaller(kvar, smaller(reach, inverter.most_kvar))
    if inverter.is_dark_when_off:
        kvar = where(is_off, 0.0, kvar)
    kw, apart = smaller(kw, sqrt(larger(kva_squared - kvar * kvar, 0.0))), spread(0.0)
    for own, wanted in ((row + POSITION, kw), (row + SECOND, kvar)):
        error = where(running, wanted - load(positions, own), 0.0)
        store(positions, own, load(positions, own) + inverter.damping * error)
        apart += absolute(error)
    return apart * (_PU_A_RATING / inverter.kva)
