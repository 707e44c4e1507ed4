"""`scan`, and the fast methods, against Motling's tables as recomputed."""

from functools import cache

import numpy as np
import pytest
from figures import reference_rows

import feederplan as fp
from feederplan.search.fast.b_coefficients import least_loss_kw
from feederplan.search.fast.probing import Probe, Site
from feederplan.search.fast.rule_base import rule_base

THESIS = {"source_pu": 1.02, "spectrum": "ideal_six_pulse", "harmonic_model": "series"}
L1 = {6: 0.1, 8: 0.15, 11: 0.1, 14: 0.1, 20: 0.12, 24: 0.2, 28: 0.15, 30: 0.1}
LOADS = {"none": None, "L1": L1, "all20": 0.2}
ROWS = reference_rows("harmonics")
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['nonlinear']}-{row['bus']}")


@cache
def scanned(loads, method, thd_max):
    options = {"nonlinear_load": LOADS[loads], "min_kw": 400, "max_kw": 3000, "thd_max": thd_max}
    return fp.scan("ieee33", method=method, **THESIS, **options)


def site(row, method, thd_max):
    return next(s for s in scanned(row["nonlinear"], method, thd_max).buses if s.bus == row["bus"])


@each_row
def test_best_sizes(row):
    free, limited = site(row, "auto", 100), site(row, "auto", 5)
    assert free.p_kw == pytest.approx(float(row["best_kw"]), abs=2)
    assert free.loss_kw == pytest.approx(float(row["loss_kw"]), abs=0.01)
    assert free.thd_max_pct == pytest.approx(float(row["thd_pct"]), abs=0.01)
    assert (free.limit, limited.limit) == (None, "thd")
    if row["limited_kw"]:
        assert limited.p_kw == pytest.approx(float(row["limited_kw"]), abs=2)
        assert limited.loss_kw == pytest.approx(float(row["limited_loss_kw"]), abs=0.01)
    else:
        assert (limited.status, limited.p_kw) == ("infeasible", None)


@each_row
def test_bisection_and_the_rule_base(row):
    free, limited = site(row, "bisection", 100), site(row, "rule-base", 5)
    assert free.p_kw == pytest.approx(float(row["best_kw"]), rel=0.005)
    expected = pytest.approx(float(row["limited_kw"]), rel=0.005) if row["limited_kw"] else None
    assert limited.p_kw == expected
    assert limited.status == ("feasible" if row["limited_kw"] else "infeasible")
    assert max(free.flows, limited.flows) <= 35


@each_row
def test_b_coefficients(row):
    plain, refined = (site(row, m, 100) for m in ("b-coefficients", "refined-b-coefficients"))
    assert plain.loss_kw <= float(row["loss_kw"]) + 0.1
    assert refined.loss_kw <= float(row["loss_kw"]) + 0.021
    assert plain.flows == 2
    assert refined.loss_kw <= plain.loss_kw + 1e-3


@pytest.mark.parametrize("loads", LOADS)
def test_b_coefficients_use_2n_plus_1_flows_and_lose_little(loads):
    result, best = scanned(loads, "b-coefficients", 100), scanned(loads, "auto", 100)
    assert result.evaluations == 2 * 32 + 1
    assert result.buses[0].bus == best.buses[0].bus
    assert result.buses[0].loss_kw <= best.buses[0].loss_kw + 0.1


def test_the_b_formula_minimises_its_own_loss():
    b11, b12, b22, demand_kw = 2e-5, -3e-6, 1e-5, 3000
    injected = np.linspace(0, 3000, 300_001)
    supplied = demand_kw - injected
    loss = b11 * supplied**2 + 2 * b12 * supplied * injected + b22 * injected**2
    assert least_loss_kw([b11, b12, b22], demand_kw) == pytest.approx(
        injected[loss.argmin()], abs=0.01
    )


@pytest.mark.parametrize("method", ["auto", "rule-base"])
def test_the_thd_limited_plan(method):
    result = fp.place("ieee33", thd_max=5, method=method, **THESIS)
    (unit,) = result.units
    assert (unit.bus, unit.p_kw) == (
        "6",
        pytest.approx(1574.6, abs=0.05 if method == "auto" else 0.4),
    )
    assert result.after.loss_kw == pytest.approx(116.058, abs=0.001 if method == "auto" else 0.01)
    assert result.binding[0].limit == "thd"


