"""The inverse of the voltage stability index of the weakest line."""

from dataclasses import replace
from functools import cached_property

from feederplan.metrics.metric import Highest
from feederplan.powerflow.batch import Detail
from feederplan.powerflow.model import Ability, Model
from feederplan.powerflow.quantity import Quantity


class Stability(Highest):
    name, words = "stability", "the inverse of the stability index"
    axis, detail = "1 / stability index (p.u.)", Detail.LINES

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        return model.refusal(Ability.LINE_FLOWS, "The stability index")

    @cached_property
    def quantity(self) -> Quantity:
        index = self.model.quantities[self.name]
        return replace(index, measure=lambda solution: 1 / index.measure(solution))
