"""The loads and generators of the engine's solved circuit, as load phases."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.base.errors import UnsupportedError
from feederplan.network.nodal import FIXED, GENERATION, LOAD, LoadPhases, Owner
from feederplan.network.voltage_law import (
    AS_CURRENT,
    AS_IMPEDANCE,
    LAW_WIDTH,
    VoltageResponse,
    law_of,
    power_shares,
)

GENERATING = ("generator", "pvsystem", "storage")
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
_GENERATOR_MODELS = {2: (_IMPEDANCE, _IMPEDANCE), 5: (_STIFF, _IMPEDANCE)}
_EXPONENTIAL, _ZIP, _FIXED_KVAR = 4, 8, (6, 7)
_HOLDS_VOLTAGE, _USER_WRITTEN = 3, 6

LoadPhase = tuple[tuple[int, int], float, complex, int, list[float]]


def each(dss: Any, kind: str) -> Iterator[str]:
    """Makes each enabled element of a class the active one in turn, and gives its full name."""
    dss.Circuit.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if dss.CktElement.Enabled():
            yield dss.CktElement.Name()


def phasors(pairs: Any) -> Complexes:
    return np.array(pairs, dtype=float).view(complex)


def primitive_admittance(dss: Any) -> Complexes:
    """Of the active element."""
    entries = phasors(dss.CktElement.YPrim())
    return entries.reshape(-1, math.isqrt(len(entries))).T.copy()  # it comes column by column


def holds_voltage(dss: Any) -> list[str]:
    return [name for name in each(dss, "generator") if _number(dss, "model") == _HOLDS_VOLTAGE]


def read_devices(
    dss: Any, volts: Complexes, *, with_loads: bool = True
) -> tuple[LoadPhases, tuple[Owner, ...]]:
    owners: list[Owner] = []
    grounded, rows = np.append(volts, 0.0), []
    for kind in ("load", *GENERATING) if with_loads else GENERATING:
        for name in each(dss, kind):
            owner, load_phases = (_load if kind == "load" else _generator)(dss, name, grounded)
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
    ), tuple(owners)


def _number(dss: Any, key: str) -> float:
    return float(dss.Properties.Value(key))


def _connection(dss: Any, is_delta: bool, kv: float) -> tuple[list[tuple[int, int]], float]:
    """The ends of the active element's load phases, and their base voltage."""
    nodes, phases = [node - 1 for node in dss.CktElement.NodeRef()], dss.CktElement.NumPhases()
    others = [*nodes[1:], nodes[0]] if is_delta else [nodes[-1]] * phases
    to_neutral = not is_delta and phases in (2, 3)
    return list(zip(nodes[:phases], others, strict=False)), 1e3 * kv / math.sqrt(3) ** to_neutral


def _as_settled(
    dss: Any, ends: list[tuple[int, int]], u: Complexes, law: list[float], is_delta: bool
) -> list[complex]:
    """By load phase, the power at the base voltage that gives what the engine has now."""
    powers, shares = phasors(dss.CktElement.Powers()), power_shares(np.array([law]), np.abs(u))
    if is_delta or ends[0][1] >= 0:  # a conductor's power is then not one load phase's
        powers, shares = np.full(len(u), powers.sum()), np.full(len(u), shares.sum())
    real, reactive = (np.maximum(part, 1e-12) for part in (shares.real, shares.imag))
    return list(powers.real[: len(u)] / real + 1j * powers.imag[: len(u)] / reactive)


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
    law = law_of((_number(dss, "vlowpu"), load.Vminpu(), load.Vmaxpu()), real, reactive, cutoff)
    ends, base_v = _connection(dss, is_delta, load.kV())
    follows = LOAD if load.Status() == 0 else FIXED
    stated = complex(load.kW(), load.kvar())
    drawn = [stated / len(ends) * (dss.Solution.LoadMult() if follows == LOAD else 1.0)] * len(ends)
    if dss.Solution.Year():  # growth curves multiply it too
        u = np.array([volts[one] - volts[other] for one, other in ends]) / base_v
        drawn = _as_settled(dss, ends, u, law, is_delta)
    fixed: list[LoadPhase] = []
    if model in _FIXED_KVAR:  # the engine does scale their kvar below vlowpu, which is left out
        drawn = [complex(s.real) for s in drawn]
        fixed = [(pair, base_v, 1j * stated.imag / len(ends), FIXED, law) for pair in ends]
    load_phases = [(pair, base_v, s, follows, law) for pair, s in zip(ends, drawn, strict=True)]
    scaled = (("kw", stated.real), ("kvar", stated.imag)) if follows == LOAD else ()
    owner = Owner(name, scaled, load.Yearly() or load.Daily(), str(load.Class()))
    return owner, load_phases + fixed


def _generator(dss: Any, name: str, volts: Complexes) -> tuple[Owner, list[LoadPhase]]:
    """Its output is taken as it settled, which is after its own curves, limits and controls."""
    kind, model = name.partition(".")[0].lower(), _number(dss, "model")
    if model == (_USER_WRITTEN if kind == "generator" else 3):
        raise UnsupportedError(
            f"{name} needs a library of its own, which is not loaded. Set model=1."
        )
    is_delta = dss.Properties.Value("conn").lower().startswith(("d", "ll"))
    ends, base_v = _connection(dss, is_delta, _number(dss, "kv"))
    band = (0.0, _number(dss, "vminpu"), _number(dss, "vmaxpu"))
    if model == _HOLDS_VOLTAGE:
        band = (0.0, 0.3, 10.0)
    law = law_of(band, *_GENERATOR_MODELS.get(int(model), (_STIFF, _STIFF)))
    u = np.array([volts[one] - volts[other] for one, other in ends]) / base_v
    keys = {"generator": ("kw", "kvar"), "pvsystem": ("irradiance",)}.get(kind, ())
    follows, drawn = GENERATION if keys else FIXED, _as_settled(dss, ends, u, law, is_delta)
    shape = dss.Properties.Value("yearly") or dss.Properties.Value("daily")
    owner = Owner(name, tuple((key, _number(dss, key)) for key in keys), shape, kind)
    return owner, [(pair, base_v, s, follows, law) for pair, s in zip(ends, drawn, strict=True)]
