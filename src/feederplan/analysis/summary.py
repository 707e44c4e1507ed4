"""Turns the solutions of one plan into a `FlowResult`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederplan.analysis.readings import violations
from feederplan.analysis.resonance import resonance_warnings
from feederplan.analysis.results import (
    BranchResult,
    BusResult,
    ControlSetting,
    FlowResult,
    LimitReading,
    Supply,
)
from feederplan.base.arrays import Complexes, Floats
from feederplan.base.errors import some_of
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.balanced.derived import (
    angles_rad,
    currents_pu,
    fundamental_currents_pu,
    stability_index,
    terminal_powers,
)
from feederplan.powerflow.batch import Solution
from feederplan.study.cases import Case, CaseMix
from feederplan.study.conditions import Conditions
from feederplan.study.limits import line_ratings_pu
from feederplan.study.money import export_kw
from feederplan.study.objectives import measure_case
from feederplan.study.plan import Unit
from feederplan.study.prices import HOURS_A_YEAR


def summarise(
    conditions: Conditions, solutions: Sequence[Solution], units: Sequence[Unit] = ()
) -> FlowResult:
    """The solutions, one for each case, are those of `solve_plan` for these units."""
    cases = range(len(solutions)) if len(solutions) > 1 else ()
    scenarios = tuple(_of_case(conditions, case, solutions[case]) for case in cases)
    broken = violations(conditions.checks, conditions.mixes, solutions)
    result = _mean_of(conditions, conditions.cases, solutions).result(broken, scenarios)
    return _with_plan(result, conditions, units)


def summarise_case(
    conditions: Conditions, case: int, solutions: Sequence[Solution], units: Sequence[Unit]
) -> FlowResult:
    return _with_plan(_of_case(conditions, case, solutions[case]), conditions, units)


def _of_case(conditions: Conditions, at: int, solution: Solution) -> FlowResult:
    case = conditions.cases[at]
    own = violations(conditions.checks, [CaseMix(case.name, ((0, 1.0),))], [solution])
    return _mean_of(conditions, [case], [solution]).result(own, ())


def _with_plan(result: FlowResult, conditions: Conditions, units: Sequence[Unit]) -> FlowResult:
    warnings = (*result.warnings, *resonance_warnings(conditions, units))
    return replace(result, warnings=warnings, _conditions=conditions, _units=tuple(units))


def _mean_of(conditions: Any, cases: Sequence[Case], solutions: Sequence[Solution]) -> "Mean":
    if not isinstance(conditions.feeder, MultiphaseFeeder):
        return Mean(conditions, cases, solutions)
    from feederplan.analysis.phase_summary import MultiphaseMean

    return MultiphaseMean(conditions, cases, solutions)


@dataclass(frozen=True)
class Mean:
    """The weighted mean of some cases."""

    conditions: Conditions
    cases: Sequence[Case]
    solutions: Sequence[Solution]

    def _mean(self, by_case: Sequence[Any]) -> np.ndarray:
        weights = [case.weight for case in self.cases] if len(self.cases) > 1 else None
        return np.asarray(np.average(by_case, axis=0, weights=weights))

    def _measure(self, name: str) -> float:
        return float(
            self._mean([measure_case(name, self.conditions, s) for s in self.solutions])[0]
        )

    def _distortion(self, field: str) -> list[Floats]:
        """By case. Empty with no harmonic source."""
        found = (getattr(solution, "distortion", None) for solution in self.solutions)
        return [getattr(distortion, field) for distortion in found if distortion]

    def _loads(self) -> Complexes:
        by_case = []
        for case, solution in zip(self.cases, self.solutions, strict=True):
            demand, v_pu = case.demand, solution.v_pu[:, 0]
            by_case.append(demand.power + demand.current * v_pu + demand.impedance * v_pu**2)
        return self._mean(by_case)

    def result(
        self,
        broken: tuple[LimitReading, ...],
        scenarios: tuple[FlowResult, ...],
    ) -> FlowResult:
        feeder, places = self.conditions.feeder, np.sort(self.conditions.voltage_places)
        bus_of = self.conditions.voltage_bus[places]
        v_pu = np.hstack([solution.v_pu[places] for solution in self.solutions])
        load = self._loads().sum()
        thd_pct = np.hstack(self._distortion("thd_pct") or [np.empty((0, 1))])
        harmonic_kw = [getattr(solution, "harmonic_loss_kw", 0.0) for solution in self.solutions]
        loss_kw = float(self._mean([solution.loss_kw for solution in self.solutions])[0])
        is_one = len(self.cases) == 1
        settings = self.conditions.settings_in(self.cases[0], self.solutions[0]) if is_one else ()
        return FlowResult(
            feeder=feeder.name,
            name=(self.cases[0].name or None) if len(self.cases) == 1 else None,
            weight=self.cases[0].weight if len(self.cases) == 1 else 1.0,
            solver=self.conditions.solver.name,
            loss_kw=loss_kw,
            loss_kvar=float(self._mean([solution.loss_kvar for solution in self.solutions])[0]),
            load_kw=float(load.real),
            load_kvar=float(load.imag),
            export_kw=float(self._mean([export_kw(s) for s in self.solutions])[0]),
            v_min_pu=float(v_pu.min()),
            v_min_bus=feeder.buses[bus_of[v_pu.min(axis=1).argmin()]],
            v_max_pu=float(v_pu.max()),
            v_max_bus=feeder.buses[bus_of[v_pu.max(axis=1).argmax()]],
            thd_max_pct=float(thd_pct.max()) if thd_pct.size else None,
            thd_max_bus=feeder.buses[thd_pct.max(axis=1).argmax()] if thd_pct.size else None,
            harmonic_loss_kw=float(self._mean(harmonic_kw)[0]) if thd_pct.size else None,
            worst_deviation_pu=self._measure("voltage"),
            summed_deviation_pu=self._measure("voltage_sum"),
            stability_index=self._stability_index(),
            controls=self.conditions.control_state,
            control_settings=tuple(
                ControlSetting(element=s.element, quantity=s.quantity, value=s.value)
                for s in settings
            ),
            yearly_loss_cost=loss_kw * HOURS_A_YEAR * self.conditions.study.energy_price_per_kwh,
            supplies=tuple(self._supplies()),
            violations=broken,
            warnings=(*self.conditions.notes, *self._reactive_warnings()),
            scenarios=scenarios,
            _buses=self._buses,
            _branches=self._branches,
        )

    def _stability_index(self) -> float | None:
        return float(min(stability_index(self.conditions.grid, s).min() for s in self.solutions))

    def _supplies(self) -> Iterator[Supply]:
        held = self.conditions.grid.held
        is_source = np.arange(len(held.bus)) < held.source_count
        by_case = [
            (s.supply_kw + 1j * s.supply_kvar)[:, 0] + case.demand.generation[held.bus] * ~is_source
            for case, s in zip(self.cases, self.solutions, strict=True)
        ]
        for bus, source, power in zip(
            held.bus, is_source.tolist(), self._mean(by_case).tolist(), strict=True
        ):
            label = self.conditions.feeder.buses[bus]
            yield Supply(bus=label, is_source=source, p_kw=power.real, q_kvar=power.imag)

    def _reactive_warnings(self) -> Iterator[str]:
        grid = self.conditions.grid
        kvar = np.hstack([solution.supply_kvar for solution in self.solutions])
        excess = np.maximum(
            kvar.max(axis=1) - grid.held.max_kvar, grid.held.min_kvar - kvar.min(axis=1)
        )
        outside = grid.held.bus[excess > 1e-7 * grid.size_kva]
        if len(outside):
            names = some_of(self.conditions.feeder.buses[bus] for bus in outside)
            yield (
                f"Generators are outside their reactive limits at bus {names}. "
                "--reactive-limits enforces those."
            )

    def _buses(self) -> tuple[BusResult, ...]:
        grid = self.conditions.grid
        v_pu = self._mean([solution.v_pu[:, 0] for solution in self.solutions])
        angle_deg = np.degrees(self._mean([angles_rad(grid, s) for s in self.solutions]))
        columns = (v_pu.tolist(), angle_deg.tolist(), self._loads().tolist())
        buses = tuple(
            BusResult(bus=bus, v_pu=v, angle_deg=angle, load_kw=load.real, load_kvar=load.imag)
            for bus, v, angle, load in zip(self.conditions.feeder.buses, *columns, strict=True)
        )
        if self.conditions.harmonics is None:
            return buses
        orders = [str(order) for order in self.conditions.harmonics.solver.orders]
        thd_pct = self._mean(self._distortion("thd_pct"))[:, 0].tolist()
        by_order = self._mean(self._distortion("order_pct")).reshape(len(orders), -1).T.tolist()
        return tuple(
            replace(bus, thd_pct=thd, harmonics_pct=dict(zip(orders, per_cent, strict=True)))
            for bus, thd, per_cent in zip(buses, thd_pct, by_order, strict=True)
        )

    def _branches(self) -> tuple[BranchResult, ...]:
        feeder, grid = self.conditions.feeder, self.conditions.grid
        at_send, at_receive = self._mean(
            [np.array(terminal_powers(grid, s)) for s in self.solutions]
        )
        power = np.where(grid.turned, at_receive[:, 0], at_send[:, 0])
        squared = self._mean([s.active_i_pu**2 + s.reactive_i_pu**2 for s in self.solutions])[:, 0]
        loss = (grid.lines.r + 1j * grid.lines.x) * squared
        if harmonic := self._distortion("current_pu"):
            loss += grid.lines.r * self._mean(np.square(harmonic).tolist())[:, 0]
        current = self._mean([currents_pu(grid, s, slice(None)) for s in self.solutions])[:, 0]
        rating = line_ratings_pu(feeder, self.conditions.study.limits)
        columns = (grid.branch_of_line, power, loss, current * grid.amperes_per_pu, current, rating)
        branches = tuple(
            BranchResult(
                from_bus=feeder.branches[row].from_bus,
                to_bus=feeder.branches[row].to_bus,
                p_kw=entering.real,
                q_kvar=entering.imag,
                loss_kw=lost.real,
                loss_kvar=lost.imag,
                current_a=amperes if feeder.kv_known else None,
                loading_pct=100 * i_pu / most_pu if most_pu < np.inf else None,
            )
            for row, entering, lost, amperes, i_pu, most_pu in zip(
                *(column.tolist() for column in columns), strict=True
            )
        )
        return tuple(self._with_current_distortion(branches)) if harmonic else branches

    def _with_current_distortion(self, branches: Sequence[BranchResult]) -> Iterator[BranchResult]:
        grid, kv_known = self.conditions.grid, self.conditions.feeder.kv_known
        harmonic = self._mean(self._distortion("current_pu"))[:, 0]
        by_case = [fundamental_currents_pu(grid, s, slice(None)) for s in self.solutions]
        columns = (harmonic, harmonic * grid.amperes_per_pu, self._mean(by_case)[:, 0])
        for branch, i_pu, amperes, fundamental in zip(
            branches, *(column.tolist() for column in columns), strict=True
        ):
            flows = fundamental > 1e-9 * grid.size_kva
            yield replace(
                branch,
                harmonic_current_a=amperes if kv_known else None,
                current_thd_pct=100 * i_pu / fundamental if flows else None,
            )
