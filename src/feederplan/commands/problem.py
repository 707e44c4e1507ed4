"""A study as a box of numbers, for a user's own optimiser."""

from collections.abc import Sequence
from typing import Unpack

from feederplan.base.errors import OptionError
from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import FLOW, PLACE, PathLike
from feederplan.commands.question import Subject, resolve
from feederplan.problems.dispatch import DispatchProblem
from feederplan.problems.encoding import Encoding
from feederplan.problems.placement import checked_objectives
from feederplan.problems.vector import Problem
from feederplan.search.screening import screened_placement
from feederplan.study.study import Study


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
        return DispatchProblem(*resolve(feeder, study, options, FLOW))
    placement = screened_placement(*resolve(feeder, study, options, PLACE))
    return Encoding(placement, checked_objectives(objectives, placement))
