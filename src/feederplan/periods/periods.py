"""Weighted blocks of ordered cases. A scenario, or a representative hour, is a block of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.network.grid import Demand
from feederplan.periods.representative import Sample
from feederplan.periods.year import FOLLOWS_LOAD, Hours
from feederplan.powerflow.batch import Solution
from feederplan.powerflow.model import Model
from feederplan.powerflow.quantity import Quantity


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    weight: float  # the weights of a study's cases add up to 1
    load_scale: float  # of the total load, for messages
    demand: Demand
    load: Floats  # the multipliers that gave the demand, of load and of existing generation
    existing: Floats
    generation: Floats  # by site: the share of its size that a new generator makes
    step: int | None = None  # of a year
    outputs: Mapping[str, Any] = field(default_factory=dict)  # by resource; a row a plan, or one

    @cached_property
    def is_at_full_output(self) -> bool:
        return self.step is None and bool((self.generation == 1).all())

    def output(self, resource: str | None) -> Floats | float:
        found: Floats | float = self.outputs.get(resource or FOLLOWS_LOAD, 1.0)
        return found


@dataclass(frozen=True)
class CaseMix:
    """Limits hold on this weighted sum of cases: one case, or the removal of a fuzzy three."""

    name: str
    shares: tuple[tuple[int, float], ...]

    def of(self, quantity: Quantity, solutions: Sequence[Solution]) -> Floats:
        if len(self.shares) == 1:
            return quantity.measure(solutions[self.shares[0][0]])
        return np.asarray(np.sum([w * quantity.measure(solutions[at]) for at, w in self.shares], 0))


@dataclass(frozen=True, eq=False)
class Periods:
    """In a year, the cases are a `sample` of its `hours`."""

    model: Model
    blocks: Sequence[Sequence[Case]]
    mixes: Sequence[CaseMix]
    hours: Hours | None = None
    sample: Sample | None = None

    @cached_property
    def cases(self) -> list[Case]:
        return [case for block in self.blocks for case in block]

    @cached_property
    def weights(self) -> Floats:
        return np.array([case.weight for case in self.cases])

    @cached_property
    def peak_load(self) -> tuple[float, float]:
        """kW and kVA of the loads that draw power, in the heaviest case."""
        loads = [self.model.loads_of(case.demand) for case in self.cases]
        peak = max((load[load.real >= 0] for load in loads), key=lambda load: load.real.sum())
        return float(peak.real.sum()), float(np.hypot(peak.real.sum(), np.abs(peak.imag).sum()))

    @property
    def base_kva(self) -> float:
        """A search counts powers in multiples of this."""
        return self.peak_load[1] or self.model.grid.size_kva

    def mean_output(self, resource: str | None) -> float:
        """Of a new generator, as a share of its size."""
        if self.hours:
            return float(self.hours.outputs[resource or FOLLOWS_LOAD].mean())
        return float(self.weights @ [case.generation.mean() for case in self.cases])


def sampled_year(model: Model, hours: Hours, sample: Sample) -> Periods:
    cases, ones, sizes = [], np.ones(len(model.sites.bus)), np.abs(model.demand.load) + 1e-300
    for step, weight in zip(sample.steps.tolist(), sample.weights.tolist(), strict=True):
        load = hours.load_scales * hours.levels[step, hours.demand.load_level]
        existing = hours.levels[step, hours.demand.generation_level]
        outputs = {name: float(values[step]) for name, values in hours.outputs.items()}
        scale, demand = float(load @ sizes / sizes.sum()), model.demand.scaled(load, existing)
        cases.append(
            Case(hours.label(step), weight, scale, demand, load, existing, ones, step, outputs)
        )
    mixes = [CaseMix(case.name, ((at, 1.0),)) for at, case in enumerate(cases)]
    return Periods(model, [[case] for case in cases], mixes, hours, sample)
