"""Solves the engine's circuit, and takes out its admittances and settled controls."""

import json
import math
from collections.abc import Callable, Iterator, Set
from dataclasses import replace
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.base.errors import HuntingError, NoSolutionError
from feederplan.formats.opendss.controls import read_controls
from feederplan.formats.opendss.devices import SOURCES, read_devices
from feederplan.formats.opendss.element import each, phasors, primitive_admittance
from feederplan.formats.opendss.syntax import engine_fault, quoted
from feederplan.network.controls import Setting
from feederplan.network.nodal import GROUND, EngineState, Nodal, Part, VoltageSource

PROTECTION = ("relay", "recloser", "fuse")
_PASSIVE = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
_TRANSFORMERS = ("transformer", "autotrans")
_KM_A_UNIT = (0.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # none, mi, kft, ...
_DEFAULT_RATING_A = 400.0


def solve(dss: Any) -> None:
    """The engine raises nothing where it does not converge."""
    try:
        dss.Solution.Solve()
    except dss.DSSException as error:
        if "control" in str(error.args[1]).lower():
            raise HuntingError(
                "its controls do not settle. Widen their bands, or set controlmode=off."
            ) from None
        raise engine_fault(error) from None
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
    volts = phasors(dss.Circuit.YNodeVArray())
    position = {bus: index for index, bus in enumerate(dss.Circuit.AllBusNames())}
    by_lower_case = {bus.lower(): index for bus, index in position.items()}
    nodes = [name.rpartition(".") for name in dss.Circuit.YNodeOrder()]
    supplies = tuple(
        VoltageSource(name, *(float(dss.Properties.Value(key)) for key in ("pu", "angle")))
        for name in each(dss, "vsource")
    )
    parts = [source_part(dss, name, volts) for kind in SOURCES for name in each(dss, kind)]
    rated_codes = _rated_line_codes(dss)
    parts += [_part(dss, name, rated_codes) for kind in _PASSIVE for name in each(dss, kind)]
    load_phases, owners = read_devices(dss, volts)
    return Nodal(
        buses=tuple(position),
        bus_kv=np.array([round(dss.Bus.kVBase() * math.sqrt(3), 9) for _ in _each_bus(dss)]),
        node_bus=np.array([by_lower_case[bus.lower()] for bus, _, _ in nodes], dtype=np.int64),
        node_number=np.array([int(number) for _, _, number in nodes], dtype=np.int64),
        settled_v=volts,
        parts=tuple(parts),
        load_phases=load_phases,
        owners=owners,
        supplies=supplies,
        settings=tuple(_settings(dss)),
        controls=read_controls(dss),
        load_mult=dss.Solution.LoadMult(),
        zones=dict(_zones(dss)),
    )


def change_of(dss: Any) -> EngineState:
    settings, admittances = tuple(_settings(dss)), {}
    for setting in settings:
        dss.Circuit.SetActiveElement(setting.element)
        admittances[setting.element] = primitive_admittance(dss)
    load_phases, owners = read_devices(dss, phasors(dss.Circuit.YNodeVArray()), with_loads=False)
    generation = {
        owner.name: load_phases.drawn[load_phases.owner == at] for at, owner in enumerate(owners)
    }
    arrays = {owner.name: owner.array for owner in owners if owner.array}
    return EngineState(admittances, generation, arrays, settings, read_controls(dss))


def _zones(dss: Any) -> Iterator[tuple[str, tuple[str, ...]]]:
    for name in list(each(dss, "energymeter")):
        dss.Meters.Name(name.partition(".")[2])
        yield name.partition(".")[2].lower(), tuple(dss.Meters.AllBranchesInZone())


def _rated_line_codes(dss: Any) -> set[str]:
    dss.Circuit.SetActiveClass("linecode")
    codes = json.loads(dss.ActiveClass.ToJSON()) if dss.ActiveClass.Count() else ()
    return {code["Name"].lower() for code in codes if "NormAmps" in code}


def _states_rating(dss: Any, rated_codes: Set[str]) -> bool:
    """Of the active line. A line code hands on its rating, even if that is only the default."""
    if (code := dss.Lines.LineCode().lower()) in rated_codes:
        return True
    # Properties come in the order in which they were last set.
    _, stated, later = dss.Element.ToJSON().partition('"NormAmps"')
    return bool(stated) and not (code and later.partition(",")[2].startswith('"EmergAmps"'))


def _part(dss: Any, name: str, rated_codes: Set[str] = frozenset()) -> Part:
    element, kind = dss.CktElement, name.partition(".")[0].lower()
    nodes = np.array(element.NodeRef(), dtype=np.int64).reshape(element.NumTerminals(), -1) - 1
    is_shunt = len({bus.partition(".")[0].lower() for bus in element.BusNames()}) == 1
    is_shunt &= kind in ("capacitor", "reactor", "fault")
    # The engine makes up a rating for capacitors and reactors.
    is_rated = kind == "line" or kind in _TRANSFORMERS
    length_km, is_assumed = 0.0, False
    if kind == "line":
        dss.Lines.Name(name.partition(".")[2])
        length_km = dss.Lines.Length() * _KM_A_UNIT[int(dss.Lines.Units())]
        is_default = element.NormalAmps() == _DEFAULT_RATING_A
        is_assumed = is_default and not _states_rating(dss, rated_codes)
    return Part(
        length_km=length_km,
        name=name,
        role="transformer" if kind in _TRANSFORMERS else "shunt" if is_shunt else "line",
        nodes=nodes,
        admittance_s=primitive_admittance(dss),
        phases=element.NumPhases(),
        rating_a=max(element.NormalAmps(), 0.0) if is_rated else 0.0,
        is_rating_assumed=is_assumed,
    )


def source_part(dss: Any, name: str, volts: Complexes) -> Part:
    """Of the active source."""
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
            taps = dss.Transformers
            tap, least, most, count = taps.Tap(), taps.MinTap(), taps.MaxTap(), taps.NumTaps()
        else:
            dss.Circuit.SetActiveElement(f"autotrans.{own}")
            tap = float(dss.Properties.Value("taps").strip("[], ").split(",")[winding - 1])
            dss.Properties.Value("wdg", str(winding))
            texts = map(dss.Properties.Value, ("mintap", "maxtap", "numtaps"))
            least, most, count = map(float, texts)
        element, tap = dss.CktElement.Name(), round(tap, 12)
        command = f"Edit {quoted(element)} Wdg={winding} Tap={tap!r}"
        yield Setting(element, "tap", tap, least, most, (most - least) / (count or 1), command)
    for name in list(each(dss, "capcontrol")):
        dss.CapControls.Name(name.partition(".")[2])
        dss.Capacitors.Name(dss.CapControls.Capacitor())
        element, states = dss.CktElement.Name(), [int(on) for on in dss.Capacitors.States()]
        states = [0] * len(states) if dss.CktElement.IsOpen(1, 0) else states
        listed = " ".join(map(str, states))
        command = f"Edit {quoted(element)} States=[{listed}]"
        command += f"\n{'Close' if any(states) else 'Open'} {quoted(element)} 1"
        yield Setting(element, "steps", sum(states), 0, len(states), 1, command)
