"""Seeded feeders that the product has never seen."""

from dataclasses import replace

import numpy as np

import feederplan as fp


def random_feeder(seed, buses=9, *, loops=0, rich=False, drop=0.08):
    """About 3 MW at 11 kV, whose voltage falls by about `drop`.

    `rich` adds taps, phase shifts, charging, shunts, mixed loads, generation and a second level.
    """
    random = np.random.default_rng(seed)
    parents = [0] + [int(max(0, bus - random.geometric(0.45))) for bus in range(1, buses)]
    p_kw = random.lognormal(0, 0.8, buses)
    p_kw *= 3000 / p_kw[1:].sum()
    q_kvar = p_kw * random.uniform(0.2, 0.8, buses)
    z_ohm = random.uniform(0.2, 1.5, buses) * (1 + 1j * random.uniform(0.4, 1.6, buses))
    fed, fall = p_kw + 1j * q_kvar, np.zeros(buses)
    for bus in range(buses - 1, 0, -1):
        fed[parents[bus]] += fed[bus]
    for bus in range(1, buses):
        fall[bus] = fall[parents[bus]] + (z_ohm[bus] * fed[bus].conjugate()).real / 121e3
    z_ohm *= drop / fall.max()
    edges = [(parents[bus], bus, z_ohm[bus]) for bus in range(1, buses)]
    edges += [(*random.choice(buses, 2, replace=False), 2 * z_ohm.mean()) for _ in range(loops)]
    feeder = fp.Feeder(
        name=f"random{seed}",
        buses=[f"n{bus}" for bus in range(buses)],
        base_kv=11.0,
        sources=[fp.Source(bus="n0")],
        branches=[
            fp.Branch(from_bus=f"n{a}", to_bus=f"n{b}", r_ohm=z.real, x_ohm=z.imag)
            for a, b, z in edges
        ],
        loads=[fp.Load(bus=f"n{b}", p_kw=p_kw[b], q_kvar=q_kvar[b]) for b in range(1, buses)],
    )
    return _enriched(feeder, random) if rich else feeder


def _enriched(feeder, random):
    def some_bus():
        return str(random.choice(feeder.buses[1:]))

    def varied(branch):
        if random.random() < 0.4:
            branch = replace(branch, from_bus=branch.to_bus, to_bus=branch.from_bus)
        if random.random() < 0.3:
            ratio, shift_deg = random.uniform(0.97, 1.03), random.uniform(-2, 2)
            branch = replace(branch, ratio=ratio, shift_deg=shift_deg)
        return replace(branch, b_us=random.uniform(0, 200))

    def mixed(load):
        current, impedance, _ = random.dirichlet([0.5] * 3)
        return replace(load, current_share=current, impedance_share=impedance)

    return replace(
        feeder,
        base_kv=[*feeder.base_kv[:-1], 12.0],
        sources=[fp.Source(bus="n0", v_pu=random.uniform(1, 1.04), angle_deg=10.0)],
        branches=map(varied, feeder.branches),
        loads=map(mixed, feeder.loads),
        shunts=[fp.Shunt(bus=some_bus(), q_kvar=random.uniform(-200, 500), drawn_kw=10.0)],
        generators=[fp.ExistingGenerator(bus=some_bus(), p_kw=400.0, q_kvar=-50.0)],
    )
