"""Scores batches exactly, asking the solver for no more detail than the study needs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.metrics.ledger import Bill
from feederplan.periods.periods import Case
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.problems.problem import StudyProblem

# A tenth of what a result counts as a violation, which leaves room for the flow's own error.
_ALLOWED_EXCESS = 1e-10
_FLOW_TOLERANCE = 1e-9
_VALUES_A_BATCH = 4_000_000


class Scorer:
    """`coefficients` make the objective; `objectives` are also given one by one."""

    def __init__(
        self, problem: StudyProblem, coefficients: Mapping[str, float], objectives: Sequence[str]
    ) -> None:
        self._problem, self._objectives = problem, objectives
        self._names = list(dict.fromkeys([*objectives, *coefficients]))
        self._factors = np.array([coefficients.get(name, 0.0) for name in self._names])
        # Limits on every bus's voltage need only the extremes, which every solution has.
        buses = problem.grid.bus_count
        self._only_extremes = all(len(mix.shares) == 1 for mix in problem.periods.mixes) and [
            (check.name, len(check.places)) for check in problem.checks
        ] == [("v_min", buses), ("v_max", buses)]
        self._only_extremes &= not problem.allowed
        self._metrics = [problem.metrics[name] for name in self._names]
        needed = [metric.detail for metric in self._metrics]
        self._detail = max(
            [*needed, Detail.TOTALS if self._only_extremes else problem.limit_detail]
        )
        rows = sum(len(check.places) for check in problem.checks) * len(problem.cases)
        self.plans_a_batch = max(64, _VALUES_A_BATCH // max(rows, 1))

    def _weighted(self, case: Case, solution: Solution) -> Floats:
        measures = [one.of_case if case.step is None else one.of_hours for one in self._metrics]
        return case.weight * np.array([measure(solution) for measure in measures])

    def score(
        self,
        batch_of: Callable[[int], Batch],
        own_excess: Floats | float = 0.0,
        bill: Bill | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Objective, violation and objectives. `own_excess` is over limits on the devices."""
        problem, limits = self._problem, self._problem.study.limits
        solutions = problem.solve(batch_of, self._detail, _FLOW_TOLERANCE)
        with np.errstate(all="ignore"):
            values = sum(map(self._weighted, problem.cases, solutions))
            for at in (at for at, metric in enumerate(self._metrics) if metric.is_money):
                assert bill
                values[at] += problem.ledger.of_devices(bill)  # type: ignore[index]
            if bill and (budget := problem.ledger.money.budget):
                own_excess = np.maximum(own_excess, bill.capital / budget - 1)
            if self._only_extremes:
                excess = own_excess
                for solution in solutions:
                    under = limits.v_min_pu - solution.v_min_pu
                    excess = np.maximum(
                        np.maximum(under, solution.v_max_pu - limits.v_max_pu), excess
                    )
            else:
                excess = np.maximum(
                    problem.worst_excess(solutions) + problem.model.margin, own_excess
                )
            objective = self._factors @ values
        violation = np.where(np.asarray(excess) > _ALLOWED_EXCESS, excess, 0.0)
        objectives = np.asarray(values)[: len(self._objectives)].T
        unsolved = ~np.isfinite(objective + violation)
        objective[unsolved] = violation[unsolved] = objectives[unsolved] = np.inf
        return objective, violation, objectives
