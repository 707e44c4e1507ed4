"""The power that flows back into each source."""

from collections.abc import Iterator

from feederplan.metrics.limits import Check
from feederplan.metrics.metric import LimitWords, Metric


class ReverseFlow(Metric):
    name = "reverse_flow"
    limit_words = {name: LimitWords("the limit on reverse flow", "reverse flow")}

    def checks(self) -> Iterator[Check]:
        if (most_kw := self.limits.max_reverse_kw) is not None:
            export = self.model.quantities["export"]
            yield Check.of(self.name, export, 1.0, most_kw, self.model.grid.size_kva)
