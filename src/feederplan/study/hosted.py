"""One generator tried at many sites and sizes, against the limits of a hosting study."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.powerflow.batch import FROZEN, STEPPING, Batch, Detail, Solution
from feederplan.powerflow.controls import Start, positions_of
from feederplan.study.conditions import Conditions, Solve
from feederplan.study.limits import TOLERANCE, Check, Quantity, uniform_check
from feederplan.study.volt_var import settle_volt_var

_MOST_TURNS = 8


class HostingTrial:
    """At one operating point, or at one for each plan. `bare` is the flow with no generator."""

    def __init__(self, conditions: Conditions, solve: Solve, bare: Solution) -> None:
        self._conditions, self._solve, self.bare = conditions, solve, bare
        self.flows = 0
        self.checks = [check for check in conditions.checks if self._applies(check)]
        if most := conditions.study.hosting.max_step_pct:
            voltage = conditions.voltage
            step = Quantity(
                lambda solution: 100 * np.abs(solution.v_pu - self._tripped(solution).v_pu),
                *(voltage.detail, voltage.place_count, voltage.place_name, "bus", "%"),
            )
            self.checks.append(
                uniform_check("voltage_step", step, conditions.voltage_places, 1, most, 100)
            )
        before = [check.excess(check.quantity.measure(bare)) for check in self.checks]
        self.allowed = np.vstack(
            [
                conditions.allowance(*pair) + TOLERANCE
                for pair in zip(self.checks, before, strict=True)
            ]
        )
        self.bare_excess = np.vstack(before) - self.allowed
        self.is_broken = np.vstack(before) > TOLERANCE
        self._starts = np.cumsum([0, *(len(check.places) for check in self.checks)])

    def _tripped(self, solution: Solution) -> Solution:
        """The flow just after the generator trips, before any tap has had time to move."""
        if solution is self.bare or not self._conditions.has_steps:
            return self.bare
        self.flows += len(solution.converged)
        frozen = Start(FROZEN, np.nan_to_num(positions_of(solution)))
        return self._solve(Batch.unchanged(len(solution.converged)), Detail.BUSES, start=frozen)

    def _applies(self, check: Check) -> bool:
        """A lower voltage limit, and one on unbalance, only where the study states them."""
        key = {"v_min": "v_min_pu", "unbalance": "max_unbalance_pct"}.get(check.name)
        return key is None or key in self._conditions.study.limits.model_fields_set

    def frozen_slopes(self, sites: Ints, size_kw: Floats, share: Floats | float) -> Floats:
        """(limits, plans): the rise in each excess for a kW, were no tap or capacitor to move."""
        found = self.excess(sites, size_kw, share, Start(FROZEN, positions_of(self.bare)))
        return np.asarray(np.nan_to_num(found - self.bare_excess, posinf=0.0) / size_kw)

    def limit_at(self, row: int) -> tuple[Check, int]:
        at = int(np.searchsorted(self._starts, row, side="right")) - 1
        return self.checks[at], row - int(self._starts[at])

    def excess(
        self, sites: Ints, size_kw: Floats, share: Floats | float, start: Start | None = None
    ) -> Floats:
        """(limits, plans). `share` is what the generator makes of its size."""
        with np.errstate(all="ignore"):
            solution = self.solution(sites, size_kw, share, start)
            excess = np.empty((len(self.allowed), len(sites)))
            for check, first in zip(self.checks, self._starts, strict=False):
                own = check.excess(check.quantity.measure(solution))
                rows = slice(first, first + len(own))
                np.subtract(own, self.allowed[rows], out=excess[rows])
        excess[:, solution.converged == 0] = np.inf
        return excess

    def solution(
        self, sites: Ints, size_kw: Floats, share: Floats | float, start: Start | None = None
    ) -> Solution:
        conditions, p_kw = self._conditions, size_kw * share
        spec = conditions.study.generators[0]
        roles = np.array([conditions.role("generator", spec.spectrum)])

        def solve(q_kvar: Floats, start: Start | None = start) -> Solution:
            self.flows += len(sites)
            batch = Batch(sites[:, None].copy(), p_kw[:, None].copy(), q_kvar[:, None].copy())
            return self._solve(batch._replace(roles=roles), conditions.detail, start=start)

        if not conditions.study.hosting.volt_var:
            pf = float(spec.pf)
            return solve(p_kw * math.copysign(math.tan(math.acos(abs(pf))), pf))
        places, weights = self._own_places(sites)
        lanes = np.arange(len(sites))

        def own_v_pu(solution: Solution) -> Floats:
            return np.asarray(
                (solution.v_pu[places, lanes % len(solution.converged)] * weights).sum(0)
            )

        r, x = self._to_source(sites)
        rating_kw = size_kw * (np.asarray(share) > 0)  # at night an inverter is off
        curve = own_v_pu, rating_kw, own_v_pu(self.bare) + r * p_kw, x
        if start or not conditions.has_steps:
            return settle_volt_var(solve, *curve)[0]
        # An inverter is quicker than a tap, so it settles between their moves.
        positions = positions_of(self.bare)
        for _ in range(_MOST_TURNS):
            frozen = partial(solve, start=Start(FROZEN, positions))
            solution, q_kvar = settle_volt_var(frozen, *curve)
            stepped = solve(q_kvar, Start(STEPPING, positions))
            if (
                conditions.acting.steps_in([stepped]) == conditions.acting.steps_in([solution])
            ).all():
                break
            positions = np.nan_to_num(positions_of(stepped))
        return solution

    def _own_places(self, sites: Ints) -> tuple[Ints, Floats]:
        """(3, plans): the voltages whose mean a unit sees."""
        conditions = self._conditions
        phase, bus = np.divmod(sites, conditions.grid.bus_count)
        first, stop = (
            np.searchsorted(conditions.voltage_bus, bus, side) for side in ("left", "right")
        )
        places = np.minimum(first + np.arange(3)[:, None], stop - 1)
        counts = first + np.arange(3)[:, None] < stop
        if phase.any():
            counts &= (phase == 0) | (conditions.feeder.phasing.phase[places] == phase)  # type: ignore[attr-defined]
        return places, counts / counts.sum(axis=0)

    def _to_source(self, sites: Ints) -> Sequence[Floats]:
        grid = self._conditions.grid
        line, bus = grid.tree.parent_edge, sites % grid.bus_count
        parts = (np.where(line >= 0, np.abs(z[line]), 0.0) for z in (grid.lines.r, grid.lines.x))
        return [np.maximum(grid.tree.path_sums(part)[bus], 1e-15) for part in parts]
