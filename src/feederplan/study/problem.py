"""The problem: scores a whole batch of plans in one call.

The objective, over its value with no plan, is a smooth part plus weighted maxima (the worst
deviation, the weakest branch). A maximum and a limit are both rows on the measured quantities:

    gain * quantity - offset <= slack

Slack 0 is the violation of the limits, and each further slack is one maximum.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.powerflow.balanced.derived import stability_index
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions, mixed
from feederplan.study.limits import TOLERANCE, Quantity
from feederplan.study.objectives import THD_BASE_PCT, coefficients, counted_loss_kw, measure
from feederplan.study.prices import HOURS_A_YEAR
from feederplan.study.space import GroupPlans, PlanSpace

# |d| is taken as sqrt(d^2 + this^2) while searching, so that the summed deviation has a slope.
_ROUNDING_PU = 1e-5
_TYPICAL_DEVIATION_PU = 0.01
# Losses lend their curvature to objectives that have none, to keep steps finite.
_LEAST_LOSS_SHARE = 0.01
_BINDS_WITHIN = 1e-4

_Measure = Callable[[Sequence[Solution], Sequence[GroupPlans]], Floats]


class Rows(NamedTuple):
    quantity: Ints
    gain: Floats
    offset: Floats
    slack: Ints
    slack_weight: Floats  # by slack: what a maximum adds to the objective; 0 for the violation


class Response(NamedTuple):
    """One column a plan."""

    smooth: Floats  # infinite where a case has no solution
    quantities: Floats
    solutions: list[Solution]


class Placement:
    """Plans as sites and variables. `base` holds every objective's value with no plan."""

    def __init__(
        self,
        conditions: Conditions,
        base: Mapping[str, float],
        factors: Mapping[str, float] | None = None,
    ) -> None:
        self.conditions = conditions
        self.space = PlanSpace(conditions)
        self._tally = [0]
        self.base = base
        self.coefficients = dict(factors or coefficients(conditions.study, base))
        self._scale = 1 / (self.objective(base) or 1.0)
        cost_of_loss = HOURS_A_YEAR * conditions.study.energy_price_per_kwh
        self._loss_weight = self._weight("loss") + self._weight("cost") * cost_of_loss
        ledger = conditions.ledger
        self._rates = [ledger.rate(group.kind, group.resource) for group in self.space.groups]

        self.quantity_count = 0
        self._measures: dict[object, tuple[int, _Measure]] = {}
        self._row_parts: list[tuple[Ints, Floats, Floats, Ints]] = []
        self._slack_weights = [0.0]
        self.detail = Detail.BUSES
        self._add_limit_rows()
        self._add_generator_rows()
        self._add_budget_row()
        self._add_maximum_rows()
        columns = (np.concatenate(column) for column in zip(*self._row_parts, strict=True))
        self.rows = Rows(*columns, np.array(self._slack_weights))  # type: ignore[call-arg]

    @property
    def evaluations(self) -> int:
        return self._tally[0]

    def under(self, conditions: Conditions) -> "Placement":
        """The same problem in other conditions. Its evaluations count as this one's."""
        other = Placement(conditions, self.base, self.coefficients)
        other._tally = self._tally
        return other

    def anchored(self, plan: tuple[Ints, Floats] | None, mode: int) -> "Placement":
        """See `Acting.anchored`. The plan is one row of sites and of variables, or none."""
        if not self.conditions.has_steps:
            return self
        parts = plan and self.space.parts(*plan)

        def batch_of(case: Case) -> Batch:
            at = self.conditions.cases.index(case)
            return self.space.batch(parts, at) if parts else Batch.unchanged()

        return self.under(
            self.conditions.with_acting(self.conditions.acting.anchored(batch_of, mode))
        )

    def loosened(self, by_pu: float) -> "Placement":
        return self.under(self.conditions.loosened(by_pu))

    @property
    def objective_name(self) -> str:
        study = self.conditions.study
        return study.objective if study.weights is None else "weighted"

    def objective(self, measures: Mapping[str, float]) -> float:
        return sum(factor * measures[name] for name, factor in self.coefficients.items())

    @property
    def has_cost_for_each(self) -> bool:
        """True where the plan's merit, or its budget, jumps as a device is added."""
        counts = "npv" in self.coefficients or self.conditions.ledger.money.budget
        return bool(counts) and any(rate.capital_each for rate in self._rates)

    @property
    def budget_left(self) -> float:
        """The share of the budget that is left for sizes, with every device placed."""
        groups = zip(self._rates, self.space.groups, strict=True)
        each = sum(rate.capital_each * group.count for rate, group in groups)
        return 1 - each / (self.conditions.ledger.money.budget or math.inf)

    def measure(
        self, name: str, solutions: Sequence[Solution], parts: Sequence[GroupPlans]
    ) -> Floats:
        values = measure(name, self.conditions, solutions)
        if name == "npv":
            return values + self.conditions.ledger.of_devices(self.space.bill(parts))
        return values

    def reweighted(self, factors: Mapping[str, float]) -> "Placement":
        """The same problem with other `coefficients`."""
        return Placement(self.conditions, self.base, factors)

    def holds(self, response: Response, x: Floats) -> Bools:
        """For each plan, whether it keeps every limit."""
        rows, own = self.rows, self.rows.slack == 0
        with np.errstate(all="ignore"):
            values = rows.gain[own, None] * response.quantities[rows.quantity[own]]
            excess = np.vstack(
                [
                    values - rows.offset[own, None],
                    self.space.rules @ x.T - self.space.rule_limits[:, None],
                    self.conditions.worst_excess(response.solutions),
                ]
            )
        return np.asarray(excess.max(axis=0) <= 0.2 * TOLERANCE + 0.5 * self.conditions.margin)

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
        return bool(self.conditions.worst_excess(solutions).max() > -_BINDS_WITHIN)

    def respond(self, parts: Sequence[GroupPlans], *, with_lines: bool = False) -> Response:
        conditions = self.conditions
        self._tally[0] += len(parts[0].sites)
        detail = max(self.detail, Detail.LINES) if with_lines else self.detail
        solutions = conditions.solve(lambda case: self.space.batch(parts, case), detail)
        solved = np.all([solution.converged for solution in solutions], axis=0)
        smooth = np.zeros(len(solved))
        with np.errstate(all="ignore"):
            for case, solution in zip(conditions.cases, solutions, strict=True):
                smooth += case.weight * self._loss_weight * counted_loss_kw(solution)
                if weight := self._weight("voltage_sum"):
                    deviations = np.sqrt((solution.v_pu - 1) ** 2 + _ROUNDING_PU**2)
                    smooth += case.weight * weight * deviations.sum(axis=0)
                if weight := case.weight * self._weight("npv"):
                    smooth += weight * conditions.ledger.of_network(solution, rounded=True)
            if weight := self._weight("npv"):
                bill = self.space.bill(parts, with_each=False)
                smooth += weight * conditions.ledger.of_devices(bill)
            measured = [of(solutions, parts) for _, of in self._measures.values()]
        quantities = np.concatenate(measured, out=np.empty((self.quantity_count, len(solved))))
        return Response(np.where(solved, smooth, np.inf), quantities, solutions)

    def residuals(self, response: Response) -> Floats:
        """Terms whose squares add up to about the smooth part, for a Gauss-Newton curvature.

        The response must have been made `with_lines`.
        """
        least = _LEAST_LOSS_SHARE / max(self.base["loss"], 1e-9 * self.space.base_kva)
        ledger, base_kva, terms = self.conditions.ledger, self.space.base_kva, []
        loss_weight = max(self._loss_weight + self._weight("npv") * ledger.per_loss_kw, least)
        for case, solution in zip(self.conditions.cases, response.solutions, strict=True):
            resistances = np.abs(self.conditions.counted_resistances(case))[:, None]
            root = np.sqrt(case.weight * (loss_weight * resistances))
            terms += [root * solution.active_i_pu, root * solution.reactive_i_pu]
            if (weight := case.weight * self._weight("npv") * ledger.per_export_kw) > 0:
                # Each hour's kink, spread over the range of the load.
                terms.append(
                    np.sqrt(weight / (2 * base_kva)) * solution.supply_kw.sum(axis=0)[None]
                )
            if distortion := getattr(solution, "distortion", None):
                terms.append(root * distortion.current_pu)
            if weight := case.weight * self._weight("voltage_sum"):
                # The root of sqrt(d^2 + t^2) - t, signed: |d| far from 1 p.u., a parabola near it.
                deviation, typical = solution.v_pu - 1, _TYPICAL_DEVIATION_PU
                softened = np.sqrt(deviation**2 + typical**2) + typical
                terms.append(deviation * np.sqrt(weight / softened))
        return np.concatenate(terms)

    def _weight(self, name: str) -> float:
        return self._scale * self.coefficients.get(name, 0.0)

    def _start_of(self, key: object, count: int, measure: _Measure) -> int:
        """Where these quantities stand among all; each is measured once, whoever asks."""
        if key not in self._measures:
            self._measures[key] = self.quantity_count, measure
            self.quantity_count += count
        return self._measures[key][0]

    def _add_rows(
        self, quantity: Ints, gain: Floats | float, offset: Floats | float, slack: int = 0
    ) -> None:
        ones = np.ones(len(quantity))
        self._row_parts.append(
            (quantity, gain * ones, offset * ones, np.full(len(quantity), slack))
        )

    def _add_limit_rows(self) -> None:
        conditions = self.conditions
        for check, mix in sorted(conditions.limits, key=lambda pair: pair[1].shares):
            quantity = check.quantity
            self.detail = max(self.detail, quantity.detail)
            start = self._start_of(
                (quantity, mix.shares),
                quantity.place_count,
                lambda solutions, _, b=mix, q=quantity: mixed(b, q.measure, solutions),  # type: ignore[misc]
            )
            keep = ~(
                np.isin(check.places, conditions.fixed_places) & (quantity is conditions.voltage)
            )
            gain = check.sign / check.span[keep]
            offset = gain * check.bound[keep] - conditions.margin
            self._add_rows(start + check.places[keep], gain, offset)

    def _add_generator_rows(self) -> None:
        """Limits on kW and kvar that are not linear in the variables of kVA-rated generators."""
        space, gain = self.space, 1 / self.space.base_kva
        generators = [i for i, group in enumerate(space.groups) if group.kind == "generator"]

        def total_kw(_: Sequence[Solution], parts: Sequence[GroupPlans]) -> Floats:
            outputs = [part.output().real for part in parts if part.group.kind == "generator"]
            return np.hstack(outputs).sum(axis=1)[None]  # type: ignore[no-any-return]

        if space.is_curved and space.most_total_kw < math.inf:
            start = self._start_of("total kW", 1, total_kw)
            self._add_rows(np.array([start]), gain, gain * space.most_total_kw)
        for index in generators:
            group = space.groups[index]
            if group.half_turn_rad is not None and group.most_kvar < math.inf:
                start = self._start_of(
                    group,
                    group.count,
                    lambda _, parts, i=index: parts[i].output().imag.T,  # type: ignore[misc]
                )
                for sign in (1, -1):
                    self._add_rows(
                        start + np.arange(group.count), sign * gain, gain * group.most_kvar
                    )

    def _add_budget_row(self) -> None:
        if budget := self.conditions.ledger.money.budget:
            start = self._start_of(
                "capital", 1, lambda _, parts: self.space.bill(parts, with_each=False).capital[None]
            )
            self._add_rows(np.array([start]), 1 / budget, self.budget_left)

    def _add_maximum_rows(self) -> None:
        conditions, grid = self.conditions, self.conditions.grid
        buses, places = grid.tree.order, conditions.voltage_places
        for index, case in enumerate(conditions.cases):
            if weight := case.weight * self._weight("voltage"):
                gain = 1 / (self.base["voltage"] or 1.0)
                start = self._start_of_case(conditions.voltage, index)
                self._add_maximum(weight, gain, start + places, signs=(1, -1), centre=1.0)
            if weight := case.weight * self._weight("unbalance"):
                start = self._start_of_case(conditions.unbalance, index)
                at = start + np.argsort(grid.tree.first[conditions.unbalanced_bus], kind="stable")
                self._add_maximum(weight, 1 / (self.base["unbalance"] or 1.0), at)
            if conditions.harmonics and (weight := case.weight * self._weight("thd")):
                start = self._start_of_case(conditions.harmonics.thd, index)
                self._add_maximum(weight, 1 / THD_BASE_PCT, start + buses)
            if weight := case.weight * self._weight("stability"):
                self.detail = max(self.detail, Detail.LINES)
                start = self._start_of(
                    ("stability", index),
                    grid.line_count,
                    lambda solutions, _, i=index: 1 / stability_index(grid, solutions[i]),  # type: ignore[misc]
                )
                lines = np.argsort(grid.tree.first[grid.lines.receive], kind="stable")
                self._add_maximum(weight, 1 / self.base["stability"], start + lines)

    def _start_of_case(self, quantity: Quantity, case: int) -> int:
        return self._start_of(
            (quantity, ((case, 1.0),)),
            quantity.place_count,
            lambda solutions, _: quantity.measure(solutions[case]),
        )

    def _add_maximum(
        self,
        weight: float,
        gain: float,
        quantities: Ints,
        signs: Sequence[int] = (1,),
        centre: float = 0.0,
    ) -> None:
        """The objective gains `weight` times the largest of sign * (quantity - centre)."""
        for sign in signs:
            self._add_rows(quantities, sign * gain, sign * gain * centre, len(self._slack_weights))
        self._slack_weights.append(weight / gain)
