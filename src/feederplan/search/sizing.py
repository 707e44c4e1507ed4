"""Sizes many site sets at once, on the exact flow."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.placement import Placement
from feederplan.search.kernels.qp import Program, new_program
from feederplan.search.kernels.step import (
    MEMORY,
    NUDGE,
    VIOLATION_PRICE,
    Descents,
    StepScratch,
    advance,
)

_MAX_STEPS = 80
_VALUES_A_BATCH = 2_000_000
_EARLY_STEPS = 2  # before these a set's least merit rests on a borrowed curvature
_EARLY_DOUBT = 1e-3
LEAST_CURVATURE = 1e-5  # the method needs every direction to curve
_MAXIMUM_CURVATURE_SHARE = 0.01  # of a maximum's weight; it pulls towards the present value


def program_for(problem: Placement, row_count: int, term_count: int = 0) -> Program:
    """Its variables are the plan's, the violation, each peak, and any sum of terms."""
    space, weights = problem.space, np.append(problem.rows.slack_weight, [1.0] * bool(term_count))
    variables, rules = space.variable_count, len(space.rules)
    qp = new_program(variables + len(weights), rules + row_count, term_count)
    slacks = np.arange(variables, variables + len(weights))
    qp.gradient[slacks] = weights
    qp.hessian[slacks, slacks] = _MAXIMUM_CURVATURE_SHARE * weights
    qp.gradient[variables] = qp.hessian[variables, variables] = VIOLATION_PRICE
    qp.lower[variables] = 0.0
    qp.rows[:variables, :rules] = space.rules.T
    return qp


class SiteSets(NamedTuple):
    """One row a site set: where its sizing starts or has ended."""

    sites: Ints
    x: Floats
    lower: Floats
    upper: Floats
    hessian: Floats
    merit: Floats

    def take(self, rows: Ints | slice) -> "SiteSets":
        return SiteSets._make(part[rows] for part in self)

    def best(self, count: int = 1) -> "SiteSets":
        return self.take(np.argsort(self.merit, kind="stable")[:count])


def join(*batches: SiteSets) -> SiteSets:
    return SiteSets._make(np.concatenate(parts) for parts in zip(*batches, strict=True))


class Sizer:
    def __init__(self, problem: Placement) -> None:
        self._problem = problem
        size, rows = problem.space.variable_count, problem.rows
        self._program = program_for(problem, len(rows.gain), len(rows.term_gain))
        self._scratch = StepScratch(
            maxima=np.empty(len(rows.slack_weight)),
            source_row=np.full(len(self._program.limits), -1),
            slope=np.empty(size),
            product=np.empty(size),
        )
        self._nudges = np.vstack([np.zeros(size), NUDGE * np.eye(size)])
        self._sets_a_batch = max(1, _VALUES_A_BATCH // (problem.quantity_count * (size + 1)))

    def size(self, sets: SiteSets, cutoff: float, *, race: bool) -> SiteSets:
        """Each set's best point found, and its merit.

        A set is left unfinished once it is unlikely to beat `cutoff` or, in a race, another set.
        """
        state = self._start(sets)
        for _ in range(_MAX_STEPS):
            running = np.flatnonzero(state.running)
            if not len(running):
                break
            for first in range(0, len(running), self._sets_a_batch):
                self._advance(sets.sites, state, running[first : first + self._sets_a_batch])
            if race:
                cutoff = min(cutoff, state.best_merit.min())
            doubt = np.where(state.accepted <= _EARLY_STEPS, _EARLY_DOUBT, 1e-6)
            state.running[state.least_merit * (1 - doubt) > cutoff] = False
        return sets._replace(x=state.best_x, hessian=state.hessian, merit=state.best_merit)

    def _start(self, sets: SiteSets) -> Descents:
        count, size = sets.x.shape
        start = np.clip(sets.x, sets.lower, sets.upper)
        constraints = len(self._program.z) + 1
        return Descents(
            lower=sets.lower,
            upper=sets.upper,
            # A start with no power-flow solution is shortened towards the smallest devices.
            x=np.clip(0.0, sets.lower, sets.upper),
            trial=start,
            hessian=sets.hessian.copy(),
            old_slope=np.zeros((count, size)),
            active_rows=np.full((count, constraints), -1),
            multipliers=np.zeros((count, constraints)),
            term_signs=np.zeros((count, len(self._program.term_offsets))),
            price=np.ones(count),
            history=np.zeros((count, MEMORY, 2)),
            accepted=np.zeros(count, dtype=np.int64),
            best_x=start.copy(),
            best_merit=np.full(count, np.inf),
            least_merit=np.full(count, -np.inf),
            running=np.ones(count, dtype=bool),
        )

    def _advance(self, sites: Ints, state: Descents, chosen: Ints) -> None:
        problem, space = self._problem, self._problem.space
        points = (state.trial[chosen, None] + self._nudges).reshape(-1, space.variable_count)
        repeated = np.repeat(sites[chosen], len(self._nudges), axis=0)
        response = problem.respond(space.parts(repeated, points))
        advance(
            chosen,
            response.smooth,
            response.quantities,
            problem.rows,
            space.rule_limits,
            state,
            self._program,
            self._scratch,
        )
