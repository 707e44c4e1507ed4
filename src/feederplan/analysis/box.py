"""A study for a user's own optimiser, and the screening that may go before any."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

from feederplan.analysis.checking import solve_plan
from feederplan.analysis.preparing import screened_problem
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.results import Result
from feederplan.base.errors import OptionError
from feederplan.formats.loading import PathLike
from feederplan.search.screening import ranked_buses
from feederplan.study.conditions import conditions_for
from feederplan.study.dispatch_problem import DispatchProblem
from feederplan.study.encoding import Encoding
from feederplan.study.objectives import checked_objectives
from feederplan.study.options import FlowOptions, PlaceOptions
from feederplan.study.study import Study
from feederplan.study.vector import Problem


def problem(
    feeder: Subject,
    *,
    study: Study | PathLike | None = None,
    objectives: Sequence[str] = (),
    dispatch: bool = False,
    **options: Unpack[PlaceOptions],
) -> Problem:
    """What `place` solves, or with `dispatch` what `dispatch` does, as a box of numbers.

    `objectives` are the columns of `Scores.objectives`; by default, those that the study weighs.
    """
    if dispatch:
        if set(objectives) - {"loss"}:
            raise OptionError("dispatch minimises loss alone. Leave out the objectives.")
        return DispatchProblem(*resolve(feeder, study, options, FlowOptions))
    units, _ = screened_problem(*resolve(feeder, study, options, PlaceOptions))
    return Encoding(units, checked_objectives(objectives, units.conditions))


@dataclass(frozen=True, kw_only=True)
class ScreenedBus:
    bus: str
    score: float
    candidate: bool


@dataclass(frozen=True, kw_only=True)
class ScreenResult(Result):
    """`buses` is ranked, the most suitable first."""

    screen: str
    buses: tuple[ScreenedBus, ...]
    warnings: tuple[str, ...]


@question(PlaceOptions)
def screen(
    feeder: Subject, *, study: Study | PathLike | None = None, **options: Unpack[PlaceOptions]
) -> ScreenResult:
    """Rank the buses from the base flow, by `screen`: "fuzzy" (the default) or "sensitivity"."""
    network, settled = resolve(feeder, study, options, PlaceOptions)
    conditions, by = conditions_for(network, settled, steps=()), settled.search.screen or "fuzzy"
    buses, scores = ranked_buses(conditions, solve_plan(conditions, ()), by)
    kept = max(1, round(settled.search.screen_share * len(buses)))
    return ScreenResult(
        feeder=network.name,
        screen=by,
        buses=tuple(
            ScreenedBus(bus=network.buses[bus], score=score, candidate=rank < kept)
            for rank, (bus, score) in enumerate(zip(buses.tolist(), scores.tolist(), strict=True))
        ),
        warnings=network.notes,
    )
