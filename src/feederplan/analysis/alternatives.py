"""The next-best sites for a plan, and what choosing them costs."""

import math
from collections.abc import Iterator

from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.confirming import without_small_units
from feederplan.analysis.results import Alternative
from feederplan.analysis.searching import Outcome
from feederplan.search.controlled import default_search
from feederplan.search.finalists import finished
from feederplan.study.plan import Unit
from feederplan.study.problem import Placement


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
    search = outcome.search or default_search(problem, lambda _: None, math.inf)
    if not (outcome.search or search.run()):
        return
    sets, own = finished(problem, search.finalists(count + 3)), problem.objective(plan.measures)
    is_npv = problem.objective_name == "npv"
    ceiling = VerifiedPlan(problem.conditions, ()).measures["npv"] if is_npv else 0.0
    for sites, x in zip(sets.sites, sets.x, strict=True):
        by_group = without_small_units(problem, problem.space.units(sites, x))
        units = tuple(unit for group in by_group for unit in group)
        if (found := checked(problem.conditions, units)) and not found.violation:
            value = problem.objective(found.measures)
            shown = ceiling - value if is_npv else value
            yield Alternative(units=units, objective=shown, cost=value - own)
