"""MOGA and MODE, from Ibrahim (2018), sections 3.4 and 4.3."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.settings import Settings, Share
from feederplan.problems.vector import Problem, Scores
from feederplan.search.population.differential import Weight, crossed, others
from feederplan.search.population.genetic import Genetic
from feederplan.search.population.operators import Generations, Population, random_points, replaced


def pareto_ranks(scores: Scores) -> Ints:
    """Of the feasible points; the others have 0, and are told apart by their violation."""
    import moocore

    ranks, feasible = np.zeros(len(scores.objective), dtype=np.int64), scores.violation == 0
    values = scores.objectives[feasible]
    if values.shape[1] == 1:
        ranks[feasible] = np.unique(values[:, 0], return_inverse=True)[1]
    elif len(values):
        ranks[feasible] = moocore.pareto_rank(values)
    return ranks


def dominates(values: Floats, violation: Floats, other: Floats, others_violation: Floats) -> Bools:
    """Objectives are on the last axis. Of two that are not both feasible, the closer wins."""
    better = (values <= other).all(axis=-1) & (values < other).any(axis=-1)
    both_feasible = (violation == 0) & (others_violation == 0)
    return np.where(both_feasible, better, violation < others_violation)


class Moga(Genetic):
    population: Population = 50
    generations: Generations = 40
    crossover: Share = 0.8
    mutation: Share = 0.2
    selection: Literal["roulette", "random"] = "random"
    crossing: Literal["uniform", "one-point", "two-point"] = "two-point"
    mutates: Literal["gene", "plan"] = "plan"

    def run(self, problem: Problem, seed: int) -> None:
        random = np.random.default_rng(seed)
        points = random_points(problem, random, self.population)
        scores = problem.evaluate(points)
        for generation in range(self.generations):
            children = self.breed(problem, random, points, scores, generation / self.generations)
            both = scores.joined(problem.evaluate(children))
            # The thesis does not say which of one rank survive, so chance does.
            chance = random.random(len(both.objective))
            kept = np.lexsort((chance, pareto_ranks(both), both.violation))[: len(points)]
            points, scores = np.concatenate([points, children])[kept], both.take(kept)


class Mode(Settings):
    """The thesis gives no greediness and no count of differences."""

    population: Annotated[Population, Field(le=3000)] = 50  # it compares every pair
    generations: Generations = 30
    f: Weight = 0.5
    crossover: Share = 0.2
    greediness: Share = 0.7
    differences: Annotated[int, Field(ge=1, le=2)] = 1

    def donors(self, x: Floats, leaders: Floats, r: Floats) -> Floats:
        """The second equation 3.5. A point that nothing dominates is its own leader."""
        steps = (r[0::2] - r[1::2]).sum(axis=0)
        return np.asarray(x + self.greediness * (leaders - x) + self.f * steps)

    def run(self, problem: Problem, seed: int) -> None:
        random, count = np.random.default_rng(seed), self.population
        points = problem.canonical(random_points(problem, random, count))
        scores = problem.evaluate(points)
        for _ in range(self.generations):
            values, violation = scores.objectives, scores.violation
            beats = dominates(values[:, None], violation[:, None], values, violation)
            leads = beats.sum(axis=0) == 0
            may_lead = (beats & leads[:, None]) | np.diag(leads)
            leaders = points[(may_lead * (1 + random.random(beats.shape))).argmax(axis=0)]
            chosen = points[others(random, count, 2 * self.differences)]
            trials = crossed(
                problem, random, points, self.donors(points, leaders, chosen), self.crossover
            )
            their = problem.evaluate(trials)
            wins = dominates(their.objectives, their.violation, values, violation)
            points, scores = replaced(points, scores, trials, their, wins)
