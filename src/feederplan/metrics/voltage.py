"""How far voltages lie from 1 p.u., at worst and in sum, and the band that they must keep to."""

from collections.abc import Iterator

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.metrics.limits import Check
from feederplan.metrics.metric import Distances, LimitWords, Metric, Peak
from feederplan.powerflow.batch import Detail, Solution


class Voltage(Metric):
    name, words, unit = "voltage", "the worst voltage deviation", " p.u."
    axis, column, detail = "worst voltage deviation (p.u.)", "worst p.u.", Detail.TOTALS
    limit_words = {
        "v_min": LimitWords("the lower voltage limit", "undervoltage", "--voltage-allowance-pu"),
        "v_max": LimitWords("the upper voltage limit", "overvoltage", "--voltage-allowance-pu"),
    }

    @property
    def peak(self) -> Peak:
        return Peak(self.model.voltage, self.model.voltage.places, signs=(1, -1), centre=1.0)

    def of_case(self, solution: Solution) -> Floats:
        return np.maximum(1 - solution.v_min_pu, solution.v_max_pu - 1)

    def checks(self) -> Iterator[Check]:
        voltage, limits = self.model.voltage, self.limits
        yield Check.of("v_min", voltage, -1.0, limits.v_min_pu, 1.0, limits.voltage_allowance_pu)
        yield Check.of("v_max", voltage, 1.0, limits.v_max_pu, 1.0, limits.voltage_allowance_pu)


class VoltageSum(Metric):
    name, words, unit = "voltage_sum", "the summed voltage deviation", " p.u."
    axis, column = "summed voltage deviation (p.u.)", "summed p.u."

    def of_case(self, solution: Solution) -> Floats:
        return np.asarray(np.abs(solution.v_pu - 1).sum(axis=0))

    @property
    def distances(self) -> Distances:
        return Distances(self.model.voltage, centre=1.0, scale=1e-5)
