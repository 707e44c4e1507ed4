"""What every solver with automatic controls offers: a flow in which each plan settles its own.

Where the controls stand is an array of positions: one column a plan, and `CONTROL_ROWS` rows a
control, the regulators first. A last row is 1 where they hunt, and never settle.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.network.controls import Setting
from feederplan.network.grid import Demand
from feederplan.powerflow.batch import (
    CONTROL_ROWS,
    FROZEN,
    IDEAL,
    POSITION,
    READING,
    Batch,
    Solution,
)
from feederplan.powerflow.solver import USUAL, Request

# Among positions, that row of every control.
POSITIONS, READINGS = (slice(row, -1, CONTROL_ROWS) for row in (POSITION, READING))

_NONE: Floats = np.empty((0, 0))
_NUDGE = 1e-3  # of a ratio
_DROOP = 0.01  # so that regulators in parallel share their work


class Start(NamedTuple):
    """How the controls act, and from where: one column for all plans, or one for each.

    An ideal regulator holds the reading that it starts with. `gains` turn the errors of all into
    moves, and `droop` is how far each lets its reading slip, for a change of 1 in its ratio.
    """

    mode: int
    positions: Floats
    gains: Floats = _NONE
    droop: Floats = np.empty(0)

    def take(self, plans: Ints) -> "Start":
        is_shared = self.positions.shape[1] == 1
        return self if is_shared else self._replace(positions=self.positions[:, plans])


class VoltageBand(NamedTuple):
    """Between what voltages a regulator lets its own output stand, at one operating point."""

    name: str
    place: int  # among the voltages of a solution
    low_pu: float
    high_pu: float


class _Extensible(Solution):
    """Unlike a plain one, it takes further attributes."""


def extensible(solution: Solution) -> Any:
    return _Extensible(*solution) if type(solution) is Solution else solution


def positions_of(solution: Solution) -> Floats:
    """It has no rows where the controls were held as the feeder has them."""
    return getattr(solution, "positions", np.empty((0, len(solution.converged))))


class Controller(ABC):
    """`initial` holds the positions that the feeder came with."""

    initial: Floats
    regulator_count: int
    elements: tuple[str, ...]  # what the regulators move, then what the capacitors' controls do

    @abstractmethod
    def settle(self, batch: Batch, demand: Demand, start: Start, how: Request = USUAL) -> Solution:
        """As `Solver.solve`. The solution also has `positions`."""

    @abstractmethod
    def settings(self, positions: Floats) -> tuple[Setting, ...]:
        """Of one column."""

    @abstractmethod
    def reading_bands(self, positions: Floats) -> Floats:
        """(2, regulators), of one column: what each keeps its reading within; NaN if nothing."""

    @abstractmethod
    def voltage_bands(self, solution: Solution) -> list[VoltageBand]:
        """In the first plan."""

    def ideal(self, plan: Batch, demand: Demand, positions: Floats) -> Start:
        """Regulators with no steps and no dead band, which agree with the true ones at this plan.

        The flow is then smooth in a plan's sizes, so a search can follow its slopes.
        """
        count = self.regulator_count
        taps, readings = (CONTROL_ROWS * np.arange(count) + row for row in (POSITION, READING))
        nudged = np.repeat(positions, count + 1, axis=1)
        nudged[taps, 1 + np.arange(count)] += _NUDGE
        copies = plan.take(np.zeros(count + 1, dtype=np.int64))
        solution = self.settle(copies, demand, Start(FROZEN, nudged), Request(tolerance=1e-10))
        seen = positions_of(solution)[readings]
        slopes = (seen[:, 1:] - seen[:, :1]) / _NUDGE
        low, high = self.reading_bands(positions[:, 0])
        holds = ~np.isnan(low) & (np.abs(slopes.diagonal()) > 0.05 * np.abs(seen[:, 0]))
        holds &= solution.converged.all()
        held, own = positions.copy(), np.ix_(holds, holds)
        held[readings[holds], 0] = np.clip(seen[:, 0], low, high)[holds]
        gains, droop = np.zeros((count, count)), np.where(holds, _DROOP * slopes.diagonal(), 0.0)
        gains[own] = np.linalg.pinv((slopes + np.diag(droop))[own])
        return Start(IDEAL, held, gains, droop)
