"""Turns a study's scenarios and fuzzy numbers into the operating points that are solved."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederplan.arrays import Floats
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Demand, grid_of
from feederplan.network.multiphase import MultiphaseFeeder, demand_of
from feederplan.study.study import Fuzzy, Scenario, Study

_REMOVAL_WEIGHTS = np.array([0.25, 0.5, 0.25])
_CORNER_NAMES = ("low", "likeliest", "high")


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    weight: float  # the weights of a study's cases add up to 1
    load_scale: float  # of the total load, for messages
    demand: Demand  # by bus or, on a three-phase model, by leg
    load: Floats  # by bus: the multiplier
    generation: Floats  # by site: the share of its size that a new generator makes


@dataclass(frozen=True)
class Blend:
    """Limits hold on this weighted sum of cases: one case, or the removal of a fuzzy three."""

    name: str
    shares: tuple[tuple[int, float], ...]


def cases_of(feeder: Feeder, study: Study) -> tuple[list[Case], list[Blend]]:
    demand, bus_of, site_kinds = grid_of(feeder).demand, np.arange(len(feeder.buses)), 1
    if isinstance(feeder, MultiphaseFeeder):
        demand, bus_of, site_kinds = demand_of(feeder.nodal), feeder.nodal.leg_bus, 4
    if study.load_model:
        model = study.load_model
        demand = demand.with_shares(model.current_share, model.impedance_share)
    scenarios = study.scenarios or (Scenario(),)
    total_weight = sum(scenario.weight for scenario in scenarios)
    corners = _corners(feeder, study.fuzzy)
    sizes = np.abs(demand.load) if demand.load.any() else None
    cases: list[Case] = []
    blends: list[Blend] = []
    for scenario, name in zip(scenarios, study.scenario_names or [""], strict=True):
        shares = []
        for corner, share, load, generation in corners:
            load, generation = (
                load * scenario.load * study.load_scale,
                generation * scenario.generation,
            )
            shares.append((len(cases), share))
            cases.append(
                Case(
                    name=f"{name} {corner}".strip(),
                    weight=share * scenario.weight / total_weight,
                    load_scale=round(
                        float(np.average(load if sizes is None else load[bus_of], None, sizes)), 12
                    ),
                    demand=demand.scaled(load[bus_of], generation[bus_of]),
                    load=load,
                    generation=np.tile(generation, site_kinds),
                )
            )
        if study.fuzzy and study.fuzzy.limits_on == "removal" and len(shares) > 1:
            blends.append(Blend(f"{name} removal".strip(), tuple(shares)))
        else:
            blends += [Blend(cases[index].name, ((index, 1.0),)) for index, _ in shares]
    return cases, blends


def _corners(feeder: Feeder, fuzzy: Fuzzy | None) -> list[tuple[str, float, Floats, Floats]]:
    """Name, weight, and multipliers of load and of generation by bus."""
    if fuzzy is None:
        ones = np.ones(len(feeder.buses))
        return [("", 1.0, ones, ones)]
    load = _alpha_cut(feeder, fuzzy.load, fuzzy.load_by_bus, fuzzy.alpha)
    # Net load is a fuzzy difference, so the least load meets the most generation.
    generation = _alpha_cut(feeder, fuzzy.generation, fuzzy.generation_by_bus, fuzzy.alpha)[::-1]
    if fuzzy.removal_of == "inputs":
        return [("", 1.0, _REMOVAL_WEIGHTS @ load, _REMOVAL_WEIGHTS @ generation)]
    return list(zip(_CORNER_NAMES, _REMOVAL_WEIGHTS.tolist(), load, generation, strict=True))


def _alpha_cut(
    feeder: Feeder,
    triangle: tuple[float, ...],
    by_bus: Mapping[str, tuple[float, ...]],
    alpha: float,
) -> Floats:
    corners = np.repeat(np.array(triangle)[:, None], len(feeder.buses), axis=1)
    for bus, own in by_bus.items():
        corners[:, feeder.position(bus)] = own
    cut: Floats = corners + alpha * (corners[1] - corners)
    return cut
