"""What is the best size at each bus, ranked?"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.preparing import YearRounds, over_the_year, screened_problem
from feederplan.analysis.readings import barrier, device_limits, tightest_limits
from feederplan.analysis.request import Subject, deadline_of, question, resolve
from feederplan.analysis.results import FlowResult, LimitReading, Result, plain
from feederplan.base.arrays import Floats, Ints
from feederplan.base.compiling import clock
from feederplan.base.errors import OptionError
from feederplan.formats.loading import PathLike
from feederplan.search.each_site import EachSite
from feederplan.search.methods import FAST, method_of
from feederplan.study.conditions import Conditions
from feederplan.study.limits import TOLERANCE
from feederplan.study.objectives import whole_loss_kw
from feederplan.study.options import PlaceOptions
from feederplan.study.plan import Unit
from feederplan.study.problem import Placement
from feederplan.study.study import DEVICE_KINDS, Study

if TYPE_CHECKING:
    import pandas as pd

_VALUES_A_BATCH = 100_000
_MOST_CURVE_POINTS = 1001
_CHECKED, _CHEAP = 16, 25_000  # sites; and sites times buses, up to which all are
_CONFIRMED = 3  # in the engine, where our own flow runs every control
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


@dataclass(frozen=True, kw_only=True)
class ScanResult(Result):
    """`buses` is ranked, the best first. `size_unit` is that of the curves' sizes."""

    status: Literal["feasible", "infeasible"]
    buses: tuple[SiteResult, ...]
    objective_name: str
    size_unit: str
    method: str
    evaluations: int
    seconds: float
    cut_short: bool
    before: FlowResult

    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(plain(self.buses)).drop(columns=["unit", "reading", "curve"])

    def curve_table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame([{"bus": s.bus} | plain(p) for s in self.buses for p in s.curve])


