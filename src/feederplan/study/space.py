"""The space of plans: one unit for each device that may be placed, with its site and variables.

A batch of plans is `sites` (plans, units), -1 for an empty unit, and `x` (plans, variables).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import StudyError
from feederplan.powerflow.batch import Batch
from feederplan.study.conditions import Conditions
from feederplan.study.groups import Group, groups_of
from feederplan.study.money import Bill
from feederplan.study.plan import Unit, lines_between

EMPTY = -1
_NEGLIGIBLE = 1e-7
_DIGITS = 12  # drops the dust of scaling, so that a size of 600 is not 600.0000000000001


class GroupPlans(NamedTuple):
    """The devices of one group in a batch of plans."""

    group: Group
    sites: Ints  # (plans, devices)
    values: Floats  # (plans, devices, width), straightened, and 0 in an empty unit

    def output(self, case: int = 0) -> Complexes:
        return (self.values * self.group.effect[case]).sum(axis=2)  # type: ignore[no-any-return]

    def sizes(self, base_kva: float) -> Floats:
        """The kW or kvar that each device is priced by."""
        if self.group.kind == "generator":
            return self.output().real
        return np.asarray(
            self.values[..., 0] * base_kva if self.group.size_unit else np.abs(self.values[..., 0])
        )


class PlanSpace:
    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        load_kw, load_kva = conditions.peak_load()
        self.base_kva = load_kva or conditions.grid.size_kva
        self.groups = groups = groups_of(conditions, self.base_kva)
        self.unit_group: Ints = np.repeat(np.arange(len(groups)), [group.count for group in groups])
        units = [groups[index] for index in self.unit_group]
        widths = [group.width for group in units]
        self.unit_start: Ints = np.cumsum([0, *widths])  # each unit's first variable, and the end
        self.variable_unit: Ints = np.repeat(np.arange(len(units)), widths)
        self.lower = np.concatenate([group.lower for group in units])
        self.upper = np.concatenate([group.upper for group in units])

        limits = conditions.study.limits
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
        kw = np.array([group.effect[0, 0].real * (group.kind == "generator") for group in units])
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
        ledger = self.conditions.ledger
        devices = [
            (ledger.rate(part.group.kind, part.group.resource), part.sizes(self.base_kva))
            for part in parts
        ]
        return ledger.bill(devices, with_each=with_each)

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
        """What these devices do to the grid in one case."""
        plans = len(parts[0].sites)
        share_of = self.conditions.cases[case].share

        def joined(acts_as: str) -> tuple[Ints, Complexes]:
            sites = [np.empty((plans, 0), dtype=np.int64)]
            outputs = [np.empty((plans, 0), dtype=complex)]
            for part in (part for part in parts if part.group.acts_as == acts_as):
                share = share_of(part.group.kind, part.group.resource, part.sites)
                sites.append(part.sites)
                outputs.append(part.output(case) * share)
            return np.ascontiguousarray(np.hstack(sites)), np.hstack(outputs)

        (buses, power), (shunt_buses, shunt), (lines, taps) = map(joined, ("power", "shunt", "tap"))
        roles = [
            self.conditions.role(part.group.kind, part.group.spectrum)
            for part in parts
            for _ in range(part.sites.shape[1] if part.group.acts_as == "power" else 0)
        ]
        return Batch(
            buses=buses,
            p_kw=power.real.copy(),
            q_kvar=power.imag.copy(),
            shunt_buses=shunt_buses,
            shunt_kvar=shunt.imag.copy(),
            tap_ends=2 * lines,
            tap_gains=np.exp(taps.real.copy()),
            roles=np.array(roles, dtype=np.int64),
        )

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
                unit = self._unit(group, int(sites[at]), outputs[:, at])
                units[self.unit_group[at]].append(unit)
        return units

    def _unit(self, group: Group, site: int, outputs: Complexes) -> Unit:
        feeder = self.conditions.feeder
        if group.kind == "regulator":
            lines = self.conditions.grid.lines
            ends = feeder.buses[lines.send[site]], feeder.buses[lines.receive[site]]
            parallel = lines_between(feeder, *ends)
            return Unit(
                kind=group.kind,
                from_bus=ends[0],
                bus=ends[1],
                circuit=parallel.index(site) + 1 if len(parallel) > 1 else None,
                ratio=round(math.exp(outputs[0].real), _DIGITS),
            )
        number, position = divmod(site, len(feeder.buses))
        at: dict[str, Any] = {
            "kind": group.kind,
            "bus": feeder.buses[position],
            "phase": number or None,
        }
        p_kw, *q_kvar = (self._tidy(value) for value in (outputs[0].real, *outputs.imag))
        if group.kind == "generator":
            return Unit(
                **at, p_kw=p_kw, q_kvar=q_kvar[0], spectrum=group.spectrum, resource=group.resource
            )
        if group.kind == "capacitor":
            constant = group.acts_as == "power"
            return Unit(**at, q_kvar=q_kvar[0], constant_kvar=constant)
        largest = max(q_kvar, key=abs)
        names = [case.name for case in self.conditions.cases if case.step is None]
        return Unit(
            **at,
            q_kvar=largest,
            rating_kvar=self._tidy(self.rating_for(group, np.array(abs(largest)))),
            q_kvar_by_scenario=dict(zip(names, q_kvar, strict=True)) if len(names) > 1 else None,
        )

    def rating_for(self, group: Group, setting_kvar: Floats) -> Floats:
        """The smallest DSTATCOM allowed that reaches this setting."""
        rating = np.maximum(setting_kvar / self.base_kva, group.lower[0])
        if group.catalogue is not None:
            rating = group.catalogue[np.searchsorted(group.catalogue, rating - 1e-9)]
        return np.asarray(rating * self.base_kva)

    def _tidy(self, power: float | Floats) -> float:
        return round(float(power), _DIGITS - math.ceil(math.log10(self.base_kva))) + 0.0
