"""A problem with devices to place and an objective. It scores a batch of plans in one call."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.errors import OptionError, StudyError, near_miss
from feederplan.metrics.limits import TOLERANCE
from feederplan.metrics.metric import METRICS, Metric, references
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.quantity import counted_loss_kw
from feederplan.problems.problem import StudyProblem
from feederplan.problems.row_arrays import Rows
from feederplan.problems.rows import RowBuilder
from feederplan.problems.space import GroupPlans, PlanSpace
from feederplan.problems.verifying import VerifiedPlan
from feederplan.study.study import weighed

# Losses lend their curvature to objectives that have none, to keep steps finite.
_LEAST_LOSS_SHARE = 0.01
_BINDS_WITHIN = 1e-4
_LEAST_BASE = 1e-12


class Response(NamedTuple):
    """One column a plan."""

    smooth: Floats  # infinite where a case has no solution
    quantities: Floats
    solutions: list[Solution]


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement(StudyProblem):
    """Plans as sites and variables. The objective is the sum of `coefficients` times metrics."""

    space: PlanSpace
    base: Mapping[str, float]  # every objective's value with no plan
    coefficients: Mapping[str, float]
    tally: list[int] = field(default_factory=lambda: [0])  # shared with the problems made from it

    @property
    def evaluations(self) -> int:
        return self.tally[0]

    def objective(self, measures: Mapping[str, float]) -> float:
        return sum(factor * measures[name] for name, factor in self.coefficients.items())

    def reweighted(self, coefficients: Mapping[str, float]) -> Self:
        return replace(self, coefficients=coefficients, tally=[0])

    def anchored(self, plan: tuple[Ints, Floats] | None, mode: int) -> Self:
        """With controls `FROZEN` or `IDEAL` at one row of sites and of variables, or at no plan."""
        batch_in = plan and partial(self.space.batch, self.space.parts(*plan))
        return self.with_controls(mode, batch_in) if self.has_steps else self

    @property
    def is_loss_alone(self) -> bool:
        return all(self.metrics[name].is_loss for name in self.coefficients)

    @property
    def per_loss_kw(self) -> float:
        return self.objective({name: one.per_loss_kw for name, one in self.metrics.items()})

    @property
    def per_money(self) -> float:
        """What a cost of 1 adds to the objective."""
        return self.objective({name: one.is_money for name, one in self.metrics.items()})

    @property
    def fixed_capital(self) -> float:
        """What it costs to place every device, before any has a size."""
        groups = self.space.groups
        return sum(self.ledger.rate(g.kind, g.resource).capital_each * g.count for g in groups)

    @property
    def has_cost_for_each(self) -> bool:
        """True where the plan's merit, or its budget, jumps as a device is added."""
        return bool((self.per_money or self.ledger.money.budget) and self.fixed_capital)

    @property
    def budget_left(self) -> float:
        """The share of the budget that is left for sizes, with every device placed."""
        return 1 - self.fixed_capital / (self.ledger.money.budget or math.inf)

    @cached_property
    def _weights(self) -> list[tuple[Metric, float]]:
        """Those that count, scaled so that the objective is 1 with no plan."""
        scale, factors = 1 / (self.objective(self.base) or 1.0), self.coefficients
        return [(one, scale * factors[n]) for n, one in self.metrics.items() if factors.get(n)]

    @cached_property
    def _loss_weight(self) -> float:
        return sum(weight * one.per_loss_kw for one, weight in self._weights if one.is_loss)

    @cached_property
    def _smooth(self) -> list[tuple[Metric, float]]:
        return [(one, w) for one, w in self._weights if not one.is_loss and one.peak is None]

    @cached_property
    def _built(self) -> RowBuilder:
        built = RowBuilder(self.space)
        for check, mix in sorted(self.limits, key=lambda pair: pair[1].shares):
            built.add_limit(check, mix, self.model.margin)
        built.add_curved_limits()
        if budget := self.ledger.money.budget:
            built.add_budget(budget, self.budget_left)
        peaks = [(one, peak, weight) for one, weight in self._weights if (peak := one.peak)]
        for (at, case), (one, peak, weight) in itertools.product(enumerate(self.cases), peaks):
            if case.weight:
                typical = one.reference or self.base[one.name] or 1.0
                built.add_peak(peak, at, case.weight * weight, typical)
        for (at, case), (one, weight) in itertools.product(enumerate(self.cases), self._smooth):
            if case.weight and one.distances:
                built.add_distances(one.distances, at, case.weight * weight)
        return built

    @property
    def rows(self) -> Rows:
        return self._built.rows

    @property
    def quantity_count(self) -> int:
        return self._built.quantity_count

    @property
    def detail(self) -> Detail:
        return max([self._built.detail, *(one.detail for one, _ in self._smooth)])

    def respond(self, parts: Sequence[GroupPlans], *, with_lines: bool = False) -> Response:
        self.tally[0] += len(parts[0].sites)
        detail = max(self.detail, Detail.LINES) if with_lines else self.detail
        solutions = self.solve(partial(self.space.batch, parts), detail)
        solved = np.all([solution.converged for solution in solutions], axis=0)
        smooth = np.zeros(len(solved))
        with np.errstate(all="ignore"):
            for case, solution in zip(self.cases, solutions, strict=True):
                smooth += case.weight * self._loss_weight * counted_loss_kw(solution)
                for metric, weight in self._smooth if case.weight else ():
                    smooth += case.weight * weight * metric.smooth(solution)
            for weight in (weight for metric, weight in self._smooth if metric.is_money):
                smooth += weight * self.ledger.of_devices(self.space.bill(parts, with_each=False))
            measured = [measure(solutions, parts) for measure in self._built.measures]
        quantities = np.concatenate(measured, out=np.empty((self.quantity_count, len(solved))))
        return Response(np.where(solved, smooth, np.inf), quantities, solutions)

    def row_values(self, response: Response, rows: Ints | slice = slice(None)) -> Floats:
        own = self.rows
        return (
            own.gain[rows, None] * response.quantities[own.quantity[rows]] - own.offset[rows, None]
        )

    def terms(self, response: Response) -> Floats:
        """Those whose absolute values the smooth part adds up."""
        rows = self.rows
        values = rows.term_gain[:, None] * response.quantities[rows.term_quantity]
        return values - rows.term_offset[:, None]

    def residuals(self, response: Response, least_loss_share: float = _LEAST_LOSS_SHARE) -> Floats:
        """Terms whose squares add up to about the smooth part, for a Gauss-Newton curvature.

        The response must have been made `with_lines`.
        """
        least, terms = least_loss_share / max(self.base["loss"], 1e-9 * self.space.base_kva), []
        loss_weight = max(sum(weight * one.per_loss_kw for one, weight in self._weights), least)
        for (case, point), solution in zip(self.points.items(), response.solutions, strict=True):
            resistances = np.abs(point.model.counted_resistances())[:, None]
            root = np.sqrt(case.weight * (loss_weight * resistances))
            terms += [root * solution.active_i_pu, root * solution.reactive_i_pu]
            if distortion := getattr(solution, "distortion", None):
                terms.append(root * distortion.current_pu)
            for metric, weight in self._smooth if case.weight else ():
                terms += metric.residuals(solution, case.weight * weight)
        return np.concatenate(terms)

    def holds(self, response: Response, x: Floats) -> Bools:
        """For each plan, whether it keeps every limit."""
        with np.errstate(all="ignore"):
            excess = np.vstack(
                [
                    self.row_values(response, np.flatnonzero(self.rows.slack == 0)),
                    self.space.rules @ x.T - self.space.rule_limits[:, None],
                    self.worst_excess(response.solutions),
                ]
            )
        return np.asarray(excess.max(axis=0) <= 0.2 * TOLERANCE + 0.5 * self.model.margin)

    def scores(self, response: Response, x: Floats) -> tuple[Floats, Floats]:
        """Each plan's scaled objective, and its largest excess. Infinite with no solution."""
        rows, space = self.rows, self.space
        with np.errstate(all="ignore"):
            values = response.quantities[rows.quantity]
            values *= rows.gain[:, None]
            values -= rows.offset[:, None]
            # The rows of each slack follow one another.
            starts = np.searchsorted(rows.slack, np.arange(len(rows.slack_weight)))
            maxima = [part.max(axis=0, initial=-1.0) for part in np.split(values, starts[1:])]
            objective = response.smooth + rows.slack_weight[1:] @ np.reshape(
                maxima[1:], (-1, len(x))
            )
            rules = (space.rules @ x.T - space.rule_limits[:, None]).max(axis=0, initial=-1.0)
        solved = np.isfinite(response.smooth)
        return np.where(solved, objective, np.inf), np.where(
            solved, np.maximum(maxima[0], rules), np.inf
        )

    def is_held_back(self, sites: Ints, x: Floats) -> bool:
        """Whether a limit of the network binds any of these plans, or is broken."""
        solutions = self.respond(self.space.parts(sites, x)).solutions
        return bool(self.worst_excess(solutions).max() > -_BINDS_WITHIN)


def placement_of(problem: StudyProblem) -> Placement:
    study = problem.study
    before = VerifiedPlan(problem, (), year=bool(study.weights))
    space, coefficients, usual = PlanSpace(problem), weighed(study), references(before.measures)
    for name in coefficients if study.weights else ():
        if usual[name] < _LEAST_BASE:
            raise StudyError(
                f'"{name}" is already 0 with no plan, so it has no ratio to weigh. Leave it out.'
            )
        coefficients[name] /= usual[name]
    own = {part.name: getattr(problem, part.name) for part in fields(StudyProblem)}
    own["allowed"] = problem.allowed_after(before.solutions)
    return Placement(**own, space=space, base=before.measures, coefficients=coefficients)


def checked_objectives(names: Sequence[str], problem: StudyProblem) -> Sequence[str]:
    known = list(problem.objectives)
    for name in (name for name in names if name not in known):
        why = METRICS[name].refusal(problem.model) if name in METRICS else None
        hint = f" {why}" if why else f"{near_miss(name, known)} Give {', '.join(known)}."
        raise OptionError(f'"{name}" is no objective here.{hint}')
    return names
