"""The largest generator at each site, over every case and every hour of a year."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import OptionError
from feederplan.base.run import Run
from feederplan.devices.device import DEVICES
from feederplan.devices.group import allowed_sites
from feederplan.network.feeder import Feeder
from feederplan.periods.periods import Case
from feederplan.periods.representative import outermost_steps
from feederplan.periods.year import FOLLOWS_LOAD
from feederplan.powerflow.batch import Batch
from feederplan.problems.collapse import no_solution
from feederplan.problems.hosting import HostingTrial
from feederplan.problems.posing import at_hours, problem_of
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import causes
from feederplan.problems.verifying import with_tap_noise
from feederplan.problems.whole_year import stretches
from feederplan.search.capacity import NO_SOLUTION, NONE, Strides, capacities
from feederplan.study.study import Study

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


def _step_for(trial: HostingTrial) -> int:
    """The count of sites in a batch."""
    return 32 * max(1, _VALUES_A_BATCH // len(trial.allowed) // 32)


class HostingSearch:
    def __init__(self, feeder: Feeder, study: Study, run: Run) -> None:
        self._run, self._spec, self.flows = run, study.generators[0], 0
        self.problem = with_tap_noise(problem_of(feeder, study))
        # By default, one unit on all the phases that a bus has.
        phases = self._spec.phases if "phases" in self._spec.model_fields_set else None
        self.sites = np.array(allowed_sites(self.problem.model, self._spec, phases), dtype=np.int64)
        if not len(self.sites):
            raise OptionError("No bus is allowed. Allow more, with --buses.")
        most_kw = self._spec.size_rule.most or _MOST_TIMES * self.problem.grid.size_kva
        self._size_kw = np.full(len(self.sites), most_kw)
        self.found = [self._capacity(at, "max_kw") for at in range(len(self.sites))]

    def run(self) -> float | None:
        """Gives the hours of a year in which the capacities were checked."""
        hours, every = self.problem.hours, np.arange(len(self.sites))
        cases = sorted(self.problem.cases, key=lambda case: case.weight > 0)
        for case in (case for case in cases if not (hours and case.weight and len(cases) > 1)):
            self._lower(self.problem, case, every)
        if hours is None:
            return None
        steps = np.flatnonzero(hours.outputs[self._spec.resource or FOLLOWS_LOAD] > 0)
        checked = len(hours)
        effort = len(self.sites) * self.problem.model.voltage.place_count * len(steps)
        if effort > _WHOLE_YEAR_EFFORT / (1 + 2 * self.problem.has_steps):
            steps = outermost_steps(hours, steps)
            checked = len(steps)
        for _ in range(_MOST_ROUNDS):
            worst = self._worst_steps(every, steps)
            if not (worst >= 0).any():
                break
            added = np.unique(worst[worst >= 0]).tolist()
            problem = at_hours(self.problem, added)
            for case in (case for case in problem.cases if case.step in added):
                self._lower(problem, case, every[worst >= 0])
            # Where the engine moves controls, an hour that is now a case has had the last word.
            every = every[worst >= 0]
            steps = np.setdiff1d(steps, added * bool(problem.model.engine_only))
        return checked * hours.step_h

    def lowest_voltages(self) -> list[float | None]:
        """By site, over the cases. None where no control steps."""
        problem, lowest = self.problem, np.full(len(self.sites), np.inf)
        for case in problem.cases if problem.has_steps else ():
            trial, share = self._trial(problem, case)
            for some in np.array_split(np.arange(len(lowest)), -(-len(lowest) // _step_for(trial))):
                flow = trial.solution(self.sites[some], self._size_kw[some], share[some])
                lowest[some] = np.minimum(
                    lowest[some], np.where(flow.converged, flow.v_min_pu, np.inf)
                )
            self.flows += trial.flows
        return [v_pu if v_pu < np.inf else None for v_pu in lowest.tolist()]

    def _trial(self, problem: StudyProblem, case: Case) -> tuple[HostingTrial, Floats]:
        """And, by site, the share of its size that the generator makes."""
        solve = partial(problem.points[case].solve, tolerance=_TOLERANCE[problem.has_steps])
        bare = solve(Batch.unchanged(), problem.limit_detail)
        if not bare.converged[0]:
            raise no_solution(problem, case, ())
        share = DEVICES["generator"].share(case, self._spec.resource, self.sites)
        return HostingTrial(problem, solve, bare), np.broadcast_to(share, len(self.sites))

    def _capacity(self, at: int, limit: str, when: str = "", **why: Any) -> BusCapacity:
        bus, phase = self.problem.model.sites.label(self.sites[at])
        why = {"place": None, "when": when or None, "already_broken": False, **why}
        size_kw = float(self._size_kw[at])
        return BusCapacity(bus=bus, phase=phase, capacity_kw=size_kw, limit=limit, **why)

    def _lower(self, problem: StudyProblem, case: Case, chosen: Ints) -> None:
        """Bring these sites' sizes down to what this case allows."""
        trial, share = self._trial(problem, case)
        chosen = chosen[share[chosen] > 0]
        # Where taps step, sites end at very different probes, and would leave lanes idle.
        step = _step_for(trial) * (1 + 3 * problem.has_steps)
        is_cheap = len(self.sites) * len(trial.allowed) < _CHEAP
        cause_at = causes(problem, case, trial.bare)
        for first in range(0, len(chosen), step):
            self._run.tell(f"Bus {first + 1:,} of {len(chosen):,} {case.name}".strip())
            some = chosen[first : first + step]
            is_new = np.array([self.found[at].limit == "max_kw" for at in some])
            start_kw = np.where(
                is_new | problem.has_steps,
                _FIRST_SHARE * problem.grid.size_kva,
                self._size_kw[some],
            )

            def excess(live: Ints, size_kw: Floats, some: Ints = some) -> Floats:
                return trial.excess(self.sites[some[live]], size_kw, share[some[live]])

            strides = None
            if problem.has_steps:
                slopes = trial.frozen_slopes(self.sites[some], start_kw, share[some])
                strides = Strides(slopes, _FINE_STRIDE if is_cheap else _COARSE_STRIDE)
            bare_excess = trial.bare_excess[:, 0]
            found = capacities(excess, bare_excess, start_kw, self._size_kw[some], strides)
            self._size_kw[some] = found.size
            for at, row in zip(some.tolist(), found.row.tolist(), strict=True):
                if row == NO_SOLUTION:
                    self.found[at] = self._capacity(at, "no_solution", when=case.name)
                elif row != NONE:
                    check, index = trial.limit_at(row)
                    place, broken = int(check.places[index]), bool(trial.is_broken[row, 0])
                    why = {"place": check.quantity.where(place), "already_broken": broken}
                    cause = cause_at.get(place) if check.name == "v_max" else None
                    self.found[at] = self._capacity(at, check.name, case.name, cause=cause, **why)
        self.flows += trial.flows

    def _worst_steps(self, chosen: Ints, steps: Ints) -> Ints:
        """For each site, the step in which its size most breaks a limit, or -1."""
        problem, hours = self.problem, self.problem.hours
        assert hours
        largest, worst = np.zeros(len(chosen)), np.full(len(chosen), -1)
        for stretch in stretches(problem, steps):
            solve = partial(stretch.solve, problem)
            count, share = len(stretch.steps), hours.outputs[self._spec.resource or FOLLOWS_LOAD]
            bare = solve(Batch.unchanged(count), problem.limit_detail)
            trial = HostingTrial(problem, solve, bare)
            for index, at in enumerate(chosen):
                self._run.tell(f"Checking bus {index + 1:,} of {len(chosen):,} over the year")
                sites, size_kw = np.full(count, self.sites[at]), np.full(count, self._size_kw[at])
                excess = trial.excess(sites, size_kw, share[stretch.steps]).max(axis=0)
                if excess.max() > max(largest[index], 1e-8):
                    largest[index], worst[index] = excess.max(), stretch.steps[excess.argmax()]
            self.flows += trial.flows
        return worst
