"""The population methods, on any study, and a user's own."""

import runpy

import numpy as np
import pytest
from figures import ROOT
from hypothesis import given
from hypothesis import strategies as st
from random_feeders import random_feeder

import feederplan as fp
from feederplan.search.population.genetic import Genetic

RANDOM = [name for name, settings in fp.methods().items() if settings]
EXAMPLES = ROOT / "examples"
EVERYTHING = fp.Study(
    generators=[
        fp.Generators(count=2, min_kw=100, max_kw=900, pf="optimal", min_pf=0.8, max_kvar=400),
        fp.Generators(max_kva=500, pf="optimal", max_pf=0.95, max_kvar=300, spectrum="six_pulse"),
        fp.Generators(max_kw=300, pf="optimal"),
    ],
    capacitors=[fp.Capacitors(count=2, sizes_kvar=[150, 300], max_total_kvar=450)],
    dstatcoms=fp.Dstatcoms(max_kvar=400),
    regulators=fp.Regulators(min_ratio=0.975, max_ratio=1.05, ratio_step=0.0125),
    scenarios=[fp.Scenario(load=0.5), fp.Scenario(generation=0.4, weight=2)],
    limits=fp.Limits(v_min_pu=0.95, v_max_pu=1.05, max_total_kw=1800, max_current_a=170),
    weights={"loss": 0.5, "voltage": 0.3, "stability": 0.2},
)
FEEDER = random_feeder(5, 12)


def test_the_two_fuzzy_rankings():
    def ranked(feeder):
        return [int(bus.bus) for bus in fp.screen(feeder).buses if bus.candidate]

    assert ranked("ieee33-211") == [6, 8, 3, 28, 29, 5, 9, 30, 24, 10, 13]
    assert ranked("ieee69")[:8] == [61, 57, 58, 60, 59, 56, 55, 54]


def test_loss_sensitivity_is_the_slope_of_a_lines_loss():
    flow, scores = (
        fp.flow("ieee33"),
        {b.bus: b.score for b in fp.screen("ieee33", screen="sensitivity").buses},
    )
    branch, line = flow.branches[4], fp.load("ieee33").branches[4]
    kv = 12.66 * flow.buses[5].v_pu
    assert scores["6"] == pytest.approx(2e-3 * (branch.p_kw - branch.loss_kw) * line.r_ohm / kv**2)


@pytest.mark.parametrize("method", ["auto", "pso", "bisection"])
def test_screening_goes_before_any_method(method):
    options = {"screen": "sensitivity", "screen_share": 0.05}
    kept = {bus.bus for bus in fp.screen("ieee69", **options).buses if bus.candidate}
    assert "61" not in kept
    assert fp.place("ieee69", method=method, **options).units[0].bus in kept


@given(st.integers(0, 10**6))
def test_any_point_scores_as_its_decoded_plan_flows(seed):
    problem = fp.problem(FEEDER, study=EVERYTHING, objectives=["loss", "voltage", "thd"])
    point = np.random.default_rng(seed).uniform(
        problem.lower, problem.upper, (1, len(problem.names))
    )
    scores, units = problem.evaluate(point), problem.decode(point)
    flow = fp.flow(FEEDER, study=EVERYTHING, plan=units)
    assert scores.objectives[0, :2] == pytest.approx(
        [flow.loss_kw, flow.worst_deviation_pu], rel=1e-6
    )
    over_total = sum(unit.p_kw for unit in units) > 1800
    assert scores.violation[0] > 0 or not (flow.violations or over_total)
    assert problem.evaluate(problem.canonical(point)).objective == pytest.approx(scores.objective)


@pytest.mark.parametrize("method", RANDOM)
def test_every_method_solves_any_study_and_repeats_from_its_seed(method):
    def run(seed):
        settings = {"population": 30, "generations": 25}
        return fp.place(FEEDER, study=EVERYTHING, method=method, settings=settings, seed=seed)

    result = run(1)
    assert result.status == "feasible"
    assert result.evaluations == 30 * 26
    assert result.objective == pytest.approx(result.history[-1][1], rel=1e-6)
    assert result.objective < 0.6
    assert run(1).units == result.units != run(2).units


@pytest.mark.parametrize("method", RANDOM)
def test_every_method_solves_dispatch(method):
    result = fp.dispatch("ieee30", method=method, settings={"population": 40, "generations": 120})
    assert 3184 < result.after.loss_kw < 0.7 * result.before.loss_kw
    assert len(result.after.violations) < len(result.before.violations)


def test_no_method_beats_auto_on_a_mixed_study():
    best = fp.place(FEEDER, study=EVERYTHING).objective
    assert fp.place(FEEDER, study=EVERYTHING, method="de:generations=150").objective > best


def test_the_thread_count_does_not_matter(monkeypatch):
    def run(threads):
        monkeypatch.setattr("feederplan.problems.posing.all_cores", lambda: threads)
        return fp.place("zhang118", units=3, method="ga:population=3000:generations=3").history

    assert run(1) == run(4)


def test_a_rate_rule_plugs_in_and_both_rules_for_an_uncrossed_pair_hold():
    def last_generation(uncrossed):
        problem, seen = fp.problem("ieee33"), []
        evaluate = problem.evaluate
        problem.evaluate = lambda points: seen.append(points) or evaluate(points)
        settings = {"rates": lambda *_: (-1, -1), "uncrossed": uncrossed, "generations": 1}

        Genetic(**settings).run(problem, 0)
        return [evaluate(points).objective for points in seen]

    parents, children = last_generation("same-place")
    assert list(children) == list(parents)
    parents, children = last_generation("fitter")
    assert set(children) < set(parents)
    assert children.mean() < parents.mean()


def test_a_time_limit_or_ctrl_c_returns_the_best_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    for options in ({"progress": interrupt}, {"time_limit": 1e-6}):
        result = fp.place("ieee69", method="ga", **options)
        assert (result.cut_short, result.evaluations, result.status) == (True, 170, "feasible")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "ga:populaton=5"}, 'Did you mean "population"'),
        ({"method": "de:scheme=best/3"}, "de's scheme is 'best/3'"),
        ({"method": "de:0.5"}, "Write it like"),
        ({"settings": {"population": 9}}, "auto has no settings"),
        ({"method": "ga", "seed": -1}, "--seed"),
        ({"method": lambda problem, seed: None}, "must call problem.evaluate"),
        ({"method": lambda problem, seed: problem.evaluate(np.zeros((2, 5)))}, "transpose"),
    ],
)
def test_bad_methods(options, words):
    with pytest.raises(fp.InputError, match=words):
        fp.place("ieee33", **options)


@pytest.mark.parametrize(
    ("name", "words"), [("with_scipy", "scipy_de"), ("with_pymoo", "dstatcom")]
)
def test_examples_run(name, words, capsys):
    runpy.run_path(EXAMPLES / f"{name}.py", run_name="__main__")
    assert words in capsys.readouterr().out
