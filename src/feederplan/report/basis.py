"""What an answer rests on, beyond its own figures, and the lines that say so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from feederplan.base.errors import some_of
from feederplan.network.zones import Substation, substations
from feederplan.powerflow.batch import Solution
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import PAST_PU
from feederplan.problems.verifying import VerifiedPlan, verified
from feederplan.report.flow_result import FlowResult
from feederplan.report.result import Result
from feederplan.report.summary import records_of
from feederplan.report.words import counted, listed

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
    if not (stations := substations(before.problem.feeder)):
        return None
    return _losses_kw(before, stations)[0] - _losses_kw(after, stations)[0]


def lumped_load_warnings(problem: StudyProblem, after: VerifiedPlan) -> Iterator[str]:
    """A model of one feeder often has the substation's other feeders as one load at the busbar."""
    for station in () if problem.study.zone else substations(problem.feeder):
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


def band_text(basis: Basis) -> str:
    if basis.v_min_pu is None:
        return f"up to {basis.v_max_pu:g}"
    return f"{basis.v_min_pu:g} to {basis.v_max_pu:g}"


def voltage_text(before: FlowResult, after: FlowResult, basis: Basis) -> str:
    old, new = (f"{flow.v_min_pu:.3f} to {flow.v_max_pu:.3f}" for flow in (before, after))
    return f"{new} p.u. (was {old}; allowed {band_text(basis)})"


def regulators_text(flow: FlowResult, moves: Sequence[ControlMove]) -> str:
    settings = flow.control_settings or next((s.control_settings for s in flow.scenarios), ())
    if flow.controls == "held":
        return "and capacitors are held as the model settles" if settings else ""
    if not flow.controls or not any(setting.quantity == "tap" for setting in settings):
        return ""
    taps = [move for move in moves if move.quantity == "tap"]
    most = max((abs(move.steps) for move in taps), default=0)
    ends = [move.element for move in taps if move.at_end]
    said = f"move by up to {counted(most, 'tap')}" if most else "act, and none moves"
    said += " in the hours that stand for the year" * bool(flow.year)
    return f"{said}; " + (f"at the last tap: {some_of(ends)}" if ends else "none is at its end")


def capacitors_text(moves: Sequence[ControlMove]) -> str:
    banks = [move for move in moves if move.quantity == "steps"]
    ways = {"on": [m for m in banks if m.steps > 0], "off": [m for m in banks if m.steps < 0]}
    return "; ".join(
        f"switched {way}: {some_of(move.element for move in own)}"
        for way, own in ways.items()
        if own
    )


def bands_text(basis: Basis) -> str:
    if not (bands := basis.bands_past_limit):
        return ""
    low, high = min(band.low_pu for band in bands), max(band.high_pu for band in bands)
    names, their = some_of(band.regulator for band in bands), "its" if len(bands) == 1 else "their"
    return (
        f"{names} may leave {their} own output anywhere from {low:.3f} to {high:.3f} p.u., which "
        "reaches past the limit"
    )


def ratings_text(basis: Basis) -> str:
    if not (basis.rated_branches or basis.assumed_branches):
        return "no line is rated, so no current is limited (see --max-current-a)"
    said = []
    if count := basis.assumed_branches:
        lines = f"{counted(count, 'line')} that {'states' if count == 1 else 'state'}"
        said.append(f"{basis.assumed_rating_a:,g} A for the {lines} no rating")
    if count := basis.unrated_branches:
        said.append(f"no limit on the {counted(count, 'branch', 'branches')} with no rating")
    return listed(said)


def zone_text(result: Result) -> str:
    zone = result.study and result.study.zone
    return f"Only the sites and the loss behind {zone} count." if zone else ""
