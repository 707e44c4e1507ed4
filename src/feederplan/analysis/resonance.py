"""The impedance that harmonic currents meet, and the resonances in it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.powerflow.batch import WIDTH
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions
from feederplan.study.plan import Unit, plan_batch

ORDER_STEP = 0.05
_LEAST_AMPLIFICATION = 1.25
_NEAR_SHARE, _NEAR_ORDERS = 0.1, 0.5


@dataclass(frozen=True, kw_only=True)
class Resonance:
    """A peak of the impedance, and how many times higher it is than with no capacitance."""

    bus: str
    order: float
    impedance_ohm: float
    amplification: float


def impedances_ohm(
    conditions: Conditions,
    case: Case,
    units: Sequence[Unit],
    buses: Ints,
    orders: Floats,
    *,
    capacitors: bool = True,
) -> np.ndarray:
    """(orders, buses), per phase."""
    assert conditions.harmonics
    plan, solver = plan_batch(conditions, units, case), conditions.harmonics.solver
    per_unit = solver.impedances_pu(plan, case.demand, buses, orders, capacitors=capacitors)
    return np.asarray(per_unit * 1e3 * np.array(conditions.feeder.base_kv)[buses] ** 2)


def find_resonances(
    conditions: Conditions, case: Case, units: Sequence[Unit], buses: Ints, orders: Floats
) -> list[Resonance]:
    """The strongest first."""
    size = np.abs(impedances_ohm(conditions, case, units, buses, orders))
    at, column = np.nonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    peaks = orders[at + 1]
    bare = np.abs(impedances_ohm(conditions, case, units, buses, peaks, capacitors=False))
    gains = size[at + 1, column] / bare[np.arange(len(at)), column]
    return [
        Resonance(
            bus=conditions.feeder.buses[buses[column[peak]]],
            order=round(float(peaks[peak]), 6),
            impedance_ohm=float(size[at[peak] + 1, column[peak]]),
            amplification=float(gains[peak]),
        )
        for peak in np.argsort(-gains, kind="stable")
        if gains[peak] >= _LEAST_AMPLIFICATION
    ]


def likely_buses(conditions: Conditions, units: Iterable[Unit]) -> Ints:
    """The buses with most capacitance, where a parallel resonance is highest."""
    assert conditions.harmonics
    feeder, lines, shunts = (
        conditions.feeder,
        conditions.grid.lines,
        conditions.harmonics.solver.shunts,
    )
    if shunts is None:
        return np.empty(0, dtype=np.int64)
    kvar = shunts.capacitive_kvar + np.bincount(lines.receive, 2 * lines.half_b, len(feeder.buses))
    for unit in units:
        kvar[feeder.position(unit.bus)] += unit.q_kvar * (unit.kind == "capacitor")
    return np.argsort(-kvar, kind="stable")[: min(WIDTH, np.count_nonzero(kvar > 0))]


def resonance_warnings(conditions: Conditions, units: Sequence[Unit]) -> Iterator[str]:
    """One for each injected order that has a resonance near it, in the least damped scenario."""
    buses = likely_buses(conditions, units) if conditions.harmonics else ()
    if conditions.harmonics is None or not len(buses):
        return
    injected = conditions.harmonics.solver.orders
    orders = np.arange(1, injected[-1] * (1 + _NEAR_SHARE) + 1, ORDER_STEP)
    lightest = min(conditions.cases, key=lambda case: case.load_scale)
    said = set()
    for peak in find_resonances(conditions, lightest, units, np.asarray(buses), orders):
        order = int(injected[np.abs(injected - peak.order).argmin()])
        if abs(order - peak.order) <= max(_NEAR_ORDERS, _NEAR_SHARE * order) and order not in said:
            said.add(order)
            yield (
                f"A resonance at order {peak.order:.1f} lies near the injected order {order}. It "
                f"raises the impedance at bus {peak.bus} {peak.amplification:.1f} times."
            )
