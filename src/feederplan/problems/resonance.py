"""The impedance that harmonic currents meet, and the resonances in it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.devices.device import DEVICES, Unit
from feederplan.periods.periods import Case
from feederplan.powerflow.batch import CAPACITOR, WIDTH
from feederplan.problems.batching import plan_batch
from feederplan.problems.problem import StudyProblem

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
    problem: StudyProblem,
    case: Case,
    units: Sequence[Unit],
    buses: Ints,
    orders: Floats,
    *,
    capacitors: bool = True,
) -> np.ndarray:
    """(orders, buses), per phase."""
    assert problem.model.harmonics
    plan, solver = plan_batch(problem.model, case, units), problem.model.harmonics.solver
    per_unit = solver.impedances_pu(plan, case.demand, buses, orders, capacitors=capacitors)
    return np.asarray(per_unit * 1e3 * np.array(problem.feeder.base_kv)[buses] ** 2)


def find_resonances(
    problem: StudyProblem, case: Case, units: Sequence[Unit], buses: Ints, orders: Floats
) -> list[Resonance]:
    """The strongest first."""
    size = np.abs(impedances_ohm(problem, case, units, buses, orders))
    at, column = np.nonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    peaks = orders[at + 1]
    bare = np.abs(impedances_ohm(problem, case, units, buses, peaks, capacitors=False))
    gains = size[at + 1, column] / bare[np.arange(len(at)), column]
    return [
        Resonance(
            bus=problem.feeder.buses[buses[column[peak]]],
            order=round(float(peaks[peak]), 6),
            impedance_ohm=float(size[at[peak] + 1, column[peak]]),
            amplification=float(gains[peak]),
        )
        for peak in np.argsort(-gains, kind="stable")
        if gains[peak] >= _LEAST_AMPLIFICATION
    ]


def likely_buses(problem: StudyProblem, units: Iterable[Unit]) -> Ints:
    """The buses with most capacitance, where a parallel resonance is highest."""
    assert problem.model.harmonics
    feeder, lines = problem.feeder, problem.grid.lines
    shunts = problem.model.harmonics.solver.shunts
    if shunts is None:
        return np.empty(0, dtype=np.int64)
    kvar = shunts.capacitive_kvar + np.bincount(lines.receive, 2 * lines.half_b, len(feeder.buses))
    for unit in units:
        kvar[feeder.position(unit.bus)] += unit.q_kvar * (
            DEVICES[unit.kind].role(problem.model, None) == CAPACITOR
        )
    return np.argsort(-kvar, kind="stable")[: min(WIDTH, np.count_nonzero(kvar > 0))]


def resonance_warnings(problem: StudyProblem, units: Sequence[Unit]) -> Iterator[str]:
    """One for each injected order that has a resonance near it, in the least damped scenario."""
    buses = likely_buses(problem, units) if problem.model.harmonics else ()
    if problem.model.harmonics is None or not len(buses):
        return
    injected = problem.model.harmonics.solver.orders
    orders = np.arange(1, injected[-1] * (1 + _NEAR_SHARE) + 1, ORDER_STEP)
    lightest = min(problem.cases, key=lambda case: case.load_scale)
    said = set()
    for peak in find_resonances(problem, lightest, units, np.asarray(buses), orders):
        order = int(injected[np.abs(injected - peak.order).argmin()])
        if abs(order - peak.order) <= max(_NEAR_ORDERS, _NEAR_SHARE * order) and order not in said:
            said.add(order)
            yield (
                f"A resonance at order {peak.order:.1f} lies near the injected order {order}. It "
                f"raises the impedance at bus {peak.bus} {peak.amplification:.1f} times."
            )
