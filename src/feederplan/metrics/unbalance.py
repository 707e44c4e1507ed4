"""Negative over positive sequence voltage, at each bus with three phases."""

from collections.abc import Iterator

from feederplan.metrics.limits import Check
from feederplan.metrics.metric import Highest, LimitWords
from feederplan.powerflow.model import Model

_USUAL_PCT = 3.0  # ANSI C84.1


class Unbalance(Highest):
    name, words, unit = "unbalance", "the highest unbalance", "%"
    axis, column, limit_keys = "highest unbalance (%)", "unbalance %", ("max_unbalance_pct",)
    limit_words = {name: LimitWords("the limit on unbalance", name, "--voltage-allowance-pu")}

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        lacking = f"{model.feeder.name} is balanced. Leave unbalance out of the study."
        return None if cls.name in model.quantities else lacking

    def checks(self) -> Iterator[Check]:
        most = self.limits.max_unbalance_pct or _USUAL_PCT
        allowance = self.limits.voltage_allowance_pu
        yield Check.of(self.name, self.quantity, 1.0, most, 100.0, 100 * allowance)
