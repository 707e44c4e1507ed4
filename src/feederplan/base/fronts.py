"""Messages name flags. These say what a flag is for someone who is not on the command line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from feederplan.base.errors import FeederplanError
from feederplan.base.options import OPTIONS, Option, flag_of

_BY_FLAG = {flag_of(one.keyword): one for one in OPTIONS if one.panel not in ("output", "export")}
_AT_THE_TOP = ("conditions", "objective", "sites")  # panels whose keywords are keys of a study


def options_named(message: str) -> list[Option]:
    flags = dict.fromkeys(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]", message))
    return [_BY_FLAG[flag] for flag in flags if flag in _BY_FLAG]


def in_a_study(option: Option) -> str | None:
    """As in "fill_gaps under [year]". None for what a study cannot say."""
    if option.panel == "reading":
        return f"{option.keyword} under [feeder]"
    if not option.key:
        return option.keyword if option.panel in _AT_THE_TOP else None
    table, _, key = option.key.replace(".*", "").rpartition(".")
    return f"{key or option.keyword} under [{'generators' if table == 'devices' else table}]"


@contextmanager
def flags_as_keywords() -> Iterator[None]:
    """Adds a note to an error, which a traceback shows under the message."""
    try:
        yield
    except FeederplanError as error:
        said = [
            f"{flag_of(one.keyword)} is {one.keyword}={'True' if one.type == 'bool' else '...'}"
            for one in options_named(str(error))
        ]
        if said and not hasattr(error, "__notes__"):
            error.add_note(f"In Python, {' and '.join(said)}")
        raise
