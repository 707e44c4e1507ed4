"""One run of a search: its seed, its limits on time and effort, its progress, and Ctrl-C."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from feederplan.base.compiling import clock
from feederplan.base.errors import OptionError, is_number

Progress = Callable[[str], None]
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Run:
    """A search that hears Ctrl-C, or that finds it `is_late`, gives its best so far."""

    seed: int = 0
    deadline: float = math.inf  # as `clock` counts
    budget: int | None = None  # of evaluations, for a method that draws random numbers
    listeners: list[Progress] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @classmethod
    def start(
        cls, time_limit: float | None = None, progress: Progress | None = None, seed: int = 0
    ) -> "Run":
        if time_limit is not None and not (is_number(time_limit) and time_limit > 0):
            raise OptionError(f"--time-limit is {time_limit!r}. Give a positive number of seconds.")
        return cls(seed, clock() + (time_limit or math.inf), None, [progress] if progress else [])

    @property
    def is_late(self) -> bool:
        return clock() > self.deadline

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def tell(self, stage: str) -> None:
        """A listener that raises KeyboardInterrupt is told no more, so the plan can be finished."""
        if self.listeners:
            listener = self.listeners.pop()
            listener(stage)
            self.listeners.append(listener)

    def collected(self, items: Iterable[_Item]) -> list[_Item]:
        """As many as come before the time limit or Ctrl-C, and at least one."""
        found = []
        try:
            for item in items:
                found.append(item)
                if self.is_late:
                    break
        except KeyboardInterrupt:
            if not found:
                raise
        return found


def check_counts(**counts: int | None) -> None:
    for name, value in counts.items():
        if value is not None and (not isinstance(value, int) or value < 1):
            raise OptionError(f"--{name} is {value!r}. Give a whole number, 1 or more.")
