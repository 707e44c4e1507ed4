"""What an answer rests on, beyond its own figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from feederplan.analysis.checking import VerifiedPlan, checked
from feederplan.analysis.results import Basis, ControlMove, RegulatorBand
from feederplan.analysis.summary import summarise
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.network.zones import Substation, substations
from feederplan.powerflow.batch import Solution
from feederplan.study.cases import Case
from feederplan.study.conditions import Conditions

_NEAR_PU = 2e-3  # a place this close to a regulator's own voltage stands at its output
_PAST_PU = 2e-4
_AT_END = 1e-9


def basis_of(
    conditions: Conditions, solutions: Sequence[Solution], has_floor: bool = True
) -> Basis:
    """The solutions are those with no plan."""
    limits, (stated, assumed, unrated) = conditions.study.limits, conditions.rating_counts()
    bands: dict[str, RegulatorBand] = {}
    for case, solution in zip(conditions.cases, solutions, strict=True):
        for name, _, low, high in conditions.acting.voltage_bands(case, solution):
            is_past = high > limits.v_max_pu + _PAST_PU or (has_floor and low < limits.v_min_pu)
            if is_past and (name not in bands or high > bands[name].high_pu):
                bands[name] = RegulatorBand(regulator=name, low_pu=low, high_pu=high)
    return Basis(
        v_min_pu=limits.v_min_pu if has_floor else None,
        v_max_pu=limits.v_max_pu,
        rated_branches=stated,
        assumed_branches=assumed,
        assumed_rating_a=conditions.assumed_rating_a if assumed else None,
        unrated_branches=unrated,
        bands_past_limit=tuple(bands.values()),
        zone=conditions.study.zone,
    )


def causes(conditions: Conditions, case: Case, bare: Solution) -> dict[int, str]:
    """By voltage place: the regulator at whose output it stands, if its band passes the ceiling."""
    tree, found = conditions.grid.tree, dict[int, tuple[float, str]]()
    position, v_pu = tree.first[conditions.voltage_bus], bare.v_pu[:, 0]
    for band in conditions.acting.voltage_bands(case, bare):
        bus = conditions.voltage_bus[band.place]
        below = (tree.first[bus] <= position) & (position < tree.stop[bus])
        if band.high_pu > conditions.study.limits.v_max_pu + _PAST_PU:
            apart = np.abs(v_pu - v_pu[band.place])
            for place in np.flatnonzero(below & (apart <= _NEAR_PU)).tolist():
                found[place] = min(found.get(place, (np.inf, "")), (apart[place], band.name))
    return {place: name for place, (_, name) in found.items()}


def control_moves(before: VerifiedPlan, after: VerifiedPlan) -> tuple[ControlMove, ...]:
    """Each control's largest move over the cases, where it moves or ends at its last tap."""
    found: dict[str, ControlMove] = {}
    feeder = before.conditions.feeder
    live = feeder.nodal.live_names if isinstance(feeder, MultiphaseFeeder) else None
    for case, old, new in zip(
        before.conditions.cases, before.settings, after.settings, strict=True
    ):
        for was, now in zip(old, new, strict=True):
            if live and now.element not in live:
                continue
            at_end = (
                now.quantity == "tap" and not now.least + _AT_END < now.value < now.most - _AT_END
            )
            move = ControlMove(
                element=now.element,
                quantity=now.quantity,
                steps=round((now.value - was.value) / now.step) if now.step else 0,
                scenario=case.name or None,
                at_end=at_end,
            )
            seen = found.get(now.element, move)
            largest = max(seen, move, key=lambda one: abs(one.steps))
            found[now.element] = replace(largest, at_end=seen.at_end or at_end)
    return tuple(move for move in found.values() if move.steps or move.at_end)


def _losses_kw(plan: VerifiedPlan, stations: Sequence[Substation]) -> tuple[float, float]:
    """In these transformers' windings, and in all. In a year, over its representative hours."""
    ends = [{one.high_bus, one.low_bus} for one in stations]
    result = summarise(plan.conditions, plan.solutions) if plan.conditions.hours else plan.result
    return sum(b.loss_kw for b in result.branches if {b.from_bus, b.to_bus} in ends), result.loss_kw


def substation_saving_kw(before: VerifiedPlan, after: VerifiedPlan) -> float | None:
    """None where the feeder has no substation transformer."""
    if not (stations := substations(before.conditions.feeder)):
        return None
    return _losses_kw(before, stations)[0] - _losses_kw(after, stations)[0]


def lumped_load_warnings(conditions: Conditions, after: VerifiedPlan) -> Iterator[str]:
    """A model of one feeder often has the substation's other feeders as one load at the busbar."""
    for station in () if conditions.study.zone else substations(conditions.feeder):
        if not station.lumped:
            continue
        (bus, kw), now = station.lumped, _losses_kw(after, [station])
        for unit in after.units:
            others = [other for other in after.units if other is not unit]
            without = checked(conditions, others, verified=False, year=False)
            was = _losses_kw(without, [station]) if without else now
            if was[0] - now[0] > 0.5 * (was[1] - now[1]) > 0:
                yield (
                    f"The {unit.kind} at bus {unit.place} saves loss mainly in the substation "
                    f"transformer, by cancelling one load of {kw:,.0f} kW at bus {bus}. If that "
                    "stands for other feeders, keep to your own with --zone, which takes an "
                    "energy meter or the feeder's first bus."
                )
