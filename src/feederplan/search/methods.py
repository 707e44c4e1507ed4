"""Every method by name, with its settings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from feederplan.base.errors import OptionError, near_miss
from feederplan.base.registry import Registry
from feederplan.problems.vector import Optimiser
from feederplan.search.each_site import FAST_METHODS
from feederplan.search.method import Auto, Method
from feederplan.search.population.binary import Binary
from feederplan.search.population.differential import Differential
from feederplan.search.population.genetic import Genetic
from feederplan.search.population.method import BoxMethod, OwnMethod, PopulationMethod
from feederplan.search.population.multiobjective import Mode, Moga
from feederplan.search.population.swarm import Swarm
from feederplan.search.site_scan import FastMethod
from feederplan.study.study import Search, Study


def _published(name: str, kind: Any, screen: str | None = None, **settings: Any) -> Method:
    return PopulationMethod(name, screen=screen, kind=kind, published=settings)


METHODS = Registry[Method]([Auto("auto"), _published("ga", Genetic)])
METHODS.add(*(_published(f"ga{number}", Genetic, rates=f"ga{number}") for number in range(1, 9)))
METHODS.add(
    _published("ga5", Genetic, rates="ga5", mutation=0.1),
    _published(
        "ibrahim-ga",
        Genetic,
        population=50,
        generations=20,
        mutation=0.1,
        mutates="plan",
        selection="random",
        crossing="two-point",
    ),
    _published("binary-ga", Binary),
    _published("de", Differential),
    _published(
        "fuzzy-de", Differential, "fuzzy", population=20, generations=500, f=1.5, crossover=0.8
    ),
    _published("pso", Swarm),
    _published("moga", Moga),
    _published("mode", Mode),
    *map(FastMethod, FAST_METHODS),
)


def methods() -> dict[str, dict[str, Any]]:
    """Every method's name, and its default settings."""
    return {name: method.settled for name, method in METHODS.items()}


def box_methods() -> list[str]:
    """Those that can search any box of numbers, and the default."""
    return ["auto", *(name for name, method in METHODS.items() if isinstance(method, BoxMethod))]


def method_of(
    given: str | Optimiser | None,
    settings: Mapping[str, Any] | None,
    search: Search,
    known: Sequence[str] = (),
) -> Method:
    """`given` may carry settings, as in de:scheme=best/1. Without it, the study's method holds."""
    if callable(given):
        method: Method = OwnMethod(
            getattr(given, "__name__", "function"), settings or {}, function=given
        )
    else:
        name, *parts = str(given or search.method).split(":")
        if not all("=" in part for part in parts):
            raise OptionError(f'Cannot read "{given}". Write it like de:population=40:f=0.7.')
        inline = dict(part.split("=", 1) for part in parts)
        name = _named(name, known or [*METHODS])
        of_study = search.settings if _letters(name) == _letters(search.method) else {}
        method = replace(METHODS[name], settings={**of_study, **inline, **(settings or {})})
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


def seed_of(seed: int | None, study: Study) -> int:
    if seed is not None and (not isinstance(seed, int) or seed < 0):
        raise OptionError(f"--seed is {seed!r}. Give a whole number, 0 or more.")
    return study.search.seed if seed is None else seed
