"""How a GA sets its crossover and mutation probabilities: Samajpati (2014), sections 4.7 and 4.9.

Rules give one value, or one for each child. The GA clips them to [0, 1].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Floats


class Fitness(NamedTuple):
    """What a rule may use. A child is not yet solved, so it has its better parent's fitness."""

    best: float
    mean: float
    worst: float
    better_parent: Floats
    worse_parent: Floats
    progress: float  # the generation over their number


Rate = float | Floats
Rule = Callable[[Fitness, Any], tuple[Rate, Rate]]  # the second argument is the GA's settings


def _share(part: Floats, whole: float) -> Floats:
    """0 in a population with no spread, where the equations would divide 0 by 0."""
    return part / whole if whole > 1e-15 else np.zeros_like(part)


def fixed(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    return settings.crossover, settings.mutation


def ga1(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """4.15. The thesis omits its diversity index; ours is the mean fitness over the best."""
    return settings.crossover, 0.5 * (1 - f.progress) ** 2 * f.mean / (f.best or 1.0)


def ga2(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """4.16 and 4.17."""
    own, spread = f.better_parent, f.best - f.mean
    crossover = np.where(own >= f.mean, 0.9 - 0.3 * _share(own - f.mean, spread), 0.9)
    return crossover, np.where(own >= f.mean, 0.1 - 0.099 * _share(f.best - own, spread), 0.1)


def ga3(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """4.18 and 4.19."""

    def hormone(power: float) -> float:
        return float(f.mean**power / ((f.best - f.worst) ** power + f.mean**power or 1.0))

    return (
        settings.crossover * (1 + settings.alpha * hormone(settings.n_c)),
        settings.mutation * (1 + settings.beta * hormone(settings.n_m)),
    )


def ga4(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """4.20 and 4.21. Crossover goes by the worse parent."""
    lower, own = f.worse_parent, f.better_parent
    crossover = np.where(lower >= f.mean, _share(f.best - lower, f.best - f.mean), 0.1 * lower)
    above, below = (_share(f.best - own, whole) for whole in (f.best - f.mean, f.mean - f.worst))
    return crossover, 0.5 * np.where(own >= f.mean, above, below)


def ga5(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """4.22 and 4.23: from the first value for the average, to the second for the best."""
    lead = np.maximum(_share(f.better_parent - f.mean, f.best - f.mean), 0.0)
    return (
        settings.crossover - (settings.crossover - settings.crossover_of_best) * lead,
        settings.mutation - (settings.mutation - settings.mutation_of_best) * lead,
    )


def ga6(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """4.24, the author's own."""
    top = np.where(f.better_parent >= f.mean, f.best, f.mean)
    crossover = f.best - (top - f.better_parent) * np.exp((top - f.worst) / settings.n_c)
    return crossover, settings.mutation


def ga7(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """The crossover of GA#1, which is fixed, and the mutation of GA#4."""
    return settings.crossover, ga4(f, settings)[1]


def ga8(f: Fitness, settings: Any) -> tuple[Rate, Rate]:
    """The crossover of GA#1, and the mutation of GA#2."""
    return settings.crossover, ga2(f, settings)[1]


RULES: dict[str, Rule] = {
    rule.__name__: rule for rule in (fixed, ga1, ga2, ga3, ga4, ga5, ga6, ga7, ga8)
}
