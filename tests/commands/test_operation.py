"""`stress`, `strategies` and `dispatch`."""

from dataclasses import replace

import numpy as np
import pytest
from random_feeders import random_feeder

import feederplan as fp


def test_stress_points_are_flows_at_those_loads():
    options = {"add": [("61", 1800)], "max_current_a": 300}
    result = fp.stress("ieee69", step=0.5, **options)
    assert [point.load_scale for point in result.after.points[:3]] == [1, 1.5, 2]
    for point in result.after.points[:-1]:
        flow = fp.flow("ieee69", load_scale=point.load_scale, **options)
        under = [max(0.9 - bus.v_pu, 0) for bus in flow.buses]
        over = [max(branch.current_a / 3 - 100, 0) for branch in flow.branches]
        assert point.loss_kw == pytest.approx(flow.loss_kw)
        assert point.mean_voltage_violation_pu == pytest.approx(np.mean(under))
        assert point.worst_voltage_violation_pu == pytest.approx(max(under))
        assert point.mean_current_violation_pct == pytest.approx(np.mean(over))
        assert point.worst_current_violation_pct == pytest.approx(max(over))
    assert result.after.collapse_scale > result.before.collapse_scale


def test_stress_finds_the_first_limit_and_the_collapse():
    curve = fp.stress("india52", load_scale=0.2).after
    assert (curve.collapse_scale, curve.collapse_bus) == (pytest.approx(1.24, abs=0.005), "50")
    assert fp.flow("india52", load_scale=curve.within_limits_to).v_min_pu == pytest.approx(0.9)
    assert curve.first_violation.limit == "v_min"
    assert curve.points[0].mean_current_violation_pct is None


def test_stress_of_a_plan_that_rescues_a_feeder():
    result = fp.stress("india52", load_scale=1.4, add=[("50", 900, 400), ("19", 500)])
    assert result.after.points
    assert not result.before.points
    assert "no power-flow solution" in fp.describe(result)


def test_impedance_loads_never_collapse():
    assert fp.stress("ieee33", load_model="impedance").after.collapse_scale is None


def test_jamils_three_strategies():
    result = fp.strategies("ieee30", transfer=[(5, 4, 15)], inject=[(30, 1000)], tap=[(4, 12, 1)])
    losses_kw = [result.before.loss_kw, *(strategy.loss_kw for strategy in result.strategies)]
    assert losses_kw == pytest.approx([17556.9, 16976.7, 17532.8, 17471.1], abs=0.1)


def test_the_best_of_each_kind_beats_every_one_named():
    feeder = random_feeder(4, 7, rich=True)
    buses = feeder.buses[1:]
    tapped = [branch for branch in feeder.branches if branch.ratio]
    named = fp.strategies(
        feeder,
        transfer=[(one, other, 15) for one in buses for other in buses if one != other],
        inject=[(bus, kvar) for bus in buses for kvar in range(-200, 1600, 100)],
        tap=[(b.from_bus, b.to_bus, ratio) for b in tapped for ratio in np.linspace(0.9, 1.1, 9)],
    )
    best = fp.strategies(feeder).strategies
    assert [strategy.kind for strategy in best] == ["transfer", "injection", "tap"]
    for found in best:
        rivals = [s for s in named.strategies if s.kind == found.kind and not s.after.violations]
        assert found.loss_kw <= min(rival.loss_kw for rival in rivals) + 1e-6
        assert not found.after.violations


def test_the_best_injection_on_a_large_feeder_is_that_of_place():
    feeder = random_feeder(6, 400)
    injection = fp.strategies(feeder).strategies[1]
    assert injection.loss_kw == pytest.approx(fp.place(feeder, dstatcoms=1).objective, rel=1e-6)


def test_dispatch_of_ieee30_holds_every_limit():
    result = fp.dispatch("ieee30")
    assert result.status == "feasible"
    assert result.after.loss_kw <= 3190
    feeder = fp.load("ieee30")
    generators = {unit.bus: unit for unit in (*feeder.sources, *feeder.generators)}
    for supply in result.after.supplies:
        unit = generators[supply.bus]
        assert unit.min_kw - 1e-3 <= supply.p_kw <= unit.max_kw + 1e-3
        assert supply.is_source or unit.min_kvar <= supply.q_kvar <= unit.max_kvar
    for bus in result.after.buses:
        assert 0.95 <= bus.v_pu <= (1.10 if bus.bus in generators else 1.05)
    taps = [setting.after for setting in result.settings if setting.control == "ratio"]
    assert len(taps) == 4
    assert all(0.9 <= tap <= 1.1 for tap in taps)


def test_dispatch_is_a_problem_for_any_optimiser():
    problem = fp.problem("ieee30", dispatch=True)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (40, 15))
    scores = problem.evaluate(points)
    assert scores.violation.any()
    for point, loss_kw in zip(points[:3], scores.objective, strict=False):
        assert fp.flow(problem.dispatched(point)).loss_kw == pytest.approx(loss_kw)
    best = np.array([[setting.after for setting in fp.dispatch("ieee30").settings]])
    assert problem.evaluate(np.vstack([points, best])).order()[0] == 40


def test_dispatch_of_a_radial_feeder_finds_the_size_that_place_does():
    unit = fp.ExistingGenerator(bus="6", p_kw=0, max_kw=3000, min_kvar=0, max_kvar=3000)
    result = fp.dispatch(replace(fp.load("ieee33"), generators=[unit]), source_pu=1)
    assert [setting.after for setting in result.settings] == pytest.approx([2544.7, 1750.2], abs=1)


def test_dispatch_says_when_limits_cannot_be_met_or_nothing_can_move():
    assert fp.dispatch("india52").status == "infeasible"
    with pytest.raises(fp.InputError, match="nothing to dispatch"):
        fp.dispatch("ieee33", source_pu=1)
