"""The current in each rated branch, as a share of its rating."""

from collections.abc import Iterator

from feederplan.metrics.limits import Check
from feederplan.metrics.metric import LimitWords, Metric


class Current(Metric):
    name = "current"
    limit_words = {name: LimitWords("the current limit", "current", "--overload-rise-pct")}

    def checks(self) -> Iterator[Check]:
        loading, most = self.model.quantities["loading"], self.limits.max_loading_pct
        yield Check.of(self.name, loading, 1.0, most, most, self.limits.overload_rise_pct)
