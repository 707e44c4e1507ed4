"""Which figures a flow has."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from feederplan.report.flow_result import FlowResult
from feederplan.report.view import Entry


def thd_limits(flow: FlowResult) -> set[float]:
    checks = flow._problem.checks
    return {bound for check in checks if check.name == "thd" for bound in check.bound.tolist()}


def flow_figures(after: FlowResult, before: FlowResult | None = None) -> Iterator[Entry]:
    from feederplan.report.figures import of_flows
    from feederplan.report.figures.one_line import Colouring, loading_by_bus, one_line

    feeder, limits, units = after._problem.feeder, after._problem.study.limits, after._units
    flows = of_flows.Flows(feeder, limits, before, after, units)

    def drawn(values: Callable[[], Any], title: str, *lines: float, **how: bool) -> Any:
        return lambda: one_line(
            feeder, Colouring(np.array(values(), float), title, lines, **how), units
        )

    plan = " with the plan" * bool(before or units)
    lowest = "lowest phase" if after.buses[0].phase_v_pu is not None else "voltage"
    band = limits.v_min_pu, limits.v_max_pu
    voltages = drawn(lambda: [b.v_pu or np.nan for b in after.buses], f"{lowest} (p.u.)", *band)
    yield Entry("feeder", f"Voltage along the feeder{plan}{flows.when}", voltages)
    if any(branch.loading_pct is not None for branch in after.branches):
        by_bus = partial(loading_by_bus, feeder, after)
        loading = drawn(by_bus, "current (% of rating)", limits.max_loading_pct, of_lines=True)
        yield Entry("feeder-loading", f"Loading{plan}{flows.when}", loading)
    if after.thd_max_pct is not None:
        thd = drawn(lambda: [bus.thd_pct for bus in after.buses], "THD (%)", *thd_limits(after))
        yield Entry("feeder-thd", f"Harmonic distortion{plan}{flows.when}", thd)
    yield Entry("voltage", "Voltage by bus", partial(of_flows.voltage_by_bus, flows))
    yield Entry("distance", "Voltage by distance", partial(of_flows.voltage_by_distance, flows))
    yield Entry("branches", "Loss and current by branch", partial(of_flows.branches, flows))
    if after.year:
        yield Entry("year", "The whole period", partial(of_flows.year, flows))
