"""From a feeder and a study to the problem that a search is given."""

from feederplan.analysis.flow import solve_plan
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import Solution
from feederplan.search.screening import ranked_buses
from feederplan.study.conditions import Conditions, conditions_for
from feederplan.study.devices import BusDevices
from feederplan.study.objectives import all_measures
from feederplan.study.problem import SlotProblem
from feederplan.study.study import DEVICE_KINDS, Study


def screened_problem(
    feeder: Feeder, study: Study, by: str | None = None
) -> tuple[SlotProblem, list[Solution]]:
    """The problem, and the solutions with no plan. The study's screening, or else `by`, applies."""
    conditions = conditions_for(feeder, study)
    before = solve_plan(conditions, ())
    if by := study.search.screen or by:
        ranked = ranked_buses(conditions, before, by)[0].tolist()

        def narrowed(group: BusDevices) -> BusDevices:
            allowed = set(ranked if group.buses is None else map(feeder.position, group.buses))
            allowed -= set(map(feeder.position, group.forbidden_buses))
            kept = [feeder.buses[bus] for bus in ranked if bus in allowed]
            count = max(group.count, round(study.search.screen_share * len(kept)))
            return group.model_copy(update={"buses": tuple(kept[:count])})

        groups = {kind: tuple(map(narrowed, getattr(study, kind))) for kind in DEVICE_KINDS[:3]}
        conditions = Conditions(feeder, study.model_copy(update=groups))
    conditions.allow(before)
    return SlotProblem(conditions, all_measures(conditions, before)), before
