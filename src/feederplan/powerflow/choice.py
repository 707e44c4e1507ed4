"""Picks the solver and the model that suit a feeder."""

from functools import cached_property
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from feederplan.network.feeder import Feeder
from feederplan.network.grid import Demand, grid_of
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.balanced.model import BalancedModel
from feederplan.powerflow.balanced.radial import SweepSolver
from feederplan.powerflow.batch import Batch, Solution
from feederplan.powerflow.model import Model, ModelOptions
from feederplan.powerflow.solver import USUAL, Request, Solver


class _SweepThenNewton(SweepSolver):
    """Large shunts or impedance loads can make a sweep oscillate about a solution that exists."""

    @cached_property
    def _newton(self) -> Solver:
        from feederplan.powerflow.balanced.meshed import NewtonSolver

        return NewtonSolver(self.grid, inject=False)

    def solve(self, batch: Batch, demand: Demand | None = None, how: Request = USUAL) -> Solution:
        demand = self.grid.demand if demand is None else demand
        solution = super().solve(batch, demand, how)
        if self.is_plain(batch, demand) or solution.converged.all():
            return solution
        failed = np.flatnonzero(solution.converged == 0)
        again = self._newton.solve(batch.take(failed), demand, how)
        for part, new in zip(solution, again, strict=True):
            part[:, failed] = new
        return solution


_SOLVERS: WeakKeyDictionary[Feeder, Solver] = WeakKeyDictionary()


def solver_for(feeder: Feeder) -> Solver:
    """The sweep where it applies, else Newton, or the multiphase one. Built once a feeder."""
    if feeder not in _SOLVERS:
        grid = grid_of(feeder)
        if isinstance(feeder, MultiphaseFeeder):
            from feederplan.powerflow.three_phase.solver import MultiphaseSolver

            _SOLVERS[feeder] = cast(Solver, MultiphaseSolver(feeder))
        elif grid.is_radial:
            _SOLVERS[feeder] = _SweepThenNewton(grid)
        else:
            from feederplan.powerflow.balanced.meshed import NewtonSolver

            releases = not getattr(feeder, "stays_at_reactive_limits", False)
            _SOLVERS[feeder] = NewtonSolver(
                grid, reactive_limits=feeder.reactive_limits, releases=releases
            )
    return _SOLVERS[feeder]


def model_of(feeder: Feeder, options: ModelOptions) -> Model:
    solver: Any = solver_for(feeder)
    if not isinstance(feeder, MultiphaseFeeder):
        return BalancedModel(feeder, solver, options)
    from feederplan.powerflow.three_phase.model import ThreePhaseModel

    return ThreePhaseModel(feeder, solver, options)
