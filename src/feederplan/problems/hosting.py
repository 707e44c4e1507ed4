"""One generator tried at many sites and sizes, against the limits of a hosting study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.devices.group import Conduct
from feederplan.metrics.limits import TOLERANCE, Check
from feederplan.powerflow.batch import FROZEN, STEPPING, Batch, Detail, Solution
from feederplan.powerflow.controls import Start, positions_of
from feederplan.problems.batching import Outputs, batch_of
from feederplan.problems.problem import StudyProblem
from feederplan.problems.volt_var import settle_volt_var

_MOST_TURNS = 8


class Solve(Protocol):
    def __call__(self, batch: Batch, detail: Detail, *, start: Start | None = None) -> Solution: ...


class HostingTrial:
    """At one operating point, or at one for each plan. `bare` is the flow with no generator."""

    def __init__(self, problem: StudyProblem, solve: Solve, bare: Solution) -> None:
        self._problem, self._solve, self.bare = problem, solve, bare
        self.flows = 0
        self.checks = [check for check in problem.checks if self._applies(check)]
        if most := problem.study.hosting.max_step_pct:
            step = replace(problem.model.voltage, measure=self._step_pct, unit="%")
            self.checks.append(Check.of("voltage_step", step, 1, most, 100))
        before = [check.excess(check.quantity.measure(bare)) for check in self.checks]
        self.allowed = np.vstack(
            [problem.allowance(*pair) + TOLERANCE for pair in zip(self.checks, before, strict=True)]
        )
        self.bare_excess = np.vstack(before) - self.allowed
        self.is_broken = np.vstack(before) > TOLERANCE
        self._starts = np.cumsum([0, *(len(check.places) for check in self.checks)])

    def _step_pct(self, solution: Solution) -> Floats:
        return 100 * np.abs(solution.v_pu - self._tripped(solution).v_pu)

    def _tripped(self, solution: Solution) -> Solution:
        """The flow just after the generator trips, before any tap has had time to move."""
        if solution is self.bare or not self._problem.has_steps:
            return self.bare
        self.flows += len(solution.converged)
        frozen = Start(FROZEN, np.nan_to_num(positions_of(solution)))
        return self._solve(Batch.unchanged(len(solution.converged)), Detail.BUSES, start=frozen)

    def _applies(self, check: Check) -> bool:
        """A lower voltage limit, and one on unbalance, only where the study states them."""
        key = {"v_min": "v_min_pu", "unbalance": "max_unbalance_pct"}.get(check.name)
        return key is None or key in self._problem.study.limits.model_fields_set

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
        problem, p_kw = self._problem, size_kw * share
        spec = problem.study.generators[0]
        conduct = Conduct(kind="generator", spectrum=spec.spectrum)

        def solve(q_kvar: Floats, start: Start | None = start) -> Solution:
            self.flows += len(sites)
            outputs = Outputs(conduct, sites[:, None], (p_kw + 1j * q_kvar)[:, None])
            batch = batch_of(problem.model, None, [outputs], len(sites))
            return self._solve(batch, problem.limit_detail, start=start)

        if not problem.study.hosting.volt_var:
            pf = float(spec.pf)
            return solve(p_kw * math.copysign(math.tan(math.acos(abs(pf))), pf))
        places, weights = problem.model.voltages_seen(sites)
        lanes = np.arange(len(sites))

        def own_v_pu(solution: Solution) -> Floats:
            return np.asarray(
                (solution.v_pu[places, lanes % len(solution.converged)] * weights).sum(0)
            )

        r, x = self._to_source(sites)
        rating_kw = size_kw * (np.asarray(share) > 0)  # at night an inverter is off
        curve = own_v_pu, rating_kw, own_v_pu(self.bare) + r * p_kw, x
        if start or not problem.has_steps:
            return settle_volt_var(solve, *curve)[0]
        # An inverter is quicker than a tap, so it settles between their moves.
        positions = positions_of(self.bare)
        for _ in range(_MOST_TURNS):
            frozen = partial(solve, start=Start(FROZEN, positions))
            solution, q_kvar = settle_volt_var(frozen, *curve)
            stepped = solve(q_kvar, Start(STEPPING, positions))
            if (problem.steps_in([stepped]) == problem.steps_in([solution])).all():
                break
            positions = np.nan_to_num(positions_of(stepped))
        return solution

    def _to_source(self, sites: Ints) -> Sequence[Floats]:
        grid = self._problem.grid
        line, bus = grid.tree.parent_edge, self._problem.model.sites.bus[sites]
        parts = (np.where(line >= 0, np.abs(z[line]), 0.0) for z in (grid.lines.r, grid.lines.x))
        return [np.maximum(grid.tree.path_sums(part)[bus], 1e-15) for part in parts]
