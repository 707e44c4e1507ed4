"""Fronts against exhaustive grids."""

import moocore
import numpy as np
import pytest
from random_feeders import random_feeder

import feederplan as fp

STUDY, OBJECTIVES = "generator-and-dstatcom.toml", ["loss", "voltage"]


def values_of(result):
    return np.array([list(point.values.values()) for point in result.front])


def grid_front(steps):
    """Every pair of buses, with so many sizes of each device."""
    feeder = fp.load("ieee33-211")
    sizes = np.stack(np.meshgrid(*[np.linspace(0, 2500, steps)] * 2), axis=-1).reshape(-1, 2)
    front = np.empty((0, 2))
    for pair in np.ndindex(32, 32):
        buses = np.tile(np.add(pair, 1), (len(sizes), 1))
        batch = fp.flow_many(feeder, buses, sizes * [1, 0], sizes * [0, 1], threads=2)
        values = np.column_stack(
            [batch.loss_kw, np.maximum(1 - batch.v_min_pu, batch.v_max_pu - 1)]
        )
        front = moocore.filter_dominated(np.vstack([front, values[values[:, 0] < 211]]))
    return front


def test_the_default_front_matches_a_fine_grid_and_beats_moga_and_mode():
    result, grid = fp.pareto(STUDY, objectives=OBJECTIVES), grid_front(126)
    for corner in (list(result.reference.values()), grid.max(axis=0)):
        ours, theirs = (
            moocore.hypervolume(front, ref=corner) for front in (values_of(result), grid)
        )
        assert ours >= 0.999 * theirs
    for method in ("moga", "mode"):
        rivals = [fp.pareto(STUDY, objectives=OBJECTIVES, method=method, seed=s) for s in range(5)]
        assert 0.4 < max(rival.hypervolume for rival in rivals) < result.hypervolume
    assert result.choice.weighted == pytest.approx(0.28725, abs=1e-5)
    assert result.front == fp.pareto(STUDY, objectives=OBJECTIVES).front


@pytest.mark.parametrize("method", ["auto", "moga", "mode"])
def test_three_objectives_and_every_plan_is_as_reported(method):
    feeder, names = random_feeder(3, 10), ["loss", "voltage_sum", "thd"]
    options = {"spectrum": "six_pulse", "harmonic_model": "series", "v_min": 0.93}
    result = fp.pareto(feeder, objectives=names, units=2, method=method, points=25, **options)
    assert (10 if method == "auto" else 0) < len(result.front) <= 25
    assert moocore.is_nondominated(values_of(result)).all()
    for point in result.front:
        flow = fp.flow(feeder, plan=point.units, **options)
        assert not flow.violations
        found = [flow.loss_kw, flow.summed_deviation_pu, flow.thd_max_pct]
        assert list(point.values.values()) == pytest.approx(found, rel=1e-6)


def test_a_front_of_catalogue_sizes_is_the_enumerated_one():
    feeder, sizes = random_feeder(6, 10), [0, 500, 1000, 1500, 2000, 2500]
    flows = [fp.flow(feeder, add=[(bus, kw)]) for bus in feeder.buses[1:] for kw in sizes]
    exact = moocore.filter_dominated(np.array([[f.loss_kw, f.worst_deviation_pu] for f in flows]))
    found = values_of(fp.pareto(feeder, sizes_kw=sizes[1:]))
    assert found == pytest.approx(exact[exact[:, 0].argsort()])


def test_no_feasible_plan_and_bad_objectives():
    assert fp.pareto("india52", max_kw=50).status == "infeasible"
    for names in (["loss"], ["loss", "loss"], ["loss", "thd"], ["loss", "volts"]):
        with pytest.raises(fp.InputError, match="objective"):
            fp.pareto("ieee33", objectives=names)


def test_an_objective_that_no_plan_changes_leaves_one_plan():
    # A generator holds bus 11 at the highest voltage of ieee30, whatever the plan.
    front = fp.pareto("ieee30", units=2).front
    assert [point.values["voltage"] for point in front] == [pytest.approx(0.082)]
