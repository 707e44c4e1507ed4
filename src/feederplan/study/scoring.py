"""Scores batches exactly, asking the solver for no more detail than the study needs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.powerflow.batch import Batch, Detail, Solution
from feederplan.study.conditions import Conditions
from feederplan.study.money import Bill
from feederplan.study.objectives import measure_case

# A tenth of what a result counts as a violation, which leaves room for the flow's own error.
_ALLOWED_EXCESS = 1e-10
_FLOW_TOLERANCE = 1e-9
_VALUES_A_BATCH = 4_000_000
_DETAIL = {
    "voltage_sum": Detail.BUSES,
    "unbalance": Detail.BUSES,
    "npv": Detail.BUSES,
    "stability": Detail.LINES,
}


class Scorer:
    """`coefficients` make the objective; `objectives` are also given one by one."""

    def __init__(
        self, conditions: Conditions, coefficients: Mapping[str, float], objectives: Sequence[str]
    ) -> None:
        self._conditions, self._objectives = conditions, objectives
        self._names = list(dict.fromkeys([*objectives, *coefficients]))
        self._factors = np.array([coefficients.get(name, 0.0) for name in self._names])
        # Limits on every bus's voltage need only the extremes, which every solution has.
        buses = conditions.grid.bus_count
        self._only_extremes = all(len(mix.shares) == 1 for mix in conditions.mixes) and [
            (check.name, len(check.places)) for check in conditions.checks
        ] == [("v_min", buses), ("v_max", buses)]
        self._only_extremes &= not conditions.allows_broken
        needed = [_DETAIL.get(name, Detail.TOTALS) for name in self._names]
        self._detail = max([*needed, Detail.TOTALS if self._only_extremes else conditions.detail])
        rows = sum(len(check.places) for check in conditions.checks) * len(conditions.cases)
        self.plans_a_batch = max(64, _VALUES_A_BATCH // max(rows, 1))

    def _measure(self, name: str, solution: Solution) -> Floats:
        if name == "npv" and self._conditions.hours:
            return self._conditions.ledger.of_network(solution, rounded=True)
        return measure_case(name, self._conditions, solution)

    def score(
        self,
        batch_of: Callable[[int], Batch],
        own_excess: Floats | float = 0.0,
        bill: Bill | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Objective, violation and objectives. `own_excess` is over limits on the devices."""
        conditions, limits = self._conditions, self._conditions.study.limits
        solutions = conditions.solve(batch_of, self._detail, _FLOW_TOLERANCE)
        with np.errstate(all="ignore"):
            values = sum(
                case.weight * np.array([self._measure(name, solution) for name in self._names])
                for case, solution in zip(conditions.cases, solutions, strict=True)
            )
            if bill and "npv" in self._names:
                values[self._names.index("npv")] += conditions.ledger.of_devices(bill)  # type: ignore[index]
            if bill and (budget := conditions.ledger.money.budget):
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
                    conditions.worst_excess(solutions) + conditions.margin, own_excess
                )
            objective = self._factors @ values
        violation = np.where(np.asarray(excess) > _ALLOWED_EXCESS, excess, 0.0)
        objectives = np.asarray(values)[: len(self._objectives)].T
        unsolved = ~np.isfinite(objective + violation)
        objective[unsolved] = violation[unsolved] = objectives[unsolved] = np.inf
        return objective, violation, objectives
