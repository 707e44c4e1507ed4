"""Solves a plan in every hour of a study's year, with the hours in the vector lanes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.devices.device import Unit
from feederplan.metrics.limits import TOLERANCE
from feederplan.network.grid import real_buses
from feederplan.periods.periods import Case, CaseMix
from feederplan.powerflow.batch import FROZEN, STEPPING, Batch, Detail, Solution
from feederplan.powerflow.controls import Start
from feederplan.powerflow.quantity import export_kw
from feederplan.problems.batching import plan_batch
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import LimitReading, reading_of

_VALUES_A_BATCH = 1_500_000
_ADDED_A_ROUND = 3


_YEAR_TOLERANCE = 1e-11
_TOTALS = ("loss_kw", "loss_kvar", "v_min_pu", "v_max_pu", "harmonic_loss_kw")


class Stretch(NamedTuple):
    """Some steps of the year, in which controls that only the engine moves are as in `case`."""

    case: Case
    steps: Ints

    def solve(
        self, problem: StudyProblem, batch: Batch, detail: Detail, start: Start | None = None
    ) -> Solution:
        """The batch has a row for each step. Controls first settle in each hour alone."""
        hours, point = problem.hours, problem.points[self.case]
        assert hours
        levels = hours.levels[self.steps]
        if start is None and point.model.controller:
            key = point.model.controller, levels.tobytes()
            if key not in problem.bare_year:
                problem.bare_year[key] = replace(point, demand=hours.demand).stepping(levels).start
            is_frozen = point.start and point.start.mode == FROZEN
            start = problem.bare_year[key]._replace(mode=FROZEN if is_frozen else STEPPING)
        return point.model.solve(
            batch._replace(levels=levels), hours.demand, start, detail, _YEAR_TOLERANCE
        )


def stretches(problem: StudyProblem, steps: Ints) -> Iterator[Stretch]:
    assert problem.periods.sample
    size = max(32, _VALUES_A_BATCH // sum(len(check.places) for check in problem.checks))
    group = problem.periods.sample.nearest[steps] * bool(problem.model.engine_only)
    for at in np.unique(group).tolist():
        own = steps[group == at]
        for some in np.array_split(own, -(-len(own) // size)):
            yield Stretch(problem.cases[at], some)


class YearFlow:
    """`acted` is the problem with any controls of the engine's where this plan puts them.

    `excess` is, for each step, the most by which it passes what a plan is held to. `extremes` holds
    a value, a place and a step; that of the lowest voltage is negated.
    """

    def __init__(self, problem: StudyProblem, acted: StudyProblem, units: Sequence[Unit]) -> None:
        assert problem.hours
        self._problem, self._acted, self._units = problem, acted, units
        self.hours, count = problem.hours, len(problem.hours)
        names = (*problem.objectives, *_TOTALS, "load_kw", "load_kvar", "export_kw")
        self.series = {name: np.empty(count) for name in names}
        self._excess = np.full((len(problem.checks), count), -np.inf)
        self.breaks = np.zeros(count, dtype=bool)
        # By check and place: the worst excess over the stated limit, and its step.
        self.worst = [np.full((2, len(check.places)), -np.inf) for check in problem.checks]
        self.extremes: dict[str, tuple[float, int, int]] = {}
        for stretch in stretches(problem, np.arange(count)):
            with np.errstate(all="ignore"):
                self._add(stretch)
        self.excess: Floats = self._excess.max(axis=0)

    def _add(self, stretch: Stretch) -> None:
        problem, steps, objectives = self._problem, stretch.steps, self._problem.objectives
        outputs = {name: values[steps, None] for name, values in self.hours.outputs.items()}
        batch = plan_batch(
            problem.model, replace(problem.cases[0], outputs=outputs), self._units, len(steps)
        )
        detail = max(problem.limit_detail, *(metric.detail for metric in objectives.values()))
        solution = stretch.solve(self._acted, batch, detail)
        load = problem.model.total_load(self.hours.demand, self.hours.levels[steps], solution)
        figures = {name: metric.of_case(solution) for name, metric in objectives.items()}
        figures |= {"load_kw": load.real, "load_kvar": load.imag, "export_kw": export_kw(solution)}
        for name, values in self.series.items():
            values[steps] = figures[name] if name in figures else getattr(solution, name, 0.0)
        self._note_extremes(solution, steps)
        bare = None
        for at, check in enumerate(problem.checks):
            excess = check.excess(check.quantity.measure(solution))
            worst, largest = self.worst[at], excess.max(axis=1)
            worse = np.flatnonzero(largest > np.maximum(worst[0], TOLERANCE))
            worst[:, worse] = largest[worse], steps[excess[worse].argmax(axis=1)]
            passed = excess.max(axis=0)
            self.breaks[steps] |= passed > TOLERANCE
            if problem.may_leave_broken and (passed > TOLERANCE).any():
                if bare is None and self._units:
                    bare = stretch.solve(problem, Batch.unchanged(len(steps)), problem.limit_detail)
                before = check.excess(check.quantity.measure(bare or solution))
                passed = (excess - problem.allowance(check, before)).max(axis=0)
            self._excess[at, steps] = np.where(solution.converged == 0, np.inf, passed)

    def _note_extremes(self, solution: Solution, steps: Ints) -> None:
        model = self._problem.model
        found = {"v_min": -solution.v_pu, "v_max": solution.v_pu}
        if model.feeder.internal_buses:
            is_real = real_buses(model.feeder)[model.voltage.bus, None]
            found = {name: np.where(is_real, v_pu, -np.inf) for name, v_pu in found.items()}
        for name in ("thd", "unbalance"):
            if (quantity := model.quantities.get(name)) and quantity.place_count:
                found[name] = quantity.measure(solution)
        for name, values in found.items():
            place, lane = np.unravel_index(values.argmax(), values.shape)
            if values[place, lane] > self.extremes.get(name, (-np.inf,))[0]:
                self.extremes[name] = float(values[place, lane]), int(place), int(steps[lane])

    def worst_steps(self) -> list[int]:
        """A few in which the plan breaks a limit: the worst for each limit."""
        worst = sorted(((row.max(), int(row.argmax())) for row in self._excess), reverse=True)
        broken = [step for excess, step in worst if excess > TOLERANCE]
        return list(dict.fromkeys(broken))[:_ADDED_A_ROUND]

    def violations(self) -> Iterator[tuple[float, LimitReading]]:
        for check, (excess, steps) in zip(self._problem.checks, self.worst, strict=True):
            values = np.zeros(check.quantity.place_count)
            for at in np.flatnonzero(excess > TOLERANCE).tolist():
                values[check.places[at]] = (
                    check.bound[at] + check.sign * excess[at] * check.span[at]
                )
                when = CaseMix(self.hours.label(int(steps[at])), ())
                yield float(excess[at]), reading_of(check, when, at, values)


def year_flow(problem: StudyProblem, acted: StudyProblem, units: Sequence[Unit]) -> YearFlow:
    """That with no plan is solved once, unless it rests on which hours the engine has settled."""
    if units or problem.model.engine_only:
        return YearFlow(problem, acted, units)
    if (key := (problem.has_steps, problem.ledger.ceiling)) not in problem.bare_year:
        problem.bare_year[key] = YearFlow(problem, acted, ())
    return cast(YearFlow, problem.bare_year[key])
