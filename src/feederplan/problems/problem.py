"""A model, its periods, and the metrics and limits of a study. None of it changes once made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.metrics.ledger import Bill, Ledger
from feederplan.metrics.limits import TOLERANCE, Check
from feederplan.metrics.metric import Metric
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Grid
from feederplan.periods.periods import Case, CaseMix, Periods
from feederplan.periods.year import Hours
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.powerflow.model import Model
from feederplan.powerflow.operating import OperatingPoint
from feederplan.powerflow.solver import EXACT_TOLERANCE
from feederplan.study.study import Study

_ROOM = 5.0  # times the margin: what a place that is no worse has, so that no plan is a plan

Limit = tuple[Check, CaseMix]


class TapNoise(NamedTuple):
    """In one hour of a year, where a regulator stands within its band is chance.

    So the value with no plan, in that hour, is taken to reach that band further. It never reaches
    past the year's `worst` there, which is an excess at each place, by the name of the limit.
    """

    band_pu: float
    worst: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyProblem:
    """`checks` are the study's limits, and `limits` those that a plan is held to.

    They differ where some are `allowed` to stay broken.
    """

    study: Study
    model: Model
    periods: Periods
    points: Mapping[Case, OperatingPoint]
    ledger: Ledger
    metrics: Mapping[str, Metric]  # all that the model can give
    checks: Sequence[Check]
    notes: tuple[str, ...]
    allowed: Sequence[Limit] = ()
    tap_noise: TapNoise | None = None
    # Flows of the year with no plan, which every problem over the same year shares.
    bare_year: dict[object, Any] = field(default_factory=dict)

    @property
    def feeder(self) -> Feeder:
        return self.model.feeder

    @property
    def grid(self) -> Grid:
        return self.model.grid

    @property
    def hours(self) -> Hours | None:
        return self.periods.hours

    @property
    def cases(self) -> list[Case]:
        return self.periods.cases

    @cached_property
    def limits(self) -> Sequence[Limit]:
        return self.allowed or [(check, mix) for check in self.checks for mix in self.periods.mixes]

    @cached_property
    def objectives(self) -> dict[str, Metric]:
        return {name: metric for name, metric in self.metrics.items() if metric.words}

    @cached_property
    def limit_detail(self) -> Detail:
        return max((check.quantity.detail for check in self.checks), default=Detail.TOTALS)

    @cached_property
    def has_steps(self) -> bool:
        return any(point.has_steps for point in self.points.values())

    @property
    def may_leave_broken(self) -> bool:
        return (self.study.limits.broken_limits or self.model.usual_broken_limits) == "no-worse"

    def solve(
        self, batch_in: Callable[[int], Batch], detail: Detail, tolerance: float = EXACT_TOLERANCE
    ) -> list[Solution]:
        """One solution for each case. `batch_in` takes the number of the case."""
        points = enumerate(self.points.values())
        return [point.solve(batch_in(at), detail, tolerance) for at, point in points]

    def solve_bare(self, detail: Detail) -> list[Solution]:
        return self.solve(lambda _: Batch.unchanged(), detail)

    def measure(self, name: str, solutions: Sequence[Solution], bill: Bill | None = None) -> Floats:
        """An objective's value for each plan, whose devices cost what the `bill` says."""
        metric = self.metrics[name]
        values = np.asarray(self.periods.weights @ np.array([*map(metric.of_case, solutions)]))
        return values + self.ledger.of_devices(bill) if bill and metric.is_money else values

    def steps_in(self, solutions: Sequence[Solution]) -> Floats:
        """(rows, plans): each solution's taps and capacitors' steps, and whether they hunt."""
        return np.vstack([*map(OperatingPoint.steps, self.points.values(), solutions)])

    def whole_loss_kw(self, solutions: Sequence[Solution]) -> Floats:
        return np.asarray(self.periods.weights @ np.array([one.loss_kw for one in solutions]))

    def excesses(self, solutions: Sequence[Solution]) -> Floats:
        """(limits, plans): above 0 where a limit is broken; anything where a plan is unsolved."""
        parts = [check.excess(mix.of(check.quantity, solutions)) for check, mix in self.limits]
        return np.vstack([np.empty((0, len(solutions[0].converged))), *parts])

    def worst_excess(self, solutions: Sequence[Solution]) -> Floats:
        """For each plan, its largest excess over any limit: infinite where it has no solution."""
        solved = np.all([solution.converged for solution in solutions], axis=0)
        with np.errstate(all="ignore"):
            return np.where(solved, self.excesses(solutions).max(axis=0, initial=-1.0), np.inf)

    def allowance(self, check: Check, before: Floats) -> Floats:
        """The excess that is no worse than this one, which is that with no plan."""
        if (noise := self.tap_noise) and check.name in noise.worst:
            swing = noise.band_pu * (100 if check.quantity.unit == "%" else 1) / check.span
            worst = np.maximum(noise.worst[check.name], before.T)
            before = np.minimum(before.T + swing, worst).T
        rise = (check.allowance or 0.0) / check.span
        room = np.maximum(rise, _ROOM * max(self.model.margin, TOLERANCE))
        return np.asarray(np.maximum(before.T + room, 0.0).T)

    def allowed_after(self, before: Sequence[Solution]) -> list[Limit]:
        """If the study says so, each limit that is near or broken with no plan is moved."""
        moved, any_moved = [], False
        for check, mix in self.limits if self.may_leave_broken else ():
            values = mix.of(check.quantity, before)
            shift = check.sign * check.span * self.allowance(check, check.excess(values)[:, 0])
            was = values[check.places, 0]
            moved.append(
                (replace(check, bound=check.bound + shift, stated=check.bound, before=was), mix)
            )
            any_moved |= bool(shift.any())
        return moved if any_moved else []

    def loosened(self, by_pu: float) -> Self:
        """With the voltage limits so much further out."""
        limits = [
            (replace(c, bound=c.bound + c.sign * by_pu * (c.quantity is self.model.voltage)), mix)
            for c, mix in self.limits
        ]
        return replace(self, allowed=limits)

    def with_controls(self, mode: int, batch_in: Callable[[int], Batch] | None = None) -> Self:
        """`FROZEN` or `IDEAL` where they settle under this plan, or under none."""
        points = {
            case: point.anchored(batch_in(at) if batch_in else Batch.unchanged(), mode)
            for at, (case, point) in enumerate(self.points.items())
        }
        return replace(self, points=points)
