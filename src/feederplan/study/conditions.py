"""A feeder under a study: its solver, operating points and limits."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.errors import StudyError, UnsupportedError, some_of
from feederplan.network.controls import Setting
from feederplan.network.feeder import Feeder, TappedFeeder, with_source_voltage
from feederplan.network.grid import Demand, grid_of, real_buses
from feederplan.network.multiphase import MultiphaseFeeder, require_balanced
from feederplan.network.zones import zone_buses
from feederplan.powerflow.balanced.tap_changers import TapChangers
from feederplan.powerflow.batch import (
    CAPACITOR,
    CLEAN,
    FROZEN,
    STEPPING,
    Batch,
    Detail,
    Solution,
)
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.controls import Start, extensible
from feederplan.powerflow.solver import EXACT_TOLERANCE, Solver
from feederplan.powerflow.threads import all_cores
from feederplan.study.acting import Acting, Controlled, TapNoise, controls_act
from feederplan.study.cases import Case, CaseMix, base_demand, cases_of, hourly_cases
from feederplan.study.harmonics import NO_SPECTRUM
from feederplan.study.limits import (
    TOLERANCE,
    Check,
    Quantity,
    allowance_of,
    current_checks,
    hunting_check,
    line_ratings_pu,
    reverse_flow_checks,
    uniform_check,
    voltage_quantity,
)
from feederplan.study.money import Ledger
from feederplan.study.representative import Sample, sample_of
from feederplan.study.study import Study
from feederplan.study.year import FOLLOWS_LOAD, Hours, hours_of

if TYPE_CHECKING:
    from feederplan.study.distortion import HarmonicModel
    from feederplan.study.plan import Unit


_BUS_HOURS = 20_000
_YEAR_TOLERANCE = 1e-11
_ACTING_MARGIN = 2e-6  # another solver must find the plan within its limits too
_STEPPING_TOLERANCE = 1e-9  # no slopes are taken where controls step
_ROOM = 5.0  # times the margin: what a place that is no worse has, so that no plan is a plan


class Solve(Protocol):
    def __call__(self, batch: Batch, detail: Detail, start: Start | None = None) -> Solution: ...


class Conditions:
    """A plan's `units`, and `spectra`, may name spectra that the study does not.

    `checks` are the study's limits, and `limits` those that a plan is held to. They differ only
    after `allow`. A search stays `margin` inside them. In a year, the cases are some of its hours,
    these `steps` among them; with None, a year is refused.
    """

    objectives: tuple[str, ...] = (
        "loss",
        "voltage",
        "voltage_sum",
        "cost",
        "stability",
        "thd",
        "npv",
    )
    margin = 0.0
    usual_broken_limits = "mend"
    needs_engine = False  # for controls that our own flow lacks
    tap_noise: TapNoise | None = None
    detail_of_every_measure = Detail.LINES
    unbalance: Quantity  # these two only on a three-phase model
    unbalanced_bus: Ints

    def __init__(
        self,
        feeder: Feeder,
        study: Study,
        units: Sequence[Unit] = (),
        spectra: Sequence[str] = (),
        steps: Sequence[int] | None = None,
    ) -> None:
        self.feeder = with_source_voltage(feeder, study.source_pu)
        self.study = study
        self.grid = grid_of(self.feeder)
        self.hours: Hours | None = None
        self.sample: Sample | None = None
        if study.has_year:
            self._take_hours(units, steps)
        else:
            self.cases, self.mixes = cases_of(self.feeder, study)
        self.ledger = Ledger(self)
        self.weights = np.array([case.weight for case in self.cases])
        self.threads = all_cores()
        self._allowed: list[tuple[Check, CaseMix]] = []
        self.zone: Bools | None = (
            None if study.zone is None else zone_buses(self.feeder, study.zone)
        )
        self.acting, self.controls_act = Acting(), controls_act(self.feeder, study)
        self._set_up(units, spectra)
        if self.controls_act:
            self.margin = max(self.margin, _ACTING_MARGIN)
            self.checks.append(hunting_check())
            self.acting = self.acting.stepping()
        self.notes: tuple[str, ...] = (*self.notes, *(self.hours.notes if self.hours else ()))

    def _take_hours(self, units: Sequence[Unit], steps: Sequence[int] | None) -> None:
        feeder, study = self.feeder, self.study
        if steps is None:
            raise UnsupportedError("This command takes scenarios, not a year. Leave out --profile.")
        resources = [*(group.resource for group in study.generators), *(u.resource for u in units)]
        self.hours = hours_of(feeder, study, list(filter(None, resources)))
        # Exports start at a kink, which takes more hours to follow than the loss does.
        usual = min(max(_BUS_HOURS // len(feeder.buses), 6), 48 if study.has_money else 16)
        count = (study.year and study.year.representative_hours) or usual
        self.sample = sample_of(self.hours, count, steps)
        self.cases, self.mixes = hourly_cases(feeder, study, self.hours, *self.sample[:2])

    def _set_up(self, units: Sequence[Unit], spectra: Sequence[str]) -> None:
        feeder, study, held = self.feeder, self.study, self.grid.held
        require_balanced(feeder, "This command", "It takes a table, MATPOWER or pandapower.")
        if study.limits.max_unbalance_pct or "unbalance" in (
            study.objective,
            *(study.weights or ()),
        ):
            raise UnsupportedError(f"{feeder.name} is balanced. Leave unbalance out of the study.")
        fundamental = solver_for(feeder, reactive_limits=study.reactive_limits)
        own = [part.spectrum for part in study.generators] + [unit.spectrum for unit in units]
        self.harmonics = _harmonic_model(feeder, fundamental, study, [*own, *spectra])
        self.solver = self.harmonics.solver if self.harmonics else fundamental
        self.voltage = voltage_quantity(feeder)
        self.voltage_bus: Ints = np.arange(self.grid.bus_count)  # of each of its places
        self.voltage_places = self.grid.tree.order[real_buses(feeder)[self.grid.tree.order]]
        # No plan moves a held voltage. If it breaks a limit, the rest should still be met.
        self.fixed_places = held.bus[: held.source_count] if study.reactive_limits else held.bus
        self.checks = self._network_checks(current_checks(feeder, study.limits))
        self.checks += self.harmonics.checks(study.limits) if self.harmonics else ()
        self.notes = (*feeder.notes, *(self.harmonics.notes if self.harmonics else ()))
        if isinstance(feeder, TappedFeeder) and (feeder.tap_changers or feeder.unmodelled):
            self._set_up_tap_changers(feeder, fundamental)

    def _set_up_tap_changers(self, feeder: TappedFeeder, fundamental: Solver) -> None:
        if "controls" not in self.study.model_fields_set:
            note = "its controllers are not run, as by default in runpp."
            note += " --controls acting runs those of its taps." * bool(feeder.tap_changers)
            self.notes += (f"{feeder.name}: {note}",)
        elif self.study.controls == "acting" and feeder.unmodelled:
            self.notes += (
                f"{feeder.name}: {some_of(feeder.unmodelled)} cannot be run, and is held.",
            )
        if self.controls_act:
            changers = TapChangers(feeder, fundamental, cast(Solver, self.solver))
            self.acting = Acting({c: Controlled(changers, c.demand, None) for c in self.cases})

    def _network_checks(self, of_branches: Sequence[Check]) -> list[Check]:
        limits = self.study.limits
        return [
            uniform_check("v_min", self.voltage, self.voltage_places, -1.0, limits.v_min_pu, 1.0),
            uniform_check("v_max", self.voltage, self.voltage_places, 1.0, limits.v_max_pu, 1.0),
            *of_branches,
            *reverse_flow_checks(self.feeder, limits),
        ]

    @property
    def limits(self) -> list[tuple[Check, CaseMix]]:
        return self._allowed or [(check, mix) for check in self.checks for mix in self.mixes]

    @property
    def allows_broken(self) -> bool:
        return bool(self._allowed)

    @property
    def may_leave_broken(self) -> bool:
        return (self.study.limits.broken_limits or self.usual_broken_limits) == "no-worse"

    def allowance(self, check: Check, before: Floats) -> Floats:
        """The excess that is no worse than this one, which is that with no plan."""
        if (noise := self.tap_noise) and check.name in noise.worst:
            swing = noise.band_pu * (100 if check.quantity.unit == "%" else 1) / check.span
            worst = np.maximum(noise.worst[check.name], before.T)
            before = np.minimum(before.T + swing, worst).T
        rise = allowance_of(check, self.study.limits) / check.span
        room = np.maximum(rise, _ROOM * max(self.margin, TOLERANCE))
        return np.asarray(np.maximum(before.T + room, 0.0).T)

    def allow(self, before: Sequence[Solution]) -> None:
        """If the study says so, move each limit that is near or broken with no plan."""
        self._allowed, moved, any_moved = [], [], False
        for check, mix in self.limits if self.may_leave_broken else ():
            values = mixed(mix, check.quantity.measure, before)
            shift = check.sign * check.span * self.allowance(check, check.excess(values)[:, 0])
            bounds = {"bound": check.bound + shift, "stated": check.bound}
            moved.append((replace(check, **bounds, before=values[check.places, 0]), mix))  # type: ignore[arg-type]
            any_moved |= bool(shift.any())
        self._allowed = moved if any_moved else []

    def loosened(self, by_pu: float) -> Conditions:
        """With the voltage limits so much further out."""
        other = copy.copy(self)
        other._allowed = [
            (replace(c, bound=c.bound + c.sign * by_pu * (c.quantity is self.voltage)), mix)
            for c, mix in self.limits
        ]
        return other

    @property
    def has_steps(self) -> bool:
        return self.acting.has_steps

    def with_acting(self, acting: Acting) -> Conditions:
        other = copy.copy(self)
        other.acting = acting
        return other

    def held(self) -> Conditions:
        """With taps and capacitors where they settle with no plan."""
        return self.with_acting(self.acting.anchored(lambda _: Batch.unchanged(), FROZEN))

    def verified(self, units: Sequence[Unit], growth: float = 1.0) -> Conditions:
        """For this plan alone, under so much more load: as the feeder's own engine settles it."""
        return self

    def settings_in(self, case: Case, solution: Solution) -> tuple[Setting, ...]:
        """Of the first plan."""
        return self.acting.settings_in(case, solution)

    @property
    def control_state(self) -> Any:
        """What a result says of the controls; None where there are none to speak of."""
        return "acting" if self.controls_act else None

    @property
    def assumed_rating_a(self) -> float | None:
        return self.study.limits.max_current_a

    def rating_counts(self) -> tuple[int, int, int]:
        """Of the branches that state a rating, that were given one, and that have none."""
        stated = int(np.isfinite(self.grid.rating_pu).sum())
        rated = int(np.isfinite(line_ratings_pu(self.feeder, self.study.limits)).sum())
        return stated, rated - stated, self.grid.line_count - rated

    def _far_ends(self, case: Case) -> Ints:
        """The bus that each of a solution's lines feeds."""
        return self.grid.lines.receive

    def resistances(self, case: Case) -> Floats:
        """Times the squares of a solution's line currents, these add up to its loss."""
        return self.grid.lines.r

    def counted_resistances(self, case: Case) -> Floats:
        """The same for the loss that the study counts, which may be that of one zone."""
        return self.resistances(case) * (
            1 if self.zone is None else self.zone[self._far_ends(case)]
        )

    def role(self, kind: str, spectrum: str | None) -> int:
        """What a device of constant power is at harmonic orders."""
        if kind == "generator" and self.harmonics:
            return self.harmonics.role(spectrum)
        return CAPACITOR if kind == "capacitor" else CLEAN

    def _demand_of(self, case: Case) -> Demand:
        return case.demand

    def solve_case(
        self,
        case: Case,
        batch: Batch,
        detail: Detail,
        tolerance: float = EXACT_TOLERANCE,
        start: Start | None = None,
    ) -> Solution:
        """A `start` replaces that of the controls in this case."""
        start = start or self.acting.start_in(case, batch.levels)
        return self._solve(case, batch, self._demand_of(case), start, detail, tolerance)

    def _solve(
        self,
        case: Case,
        batch: Batch,
        demand: Demand,
        start: Start | None,
        detail: Detail,
        tolerance: float,
    ) -> Solution:
        detail = detail if self.zone is None else max(detail, Detail.LINES)
        how: dict[str, Any] = {"detail": detail, "tolerance": tolerance, "threads": self.threads}
        if start:
            how["tolerance"] = max(tolerance, _STEPPING_TOLERANCE * (start.mode == STEPPING))
            solution: Any = self.acting.by_case[case].controller.settle(batch, demand, start, **how)
        else:
            solution = self._solver_of(case).solve(batch, demand, **how)
        if self.zone is not None:
            solution, distortion = extensible(solution), getattr(solution, "distortion", None)
            with np.errstate(all="ignore"):
                squares = solution.active_i_pu**2 + solution.reactive_i_pu**2
                squares += distortion.current_pu**2 if distortion else 0.0
                inside_kw = self.counted_resistances(case) @ squares
            solution.zone_loss_kw = np.where(solution.converged > 0, inside_kw, np.inf)
        return solution  # type: ignore[no-any-return]

    def solve(
        self, batch_of: Callable[[int], Batch], detail: Detail, tolerance: float = EXACT_TOLERANCE
    ) -> list[Solution]:
        """One solution for each case. `batch_of` takes the number of the case."""
        return [
            self.solve_case(case, batch_of(i), detail, tolerance)
            for i, case in enumerate(self.cases)
        ]

    @property
    def detail(self) -> Detail:
        """How much of a solution the limits need."""
        return max((check.quantity.detail for check in self.checks), default=Detail.TOTALS)

    def excesses(self, solutions: Sequence[Solution]) -> Floats:
        """(limits, plans): above 0 where a limit is broken; anything where a plan is unsolved."""
        parts = [
            check.excess(mixed(mix, check.quantity.measure, solutions))
            for check, mix in self.limits
        ]
        return np.vstack([np.empty((0, len(solutions[0].converged))), *parts])

    def worst_excess(self, solutions: Sequence[Solution]) -> Floats:
        """For each plan, its largest excess over any limit: infinite where it has no solution."""
        solved = np.all([solution.converged for solution in solutions], axis=0)
        with np.errstate(all="ignore"):
            return np.where(solved, self.excesses(solutions).max(axis=0, initial=-1.0), np.inf)

    def _loads(self, case: Case) -> Complexes:
        return case.demand.load

    def mean_output(self, resource: str | None) -> float:
        """Of a new generator, as a share of its size."""
        if self.hours:
            return float(self.hours.outputs[resource or FOLLOWS_LOAD].mean())
        return float(self.weights @ [case.generation.mean() for case in self.cases])

    @cached_property
    def _hourly_demand(self) -> Demand:
        assert self.hours
        demand = base_demand(self.feeder, self.study)[0].scaled(self.study.load_scale, 1.0)
        levels = self.hours.load_level, self.hours.generation_level
        return demand._replace(load_level=levels[0], generation_level=levels[1])

    def _solver_of(self, case: Case) -> Any:
        return self.solver

    def solver_of_hours(self, case: int, steps: Ints) -> Solve:
        """For batches with a row for each of these steps. Controls settle in each hour alone.

        Any that only the engine can move stay as they are in this case.
        """
        assert self.hours
        levels, like = self.hours.levels[steps], self.cases[case]

        def solve(batch: Batch, detail: Detail, start: Start | None = None) -> Solution:
            demand, batch = self._hourly_demand, batch._replace(levels=levels)
            start = start or self.acting.start_in_hours(like, demand, levels)
            return self._solve(like, batch, demand, start, detail, _YEAR_TOLERANCE)

        return solve

    def load_in(self, solution: Solution, steps: Ints) -> Complexes:
        """What all loads draw, in a solution of these steps."""
        assert self.hours
        demand, v_pu = self._hourly_demand, solution.v_pu
        levels = self.hours.levels[steps]
        if not (demand.current.any() or demand.impedance.any()):
            by_level = np.zeros(levels.shape[1], dtype=complex)
            np.add.at(by_level, demand.load_level, demand.power)
            return np.asarray(levels @ by_level)
        levels = levels[:, demand.load_level].T
        parts = (demand.power, demand.current, demand.impedance)
        return np.asarray(sum(part @ (levels * v_pu**n) for n, part in enumerate(parts)))

    def peak_load(self) -> tuple[float, float]:
        """kW and kVA of the loads that draw power, in the heaviest case."""
        loads = [self._loads(case) for case in self.cases]
        peak = max((load[load.real >= 0] for load in loads), key=lambda load: load.real.sum())
        return float(peak.real.sum()), float(np.hypot(peak.real.sum(), np.abs(peak.imag).sum()))


