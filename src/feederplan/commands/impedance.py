"""At which orders does the feeder resonate?"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Unpack

import numpy as np

from feederplan.base.errors import FeederError, OptionError, is_number
from feederplan.base.keywords import FlowOptions
from feederplan.base.options import FLOW, PathLike
from feederplan.commands.flow import PlanLike
from feederplan.commands.question import Subject, question, resolve
from feederplan.formats.spectra import spectra
from feederplan.network.spectrum import HIGHEST_ORDER
from feederplan.problems import resonance
from feederplan.problems.posing import held_problem
from feederplan.report.result import Result
from feederplan.report.style import DASHES, SERIES, Drawing, label, legend, new_figure, with_commas
from feederplan.report.view import Entry, View
from feederplan.report.words import figure, paragraphs, sentences, table
from feederplan.study.plan_file import ShortForm, gather_units
from feederplan.study.study import Study


@dataclass(frozen=True, kw_only=True)
class ImpedanceCurve:
    """Per phase, at each of the result's `orders`."""

    bus: str
    impedance_ohm: tuple[float, ...]
    angle_deg: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class ImpedanceResult(Result):
    resonances: tuple[resonance.Resonance, ...]  # the strongest first
    warnings: tuple[str, ...]
    orders: tuple[float, ...]
    curves: tuple[ImpedanceCurve, ...]


@question(FLOW)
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
    network, settled = resolve(feeder, study, options, FLOW)
    if not network.kv_known:
        raise FeederError(f"{network.name} has no base voltages, so no ohms. Give --kv.")
    units = gather_units(network, plan, add, add_regulator, add_capacitor)
    # An impedance needs no source of harmonics, but the model is only built where one is named.
    problem = held_problem(network, settled, "impedance", units, spectra()[0])
    buses = np.array([network.position(bus) for bus in ([at] if isinstance(at, str) else at)])
    if not len(buses):
        buses = resonance.likely_buses(problem, units)
    if not len(buses):
        tree, lines = problem.grid.tree, problem.grid.lines
        buses = np.array([tree.path_sums(lines.x[tree.parent_edge] * (tree.depth > 0)).argmax()])
    orders = np.round(np.arange(1, max_order + resonance.ORDER_STEP / 2, resonance.ORDER_STEP), 6)
    lightest = min(problem.cases, key=lambda case: case.load_scale)
    curves = resonance.impedances_ohm(problem, lightest, units, buses, orders).T
    return ImpedanceResult(
        feeder=network.name,
        resonances=tuple(resonance.find_resonances(problem, lightest, units, buses, orders)),
        warnings=problem.notes,
        orders=tuple(orders.tolist()),
        curves=tuple(
            ImpedanceCurve(
                bus=network.buses[bus],
                impedance_ohm=tuple(np.abs(curve).tolist()),
                angle_deg=tuple(np.angle(curve, deg=True).tolist()),
            )
            for bus, curve in zip(buses, curves, strict=True)
        ),
        _view=View(
            _text, lambda r: [Entry("impedance", "Impedance scan", partial(_draw_impedance, r))]
        ),
    )


def _text(result: ImpedanceResult, *, details: bool) -> str:
    opening = f"{result.feeder} has no resonance up to order {result.orders[-1]:g}."
    if result.resonances:
        peak = result.resonances[0]
        opening = (
            f"{result.feeder} resonates most at order {peak.order:.2f}, where the impedance at bus "
            f"{peak.bus} is {peak.amplification:.1f} times what it would be with no capacitance."
        )
    peaks = (
        (peak.bus, f"{peak.order:.2f}", figure(peak.impedance_ohm), f"{peak.amplification:.1f}")
        for peak in result.resonances
    )
    largest = max(max(curve.impedance_ohm) for curve in result.curves)
    rows = (
        (f"{order:g}", *(figure(curve.impedance_ohm[at], largest) for curve in result.curves))
        for at, order in enumerate(result.orders)
        if details or order % 2 == 1
    )
    return paragraphs(
        sentences(opening),
        table(("bus", "order", "ohm", "times"), peaks),
        table(("order", *(f"ohm at {curve.bus}" for curve in result.curves)), rows),
    )


def _draw_impedance(result: ImpedanceResult) -> Drawing:
    figure, (axes,) = new_figure()
    for curve, colour, dash in zip(result.curves[:8], cycle(SERIES), cycle(DASHES)):
        axes.plot(
            result.orders, curve.impedance_ohm, dash, color=colour, label=f"bus {label(curve.bus)}"
        )
    axes.set(xlabel="harmonic order (times the fundamental)", ylabel="impedance (ohm)")
    with_commas(axes.yaxis)
    legend(figure)
    return figure
