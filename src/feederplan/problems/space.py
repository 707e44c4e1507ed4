"""The space of plans: each unit that may be placed, with its site and its variables.

A batch of plans is `sites` (plans, units), -1 for a unit left out, and `x` (plans, variables).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import StudyError
from feederplan.devices.device import DEVICES, Unit
from feederplan.devices.group import Group
from feederplan.metrics.ledger import Bill
from feederplan.powerflow.batch import Batch
from feederplan.problems.batching import Outputs, batch_of
from feederplan.problems.problem import StudyProblem
from feederplan.study.study import groups_in

EMPTY = -1
_NEGLIGIBLE = 1e-7


class GroupPlans(NamedTuple):
    """The devices of one group in a batch of plans."""

    group: Group
    sites: Ints  # (plans, devices)
    values: Floats  # (plans, devices, width), straightened, and 0 for one left out

    def output(self, case: int = 0) -> Complexes:
        return (self.values * self.group.effect[case]).sum(axis=2)  # type: ignore[no-any-return]

    def effect(self, case: int) -> Complexes:
        output = self.output(case)
        return np.exp(output.real.copy()) + 0j if self.group.acts_as == "tap" else output

    def sizes(self, base_kva: float) -> Floats:
        """The kW or kvar that each device is priced by."""
        if self.group.generates:
            return self.output().real
        return np.asarray(
            self.values[..., 0] * base_kva if self.group.size_unit else np.abs(self.values[..., 0])
        )


class PlanSpace:
    def __init__(self, problem: StudyProblem) -> None:
        self.periods = periods = problem.periods
        self.ledger = problem.ledger
        load_kw, self.base_kva = periods.peak_load[0], periods.base_kva
        asked = [pair for pair in groups_in(problem.study) if pair[1].count]
        self.groups = groups = [device.group(spec, periods) for device, spec in asked]
        if not groups:
            raise StudyError("The study places no device. Ask for at least one, as with --units 1.")
        self.unit_group: Ints = np.repeat(np.arange(len(groups)), [group.count for group in groups])
        units = [groups[index] for index in self.unit_group]
        widths = [group.width for group in units]
        self.unit_start: Ints = np.cumsum([0, *widths])  # each unit's first variable, and the end
        self.variable_unit: Ints = np.repeat(np.arange(len(units)), widths)
        self.lower = np.concatenate([group.lower for group in units])
        self.upper = np.concatenate([group.upper for group in units])

        limits = problem.study.limits
        penetration_kw = (limits.max_penetration_pct or math.inf) / 100 * (load_kw or 1e-300)
        self.most_total_kw = min(limits.max_total_kw or math.inf, penetration_kw)
        self.is_curved = any(group.half_turn_rad is not None for group in groups)
        # rules @ x <= rule_limits
        self.rules, self.rule_limits = self._linear_rules(units)

    @property
    def unit_count(self) -> int:
        return len(self.unit_group)

    @property
    def variable_count(self) -> int:
        return len(self.lower)

    def set_keys(self, sites: Ints) -> Ints:
        """The same for plans whose groups have the same sites, in any order."""
        return np.sort(sites + (self.unit_group << 32), axis=-1)

    def span_of(self, group: int) -> slice:
        first, stop = np.searchsorted(self.unit_group, [group, group + 1])
        return slice(int(first), int(stop))

    def _linear_rules(self, units: Sequence[Group]) -> tuple[Floats, Floats]:
        rules: list[tuple[Floats, float]] = []
        sizes = self.unit_start[:-1]

        def rule(variables: Ints | slice, weights: Floats | float, limit: float) -> None:
            row = np.zeros(self.variable_count)
            row[variables] = weights
            rules.append((row, limit))

        for unit, group in enumerate(units):
            for edge in group.cone:
                rule(slice(*self.unit_start[unit : unit + 2]), edge, 0.0)
        for index, group in enumerate(self.groups):
            if group.most_in_total < math.inf:
                rule(sizes[self.span_of(index)], 1.0, group.most_in_total)
        kw = np.array([group.effect[0, 0].real * group.generates for group in units])
        if self.most_total_kw < math.inf and not self.is_curved:
            least_kw = (kw * self.lower[sizes] * [group.exact_count for group in units]).sum()
            if least_kw > self.most_total_kw * (1 + 1e-12):
                raise StudyError(
                    f"The generators make at least {least_kw:,g} kW, and the limit on their total "
                    f"is {self.most_total_kw:,g} kW. Raise that, or lower their count or size."
                )
            rule(sizes, kw / self.base_kva, self.most_total_kw / self.base_kva)
        rows = np.array([row for row, _ in rules]).reshape(-1, self.variable_count)
        return rows, np.array([limit for _, limit in rules], dtype=float)

    def bill(self, parts: Sequence[GroupPlans], *, with_each: bool = True) -> Bill:
        devices = [
            (self.ledger.rate(part.group.kind, part.group.resource), part.sizes(self.base_kva))
            for part in parts
        ]
        return self.ledger.bill(devices, with_each=with_each)

    def bounds(self, sites: Ints) -> tuple[Floats, Floats]:
        filled = sites[:, self.variable_unit] != EMPTY
        return np.ascontiguousarray(self.lower * filled), np.ascontiguousarray(self.upper * filled)

    def parts(self, sites: Ints, x: Floats) -> list[GroupPlans]:
        parts = []
        for index, group in enumerate(self.groups):
            units = self.span_of(index)
            values = x[:, self.unit_start[units.start] : self.unit_start[units.stop]]
            values = group.straightened(values.reshape(len(x), group.count, group.width))
            own = sites[:, units]
            parts.append(GroupPlans(group, np.maximum(own, 0), values * (own != EMPTY)[..., None]))
        return parts

    def batch(self, parts: Sequence[GroupPlans], case: int) -> Batch:
        """What these devices do in one case."""
        outputs = [Outputs(part.group, part.sites, part.effect(case)) for part in parts]
        return batch_of(self.periods.model, self.periods.cases[case], outputs, len(parts[0].sites))

    def units(self, sites: Ints, x: Floats, *, keep_idle: bool = False) -> list[list[Unit]]:
        """One plan as units, by group and in the feeder's order, without any that do nothing."""
        parts = self.parts(sites[None], x[None])
        outputs = np.hstack([part.group.effect @ part.values[0].T for part in parts])
        return self.units_of(sites, outputs, keep_idle=keep_idle)

    def units_of(
        self, sites: Ints, outputs: Complexes, *, keep_idle: bool = False
    ) -> list[list[Unit]]:
        """The same, from each unit's output in each case."""
        units: list[list[Unit]] = [[] for _ in self.groups]
        largest = np.abs(outputs).max(axis=0)
        for at in np.argsort(sites, kind="stable").tolist():
            group = self.groups[self.unit_group[at]]
            scale = 1.0 if group.acts_as == "tap" else self.base_kva
            is_wanted = group.exact_count or keep_idle or largest[at] >= _NEGLIGIBLE * scale
            if sites[at] != EMPTY and is_wanted:
                unit = DEVICES[group.kind].unit(group, int(sites[at]), outputs[:, at], self.periods)
                units[self.unit_group[at]].append(unit)
        return units
