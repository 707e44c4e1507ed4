"""Controls that never settle are a fault in service, and leave no figures to trust."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.metrics.limits import Check
from feederplan.metrics.metric import LimitWords, Metric
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.controls import positions_of
from feederplan.powerflow.quantity import at_buses


def _hunts(solution: Solution) -> Floats:
    positions = positions_of(solution)
    return positions[-1:] if len(positions) else np.zeros((1, positions.shape[1]))


class Hunting(Metric):
    name = "hunting"
    limit_words = {name: LimitWords("the need for the controls to settle", "hunting controls")}

    def checks(self) -> Iterator[Check]:
        if self.model.controls_act:
            anywhere = at_buses(self.model.feeder, self.model.grid.held.bus[:1], _hunts, "")
            quantity = replace(
                anywhere, detail=Detail.TOTALS, place_kind="the", place_name=lambda _: "controls"
            )
            yield Check.of(self.name, quantity, 1.0, 0.5, 50.0)
