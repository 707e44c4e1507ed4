"""How much generation can each bus take, and what stops it?"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np

from feederplan.analysis.checking import Checked
from feederplan.analysis.collapse import no_solution
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.results import FlowResult, Result, plain
from feederplan.analysis.whole_year import stretches
from feederplan.arrays import Floats, Ints
from feederplan.errors import InputError
from feederplan.formats.loading import PathLike
from feederplan.network.feeder import Feeder
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.batch import Batch
from feederplan.search.capacity import NO_SOLUTION, NONE, capacities
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions, conditions_for
from feederplan.study.devices import Generators
from feederplan.study.hosted import Hosted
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


@dataclass(frozen=True, kw_only=True)
class HostingResult(Result):
    """Each capacity is that of its bus alone. `hours_checked` is None without a year."""

    buses: tuple[BusCapacity, ...]
    pf: float | None
    volt_var: bool
    hours_checked: float | None
    evaluations: int
    seconds: float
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
    worse. A model's taps and capacitors stay where they settle with no generator.
    """
    started = time.perf_counter()
    network, settled = resolve(feeder, study, options, HostingOptions)
    settled = _for_hosting(settled)
    search = _Search(network, settled, progress or (lambda _: None))
    hours_checked = search.run()
    before = Checked(search.conditions, ()).result
    return HostingResult(
        feeder=network.name,
        buses=tuple(
            search.found[at] for at in np.argsort(search.sites % len(network.buses), kind="stable")
        ),
        pf=None if settled.hosting.volt_var else float(settled.generators[0].pf),
        volt_var=settled.hosting.volt_var,
        hours_checked=hours_checked,
        evaluations=search.flows,
        seconds=time.perf_counter() - started,
        before=before,
    )


def _for_hosting(study: Study) -> Study:
    spec, limits = (*study.generators, Generators())[0], study.limits
    if spec.pf in ("optimal", 0) or (study.hosting.volt_var and spec.pf != 1):
        raise InputError("hosting takes a fixed power factor, or --volt-var. Give one of them.")
    if study.has_year and spec.resource is None:
        spec = spec.model_copy(update={"resource": "solar"})
    stated = {"v_max_pu": limits.v_max_pu} if "v_max_pu" in limits.model_fields_set else {}
    limits = limits.model_copy(update={"v_max_pu": USUAL_V_MAX_PU} | stated)
    others = dict.fromkeys(("capacitors", "dstatcoms", "regulators"), ())
    return study.model_copy(update={"generators": (spec,), "limits": limits, **others})


def _sites(feeder: Feeder, spec: Generators) -> Ints:
    """On a three-phase model, by default one unit on all the phases that a bus has."""
    if not isinstance(feeder, MultiphaseFeeder) or "phases" in spec.model_fields_set:
        return np.array(allowed_sites(feeder, spec), dtype=np.int64)
    by_phase = allowed_sites(feeder, spec.model_copy(update={"phases": 1}))
    return np.array([*dict.fromkeys(site % len(feeder.buses) for site in by_phase)], dtype=np.int64)


class _Search:
    def __init__(self, feeder: Feeder, study: Study, progress: Callable[[str], None]) -> None:
        self._feeder, self._study, self._progress = feeder, study, progress
        self._spec, self.flows = study.generators[0], 0
        self.conditions = conditions_for(feeder, study, steps=())
        self.sites = _sites(self.conditions.feeder, self._spec)
        if not len(self.sites):
            raise InputError("No bus is allowed. Allow more, with --buses.")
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
        if len(self.sites) * self.conditions.voltage.place_count * len(steps) > _WHOLE_YEAR_EFFORT:
            steps = outermost_steps(hours, steps)
            checked = len(steps)
        for _ in range(_MOST_ROUNDS):
            worst = self._worst_steps(every, steps)
            if not (worst >= 0).any():
                break
            added = np.unique(worst[worst >= 0]).tolist()
            conditions = conditions_for(self._feeder, self._study, steps=added)
            for case in (case for case in conditions.cases if case.step in added):
                self._lower(conditions, case, every[worst >= 0])
            # With controls, an hour that is now a case of its own has had the last word.
            every, steps = every[worst >= 0], np.setdiff1d(steps, added * conditions.controls_act)
        return checked * hours.step_h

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
        solve = partial(conditions.solve_case, case, tolerance=1e-10)
        bare = solve(Batch.unchanged(), conditions.detail)
        if not bare.converged[0]:
            raise no_solution(conditions, case, ())
        hosted = Hosted(conditions, solve, bare)
        share = np.broadcast_to(
            case.share("generator", self._spec.resource, self.sites), len(self.sites)
        )
        chosen = chosen[share[chosen] > 0]
        step = 32 * max(1, _VALUES_A_BATCH // len(hosted.allowed) // 32)
        for first in range(0, len(chosen), step):
            self._progress(f"Bus {first + 1:,} of {len(chosen):,} {case.name}".strip())
            some = chosen[first : first + step]
            is_new = np.array([self.found[at].limit == "max_kw" for at in some])
            start_kw = np.where(
                is_new, _FIRST_SHARE * conditions.grid.size_kva, self._size_kw[some]
            )

            def excess(live: Ints, size_kw: Floats, some: Ints = some) -> Floats:
                return hosted.excess(self.sites[some[live]], size_kw, share[some[live]])

            found = capacities(excess, hosted.bare_excess[:, 0], start_kw, self._size_kw[some])
            self._size_kw[some] = found.size
            for at, row in zip(some.tolist(), found.row.tolist(), strict=True):
                if row == NO_SOLUTION:
                    self.found[at] = self._capacity(at, "no_solution", when=case.name)
                elif row != NONE:
                    check, index = hosted.limit_at(row)
                    name = check.quantity.place_name(int(check.places[index]))
                    place, broken = (
                        f"{check.quantity.place_kind} {name}",
                        hosted.allowed[row, 0] > 2e-6,
                    )
                    self.found[at] = self._capacity(at, check.name, place, case.name, bool(broken))
        self.flows += hosted.flows

    def _worst_steps(self, chosen: Ints, steps: Ints) -> Ints:
        """For each site, the step in which its size most breaks a limit, or -1."""
        conditions, hours = self.conditions, self.conditions.hours
        assert hours
        largest, worst = np.zeros(len(chosen)), np.full(len(chosen), -1)
        for stretch in stretches(conditions, conditions, steps):
            count, share = len(stretch.steps), hours.outputs[self._spec.resource or FOLLOWS_LOAD]
            bare = stretch.solve(Batch.unchanged(count), conditions.detail)
            hosted = Hosted(conditions, stretch.solve, bare)
            for index, at in enumerate(chosen):
                self._progress(f"Checking bus {index + 1:,} of {len(chosen):,} over the year")
                sites, size_kw = np.full(count, self.sites[at]), np.full(count, self._size_kw[at])
                excess = hosted.excess(sites, size_kw, share[stretch.steps]).max(axis=0)
                if excess.max() > max(largest[index], 1e-8):
                    largest[index], worst[index] = excess.max(), stretch.steps[excess.argmax()]
            self.flows += hosted.flows
        return worst
