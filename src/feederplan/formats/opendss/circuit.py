"""Solves the engine's circuit, and takes out its admittances and settled controls."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feederplan.arrays import Complexes
from feederplan.errors import InputError, NoSolutionError, some_of
from feederplan.formats.opendss.devices import (
    each,
    holds_voltage,
    phasors,
    read_devices,
    read_shape,
)
from feederplan.formats.opendss.syntax import quoted
from feederplan.network.nodal import GROUND, Nodal, Part, Setting, Supply

PROTECTION = ("relay", "recloser", "fuse")
_PASSIVE = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
_TRANSFORMERS = ("transformer", "autotrans")
_CONTROLS = ("regcontrol", "capcontrol", "invcontrol", "expcontrol", "gendispatcher")
_NOT_MODELLED = ("vccs", "upfc", "indmach012", "gicsource", "gicline", "gictransformer")
_KM_A_UNIT = (0.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # none, mi, kft, ...
_SWITCHED_OFF = -1


class Change(NamedTuple):
    """What the controls have made of the circuit."""

    admittances: dict[str, Complexes]
    generation: dict[str, Complexes]  # by owner, what its legs draw
    settings: tuple[Setting, ...]


def solve(dss: Any) -> None:
    """The engine raises nothing where it does not converge."""
    try:
        dss.Solution.Solve()
    except dss.DSSException as error:
        reason = " ".join(str(error.args[1]).split())
        if "control" in reason.lower():
            raise NoSolutionError(
                "its controls do not settle. Widen their bands, or set controlmode=off."
            ) from None
        raise InputError(f"OpenDSS says: {reason}") from None
    if not dss.Solution.Converged() or not np.isfinite(dss.Circuit.YNodeVArray()).all():
        raise NoSolutionError("OpenDSS does not converge on it. Check the loads and their kV.")


def set_missing_bases(dss: Any, run: Callable[[str], object]) -> list[str]:
    """Let the engine choose among the ratings of sources and windings. Gives a note if it did."""
    run("makebuslist")
    known = {bus: dss.Bus.kVBase() for bus in _each_bus(dss)}
    if all(known.values()):
        return []
    ratings = {float(dss.Properties.Value("basekv")) for _ in each(dss, "vsource")}
    for name in each(dss, "transformer"):
        dss.Transformers.Name(name.partition(".")[2])
        nodes = np.reshape(dss.CktElement.NodeOrder(), (dss.CktElement.NumTerminals(), -1))
        for winding, ends in enumerate(nodes, start=1):
            dss.Transformers.Wdg(winding)
            to_neutral = len(ends) == 2 and not all(1 <= node <= 3 for node in ends)
            ratings.add(dss.Transformers.kV() * math.sqrt(3) ** to_neutral)
    ratings |= {kv * math.sqrt(3) for kv in known.values() if kv}
    distinct = {f"{kv:.3g}": kv for kv in sorted(ratings, key=lambda kv: -len(f"{kv:.9g}"))}
    levels = [f"{kv:.6g}" for kv in sorted(distinct.values(), reverse=True)]
    run(f"set voltagebases=[{' '.join(levels)}]")
    run("calcvoltagebases")
    for bus, kv in known.items():
        if kv:
            run(f"setkvbase bus={quoted(bus)} kvln={kv!r}")
    lacking = sum(not kv for kv in known.values())
    return [f"{lacking:,} buses had no voltage base, and took one of {', '.join(levels)} kV."]


def _each_bus(dss: Any) -> Iterator[str]:
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        yield name


def coordinates_of(dss: Any) -> dict[str, tuple[float, float]]:
    return {bus: (dss.Bus.X(), dss.Bus.Y()) for bus in _each_bus(dss) if dss.Bus.Coorddefined()}


def nodal_of(dss: Any) -> Nodal:
    """Of a solved circuit, dead buses included."""
    if names := [name for kind in (*_NOT_MODELLED, "vsconverter") for name in each(dss, kind)]:
        raise InputError(
            f"{some_of(names)} cannot be modelled. Disable it, or put a load or a generator there."
        )
    volts = phasors(dss.Circuit.YNodeVArray())
    position = {bus: index for index, bus in enumerate(dss.Circuit.AllBusNames())}
    by_lower_case = {bus.lower(): index for bus, index in position.items()}
    nodes = [name.rpartition(".") for name in dss.Circuit.YNodeOrder()]
    supplies = tuple(
        Supply(name, *(float(dss.Properties.Value(key)) for key in ("pu", "angle")))
        for name in each(dss, "vsource")
    )
    parts = [_source(dss, n, volts) for kind in ("vsource", "isource") for n in each(dss, kind)]
    parts += [_part(dss, name) for kind in _PASSIVE for name in each(dss, kind)]
    legs, owners = read_devices(dss, volts)
    is_on = dss.Solution.ControlMode() != _SWITCHED_OFF
    return Nodal(
        buses=tuple(position),
        bus_kv=np.array([round(dss.Bus.kVBase() * math.sqrt(3), 9) for _ in _each_bus(dss)]),
        node_bus=np.array([by_lower_case[bus.lower()] for bus, _, _ in nodes], dtype=np.int64),
        node_number=np.array([int(number) for _, _, number in nodes], dtype=np.int64),
        settled_v=volts,
        parts=tuple(parts),
        legs=legs,
        owners=owners,
        supplies=supplies,
        settings=tuple(_settings(dss)),
        has_controls=holds_voltage(dss)
        or (is_on and any(name for kind in _CONTROLS for name in each(dss, kind))),
        load_mult=dss.Solution.LoadMult(),
        shapes={name: read_shape(dss, name) for name in {o.shape for o in owners} if name},
    )


def change_of(dss: Any) -> Change:
    settings, admittances = tuple(_settings(dss)), {}
    for setting in settings:
        dss.Circuit.SetActiveElement(setting.element)
        admittances[setting.element] = _admittance(dss)
    legs, owners = read_devices(dss, phasors(dss.Circuit.YNodeVArray()), with_loads=False)
    generation = {owner.name: legs.drawn[legs.owner == at] for at, owner in enumerate(owners)}
    return Change(admittances, generation, settings)


def _admittance(dss: Any) -> Complexes:
    entries = phasors(dss.CktElement.YPrim())
    return entries.reshape(-1, math.isqrt(len(entries))).T.copy()  # it comes column by column


def _part(dss: Any, name: str) -> Part:
    element, kind = dss.CktElement, name.partition(".")[0].lower()
    nodes = np.array(element.NodeRef(), dtype=np.int64).reshape(element.NumTerminals(), -1) - 1
    is_shunt = len({bus.partition(".")[0].lower() for bus in element.BusNames()}) == 1
    is_shunt &= kind in ("capacitor", "reactor", "fault")
    # The engine makes up a rating for capacitors and reactors.
    is_rated = kind == "line" or kind in _TRANSFORMERS
    length_km = 0.0
    if kind == "line":
        dss.Lines.Name(name.partition(".")[2])
        length_km = dss.Lines.Length() * _KM_A_UNIT[int(dss.Lines.Units())]
    return Part(
        length_km=length_km,
        name=name,
        role="transformer" if kind in _TRANSFORMERS else "shunt" if is_shunt else "line",
        nodes=nodes,
        admittance_s=_admittance(dss),
        phases=element.NumPhases(),
        rating_a=max(element.NormalAmps(), 0.0) if is_rated else 0.0,
    )


def _source(dss: Any, name: str, volts: Complexes) -> Part:
    part = _part(dss, name)
    at_rows = np.where(part.nodes == GROUND, 0, volts[part.nodes]).ravel()
    injected = part.admittance_s @ at_rows - phasors(dss.CktElement.Currents())
    return replace(part, role="source", injected_a=injected)


def _settings(dss: Any) -> Iterator[Setting]:
    for name in list(each(dss, "regcontrol")):
        dss.RegControls.Name(name.partition(".")[2])
        own, winding = dss.RegControls.Transformer(), dss.RegControls.TapWinding()
        if dss.Circuit.SetActiveElement(f"transformer.{own}") >= 0:
            dss.Transformers.Name(own)
            dss.Transformers.Wdg(winding)
            tap = dss.Transformers.Tap()
        else:
            dss.Circuit.SetActiveElement(f"autotrans.{own}")
            tap = float(dss.Properties.Value("taps").strip("[], ").split(",")[winding - 1])
        element, tap = dss.CktElement.Name(), round(tap, 12)
        yield Setting(element, "tap", tap, f"Edit {quoted(element)} Wdg={winding} Tap={tap!r}")
    for name in list(each(dss, "capcontrol")):
        dss.CapControls.Name(name.partition(".")[2])
        dss.Capacitors.Name(dss.CapControls.Capacitor())
        element, states = dss.CktElement.Name(), [int(on) for on in dss.Capacitors.States()]
        states = [0] * len(states) if dss.CktElement.IsOpen(1, 0) else states
        listed = " ".join(map(str, states))
        command = f"Edit {quoted(element)} States=[{listed}]"
        command += f"\n{'Close' if any(states) else 'Open'} {quoted(element)} 1"
        yield Setting(element, "steps", sum(states), command)
