"""Solves a plan in every hour of a study's year, with the hours in the vector lanes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederplan.analysis.readings import reading_of
from feederplan.analysis.results import FlowResult, LimitReading, YearResult
from feederplan.base.arrays import Floats, Ints
from feederplan.network.grid import real_buses
from feederplan.powerflow.batch import Batch, Solution
from feederplan.study.cases import CaseMix
from feederplan.study.conditions import Conditions, Solve
from feederplan.study.limits import TOLERANCE
from feederplan.study.money import export_kw
from feederplan.study.objectives import measure_case
from feederplan.study.plan import Unit, plan_batch
from feederplan.study.prices import HOURS_A_YEAR
from feederplan.study.year import FOLLOWS_LOAD

_VALUES_A_BATCH = 1_500_000
_ADDED_A_ROUND = 3


class Stretch(NamedTuple):
    """Some steps of the year. `solve` takes a batch with a row for each."""

    steps: Ints
    solve: Solve
    solve_as_it_is: Solve  # with any controls where they are with no plan


def stretches(base: Conditions, acted: Conditions, steps: Ints | None = None) -> Iterator[Stretch]:
    """Controls that only the engine can move are, in each hour, as in the case most like it."""
    hours, sample = base.hours, base.sample
    assert hours is not None
    assert sample is not None
    steps = np.arange(len(hours)) if steps is None else steps
    size = max(32, _VALUES_A_BATCH // sum(len(check.places) for check in base.checks))
    group = sample.nearest[steps] * base.needs_engine
    for case in np.unique(group).tolist():
        own = steps[group == case]
        for some in np.array_split(own, -(-len(own) // size)):
            solvers = (acted.solver_of_hours(case, some), base.solver_of_hours(case, some))
            yield Stretch(some, *solvers)


def hourly_batch(conditions: Conditions, units: Sequence[Unit], steps: Ints) -> Batch:
    assert conditions.hours is not None
    outputs = conditions.hours.outputs
    full = replace(conditions.cases[0], outputs={})
    batch = plan_batch(conditions, units, full).take(np.zeros(len(steps), dtype=np.int64))
    powered = [u for u in units if u.kind in ("generator", "dstatcom") or u.constant_kvar]
    for column, unit in enumerate(powered):
        if unit.kind != "capacitor":
            batch.p_kw[:, column] *= outputs[unit.resource or FOLLOWS_LOAD][steps]
            batch.q_kvar[:, column] *= outputs[unit.resource or FOLLOWS_LOAD][steps]
    return batch


class YearFlow:
    """`conditions` has no plan; `acted` is the same with any controls where this plan puts them.

    `excess` is, for each step, the most by which it passes what a plan is held to.
    """

    def __init__(self, conditions: Conditions, acted: Conditions, units: Sequence[Unit]) -> None:
        assert conditions.hours is not None
        self._conditions, self._hours, self._units = conditions, conditions.hours, units
        count = len(self._hours)
        self.series = {name: np.empty(count) for name in self._columns()}
        self._excess = np.full((len(conditions.checks), count), -np.inf)
        self._breaks = np.zeros(count, dtype=bool)
        # By check and place: the worst excess over the stated limit, and its step.
        self._worst = [np.full((2, len(check.places)), -np.inf) for check in conditions.checks]
        self._extremes: dict[str, tuple[float, int, int]] = {}
        for stretch in stretches(conditions, acted):
            with np.errstate(all="ignore"):
                self._add(stretch)
        self.excess: Floats = self._excess.max(axis=0)

    def _columns(self) -> list[str]:
        own = ["loss_kw", "loss_kvar", "load_kw", "load_kvar", "export_kw", "v_min_pu", "v_max_pu"]
        return [*self._conditions.objectives, *own, "harmonic_loss_kw"]

    def _add(self, stretch: Stretch) -> None:
        conditions, steps = self._conditions, stretch.steps
        batch = hourly_batch(conditions, self._units, steps)
        solution = stretch.solve(batch, max(conditions.detail, conditions.detail_of_every_measure))
        unsolved, load = solution.converged == 0, conditions.load_in(solution, steps)
        figures = {name: measure_case(name, conditions, solution) for name in conditions.objectives}
        figures |= {"load_kw": load.real, "load_kvar": load.imag, "export_kw": export_kw(solution)}
        for name, values in self.series.items():
            values[steps] = figures[name] if name in figures else getattr(solution, name, 0.0)
        self._note_extremes(solution, steps)
        bare = None
        for at, check in enumerate(conditions.checks):
            excess = check.excess(check.quantity.measure(solution))
            worst, largest = self._worst[at], excess.max(axis=1)
            worse = np.flatnonzero(largest > np.maximum(worst[0], TOLERANCE))
            worst[:, worse] = largest[worse], steps[excess[worse].argmax(axis=1)]
            passed = excess.max(axis=0)
            self._breaks[steps] |= passed > TOLERANCE
            if conditions.may_leave_broken and (passed > TOLERANCE).any():
                if bare is None and self._units:
                    bare = stretch.solve_as_it_is(Batch.unchanged(len(steps)), conditions.detail)
                before = check.excess(check.quantity.measure(bare or solution))
                passed = (excess - conditions.allowance(check, before)).max(axis=0)
            self._excess[at, steps] = np.where(unsolved, np.inf, passed)

    def _note_extremes(self, solution: Solution, steps: Ints) -> None:
        conditions = self._conditions
        found = {"v_min": -solution.v_pu, "v_max": solution.v_pu}
        if conditions.feeder.internal_buses:
            is_real = real_buses(conditions.feeder)[:, None]
            found = {name: np.where(is_real, v_pu, -np.inf) for name, v_pu in found.items()}
        if conditions.harmonics:
            found["thd"] = conditions.harmonics.thd.measure(solution)
        if "unbalance" in conditions.objectives and conditions.unbalance.place_count:
            found["unbalance"] = conditions.unbalance.measure(solution)
        for name, values in found.items():
            place, lane = np.unravel_index(values.argmax(), values.shape)
            if values[place, lane] > self._extremes.get(name, (-np.inf,))[0]:
                self._extremes[name] = float(values[place, lane]), int(place), int(steps[lane])

    @property
    def measures(self) -> dict[str, float]:
        """Each objective's mean over the year, without the devices' own costs."""
        return {name: float(self.series[name].mean()) for name in self._conditions.objectives}

    @property
    def worst_excess(self) -> dict[str, Floats]:
        """By limit, at each of its places: minus infinity where it always holds."""
        return {c.name: w[0] for c, w in zip(self._conditions.checks, self._worst, strict=True)}

    def worst_steps(self) -> list[int]:
        """A few in which the plan breaks a limit: the worst for each limit."""
        worst = sorted(((row.max(), int(row.argmax())) for row in self._excess), reverse=True)
        broken = [step for excess, step in worst if excess > TOLERANCE]
        return list(dict.fromkeys(broken))[:_ADDED_A_ROUND]

    def _violations(self) -> Iterator[tuple[float, LimitReading]]:
        for check, (excess, steps) in zip(self._conditions.checks, self._worst, strict=True):
            values = np.zeros(check.quantity.place_count)
            for at in np.flatnonzero(excess > TOLERANCE).tolist():
                values[check.places[at]] = (
                    check.bound[at] + check.sign * excess[at] * check.span[at]
                )
                when = CaseMix(self._hours.label(int(steps[at])), ())
                yield float(excess[at]), reading_of(check, when, at, values)

    def result(self, at_peak: FlowResult) -> FlowResult:
        """Means and extremes of the whole year, with the buses and branches of its peak load."""
        conditions, hours, buses = self._conditions, self._hours, self._conditions.feeder.buses
        mean = {name: float(values.mean()) for name, values in self.series.items()}
        low, high = self._extremes["v_min"], self._extremes["v_max"]
        thd, unbalance = self._extremes.get("thd"), self._extremes.get("unbalance")
        duration_h, made = len(hours) * hours.step_h, [u for u in self._units if u.p_kw]
        output_kw = sum(
            (unit.p_kw * hours.outputs[unit.resource or FOLLOWS_LOAD] for unit in made),
            np.zeros(len(hours)),
        )
        shown = ("load_kw", "export_kw", "v_min_pu", "v_max_pu")
        year = YearResult(
            profile=hours.name,
            hours=duration_h,
            step_h=hours.step_h,
            loss_kwh=mean["loss_kw"] * duration_h,
            load_kwh=mean["load_kw"] * duration_h,
            output_kwh=float(output_kw.mean()) * duration_h,
            export_kwh=mean["export_kw"] * duration_h,
            hours_with_violations=float(self._breaks.sum()) * hours.step_h,
            peak_time=hours.label(int(hours.load_kw.argmax())),
            v_min_time=hours.label(low[2]),
            v_max_time=hours.label(high[2]),
            _series={"loss_kw": self.series["loss_kw"], "output_kw": output_kw}
            | {name: self.series[name] for name in shown},
            _label=hours.label,
        )
        stability = self.series.get("stability")
        return replace(
            at_peak,
            name=None,
            weight=1.0,
            **{name: mean[name] for name in ("loss_kvar", "load_kw", "load_kvar", "export_kw")},  # type: ignore[arg-type]
            loss_kw=mean["loss_kw"],
            v_min_pu=-low[0],
            v_min_bus=buses[conditions.voltage_bus[low[1]]],
            v_max_pu=high[0],
            v_max_bus=buses[conditions.voltage_bus[high[1]]],
            thd_max_pct=thd and thd[0],
            thd_max_bus=thd and buses[thd[1]],
            harmonic_loss_kw=thd and mean["harmonic_loss_kw"],
            unbalance_max_pct=unbalance and unbalance[0],
            unbalance_max_bus=unbalance and buses[conditions.unbalanced_bus[unbalance[1]]],
            worst_deviation_pu=mean["voltage"],
            summed_deviation_pu=mean["voltage_sum"],
            stability_index=None if stability is None else float(1 / stability.max()),
            yearly_loss_cost=mean["loss_kw"] * HOURS_A_YEAR * conditions.study.energy_price_per_kwh,
            violations=tuple(r for _, r in sorted(self._violations(), key=lambda pair: -pair[0])),
            year=year,
        )
