"""What are the losses and voltages, as the feeder is or with this plan?"""

from collections.abc import Iterable, Sequence
from typing import Unpack

from feederplan.analysis.collapse import no_solution
from feederplan.analysis.request import Subject, resolve
from feederplan.analysis.results import FlowResult, PlaceResult
from feederplan.analysis.summary import summarise
from feederplan.formats.loading import PathLike
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import Detail, Solution
from feederplan.study.conditions import Conditions, conditions_for
from feederplan.study.options import FlowOptions
from feederplan.study.plan import Unit, plan_batch
from feederplan.study.plan_input import ShortForm, gather_units
from feederplan.study.study import Study

PlanLike = PathLike | PlaceResult | Iterable[Unit]


def flow(
    feeder: Subject,
    *,
    add: Iterable[ShortForm] = (),
    add_regulator: Iterable[ShortForm] = (),
    add_capacitor: Iterable[ShortForm] = (),
    plan: PlanLike | None = None,
    study: Study | PathLike | None = None,
    **options: Unpack[FlowOptions],
) -> FlowResult:
    """Solve one power flow for each scenario.

    `add` takes (bus, kW) or (bus, kW, kvar) injected, `add_regulator` (from, to, ratio), and
    `add_capacitor` (bus, kvar).
    `plan` is a result of `place`, its units, or its JSON file. Raises `NoSolutionError`, with the
    load at which the voltage collapses, where there is no solution.
    """
    network, settled = resolve(feeder, study, options, FlowOptions)
    units = units_of(network, plan, add, add_regulator, add_capacitor)
    conditions = conditions_for(network, settled, units).with_controls_for(units)
    return summarise(conditions, solve_plan(conditions, units), units)


def units_of(
    feeder: Feeder,
    plan: PlanLike | None,
    add: Iterable[ShortForm],
    add_regulator: Iterable[ShortForm],
    add_capacitor: Iterable[ShortForm],
) -> tuple[Unit, ...]:
    given = plan.units if isinstance(plan, PlaceResult) else plan
    return gather_units(feeder, given, add, add_regulator, add_capacitor)


def solve_plan(conditions: Conditions, units: Sequence[Unit]) -> list[Solution]:
    """A converged solution, in full detail, for each case."""
    cases = conditions.cases
    solutions = conditions.solve(
        lambda case: plan_batch(conditions, units, cases[case]), Detail.ORDERS
    )
    for case, solution in zip(cases, solutions, strict=True):
        if not solution.converged[0]:
            raise no_solution(conditions, case, units)
    return solutions
