"""A placement study as a box of numbers, laid out as Samajpati's chromosome.

Each group of devices has, in this order: how many are placed (only where a device cannot be left
out by a size of 0); their sites; their sizes; and then their power-factor angles (kvar, where the
power factor has no bounds), or its setting in each scenario as a share of its rating.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.devices.device import Unit
from feederplan.devices.group import Group
from feederplan.metrics.ledger import Bill
from feederplan.powerflow.batch import Batch
from feederplan.problems.batching import Outputs, batch_of
from feederplan.problems.genes import (
    BY_KVA,
    BY_KVAR,
    BY_KW,
    BY_SCENARIO,
    ONE_WAY,
    TAP,
    Layout,
    decode,
)
from feederplan.problems.placement import Placement
from feederplan.problems.scoring import Scorer
from feederplan.problems.vector import Problem

_Gene = tuple[str, float, float, bool]  # name, least, most, whether it is rounded down


class Encoding(Problem):
    """`objectives` defaults to those that the study weighs."""

    def __init__(self, problem: Placement, objectives: Sequence[str] = ()) -> None:
        self._space = space = problem.space
        groups = space.groups
        by_group = [list(self._genes(group)) for group in groups]
        names, lower, upper, integer = zip(*(g for genes in by_group for g in genes), strict=True)
        objectives = objectives or list(problem.coefficients)
        box = (np.array(lower, dtype=float), np.array(upper, dtype=float), np.array(integer))
        super().__init__(names, *box, objectives, problem.objective(problem.base))
        self._scorer = Scorer(problem, problem.coefficients, objectives)
        catalogues = [
            self._natural(g, np.empty(0) if g.catalogue is None else g.catalogue) for g in groups
        ]
        self._layout = Layout(
            first_gene=np.cumsum([0, *map(len, by_group)]),
            units=np.array([group.count for group in groups]),
            has_count_gene=np.array([group.may_be_empty for group in groups]),
            form=np.array([_form(group) for group in groups]),
            is_generator=np.array([group.generates for group in groups]),
            direction=np.array([self._direction(group) for group in groups]),
            most_in_total=np.array([group.most_in_total * space.base_kva for group in groups]),
            most_kvar=np.array([float(group.most_kvar) for group in groups]),
            least_angle_rad=np.array([max(g.angles_rad[0], -g.angles_rad[1], 0.0) for g in groups]),
            site_start=np.cumsum([0, *(len(group.sites) for group in groups)]),
            sites=np.concatenate([group.sites for group in groups]),
            size_start=np.cumsum([0, *map(len, catalogues)]),
            sizes=np.concatenate(catalogues),
            most_total_kw=float(space.most_total_kw),
            base_kva=space.base_kva,
        )
        self._owners = [groups[index] for index in space.unit_group]
        self._spans = [space.span_of(index) for index in range(len(groups))]
        has_money = any(problem.metrics[name].is_money for name in objectives)
        self._is_priced = problem.study.has_money or has_money or bool(problem.per_money)

    def _natural(self, group: Group, values: Floats) -> Floats:
        natural = np.exp(values) if group.acts_as == "tap" else values * self._space.base_kva
        return np.round(natural, 10)

    def _direction(self, group: Group) -> complex:
        if group.acts_as == "tap":
            return 1 + 0j
        return complex(1j if group.has_settings else group.effect[0, 0] / self._space.base_kva)

    def _genes(self, group: Group) -> Iterator[_Gene]:
        devices = [f"{group.kind} {number}" for number in range(1, group.count + 1)]
        if group.may_be_empty:
            yield f"{group.kind} count", 0, group.count + 1, True
        yield from ((f"{name} site", 0, len(group.sites), True) for name in devices)
        least, most = self._natural(group, np.array([group.lower[0], group.upper[0]]))
        for name in devices:
            if group.catalogue is None:
                yield f"{name} {group.size_unit or 'ratio'}", least, most, False
            else:
                yield f"{name} choice of size", 0, len(group.catalogue), True
        for name in devices:
            if _form(group) in (BY_KW, BY_KVA):
                yield f"{name} angle", *group.angles_rad, False
            elif _form(group) == BY_KVAR:
                low, high = self._natural(group, np.array([group.lower[1], group.upper[1]]))
                yield f"{name} kvar", low, high, False
            elif _form(group) == BY_SCENARIO:
                for case in self._space.periods.cases[: group.width - 1]:
                    yield f"{name} setting {case.name * (case.step is None)}".strip(), -1, 1, False

    def canonical(self, points: Floats) -> Floats:
        """Devices of a group are alike, so they are also put in the order of their sites."""
        points, rows = super().canonical(points), np.arange(len(points))[:, None, None]
        for group, (first, stop) in zip(
            self._space.groups, pairwise(self._layout.first_gene), strict=True
        ):
            if group.count > 1 and not group.may_be_empty and _form(group) != BY_SCENARIO:
                genes = points[:, first:stop].reshape(len(points), -1, group.count)
                order = np.argsort(genes[:, :1], axis=2, kind="stable")
                genes = genes[rows, np.arange(genes.shape[1])[:, None], order]
                points[:, first:stop] = genes.reshape(len(points), -1)
        return points

    def _devices(self, points: Floats) -> tuple[Ints, Complexes, Floats]:
        shape = (len(points), self._space.unit_count)
        sites, excess = np.empty(shape, dtype=np.int64), np.empty(len(points))
        settings = 1 if self._space.periods.hours else len(self._space.periods.cases)
        outputs = np.empty((settings, *shape), dtype=complex)
        decode(self._layout, points, sites, outputs, excess)
        return sites, outputs, excess

    def _score(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        step = self._scorer.plans_a_batch
        if len(points) > step:
            parts = [self._score(points[at : at + step]) for at in range(0, len(points), step)]
            objective, violation, objectives = map(np.concatenate, zip(*parts, strict=True))
            return objective, violation, objectives
        sites, outputs, excess = self._devices(points)
        np.maximum(sites, 0, out=sites)
        return self._scorer.score(
            lambda case: self._batch(sites, outputs[case % len(outputs)], case),
            excess,
            self._bill(outputs) if self._is_priced else None,
        )

    def _bill(self, outputs: Complexes) -> Bill:
        ledger, devices = self._space.ledger, []
        for unit, group in enumerate(self._owners):
            own = outputs[:, :, unit]
            size = np.abs(own.real if group.generates else own).max(axis=0)
            if group.has_settings:
                size = group.rating_for(size) * (size > 0)
            devices.append((ledger.rate(group.kind, group.resource), size[:, None]))
        return ledger.bill(devices)

    def _batch(self, sites: Ints, outputs: Complexes, case: int) -> Batch:
        parts, periods = [], self._space.periods
        for group, span in zip(self._space.groups, self._spans, strict=True):
            own = outputs[:, span]
            parts.append(Outputs(group, sites[:, span], own + 1 if group.acts_as == "tap" else own))
        return batch_of(periods.model, periods.cases[case], parts, len(sites))

    def units_by_group(self, point: Floats) -> list[list[Unit]]:
        sites, outputs, _ = self._devices(point[None])
        outputs, taps = outputs[:, 0], [group.acts_as == "tap" for group in self._owners]
        outputs[:, taps] = np.log1p(outputs[:, taps].real)
        return self._space.units_of(sites[0], outputs)

    def _decode(self, point: Floats) -> tuple[Unit, ...]:
        return tuple(unit for group in self.units_by_group(point) for unit in group)


def _form(group: Group) -> int:
    if group.generates and group.width > 1:
        return BY_KVA if group.size_unit == "kVA" else BY_KW if len(group.cone) else BY_KVAR
    return BY_SCENARIO if group.has_settings else TAP if group.acts_as == "tap" else ONE_WAY
