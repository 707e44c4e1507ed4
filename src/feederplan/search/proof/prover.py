"""Combines the parts' bounds by a knapsack over their counts of devices, and checks new plans."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.run import Run
from feederplan.devices.device import Unit
from feederplan.problems.placement import Placement
from feederplan.problems.space import EMPTY
from feederplan.problems.verifying import verified
from feederplan.search.proof.allotment import Allotment
from feederplan.search.proof.circuit import most_loss_kw, source_loss_kw
from feederplan.search.proof.scope import independent_parts
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.sizing import SiteSets, Sizer

_ROUNDING = 1e-9
_OWN_GAP = 0.9  # of the gap asked for, so that rounding never leaves it just missed

Counts = tuple[int, ...]
Choice = tuple[float, tuple[Allotment, ...]]


def held_loss_kw(problem: Placement, units: Sequence[Unit]) -> float:
    """On the exact flow, in every hour of a year. Infinite unless the plan holds every limit."""
    plan = verified(problem, units)
    if plan is None or plan.violation:
        return math.inf
    series = plan.year.series["loss"] if plan.year else problem.measure("loss", plan.solutions)
    return float(series.mean())


class Prover:
    """`plan` is the best so far, by group; `loss_kw` is its loss on the exact flow.

    That is infinite with no feasible plan. `bound_kw` is infinite once none is proven to exist.
    """

    def __init__(
        self, problem: Placement, plan: list[list[Unit]], loss_kw: float, gap: float, run: Run
    ) -> None:
        self._problem, self._run = problem, run
        self.plan, self.loss_kw, self._gap = plan, loss_kw, _OWN_GAP * gap
        self._parts = [Subfeeder(problem, buses) for buses in independent_parts(problem)]
        self._wanted: Counts = tuple(group.count for group in problem.space.groups)
        self._may_omit = not any(group.exact_count for group in problem.space.groups)
        self._source_kw = source_loss_kw(problem)
        self._shares = [self._shares_of(part) for part in self._parts]
        self._most_kw = sum(most_loss_kw(part.circuit) for part in self._parts) * 1.01 + 1.0
        self._most_kw += self._source_kw
        self._tried_kw, self._next_report, self.cut_short = math.inf, 0.0, False

    def _shares_of(self, part: Subfeeder) -> list[Allotment]:
        if self._problem.has_cost_for_each:
            every = list(self._affordable())
        elif len(self._parts) > 1:
            most = map(min, self._wanted, map(len, part.sites))
            every = list(itertools.product(*(range(count + 1) for count in most)))
        else:
            every = [self._wanted]
        return [Allotment(part, counts, self._gap) for counts in every]

    def _affordable(self) -> Iterator[Counts]:
        """Only a device with a size is paid for, so fewer of them leave more of the budget."""
        groups, ledger = self._problem.space.groups, self._problem.ledger
        each = [ledger.rate(group.kind, group.resource).capital_each for group in groups]
        ranges = [
            range(0 if cost and not (g.exact_count and g.lower[0] > 0) else g.count, g.count + 1)
            for g, cost in zip(groups, each, strict=True)
        ]
        most = (ledger.money.budget or math.inf) * (1 + 3 * _ROUNDING)
        return (counts for counts in itertools.product(*ranges) if np.dot(each, counts) <= most)

    @property
    def bound_kw(self) -> float:
        circuits = [part.circuit for part in self._parts]
        limits = self._problem.study.limits
        held = np.sqrt(np.concatenate([c.source_w[c.parent < 0] for c in circuits]))
        if held.min() < limits.v_min_pu - 1e-9 or held.max() > limits.v_max_pu + 1e-9:
            return math.inf
        least, _ = self._cheapest(lambda share: share.bound_kw).get(self._wanted, (math.inf, ()))
        return math.inf if least >= self._most_kw else min(least, self.loss_kw) * (1 - _ROUNDING)

    @property
    def evaluations(self) -> int:
        return sum(share.leaves.flows for shares in self._shares for share in shares)

    def run(self) -> None:
        try:
            self._raise_bound()
        except KeyboardInterrupt:
            self.cut_short = True
        self._try_best_found()

    def _cheapest(
        self, cost: Callable[[Allotment], float], without: int = -1
    ) -> dict[Counts, Choice]:
        """For each count of devices, the least total cost and the shares that give it."""
        unused = [(0,) * len(self._wanted)]
        if self._problem.has_cost_for_each:
            unused = list(itertools.product(*(range(count + 1) for count in self._wanted)))
        best: dict[Counts, Choice] = dict.fromkeys(unused, (self._source_kw, ()))
        for shares in (shares for index, shares in enumerate(self._shares) if index != without):
            before, best = best, {}
            for (held, (total, chosen)), share in itertools.product(before.items(), shares):
                both = tuple(map(sum, zip(held, share.counts, strict=True)))
                fits = all(map(int.__le__, both, self._wanted))
                if fits and (both not in best or total + cost(share) < best[both][0]):
                    best[both] = total + cost(share), (*chosen, share)
        return best

    def _goal_kw(self) -> float:
        return min(self.loss_kw * (1 - self._gap), self._most_kw)

    def _wanted_kw(self, index: int, share: Allotment) -> float:
        """The bound at which this share can be in no plan better than the best."""
        rest = tuple(map(int.__sub__, self._wanted, share.counts))
        others_kw = self._cheapest(lambda other: other.bound_kw, index)[rest][0]
        return max(self._goal_kw() - others_kw, 0.0) * (1 + 1e-12)

    def _stop(self) -> bool:
        self.cut_short |= self._run.is_late
        if (now := time.perf_counter()) > self._next_report:
            self._next_report = now + 1.0
            self._try_best_found()
            self._report()
        return self.cut_short

    def _raise_bound(self) -> None:
        scale_kw = self._problem.base["loss"] or 1.0
        while self.bound_kw < self._goal_kw() * (1 - 2 * _ROUNDING):
            chosen = list(enumerate(self._cheapest(lambda share: share.bound_kw)[self._wanted][1]))
            index, share = min(chosen, key=lambda pair: pair[1].stage)
            # The first stage is quick, and gives every part a bound whatever the time limit.
            if share.stage == 2 or (share.stage == 1 and self._stop()):
                return
            self._note_fewer(index, share)
            if share.stage == 0:
                share.bound_all_sites(self._wanted_kw(index, share), scale_kw, self._stop)
                self._try_best_found()
            elif share.is_vast:
                return
            else:
                share.bound_each_set(self._wanted_kw(index, share), scale_kw, self._stop)
                self._try_best_found()

    def _note_fewer(self, index: int, share: Allotment) -> None:
        """Where devices may be left out, more of them do at least as well as fewer."""
        if not self._may_omit or self._problem.has_cost_for_each:
            return
        for other in self._shares[index]:
            if other is not share and all(map(int.__le__, other.counts, share.counts)):
                share.known_kw = min(share.known_kw, other.leaves.best_kw)

    def _report(self) -> None:
        bound_kw = self.bound_kw
        if self.loss_kw == math.inf:
            self._run.tell(f"Proof: no feasible plan yet; none loses under {bound_kw:,.6g} kW")
        elif self.loss_kw > 0:
            sites = ", ".join(unit.bus for group in self.plan for unit in group) or "no bus"
            self._run.tell(
                f"Proof: plan {self.loss_kw:,.6g} kW at {sites}; bound {bound_kw:,.6g} kW; "
                f"gap {100 * (1 - bound_kw / self.loss_kw):.3g}%"
            )

    def _try_best_found(self) -> None:
        """The relaxation only proposes: a plan counts once it is solved on the exact flow."""
        found = self._cheapest(lambda share: share.leaves.best_kw)
        choices = [found[counts] for counts in found if self._may_omit or counts == self._wanted]
        loss_kw, chosen = min(choices, key=lambda choice: choice[0], default=(math.inf, ()))
        if loss_kw < min(self.loss_kw * (1 - 1e-7), self._tried_kw):
            self._tried_kw, sets = loss_kw, self._as_sets(chosen)
            sized = Sizer(self._problem).size(sets, np.inf, race=False)
            self.offer(sized.sites[0], sized.x[0])
            # The sizer sees only some hours of a year, and pays for every device.
            if loss_kw < self.loss_kw * (1 - 1e-6):
                self.offer(sets.sites[0], sets.x[0])

    def _as_sets(self, chosen: Sequence[Allotment]) -> SiteSets:
        space = self._problem.space
        sites, x = np.full((1, space.unit_count), EMPTY), np.zeros((1, space.variable_count))
        units = range(space.unit_count)
        free = {id(group): iter(units[space.span_of(g)]) for g, group in enumerate(space.groups)}
        for part, share in zip(self._parts, chosen, strict=True):
            (rows, values), at = share.leaves.best, 0
            for row, group in zip(rows, share.leaves.groups, strict=True):
                unit, own = next(free[id(group)]), values[at : at + group.width]
                at += group.width
                if not group.may_be_empty or own[0] > group.lower[0] / 2:
                    sites[0, unit] = part.circuit.bus[row]
                    x[0, slice(*space.unit_start[unit : unit + 2])] = own
        lower, upper = space.bounds(sites)
        for unit, group in enumerate(space.unit_group):
            if space.groups[group].catalogue is not None:
                first = space.unit_start[unit]
                lower[0, first] = upper[0, first] = x[0, first]
        return SiteSets(sites, x, lower, upper, np.eye(space.variable_count)[None], np.zeros(1))

    def offer(self, sites: Ints, x: Floats) -> None:
        """Take this plan if it is feasible and the best so far."""
        space = self._problem.space
        keeps_rules = (space.rules @ x <= space.rule_limits + _ROUNDING).all()
        is_whole = all(
            (sites[space.span_of(at)] != EMPTY).all() or not group.exact_count
            for at, group in enumerate(space.groups)
        )
        if keeps_rules and is_whole:
            plan = space.units(sites, x)
            loss_kw = held_loss_kw(self._problem, [unit for group in plan for unit in group])
            if loss_kw < self.loss_kw:
                self.plan, self.loss_kw = plan, loss_kw
