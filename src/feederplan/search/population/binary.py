"""The binary GA of Jamil (2018), section 3.8."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from feederplan.base.arrays import Floats, Ints
from feederplan.base.settings import NotNegative, Settings, Share
from feederplan.problems.vector import Problem
from feederplan.search.population import operators


def decode_bits(bits: Floats, widths: Ints, lower: Floats, upper: Floats) -> Floats:
    """Equation 4.22. Each variable has `widths` bits, the most significant first."""
    ends = np.cumsum(widths)
    place_values = 2.0 ** (np.repeat(ends, widths) - 1 - np.arange(ends[-1]))
    whole = np.add.reduceat(bits * place_values, ends - widths, axis=1)
    return np.asarray(lower + (upper - lower) * whole / (2.0**widths - 1))


class Binary(Settings):
    """The thesis gives no population or count of generations."""

    population: operators.Population = 100
    generations: operators.Generations = 100
    bits: Annotated[int, Field(ge=1, le=50)] = 5
    crossover: Share = 0.9
    mutation: Share = 0.9
    decay: NotNegative = 0.05

    def mutation_at(self, generation: int) -> float:
        """Equation 4.23: the probability that a child has one bit flipped."""
        return self.mutation * math.exp(-self.decay * generation)

    def run(self, problem: Problem, seed: int) -> None:
        random, count = np.random.default_rng(seed), self.population
        # A choice of sites gets the bits that it needs to reach every one.
        choices = np.where(problem.integer, problem.upper - problem.lower, 1)
        widths = np.maximum(self.bits, np.ceil(np.log2(choices))).astype(np.int64)
        box, length = (widths, problem.lower, problem.upper), int(widths.sum())
        bits = random.integers(0, 2, (count, length)).astype(float)
        scores = problem.evaluate(decode_bits(bits, *box))
        for generation in range(self.generations):
            pairs = (-(-count // 2), length)
            first, second = bits[
                operators.roulette(operators.fitness_of(scores), random.random((2, pairs[0])))
            ]
            swapped = operators.from_second_parent("one-point", random, pairs)
            swapped &= random.random((pairs[0], 1)) < self.crossover
            children: Floats = np.vstack(
                [np.where(swapped, second, first), np.where(swapped, first, second)]
            )
            children = children[:count]
            rows = np.flatnonzero(random.random(count) < self.mutation_at(generation))
            flipped = rows, random.integers(0, length, len(rows))
            children[flipped] = 1 - children[flipped]
            bits, scores = operators.fittest(
                bits, scores, children, problem.evaluate(decode_bits(children, *box))
            )
