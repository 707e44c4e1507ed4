"""What every solver takes and gives."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints

WIDTH = 16  # plans solved side by side: two AVX-512 registers, or four of AVX2

_NO_PLACES: Ints = np.empty((0, 0), dtype=np.int64)
_NO_VALUES: Floats = np.empty((0, 0))
_NO_ROLES: Ints = np.empty(0, dtype=np.int64)

# What a column of `buses` is at harmonic orders, if not a source of the spectrum with that number:
# nothing, a capacitor, or a change to the output of the inverter that is already at its bus.
CLEAN, CAPACITOR, RETUNES = -1, -2, -3


class Batch(NamedTuple):
    """Changes to a grid: one row a plan, one column a device. Arrays are C-contiguous.

    `buses` has a row for every plan, even with no columns. The other groups may be left out.
    Kernels do not check indices: `buses` is the only one that may come from a user.
    """

    buses: Ints
    p_kw: Floats
    q_kvar: Floats
    shunt_buses: Ints = _NO_PLACES
    shunt_kvar: Floats = _NO_VALUES  # supplied at 1 p.u.
    tap_ends: Ints = _NO_PLACES  # 2 * line for its sending end, plus 1 for its receiving end
    tap_gains: Floats = _NO_VALUES  # multiply the gain at that end
    held_v_pu: Floats = _NO_VALUES  # a set point for each of the grid's held buses
    levels: Floats = _NO_VALUES  # (plans, 2 or more): the multipliers that the demand follows
    roles: Ints = _NO_ROLES  # one value a column of `buses`

    @classmethod
    def unchanged(cls, plans: int = 1) -> "Batch":
        return cls(np.empty((plans, 0), dtype=np.int64), np.empty((plans, 0)), np.empty((plans, 0)))

    @property
    def level_count(self) -> int:
        return max(self.levels.shape[1], 2)

    def take(self, plans: Ints | slice) -> "Batch":
        """The batch of these rows, which may repeat."""
        return Batch._make(
            [*(part[plans] if len(part) else part for part in self[:-1]), self.roles]
        )


class Detail(IntEnum):
    """How much of a solution to keep. Each level adds to the one before."""

    TOTALS = 0
    BUSES = 1
    LINES = 2
    ORDERS = 3  # each harmonic at each bus, if there are any


class Solution(NamedTuple):
    """One column a plan. Rows beyond the detail asked for are absent.

    Where `converged` is 0, the losses and `v_max_pu` are infinite, `v_min_pu` is 0, and the
    other figures mean nothing.
    """

    totals: Floats  # one row for each property below
    v_pu: Floats  # by bus
    supply_kw: Floats  # by held bus, beyond any existing generation there
    supply_kvar: Floats
    # By line, at the receiving end of the series impedance, whose voltage is the angle reference.
    end_v_pu: Floats
    active_i_pu: Floats
    reactive_i_pu: Floats  # positive when lagging

    @property
    def converged(self) -> Floats:
        return self.totals[CONVERGED, :]

    @property
    def loss_kw(self) -> Floats:
        return self.totals[LOSS_KW, :]

    @property
    def loss_kvar(self) -> Floats:
        return self.totals[LOSS_KVAR, :]

    @property
    def v_min_pu(self) -> Floats:
        return self.totals[V_MIN, :]

    @property
    def v_max_pu(self) -> Floats:
        return self.totals[V_MAX, :]


CONVERGED, LOSS_KW, LOSS_KVAR, V_MIN, V_MAX, TOTAL_ROWS = range(6)
UNSOLVED = (0.0, np.inf, np.inf, 0.0, np.inf)  # those totals, where there is no solution

# How taps, capacitors and batteries move: not at all; taps alone, smoothly; or as they truly do.
FROZEN, IDEAL, STEPPING = range(3)
# The rows of one control. Its position is a ratio, a count of steps, or kW. Its second row is 1 for
# a regulator in reverse or a capacitor that has been opened, or else holds kvar.
POSITION, SECOND, READING, CONTROL_ROWS = range(4)
