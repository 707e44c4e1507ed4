"""Years and money, against flows of single hours and a search over every hour."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from figures import ROOT, VILLAGE
from opendss_peer import engine_loss_kw, engine_on
from random_feeders import random_feeder
from scipy.optimize import minimize, minimize_scalar

import feederplan as fp
from feederplan.formats.profiles import read_profile

YEAR = {name: series.values for name, series in read_profile("simbench").series.items()}


def profile(write, **columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return write("\n".join([",".join(columns), *rows]), "profile.csv")


def every_hour(feeder, buses, size_kw, resource="solar"):
    """The bundled year, with no part of the product's own: the load is taken off as injections."""
    loaded = [feeder.position(load.bus) for load in feeder.loads]
    off = np.outer(1 - YEAR["load"], [complex(x.p_kw, x.q_kvar) for x in feeder.loads])
    powers = np.hstack([off, np.outer(YEAR[resource], size_kw)])
    at = np.tile([*loaded, *map(feeder.position, buses)], (len(powers), 1))
    return fp.flow_many(feeder, at, powers.real, powers.imag, tolerance=1e-11)


@pytest.mark.parametrize(("rows", "hours"), [(8760, 8760), (8784, 8784), (35040, 8760), (24, 24)])
def test_a_flat_profile_gives_hours_times_the_snapshot(write, rows, hours):
    flat = profile(write, load=np.ones(rows))
    year, snapshot = fp.place("ieee69", units=2, profile=flat), fp.place("ieee69", units=2)
    assert year.before.year.loss_kwh == pytest.approx(hours * snapshot.before.loss_kw)
    assert year.after.year.loss_kwh == pytest.approx(hours * snapshot.after.loss_kw)


def test_representative_hours_do_as_well_as_every_hour():
    feeder = fp.load("ieee69")
    result = fp.place(feeder, units=3, resource="solar")
    ours = every_hour(feeder, [u.bus for u in result.units], [u.p_kw for u in result.units])
    assert result.after.year.loss_kwh == pytest.approx(ours.loss_kw.sum())
    assert result.after.v_min_pu == pytest.approx(ours.v_min_pu.min())
    assert (ours.v_min_pu.min() >= 0.9, ours.v_max_pu.max() <= 1.1) == (True, True)

    def least_kwh(buses):
        def share(mw):
            return every_hour(feeder, buses, 1e3 * mw).loss_kw.sum() / 3e5

        return 3e5 * minimize(share, [0.5, 0.4, 1.8], method="SLSQP", tol=1e-7).fun

    sets = itertools.product(["11", "12", "66"], ["18", "21"], ["61"])
    assert result.after.year.loss_kwh <= 1.0001 * min(map(least_kwh, sets))


@pytest.mark.parametrize("method", ["auto", "de"])
def test_an_hour_that_breaks_a_limit_is_added(write, method):
    load, wind = np.full(24, 0.6), np.full(24, 0.5)
    load[:4], wind[:4] = [0.1, 0.9, 0.32, 1], [0.3, 1, 0.62, 0]
    options = {"profile": profile(write, load=load, wind=wind), "max_reverse_kw": 0}
    study = fp.Study(year=fp.Year(representative_hours=1))
    result = fp.place("ieee33", resource="wind", study=study, method=method, **options)
    (unit,) = result.units
    supplies = [
        fp.flow("ieee33", add=[(unit.bus, unit.p_kw * made)], load_scale=level).supplies[0].p_kw
        for level, made in zip(load[:5], wind[:5], strict=True)
    ]
    assert result.status == "feasible"
    assert 0 <= min(supplies) < 1


def test_the_limit_holds_in_every_hour_of_the_year():
    options = {"units": 2, "resource": "wind", "max_current_a": 190, "v_max": 1.01}
    result = fp.place("ieee33", load_scale=0.9, **options)
    assert (result.status, result.after.year.hours_with_violations) == ("feasible", 0)
    assert result.after.v_max_pu == pytest.approx(1.01, abs=1e-6)


@pytest.mark.parametrize("loops", [0, 2])
def test_each_bus_class_and_generator_follows_its_own_column(write, loops):
    feeder, random = random_feeder(4, rich=True, loops=loops), np.random.default_rng(0)
    shops = {"n2", "n3"}
    loads = [replace(x, load_class="Shops" * (x.bus in shops)) for x in feeder.loads]
    feeder = replace(feeder, loads=loads)
    names = ("load", "shops", "bus n5", "generation", "wind")
    columns = dict(zip(names, random.uniform(0.1, 1, (5, 24)), strict=True))
    units = [
        fp.Unit(bus="n6", p_kw=900, resource="wind"),
        fp.Unit(kind="dstatcom", bus="n7", q_kvar=200),
    ]
    harmonics = {
        "spectrum": "ideal_six_pulse",
        "nonlinear_load": 0.1,
        "existing_spectrum": "ideal_six_pulse",
    }

    def levels(hour):
        own = [
            ("bus n5" if x.bus == "n5" else "shops" if x.bus in shops else "load") for x in loads
        ]
        return np.array([columns[name][hour] for name in own])

    totals = np.array([levels(hour) @ [x.p_kw for x in loads] for hour in range(24)])
    flows = []
    for hour in range(24):
        made, (old,) = columns["generation"][hour], feeder.generators
        scaled = zip(loads, levels(hour), strict=True)
        now = replace(
            feeder,
            loads=[replace(x, p_kw=x.p_kw * k, q_kvar=x.q_kvar * k) for x, k in scaled],
            generators=[replace(old, p_kw=old.p_kw * made, q_kvar=old.q_kvar * made)],
        )
        plan = [
            fp.Unit(bus="n6", p_kw=900 * columns["wind"][hour]),
            fp.Unit(kind="dstatcom", bus="n7", q_kvar=200 * totals[hour] / totals.max()),
        ]
        flows.append(fp.flow(now, plan=plan, source_mva=60, **harmonics))
    year = fp.flow(
        feeder, plan=units, profile=profile(write, **columns), source_mva=60, **harmonics
    )
    assert year.year.table().loss_kw.tolist() == pytest.approx([flow.loss_kw for flow in flows])
    assert year.year.load_kwh == pytest.approx(sum(flow.load_kw for flow in flows))
    assert year.thd_max_pct == pytest.approx(max(flow.thd_max_pct for flow in flows))
    json.dumps(year.to_dict(), allow_nan=False)


