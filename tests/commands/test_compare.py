"""`compare`, its tables, and `reproduce`."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from figures import reference_rows
from scipy.stats import mannwhitneyu

import feederplan as fp


def guesses(problem, seed):
    random = np.random.default_rng(seed)
    while True:
        problem.evaluate(random.uniform(problem.lower, problem.upper, (64, len(problem.lower))))


@cache
def compared():
    methods = ["de:scheme=best/1:crossover=0.9", "pso", guesses, "auto"]
    return fp.compare("ieee33", units=2, methods=methods, runs=8, evaluations=1500, seed=3)


def objectives(method):
    return [run.objective for run in compared().runs if run.method == method]


def test_every_run_gets_the_same_budget_and_is_that_of_place():
    assert {run.evaluations for run in compared().runs if run.method != "auto"} == {1500}
    assert (
        objectives("pso")[2]
        == fp.place("ieee33", units=2, method="pso:generations=149", seed=5).objective
    )


def test_statistics():
    result = compared()
    assert (result.best_known, result.proven) == (pytest.approx(85.9101, abs=1e-4), True)
    assert [result.methods[0].method, result.methods[-1].method] == ["auto", "guesses"]
    for summary in result.methods[1:]:
        values = np.array(objectives(summary.method))
        assert (summary.best, summary.worst) == (values.min(), values.max())
        assert (summary.mean, summary.std) == pytest.approx((values.mean(), values.std(ddof=1)))
        assert summary.success_share == np.mean(values <= result.best_known * 1.0001)
        curve = [point.median for point in result.convergence if point.method == summary.method]
        assert curve == sorted(curve, reverse=True)
        assert curve[-1] == pytest.approx(summary.median)
    test = next(test for test in result.tests if (test.method, test.rival) == ("pso", "guesses"))
    assert test.p_value == pytest.approx(
        mannwhitneyu(*np.round([objectives("pso"), objectives("guesses")], 7)).pvalue
    )
    assert test.p_value < test.p_corrected <= 6 * test.p_value
    at_30 = [
        unit.p_kw
        for run in result.runs
        if run.method == "pso"
        for unit in run.units
        if unit.bus == "30"
    ]
    choice = next(bus for bus in result.buses if (bus.method, bus.bus) == ("pso", "30"))
    assert (choice.share, choice.median_kw) == (len(at_30) / 8, np.median(at_30))


def test_processes_change_nothing(monkeypatch):
    def runs(workers):
        result = fp.compare(
            "ieee33",
            methods=["ga", lambda p, s: guesses(p, s)],
            runs=3,
            evaluations=500,
            workers=workers,
        )
        return [replace(run, seconds=0) for run in result.runs]

    monkeypatch.setattr("feederplan.commands.runs._WORTH_PROCESSES_S", 0.0)
    assert runs(2) == runs(1)


def test_a_grid_of_settings_and_dispatch():
    grid = {"population": [20, 40], "generations": [5]}
    result = fp.compare("ieee30", methods=["binary-ga"], grid=grid, runs=2, dispatch=True)
    assert sorted(summary.evaluations for summary in result.methods) == [120, 240]
    assert result.best_known == pytest.approx(3184.6, abs=0.1)
    assert fp.describe(result)


def test_tables_keep_text_as_text_and_never_replace_an_input(write, tmp_path):
    feeder = write("from_bus,to_bus,r_ohm,x_ohm,p_kw\ns,=a_1|&%,1,1,70\n")
    result = fp.scan(feeder, kv=11)
    for suffix, shown in (
        ("csv", "'=a_1|&%"),
        ("md", r"=a\_1\|\&%"),
        ("tex", r"=a\_1\textbar{}\&\%"),
    ):
        assert shown in fp.write_tables(result, tmp_path / f"out.{suffix}")[0].read_text()
    for path in (feeder, tmp_path / "out.txt", tmp_path / "none" / "out.csv"):
        with pytest.raises(fp.InputError):
            fp.write_tables(result, path)
    assert feeder.read_text().startswith("from_bus")
    files = fp.write_tables(compared(), tmp_path / "c.csv")
    rows = list(csv.DictReader(files[0].read_text().splitlines()))
    assert [float(row["mean"]) for row in rows] == list(fp.tables(compared())["methods"]["mean"])
    assert {file.stem for file in files} == {"c", "c-tests", "c-buses", "c-convergence", "c-runs"}


def findings(source, quantity):
    return [one for one in fp.reproduce(source).findings if one.quantity == quantity and one.method]


def test_fuzzy_de_meets_the_twelve_published_losses():
    found = findings("jegadeesan", "loss_kw")
    assert len(found) == 12
    assert all(one.by_method <= 1.005 * one.published for one in found)
    starred = {one.experiment: one.best_known for one in found if one.proven}
    assert len(starred) == 12
    for row in reference_rows("optima"):
        title = f"{row['feeder']}, {row['units']} of type {'I' if row['pf'] == '1' else 'III'}"
        if row["feeder"] in ("ieee33-211", "ieee69") and int(row["units"]) <= 3:
            assert starred.pop(title) == pytest.approx(float(row["loss_kw"]), abs=2e-4)
    assert not starred


def test_ga6_beats_samajpatis_eight_plans():
    found = findings("samajpati", "objective")
    assert len(found) == 8
    assert all(one.best_known <= one.by_method < one.recomputed for one in found)


def test_ibrahims_methods_meet_his_nine_objectives():
    found = findings("ibrahim", "objective")
    assert len(found) == 9
    assert all(one.by_method <= one.published + 0.001 for one in found)


def test_the_binary_ga_holds_the_limits_and_beats_jamils_mean():
    results = [fp.dispatch("jamil.toml", seed=seed) for seed in range(10)]
    assert all(result.status == "feasible" for result in results)
    (found,) = findings("jamil", "loss_kw")
    assert found.by_method == pytest.approx(np.mean([result.after.loss_kw for result in results]))
    assert found.by_method < 9480


def test_motlings_sizes_hold():
    result = fp.reproduce("motling", runs=2)
    sizes = [one for one in result.findings if one.quantity == "size_kw" and one.published]
    assert [one.by_method for one in sizes] == pytest.approx(
        [one.published for one in sizes], rel=0.005
    )
    assert "ideal spectrum" in fp.describe(result)
