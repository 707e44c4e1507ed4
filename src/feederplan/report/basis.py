"""What an answer rests on, beyond its own figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from feederplan.network.zones import Substation, substations
from feederplan.powerflow.batch import Solution
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import PAST_PU
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.report.summary import records_of

_AT_END = 1e-9


@dataclass(frozen=True, kw_only=True)
class RegulatorBand:
    """The voltages between which a regulator leaves its own output alone."""

    regulator: str
    low_pu: float
    high_pu: float


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What an answer rests on: its voltage band, its ratings, and the zone that it keeps to.

    The branches that state no rating were given `assumed_rating_a`, or were left unrated.
    """

    v_min_pu: float | None
    v_max_pu: float
    rated_branches: int
    assumed_branches: int
    assumed_rating_a: float | None
    unrated_branches: int
    bands_past_limit: tuple[RegulatorBand, ...]
    zone: str | None


@dataclass(frozen=True, kw_only=True)
class ControlMove:
    """How many `steps` a plan moves a "tap", or the "steps" of a capacitor, at most."""

    element: str
    quantity: str
    steps: int
    scenario: str | None
    at_end: bool  # of its taps, in some scenario


def basis_of(problem: StudyProblem, solutions: Sequence[Solution], has_floor: bool = True) -> Basis:
    """The solutions are those with no plan."""
    limits, ratings = problem.study.limits, problem.model.ratings()
    bands: dict[str, RegulatorBand] = {}
    for case, solution in zip(problem.cases, solutions, strict=True):
        for name, _, low, high in problem.points[case].voltage_bands(solution):
            is_past = high > limits.v_max_pu + PAST_PU or (has_floor and low < limits.v_min_pu)
            if is_past and (name not in bands or high > bands[name].high_pu):
                bands[name] = RegulatorBand(regulator=name, low_pu=low, high_pu=high)
    return Basis(
        v_min_pu=limits.v_min_pu if has_floor else None,
        v_max_pu=limits.v_max_pu,
        rated_branches=ratings.stated,
        assumed_branches=ratings.assumed,
        assumed_rating_a=ratings.assumed_a if ratings.assumed else None,
        unrated_branches=ratings.missing,
        bands_past_limit=tuple(bands.values()),
        zone=problem.study.zone,
    )


def control_moves(before: VerifiedPlan, after: VerifiedPlan) -> tuple[ControlMove, ...]:
    """Each control's largest move over the cases, where it moves or ends at its last tap."""
    found: dict[str, ControlMove] = {}
    for case, old, new in zip(before.problem.cases, before.settings, after.settings, strict=True):
        for was, now in zip(old, new, strict=True):
            if not before.problem.model.is_live(now.element):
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
    branches = records_of(plan.problem, plan.problem.cases, plan.solutions).branches()
    there_kw = sum(b.loss_kw for b in branches if {b.from_bus, b.to_bus} in ends)
    return there_kw, float(plan.problem.whole_loss_kw(plan.solutions)[0])


def substation_saving_kw(before: VerifiedPlan, after: VerifiedPlan) -> float | None:
    """None where the feeder has no substation transformer."""
    if not (stations := substations(before.problem.model.feeder)):
        return None
    return _losses_kw(before, stations)[0] - _losses_kw(after, stations)[0]


def lumped_load_warnings(problem: StudyProblem, after: VerifiedPlan) -> Iterator[str]:
    """A model of one feeder often has the substation's other feeders as one load at the busbar."""
    for station in () if problem.study.zone else substations(problem.model.feeder):
        if not station.lumped:
            continue
        (bus, kw), now = station.lumped, _losses_kw(after, [station])
        for unit in after.units:
            others = [other for other in after.units if other is not unit]
            without = verified(problem, others, engine=False, year=False)
            was = _losses_kw(without, [station]) if without else now
            if was[0] - now[0] > 0.5 * (was[1] - now[1]) > 0:
                yield (
                    f"The {unit.kind} at bus {unit.place} saves loss mainly in the substation "
                    f"transformer, by cancelling one load of {kw:,.0f} kW at bus {bus}. If that "
                    "stands for other feeders, keep to your own with --zone, which takes an "
                    "energy meter or the feeder's first bus."
                )
