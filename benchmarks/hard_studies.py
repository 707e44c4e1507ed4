"""Seeded studies of 60 to 120 buses and 4 to 6 devices, whose limits bind.

Each limit is set from a witness plan that holds it, so every study has an answer.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import feederplan as fp

LIMITS = ("none", "floor", "ratings", "ceiling", "reverse", "total", "budget", "thd", "ratings")
OBJECTIVES = ("loss", "voltage_sum", "loss", "voltage", "loss", "weights", "stability", "npv")
DEVICES = ("unity", "catalogue", "lagging", "free", "mixed", "catalogue", "unity")
_WIDE = {"v_min_pu": 0.7, "v_max_pu": 1.3}
_KV = 11.0


def hard_feeder(random: np.random.Generator, name: str) -> fp.Feeder:
    """About 4 MW, whose voltage falls by 6 to 11%. One in six has loops."""
    count = int(random.integers(60, 121))
    forks = random.random(count) < random.uniform(0.08, 0.3)
    parent = [int(random.integers(bus)) if forks[bus] else bus - 1 for bus in range(1, count)]
    p_kw = random.lognormal(0, 1, count) * (random.random(count) < 0.75)
    load = p_kw * (4000 / p_kw[1:].sum()) * (1 + 1j * random.uniform(0.2, 0.7, count))
    z_ohm = random.uniform(0.1, 1, count) * (1 + 1j * random.uniform(0.4, 2.5, count))
    fed, fall = load.copy(), np.zeros(count)
    for bus in range(count - 1, 0, -1):
        fed[parent[bus - 1]] += fed[bus]
    for bus in range(1, count):
        fall[bus] = fall[parent[bus - 1]] + (z_ohm[bus] * fed[bus].conjugate()).real / _KV**2 / 1e3
    z_ohm *= random.uniform(0.06, 0.11) / fall.max()
    edges = [(parent[bus - 1], bus, z_ohm[bus]) for bus in range(1, count)]
    for _ in range(2 * (random.random() < 1 / 6)):
        edges.append((*random.choice(count, 2, replace=False), 8 * z_ohm.mean()))
    return fp.Feeder(
        name=name,
        buses=map(str, range(count)),
        base_kv=_KV,
        sources=[fp.Source(bus="0")],
        branches=[
            fp.Branch(from_bus=str(a), to_bus=str(b), r_ohm=z.real, x_ohm=z.imag)
            for a, b, z in edges
        ],
        loads=[
            fp.Load(bus=str(bus), p_kw=load[bus].real, q_kvar=load[bus].imag)
            for bus in range(1, count)
        ],
    )


def _devices(kind: str, count: int) -> dict[str, Any]:
    generators = {
        "unity": {"max_kw": 3000},
        "lagging": {"max_kw": 3000, "pf": 0.9},
        "free": {"max_kw": 3000, "pf": "optimal", "min_pf": 0.85},
        "catalogue": {"sizes_kw": [300, 750, 1200]},
        "mixed": {"max_kw": 3000},
    }[kind]
    if kind != "mixed":
        return {"generators": [{"count": count, **generators}]}
    capacitors = {"count": 2, "sizes_kvar": [300, 600, 900]}
    return {"generators": [{"count": count - 2, **generators}], "capacitors": [capacitors]}


def _witness(
    feeder: fp.Feeder, keys: dict[str, Any], limit: str, random: np.random.Generator
) -> Any:
    """For a floor, the plan of least loss under more load. Else one at a few random buses."""
    devices = {key: keys[key] for key in ("generators", "capacitors") if key in keys}
    if limit == "floor":
        study = fp.Study(**devices, limits=_WIDE, load_scale=random.uniform(1.2, 1.5))
    else:
        buses = random.choice(feeder.buses[1:], 7, replace=False).tolist()
        groups = {key: [{**own[0], "buses": buses}] for key, own in devices.items()}
        scale = random.uniform(1, 1.6) if limit == "ratings" else random.uniform(0.4, 0.8)
        study = fp.Study(**groups, limits=_WIDE, load_scale=scale)
    return fp.place(feeder, study=study).units


def hard_study(seed: int) -> tuple[str, fp.Feeder, fp.Study]:
    """Also gives the words for its kind."""
    random = np.random.default_rng(seed)
    limit, objective, devices = (one[seed % len(one)] for one in (LIMITS, OBJECTIVES, DEVICES))
    feeder, limits = hard_feeder(random, f"hard{seed}"), dict(_WIDE)
    keys = _devices(devices, int(random.integers(4, 7)))
    keys |= (
        {"weights": {"loss": 0.6, "voltage": 0.4}}
        if objective == "weights"
        else {"objective": objective}
    )
    units = _witness(feeder, keys, limit, random) if limit != "none" else ()
    light = {"load": random.uniform(0.25, 0.5), "weight": 0}
    if limit in ("ceiling", "reverse"):
        keys["scenarios"] = [{"load": 1}, light]
        seen = fp.flow(feeder, plan=units, load_scale=light["load"])
        limits["v_max_pu"] = max(seen.v_max_pu + 1e-4, 1.002) if limit == "ceiling" else 1.3
        if limit == "reverse":
            limits["max_reverse_kw"] = max(1 - seen.supplies[0].p_kw, 0)
    elif limit == "floor":
        limits["v_min_pu"] = min(fp.flow(feeder, plan=units).v_min_pu - 1e-4, 0.999)
    elif limit == "ratings":
        before, after = fp.flow(feeder).branches, fp.flow(feeder, plan=units).branches
        rated = random.choice(len(after), int(random.integers(3, 12)), replace=False)
        relief = np.array([b.current_a - a.current_a for b, a in zip(before, after, strict=True)])
        branches = list(feeder.branches)
        for at in {*rated, *random.choice(np.argsort(-relief)[:25], 3)}:
            rating_a = after[at].current_a * random.uniform(1.01, 1.15) + 0.5
            branches[at] = replace(branches[at], rating_a=rating_a)
        feeder = replace(feeder, branches=branches)
    elif limit == "total":
        limits["max_total_kw"] = 1 + sum(unit.p_kw for unit in units)
    elif limit == "budget":
        keys["money"] = {"budget": 1e4 + sum(900 * u.p_kw + 15 * abs(u.q_kvar) for u in units)}
    elif limit == "thd":
        keys["harmonics"] = {"spectrum": "ideal_six_pulse"}
        seen = fp.flow(feeder, plan=units, spectrum="ideal_six_pulse")
        limits["thd_max_pct"] = 1.01 * seen.thd_max_pct + 0.01
    return f"{objective}, {limit}, {devices}", feeder, fp.Study(**keys, limits=limits)
