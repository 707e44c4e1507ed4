"""The tap changers of a balanced feeder, around any of its solvers.

As in pandapower, all that are out of band move together, by one step, and the flow is solved again.
"""

from functools import partial
from typing import cast

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.network.controls import Setting
from feederplan.network.feeder import TappedFeeder
from feederplan.network.grid import Demand, grid_of
from feederplan.powerflow.batch import CONTROL_ROWS, IDEAL, STEPPING, Batch, Detail, Solution
from feederplan.powerflow.controls import (
    POSITIONS,
    READINGS,
    Controller,
    Start,
    VoltageBand,
    extensible,
)
from feederplan.powerflow.solver import USUAL, Request, Solver

_MOST_ROUNDS = 31
_STEPPING_TOLERANCE = 1e-9
_AT_END = 1e-9


class TapChangers(Controller):
    """They read the flow of `fundamental`. The last, which may add harmonics, is `solver`'s."""

    def __init__(self, feeder: TappedFeeder, fundamental: Solver, solver: Solver) -> None:
        self._fundamental, self._solver, grid = fundamental, solver, grid_of(feeder)
        self._all = changers = feeder.tap_changers
        self.regulator_count, self.elements = len(changers), tuple(one.name for one in changers)

        def column(name: str) -> Floats:
            return np.array([getattr(one, name) for one in changers], dtype=float)[:, None]

        self._stated, self._least, self._most = map(column, ("tap", "least_tap", "most_tap"))
        self._low, self._high, self._set = map(column, ("low_pu", "high_pu", "set_pu"))
        self._rise, self._step, self._level = map(column, ("rise_per_ratio", "tap_step", "level"))
        self._bus = np.array([feeder.position(one.bus) for one in changers])
        line = np.searchsorted(grid.branch_of_line, [one.branch for one in changers])
        self._ends = 2 * line + ((column("is_at_to_bus")[:, 0] > 0) != grid.turned[line])
        self.initial = np.zeros((CONTROL_ROWS * len(changers) + 1, 1))
        self.initial[POSITIONS] = self._stated

    def settle(self, batch: Batch, demand: Demand, start: Start, how: Request = USUAL) -> Solution:
        positions = np.broadcast_to(start.positions, (len(self.initial), len(batch.buses))).copy()
        taps, positions[-1] = positions[POSITIONS], 0.0

        def voltages(plans: Ints, closeness: float) -> Floats:
            tapped = self._tapped(batch.take(plans), taps[:, plans])
            at_buses = Request(Detail.BUSES, closeness, how.threads)
            flow = self._fundamental.solve(tapped, demand, at_buses)
            return np.where(flow.converged > 0, flow.v_pu[self._bus], np.nan)

        rules = [partial(self._steps, level) for level in np.unique(self._level)]
        rules = {STEPPING: rules, IDEAL: [partial(self._ideal_moves, start)]}.get(start.mode, [])
        closeness = _STEPPING_TOLERANCE if start.mode == STEPPING else how.tolerance
        for rule in rules:
            plans = np.arange(len(batch.buses))
            for _ in range(_MOST_ROUNDS):
                moves = np.nan_to_num(rule(voltages(plans, closeness), taps[:, plans]))
                moved = np.clip(taps[:, plans] + moves, self._least, self._most)
                moved = np.where(moves != 0, moved, taps[:, plans])
                going = (np.abs(moved - taps[:, plans]) > 10 * closeness).any(axis=0)
                taps[:, plans], plans = moved, plans[going]
                if not len(plans):
                    break
            positions[-1, plans] = start.mode == STEPPING
        how = how._replace(detail=max(how.detail, Detail.BUSES))
        solution = extensible(self._solver.solve(self._tapped(batch, taps), demand, how))
        positions[READINGS], solution.positions = solution.v_pu[self._bus], positions
        return cast(Solution, solution)

    def _steps(self, level: float, v_pu: Floats, taps: Floats) -> Floats:
        is_out = ((v_pu < self._low) | (v_pu > self._high)) & (self._level == level)
        step = np.sign((self._low - v_pu) * self._rise) * self._step
        move = np.where(np.isnan(self._set), step, (self._set - v_pu) / self._rise)
        return np.asarray(is_out * move)

    def _ideal_moves(self, start: Start, v_pu: Floats, taps: Floats) -> Floats:
        held, first = start.positions[READINGS], start.positions[POSITIONS]
        errors = held - v_pu - start.droop[:, None] * (taps - first)
        rises = errors * start.droop[:, None] > 0
        is_free = np.where(rises, taps < self._most - _AT_END, taps > self._least + _AT_END)
        return np.asarray(start.gains @ (errors * is_free) * is_free)

    def _tapped(self, batch: Batch, taps: Floats) -> Batch:
        plans = taps.shape[1]

        def joined(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            new = np.broadcast_to(new, (plans, len(taps)))
            return np.ascontiguousarray(np.hstack([old, new]) if old.size else new).copy()

        return batch._replace(
            tap_ends=joined(batch.tap_ends, self._ends),
            tap_gains=joined(batch.tap_gains, (self._stated / taps).T),
        )

    def settings(self, positions: Floats) -> tuple[Setting, ...]:
        return tuple(
            Setting(one.name, "tap", round(tap, 12), one.least_tap, one.most_tap, one.tap_step)
            for one, tap in zip(self._all, positions[POSITIONS].tolist(), strict=True)
        )

    def reading_bands(self, positions: Floats) -> Floats:
        return np.hstack([self._low, self._high]).T

    def voltage_bands(self, solution: Solution) -> list[VoltageBand]:
        return [
            VoltageBand(one.name, int(bus), one.low_pu, one.high_pu)
            for one, bus in zip(self._all, self._bus, strict=True)
        ]