def require_held_taps(conditions: Conditions, command: str) -> None:
    if conditions.controls_act:
        raise UnsupportedError(f"{command} needs the taps held. Leave out --controls acting.")


def conditions_for(
    feeder: Feeder, study: Study, units: Sequence[Unit] = (), steps: Sequence[int] | None = None
) -> Conditions:
    """For the questions that a three-phase model can be asked too."""
    if not isinstance(feeder, MultiphaseFeeder):
        return Conditions(feeder, study, units, steps=steps)
    from feederplan.study.multiphase_conditions import MultiphaseConditions

    return MultiphaseConditions(feeder, study, units, steps=steps)


def _harmonic_model(
    feeder: Feeder, fundamental: Solver, study: Study, spectra: Sequence[str | None]
) -> HarmonicModel | None:
    harmonics, limits = study.harmonics, study.limits
    named = [name for name in (harmonics.spectrum, *spectra) if name and name != NO_SPECTRUM]
    if named or harmonics.loads or harmonics.inverters:
        from feederplan.study.distortion import HarmonicModel

        return HarmonicModel(feeder, fundamental, harmonics, named)
    weighs_thd = study.objective == "thd" or (study.weights or {}).get("thd")
    if limits.thd_max_pct or limits.order_max_pct or weighs_thd:
        raise StudyError(
            "The study limits or minimises THD, but nothing in it distorts. Name the spectrum of "
            "the new generators (--spectrum), or non-linear loads (--nonlinear-load)."
        )
    return None


def mixed(
    mix: CaseMix, measure: Callable[[Solution], Floats], solutions: Sequence[Solution]
) -> Floats:
    if len(mix.shares) == 1:
        return measure(solutions[mix.shares[0][0]])
    total: Floats = np.sum([share * measure(solutions[case]) for case, share in mix.shares], axis=0)
    return total
