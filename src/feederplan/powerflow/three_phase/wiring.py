"""Wires a model's controls to its flow: the sources that they move, and their probes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network import controls as model
from feederplan.network.controls import Coil, Inverter, Regulator, SwitchedCapacitor, Terminal
from feederplan.network.nodal import GROUND, Nodal
from feederplan.powerflow.batch import CONTROL_ROWS
from feederplan.powerflow.three_phase import matrices
from feederplan.powerflow.three_phase.kernels import tables
from feederplan.powerflow.three_phase.matrices import Matrix

_ON_REVERSE_FLOW = ("nothing", "reverse", "cogeneration")
_SWITCHED_BY = ("current", "voltage", "kvar", "powerfactor")

Weights = Mapping[int, complex]
Span = tuple[int, int, int]


class _Source(NamedTuple):
    """Weights are by conductor, of all parts in turn."""

    record: tuple[int, int, bool, float, float]
    of_voltages: Weights  # what drives it
    of_currents: Weights
    in_series: Weights  # what it adds to
    draws: Weights


class Sources:
    """See `kernels.following`. They are the columns after the nodes in the flow's state."""

    def __init__(self, nodal: Nodal, first_conductor: Mapping[str, int]) -> None:
        self._nodal, self._first = nodal, first_conductor
        self._parts = {part.name: part for part in nodal.parts}
        controls, found = nodal.controls, list[_Source]()
        for at, regulator in enumerate(controls.regulators):
            found += self._of_taps(at, regulator)
        for at, bank in enumerate(controls.capacitors, start=len(controls.regulators)):
            found += self._of_steps(at, bank)
        self.records = np.array([source.record for source in found], dtype=tables.SOURCE)
        self.are_shunts: Ints = np.flatnonzero(self.records["step"] >= 0)
        count = sum(part.nodes.size for part in nodal.parts)
        self.of_voltages, self.of_currents, self.in_series, self.draws = (
            matrices.from_weights([getattr(source, field) for source in found], count)
            for field in _Source._fields[1:]
        )

    def _of_taps(self, control: int, regulator: Regulator) -> Iterator[_Source]:
        name, coils = regulator.sensed.part, regulator.tapped_coils
        first, nodes = self._first[name], self._parts[name].nodes.ravel()
        is_delta = len({other for _, other in coils}) > 1
        for one, other in coils:
            one, other = (other, one) if nodes[one] == GROUND and not is_delta else (one, other)
            centre = [row for row, _ in coils] if is_delta else [other]
            across = {first + row: complex(-1 / len(centre)) for row in centre}
            across[first + one] = across.get(first + one, 0) + 1
            own = {first + one: 1.0}
            yield _Source((control, -1, True, regulator.tap, 0.0), across, {}, own, {})
            yield _Source((control, -1, False, regulator.tap, 0.0), {}, own, {}, across)

    def _of_steps(self, control: int, bank: SwitchedCapacitor) -> Iterator[_Source]:
        first, nodes = self._first[bank.capacitor], self._parts[bank.capacitor].nodes.ravel()
        base_v = np.append(self._nodal.node_base_v, 0.0)[nodes]
        for step, siemens in enumerate(bank.step_admittances_s):
            for row in np.flatnonzero(nodes != GROUND).tolist():
                kva = dict(enumerate((siemens[row] * base_v * base_v[row] / 1e3).tolist(), first))
                record = (control, step, False, float(step < bank.steps), 0.0)
                yield _Source(record, kva, {}, {}, {first + row: 1.0})


