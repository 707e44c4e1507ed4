"""A demand as the kernel takes it."""

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.network.grid import STEADY, Demand
from feederplan.network.phase_demand import PhaseDemand
from feederplan.powerflow.controls import Start
from feederplan.powerflow.three_phase.kernels.flow import Powers
from feederplan.powerflow.three_phase.kernels.tables import Tables


def powers_of(
    rows: PhaseDemand, controls: Tables, demand: Demand, levels: Floats, start: Start
) -> tuple[Powers, Floats]:
    """Also gives the levels. An array is not linear in the sun, so each gets two of its own."""
    count, arrays = rows.count, rows.array_rows
    level = np.where(rows.is_load, demand.load_level, demand.generation_level)
    real_level, reactive_level, source_level = np.split(level, [count, 2 * count])
    control = controls.load_phase_control if len(start.positions) else np.full(count, -1)
    drawn, panel_kw = rows.drawn(demand), rows.panel_kw(demand)
    available_kw = np.ones(len(controls.inverters))
    if len(levels) and (real_level[arrays] != STEADY).any():
        panel_kw = panel_kw * levels[:, real_level[arrays]]
        made = rows.arrays.output(panel_kw)
        kw = np.where(control[arrays] < 0, made.real, rows.arrays.available_kw(panel_kw))
        drawn[arrays] = -(1 + 1j) / rows.array_phases
        real_level[arrays] = levels.shape[1] + np.arange(len(arrays))
        reactive_level[arrays] = real_level[arrays] + len(arrays)
        levels = np.ascontiguousarray(np.hstack([levels, kw, made.imag]))
    elif len(available_kw):
        own = np.searchsorted(arrays, controls.inverters["load_phase"])
        available_kw = rows.arrays.available_kw(panel_kw)[own]
    gains = demand.generation[2 * count :].real.copy()
    of_loads = (real_level, reactive_level, rows.is_load[:count], control)
    return Powers(drawn, *of_loads, available_kw, gains, source_level), levels
