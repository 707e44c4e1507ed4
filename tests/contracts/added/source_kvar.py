"""A new metric: the reactive power at a source, in either direction."""

from functools import cached_property

from feederplan.metrics.metric import METRICS, Highest, LimitWords
from feederplan.powerflow.quantity import at_buses


class SourceKvar(Highest):
    name, words, unit = "source_kvar", "the reactive power at the source", " kvar"
    axis, limit_keys = "reactive power (kvar)", ("max_source_kvar",)
    limit_words = {name: LimitWords("the limit on the source's kvar", "the source's kvar")}

    @cached_property
    def quantity(self):
        sources = self.model.grid.held.bus
        return at_buses(self.model.feeder, sources, lambda flow: abs(flow.supply_kvar), "kvar")


METRICS.add(SourceKvar)
