"""What every result has. `to_dict` gives what `--json` prints."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from feederplan.devices.device import Unit
from feederplan.network.feeder import Feeder
from feederplan.report.view import View
from feederplan.study.plan_file import PLAN_FORMAT
from feederplan.study.study import Study

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pd.DataFrame"
RESULT_FORMAT = PLAN_FORMAT


def plain(value: Any) -> Any:
    """A result as dictionaries, lists and numbers."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, float | str | int | None):
        return value
    if isinstance(value, Result | Unit):
        return value.to_dict()
    if is_dataclass(value):
        return {name: plain(item) for name, item in vars(value).items() if name[0] != "_"}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value]


@dataclass(frozen=True)
class Asked:
    """The question behind a result. `keywords` are those that a study does not hold."""

    command: str
    feeder: Feeder
    study: Study
    keywords: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Result:
    feeder: str
    _view: View = field(repr=False, compare=False)
    _asked: Asked | None = field(default=None, repr=False, compare=False)

    @property
    def study(self) -> Study | None:
        """The study that was solved, with the keywords in it."""
        return self._asked.study if self._asked else None

    def _repr_html_(self) -> str:
        from feederplan.report.html import notebook_html

        return notebook_html(describe(self), self._view.figures(self))

    def to_dict(self) -> dict[str, Any]:
        names = [item.name for item in fields(self) if not item.name.startswith("_")]
        return {"format": RESULT_FORMAT} | {name: plain(getattr(self, name)) for name in names}


def describe(result: Result, *, details: bool = False) -> str:
    """The result in words. `details` adds the long tables. The wording may change."""
    return result._view.text(result, details=details)


def frame(records: Any) -> Frame:
    import pandas as pd

    return pd.DataFrame(plain(records))
