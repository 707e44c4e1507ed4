"""The table of options, in `options.csv`. The flags, the page and the type stub derive from it."""

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from feederplan.base import values
from feederplan.base.errors import OptionError

PathLike = str | os.PathLike[str]
Columns = str | Sequence[str] | Mapping[str | int, str]

# Each question takes some panels of options.
SNAPSHOT = "conditions limits harmonics reading"
FLOW = f"year money {SNAPSHOT}"
PLACE = f"devices resource sites screen objective {FLOW}"
HOSTING = f"hosting sites {FLOW}"


class Option(NamedTuple):
    """One row. `key` is where it lands in a study, if not at the top under its own keyword.

    A key that ends in a dot is followed by the keyword. A star in it stands for every group, and
    "devices." for every group of devices that has such a key.
    """

    panel: str
    keyword: str
    type: str  # in Python
    metavar: str  # empty for a switch
    key: str
    read: str  # the function of `values` that turns the flag's text into the keyword's value
    traits: str  # "repeats" where the flag may, and "page" where the web page may send it
    flag: str  # where it is not the keyword with hyphens
    help: str

    @property
    def typed(self) -> Any:
        """What its flag takes."""
        return str if self.read else {"bool": bool, "int": int, "float": float}.get(self.type, str)

    def value(self, given: Any) -> Any:
        try:
            return getattr(values, self.read)(given) if self.read else given
        except ValueError as error:
            raise OptionError(f"{flag_of(self.keyword)}: {error}") from None


with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as _table:
    OPTIONS = [Option(**row) for row in csv.DictReader(_table)]


def options_of(panels: str) -> dict[str, Option]:
    return {row.keyword: row for panel in panels.split() for row in OPTIONS if row.panel == panel}


_FLAGS = {row.keyword: row.flag for row in OPTIONS if row.flag}


def flag_of(keyword: str) -> str:
    return _FLAGS.get(keyword) or "--" + keyword.replace("_", "-")
