"""The engine's shapes, as multipliers of what each load, generator and source states.

The year is that of the engine's yearly mode or, where all shapes are daily, of its daily mode. What
rests on the hours before, such as a battery's output, comes from its own run with no plan.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import ProfileError, UnsupportedError, some_of
from feederplan.formats.opendss import circuit
from feederplan.formats.opendss.checking import Bench
from feederplan.formats.opendss.element import CircuitElement, curve_named, elements
from feederplan.formats.opendss.gate import run_command
from feederplan.formats.opendss.recording import record_kva, rests_on_the_past
from feederplan.formats.opendss.shape import Shape, load_shape, temperature_shape
from feederplan.network.nodal import EXEMPT, FIXED, Nodal, Owner, OwnYear
from feederplan.network.phase_demand import shaped_sources
from feederplan.network.solar_array import SolarArray, on_curve

_MOST_STEPS = 35_136
_KW, _KVAR = range(2)


def own_year(dss: Any, nodal: Nodal) -> OwnYear | None:
    """None where nothing has a shape. It leaves the engine unfit for any other use."""
    units = [CircuitElement(dss, owner.name) for owner in nodal.owners]
    shaped = [*units, *elements(dss, "storagecontroller")]
    is_yearly = any(one.text("yearly") not in ("", one.text("daily")) for one in shaped)
    mode = "yearly" if is_yearly else "daily"
    names = {one.name: _shape_name(one, mode) for one in shaped}
    shapes = {name: load_shape(dss, name) for name in set(names.values()) if name}
    for name in (name for name, shape in shapes.items() if not len(shape.real)):
        raise ProfileError(f"the load shape {name} is empty. Supply the file that it names.")
    if not shapes:
        return None
    _refuse_what_changes_by_the_hour(units, mode)
    year = _Year(dss, nodal, mode, shapes, names)
    repeats = math.ceil(year.step_h - 1e-9)  # a profile's steps are an hour at most
    series = {name: np.repeat(values, repeats) for name, values in year.series.items()}
    notes = tuple(_notes(units, names, mode))
    return OwnYear(year.step_h / repeats, series, year.followed, notes)


def _shape_name(unit: CircuitElement, mode: str, prefix: str = "") -> str:
    falls_back = unit.kind in ("pvsystem", "storage", "storagecontroller")
    return unit.text(prefix + mode) or (unit.text(f"{prefix}daily") if falls_back else "")


def _refuse_what_changes_by_the_hour(units: list[CircuitElement], mode: str) -> None:
    for unit in units:
        if unit.kind == "load" and mode == "yearly" and unit.text("cvrcurve"):
            raise UnsupportedError(f"a year cannot follow the cvrcurve of {unit.name}. Remove it.")
        if unit.kind in ("generator", "storage") and unit.text("dispmode") == "loadlevel":
            raise UnsupportedError(
                f"a year cannot follow dispmode=loadlevel of {unit.name}. Remove it, and give the "
                "unit a shape."
            )


def _notes(units: list[CircuitElement], names: dict[str, str], mode: str) -> Iterator[str]:
    for other in ("daily", "duty"):
        if idle := [one.name for one in units if not names[one.name] and one.text(other)]:
            yield f"As in OpenDSS's {mode} mode, the {other} shape of {some_of(idle)} is not used."


def _steps_h(shapes: list[Shape]) -> Floats:
    """The end of each. The finest shape sets the step, and the longest the span."""
    span_h, finest_h = max(one.span_h for one in shapes), min(one.step_h for one in shapes)
    step_h = next(h for h in (finest_h, 0.25, 1.0, span_h) if span_h / h <= _MOST_STEPS)
    return step_h * np.arange(1.0, max(math.floor(span_h / step_h + 1e-6), 1) + 1)


class _Year:
    def __init__(
        self, dss: Any, nodal: Nodal, mode: str, shapes: dict[str, Shape], names: dict[str, str]
    ) -> None:
        self._dss, self._nodal, self._mode, self._shapes = dss, nodal, mode, shapes
        self._hours = _steps_h(list(shapes.values()))
        self.step_h = float(self._hours[0])
        self.series: dict[str, Floats] = {}
        self.followed: dict[str, tuple[str, str]] = {}
        phases, self._bench = nodal.load_phases, Bench(dss, nodal)
        self._stated = np.zeros(len(nodal.owners), dtype=complex)
        np.add.at(self._stated, phases.owner, phases.drawn)
        follows = dict(zip(phases.owner.tolist(), phases.follows.tolist(), strict=True))
        recorded = [at for at, one in enumerate(nodal.owners) if rests_on_the_past(dss, one)]
        self._skipped = {nodal.owners[at].name for at in recorded}
        self._asked: dict[
            int, Floats
        ] = {}  # by step and owner: how its kvar has grown, over its kW
        self._cache: dict[str, Floats] = {}
        run_command(
            dss, f"set mode={mode} stepsize={self.step_h * 3600!r} number={len(self._hours)}"
        )
        for at, kva in zip(recorded, record_kva(dss, nodal, recorded), strict=True):
            name, stated = nodal.owners[at].name, self._stated[at]
            self._add(
                name,
                (f"{name} kW", kva.real / stated.real),
                (f"{name} kvar", kva.imag / stated.imag),
            )
        for at, owner in enumerate(nodal.owners):
            if owner.name not in self._skipped and follows.get(at) != FIXED:
                self._follow(at, owner, names[owner.name], follows.get(at))
        self.series = self.series or {"steady": np.ones(len(self._hours))}
        total = np.sum(
            [values / (np.abs(values).max() or 1.0) for values in self.series.values()], axis=0
        )
        for step in {int(total.argmax()), int(total.argmin()), len(total) // 3, len(total) - 1}:
            self._check(step)

    def _add(self, owner: str, *parts: tuple[str, Floats]) -> None:
        for name, values in parts:
            self.series.setdefault(name, values)
        self.followed[owner] = (parts[_KW][0], parts[_KVAR][0] if len(parts) > 1 else "")

    def _follow(self, at: int, owner: Owner, name: str, follows: int | None) -> None:
        unit, shape = CircuitElement(self._dss, owner.name), self._shapes.get(name)
        if owner.array:
            self._add(owner.name, self._sun(unit, owner.array, name))
            return
        # The engine's yearly mode forgets that a load is exempt.
        gain = self._nodal.load_mult if follows == EXEMPT and self._mode == "yearly" else 1.0
        if not shape:
            if gain != 1:
                steady = (f"{gain!r}", np.full(len(self._hours), gain))
                self._add(owner.name, *[steady] * (2 - owner.keeps_kvar))
            return
        real, reactive = self._sampled(name, _KW), self._sampled(name, _KVAR)
        gains = [gain, gain]
        if follows is None:
            gains = [_source_gain(unit, shape)]
        elif shape.is_actual:
            stated, sign = self._stated[at], 1 if unit.kind == "load" else -1
            per_kw = 1.0 if shape.reactive is not None else self._kvar_per_kw(at, real[1])
            gaps = real[1] * (reactive[1] == 0)  # a power factor also fills those of a qmult
            if unit.kind == "load" and gaps.any() and (filled := self._kvar_per_kw(at, gaps)):
                reactive = f"{reactive[0]} or {filled!r} a kW", reactive[1] + filled * gaps
            gains = [sign / stated.real, sign * per_kw / stated.imag]
        pairs = zip((real, reactive), gains[: 2 - owner.keeps_kvar], strict=False)
        self._add(owner.name, *(self._times(part, times) for part, times in pairs))

    def _sampled(self, name: str, part: int) -> tuple[str, Floats]:
        shape = self._shapes[name]
        values = shape.reactive if part == _KVAR else None
        key = name if values is None else f"{name} kvar"
        if key not in self._cache:
            self._cache[key] = shape.at(self._hours, shape.real if values is None else values)
        return key, self._cache[key]

    def _times(self, series: tuple[str, Floats], gain: float) -> tuple[str, Floats]:
        name = series[0] if gain == 1 else f"{series[0]} times {gain:.12g}"
        return name, self.series[name] if name in self.series else series[1] * gain

    def _kvar_per_kw(self, at: int, kw: Floats) -> float:
        """Under a shape in kW alone. It is 0 unless a power factor was stated, which it hides."""
        step = next((step for step in self._asked if kw[step]), int(np.abs(kw).argmax()))
        if step not in self._asked:
            self._dss.Solution.DblHour(self._hours[step])
            stated = self._bench.our_kva(np.ones(len(self._bench.rows.owner)), 1.0)
            theirs = self._bench.engines_kva(1.0)
            with np.errstate(all="ignore"):
                self._asked[step] = (theirs.imag / stated.imag) / (theirs.real / stated.real)
        ratio = self._asked[step][at] * self._stated[at].imag / self._stated[at].real
        return round(float(np.nan_to_num(ratio, posinf=0.0, neginf=0.0)), 9)

    def _sun(self, unit: CircuitElement, array: SolarArray, name: str) -> tuple[str, Floats]:
        """What multiplies its panels' power."""
        hours, shape = self._hours, self._shapes.get(name)
        shift_h = unit["dutystart"] * (self._mode == "yearly" and bool(unit.text("yearly")))
        sun = shape.at(hours + shift_h, shape.real) if shape else np.ones(len(hours))
        key = f"{name} from hour {shift_h:g}" if shift_h or not name else name
        heat, by_heat = _shape_name(unit, self._mode, "t"), unit.text("p-tcurve")
        if heat and by_heat:
            stated, temperatures = unit["temperature"], temperature_shape(self._dss, heat)
            degrees = np.append(temperatures.at(hours, temperatures.real), stated)
            factors = on_curve(curve_named(self._dss, by_heat), degrees)
            key, sun = (
                f"{key} at {heat} by {by_heat} from {stated:g}",
                sun * factors[:-1] / factors[-1],
            )
        if unit["%cutin"] != unit["%cutout"]:
            self._skipped.add(unit.name)
            return f"{unit.name} sun", sun * _is_on(unit, array, sun * array.panel_kw)
        return key, sun

    def _check(self, step: int) -> None:
        nodal, rows = self._nodal, self._bench.rows
        by_owner = [self.followed.get(owner.name, ("", "")) for owner in nodal.owners]
        at_step = np.array([[self.series[n][step] if n else 1.0 for n in own] for own in by_owner])
        self._dss.Solution.DblHour(self._hours[step])
        when = f"at hour {self._hours[step]:g}"
        self._bench.check(at_step[rows.owner, rows.is_kvar.astype(int)], 1.0, when, self._skipped)
        for owner, at in shaped_sources(nodal):
            stated = nodal.parts[at]
            self._dss.Circuit.SetActiveElement(stated.name)
            theirs = circuit.source_part(self._dss, stated.name, nodal.settled_v).injected_a
            assert theirs is not None and stated.injected_a is not None  # noqa: PT018
            if not np.allclose(theirs, at_step[owner, _KW] * stated.injected_a, 1e-5, 1e-6):
                raise UnsupportedError(
                    f"{when}, {stated.name} does not follow its shape as feederplan expects. "
                    "Remove the shape."
                )


