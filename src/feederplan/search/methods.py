"""Every method by name, with its settings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from feederplan.base.errors import OptionError, near_miss
from feederplan.base.settings import describe_faults, dotted
from feederplan.search.population.binary import Binary
from feederplan.search.population.differential import Differential
from feederplan.search.population.genetic import Genetic
from feederplan.search.population.multiobjective import Mode, Moga
from feederplan.search.population.swarm import Swarm
from feederplan.study.study import Search
from feederplan.study.vector import Optimiser

FAST = ("bisection", "rule-base", "b-coefficients", "refined-b-coefficients")

# The kind, and where its source's settings differ from the kind's defaults.
_POPULATION: dict[str, tuple[Any, dict[str, Any]]] = {
    "ga": (Genetic, {}),
    **{f"ga{number}": (Genetic, {"rates": f"ga{number}"}) for number in range(1, 9)},
    "ga5": (Genetic, {"rates": "ga5", "mutation": 0.1}),
    "ibrahim-ga": (
        Genetic,
        {"population": 50, "generations": 20, "mutation": 0.1, "mutates": "plan"}
        | {"selection": "random", "crossing": "two-point"},
    ),
    "binary-ga": (Binary, {}),
    "de": (Differential, {}),
    "fuzzy-de": (Differential, {"population": 20, "generations": 500, "f": 1.5, "crossover": 0.8}),
    "pso": (Swarm, {}),
    "moga": (Moga, {}),
    "mode": (Mode, {}),
}
POPULATION = tuple(_POPULATION)
ALL = ("auto", *POPULATION, *FAST)


def methods() -> dict[str, dict[str, Any]]:
    """Every method's name, and its default settings."""
    return {name: Method(name).settled for name in ALL}


@dataclass(frozen=True)
class Method:
    """One of ours, or a user's `function`. `settings` holds only what was changed."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    function: Optimiser | None = None

    @property
    def label(self) -> str:
        changed = (f":{key}={getattr(v, '__name__', v)}" for key, v in self.settings.items())
        return self.name + "".join(changed)

    @property
    def is_random(self) -> bool:
        return self.function is not None or self.name in _POPULATION

    @property
    def screen(self) -> str | None:
        return "fuzzy" if self.name == "fuzzy-de" else None

    @property
    def settled(self) -> dict[str, Any]:
        """Every setting. Raises `InputError` for one that the method does not have."""
        if self.function or self.name not in _POPULATION:
            if self.settings:
                raise OptionError(
                    f"{self.name} has no settings. Leave out {', '.join(self.settings)}."
                )
            return {}
        return {key: getattr(value, "__name__", value) for key, value in self._built()}

    def optimiser(self, budget: int | None = None) -> Optimiser:
        """With a budget and no stated generations, as many of those as spend it."""
        if self.function:
            return self.function
        built = self._built()
        if budget and "generations" not in self.settings:
            built = built.model_copy(update={"generations": -(-budget // built.population) - 1})
        return built.run  # type: ignore[no-any-return]

    def _built(self) -> Any:
        kind, published = _POPULATION[self.name]
        try:
            return kind.model_validate(published | dict(self.settings))
        except ValidationError as error:
            faults = describe_faults(kind, error, lambda key: f"{self.name}'s {dotted(key)}")
            raise OptionError(*faults) from None


def method_of(
    given: str | Optimiser | None,
    settings: Mapping[str, Any] | None,
    search: Search,
    known: Sequence[str] = ALL,
) -> Method:
    """`given` may carry settings, as in de:scheme=best/1. Without it, the study's method holds."""
    if callable(given):
        method = Method(getattr(given, "__name__", "function"), settings or {}, given)
    else:
        name, *parts = str(given or search.method).split(":")
        if not all("=" in part for part in parts):
            raise OptionError(f'Cannot read "{given}". Write it like de:population=40:f=0.7.')
        inline = dict(part.split("=", 1) for part in parts)
        name = _named(name, known)
        of_study = search.settings if _letters(name) == _letters(search.method) else {}
        method = Method(name, {**of_study, **inline, **(settings or {})})
    _ = method.settled  # to refuse bad settings before any work
    return method


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _named(name: str, known: Sequence[str]) -> str:
    """Letter case and punctuation do not matter, so GA#6 is ga6."""
    for method in known:
        if _letters(method) == _letters(name):
            return method
    raise OptionError(
        f'The method "{name}" is not known here.{near_miss(name, known)} '
        f"Give one of {', '.join(known)}."
    )