@pytest.mark.parametrize("controls", ["held", "acting"])
def test_a_models_own_shapes_give_the_engines_day(controls, write):
    # Each of the peer's hours is solved alone, so the battery must not run empty.
    master = write(VILLAGE.read_text().replace("kwhrated=200", "kwhrated=9000"), "m.dss")
    ours = fp.flow(master, profile="model", controls=controls)
    losses = []
    for hour in (6, 12, 18, 24):
        mode = "off" if controls == "held" else "static"
        at = f"set mode=daily number=1 stepsize=0 hour={hour} controlmode={mode}"
        losses.append(engine_loss_kw(engine_on(master, at)))
    assert ours.year.loss_kwh == pytest.approx(6 * sum(losses), rel=1e-5)


def test_the_docs_worked_example():
    """Each figure is worked out in docs/year.md."""
    money = fp.Money(
        energy_price_per_kwh=0.1,
        loss_price_per_kwh=0.1,
        discount_rate=0.05,
        life_years=20,
        dispatchable={
            "capital_each": 50_000,
            "capital_per_kw": 1000,
            "running_per_kw_year": 20,
            "running_per_kwh": 0.08,
        },
    )
    found = fp.flow("ieee69", add=["61:1000"], study=fp.Study(money=money)).money
    saved_kw = fp.flow("ieee69").loss_kw - fp.flow("ieee69", add=["61:1000"]).loss_kw
    net = 876_000 + 876 * saved_kw - 720_800
    assert found.npv == pytest.approx(sum(net / 1.05**year for year in range(1, 21)) - 1_050_000)
    assert found.payback_years == pytest.approx(1_050_000 / net)
    page = (ROOT / "docs" / "year.md").read_text()
    assert f"**{found.npv:,.0f}**" in page
    assert found.example_prices == ("export_price_per_kwh",)


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_the_best_net_present_value_equals_a_search_over_every_hour(method):
    feeder, options = fp.load("ieee33"), {"resource": "solar", "max_kw": 9000, "v_max": 1.2}
    result = fp.place(feeder, objective="npv", buses=["6"], method=method, **options)
    base_kwh, annuity = every_hour(feeder, [], []).loss_kw.sum(), (1 - 1.06**-25) / 0.06

    def npv(kw):
        loss_kw, made = every_hour(feeder, ["6"], [kw]).loss_kw, kw * YEAR["solar"]
        sent = np.maximum(made - feeder.load_kw * YEAR["load"] - loss_kw, 0).sum()
        income = 0.1 * (made.sum() - sent + base_kwh - loss_kw.sum()) + 0.04 * sent
        return annuity * (income - 12 * kw) - 800 * kw

    assert result.objective == result.money.npv == pytest.approx(npv(result.units[0].p_kw))
    assert result.objective >= -0.998 * minimize_scalar(lambda kw: -npv(kw), bounds=(0, 9000)).fun


@pytest.mark.parametrize("method", ["auto", "de"])
def test_a_budget_and_a_cost_for_each_device(method):
    def placed(each, budget=None, count=3):
        money = fp.Money(capacitor={"capital_each": each}, budget=budget)
        study = fp.Study(objective="npv", money=money)
        return fp.place("ieee33", capacitors=count, study=study, method=method)

    assert [len(placed(each).units) for each in (0, 5e4, 1e7)] == [3, 2, 0]
    limited = placed(5e4, budget=6e4)
    assert (limited.status, len(limited.units)) == ("feasible", 1)
    assert limited.money.capital == pytest.approx(6e4, rel=1e-4)
    assert limited.money.capital <= 6e4 * (1 + 1e-9)


def test_net_present_value_is_an_axis_of_the_front():
    front = fp.pareto("ieee33", objectives=["npv", "loss"], resource="solar", points=6).front
    for point in front[:: len(front) - 1]:
        flow = fp.flow("ieee33", plan=point.units, profile="simbench", study=fp.Study(money={}))
        assert point.values == pytest.approx({"npv": flow.money.npv, "loss": flow.loss_kw})
    assert front[0].values["npv"] > front[-1].values["npv"]
    assert front[0].values["loss"] > front[-1].values["loss"]


@pytest.mark.parametrize(
    ("ask", "options", "words"),
    [
        (fp.place, {"resource": "solr"}, 'Did you mean "solar"'),
        (fp.place, {"resource": "wind", "scenarios": [{}]}, "takes the place of scenarios"),
        (fp.flow, {"profile": "model"}, "no yearly or daily shapes of its own"),
        (fp.flow, {"profile": "simbnch"}, 'Did you mean "simbench"'),
        (fp.stress, {"profile": "simbench"}, "takes scenarios, not a year"),
        (fp.hosting, {"pf": 0.9, "volt_var": True}, "fixed power factor, or --volt-var"),
    ],
)
def test_faults(ask, options, words):
    with pytest.raises(fp.InputError, match=words):
        ask("ieee33", **options)
