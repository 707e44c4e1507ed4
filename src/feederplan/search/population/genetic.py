"""The real-coded GA of Samajpati (2014), sections 4.4 and 4.5, with Ibrahim's (2018) operators."""

from typing import Any, Literal

import numpy as np
from numpy.random import Generator
from pydantic import field_validator

from feederplan.base.arrays import Floats
from feederplan.base.settings import NotNegative, Positive, Settings, Share
from feederplan.problems.vector import Problem, Scores
from feederplan.search.population import operators
from feederplan.search.population.rates import RULES, Fitness


class Genetic(Settings):
    population: operators.Population = 170
    generations: operators.Generations = 250
    crossover: Share = 0.9
    mutation: Share = 0.0005
    rates: Any = "fixed"  # a name in RULES, or a function like them
    selection: Literal["roulette", "random"] = "roulette"
    crossing: Literal["uniform", "one-point", "two-point"] = "uniform"
    uncrossed: Literal["fitter", "same-place"] = "fitter"  # what a pair that does not cross leaves
    mutates: Literal["gene", "plan"] = "gene"  # what `mutation` is the probability of
    # The thesis leaves these out.
    alpha: NotNegative = 0.1
    beta: NotNegative = 10.0
    n_c: Positive = 2.0
    n_m: Positive = 2.0
    crossover_of_best: Share = 0.6
    mutation_of_best: Share = 0.001

    @field_validator("rates")
    @classmethod
    def _known_rule(cls, value: Any) -> Any:
        if not callable(value) and str(value) not in RULES:
            raise ValueError(
                f"{value!r} is no rule. Give one of {', '.join(RULES)}, or a function."
            )
        return value

    def run(self, problem: Problem, seed: int) -> None:
        random = np.random.default_rng(seed)
        points = operators.random_points(problem, random, self.population)
        scores = problem.evaluate(points)
        for generation in range(self.generations):
            children = self.breed(problem, random, points, scores, generation / self.generations)
            points, scores = operators.fittest(points, scores, children, problem.evaluate(children))

    def breed(
        self, problem: Problem, random: Generator, points: Floats, scores: Scores, progress: float
    ) -> Floats:
        """One child from each of as many pairs as there are points."""
        count, fitness = len(points), operators.fitness_of(scores)
        draws = random.random((3, count))
        first, second = operators.roulette(
            fitness if self.selection == "roulette" else np.ones(count), draws[:2]
        )
        fitter = np.where(fitness[first] >= fitness[second], first, second)
        pairs = (fitness[fitter], fitness[first + second - fitter])
        state = Fitness(fitness.max(), fitness.sum() / count, fitness.min(), *pairs, progress)
        crossover, mutation = (self.rates if callable(self.rates) else RULES[self.rates])(
            state, self
        )

        # A draw lies in [0, 1), so comparing with it clips a probability.
        crosses = draws[2] < crossover
        copied = fitter if self.uncrossed == "fitter" else np.arange(count)
        one, other = (
            points.take(np.where(crosses, parent, copied), axis=0) for parent in (first, second)
        )
        children = np.where(
            operators.from_second_parent(self.crossing, random, one.shape), other, one
        )

        chances = random.random((count, len(problem.lower) if self.mutates == "gene" else 1))
        mutated = np.broadcast_to(chances < np.reshape(mutation, (-1, 1)), children.shape)
        rows, genes = np.divmod(np.flatnonzero(mutated), children.shape[1])
        span = problem.upper[genes] - problem.lower[genes]
        children[rows, genes] = problem.lower[genes] + random.random(len(genes)) * span
        return children
