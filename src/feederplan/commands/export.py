"""Writes a feeder with its plan for another tool, or in another format."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from feederplan.base.errors import OutputError
from feederplan.base.keywords import ReadingOptions
from feederplan.base.options import PathLike
from feederplan.commands.question import Subject, resolve
from feederplan.devices.device import Unit
from feederplan.formats.known import writers
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.network.snapshot import Snapshot
from feederplan.problems.batching import snapshot_of
from feederplan.problems.posing import problem_of
from feederplan.problems.verifying import solve_plan
from feederplan.report.result import Result

_log = logging.getLogger("feederplan")


def export(result: Result, path: PathLike) -> Path:
    """Write the plan of a result of `place`, `pareto` or `flow`, in the format of the suffix.

    A .dss file is a script to run after the model's master. The others hold the whole feeder. All
    carry the study's load scale and source voltage, but of several scenarios, none.
    """
    path = check_suffix(path, [*writers()])
    flow = getattr(result, "after", None) or getattr(result, "before", result)
    solved = getattr(flow, "_problem", None)
    if solved is None or not (result is flow or hasattr(result, "units")):
        raise OutputError("Only a result of place, pareto or flow has a plan to export.")
    units: Sequence[Unit] = flow._units if result is flow else result.units  # type: ignore[attr-defined]
    study = solved.study
    if len(solved.cases) > 1 or study.fuzzy or study.has_year:
        one_case = {"scenarios": (), "fuzzy": None, "year": None, "generators": ()}
        study = study.model_copy(update=one_case)
        _log.warning("Note: %s holds the plan at full output, and the stated load.", path)
    problem = problem_of(solved.feeder, study, units)
    snapshot = snapshot_of(problem.model, case := problem.cases[0], units)
    if problem.model.controls_act:
        settings = problem.points[case].settings(solve_plan(problem, units)[0])
        snapshot = replace(snapshot, settings=settings)
    return _written(snapshot, path)


def convert(feeder: Subject, path: PathLike, **options: Unpack[ReadingOptions]) -> Path:
    """Write a balanced feeder as pandapower's JSON, a MATPOWER case or a table."""
    path = check_suffix(path, [suffix for suffix, one in writers().items() if one.holds_feeder])
    network = resolve(feeder, None, options, "reading")[0]
    for note in network.notes:
        _log.warning("Note: %s", note)
    return _written(Snapshot(network), path)


def _written(snapshot: Snapshot, path: Path) -> Path:
    write_whole({path: writers()[path.suffix.lower()].write(snapshot, path)})
    return path
