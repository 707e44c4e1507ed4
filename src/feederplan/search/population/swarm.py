"""Particle swarm optimisation as Motling (2022) runs it, with uniform random numbers."""

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.settings import NotNegative, Positive, Settings
from feederplan.problems.vector import Problem
from feederplan.search.population.operators import Generations, Population, random_points, replaced


class Swarm(Settings):
    """The thesis gives the swarm's size, and that c1 and c2 add up to 4. The rest is ours."""

    population: Population = 10
    generations: Generations = 100
    c1: NotNegative = 2.0
    c2: NotNegative = 2.0
    inertia: NotNegative = 0.9
    last_inertia: NotNegative = 0.4
    top_speed: Positive = 0.2  # of each variable's range, in one step

    def velocity(
        self, old: Floats, to_own: Floats, to_best: Floats, draws: Floats, progress: float
    ) -> Floats:
        inertia = self.inertia + (self.last_inertia - self.inertia) * progress
        return np.asarray(
            inertia * old + self.c1 * draws[0] * to_own + self.c2 * draws[1] * to_best
        )

    def run(self, problem: Problem, seed: int) -> None:
        random, top = np.random.default_rng(seed), self.top_speed * (problem.upper - problem.lower)
        own = points = random_points(problem, random, self.population)
        speed, scores = top * random.uniform(-1, 1, points.shape), problem.evaluate(points)
        for generation in range(self.generations):
            pulls = own - points, own[scores.order()[0]] - points
            draws = random.random((2, *points.shape))
            speed = np.clip(
                self.velocity(speed, *pulls, draws, generation / self.generations), -top, top
            )
            points = np.clip(points + speed, problem.lower, problem.upper)
            their = problem.evaluate(points)
            own, scores = replaced(own, scores, points, their, their.no_worse_than(scores))
