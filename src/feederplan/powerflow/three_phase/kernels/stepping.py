"""Controls that move in steps, in the order of OpenDSS's static control mode.

In each round every control looks at a solved flow, and queues or withdraws a move. Those with the
shortest delay then move, and the flow is solved again. A dead band makes the end depend on the
way there, so the rules below are the engine's own, down to its covering 70% of a tap's error.

A flow need only be solved until no control could decide otherwise within what is left of its error,
which saves most of the passes.
"""

import math

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.compiling import helper, inlined
from feederplan.powerflow.batch import CONTROL_ROWS, POSITION, SECOND, STEPPING, WIDTH
from feederplan.powerflow.controls import Start
from feederplan.powerflow.kernels.lanes import Lanes, Mask, load, spread, store
from feederplan.powerflow.three_phase.kernels import tables
from feederplan.powerflow.three_phase.kernels.tables import ControlScratch, Record, Tables

# Rows of `ControlScratch.lane`:
ERROR_PU, HAS_MOVED, ROUNDS, SETTLED, MARK, LANE_ROWS = range(6)
_CLOSE, _OPEN, _WITHDRAW, _AS_BEFORE = 1.0, -1.0, 0.0, 2.0
_IN_BAND = 1e9  # in place of a count of steps
_SAME_DISPATCH = 1e-4
_READY_PU = 1e-3  # no control looks at a flow that is further than this from its end
_EXACT_PU = 1e-8
_FIRST_MARK, _MOST_ROUNDS = 8, 200  # the last is what we allow the engine


@helper
def reset_controls(
    controls: Tables, start: Start, scratch: ControlScratch, rows: Floats, first_plan: int
) -> None:
    for row in range(len(rows) - 2 * len(controls.sources), len(rows)):
        store(rows, row, spread(0.0))
    for row in range(len(start.positions) - 1):
        for lane in range(WIDTH):
            plan = min(first_plan + lane, start.positions.shape[1] - 1)
            scratch.positions[row, lane] = start.positions[row, plan]
    store(scratch.positions, len(scratch.positions) - 1, spread(0.0))
    for row in range(len(scratch.working)):
        is_time = tables.DUE <= row % tables.WORKING_ROWS <= tables.TURN_DUE
        store(scratch.working, row, spread(np.inf if is_time else 0.0))
    store(scratch.lane, ROUNDS, spread(0.0))
    store(scratch.lane, SETTLED, spread(0.0 if start.mode == STEPPING else 1.0))


@helper
def take_rounds(controls: Tables, scratch: ControlScratch, error_pu: Lanes) -> Mask:
    """Give a round to the controls of each lane that is ready. Tells where any has moved."""
    lanes = scratch.lane
    store(lanes, ERROR_PU, error_pu)
    store(lanes, HAS_MOVED, spread(0.0))
    for lane in range(WIDTH):
        error = lanes[ERROR_PU, lane]
        is_ready = not lanes[SETTLED, lane] and error < _READY_PU
        if not (is_ready and _is_clear(controls, scratch, lane, error)):
            continue
        if _hunts(controls, scratch, lane):
            lanes[SETTLED, lane] = scratch.positions[len(scratch.positions) - 1, lane] = 1.0
        elif _take_round(controls, scratch, lane):
            lanes[HAS_MOVED, lane] = 1.0
        else:
            lanes[SETTLED, lane] = 1.0
    return load(lanes, HAS_MOVED) > 0.0


@inlined
def _reading(
    scratch: ControlScratch, control: int, row: int, lane: int, off: float, pu: float
) -> float:
    """With `off` times its likely error added. `pu` is that of the voltages."""
    at = tables.WORKING_ROWS * control + row
    value: float = scratch.working[at, lane]
    return value + off * (2 * scratch.working[at + tables.MOVED, lane] + pu * abs(value))  # type: ignore[no-any-return]


@helper
def _tap_wish(
    regulator: Record, scratch: ControlScratch, control: int, lane: int, off: float, pu: float
) -> float:
    """The steps that it would now take."""
    tap = scratch.positions[CONTROL_ROWS * control + POSITION, lane]
    is_back = scratch.positions[CONTROL_ROWS * control + SECOND, lane] > 0.0
    if is_back and regulator.goes_to_neutral:
        return _first_move(regulator, 1.0 - tap)
    band = regulator.reverse if is_back else regulator.forward
    boost_v = band.set_v - _reading(scratch, control, tables.MAIN, lane, off, pu)
    own_v = _reading(scratch, control, tables.GUARD, lane, off, pu)
    if 0.0 < regulator.limit_v < own_v:
        boost_v = regulator.limit_v - own_v
    elif abs(boost_v) <= band.width_v / 2:
        return _IN_BAND
    reverses = is_back and regulator.on_reverse_flow == tables.REVERSE
    is_opposite = regulator.is_tapped_opposite or reverses
    return _first_move(regulator, boost_v * regulator.tap_per_v * (-1.0 if is_opposite else 1.0))


