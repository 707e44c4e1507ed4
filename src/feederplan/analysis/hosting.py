"""How much generation can each bus take, and what stops it?"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np

from feederplan.analysis.basis import basis_of, causes
from feederplan.analysis.checking import VerifiedPlan
from feederplan.analysis.collapse import no_solution
from feederplan.analysis.preparing import YearRounds
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.results import Basis, FlowResult, Result, plain
from feederplan.analysis.whole_year import stretches
from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import OptionError
from feederplan.formats.loading import PathLike
from feederplan.network.feeder import Feeder
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.batch import Batch, Detail
from feederplan.search.capacity import NO_SOLUTION, NONE, Strides, capacities
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions
from feederplan.study.devices import Generators
from feederplan.study.hosted import HostingTrial
from feederplan.study.options import HostingOptions
from feederplan.study.representative import outermost_steps
from feederplan.study.sites import allowed_sites
from feederplan.study.study import Study
from feederplan.study.year import FOLLOWS_LOAD

if TYPE_CHECKING:
    import pandas as pd

USUAL_V_MAX_PU = 1.05
_FIRST_SHARE, _MOST_TIMES = 0.02, 100.0  # of the feeder's load
_VALUES_A_BATCH = 600_000
_WHOLE_YEAR_EFFORT = 1e9  # sites times voltages times hours
_MOST_ROUNDS = 12
_TOLERANCE = {False: 1e-10, True: 1e-7}  # of a flow, by whether taps step
# Where taps step, the most by which a size grows: up to so many sites times limits, and beyond.
_FINE_STRIDE, _COARSE_STRIDE, _CHEAP = 0.02, 0.25, 2e6


@dataclass(frozen=True, kw_only=True)
class BusCapacity:
    """`limit` is what a larger generator breaks: at `place`, in the scenario or hour `when`.

    It is "max_kw" where the largest size tried breaks nothing, and "no_solution" at collapse.
    """

    bus: str
    phase: int | None
    capacity_kw: float
    limit: str
    place: str | None
    when: str | None
    already_broken: bool  # with no generator, so that it may only get no worse
    cause: str | None = None  # a regulator whose own band reaches past the limit there
    v_min_pu: float | None = None  # at that size, where taps act: they can take it lower


@dataclass(frozen=True, kw_only=True)
class HostingResult(Result):
    """Each capacity is that of its bus alone. `hours_checked` is None without a year."""

    buses: tuple[BusCapacity, ...]
    pf: float | None
    volt_var: bool
    hours_checked: float | None
    evaluations: int
    seconds: float
    basis: Basis
    before: FlowResult

    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(plain(self.buses))


@question(HostingOptions)
def hosting(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[HostingOptions],
) -> HostingResult:
    """Find, for each bus, the size of generator up to which no limit is broken.

    By default that is 1.05 p.u., any ratings, and THD. A limit that is already broken may get no
    worse. Controls that act do so from where they settle with no generator.
    """
    started = time.perf_counter()
    network, settled = resolve(feeder, study, options, HostingOptions)
    settled = _for_hosting(settled)
    search = _Search(network, settled, progress or (lambda _: None))
    hours_checked, lowest_pu = search.run(), search.lowest_voltages()
    conditions, has_floor = search.conditions, "v_min_pu" in settled.limits.model_fields_set
    before = VerifiedPlan(conditions, ()).result
    return HostingResult(
        feeder=network.name,
        buses=tuple(
            replace(search.found[at], v_min_pu=lowest_pu[at])
            for at in np.argsort(search.sites % len(network.buses), kind="stable")
        ),
        pf=None if settled.hosting.volt_var else float(settled.generators[0].pf),
        volt_var=settled.hosting.volt_var,
        hours_checked=hours_checked,
        evaluations=search.flows,
        seconds=time.perf_counter() - started,
        basis=basis_of(
            conditions, conditions.solve(lambda _: Batch.unchanged(), Detail.BUSES), has_floor
        ),
        before=before,
    )


def _for_hosting(study: Study) -> Study:
    spec, limits = (*study.generators, Generators())[0], study.limits
    if spec.pf in ("optimal", 0) or (study.hosting.volt_var and spec.pf != 1):
        raise OptionError("hosting takes a fixed power factor, or --volt-var. Give one of them.")
    if study.has_year and spec.resource is None:
        spec = spec.model_copy(update={"resource": "solar"})
    stated = {"v_max_pu": limits.v_max_pu} if "v_max_pu" in limits.model_fields_set else {}
    limits = limits.model_copy(update={"v_max_pu": USUAL_V_MAX_PU} | stated)
    others = dict.fromkeys(("capacitors", "dstatcoms", "regulators"), ())
    return study.model_copy(update={"generators": (spec,), "limits": limits, **others})


def _sites(feeder: Feeder, spec: Generators, zone: str | None) -> Ints:
    """On a three-phase model, by default one unit on all the phases that a bus has."""
    if not isinstance(feeder, MultiphaseFeeder) or "phases" in spec.model_fields_set:
        return np.array(allowed_sites(feeder, spec, zone), dtype=np.int64)
    by_phase = allowed_sites(feeder, spec.model_copy(update={"phases": 1}), zone)
    return np.array([*dict.fromkeys(site % len(feeder.buses) for site in by_phase)], dtype=np.int64)


def _step_for(hosted: HostingTrial) -> int:
    """The count of sites in a batch."""
    return 32 * max(1, _VALUES_A_BATCH // len(hosted.allowed) // 32)


class _Search:
    def __init__(self, feeder: Feeder, study: Study, progress: Callable[[str], None]) -> None:
        self._feeder, self._study, self._progress = feeder, study, progress
        self._spec, self.flows = study.generators[0], 0
        self._rounds = YearRounds()
        self.conditions = self._rounds.conditions(feeder, study)
        self.sites = _sites(self.conditions.feeder, self._spec, study.zone)
        if not len(self.sites):
            raise OptionError("No bus is allowed. Allow more, with --buses.")
        most_kw = self._spec.size_rule.most or _MOST_TIMES * self.conditions.grid.size_kva
        self._size_kw = np.full(len(self.sites), most_kw)
        self.found = [self._capacity(at, "max_kw") for at in range(len(self.sites))]

    def run(self) -> float | None:
        """Gives the hours of a year in which the capacities were checked."""
        hours, every = self.conditions.hours, np.arange(len(self.sites))
        cases = sorted(self.conditions.cases, key=lambda case: case.weight > 0)
        for case in (case for case in cases if not (hours and case.weight and len(cases) > 1)):
            self._lower(self.conditions, case, every)
        if hours is None:
            return None
        steps = np.flatnonzero(hours.outputs[self._spec.resource or FOLLOWS_LOAD] > 0)
        checked = len(hours)
        effort = len(self.sites) * self.conditions.voltage.place_count * len(steps)
        if effort > _WHOLE_YEAR_EFFORT / (1 + 2 * self.conditions.has_steps):
            steps = outermost_steps(hours, steps)
            checked = len(steps)
        for _ in range(_MOST_ROUNDS):
            worst = self._worst_steps(every, steps)
            if not (worst >= 0).any():
                break
            added = np.unique(worst[worst >= 0]).tolist()
            self._rounds.steps = added
            conditions = self._rounds.conditions(self._feeder, self._study)
            for case in (case for case in conditions.cases if case.step in added):
                self._lower(conditions, case, every[worst >= 0])
            # Where the engine moves controls, an hour that is now a case has had the last word.
            every, steps = every[worst >= 0], np.setdiff1d(steps, added * conditions.needs_engine)
        return checked * hours.step_h

    def lowest_voltages(self) -> list[float | None]:
        """By site, over the cases. None where no control steps."""
        conditions, lowest = self.conditions, np.full(len(self.sites), np.inf)
        for case in conditions.cases if conditions.has_steps else ():
            hosted, share = self._hosted(conditions, case)
            for some in np.array_split(
                np.arange(len(lowest)), -(-len(lowest) // _step_for(hosted))
            ):
                flow = hosted.solution(self.sites[some], self._size_kw[some], share[some])
                lowest[some] = np.minimum(
                    lowest[some], np.where(flow.converged, flow.v_min_pu, np.inf)
                )
            self.flows += hosted.flows
        return [v_pu if v_pu < np.inf else None for v_pu in lowest.tolist()]

    def _hosted(self, conditions: Conditions, case: Case) -> tuple[HostingTrial, Floats]:
        """And, by site, the share of its size that the generator makes."""
        solve = partial(conditions.solve_case, case, tolerance=_TOLERANCE[conditions.has_steps])
        bare = solve(Batch.unchanged(), conditions.detail)
        if not bare.converged[0]:
            raise no_solution(conditions, case, ())
        share = case.share("generator", self._spec.resource, self.sites)
        return HostingTrial(conditions, solve, bare), np.broadcast_to(share, len(self.sites))

    def _capacity(
        self, at: int, limit: str, place: str | None = None, when: str = "", broken: bool = False
    ) -> BusCapacity:
        phase, bus = divmod(int(self.sites[at]), len(self._feeder.buses))
        return BusCapacity(
            bus=self._feeder.buses[bus],
            phase=phase or None,
            capacity_kw=float(self._size_kw[at]),
            limit=limit,
            place=place,
            when=when or None,
            already_broken=broken,
        )

    def _lower(self, conditions: Conditions, case: Case, chosen: Ints) -> None:
        """Bring these sites' sizes down to what this case allows."""
        hosted, share = self._hosted(conditions, case)
        chosen = chosen[share[chosen] > 0]
        # Where taps step, sites end at very different probes, and would leave lanes idle.
        step = _step_for(hosted) * (1 + 3 * conditions.has_steps)
        is_cheap, cause_at = (
            len(self.sites) * len(hosted.allowed) < _CHEAP,
            causes(conditions, case, hosted.bare),
        )
        for first in range(0, len(chosen), step):
            self._progress(f"Bus {first + 1:,} of {len(chosen):,} {case.name}".strip())
            some = chosen[first : first + step]
            is_new = np.array([self.found[at].limit == "max_kw" for at in some])
            start_kw = np.where(
                is_new | conditions.has_steps,
                _FIRST_SHARE * conditions.grid.size_kva,
                self._size_kw[some],
            )

            def excess(live: Ints, size_kw: Floats, some: Ints = some) -> Floats:
                return hosted.excess(self.sites[some[live]], size_kw, share[some[live]])

            strides = None
            if conditions.has_steps:
                slopes = hosted.frozen_slopes(self.sites[some], start_kw, share[some])
                strides = Strides(slopes, _FINE_STRIDE if is_cheap else _COARSE_STRIDE)
            bare_excess = hosted.bare_excess[:, 0]
            found = capacities(excess, bare_excess, start_kw, self._size_kw[some], strides)
            self._size_kw[some] = found.size
            for at, row in zip(some.tolist(), found.row.tolist(), strict=True):
                if row == NO_SOLUTION:
                    self.found[at] = self._capacity(at, "no_solution", when=case.name)
                elif row != NONE:
                    check, index = hosted.limit_at(row)
                    place, broken = int(check.places[index]), bool(hosted.is_broken[row, 0])
                    name = f"{check.quantity.place_kind} {check.quantity.place_name(place)}"
                    self.found[at] = replace(
                        self._capacity(at, check.name, name, case.name, broken),
                        cause=cause_at.get(place) if check.name == "v_max" else None,
                    )
        self.flows += hosted.flows

    def _worst_steps(self, chosen: Ints, steps: Ints) -> Ints:
        """For each site, the step in which its size most breaks a limit, or -1."""
        conditions, hours = self.conditions, self.conditions.hours
        assert hours
        largest, worst = np.zeros(len(chosen)), np.full(len(chosen), -1)
        for stretch in stretches(conditions, conditions, steps):
            count, share = len(stretch.steps), hours.outputs[self._spec.resource or FOLLOWS_LOAD]
            bare = stretch.solve(Batch.unchanged(count), conditions.detail)
            hosted = HostingTrial(conditions, stretch.solve, bare)
            for index, at in enumerate(chosen):
                self._progress(f"Checking bus {index + 1:,} of {len(chosen):,} over the year")
                sites, size_kw = np.full(count, self.sites[at]), np.full(count, self._size_kw[at])
                excess = hosted.excess(sites, size_kw, share[stretch.steps]).max(axis=0)
                if excess.max() > max(largest[index], 1e-8):
                    largest[index], worst[index] = excess.max(), stretch.steps[excess.argmax()]
            self.flows += hosted.flows
        return worst
