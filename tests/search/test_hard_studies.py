"""Where limits bind or the objective has kinks: against a linear program, enumeration and
the best plans known."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from figures import shared
from hypothesis import given, settings
from hypothesis import strategies as st
from random_feeders import random_feeder
from scipy.optimize import linprog

import feederplan as fp

WIDE = {"v_min_pu": 0.7, "v_max_pu": 1.3}


@pytest.mark.parametrize(
    ("folder", "best_known"),
    [
        ("false-infeasible", 680.33),
        ("ratings", 467.94),
        ("voltage-sum", 0.062141),
        ("catalogue", 129.063),
    ],
)
def test_it_finds_the_best_plan_known(folder, best_known):
    result = fp.place(shared("faults") / folder / "study.toml")
    assert (result.status, result.after.violations) == ("feasible", ())
    assert result.objective <= best_known


def test_thirty_units_need_two_to_move_together():
    assert fp.place(shared("faults") / "two-moves" / "feeder.csv", units=30).objective <= 111.387


@settings(max_examples=6, derandomize=True, database=None, deadline=None)
@given(seed=st.integers(0, 10_000))
def test_no_step_lowers_the_summed_deviation(seed):
    """The sum is convex in the linearised voltages, so a linear program finds the best step."""
    feeder = random_feeder(seed, buses=40)
    result = fp.place(feeder, units=4, max_kw=3000, objective="voltage_sum")
    plan = [(unit.bus, unit.p_kw) for unit in result.units]

    def deviations(at=None):
        nudged = [(bus, kw + 0.01 * (own == at)) for own, (bus, kw) in enumerate(plan)]
        return np.array([bus.v_pu - 1 for bus in fp.flow(feeder, add=nudged).buses])

    here = deviations()
    slopes = np.column_stack([(deviations(at) - here) / 0.01 for at in range(len(plan))])
    scale, ones = 1 / result.objective, np.eye(len(here))
    least = linprog(
        np.append(np.zeros(len(plan)), np.ones(len(here))),
        np.block([[scale * slopes, -ones], [-scale * slopes, -ones]]),
        scale * np.append(-here, here),
        bounds=[(max(-kw, -5), min(3000 - kw, 5)) for _, kw in plan] + [(0, None)] * len(here),
    )
    assert least.fun > 1 - 1e-5


def every_plan(feeder, sizes_kw, count):
    """The loss, the lowest voltage and the worst deviation of each plan of standard sizes."""
    sites = np.array(list(combinations(range(1, len(feeder.buses)), count)))
    sizes = np.array(list(product((0, *sizes_kw), repeat=count)), dtype=float)
    flows = fp.flow_many(feeder, np.repeat(sites, len(sizes), 0), np.tile(sizes, (len(sites), 1)))
    return flows.loss_kw, flows.v_min_pu, np.maximum(1 - flows.v_min_pu, flows.v_max_pu - 1)


@pytest.mark.parametrize("seed", range(3))
def test_standard_sizes_match_enumeration(seed):
    feeder, sizes_kw = random_feeder(seed, buses=22), (400, 1300)
    loss_kw, v_min_pu, worst_pu = every_plan(feeder, sizes_kw, 4)
    generators = fp.Generators(count=4, sizes_kw=sizes_kw)

    def best(**keys):
        return fp.place(feeder, study=fp.Study(generators=generators, **keys)).objective

    assert best(objective="voltage", limits=WIDE) == pytest.approx(worst_pu.min(), rel=1e-6)
    floor = (v_min_pu[loss_kw.argmin()] + v_min_pu.max()) / 2
    held = best(limits=WIDE | {"v_min_pu": floor})
    assert held == pytest.approx(loss_kw[v_min_pu >= floor].min(), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_ratings_that_only_odd_plans_hold_are_not_called_infeasible(seed):
    feeder, random = random_feeder(seed, buses=45), np.random.default_rng(seed)
    witness = [(bus, 900) for bus in random.choice(feeder.buses[1:], 5, replace=False)]
    seen, branches = fp.flow(feeder, add=witness), list(feeder.branches)
    for at in random.choice(len(branches), 12, replace=False):
        branches[at] = replace(branches[at], rating_a=1.01 * seen.branches[at].current_a)
    study = fp.Study(generators=fp.Generators(count=5, max_kw=3000), limits=WIDE)
    result = fp.place(replace(feeder, branches=branches), study=study)
    assert result.status == "feasible"
    assert result.objective <= seen.loss_kw
