"""A model under one demand, and how its own controls act there."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.base.arrays import Bools, Floats
from feederplan.network.controls import Setting
from feederplan.network.grid import STEADY, Demand
from feederplan.powerflow.batch import FROZEN, IDEAL, STEPPING, Batch, Detail, Solution
from feederplan.powerflow.controls import POSITIONS, Start, VoltageBand, positions_of
from feederplan.powerflow.model import Model
from feederplan.powerflow.solver import EXACT_TOLERANCE, Request

_ROUGH_TOLERANCE = 1e-6  # no step depends on it
_RAMP = (0.5, 0.7, 0.85, 0.95, 1.0)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Every plan's controls set out from `start`. With none, they stay as the model has them."""

    model: Model
    demand: Demand
    start: Start | None = None

    @property
    def has_steps(self) -> bool:
        """True where a flow jumps with a plan's sizes."""
        return self.start is not None and self.start.mode == STEPPING

    def solve(
        self,
        batch: Batch,
        detail: Detail,
        tolerance: float = EXACT_TOLERANCE,
        start: Start | None = None,
    ) -> Solution:
        """At other levels of the load, the controls first settle there with no plan."""
        if start is None and len(batch.levels) and self.has_steps:
            start = self.stepping(batch.levels).start
        return self.model.solve(batch, self.demand, start or self.start, detail, tolerance)

    def stepping(self, levels: Floats | None = None) -> "OperatingPoint":
        """From where the controls settle with no plan: under the demand, or each row of levels."""
        if (controller := self.model.controller) is None:
            return self

        def settled(rows: Floats | None, positions: Floats) -> tuple[Floats, Bools]:
            bare = Batch.unchanged(1 if rows is None else len(rows))
            bare = bare if rows is None else bare._replace(levels=rows)
            how = Request(Detail.TOTALS, _ROUGH_TOLERANCE, self.model.options.threads)
            flow = controller.settle(bare, self.demand, Start(STEPPING, positions), how)
            return np.nan_to_num(positions_of(flow)), flow.converged > 0

        positions, solved = settled(levels, controller.initial)
        if not solved.all():
            # Taps that follow a growing load can carry more than those that the feeder came with.
            whole = (np.ones((1, 2)) if levels is None else levels)[~solved]
            ramped, is_steady = controller.initial, np.arange(whole.shape[1]) == STEADY
            for share in _RAMP:
                ramped, holds = settled(np.where(is_steady, whole, share * whole), ramped)
            positions[:, np.flatnonzero(~solved)[holds]] = ramped[:, holds]
        return replace(self, start=Start(STEPPING, positions))

    def anchored(self, plan: Batch, mode: int) -> "OperatingPoint":
        """`FROZEN` or `IDEAL` controls, which give the same flow as the true ones at this plan."""
        if not ((controller := self.model.controller) and self.start):
            return self
        positions = np.nan_to_num(positions_of(controller.settle(plan, self.demand, self.start)))
        if mode == IDEAL and controller.regulator_count:
            return replace(self, start=controller.ideal(plan, self.demand, positions))
        return replace(self, start=Start(FROZEN, positions))

    def steps(self, solution: Solution) -> Floats:
        """(rows, plans): the taps and the capacitors' steps, and whether they hunt."""
        count = len(self.model.controller.elements) if self.model.controller else 0
        positions = positions_of(solution)
        return np.vstack([positions[POSITIONS][:count].round(9), positions[-1:]])

    def settings(self, solution: Solution) -> tuple[Setting, ...]:
        """Of the first plan."""
        controller, positions = self.model.controller, positions_of(solution)
        own = controller.settings(positions[:, 0]) if controller and len(positions) else ()
        return own or self.model.held_settings()

    def voltage_bands(self, solution: Solution) -> list[VoltageBand]:
        controller, positions = self.model.controller, positions_of(solution)
        return controller.voltage_bands(solution) if controller and len(positions) else []
