"""Resolves the first argument and the keywords that all questions share."""

import math
import os
from collections.abc import Mapping
from typing import Any

from feederplan.compiling import clock
from feederplan.errors import InputError
from feederplan.formats.loading import PathLike, load
from feederplan.network.feeder import Feeder
from feederplan.network.validation import is_number
from feederplan.study.options import ReadingOptions, check_names, with_options
from feederplan.study.study import Study
from feederplan.study.study_file import load_study

Subject = Feeder | Study | PathLike | Mapping[str, Any]  # the last is a pandapower net


def deadline_of(time_limit: float | None) -> float:
    """As `clock` counts."""
    if time_limit is not None and not (is_number(time_limit) and time_limit > 0):
        raise InputError(f"--time-limit is {time_limit!r}. Give a positive number of seconds.")
    return clock() + (time_limit or math.inf)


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
            raise InputError("Two studies are given. Name a feeder first, or leave out --study.")
        named, study = None, subject
    else:
        named = subject
    if not isinstance(study, Study):
        study = Study() if study is None else load_study(study)

    keys = ReadingOptions.__annotations__
    reading = {key: options[key] for key in keys if options.get(key) is not None}
    if named is None:
        if study.feeder is None:
            raise InputError('The study names no feeder. Add a line such as feeder = "ieee69".')
        named = study.feeder.path
        reading = {key: getattr(study.feeder, key) for key in keys} | reading
    if not isinstance(named, Feeder):
        named = load(named, **reading)
    elif reading:
        raise InputError(f"{named.name} is already read. Give {', '.join(reading)} to load().")
    return named, with_options(study, options)
