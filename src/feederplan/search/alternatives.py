"""The next-best sites for a plan, and what choosing them costs."""

from collections.abc import Iterator
from dataclasses import dataclass

from feederplan.base.run import Run
from feederplan.devices.device import Unit
from feederplan.metrics.metric import as_shown, objective_named
from feederplan.problems.placement import Placement
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.search.controlled import default_search
from feederplan.search.finalists import finished
from feederplan.search.method import Outcome
from feederplan.search.pruning import flat, without_small_units
from feederplan.study.study import objective_name


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """`cost` is how much worse its objective is than that of the plan chosen."""

    units: tuple[Unit, ...]
    objective: float
    cost: float


def alternatives(
    problem: Placement, outcome: Outcome, plan: VerifiedPlan, count: int
) -> tuple[Alternative, ...]:
    found = {_sites(other.units): other for other in _others(problem, outcome, plan, count)}
    found.pop(_sites(plan.units), None)
    return tuple(sorted(found.values(), key=lambda other: other.cost)[:count])


def _sites(units: tuple[Unit, ...]) -> frozenset[object]:
    return frozenset((unit.kind, unit.place, unit.from_bus) for unit in units)


def _others(
    problem: Placement, outcome: Outcome, plan: VerifiedPlan, count: int
) -> Iterator[Alternative]:
    """Those that the default search weighed and turned down. After another method, it is run."""
    search = outcome.search or default_search(problem, Run())
    if not (outcome.search or search.run()):
        return
    sets, own = finished(problem, search.finalists(count + 3)), problem.objective(plan.measures)
    name = objective_name(problem.study)
    bare = VerifiedPlan(problem, ()).measures if objective_named(name).is_money else {}
    for sites, x in zip(sets.sites, sets.x, strict=True):
        units = tuple(flat(without_small_units(problem, problem.space.units(sites, x))))
        if (found := verified(problem, units)) and not found.violation:
            value = problem.objective(found.measures)
            yield Alternative(units=units, objective=as_shown(name, value, bare), cost=value - own)
