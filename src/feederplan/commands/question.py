"""Resolves the first argument and the keywords that all questions share."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from feederplan.base.errors import OptionError, StudyError
from feederplan.base.fronts import flags_as_keywords
from feederplan.base.options import PathLike, options_of
from feederplan.formats.loading import load
from feederplan.network.feeder import Feeder
from feederplan.report.result import Asked
from feederplan.study.options import check_names, with_options
from feederplan.study.study import Study, groups_in
from feederplan.study.study_file import load_study

Subject = Feeder | Study | PathLike | Mapping[str, Any]  # the last is a pandapower net
_Function = TypeVar("_Function", bound=Callable[..., Any])
_NOT_KEPT = ("progress", "workers", "scheduler")


def question(panels: str) -> Callable[[_Function], _Function]:
    """Resolves a question's feeder and study before it runs, and leaves them in its result."""

    def decorate(function: _Function) -> _Function:
        own = set(inspect.signature(function).parameters) - {"feeder", "study", "options"}

        @wraps(function)
        def asking(feeder: Subject, *, study: Any = None, **given: Any) -> Any:
            keywords = {key: given.pop(key) for key in list(given) if key in own}
            with flags_as_keywords():
                network, settled = resolve(feeder, study, given, panels)
                result = function(network, study=settled, **keywords)
            kept = {k: v for k, v in keywords.items() if v is not None and k not in _NOT_KEPT}
            return replace(result, _asked=Asked(function.__name__, network, settled, kept))

        return cast(_Function, asking)

    return decorate


def resolve(
    subject: Subject, study: Study | PathLike | None, options: Mapping[str, Any], panels: str
) -> tuple[Feeder, Study]:
    """`subject` is a feeder, its name or path, or a study that names one."""
    check_names(options, panels)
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

    keys = options_of("reading")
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
    has_devices = bool(groups_in(study))
    return named, study if has_devices and not options else with_options(study, options)
