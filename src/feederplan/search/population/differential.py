"""Differential evolution, with the six schemes of Storn and Price that Ibrahim (2018) lists."""

from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from feederplan.base.arrays import Floats, Ints
from feederplan.base.settings import Settings, Share
from feederplan.problems.vector import Problem
from feederplan.search.population.operators import Generations, Population, random_points, replaced

Scheme = Literal["rand/1", "best/1", "rand-to-best/1", "current-to-best/1", "rand/2", "best/2"]
Weight = Annotated[float, Field(ge=0, le=2)]


def others(random: Generator, count: int, wanted: int) -> Ints:
    """(wanted, count): for each point, so many others, all different."""
    taken = np.arange(count)[None]
    for already in range(1, wanted + 1):
        chosen = random.integers(0, count - already, count)
        for row in np.sort(taken, axis=0):
            chosen += chosen >= row
        taken = np.vstack([taken, chosen])
    return taken[1:]


def donors(scheme: str, x: Floats, best: Floats, r: Floats, f: float, f_best: float) -> Floats:
    """`r` holds the points r1, r2 and on, each in the shape of `x`."""
    kind, _, differences = scheme.partition("/")
    start = {"best": best, "current-to-best": x}.get(kind, r[0])
    step = r[1] - r[2] + (r[3] - r[4] if differences == "2" else 0.0)
    return np.asarray(start + f * step + f_best * (best - start) * kind.endswith("to-best"))


def crossed(problem: Problem, random: Generator, x: Floats, donor: Floats, rate: float) -> Floats:
    """Binomial crossover. A gene that leaves the box goes halfway to its edge."""
    taken = random.random(x.shape) < rate
    taken[np.arange(len(x)), random.integers(0, x.shape[1], len(x))] = True
    trials = np.where(taken, donor, x)
    inside = np.clip(trials, problem.lower, problem.upper)
    return problem.canonical(np.where(inside == trials, trials, (x + inside) / 2))


class Differential(Settings):
    """Ibrahim's best settings. He gives no weight for DE, so that is his weight for MODE."""

    population: Population = 50
    generations: Generations = 30
    scheme: Scheme = "rand/1"
    f: Weight = 0.5
    f_best: Weight = 0.5  # towards the best, in the two schemes that have it
    crossover: Share = 0.1

    def run(self, problem: Problem, seed: int) -> None:
        random = np.random.default_rng(seed)
        points = problem.canonical(random_points(problem, random, self.population))
        scores = problem.evaluate(points)
        for _ in range(self.generations):
            chosen = points[others(random, len(points), 5 if self.scheme.endswith("2") else 3)]
            best = points[scores.order()[0]]
            donor = donors(self.scheme, points, best, chosen, self.f, self.f_best)
            trials = crossed(problem, random, points, donor, self.crossover)
            their = problem.evaluate(trials)
            points, scores = replaced(points, scores, trials, their, their.no_worse_than(scores))
