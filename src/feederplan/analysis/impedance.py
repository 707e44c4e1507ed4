"""At which orders does the feeder resonate?"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from feederplan.analysis.flow import PlanLike, units_of
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.resonance import (
    ORDER_STEP,
    Resonance,
    find_resonances,
    impedances_ohm,
    likely_buses,
)
from feederplan.analysis.results import Result
from feederplan.base.errors import FeederError, OptionError
from feederplan.base.numbers import is_number
from feederplan.formats.loading import PathLike
from feederplan.formats.spectra import spectra
from feederplan.network.spectrum import HIGHEST_ORDER
from feederplan.study.conditions import Conditions, require_held_taps
from feederplan.study.options import FlowOptions
from feederplan.study.plan_input import ShortForm
from feederplan.study.study import Study


@dataclass(frozen=True, kw_only=True)
class ImpedanceCurve:
    """Per phase, at each of the result's `orders`."""

    bus: str
    impedance_ohm: tuple[float, ...]
    angle_deg: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class ImpedanceResult(Result):
    resonances: tuple[Resonance, ...]  # the strongest first
    warnings: tuple[str, ...]
    orders: tuple[float, ...]
    curves: tuple[ImpedanceCurve, ...]


@question(FlowOptions)
def impedance(
    feeder: Subject,
    *,
    at: Iterable[str | int] = (),
    max_order: float = 50,
    add: Iterable[ShortForm] = (),
    add_regulator: Iterable[ShortForm] = (),
    add_capacitor: Iterable[ShortForm] = (),
    plan: PlanLike | None = None,
    study: Study | PathLike | None = None,
    **options: Unpack[FlowOptions],
) -> ImpedanceResult:
    """Scan the impedance seen from the buses `at`, in the scenario of lightest load.

    By default those are the buses with capacitance or, if none has any, the farthest.
    """
    if not (is_number(max_order) and 2 <= max_order <= HIGHEST_ORDER):
        raise OptionError(f"--max-order is {max_order!r}. Give 2 to {HIGHEST_ORDER}.")
    network, settled = resolve(feeder, study, options, FlowOptions)
    if not network.kv_known:
        raise FeederError(f"{network.name} has no base voltages, so no ohms. Give --kv.")
    units = units_of(network, plan, add, add_regulator, add_capacitor)
    # An impedance needs no source of harmonics, but the model is only built where one is named.
    conditions = Conditions(network, settled, units, spectra=spectra()[:1])
    require_held_taps(conditions, "impedance")
    buses = np.array([network.position(bus) for bus in ([at] if isinstance(at, str) else at)])
    if not len(buses):
        buses = likely_buses(conditions, units)
    if not len(buses):
        tree, lines = conditions.grid.tree, conditions.grid.lines
        buses = np.array([tree.path_sums(lines.x[tree.parent_edge] * (tree.depth > 0)).argmax()])
    orders = np.round(np.arange(1, max_order + ORDER_STEP / 2, ORDER_STEP), 6)
    lightest = min(conditions.cases, key=lambda case: case.load_scale)
    curves = impedances_ohm(conditions, lightest, units, buses, orders).T
    return ImpedanceResult(
        feeder=network.name,
        resonances=tuple(find_resonances(conditions, lightest, units, buses, orders)),
        warnings=conditions.notes,
        orders=tuple(orders.tolist()),
        curves=tuple(
            ImpedanceCurve(
                bus=network.buses[bus],
                impedance_ohm=tuple(np.abs(curve).tolist()),
                angle_deg=tuple(np.angle(curve, deg=True).tolist()),
            )
            for bus, curve in zip(buses, curves, strict=True)
        ),
    )
