"""The loads and generators of the engine's solved circuit, as load phases."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.formats.opendss.element import CircuitElement, each, elements, phasors
from feederplan.formats.opendss.solar import held_at, stated_array
from feederplan.formats.opendss.syntax import quoted
from feederplan.network.nodal import (
    EXEMPT,
    FIXED,
    GENERATION,
    LOAD,
    POSITIVE_SEQUENCE,
    LoadPhases,
    Owner,
)
from feederplan.network.voltage_law import (
    AS_CURRENT,
    AS_IMPEDANCE,
    LAW_WIDTH,
    VoltageResponse,
    current_limited,
    law_of,
    power_shares,
    with_admittances_times,
)

GENERATING, SOURCES = ("generator", "pvsystem", "storage"), ("vsource", "isource")
INVERTER_CONTROLS = ("invcontrol", "expcontrol")
_TRACE = 1e-9  # stands for a power of 0, which no multiplier could bring to a shape's kW
_POWER, _STIFF = VoltageResponse(), VoltageResponse(ramps=False)
_IMPEDANCE = VoltageResponse(AS_IMPEDANCE, AS_IMPEDANCE)
_CURRENT = VoltageResponse(AS_CURRENT, AS_CURRENT)
_LOAD_MODELS = {
    1: (_POWER, _POWER),
    2: (_IMPEDANCE, _IMPEDANCE),
    3: (_POWER, VoltageResponse(within=AS_IMPEDANCE)),
    5: (_CURRENT, _CURRENT),
    6: (_STIFF, VoltageResponse(outside=AS_IMPEDANCE)),
    7: (_STIFF, _IMPEDANCE),
}
_GENERATOR_MODELS = {
    2: (_IMPEDANCE, _IMPEDANCE),
    4: (_STIFF, VoltageResponse(outside=AS_IMPEDANCE)),
    5: (_STIFF, _IMPEDANCE),
}
_EXPONENTIAL, _ZIP, _LOADS_KEEPING_KVAR = 4, 8, (6, 7)
_HOLDS_VOLTAGE, _LIMITS_CURRENT, _GENERATORS_KEEPING_KVAR = 3, 7, (3, 4, 5)
_BY_STATUS = (LOAD, FIXED, EXEMPT)

LoadPhase = tuple[tuple[int, int], float, complex, int, list[float]]


def own_movement(unit: CircuitElement) -> str:
    """The property by which the engine moves a generator's or a battery's output, if any does."""
    if unit.kind == "generator" and unit["model"] == _HOLDS_VOLTAGE:
        return "model=3"
    if unit.kind == "pvsystem" or unit.text("dispmode") != "loadlevel":
        return ""
    waits = unit.kind == "storage" or (unit["dispvalue"] > 0 and not unit.says("forceon"))
    return "dispmode=loadlevel" * waits


def read_devices(
    dss: Any, volts: Complexes, *, with_loads: bool = True
) -> tuple[LoadPhases, tuple[Owner, ...]]:
    owners: list[Owner] = []
    grounded, rows = np.append(volts, 0.0), []
    found = [_load(dss, name, grounded) for name in (each(dss, "load") if with_loads else ())]
    may_be_held = bool(elements(dss, *INVERTER_CONTROLS))
    found += [_generator(unit, grounded, may_be_held) for unit in elements(dss, *GENERATING)]
    for owner, load_phases in found:
        rows += [(*load_phase, len(owners)) for load_phase in load_phases]
        owners.append(owner)
    ends, base_v, drawn, follows, law, owner_of = zip(*rows, strict=True) if rows else [()] * 6
    return LoadPhases(
        ends=np.array(ends, dtype=np.int64).reshape(-1, 2),
        base_v=np.array(base_v, dtype=float),
        drawn=np.array(drawn, dtype=complex),
        follows=np.array(follows, dtype=np.int64),
        law=np.array(law, dtype=float).reshape(-1, LAW_WIDTH),
        owner=np.array(owner_of, dtype=np.int64),
    ), (*owners, *_shaped_sources(dss))


def _shaped_sources(dss: Any) -> Iterator[Owner]:
    for source in elements(dss, *SOURCES):
        if source.text("yearly") or source.text("daily"):
            key = "pu" if source.kind == "vsource" else "amps"
            yield Owner(source.name, ((key, source[key]),), source.kind)


def _traced(power: complex) -> complex:
    real, reactive = (part if abs(part) > _TRACE else _TRACE for part in (power.real, power.imag))
    return complex(real, reactive)


def _connection(dss: Any, is_delta: bool, kv: float) -> tuple[list[tuple[int, int]], float]:
    """The ends of the active element's load phases, and their base voltage."""
    nodes, phases = [node - 1 for node in dss.CktElement.NodeRef()], dss.CktElement.NumPhases()
    others = [*nodes[1:], nodes[0]] if is_delta else [nodes[-1]] * phases
    to_neutral = not is_delta and phases in (2, 3)
    return list(zip(nodes[:phases], others, strict=False)), 1e3 * kv / math.sqrt(3) ** to_neutral


def _as_settled(dss: Any, u: Complexes, law: list[float]) -> complex:
    """The power at its base voltage that gives what the active element now draws."""
    power = phasors(dss.CktElement.Powers()).sum()
    share = power_shares(np.array([law]), np.abs(u)).mean()
    return complex(power.real / (share.real or 1.0), power.imag / (share.imag or 1.0))


