"""A problem's limits and peaks as linear rows on measured quantities.

The objective, over its value with no plan, is a smooth part plus weighted peaks (the worst
deviation, the weakest branch). A peak and a limit are both rows:

    gain * quantity - offset <= slack

Slack 0 is the violation of the limits, and each further slack is one peak. A sum of
distances counts with the smooth part, and is listed so that a search can see its kinks.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.metrics.limits import Check
from feederplan.metrics.metric import Distances, Peak
from feederplan.periods.periods import CaseMix
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.quantity import Quantity
from feederplan.problems.row_arrays import Rows
from feederplan.problems.space import GroupPlans, PlanSpace

_Measure = Callable[[Sequence[Solution], Sequence[GroupPlans]], Floats]


class RowBuilder:
    """`measures` give the quantities, in the order in which rows number them."""

    def __init__(self, space: PlanSpace) -> None:
        self._space, self.quantity_count, self.detail = space, 0, Detail.BUSES
        self._starts: dict[object, int] = {}
        self.measures: list[_Measure] = []
        self._parts: list[tuple[Ints, Floats, Floats, Ints]] = []
        self._slack_weights = [0.0]
        self._terms: list[tuple[Any, ...]] = [(np.arange(0), *np.empty((3, 0)))]

    @cached_property
    def rows(self) -> Rows:
        quantity, gain, offset, slack = map(np.concatenate, zip(*self._parts, strict=True))
        terms = map(np.concatenate, zip(*self._terms, strict=True))
        return Rows(quantity, gain, offset, slack, np.array(self._slack_weights), *terms)

    def _start_of(self, key: object, count: int, measure: _Measure) -> int:
        """Where these quantities stand among all; each is measured once, whoever asks."""
        if key not in self._starts:
            self._starts[key] = self.quantity_count
            self.measures.append(measure)
            self.quantity_count += count
        return self._starts[key]

    def _start_in(self, quantity: Quantity, mix: CaseMix) -> int:
        self.detail, key = max(self.detail, quantity.detail), (quantity, mix.shares)
        return self._start_of(key, quantity.place_count, lambda found, _: mix.of(quantity, found))

    def _add(
        self, quantity: Ints, gain: Floats | float, offset: Floats | float, slack: int = 0
    ) -> None:
        ones = np.ones(len(quantity))
        self._parts.append((quantity, gain * ones, offset * ones, np.full(len(quantity), slack)))

    def add_limit(self, check: Check, mix: CaseMix, margin: float) -> None:
        start, check = self._start_in(check.quantity, mix), check.without(check.quantity.fixed)
        gain = check.sign / check.span
        self._add(start + check.places, gain, gain * check.bound - margin)

    def add_curved_limits(self) -> None:
        """Limits on kW and kvar that are not linear in the variables of kVA-rated generators."""
        space, gain = self._space, 1 / self._space.base_kva

        def total_kw(_: Sequence[Solution], parts: Sequence[GroupPlans]) -> Floats:
            outputs = [part.output().real for part in parts if part.group.generates]
            return np.asarray(np.hstack(outputs).sum(axis=1)[None])

        def kvar(group: int, _: Sequence[Solution], parts: Sequence[GroupPlans]) -> Floats:
            return parts[group].output().imag.T

        if space.is_curved and space.most_total_kw < math.inf:
            start = self._start_of("total kW", 1, total_kw)
            self._add(np.array([start]), gain, gain * space.most_total_kw)
        for index, group in enumerate(space.groups):
            if group.half_turn_rad is not None and group.most_kvar < math.inf:
                start = self._start_of(group, group.count, partial(kvar, index))
                for sign in (1, -1):
                    self._add(start + np.arange(group.count), sign * gain, gain * group.most_kvar)

    def add_budget(self, budget: float, share_left: float) -> None:
        bill = partial(self._space.bill, with_each=False)
        start = self._start_of("capital", 1, lambda _, parts: bill(parts).capital[None])
        self._add(np.array([start]), 1 / budget, share_left)

    def add_peak(self, peak: Peak, case: int, weight: float, typical: float) -> None:
        """The objective gains `weight` times this peak."""
        start, gain = self._start_in(peak.quantity, CaseMix("", ((case, 1.0),))), 1 / typical
        for sign in peak.signs:
            slack = len(self._slack_weights)
            self._add(start + peak.places, sign * gain, sign * gain * peak.centre, slack)
        self._slack_weights.append(weight / gain)

    def add_distances(self, distances: Distances, case: int, weight: float) -> None:
        quantity, centre, scale, factor = distances
        start = self._start_in(quantity, CaseMix("", ((case, 1.0),)))
        gain = np.full(quantity.place_count, weight * factor)
        self._terms.append((start + np.arange(len(gain)), gain, gain * centre, gain * scale))
