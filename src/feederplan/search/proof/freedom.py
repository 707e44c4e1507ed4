"""What so many devices of each group may do: their variables, and the injections that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.devices.group import Group
from feederplan.problems.space import PlanSpace
from feederplan.search.proof.kernels.circuit import RadialCircuit
from feederplan.search.proof.kernels.narrowing import RULE_ALLOWANCE


class Variables(NamedTuple):
    groups: list[Group]  # by unit
    unit: Ints
    group: Ints
    first: Ints  # by unit: its size
    lower: Floats
    upper: Floats
    effect: Complexes  # (cases, variables)
    rules: Floats  # rules @ x <= rule_limits
    rule_limits: Floats


class Freedom(NamedTuple):
    """In each case, a plan injects that case's share of its sizes, which lie along the `axes`.

    Ranges are (axes, ends, ...), with the lower end negated.
    """

    axes: Complexes
    shares: Floats
    at_bus: Floats
    in_total: Floats


def variables_of(space: PlanSpace, counts: Sequence[int], cases: int) -> Variables:
    """Under a budget, each of these devices is paid for, whatever its size."""
    units = [space.span_of(g).start + n for g, count in enumerate(counts) for n in range(count)]
    groups = [space.groups[space.unit_group[unit]] for unit in units]
    own = np.flatnonzero(np.isin(space.variable_unit, units))
    unit = np.searchsorted(units, space.variable_unit[own])
    first, lower = np.searchsorted(unit, np.arange(len(units))), space.lower[own]
    lower[first] *= [group.exact_count for group in groups]  # one that may be left out starts at 0
    rules, limits = space.rules, space.rule_limits
    if budget := space.ledger.money.budget:
        each = sum(space.ledger.rate(group.kind, group.resource).capital_each for group in groups)
        sites, x = np.zeros((len(space.lower), space.unit_count), int), np.eye(len(space.lower))
        capital = space.bill(space.parts(sites, x), with_each=False).capital
        rules, limits = np.vstack([rules, capital / budget]), np.append(limits, 1 - each / budget)
    applies = rules[:, own].any(axis=1)
    # In a year, a variable has the same effect in every hour, before its share is taken.
    effects = [np.resize(group.effect, (cases, group.width)) for group in groups]
    return Variables(
        groups=groups,
        unit=unit,
        group=space.unit_group[space.variable_unit[own]],
        first=first,
        lower=lower,
        upper=space.upper[own],
        effect=np.ascontiguousarray(np.hstack([np.empty((cases, 0), complex), *effects])),
        rules=np.ascontiguousarray(rules[applies][:, own]),
        rule_limits=limits[applies],
    )


def freedom_of(
    circuit: RadialCircuit, variables: Variables, sites: Sequence[Ints], case: int | None = None
) -> Freedom | None:
    """In one case alone, or in all. None where outputs do not keep one proportion across cases."""
    effect, groups = variables.effect, dict(zip(variables.group, variables.unit, strict=True))
    if case is None:
        shares = circuit.share[next(iter(groups)), :, 0].copy()
        is_shunt = any(group.acts_as == "shunt" for group in variables.groups)
        is_alike = all((circuit.share[group] == shares[:, None]).all() for group in groups)
        if is_shunt or not is_alike or (effect != effect[0]).any() or shares.min() < 0:
            return None
    else:
        shares = np.ones(1)
    effect = effect[case or 0]
    turns = effect[effect != 0] / np.abs(effect[effect != 0])
    axes = turns[:1] if len(turns) and (turns == turns[0]).all() else np.array([1, 1j])
    along = (effect * np.conj(axes)[:, None]).real[:, None] * np.array([[-1.0], [1.0]])
    reach = np.maximum(np.maximum(along * variables.lower, along * variables.upper), 0.0)
    at_bus, gains = np.zeros((len(axes), 2, len(circuit.bus))), np.zeros(len(effect))
    for group, unit in groups.items():
        rows = sites[group]
        gain = np.ones(len(rows)) if case is None else circuit.share[group, case, rows]
        if variables.groups[unit].acts_as == "shunt":
            gain = gain * (circuit.w_scale * circuit.most_w)[rows]
        at_bus[..., rows] += reach[..., variables.unit == unit].sum(axis=2, keepdims=True) * gain
        gains[variables.group == group] = gain.max(initial=0.0)
    in_total, per_size = reach @ gains, np.maximum(along, 0.0) * gains
    for rule, limit in zip(variables.rules, variables.rule_limits, strict=True):
        held = rule > 0
        if held.any() and rule.min() >= 0 and variables.lower[held].min() >= 0:
            under_rule = (per_size[..., held] / rule[held]).max(axis=2) * (limit + RULE_ALLOWANCE)
            in_total = np.minimum(in_total, under_rule + reach @ (gains * ~held))
    return Freedom(axes, shares, at_bus, in_total)
