"""Resolves the first argument and the keywords that all questions share."""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from feederplan.analysis.results import Asked
from feederplan.base.compiling import clock
from feederplan.base.errors import OptionError, StudyError
from feederplan.base.numbers import is_number
from feederplan.formats.loading import PathLike, load
from feederplan.network.feeder import Feeder
from feederplan.study.options import ReadingOptions, check_names, with_options
from feederplan.study.study import DEVICE_KINDS, Study
from feederplan.study.study_file import load_study

Subject = Feeder | Study | PathLike | Mapping[str, Any]  # the last is a pandapower net
_Function = TypeVar("_Function", bound=Callable[..., Any])
_NOT_KEPT = ("progress", "workers", "scheduler")


def deadline_of(time_limit: float | None) -> float:
    """As `clock` counts."""
    if time_limit is not None and not (is_number(time_limit) and time_limit > 0):
        raise OptionError(f"--time-limit is {time_limit!r}. Give a positive number of seconds.")
    return clock() + (time_limit or math.inf)


def _until_interrupted(progress: Callable[[str], None]) -> Callable[[str], None]:
    """A callback stops a search by raising KeyboardInterrupt, but must let its plan be finished."""
    listeners = [progress]

    def tell(stage: str) -> None:
        if listeners:
            listener = listeners.pop()
            listener(stage)
            listeners.append(listener)

    return tell


def question(allowed: Any) -> Callable[[_Function], _Function]:
    """Resolves a question's feeder and study before it runs, and leaves them in its result."""

    def decorate(function: _Function) -> _Function:
        own = set(inspect.signature(function).parameters) - {"feeder", "study", "options"}

        @wraps(function)
        def asking(feeder: Subject, *, study: Any = None, **given: Any) -> Any:
            keywords = {key: given.pop(key) for key in list(given) if key in own}
            network, settled = resolve(feeder, study, given, allowed)
            if keywords.get("progress"):
                keywords["progress"] = _until_interrupted(keywords["progress"])
            result = function(network, study=settled, **keywords)
            kept = {k: v for k, v in keywords.items() if v is not None and k not in _NOT_KEPT}
            return replace(result, _asked=Asked(function.__name__, network, settled, kept))

        return cast(_Function, asking)

    return decorate


def resolve(
    subject: Subject, study: Study | PathLike | None, options: Mapping[str, Any], allowed: Any
) -> tuple[Feeder, Study]:
    """`subject` is a feeder, its name or path, or a study that names one."""
    check_names(options, allowed)
    is_study_file = isinstance(subject, str | os.PathLike) and str(subject).lower().endswith(
        ".toml"
    )
    named: Feeder | PathLike | Mapping[str, Any] | None
    if isinstance(subject, Study) or (is_study_file and not isinstance(subject, Feeder | Mapping)):
        if study is not None:
            raise OptionError("Two studies are given. Name a feeder first, or leave out --study.")
        named, study = None, subject
    else:
        named = subject
    if not isinstance(study, Study):
        study = Study() if study is None else load_study(study)

    keys = ReadingOptions.__annotations__
    reading = {key: options[key] for key in keys if options.get(key) is not None}
    if named is None:
        if study.feeder is None:
            raise StudyError('The study names no feeder. Add a line such as feeder = "ieee69".')
        named = study.feeder.path
        reading = {key: getattr(study.feeder, key) for key in keys} | reading
    if not isinstance(named, Feeder):
        named = load(named, **reading)
    elif reading:
        raise OptionError(f"{named.name} is already read. Give {', '.join(reading)} to load().")
    has_devices = any(getattr(study, kind) for kind in DEVICE_KINDS)
    return named, study if has_devices and not options else with_options(study, options)
