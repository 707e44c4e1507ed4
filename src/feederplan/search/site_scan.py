"""The best size of one device at each site, with its figures and what holds it back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import UnsupportedError
from feederplan.base.run import Run
from feederplan.devices.device import Unit
from feederplan.metrics.limits import TOLERANCE
from feederplan.metrics.thd import Thd
from feederplan.powerflow.batch import FROZEN
from feederplan.powerflow.model import Ability
from feederplan.problems.placement import Placement
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import LimitReading, barrier, device_limits, tightest_limits
from feederplan.problems.verifying import solve_plan
from feederplan.search.each_site import EachSite
from feederplan.search.method import Method, Outcome

_VALUES_A_BATCH = 100_000
_STATUS_ORDER = ("feasible", "breaks_limit", "infeasible")


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """The figures are None where the flow has no solution."""

    size: float
    loss_kw: float | None
    thd_max_pct: float | None
    v_min_pu: float | None
    v_max_pu: float | None
    feasible: bool


@dataclass(frozen=True, kw_only=True)
class SiteResult:
    """`status` is "infeasible" where no size holds the limits; the figures are then None.

    It is "breaks_limit" where a fast method's size breaks a limit that the method does not heed.
    `limit` names what binds, or is broken. The best sites are checked over a whole year, and
    with any controls that only OpenDSS can run. For the rest `is_estimate` is then set.
    """

    bus: str
    phase: int | None = None
    status: Literal["feasible", "breaks_limit", "infeasible"]
    unit: Unit | None
    p_kw: float | None
    q_kvar: float | None
    objective: float | None
    loss_kw: float | None
    thd_max_pct: float | None
    v_min_pu: float | None
    limit: str | None
    reading: LimitReading | None
    flows: int | None  # that a fast method used here, beyond the shared base case
    rule: str | None  # of the rule base
    curve: tuple[CurvePoint, ...]
    loss_held_kw: float | None = None
    is_estimate: bool = False


def is_rough(problem: StudyProblem) -> bool:
    return bool(problem.model.engine_only or problem.hours)


def rank_of(site: SiteResult) -> tuple[int, float]:
    return _STATUS_ORDER.index(site.status), math.inf if site.objective is None else site.objective


def scan_sites(
    problem: Placement, method: str, curve_points: int, run: Run
) -> Iterator[SiteResult]:
    """Only the method's own flows count as evaluations."""
    search, every = EachSite(problem, method), problem.space.groups[0].sites
    step = max(16, _VALUES_A_BATCH // problem.quantity_count)
    frozen = problem.with_controls(FROZEN) if problem.model.controls_act else None
    for first in range(0, len(every), step):
        run.tell(f"Site {first + 1:,} of {len(every):,}")
        sites = every[first : first + step]
        found = search.size(sites)
        solved, held = _Solved(problem, sites, found.x), frozen and _Solved(frozen, sites, found.x)
        beyond = None if found.bolder is None else _Solved(problem, sites, found.bolder)
        for at, (excess, reading) in enumerate(solved.tightest):
            if beyond and not reading and TOLERANCE < beyond.tightest[at][0] < math.inf:
                (reading,) = barrier(problem, solved.solutions, beyond.solutions, at)
            (unit,) = problem.space.units(sites[at : at + 1], found.x[at], keep_idle=True)[0]
            holds = excess <= TOLERANCE
            shown = holds or (not found.settled[at] and excess < math.inf)
            reading = reading or next(iter(device_limits(problem.space, [[unit]])), None)
            figures = solved.figures(at, "objective")
            yield SiteResult(
                bus=unit.bus,
                phase=unit.phase,
                is_estimate=is_rough(problem),
                loss_held_kw=held.figures(at)["loss_kw"] if held and shown else None,
                status="feasible" if holds else "breaks_limit" if shown else "infeasible",
                unit=unit if shown else None,
                p_kw=unit.p_kw if shown else None,
                q_kvar=unit.q_kvar if shown else None,
                **(figures if shown else dict.fromkeys(figures)),
                limit="no_solution" if excess == math.inf else getattr(reading, "limit", None),
                reading=reading,
                flows=found.flows[at],
                rule=found.rules[at],
                curve=_curve(problem, int(sites[at]), found.x[at], curve_points),
            )


class _Solved:
    """Plans of one device, on the exact flow."""

    def __init__(self, problem: Placement, sites: Ints, x: Floats) -> None:
        parts = problem.space.parts(sites[:, None], x)
        solutions = problem.solve(lambda case: problem.space.batch(parts, case), problem.detail)
        self.solutions, self.tightest = solutions, tightest_limits(problem, solutions)
        with np.errstate(all="ignore"):
            bill = problem.space.bill(parts)
            measures: Any = {n: problem.measure(n, solutions, bill) for n in problem.coefficients}
            self._columns = {
                "objective": problem.objective(measures),
                "loss_kw": problem.whole_loss_kw(solutions),
                "v_min_pu": np.min([solution.v_min_pu for solution in solutions], axis=0),
                "v_max_pu": np.max([solution.v_max_pu for solution in solutions], axis=0),
            }
        if problem.model.harmonics:
            thd = [problem.model.quantities["thd"].measure(solution) for solution in solutions]
            self._columns["thd_max_pct"] = np.max(thd, axis=(0, 1))

    def figures(self, at: int, *names: str) -> dict[str, Any]:
        """Those with the loss, THD and lowest voltage. Each is None where it does not exist."""
        known = self._columns if self.tightest[at][0] < math.inf else {}
        names = ("loss_kw", "thd_max_pct", "v_min_pu", *names)
        return {n: float(np.asarray(known[n])[at]) if n in known else None for n in names}


def _curve(problem: Placement, site: int, best: Floats, points: int) -> tuple[CurvePoint, ...]:
    if not points:
        return ()
    group = problem.space.groups[0]
    sizes = np.linspace(group.lower[0], group.upper[0], points)
    best_size = np.abs(best[1:]).max() if group.has_settings else best[0]
    x = np.outer(sizes, best / best_size if best_size > 0 else 0 * best)
    x[:, 0] = sizes
    solved = _Solved(problem, np.full(points, site), x)
    shown = np.exp(sizes) if group.acts_as == "tap" else sizes * problem.space.base_kva
    holds = [excess <= TOLERANCE for excess, _ in solved.tightest]
    return tuple(
        CurvePoint(size=round(size, 9), **solved.figures(at, "v_max_pu"), feasible=holds[at])
        for at, size in enumerate(shown.tolist())
    )


class FastMethod(Method):
    """One generator, where it does best. No limit is heeded but the rule base's on harmonics."""

    def refuses(self, problem: Placement) -> str | None:
        group, (case, *others) = problem.space.groups[0], problem.cases
        fits_formula = "b-coefficients" in self.name
        reasons = {
            "is for balanced feeders": Ability.LINE_FLOWS not in problem.model.abilities,
            "follows a smooth curve of loss, which taps that act break up": problem.has_steps,
            "sizes one generator, and no other device": problem.space.unit_count > 1
            or not group.generates,
            "heeds no budget": problem.ledger.money.budget,
            "needs a fixed power factor": group.width > 1,
            "minimises loss, and no other objective": not problem.is_loss_alone,
            "fits one operating point at full output, so it takes no scenarios": fits_formula
            and (others or not case.is_at_full_output),
            "fits a formula in real power, so it needs a power factor above 0": fits_formula
            and not group.effect[0, 0].real,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    def run(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome:
        site = min(scan_sites(problem, self.name, 0, run), key=lambda site: rank_of(site)[1])
        if site.status == "breaks_limit" and site.reading:
            other = "rule-base or auto" if site.reading.limit in Thd.limit_words else "auto"
            raise UnsupportedError(
                f"{self.name} does not heed the limit {site.limit}, which its best size breaks at "
                f"{site.reading.place}. Use --method {other}, or lift that limit."
            )
        is_optional = not problem.space.groups[0].exact_count
        holds_now = problem.worst_excess(solve_plan(problem, ()))[0] <= 0
        does_harm = holds_now and rank_of(site)[1] >= problem.objective(problem.base)
        if site.unit is None or (is_optional and does_harm):
            return Outcome([[]], is_optional, problem.evaluations, cut_short=False)
        return Outcome([[site.unit]], True, problem.evaluations, cut_short=False)