@pytest.mark.parametrize(
    ("rule", "calmest", "lowest", "best", "expected"),
    [
        # On sizes 2 to 10, THD over its limit is lowest + (size - calmest)^2 / 50.
        ("1", 6, 0.5, 7, 7),
        ("2a", 2, 0.5, 9, 7),
        ("2b", 2, 0.5, 5, 5),
        ("3a-i", 4, 0.9199, 9, 6),
        ("3a-ii", 4, 0.9199, 5, 5),
        ("3b", 1, 0.9799, 5, 2),
        ("4a", 10, 0.5, 3, 5),
        ("4b", 10, 0.5, 8, 8),
        ("5a-i", 8, 0.9199, 3, 6),
        ("5a-ii", 8, 0.9199, 7, 7),
        ("5b", 11, 0.9799, 5, 10),
        ("6a", 6, 1.1, 5, None),
        ("6b", 6, 0.9999, 9, 6),
        ("6c-i", 6, 0.92, 9, 8),
        ("6c-ii", 6, 0.92, 3, 4),
        ("6c-iii", 6, 0.92, 7, 7),
    ],
)
def test_every_rule_of_table_4_1(rule, calmest, lowest, best, expected):
    steps = rule_base(Site(least=2, most=10, kw=1, load_kw=0))

    def answer_all():
        size = next(steps)
        while True:
            size = steps.send(Probe((size - best) ** 2, lowest + (size - calmest) ** 2 / 50, 0))

    with pytest.raises(StopIteration) as end:
        answer_all()
    assert end.value.value == (expected and pytest.approx(expected, rel=0.005), rule)


@pytest.mark.parametrize(
    ("method", "kw"), [("auto", 1500), ("rule-base", 1500), ("bisection", 2500)]
)
def test_standard_sizes(method, kw):
    options = {"sizes_kw": [500, 1500, 1600, 2500], "buses": [6], "thd_max": 5}
    (found,) = fp.scan("ieee33", method=method, **options, **THESIS).buses
    assert found.p_kw == kw
    assert found.status == ("breaks_limit" if method == "bisection" else "feasible")


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("bisection", {"units": 2}, "one generator"),
        ("rule-base", {"capacitors": 1}, "one generator"),
        ("rule-base", {"pf": "optimal"}, "fixed power factor"),
        ("bisection", {"objective": "voltage"}, "minimises loss"),
        ("b-coefficients", {"fuzzy_load": (0.5, 1, 1.1)}, "one operating point"),
        ("bisection", {"thd_max": 5, **THESIS}, "does not heed the limit thd"),
        ("rule-base", {"v_min": 0.96}, "does not heed the limit v_min"),
        ("bisect", {}, 'Did you mean "bisection"'),
    ],
)
def test_a_method_refuses_what_it_cannot_handle(method, options, words):
    with pytest.raises(fp.InputError, match=words):
        fp.place("ieee33", method=method, **options)


@pytest.mark.parametrize(
    "options",
    [{"pf": "optimal"}, {"capacitors": 1}, {"dstatcoms": 1}, {"regulators": 1}, {"v_min": 0.955}],
)
def test_the_first_of_a_scan_is_what_place_finds(options):
    result = fp.scan("ieee33", curve_points=5, **options)
    assert result.buses[0].loss_kw == pytest.approx(
        fp.place("ieee33", **options).objective, rel=1e-7
    )
    losses = [site.loss_kw for site in result.buses if site.status == "feasible"]
    assert losses == sorted(losses)
    assert fp.describe(result).startswith("The best site is")


def test_curves_are_flows():
    result = fp.scan("ieee33", buses=[12], max_kw=2000, curve_points=5, **THESIS)
    assert list(result.curve_table()["size"]) == [0, 500, 1000, 1500, 2000]
    for point in result.buses[0].curve:
        flow = fp.flow("ieee33", add=[(12, point.size)], **THESIS)
        assert (point.loss_kw, point.thd_max_pct) == pytest.approx((flow.loss_kw, flow.thd_max_pct))
        assert point.feasible == (not flow.violations)
