"""Turns a study's scenarios and fuzzy numbers into the operating points that are solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Demand, grid_of
from feederplan.network.multiphase import MultiphaseFeeder, demand_of
from feederplan.study.study import Fuzzy, Scenario, Study
from feederplan.study.year import FOLLOWS_LOAD, Hours

_REMOVAL_WEIGHTS = np.array([0.25, 0.5, 0.25])
_CORNER_NAMES = ("low", "likeliest", "high")


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    weight: float  # the weights of a study's cases add up to 1
    load_scale: float  # of the total load, for messages
    demand: Demand  # by bus or, on a three-phase model, by load phase
    load: Floats  # the multipliers that gave the demand, of load and of existing generation
    existing: Floats
    generation: Floats  # by site: the share of its size that a new generator makes
    step: int | None = None  # of a year
    outputs: Mapping[str, float] = field(default_factory=dict)  # by resource, in that step

    def share(self, kind: str, resource: str | None, sites: Ints) -> Floats | float:
        """Of its size, what a new device gives."""
        if kind not in ("generator", "dstatcom"):
            return 1.0
        output = self.outputs.get(resource or FOLLOWS_LOAD, 1.0)
        return self.generation[sites] * output if kind == "generator" else output


@dataclass(frozen=True)
class CaseMix:
    """Limits hold on this weighted sum of cases: one case, or the removal of a fuzzy three."""

    name: str
    shares: tuple[tuple[int, float], ...]


def base_demand(feeder: Feeder, study: Study) -> tuple[Demand, Ints, int]:
    """The demand, the bus of each of its rows, and the count of sites."""
    count = len(feeder.buses)
    if isinstance(feeder, MultiphaseFeeder):
        return demand_of(feeder.nodal), feeder.nodal.load_phase_bus, 4 * count
    demand, model = grid_of(feeder).demand, study.load_model
    if model:
        demand = demand.with_shares(model.current_share, model.impedance_share)
    return demand, np.arange(count), count


def hourly_cases(
    feeder: Feeder, study: Study, hours: Hours, steps: Ints, weights: Floats
) -> tuple[list[Case], list[CaseMix]]:
    demand, _, sites = base_demand(feeder, study)
    cases, ones, sizes = [], np.ones(sites), np.abs(demand.load) + 1e-300
    for step, weight in zip(steps.tolist(), weights.tolist(), strict=True):
        load = study.load_scale * hours.levels[step, hours.load_level]
        existing = hours.levels[step, hours.generation_level]
        cases.append(
            Case(
                name=hours.label(step),
                weight=weight,
                load_scale=float(load @ sizes / sizes.sum()),
                demand=demand.scaled(load, existing),
                load=load,
                existing=existing,
                generation=ones,
                step=step,
                outputs={name: float(values[step]) for name, values in hours.outputs.items()},
            )
        )
    return cases, [CaseMix(case.name, ((at, 1.0),)) for at, case in enumerate(cases)]


def cases_of(feeder: Feeder, study: Study) -> tuple[list[Case], list[CaseMix]]:
    demand, bus_of, sites = base_demand(feeder, study)
    scenarios = study.scenarios or (Scenario(),)
    total_weight = sum(scenario.weight for scenario in scenarios)
    corners = _corners(feeder, study.fuzzy)
    sizes = np.abs(demand.load) if demand.load.any() else None
    cases: list[Case] = []
    mixes: list[CaseMix] = []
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
                    load=load[bus_of],
                    existing=generation[bus_of],
                    generation=np.resize(generation, sites),
                )
            )
        if study.fuzzy and study.fuzzy.limits_on == "removal" and len(shares) > 1:
            mixes.append(CaseMix(f"{name} removal".strip(), tuple(shares)))
        else:
            mixes += [CaseMix(cases[index].name, ((index, 1.0),)) for index, _ in shares]
    return cases, mixes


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