def _source_gain(source: CircuitElement, shape: Shape) -> float:
    """A shape takes the place of a voltage source's p.u. or, if actual, of its kV to neutral."""
    if source.kind == "isource":
        return 1.0
    phases = int(source["phases"])
    kv = source["basekv"] / (2 * math.sin(math.pi / phases) if phases > 1 else 1.0)
    return 1 / source["pu"] / (kv if shape.is_actual else 1.0)


def _is_on(unit: CircuitElement, array: SolarArray, panel_kw: Floats) -> Floats:
    """Between its cut-out and its cut-in, an inverter stays as it was."""
    cut_in_kw, cut_out_kw = (array.kva * unit[key] / 100 for key in ("%cutin", "%cutout"))
    starts_off = array.cut_out_kw > cut_out_kw
    if starts_off and panel_kw.max() < cut_in_kw:
        return np.zeros(len(panel_kw))
    if starts_off or cut_in_kw < cut_out_kw:
        raise UnsupportedError(
            f"a year cannot follow the %cutin of {unit.name}. Make it equal to its %cutout."
        )
    is_decided = np.append(True, (panel_kw >= cut_in_kw) | (panel_kw < cut_out_kw))
    last = np.maximum.accumulate(np.where(is_decided, np.arange(len(is_decided)), 0))
    return np.asarray(np.append(True, panel_kw >= cut_in_kw)[last][1:], dtype=float)
