"""Turns the solutions of one plan into a `FlowResult`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import NoSolutionError
from feederplan.devices.device import Unit
from feederplan.metrics.ledger import HOURS_A_YEAR
from feederplan.periods.periods import Case, CaseMix
from feederplan.periods.year import FOLLOWS_LOAD
from feederplan.powerflow.batch import Solution
from feederplan.powerflow.quantity import export_kw
from feederplan.powerflow.records import Records
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import LimitReading, violations
from feederplan.problems.resonance import resonance_warnings
from feederplan.problems.verifying import VerifiedPlan
from feederplan.problems.whole_year import YearFlow
from feederplan.report.flow_figures import flow_figures
from feederplan.report.flow_result import ControlSetting, FlowResult, YearResult
from feederplan.report.flow_text import flow_text
from feederplan.report.view import View

_FLOW_VIEW = View(flow_text, flow_figures)


def flow_result(plan: VerifiedPlan) -> FlowResult:
    """In a year: its means and extremes, with the buses and branches of its peak load."""
    problem, year = plan.problem, plan.year
    if year is None:
        return summarise(problem, plan.solutions, plan.units)
    if year.excess.max() == math.inf:
        raise NoSolutionError(
            f"{problem.feeder.name} has no power-flow solution at "
            f"{year.hours.label(int(year.excess.argmax()))}. Check the profile there."
        )
    peak = [case.step for case in problem.cases].index(int(year.hours.load_kw.argmax()))
    at_peak = _of_case(problem, problem.cases[peak], plan.solutions[peak])
    return _over_year(_with_plan(at_peak, plan.units), year)


def summarise(
    problem: StudyProblem, solutions: Sequence[Solution], units: Sequence[Unit] = ()
) -> FlowResult:
    """The solutions, one for each case, are those of `solve_plan` for these units."""
    each = map(partial(_of_case, problem), problem.cases, solutions) if len(solutions) > 1 else ()
    broken = violations(problem.checks, problem.periods.mixes, solutions)
    result = _mean(problem, problem.cases, solutions, broken)
    return _with_plan(replace(result, scenarios=tuple(each)), units)


def records_of(
    problem: StudyProblem, cases: Sequence[Case], solutions: Sequence[Solution]
) -> Records:
    models, demands = [problem.points[c].model for c in cases], [c.demand for c in cases]
    weights = [case.weight for case in cases] if len(cases) > 1 else None
    return problem.model.records(models, demands, solutions, weights)


def _of_case(problem: StudyProblem, case: Case, solution: Solution) -> FlowResult:
    own = violations(problem.checks, [CaseMix(case.name, ((0, 1.0),))], [solution])
    return _mean(problem, [case], [solution], own)


def _with_plan(result: FlowResult, units: Sequence[Unit]) -> FlowResult:
    warnings = (*result.warnings, *resonance_warnings(result._problem, units))
    return replace(result, warnings=warnings, _units=tuple(units))


def _mean(
    problem: StudyProblem,
    cases: Sequence[Case],
    solutions: Sequence[Solution],
    broken: tuple[LimitReading, ...],
) -> FlowResult:
    model, records, is_one = problem.model, records_of(problem, cases, solutions), len(cases) == 1

    def mean(figure: Callable[[Solution], Floats]) -> float:
        return float(records.mean([*map(figure, solutions)])[0])

    def extreme(name: str, sign: int = 1) -> tuple[Any, Any]:
        """Its value and its bus, or two of None where the model lacks it."""
        if not ((quantity := model.quantities.get(name)) and quantity.place_count):
            return None, None
        places = np.sort(quantity.places) if name == "voltage" else np.arange(quantity.place_count)
        values = np.max([sign * quantity.measure(one)[places, 0] for one in solutions], axis=0)
        return sign * float(values.max()), model.feeder.buses[quantity.bus[places[values.argmax()]]]

    low, high, thd, unbalance = (
        extreme("voltage", -1),
        *map(extreme, ("voltage", "thd", "unbalance")),
    )
    load, loss_kw = records.loads().sum(), mean(attrgetter("loss_kw"))
    settings = problem.points[cases[0]].settings(solutions[0]) if is_one else ()
    return FlowResult(
        feeder=model.feeder.name,
        name=(cases[0].name or None) if is_one else None,
        weight=cases[0].weight if is_one else 1.0,
        solver=model.solver.name,
        loss_kw=loss_kw,
        loss_kvar=mean(attrgetter("loss_kvar")),
        load_kw=float(load.real),
        load_kvar=float(load.imag),
        export_kw=mean(export_kw),
        v_min_pu=low[0],
        v_min_bus=low[1],
        v_max_pu=high[0],
        v_max_bus=high[1],
        thd_max_pct=thd[0],
        thd_max_bus=thd[1],
        harmonic_loss_kw=mean(attrgetter("harmonic_loss_kw")) if model.harmonics else None,
        worst_deviation_pu=mean(problem.metrics["voltage"].of_case),
        summed_deviation_pu=mean(problem.metrics["voltage_sum"].of_case),
        stability_index=extreme("stability", -1)[0],
        unbalance_max_pct=unbalance[0],
        unbalance_max_bus=unbalance[1],
        controls=model.control_state,
        control_settings=tuple(
            ControlSetting(element=s.element, quantity=s.quantity, value=s.value) for s in settings
        ),
        yearly_loss_cost=loss_kw * HOURS_A_YEAR * problem.study.energy_price_per_kwh,
        supplies=tuple(records.supplies()),
        violations=broken,
        warnings=(*problem.notes, *records.warnings()),
        scenarios=(),
        _records=records,
        _problem=problem,
        _view=_FLOW_VIEW,
    )


def _over_year(at_peak: FlowResult, flow: YearFlow) -> FlowResult:
    problem, hours, buses = at_peak._problem, flow.hours, at_peak._problem.feeder.buses
    mean = {name: float(values.mean()) for name, values in flow.series.items()}
    low, high = flow.extremes["v_min"], flow.extremes["v_max"]
    thd, unbalance = flow.extremes.get("thd"), flow.extremes.get("unbalance")
    duration_h, made = len(hours) * hours.step_h, [u for u in at_peak._units if u.p_kw]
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
        hours_with_violations=float(flow.breaks.sum()) * hours.step_h,
        peak_time=hours.label(int(hours.load_kw.argmax())),
        v_min_time=hours.label(low[2]),
        v_max_time=hours.label(high[2]),
        _series={"loss_kw": flow.series["loss_kw"], "output_kw": output_kw}
        | {name: flow.series[name] for name in shown},
        _label=hours.label,
    )
    stability = flow.series.get("stability")
    return replace(
        at_peak,
        name=None,
        weight=1.0,
        **{name: mean[name] for name in ("loss_kvar", "load_kw", "load_kvar", "export_kw")},  # type: ignore[arg-type]
        loss_kw=mean["loss_kw"],
        v_min_pu=-low[0],
        v_min_bus=buses[problem.model.voltage.bus[low[1]]],
        v_max_pu=high[0],
        v_max_bus=buses[problem.model.voltage.bus[high[1]]],
        thd_max_pct=thd and thd[0],
        thd_max_bus=thd and buses[thd[1]],
        harmonic_loss_kw=thd and mean["harmonic_loss_kw"],
        unbalance_max_pct=unbalance and unbalance[0],
        unbalance_max_bus=unbalance
        and buses[problem.model.quantities["unbalance"].bus[unbalance[1]]],
        worst_deviation_pu=mean["voltage"],
        summed_deviation_pu=mean["voltage_sum"],
        stability_index=None if stability is None else float(1 / stability.max()),
        yearly_loss_cost=mean["loss_kw"] * HOURS_A_YEAR * problem.study.energy_price_per_kwh,
        violations=tuple(r for _, r in sorted(flow.violations(), key=lambda pair: -pair[0])),
        year=year,
    )