@inlined
def _first_move(regulator: Record, change: float) -> float:
    whole = np.rint(abs(change) / regulator.tap_step)
    part = math.floor(0.7 * (whole * regulator.tap_step) / regulator.tap_step)
    return math.copysign(min(max(part, min(whole, 1.0)), regulator.most_steps), change)


@helper
def _turns(
    regulator: Record, scratch: ControlScratch, control: int, lane: int, off: float, pu: float
) -> bool:
    """Whether its power runs against the direction that it regulates in."""
    if regulator.on_reverse_flow == tables.NOTHING:
        return False
    kw = _reading(scratch, control, tables.POWER, lane, off, pu)
    is_back = scratch.positions[CONTROL_ROWS * control + SECOND, lane] > 0.0
    return bool((kw if is_back else -kw) > regulator.reverse_kw)


@helper
def _bank_wish(
    bank: Record, scratch: ControlScratch, control: int, lane: int, off: float, pu: float
) -> float:
    steps = scratch.positions[CONTROL_ROWS * control + POSITION, lane]
    volts = _reading(scratch, control, tables.GUARD, lane, off, pu)
    if volts > bank.most_v if steps else volts < bank.least_v:
        return _OPEN if steps else _CLOSE
    value = _reading(scratch, control, tables.MAIN, lane, off, pu)
    closes, opens = value > bank.on, value < bank.off
    if bank.by == tables.BY_VOLTAGE or bank.by == tables.BY_POWER_FACTOR:
        closes, opens = value < bank.on, value > bank.off
    if bank.by == tables.BY_POWER_FACTOR:
        kvar = _reading(scratch, control, tables.POWER, lane, off, pu)
        closes = closes and kvar > (bank.step_kvar / 2 if steps else bank.least_kvar)
    if steps and opens:
        return _OPEN
    if closes and steps < bank.step_count:
        return _CLOSE
    return _AS_BEFORE if 0 < steps < bank.step_count and bank.by != tables.BY_VOLTAGE else _WITHDRAW


@helper
def _is_clear(controls: Tables, scratch: ControlScratch, lane: int, error_pu: float) -> bool:
    """Whether every control would decide the same, wherever the flow may yet settle."""
    if error_pu < _EXACT_PU:
        return True
    at, pu = 0, error_pu
    for one in controls.regulators:
        low = _tap_wish(one, scratch, at, lane, -1.0, pu)
        if low != _tap_wish(one, scratch, at, lane, 1.0, pu):
            return False
        if _turns(one, scratch, at, lane, -1.0, pu) != _turns(one, scratch, at, lane, 1.0, pu):
            return False
        at += 1
    for bank in controls.capacitors:
        low = _bank_wish(bank, scratch, at, lane, -1.0, pu)
        if low != _bank_wish(bank, scratch, at, lane, 1.0, pu):
            return False
        at += 1
    # A battery moves by what it reads, and an inverse-time regulator waits by it.
    return not len(controls.peak_shavers) or error_pu < 100 * _EXACT_PU


@helper
def _hunts(controls: Tables, scratch: ControlScratch, lane: int) -> bool:
    """Counts a round. True once the controls are back where they were, with the same moves due."""
    mark, stepped = 0.0, len(controls.regulators) + len(controls.capacitors)
    for at in range(stepped + len(controls.peak_shavers) + len(controls.batteries)):
        own = scratch.positions[CONTROL_ROWS * at + POSITION, lane]
        own += math.pi * scratch.positions[CONTROL_ROWS * at + SECOND, lane]
        for row in range(tables.DUE, tables.TURN_DUE + 1 if at < stepped else tables.DUE):
            own += row * math.e * (scratch.working[tables.WORKING_ROWS * at + row, lane] < np.inf)
        mark += own * math.log(at + 2.5)
    rounds = int(scratch.lane[ROUNDS, lane]) + 1
    scratch.lane[ROUNDS, lane] = rounds
    repeats = rounds > _FIRST_MARK and abs(mark - scratch.lane[MARK, lane]) < 1e-9
    if rounds >= _MOST_ROUNDS or repeats:
        return True
    if not rounds & (rounds - 1):  # at each power of two, which finds a cycle of any length
        scratch.lane[MARK, lane] = mark
    return False


