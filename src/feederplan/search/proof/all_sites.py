"""The quadratic under a cutoff, and its least value over all sites at once."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.search.proof.circuit import one_case
from feederplan.search.proof.freedom import Variables, freedom_of
from feederplan.search.proof.pricing import priced
from feederplan.search.proof.reference import ReferenceFlow
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.proof.underestimate import Quadratic, Underestimate, case_by_case
from feederplan.search.tree_quadratic import best_tree_plans

_MOST_FREE_CASES = 24
_MOST_ROUNDS = 60
_STALLED = 0.1  # of what is left between the bound and the cutoff
_STEP_DOWN = 0.12
_SLACK = 1e-5  # of the cutoff: what the dynamic program may give up for speed


class AllSites:
    """For so many devices of each group. Cutoffs may rise and fall from call to call."""

    def __init__(self, part: Subfeeder, variables: Variables, counts: Sequence[int]) -> None:
        self._part, self._variables, self._units = part, variables, sum(counts)
        self._allowed = np.zeros(len(part.circuit.bus), dtype=bool)
        for sites, count in zip(part.sites, counts, strict=True):
            self._allowed[sites] |= count > 0
        self._priced: ReferenceFlow | None = None
        self._is_worth_closing = False
        self._bound_kw = 0.0
        self._cutoff_kw, self._least_kw = math.nan, math.nan
        self._model: Quadratic | None = None
        self._rounds: Underestimate | None = None

    @property
    def is_priced(self) -> bool:
        return self._priced is not None

    @cached_property
    def _shared(self) -> ReferenceFlow | None:
        """Where one set of sizes gives the injections of every case."""
        circuit = self._part.circuit
        case = 0 if len(circuit.weight) == 1 else None
        freedom = freedom_of(circuit, self._variables, self._part.sites, case)
        return freedom and ReferenceFlow(circuit, freedom)

    @cached_property
    def _by_case(self) -> list[tuple[float, ReferenceFlow]]:
        circuit, sites = self._part.circuit, self._part.sites
        cases = np.flatnonzero(circuit.weight).tolist()
        return [
            (circuit.weight[case], ReferenceFlow(one_case(circuit, case), freedom))
            for case in (cases if len(cases) <= _MOST_FREE_CASES else [])
            if (freedom := freedom_of(circuit, self._variables, sites, case))
        ]

    def quadratic(self, cutoff_kw: float) -> Quadratic | None:
        """It lies below the loss of every plan that holds the limits and is under the cutoff."""
        if cutoff_kw != self._cutoff_kw:
            self._start(cutoff_kw)
            if self._is_worth_closing:
                self._close_in(lambda: False)
        return self._model

    def least(self, cutoff_kw: float) -> tuple[float, Ints]:
        """A quick bound, and the sites at which the quadratic is least."""
        self._start(cutoff_kw)
        sites = self._solve()
        return self._bound_kw, sites

    def closest(self, cutoff_kw: float, is_last: bool, stop: Callable[[], bool]) -> float:
        """A bound with prices on limits. If it `is_last`, lower cutoffs are tried for a higher."""
        if self._shared is None:
            return self.least(cutoff_kw)[0]
        self._is_worth_closing = True
        if cutoff_kw != self._cutoff_kw:
            self._start(cutoff_kw)
        self._close_in(stop)
        if self._bound_kw < cutoff_kw and not stop():
            before_kw, self._priced = self._bound_kw, priced(self._shared, self._units, stop)
            if self._priced:
                self._start(cutoff_kw)
                self._close_in(stop)
                if self._bound_kw <= before_kw:
                    self._priced = None
                    self._start(cutoff_kw)
                    self._close_in(stop)
        for _ in range(_MOST_ROUNDS if is_last else 0):
            left_kw = self._cutoff_kw - self._bound_kw
            if self._rounds is None or left_kw <= _SLACK * cutoff_kw or stop():
                break
            self._rounds.cutoff_kw = self._cutoff_kw = self._cutoff_kw - _STEP_DOWN * left_kw
            self._close_in(stop)
        return self._bound_kw

    def _start(self, cutoff_kw: float) -> None:
        self._cutoff_kw, self._least_kw = cutoff_kw, math.nan
        if self._shared is None:
            self._model = case_by_case(self._by_case, cutoff_kw)
            return
        self._rounds = Underestimate(self._shared, cutoff_kw)
        self._model = self._rounds.quadratic()
        if self._priced and self._model and self._model.floor < cutoff_kw:
            rounds = Underestimate(self._priced, cutoff_kw, self._model)
            if model := rounds.quadratic():
                self._rounds, self._model = rounds, model

    def _solve(self) -> Ints:
        """Each channel takes its own best sites, which can only lower the bound."""
        if (model := self._model) is None:
            return np.empty(0, dtype=np.int64)
        slack_kw = _SLACK * min(self._cutoff_kw, abs(model.floor))
        parent, sites = self._part.circuit.parent, (self._allowed, self._units, slack_kw)
        plans = [best_tree_plans(parent, model.curvature, t, *sites)[-1] for t in model.targets]
        self._least_kw = model.floor + sum(plan.bound for plan in plans)
        self._bound_kw = max(self._bound_kw, min(self._least_kw, self._cutoff_kw))
        return plans[0].sites

    def _close_in(self, stop: Callable[[], bool]) -> None:
        """The nearer the least is to the cutoff, the closer the next quadratic."""
        if math.isnan(self._least_kw):
            self._solve()
        for _ in range(_MOST_ROUNDS):
            before, before_kw = self._model, self._least_kw
            if not (self._rounds and before) or before_kw >= self._cutoff_kw or stop():
                return
            self._model = self._rounds.closer(before, before_kw) or before
            self._solve()
            if self._least_kw < before_kw:
                self._model, self._least_kw = before, before_kw
            if self._least_kw - before_kw <= _STALLED * (self._cutoff_kw - before_kw):
                return
