"""Leaves out of a plan the units that are too small to matter."""

import math

from feederplan.devices.device import Unit
from feederplan.problems.placement import Placement
from feederplan.problems.verifying import verified
from feederplan.search.method import ByGroup

_SMALL_SHARE = 0.02  # of the load, over the count of devices allowed
_NEGLIGIBLE = 1e-3  # of the objective with no plan, for all the units left out together


def without_small_units(problem: Placement, by_group: ByGroup) -> ByGroup:
    """A unit stays if the study asks for it or its size, or if a limit needs it."""
    space = problem.space
    least = _SMALL_SHARE * space.base_kva / space.unit_count
    small = [
        (size, at, unit)
        for at, (group, units) in enumerate(zip(space.groups, by_group, strict=True))
        if not group.exact_count and group.catalogue is None and group.lower[0] == 0
        for unit in units
        if unit.ratio is None and (size := math.hypot(unit.p_kw, unit.q_kvar)) < least
    ]

    def outcome(plan: ByGroup) -> tuple[float, float]:
        found = verified(problem, flat(plan), engine=False, year=False)
        return (found.violation, problem.objective(found.measures)) if found else (math.inf,) * 2

    violation, objective = outcome(by_group) if small else (0.0, 0.0)
    base = problem.objective(problem.base)
    # Money is measured from a far ceiling, so there only what is gained counts.
    saved = abs(1 - objective / base) if problem.per_money and base else 1.0
    most = objective + _NEGLIGIBLE * abs(base) * saved
    for _, at, unit in sorted(small, key=lambda item: item[0]):
        fewer = [*by_group[:at], [u for u in by_group[at] if u is not unit], *by_group[at + 1 :]]
        if (trial := outcome(fewer))[0] <= violation and trial[1] <= most:
            by_group = fewer
    return by_group


def flat(by_group: ByGroup) -> list[Unit]:
    return [unit for group in by_group for unit in group]