class Wiring:
    """The controls' records, and their probes as a matrix on the flow's state.

    `currents` gives the per-unit current into each conductor.
    """

    def __init__(self, nodal: Nodal, first_conductor: Mapping[str, int], currents: Matrix) -> None:
        self._nodal, self._first, controls = nodal, first_conductor, nodal.controls
        self._parts = {part.name: part for part in nodal.parts}
        self._owner = {owner.name: at for at, owner in enumerate(nodal.owners)}
        self._base_v = np.append(nodal.node_base_v, 0.0)
        self._of_nodes: list[Weights] = []
        self._of_currents: list[Weights] = []
        self._points: list[tuple[float, float]] = []
        batteries = [battery for one in controls.peak_shavers for battery in one.batteries]
        self.records = (
            _table(tables.REGULATOR, [self._regulator(one) for one in controls.regulators]),
            _table(tables.CAPACITOR, [self._capacitor(one) for one in controls.capacitors]),
            _table(tables.PEAK_SHAVER, list(self._peak_shavers())),
            _table(tables.BATTERY, [battery._asdict() for battery in batteries]),
            _table(tables.INVERTER, [self._inverter(one) for one in controls.inverters]),
        )
        self.curves: Floats = np.array(self._points, dtype=float).reshape(-1, 2)
        self.probes = Matrix(
            matrices.from_weights(self._of_nodes, currents.shape[1])
            + matrices.from_weights(self._of_currents, currents.shape[0]) @ currents
        )
        load_phases = nodal.load_phases
        self.load_phase_control: Ints = np.full(len(load_phases.owner), -1)
        self.load_phase_share: Floats = 1 / np.bincount(load_phases.owner)[load_phases.owner]
        states = [(one.tap, float(one.is_reversed)) for one in controls.regulators]
        # A bank is on unless it has been opened.
        states += [
            (one.steps, float(not one.steps and len(one.step_admittances_s) == 1))
            for one in controls.capacitors
        ]
        states += [(0.0, 0.0)] * len(controls.peak_shavers)
        for owner in (*(one.owner for one in batteries), *(i.owner for i in controls.inverters)):
            own = load_phases.owner == self._owner[owner]
            self.load_phase_control[own], made = len(states), -complex(load_phases.drawn[own].sum())
            states.append((made.real, made.imag))
        rows = np.zeros((len(states), CONTROL_ROWS))
        rows[:, :2] = np.reshape(states, (-1, 2))
        self.initial: Floats = np.append(rows, 0.0)[:, None]

    def _span(self, probes: Sequence[tuple[Weights, Weights]], phase: int = model.MEAN) -> Span:
        """Adds these probes or, for one phase, its own."""
        first = len(self._of_nodes)
        for of_nodes, of_currents in probes if phase < 0 else [probes[min(phase, len(probes) - 1)]]:
            self._of_nodes.append(of_nodes)
            self._of_currents.append(of_currents)
        return first, len(self._of_nodes), phase if phase < 0 else model.MEAN

    def _volts(self, one: int, other: int, scale: float) -> tuple[Weights, Weights]:
        ends = ((one, scale), (other, -scale))
        return {node: times * self._base_v[node] for node, times in ends if node != GROUND}, {}

    def _across(self, part: str, coil: Coil, scale: float) -> tuple[Weights, Weights]:
        nodes = np.append(self._parts[part].nodes, GROUND)
        return self._volts(int(nodes[coil[0]]), int(nodes[coil[1]]), scale)

    def _amps(self, part: str, row: int, scale: float) -> tuple[Weights, Weights]:
        base_v = self._base_v[self._parts[part].nodes.ravel()[row]]
        return {}, {self._first[part] + row: scale * 1e3 / base_v} if base_v else {}

    def _rows(self, terminal: Terminal, *, with_neutrals: bool = False) -> range:
        part = self._parts[terminal.part]
        first = terminal.number * part.nodes.shape[1]
        return range(first, first + (part.nodes.shape[1] if with_neutrals else part.phases))

    def _power(self, terminal: Terminal, rows: Sequence[int], pick: int = model.MEAN) -> Span:
        part = terminal.part
        pairs = [(self._across(part, (row, -1), 1e-3), self._amps(part, row, 1.0)) for row in rows]
        return self._span([probe for pair in pairs for probe in pair], pick)

    def _regulator(self, one: Regulator) -> dict[str, Any]:
        part, nodal, phase = one.sensed.part, self._nodal, one.phase
        own = [self._across(part, coil, 1 / one.pt_ratio) for coil in one.sensed_coils]
        compensates = any(one.forward[2:]) and not one.remote
        amps = [self._amps(part, row, compensates / one.ct_a) for row, _ in one.sensed_coils]
        volts, guard = own, []
        if one.remote:
            bus, number, pt_ratio = one.remote
            at_bus = np.equal(nodal.buses, bus)[nodal.node_bus] & (nodal.node_number == number)
            node = next(iter(np.flatnonzero(at_bus).tolist()), GROUND)
            volts, guard, phase = [self._volts(node, GROUND, 1 / pt_ratio)], own[:1], 0
        turns = one.on_reverse_flow != "nothing"
        power_rows = self._rows(one.sensed, with_neutrals=True) if turns else ()
        return one._asdict() | {
            "on_reverse_flow": _ON_REVERSE_FLOW.index(one.on_reverse_flow),
            "is_tapped_opposite": one.tapped != one.sensed.number,
            "tap_per_v": one.pt_ratio / one.winding_v,
            "volts": self._span(volts, phase),
            "amps": self._span(amps, phase),
            "guard": self._span(guard),
            "power": self._power(one.sensed, power_rows),
        }

    def _capacitor(self, one: SwitchedCapacitor) -> dict[str, Any]:
        part, rows = one.sensed.part, self._rows(one.sensed)
        others = [*rows[1:], rows[0]] if one.is_delta and one.pt_phase >= 0 else [-1] * len(rows)
        coils = zip(rows, others, strict=True)
        volts = [self._across(part, coil, 1 / one.pt_ratio) for coil in coils]
        # For a single phase, the engine reads the first terminal whichever is named.
        amp_rows = rows if one.ct_phase < 0 else self._rows(one.sensed._replace(number=0))
        amps = [self._amps(part, row, 1 / one.ct_ratio) for row in amp_rows]
        least_v, most_v = one.override_v or (-np.inf, np.inf)
        return one._asdict() | {
            "by": _SWITCHED_BY.index(one.by),
            "step_count": len(one.step_admittances_s),
            "step_kvar": one.kvar / len(one.step_admittances_s),
            "least_v": least_v,
            "most_v": most_v,
            "volts": self._span(volts, one.pt_phase),
            "amps": self._span(amps, one.ct_phase) if one.by == "current" else self._span([]),
            "power": self._power(one.sensed, self._rows(one.sensed, with_neutrals=True)),
        }

    def _peak_shavers(self) -> Iterator[dict[str, Any]]:
        stop = 0
        for one in self._nodal.controls.peak_shavers:
            rows, first, stop = self._rows(one.sensed), stop, stop + len(one.batteries)
            if one.phase < 0:
                power = self._power(one.sensed, rows, one.phase)
            else:
                power = self._power(one.sensed, [rows[min(one.phase, len(rows) - 1)]] * len(rows))
            yield one._asdict() | {"first_battery": first, "stop_battery": stop, "power": power}

    def _inverter(self, one: Inverter) -> dict[str, Any]:
        load_phases = self._nodal.load_phases
        own = np.flatnonzero(load_phases.owner == self._owner[one.owner]).tolist()
        ends, scales = load_phases.ends[own].tolist(), 1 / load_phases.base_v[own]
        volts = [
            self._volts(first, other if one.is_delta else GROUND, scale)
            for (first, other), scale in zip(ends, scales, strict=True)
        ]
        curves = {}
        for key, points in (("volt_var", one.volt_var), ("volt_watt", one.volt_watt)):
            curves[key] = len(self._points), len(self._points) + len(points), 0
            self._points += points
        own_fields = {"load_phase": own[0], "damping": 1.0, "volts": self._span(volts, one.phase)}
        return one._asdict() | curves | own_fields


def _table(kind: np.dtype[np.void], rows: Sequence[Mapping[str, Any]]) -> tables.Records:
    return np.array([tuple(row[name] for name in kind.names or ()) for row in rows], dtype=kind)


def steepest_response(nodal: Nodal) -> Complexes:
    """By load phase: the most kW and kvar by which its inverter answers a change of 1 p.u."""
    load_phases, response = nodal.load_phases, np.zeros(len(nodal.load_phases.owner), dtype=complex)
    owner = {one.name: at for at, one in enumerate(nodal.owners)}
    for one in nodal.controls.inverters:
        real, reactive = (
            np.abs(np.diff([y for _, y in curve]) / np.diff([x for x, _ in curve])).max(initial=0.0)
            for curve in (one.volt_watt, one.volt_var)
        )
        own = load_phases.owner == owner[one.owner]
        kw = one.watt_base_kw or one.most_kw
        kvar = min(max(one.most_kvar, -one.least_kvar), one.kva)
        response[own] = complex(real * kw, reactive * kvar) / own.sum()
    return response
