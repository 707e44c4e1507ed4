"""What are the losses and voltages, as the feeder is or with this plan?"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

from feederplan.base.keywords import FlowOptions
from feederplan.base.options import FLOW, PathLike
from feederplan.commands.place_result import PlaceResult
from feederplan.commands.question import Subject, question, resolve
from feederplan.devices.device import DEVICES, Unit
from feederplan.problems.posing import problem_of
from feederplan.problems.verifying import VerifiedPlan
from feederplan.report.appraisal import appraise
from feederplan.report.flow_result import FlowResult
from feederplan.report.summary import flow_result
from feederplan.study.plan_file import ShortForm, gather_units
from feederplan.study.study import Study

PlanLike = PathLike | PlaceResult | Iterable[Unit]


@question(FLOW)
def flow(
    feeder: Subject,
    *,
    add: Iterable[ShortForm] = (),
    add_regulator: Iterable[ShortForm] = (),
    add_capacitor: Iterable[ShortForm] = (),
    plan: PlanLike | None = None,
    resource: str | None = None,
    study: Study | PathLike | None = None,
    **options: Unpack[FlowOptions],
) -> FlowResult:
    """Solve one power flow for each scenario.

    `add` takes (bus, kW) or (bus, kW, kvar) injected, `add_regulator` (from, to, ratio), and
    `add_capacitor` (bus, kvar). In a year, generators follow `resource` if the plan names none.
    `plan` is a result of `place`, its units, or its JSON file. Raises `NoSolutionError`, with the
    load at which the voltage collapses, where there is no solution.
    """
    network, settled = resolve(feeder, study, {**options, "resource": resource}, f"resource {FLOW}")
    units = gather_units(network, plan, add, add_regulator, add_capacitor)
    resource = next((group.resource for group in settled.generators), None)
    given = {unit.resource for unit in units} - {None}
    units = tuple(
        replace(unit, resource=resource) if DEVICES[unit.kind].generates and not given else unit
        for unit in units
    )
    problem = problem_of(network, settled, units)
    result = flow_result(VerifiedPlan(problem, units))
    if settled.has_money and units:
        money = appraise(problem, units, flow_result(VerifiedPlan(problem, ())), result)
        return replace(result, money=money)
    return result
