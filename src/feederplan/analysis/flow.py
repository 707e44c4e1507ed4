"""What are the losses and voltages, as the feeder is or with this plan?"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

from feederplan.analysis.appraisal import appraise
from feederplan.analysis.checking import VerifiedPlan
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.results import FlowResult, PlaceResult
from feederplan.formats.loading import PathLike
from feederplan.network.feeder import Feeder
from feederplan.study.conditions import conditions_for
from feederplan.study.options import FlowOptions
from feederplan.study.plan import Unit
from feederplan.study.plan_input import ShortForm, gather_units
from feederplan.study.study import Study

PlanLike = PathLike | PlaceResult | Iterable[Unit]


class _WithResource(FlowOptions, total=False):
    resource: str | None


@question(FlowOptions)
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
    network, settled = resolve(feeder, study, {**options, "resource": resource}, _WithResource)
    units = units_of(network, plan, add, add_regulator, add_capacitor)
    resource = next((group.resource for group in settled.generators), None)
    given = {unit.resource for unit in units} - {None}
    units = tuple(
        replace(unit, resource=resource) if unit.kind == "generator" and not given else unit
        for unit in units
    )
    conditions = conditions_for(network, settled, units, steps=())
    result = VerifiedPlan(conditions, units).result
    if settled.has_money and units:
        money = appraise(conditions, units, VerifiedPlan(conditions, ()).result, result)
        return replace(result, money=money)
    return result


def units_of(
    feeder: Feeder,
    plan: PlanLike | None,
    add: Iterable[ShortForm],
    add_regulator: Iterable[ShortForm],
    add_capacitor: Iterable[ShortForm],
) -> tuple[Unit, ...]:
    given = plan.units if isinstance(plan, PlaceResult) else plan
    return gather_units(feeder, given, add, add_regulator, add_capacitor)
