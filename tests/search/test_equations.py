"""Rate rules, mutation schemes and decoding against values worked out from their equations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederplan.commands.statistics import holm
from feederplan.problems.vector import Scores
from feederplan.search.population.binary import Binary, decode_bits
from feederplan.search.population.differential import donors, others
from feederplan.search.population.genetic import Genetic
from feederplan.search.population.multiobjective import Mode
from feederplan.search.population.operators import fitness_of, from_second_parent, roulette
from feederplan.search.population.rates import RULES, Fitness
from feederplan.search.population.swarm import Swarm
from feederplan.search.screening import fuzzy_suitability

# Two pairs: one above the mean, and one below it.
STATE = Fitness(0.9, 0.7, 0.3, np.array([0.85, 0.5]), np.array([0.75, 0.4]), progress=0.2)
HORMONE = 0.49 / (0.36 + 0.49)


@pytest.mark.parametrize(
    ("rule", "crossover", "mutation"),
    [
        ("fixed", 0.9, 0.01),
        ("ga1", 0.9, 0.5 * 0.64 * 7 / 9),
        ("ga2", [0.9 - 0.3 * 0.75, 0.9], [0.1 - 0.099 * 0.25, 0.1]),
        ("ga3", 0.9 * (1 + 0.1 * HORMONE), 0.01 * (1 + 10 * HORMONE)),
        ("ga4", [0.75, 0.04], [0.125, 0.5]),
        ("ga5", [0.9 - 0.3 * 0.75, 0.9], [0.01 - 0.009 * 0.75, 0.01]),
        ("ga6", [0.9 - 0.05 * math.exp(0.3), 0.9 - 0.2 * math.exp(0.2)], 0.01),
        ("ga7", 0.9, [0.125, 0.5]),
        ("ga8", 0.9, [0.1 - 0.099 * 0.25, 0.1]),
    ],
)
def test_rate_rules(rule, crossover, mutation):
    found = RULES[rule](STATE, Genetic(mutation=0.01))
    assert found[0] == pytest.approx(crossover)
    assert found[1] == pytest.approx(mutation)
    level = Fitness(0.5, 0.5, 0.5, np.full(2, 0.5), np.full(2, 0.5), 0.5)
    assert all(np.isfinite(rate).all() for rate in RULES[rule](level, Genetic()))


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("rand/1", 2 + 0.5 * (7 - 3)),
        ("best/1", 10 + 0.5 * (7 - 3)),
        ("rand-to-best/1", 2 + 0.5 * (7 - 3) + 0.25 * (10 - 2)),
        ("current-to-best/1", 1 + 0.5 * (7 - 3) + 0.25 * (10 - 1)),
        ("rand/2", 2 + 0.5 * (7 - 3 + 20 - 5)),
        ("best/2", 10 + 0.5 * (7 - 3 + 20 - 5)),
    ],
)
def test_mutation_schemes(scheme, expected):
    assert donors(scheme, 1.0, 10.0, np.array([2.0, 7, 3, 20, 5]), f=0.5, f_best=0.25) == expected


def test_mode_moves_a_dominated_point_towards_its_leader():
    mode = Mode(greediness=0.7, f=0.5, differences=2)
    found = mode.donors(
        np.array([1.0, 1.0]), np.array([1.0, 11.0]), np.array([[7.0], [3], [20], [5]])
    )
    assert found == pytest.approx([1 + 9.5, 0.7 * 11 + 0.3 * 1 + 9.5])


def test_swarm_velocity():
    found = Swarm().velocity(
        np.array(2.0), np.array(3.0), np.array(-1.0), np.array([0.5, 0.25]), 0.5
    )
    assert found == pytest.approx(0.65 * 2 + 2 * 0.5 * 3 - 2 * 0.25)


def test_binary_decoding_and_mutation_rate():
    bits = np.array([[1, 0, 1, 1, 0, 1, 1], [0, 0, 0, 0, 0, 0, 1]], dtype=float)
    found = decode_bits(bits, np.array([5, 2]), np.array([20.0, 0.9]), np.array([80.0, 1.2]))
    assert found == pytest.approx(np.array([[20 + 60 * 22 / 31, 1.2], [20, 1.0]]))
    assert Binary().mutation_at(20) == pytest.approx(0.9 / math.e)


def test_fitness_and_roulette():
    scores = Scores(np.array([50, 300, 1, np.inf]), np.array([0, 0, 0.5, np.inf]), np.empty(0), 100)
    assert fitness_of(scores) == pytest.approx([1 / 1.5, 1 / 4, 1 / 4.5, 0])
    draws = np.array([0.0, 0.19, 0.21, 0.69, 0.71, 0.999])
    assert list(roulette(np.array([2.0, 5, 3]), draws)) == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(("kind", "most"), [("one-point", 1), ("two-point", 2)])
def test_cuts(kind, most):
    mask = from_second_parent(kind, np.random.default_rng(0), (200, 9))
    assert np.diff(mask, axis=1).sum(axis=1).max() == most


@given(st.integers(0, 10**6), st.integers(6, 30))
def test_donors_are_distinct_and_never_the_point_itself(seed, count):
    rows = np.vstack([np.arange(count), others(np.random.default_rng(seed), count, 5)])
    assert all(len(set(column)) == 6 and max(column) < count for column in rows.T)


def test_fuzzy_centroids():
    found = fuzzy_suitability(np.array([0.0, 0.25, 1.0]), np.array([1.0, 0.95, 0.9]))
    assert found == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=1e-4)


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.5]) == pytest.approx([0.04, 0.09, 0.09, 0.5])
