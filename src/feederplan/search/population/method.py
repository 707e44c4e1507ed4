"""Any optimiser of a box of numbers as a method: a published one, or a user's own function."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from feederplan.base.errors import OptionError
from feederplan.base.run import Run
from feederplan.base.settings import describe_faults, dotted
from feederplan.problems.encoding import Encoding
from feederplan.problems.placement import Placement
from feederplan.problems.vector import Optimiser, run_optimiser
from feederplan.search.method import Method, Outcome


@dataclass(frozen=True, kw_only=True)
class BoxMethod(Method):
    is_random = True

    @abstractmethod
    def optimiser(self, budget: int | None) -> Optimiser: ...

    def run(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome | None:
        box = Encoding(problem)
        cut_short = run_optimiser(self.optimiser(run.budget), box, run)
        if not box.evaluations:
            raise OptionError(f"{self.name} scored no plan. It must call problem.evaluate.")
        if box.best is None:
            return None
        plan = box.units_by_group(box.best)
        return Outcome(plan, box.best_violation == 0, box.evaluations, cut_short, box.history)


@dataclass(frozen=True, kw_only=True)
class OwnMethod(BoxMethod):
    function: Optimiser

    def optimiser(self, budget: int | None) -> Optimiser:
        return self.function


@dataclass(frozen=True, kw_only=True)
class PopulationMethod(BoxMethod):
    kind: Any  # its settings, which have a `run` that is an optimiser
    published: Mapping[str, Any]  # where its source differs from the defaults of those

    @property
    def settled(self) -> dict[str, Any]:
        return {key: getattr(value, "__name__", value) for key, value in self._built()}

    def optimiser(self, budget: int | None) -> Optimiser:
        """With a budget and no stated generations, as many of those as spend it."""
        built = self._built()
        if budget and "generations" not in self.settings:
            built = built.model_copy(update={"generations": -(-budget // built.population) - 1})
        return built.run  # type: ignore[no-any-return]

    def _built(self) -> Any:
        try:
            return self.kind.model_validate({**self.published, **self.settings})
        except ValidationError as error:
            faults = describe_faults(self.kind, error, lambda key: f"{self.name}'s {dotted(key)}")
            raise OptionError(*faults) from None
