"""Levels of load and generation, each with its weight."""

from collections.abc import Sequence

import numpy as np

from feederplan.base.settings import Multiplier, NotNegative, Settings
from feederplan.periods.fuzzy import Fuzzy, corners_of
from feederplan.periods.periods import Case, CaseMix, Periods
from feederplan.powerflow.model import Model


class Scenario(Settings):
    """Multipliers of all load and all generation, old and new. A weight of 0 only holds limits."""

    name: str | None = None
    load: Multiplier = 1.0
    generation: Multiplier = 1.0
    weight: NotNegative = 1.0


def scenario_names(scenarios: Sequence[Scenario]) -> list[str]:
    return [scenario.name or str(number) for number, scenario in enumerate(scenarios, 1)]


def scenario_periods(
    model: Model, scenarios: Sequence[Scenario], fuzzy: Fuzzy | None, load_scale: float
) -> Periods:
    names, scenarios = scenario_names(scenarios) or [""], scenarios or (Scenario(),)
    demand, bus_of, corners = model.demand, model.demand_bus, corners_of(model.feeder, fuzzy)
    total_weight = sum(scenario.weight for scenario in scenarios)
    sizes = np.abs(demand.load) if demand.load.any() else None
    cases: list[Case] = []
    mixes: list[CaseMix] = []
    for scenario, name in zip(scenarios, names, strict=True):
        shares = []
        for corner, share, load, generation in corners:
            load, generation = load * scenario.load * load_scale, generation * scenario.generation
            mean_load = np.average(load if sizes is None else load[bus_of], None, sizes)
            shares.append((len(cases), share))
            of_loads, of_existing = model.multipliers(load[bus_of], generation[bus_of])
            cases.append(
                Case(
                    name=f"{name} {corner}".strip(),
                    weight=share * scenario.weight / total_weight,
                    load_scale=round(float(mean_load), 12),
                    demand=demand.scaled(of_loads, of_existing),
                    load=of_loads,
                    existing=of_existing,
                    generation=generation[model.sites.bus],
                )
            )
        if fuzzy and fuzzy.limits_on == "removal" and len(shares) > 1:
            mixes.append(CaseMix(f"{name} removal".strip(), tuple(shares)))
        else:
            mixes += [CaseMix(cases[index].name, ((index, 1.0),)) for index, _ in shares]
    return Periods(model, [[case] for case in cases], mixes)
