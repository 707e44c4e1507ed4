"""What a method is: it says whether it can take a problem, and then searches it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from feederplan.base.errors import NoSolutionError, OptionError, UnsupportedError
from feederplan.base.run import Run
from feederplan.devices.device import Unit
from feederplan.problems.placement import Placement
from feederplan.search.auto import AutoSearch
from feederplan.search.controlled import ControlledSearch, default_search
from feederplan.search.kernels.step import INFEASIBLE_MERIT

ByGroup = list[list[Unit]]


class Proof(NamedTuple):
    """`bound` is in the objective's unit. It and `gap` are None where no plan is feasible."""

    bound: float | None
    gap: float | None
    proven: bool  # the plan is optimal within the gap, or no plan holds the limits
    note: str | None


class Outcome(NamedTuple):
    by_group: ByGroup
    is_feasible: bool
    evaluations: int
    cut_short: bool  # by the time limit or Ctrl-C
    history: Sequence[tuple[int, float]] = ()
    search: AutoSearch | ControlledSearch | None = None  # the default one, which has its finalists
    proof: Proof = Proof(None, None, False, None)

    @property
    def units(self) -> tuple[Unit, ...]:
        return tuple(unit for group in self.by_group for unit in group)


@dataclass(frozen=True)
class Method(ABC):
    """`settings` holds only what was changed."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    screen: str | None = None  # that it applies where the study names none
    is_random: ClassVar[bool] = False

    @property
    def label(self) -> str:
        changed = (f":{key}={getattr(v, '__name__', v)}" for key, v in self.settings.items())
        return self.name + "".join(changed)

    @property
    def settled(self) -> dict[str, Any]:
        """Every setting. Raises an `InputError` for one that the method does not have."""
        if self.settings:
            raise OptionError(f"{self.name} has no settings. Leave out {', '.join(self.settings)}.")
        return {}

    def refuses(self, problem: Placement) -> str | None:
        """Why it cannot take this problem, as the end of a sentence about it."""
        return None

    def require(self, problem: Placement) -> None:
        if reason := self.refuses(problem):
            raise UnsupportedError(f"{self.name} {reason}. Use --method auto.")

    @abstractmethod
    def run(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome | None:
        """None where no plan tried has a solution. It may build on an `earlier` outcome."""

    def outcome(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome:
        self.require(problem)
        if (found := self.run(problem, run, earlier)) is None:
            raise NoSolutionError(
                f"{problem.feeder.name} has no power-flow solution with any plan tried. "
                "Check the sizes that the study demands: they are in kW and kvar."
            )
        return found


class Auto(Method):
    def run(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome | None:
        search, last = default_search(problem, run, explores=True), earlier and earlier.search
        if isinstance(search, ControlledSearch) and isinstance(last, ControlledSearch):
            search.go_on_from(last)
        if (best := search.run()) is None:
            return None
        plan = problem.space.units(best.sites[0], best.x[0])
        holds = best.merit[0] < INFEASIBLE_MERIT
        return Outcome(plan, bool(holds), problem.evaluations, search.cut_short, search=search)