@question(PlaceOptions)
def scan(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    method: str | None = None,
    curve_points: int = 0,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> ScanResult:
    """Size one device at each site where it is allowed, and rank the sites.

    `curve_points` adds the loss, THD and voltages at so many sizes across the range, at the power
    factor that is best there.
    """
    started, deadline = time.perf_counter(), deadline_of(time_limit)
    if curve_points not in (0, *range(2, _MOST_CURVE_POINTS + 1)):
        raise OptionError(f"--curve-points is {curve_points!r}. Give 2 to {_MOST_CURVE_POINTS}.")
    network, settled = resolve(feeder, study, options, PlaceOptions)
    of_study = settled.search.method if settled.search.method in FAST else "auto"
    method = method_of(method or of_study, None, settled.search, ("auto", *FAST)).name
    one_device = _with_one_device(settled)

    def attempt(rounds: YearRounds) -> tuple[tuple[Placement, list[SiteResult]], list[Any]]:
        problem = screened_problem(network, one_device, rounds=rounds)[0]
        sites = _ranked(scan_sites(problem, method, int(curve_points), progress), deadline)
        conditions, is_whole = problem.conditions, len(sites) == len(problem.space.groups[0].sites)
        if not (conditions.controls_act or conditions.hours):
            return (problem, sites), []
        is_cheap = not conditions.controls_act and len(sites) * len(network.buses) < _CHEAP
        count = len(sites) if is_cheap else _CHECKED if _is_rough(conditions) else _CONFIRMED
        found = [checked(conditions, [site.unit]) if site.unit else None for site in sites[:count]]
        revised = (_revised(problem, *pair) for pair in zip(sites, found, strict=False))
        return (problem, [*sorted(revised, key=rank_of), *sites[count:]]), found * is_whole

    problem, sites = over_the_year(attempt)
    group, before = problem.space.groups[0], VerifiedPlan(problem.conditions, ())
    if problem.objective_name == "npv":
        base = before.measures["npv"]
        sites = [replace(s, objective=s.objective and base - s.objective) for s in sites]
    return ScanResult(
        feeder=network.name,
        status="infeasible" if sites[0].status == "infeasible" else "feasible",
        buses=tuple(sites),
        objective_name=problem.objective_name,
        size_unit=group.size_unit or "ratio",
        method=method,
        evaluations=problem.evaluations,
        seconds=time.perf_counter() - started,
        cut_short=len(sites) < len(group.sites),
        before=before.result,
    )


def _is_rough(conditions: Conditions) -> bool:
    return conditions.needs_engine or conditions.hours is not None


def rank_of(site: SiteResult) -> tuple[int, float]:
    return _STATUS_ORDER.index(site.status), math.inf if site.objective is None else site.objective


def _ranked(found: Iterator[SiteResult], deadline: float) -> list[SiteResult]:
    sites = []
    try:
        for site in found:
            sites.append(site)
            if clock() > deadline:
                break
    except KeyboardInterrupt:
        if not sites:
            raise
    return sorted(sites, key=rank_of)


def _revised(problem: Placement, site: SiteResult, found: VerifiedPlan | None) -> SiteResult:
    """With the figures of the whole year, and of the controls acting."""
    if site.unit is None:
        return site
    if found is None or found.violation == math.inf:
        return replace(site, status="breaks_limit", limit="no_solution", reading=None)
    ((_, reading),) = tightest_limits(found.conditions, found.solutions)
    reading = reading or site.reading  # what held the size back
    return replace(
        site,
        status="breaks_limit" if found.violation else "feasible",
        objective=problem.objective(found.measures),
        loss_kw=found.result.loss_kw,
        v_min_pu=found.result.v_min_pu,
        thd_max_pct=found.result.thd_max_pct,
        limit=reading.limit if reading else None,
        reading=reading,
        is_estimate=False,
    )


def _with_one_device(study: Study) -> Study:
    groups = [(kind, part) for kind in DEVICE_KINDS for part in getattr(study, kind) if part.count]
    if sum(part.count for _, part in groups) != 1:
        raise OptionError("scan sizes one device at each site. Ask for one, or use place.")
    kind, part = groups[0]
    return study.model_copy(update={kind: (part.model_copy(update={"exact_count": True}),)})


def scan_sites(
    problem: Placement, method: str, curve_points: int, progress: Callable[[str], None] | None
) -> Iterator[SiteResult]:
    """Only the method's own flows count as evaluations."""
    search, every = EachSite(problem, method), problem.space.groups[0].sites
    step, conditions = max(16, _VALUES_A_BATCH // problem.quantity_count), problem.conditions
    frozen = problem.under(conditions.held()) if conditions.controls_act else None
    for first in range(0, len(every), step):
        if progress:
            progress(f"Site {first + 1:,} of {len(every):,}")
        sites = every[first : first + step]
        found = search.size(sites)
        solved, held = _Solved(problem, sites, found.x), frozen and _Solved(frozen, sites, found.x)
        beyond = None if found.bolder is None else _Solved(problem, sites, found.bolder)
        for at, (excess, reading) in enumerate(solved.tightest):
            if beyond and not reading and TOLERANCE < beyond.tightest[at][0] < math.inf:
                (reading,) = barrier(conditions, solved.solutions, beyond.solutions, at)
            (unit,) = problem.space.units(sites[at : at + 1], found.x[at], keep_idle=True)[0]
            holds = excess <= TOLERANCE
            shown = holds or (not found.settled[at] and excess < math.inf)
            reading = reading or next(iter(device_limits(problem.space, [[unit]])), None)
            figures = solved.figures(at) if shown else {}
            yield SiteResult(
                bus=unit.bus,
                phase=unit.phase,
                is_estimate=_is_rough(problem.conditions),
                loss_held_kw=held.figures(at).get("loss_kw") if held and shown else None,
                status="feasible" if holds else "breaks_limit" if shown else "infeasible",
                unit=unit if shown else None,
                p_kw=unit.p_kw if shown else None,
                q_kvar=unit.q_kvar if shown else None,
                **{
                    key: figures.get(key)
                    for key in ("objective", "loss_kw", "thd_max_pct", "v_min_pu")
                },
                limit="no_solution" if excess == math.inf else getattr(reading, "limit", None),
                reading=reading,
                flows=found.flows[at],
                rule=found.rules[at],
                curve=_curve(problem, int(sites[at]), found.x[at], curve_points),
            )


class _Solved:
    """Plans of one device, on the exact flow."""

    def __init__(self, problem: Placement, sites: Ints, x: Floats) -> None:
        conditions, parts = problem.conditions, problem.space.parts(sites[:, None], x)
        solutions = conditions.solve(lambda case: problem.space.batch(parts, case), problem.detail)
        self.solutions, self.tightest = solutions, tightest_limits(conditions, solutions)
        with np.errstate(all="ignore"):
            measures = {
                name: problem.measure(name, solutions, parts) for name in problem.coefficients
            }
            self._columns = {
                "objective": sum(
                    factor * measures[n] for n, factor in problem.coefficients.items()
                ),
                "loss_kw": whole_loss_kw(conditions, solutions),
                "v_min_pu": np.min([solution.v_min_pu for solution in solutions], axis=0),
                "v_max_pu": np.max([solution.v_max_pu for solution in solutions], axis=0),
            }
        if conditions.harmonics:
            thd = [conditions.harmonics.thd.measure(solution) for solution in solutions]
            self._columns["thd_max_pct"] = np.max(thd, axis=(0, 1))

    def figures(self, at: int) -> dict[str, float]:
        columns = self._columns.items() if self.tightest[at][0] < math.inf else ()
        return {name: float(np.asarray(values)[at]) for name, values in columns}


def _curve(problem: Placement, site: int, best: Floats, points: int) -> tuple[CurvePoint, ...]:
    if not points:
        return ()
    group = problem.space.groups[0]
    sizes = np.linspace(group.lower[0], group.upper[0], points)
    best_size = np.abs(best[1:]).max() if group.kind == "dstatcom" else best[0]
    x = np.outer(sizes, best / best_size if best_size > 0 else 0 * best)
    x[:, 0] = sizes
    solved = _Solved(problem, np.full(points, site), x)
    shown = np.exp(sizes) if group.acts_as == "tap" else sizes * problem.space.base_kva
    return tuple(
        CurvePoint(
            size=round(size, 9),
            **{
                key: solved.figures(at).get(key)
                for key in ("loss_kw", "thd_max_pct", "v_min_pu", "v_max_pu")
            },
            feasible=solved.tightest[at][0] <= TOLERANCE,
        )
        for at, size in enumerate(shown.tolist())
    )
