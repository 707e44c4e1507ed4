"""The net present value. A search minimises how far it falls short of a ceiling."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.metrics.metric import Distances, Metric
from feederplan.powerflow.batch import Solution
from feederplan.powerflow.quantity import export_kw

_EXPORT_ROUNDING = 0.01  # of the load


class NetPresentValue(Metric):
    name, words, axis, is_money = "npv", "net present value", "net present value (money)", True

    @property
    def per_loss_kw(self) -> float:
        return self.terms.ledger.per_loss_kw

    def of_case(self, solution: Solution, rounding_kw: float = 0.0) -> Floats:
        ledger = self.terms.ledger
        cost = ledger.ceiling + ledger.per_loss_kw * solution.loss_kw
        return cost + ledger.per_export_kw * export_kw(solution, rounding_kw)

    def of_hours(self, solution: Solution) -> Floats:
        return self.of_case(solution, _EXPORT_ROUNDING * self.model.grid.size_kva)

    @property
    def distances(self) -> Distances | None:
        """Export is half of the flow plus half of its size. Over a year, its kink is spread."""
        ledger, exports = self.terms.ledger, self.model.quantities["export"]
        if ledger.periods.hours or ledger.per_export_kw <= 0:
            return None
        total = replace(
            exports,
            measure=lambda solution: -solution.supply_kw[exports.places].sum(axis=0)[None],
            bus=exports.bus[:1],
        )
        return Distances(total, 0.0, 0.05 * self.model.grid.size_kva, ledger.per_export_kw / 2)

    def smooth(self, solution: Solution) -> Floats:
        return (
            self.of_hours(solution) if self.terms.ledger.periods.hours else self.of_case(solution)
        )

    def residuals(self, solution: Solution, weight: float) -> Iterator[Floats]:
        ledger = self.terms.ledger
        if ledger.periods.hours and (weight := weight * ledger.per_export_kw) > 0:
            # Each hour's kink, spread over the range of the load.
            root = np.sqrt(weight / (2 * ledger.periods.base_kva))
            yield root * solution.supply_kw.sum(axis=0)[None]
