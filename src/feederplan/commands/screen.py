"""Which buses are worth searching?"""

from dataclasses import dataclass
from typing import Unpack

from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import PLACE, PathLike
from feederplan.commands.question import Subject, question, resolve
from feederplan.problems.posing import problem_of
from feederplan.report.result import Result
from feederplan.report.view import Entry, View, bars
from feederplan.report.words import paragraphs, table
from feederplan.search.screening import ranked_buses
from feederplan.study.study import Study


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


@question(PLACE)
def screen(
    feeder: Subject, *, study: Study | PathLike | None = None, **options: Unpack[PlaceOptions]
) -> ScreenResult:
    """Rank the buses from the base flow, by `screen`: "fuzzy" (the default) or "sensitivity"."""
    network, settled = resolve(feeder, study, options, PLACE)
    problem, by = problem_of(network, settled), settled.search.screen or "fuzzy"
    buses, scores = ranked_buses(problem, by)
    kept = max(1, round(settled.search.screen_share * len(buses)))
    return ScreenResult(
        feeder=network.name,
        screen=by,
        buses=tuple(
            ScreenedBus(bus=network.buses[bus], score=score, candidate=rank < kept)
            for rank, (bus, score) in enumerate(zip(buses.tolist(), scores.tolist(), strict=True))
        ),
        warnings=network.notes,
        _view=View(_text, _figures),
    )


def _text(result: ScreenResult, *, details: bool) -> str:
    kept = [bus for bus in result.buses if bus.candidate]
    rows = ((bus.bus, f"{bus.score:.4f}") for bus in (result.buses if details else kept))
    opening = (
        f"{result.screen.capitalize()} screening keeps {len(kept)} of {len(result.buses)} buses."
    )
    return paragraphs(opening, table(("bus", "score"), rows))


def _figures(result: ScreenResult) -> list[Entry]:
    return bars("buses", "suitability (score)", [(one.bus, one.score) for one in result.buses])
