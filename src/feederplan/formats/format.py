"""What a format of feeder files is. Each imports its reader and writer only when they are used."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederplan.base.errors import OutputError, UnsupportedError, some_of
from feederplan.network.feeder import Feeder
from feederplan.network.multiphase import MultiphaseFeeder, not_on_three_phases
from feederplan.network.snapshot import Snapshot

_log = logging.getLogger("feederplan")


class Format(ABC):
    name: str  # of one file, as in "a MATPOWER case"
    suffixes: tuple[str, ...]
    written: tuple[str, ...] = ()  # the suffixes that it writes
    options: tuple[str, ...] = ()  # those for reading that it takes
    holds_feeder = True  # else what it writes is only the plan

    def claims(self, path: Path) -> bool:
        return path.suffix.lower() in self.suffixes

    @abstractmethod
    def read(self, path: Path, name: str, root: Path | None, options: Mapping[str, Any]) -> Feeder:
        """With a `root`, no file outside that folder may be read."""

    def write(self, snapshot: Snapshot, path: Path) -> str | bytes:
        raise OutputError(f"feederplan cannot write {self.name}. Choose another format.")


def balanced_feeder(snapshot: Snapshot, path: Path) -> Feeder:
    """For a format that holds a whole balanced feeder."""
    check_holds_plan(snapshot.feeder, path)
    return snapshot.built_in()


def check_holds_plan(feeder: Feeder, path: Path) -> None:
    if isinstance(feeder, MultiphaseFeeder) and path.suffix.lower() != feeder.plan_suffix:
        what, remedy = f"A {path.suffix.lower()} file", f"Export the plan as {feeder.plan_suffix}."
        raise UnsupportedError(not_on_three_phases(feeder, what, remedy))


def note_other_loss(path: Path, shunt_kw: float, feeder: Feeder) -> None:
    """Where a format divides loss from load otherwise than the feeder does."""
    if shunt_kw:
        _log.warning("Note: in %s, %.4g kW of iron loss is a shunt's load.", path, shunt_kw)
    if names := some_of(branch.name for branch in feeder.branches if branch.is_equivalent):
        _log.warning("Note: in %s, the loss in branch %s counts, as it does not here.", path, names)


def numbered_buses(feeder: Feeder, path: Path, least: int) -> dict[str, int]:
    """For a format that has numbers for labels."""
    numbers = [int(bus) if bus.isascii() and bus.isdigit() else -1 for bus in feeder.buses]
    if len(set(numbers)) < len(numbers) or not least <= min(numbers) <= max(numbers) < 1e7:
        numbers = list(range(least, least + len(numbers)))
        _log.warning("Note: %s numbers the buses from %d; labels are their names.", path, least)
    return dict(zip(feeder.buses, numbers, strict=True))
