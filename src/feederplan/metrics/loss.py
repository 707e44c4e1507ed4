"""The power lost in the network, or in the study's zone, and what it costs in a year."""

from feederplan.base.arrays import Floats
from feederplan.metrics.ledger import HOURS_A_YEAR
from feederplan.metrics.metric import Metric
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.quantity import counted_loss_kw


class Loss(Metric):
    name, words, unit, axis, column = "loss", "losses", " kW", "loss (kW)", "loss kW"
    detail, is_loss, per_loss_kw = Detail.TOTALS, True, 1.0

    def of_case(self, solution: Solution) -> Floats:
        return counted_loss_kw(solution)


class LossCost(Metric):
    name, words, axis = "cost", "the yearly cost of losses", "cost of losses (money a year)"
    detail, is_loss = Detail.TOTALS, True

    @property
    def per_loss_kw(self) -> float:
        return HOURS_A_YEAR * self.terms.cost_per_kwh

    def of_case(self, solution: Solution) -> Floats:
        return counted_loss_kw(solution) * HOURS_A_YEAR * self.terms.cost_per_kwh
