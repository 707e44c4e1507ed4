"""The dynamic program against least squares on every set of sites."""

import itertools

import numpy as np
import pytest

from feederplan.search.tree_quadratic import best_tree_plans


def random_forest(seed, nodes):
    """With weights of 0, ties, targets of both signs, and nodes in no order."""
    random = np.random.default_rng(seed)
    reach = random.choice([1, 3, nodes])
    parent = np.array([random.integers(max(node - reach, -1), node) for node in range(nodes)])
    name = random.permutation(nodes)
    parent[name] = np.where(parent < 0, -1, name[parent])
    holds = np.eye(nodes)  # a row's subtree holds these columns
    for node in range(nodes):
        above = parent[node]
        while above >= 0:
            holds[above, node], above = 1, parent[above]
    weight = random.lognormal(0, 2, nodes) * (random.random(nodes) > 0.15)
    target = [holds @ random.random(nodes), random.normal(size=nodes)][seed % 2]
    if seed % 5 == 0:
        weight, target = np.ones(nodes), holds.sum(axis=1)
    return parent, weight * 1e-5, target * 300, random.random(nodes) > 0.3 * (seed % 3), holds


def least_squares(weight, target, columns):
    root = np.sqrt(weight)
    sizes = np.linalg.lstsq(root[:, None] * columns, root * target, rcond=None)[0]
    return weight @ (columns @ sizes - target) ** 2


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("seed", range(30))
def test_it_finds_the_least_over_all_sites(seed, share):
    parent, weight, target, allowed, holds = random_forest(seed, 1 + seed % 14)
    with_none = weight @ target**2
    plans = best_tree_plans(parent, weight, target, allowed, 4, share * with_none)
    least, rounding = with_none, 1e-11 * with_none
    assert len(plans) == 5
    for count, plan in enumerate(plans):
        for sites in itertools.combinations(np.flatnonzero(allowed), count):
            least = min(least, least_squares(weight, target, holds[:, list(sites)]))
        assert plan.bound - rounding <= least <= plan.cost + rounding
        assert plan.cost - plan.bound <= share * with_none + rounding
        assert len(plan.sites) <= count
        assert allowed[plan.sites].all()
        reached = weight @ (holds[:, plan.sites] @ plan.sizes - target) ** 2
        assert reached == pytest.approx(plan.cost, abs=rounding)


def test_a_long_even_line_follows_the_two_thirds_rule():
    nodes = 3003
    ones = np.ones(nodes)
    plans = best_tree_plans(np.arange(nodes) - 1, ones, nodes - np.arange(nodes), ones > 0, 3)
    for count, plan in enumerate(plans[1:], 1):
        spacing = 2 * nodes / (2 * count + 1)
        assert plan.sites == pytest.approx(spacing * np.arange(1, count + 1), abs=2)
        assert plan.sizes == pytest.approx(spacing, abs=2)