def _load(dss: Any, name: str, volts: Complexes) -> tuple[Owner, list[LoadPhase]]:
    load = dss.Loads
    load.Name(name.partition(".")[2])
    model, is_delta, cutoff = int(load.Model()), load.IsDelta(), 0.0
    if model == _ZIP:
        *shares, cutoff = load.ZipV()
        by_power = tuple(shares[:3]), tuple(shares[3:6])
        real, reactive = (VoltageResponse(part, part) for part in by_power)
    elif model == _EXPONENTIAL:
        real, reactive = (VoltageResponse(exponent=n) for n in (load.CVRwatts(), load.CVRvars()))
    else:
        real, reactive = _LOAD_MODELS[model]
    low = float(dss.Properties.Value("vlowpu"))
    law = law_of((low, load.Vminpu(), load.Vmaxpu()), real, reactive, cutoff)
    ends, base_v = _connection(dss, is_delta, load.kV())
    follows, stated = _BY_STATUS[load.Status()], complex(load.kW(), load.kvar())
    if load.Yearly() or load.Daily():
        stated = _traced(stated)
    drawn = stated * (dss.Solution.LoadMult() if follows == LOAD else 1.0)
    if dss.Solution.Year():  # growth curves multiply it too
        u = np.array([volts[one] - volts[other] for one, other in ends]) / base_v
        drawn = _traced(_as_settled(dss, u, law))
    # The engine does scale their kvar below vlowpu, which is left out.
    if keeps_kvar := model in _LOADS_KEEPING_KVAR:
        drawn = complex(drawn.real, stated.imag)
    owner = Owner(name, (("kw", stated.real), ("kvar", stated.imag)), str(load.Class()), keeps_kvar)
    return owner, [(pair, base_v, drawn / len(ends), follows, law) for pair in ends]


def limits_current(unit: CircuitElement) -> bool:
    if unit.kind == "generator":
        return unit["model"] == _LIMITS_CURRENT
    return unit["model"] == 1 and unit.says("limitcurrent")


def mistakes_its_kv(unit: CircuitElement) -> bool:
    """The engine takes a single phase's kV as line to line, if it was set before its phases."""
    if unit.kind == "pvsystem" or unit["phases"] != 1:
        return False
    return [key for key in unit.stated() if key in ("kV", "Conn", "Phases")][-1:] == ["Phases"]


def _generator_law(unit: CircuitElement, is_between_phases: bool) -> list[float]:
    model, least = int(unit["model"]), unit["vminpu"]
    if model == _HOLDS_VOLTAGE:
        return law_of((0.0, 0.3, 10.0), _STIFF, _STIFF)
    # A battery is an impedance outside its band, whose current never reaches the limit.
    if limits_current(unit) and unit.kind != "storage":
        return current_limited(least, -1.0 if unit.kind == "generator" else 1.0)
    law = law_of((0.0, least, unit["vmaxpu"]), *_GENERATOR_MODELS.get(model, (_STIFF, _STIFF)))
    # The engine takes a third of any delta's admittance, as if it had three phases.
    return with_admittances_times(law, 1 / 3) if is_between_phases else law


def _generator(
    unit: CircuitElement, volts: Complexes, may_be_held: bool
) -> tuple[Owner, list[LoadPhase]]:
    """Its output is taken as it settled, which is after its own curves, limits and controls."""
    is_delta, model = unit.text("conn") == "delta", unit["model"]
    ends, base_v = _connection(unit.dss, is_delta, unit["kv"])
    base_v /= math.sqrt(3) ** mistakes_its_kv(unit)
    law = _generator_law(unit, is_delta and len(ends) == 1)
    u = np.array([volts[one] - volts[other] for one, other in ends]) / base_v
    is_balanced = len(ends) == 3 and unit.says("balanced")
    is_balanced &= unit.kind != "generator" or model == _LIMITS_CURRENT
    made = -_as_settled(unit.dss, POSITIVE_SEQUENCE @ u if is_balanced else u, law)
    owner = Owner(unit.name, (), unit.kind, is_balanced=is_balanced)
    follows = GENERATION
    if unit.kind == "pvsystem":
        array = held_at(stated_array(unit), made) if may_be_held else stated_array(unit)
        owner = owner._replace(scaled=(("irradiance", unit["irradiance"]),), array=array)
    elif unit.kind == "storage":
        follows, made = FIXED, _traced(made)
        owner = owner._replace(scaled=(("kw", made.real), ("kvar", made.imag)))
    else:
        stated, made = _traced(complex(unit["kw"], unit["kvar"])), _traced(made)
        is_off = made.real < 0 < stated.real and not own_movement(unit)  # it then draws a trickle
        follows = FIXED if is_off or unit.text("status") == "fixed" else GENERATION
        limits = (f"{key}={quoted(unit.text(key))}" for key in ("maxkvar", "minkvar"))
        owner = owner._replace(
            scaled=(("kw", stated.real), ("kvar", stated.imag)),
            keeps_kvar=model in _GENERATORS_KEEPING_KVAR,
            restated=" ".join(limits) * (model == _HOLDS_VOLTAGE),
        )
    owner = owner._replace(moves_itself=bool(own_movement(unit)))
    return owner, [(pair, base_v, -made / len(ends), follows, law) for pair in ends]
