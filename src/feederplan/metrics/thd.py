"""Harmonic distortion of the voltages, in total and at each order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import FeederError
from feederplan.metrics.limits import Check
from feederplan.metrics.metric import Highest, LimitWords
from feederplan.powerflow.batch import Detail
from feederplan.powerflow.model import Ability, Model

# IEEE 519-2014, table 1: up to these kV, the limits on THD and on any one order, in per cent.
_LEVELS_KV = (1.0, 69.0, 161.0)
_THD_PCT = np.array([8.0, 5.0, 2.5, 1.5])
_ORDER_PCT = np.array([5.0, 3.0, 1.5, 1.0])


class Thd(Highest):
    name, words, unit, axis, column = "thd", "the highest THD", "%", "highest THD (%)", "THD %"
    detail, limit_keys = Detail.TOTALS, ("thd_max_pct", "order_max_pct")
    reference = 5.0  # THD is often 0 with no plan, so it is weighed against the usual limit
    limit_words = {
        "thd": LimitWords("the THD limit", "THD"),
        "harmonic_order": LimitWords("the single-order limit", "one harmonic"),
    }

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        if model.harmonics:
            return None
        return model.refusal(Ability.HARMONICS, "Harmonic analysis") or (
            "The study limits or minimises THD, but nothing in it distorts. Name the spectrum of "
            "the new generators (--spectrum), or non-linear loads (--nonlinear-load)."
        )

    def of_case(self, solution: Any) -> Floats:
        return np.asarray(solution.thd_max_pct)

    def checks(self) -> Iterator[Check]:
        """IEEE 519's, unless the study gives its own THD limit."""
        feeder, limits = self.model.feeder, self.limits
        if limits.thd_max_pct is None and not feeder.kv_known:
            raise FeederError(
                f"{feeder.name} has no base voltages, on which IEEE 519's limits depend. "
                "Give --kv or --thd-max."
            )
        yield self._check("thd", limits.thd_max_pct, _THD_PCT)
        if limits.thd_max_pct is None or limits.order_max_pct is not None:
            yield self._check("harmonic_order", limits.order_max_pct, _ORDER_PCT)

    def _check(self, name: str, own_pct: float | None, by_level: Floats) -> Check:
        quantity = self.model.quantities[name]
        kv = np.array(self.model.feeder.base_kv)[quantity.bus[quantity.places]]
        bound = own_pct or by_level[np.searchsorted(_LEVELS_KV, kv)]
        return Check.of(name, quantity, 1.0, bound, bound)
