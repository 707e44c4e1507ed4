"""Steps that the methods share. Each works on a whole population at once."""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.problems.vector import Problem, Scores

Population = Annotated[int, Field(ge=6, le=100_000)]
Generations = Annotated[int, Field(ge=0, le=10**9)]


def random_points(problem: Problem, random: Generator, count: int) -> Floats:
    return problem.lower + random.random((count, len(problem.lower))) * (
        problem.upper - problem.lower
    )


def fitness_of(scores: Scores) -> Floats:
    """1 / (1 + ratio to no plan), equation 4.12. Infeasible plans fall below all others."""
    ratio = scores.objective / scores.scale
    if scores.violation.any():
        feasible = scores.violation == 0
        ratio = np.where(feasible, ratio, ratio[feasible].max(initial=1.0) + scores.violation)
    return 1 / (1 + ratio)


def roulette(fitness: Floats, draws: Floats) -> Ints:
    """For each draw in [0, 1), the first whose running fitness passes that share of the total."""
    running = np.cumsum(fitness + 1e-300)
    return np.asarray(np.minimum(running.searchsorted(draws * running[-1]), len(fitness) - 1))


def from_second_parent(kind: str, random: Generator, shape: tuple[int, int]) -> Bools:
    """Which genes each child takes from its second parent."""
    if kind == "uniform":
        return random.random(shape, dtype=np.float32) < 0.5
    genes = np.arange(shape[1])
    cuts = random.integers(1, max(shape[1], 2), (2, shape[0], 1))
    return np.asarray((genes >= cuts[0]) ^ ((genes >= cuts[1]) & (kind == "two-point")))


def fittest(
    points: Floats, scores: Scores, children: Floats, their: Scores
) -> tuple[Floats, Scores]:
    """As many as there were, the best of parents and children together."""
    both = scores.joined(their)
    kept = both.order()[: len(points)]
    return np.concatenate([points, children])[kept], both.take(kept)


def replaced(
    points: Floats, scores: Scores, trials: Floats, their: Scores, wins: Bools
) -> tuple[Floats, Scores]:
    """Each point, or its own trial where that wins."""
    kept = np.arange(len(points)) + len(points) * wins
    return np.concatenate([points, trials])[kept], scores.joined(their).take(kept)