@helper
def _take_round(controls: Tables, scratch: ControlScratch, lane: int) -> bool:
    """False where no control wants to move."""
    working, regulators = scratch.working, len(controls.regulators)
    stepped, first_due = regulators + len(controls.capacitors), np.inf
    for at in range(stepped):
        if at < regulators:
            _queue_tap(controls.regulators[at], scratch, at, lane)
        else:
            _queue_bank(controls.capacitors[at - regulators], scratch, at, lane)
        row = tables.WORKING_ROWS * at
        due, turn_due = working[row + tables.DUE, lane], working[row + tables.TURN_DUE, lane]
        first_due = min(first_due, due, turn_due)
    for at in range(len(controls.peak_shavers)):
        if _shave(controls, controls.peak_shavers[at], scratch, stepped + at, lane):
            first_due = 0.0
    if first_due == np.inf:
        return False
    positions = scratch.positions
    for at in range(stepped):
        row, position = tables.WORKING_ROWS * at, CONTROL_ROWS * at + POSITION
        second, wish = CONTROL_ROWS * at + SECOND, working[row + tables.WISH, lane]
        if working[row + tables.TURN_DUE, lane] <= first_due:
            working[row + tables.TURN_DUE, lane] = np.inf
            positions[second, lane] = 1.0 - positions[second, lane]
        if working[row + tables.DUE, lane] > first_due:
            continue
        working[row + tables.DUE, lane] = np.inf
        if at < regulators:
            one = controls.regulators[at]
            tap = positions[position, lane] + wish * one.tap_step
            positions[position, lane] = min(max(tap, one.least_tap), one.most_tap)
        else:
            count = controls.capacitors[at - regulators].step_count
            positions[position, lane] = min(max(positions[position, lane] + wish, 0.0), count)
            if wish == _OPEN and count == 1:
                positions[second, lane] = 1.0  # it must now wait out its dead time to close
    return True


@helper
def _queue_tap(regulator: Record, scratch: ControlScratch, control: int, lane: int) -> None:
    if not regulator.most_steps:
        return
    working, row = scratch.working, tables.WORKING_ROWS * control
    turns = _turns(regulator, scratch, control, lane, 0.0, 0.0)
    working[row + tables.TURN_DUE, lane] = regulator.reverse_delay_s if turns else np.inf
    wish, delay_s = _tap_wish(regulator, scratch, control, lane, 0.0, 0.0), regulator.delay_s
    is_queued = working[row + tables.DUE, lane] < np.inf
    if regulator.goes_to_neutral and scratch.positions[CONTROL_ROWS * control + SECOND, lane]:
        if is_queued:
            return
        delay_s = regulator.tap_delay_s
    elif regulator.is_inverse_time:
        error_v = abs(regulator.forward.set_v - working[row + tables.MAIN, lane])
        delay_s /= min(10.0, 2 * error_v / regulator.forward.width_v)
    if wish == _IN_BAND:
        working[row + tables.DUE, lane] = np.inf
        return
    working[row + tables.WISH, lane] = wish
    tap = scratch.positions[CONTROL_ROWS * control + POSITION, lane]
    has_room = tap < regulator.most_tap if wish > 0 else tap > regulator.least_tap
    if wish and has_room and not is_queued:
        working[row + tables.DUE, lane] = delay_s


@helper
def _queue_bank(bank: Record, scratch: ControlScratch, control: int, lane: int) -> None:
    working, row = scratch.working, tables.WORKING_ROWS * control
    wish = _bank_wish(bank, scratch, control, lane, 0.0, 0.0)
    if wish == _AS_BEFORE:
        return
    working[row + tables.WISH, lane] = wish
    if wish == _WITHDRAW:
        working[row + tables.DUE, lane] = np.inf
    elif working[row + tables.DUE, lane] == np.inf:
        dead_s = bank.dead_time_s * scratch.positions[CONTROL_ROWS * control + SECOND, lane]
        delay_s = bank.off_delay_s if wish == _OPEN else bank.on_delay_s + dead_s
        working[row + tables.DUE, lane] = delay_s


@helper
def _shave(
    controls: Tables, shaver: Record, scratch: ControlScratch, control: int, lane: int
) -> bool:
    """It has no delay, so its batteries move as it looks. True if any did."""
    over_kw = scratch.working[tables.WORKING_ROWS * control + tables.MAIN, lane] - shaver.target_kw
    if abs(over_kw) <= shaver.width_kw / 2:
        return False
    first = len(controls.regulators) + len(controls.capacitors) + len(controls.peak_shavers)
    moved = False
    for at in range(shaver.first_battery, shaver.stop_battery):
        battery, row = controls.batteries[at], CONTROL_ROWS * (first + at) + POSITION
        was_kw = scratch.positions[row, lane]
        kw = min(was_kw + over_kw * battery.share, battery.most_kw)
        kw = kw if kw > 0.0 else -battery.idle_kw
        if abs(kw - was_kw) > _SAME_DISPATCH * max(abs(kw), battery.most_kw):
            scratch.positions[row, lane], moved = kw, True
    return moved
