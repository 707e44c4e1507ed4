"""Each kind of device, objective and scenario, against a scan or the oracle."""

import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import Network
from random_feeders import random_feeder

import feederplan as fp

FEEDER = random_feeder(11, 8)


def scan(directions_kva, sizes, *, as_shunt=False):
    """Oracle voltages for one device of every direction and size at every bus."""
    network, outputs = Network(FEEDER), np.outer(directions_kva, sizes).ravel()
    injected = np.kron(np.eye(len(FEEDER.buses))[:, 1:], outputs)
    return network, network.solve(0 * injected, injected) if as_shunt else network.solve(injected)


def assert_just_below(found, scanned):
    assert scanned * (1 - 2e-3) <= found <= scanned * (1 + 1e-7)


def deviations(_, v):
    return abs(abs(v) - 1)


def stability(network, v):
    """Chakravorty and Das (2001), as it is printed."""
    indices = []
    for line, branch in enumerate(FEEDER.branches):
        send, end = (v[FEEDER.position(bus)] for bus in (branch.from_bus, branch.to_bus))
        s, r, x = end * np.conj(network.series[line] @ v), branch.r_ohm / 121, branch.x_ohm / 121
        w = abs(send) ** 2
        indices.append(
            w**2 - 4 * (s.real * x - s.imag * r) ** 2 - 4 * (s.real * r + s.imag * x) * w
        )
    return 1 / np.min(indices, axis=0)


@pytest.mark.parametrize(
    ("objective", "measure"),
    [
        ("loss", Network.loss_kw),
        ("cost", lambda network, v: network.loss_kw(v) * 8760 * 0.05),
        ("voltage", lambda network, v: deviations(network, v).max(axis=0)),
        ("voltage_sum", lambda network, v: deviations(network, v).sum(axis=0)),
        ("stability", stability),
    ],
)
def test_each_objective(objective, measure):
    scanned = measure(*scan([1], np.linspace(0, 3000, 6001))).min()
    assert_just_below(fp.place(FEEDER, objective=objective).objective, scanned)


@pytest.mark.parametrize("constant", [False, True])
def test_capacitors(constant):
    network, v = scan([1j if constant else 1], np.linspace(0, 2500, 501), as_shunt=not constant)
    study = fp.Study(capacitors=fp.Capacitors(constant_kvar=constant))
    result = fp.place(FEEDER, study=study)
    assert_just_below(result.objective, network.loss_kw(v).min())
    sizes = np.tile(np.linspace(0, 2500, 501), 7)
    assert result.units[0].q_kvar == pytest.approx(sizes[network.loss_kw(v).argmin()], abs=5)


@pytest.mark.parametrize(
    ("options", "angles"),
    [
        ({"pf": 0.8}, [math.acos(0.8)]),
        ({"pf": -0.9}, [-math.acos(0.9)]),
        ({"pf": 0}, [math.pi / 2]),
        ({"pf": "optimal"}, np.linspace(0, math.pi / 2, 91)),
        ({"pf": "optimal", "min_pf": 0.95}, np.linspace(0, math.acos(0.95), 20)),
        (
            {"pf": "optimal", "min_pf": 0.8, "max_pf": 0.9, "reactive": "absorbing"},
            -np.arccos([0.8, 0.85, 0.9]),
        ),
        (
            {"pf": "optimal", "min_pf": 0.9, "reactive": "either"},
            np.linspace(-1, 1, 41) * math.acos(0.9),
        ),
    ],
)
def test_generators_rated_in_kva(options, angles):
    network, v = scan(np.exp(1j * np.array(angles)), np.linspace(0, 1200, 61))
    study = fp.Study(generators=fp.Generators(max_kva=1200, **options))
    result = fp.place(FEEDER, study=study)
    assert_just_below(result.objective, network.loss_kw(v).min())
    assert math.hypot(result.units[0].p_kw, result.units[0].q_kvar) <= 1200 + 1e-6


def test_a_dstatcom_is_set_for_each_scenario_and_may_absorb():
    feeder = replace(FEEDER, shunts=[fp.Shunt(bus="n6", q_kvar=900)])
    levels, options = (
        {"night": 0.1, "peak": 1.3},
        {"dstatcoms": 1, "buses": ["n6"], "max_kvar": 700},
    )
    scenarios = [{"name": name, "load": load} for name, load in levels.items()]
    (unit,) = fp.place(feeder, scenarios=scenarios, v_min=0.8, **options).units
    for name, load in levels.items():
        (alone,) = fp.place(feeder, load_scale=load, v_min=0.8, **options).units
        assert unit.q_kvar_by_scenario[name] == pytest.approx(alone.q_kvar, abs=0.5)
    assert unit.q_kvar_by_scenario["night"] < 0 < unit.q_kvar_by_scenario["peak"]
    assert unit.rating_kvar == pytest.approx(700)


def test_a_tap_changer_finds_its_branch_and_ratio():
    best_kw = np.inf
    for row in range(len(FEEDER.branches)):
        for ratio in np.linspace(1, 1.1, 201):
            network = Network(FEEDER, {row: ratio})
            v = network.solve()
            best_kw = min(best_kw, network.loss_kw(v)[0] if abs(v).max() <= 1.03 else np.inf)
    result = fp.place(FEEDER, regulators=1, v_max=1.03)
    assert_just_below(result.objective, best_kw)
    assert [reading.limit for reading in result.binding] == ["v_max"]


def test_a_free_count_leaves_out_what_does_harm_and_a_fixed_one_does_not():
    def count(exact):
        generators = fp.Generators(count=4, min_kw=1500, exact_count=exact)
        return len(fp.place(FEEDER, study=fp.Study(generators=generators)).units)

    assert count(False) < count(True) == 4


def test_allowed_and_forbidden_buses():
    assert fp.place("ieee33", forbidden_buses=[6]).units[0].bus == "7"
    assert {unit.bus for unit in fp.place("ieee33", units=5, buses=[18, 33]).units} == {"18", "33"}


def test_penetration_binds_and_is_named():
    result = fp.place("ieee69", units=3, max_penetration_pct=30)
    assert sum(unit.p_kw for unit in result.units) == pytest.approx(0.3 * result.before.load_kw)
    assert [reading.limit for reading in result.binding] == ["max_total_kw"]


def test_scenarios_are_weighted_and_scale_new_generation():
    scenarios = [{"load": 0.5, "generation": 0.2, "weight": 3}, {"load": 1.1}]
    result = fp.flow("ieee33", add=[(6, 1000)], scenarios=scenarios)
    light = fp.flow("ieee33", add=[(6, 200)], load_scale=0.5)
    heavy = fp.flow("ieee33", add=[(6, 1000)], load_scale=1.1)
    assert result.loss_kw == pytest.approx(0.75 * light.loss_kw + 0.25 * heavy.loss_kw)
    assert result.v_min_pu == pytest.approx(heavy.v_min_pu)


def test_fuzzy_load_by_bus_at_an_alpha():
    fuzzy = fp.Fuzzy(load_by_bus={"18": (0, 1, 5)}, alpha=0.5)
    low, middle, high = (
        fp.flow("ieee33", add=[(18, -90 * more, -40 * more)]).loss_kw for more in (-0.5, 0, 2)
    )
    result = fp.flow("ieee33", study=fp.Study(fuzzy=fuzzy))
    assert result.loss_kw == pytest.approx((low + 2 * middle + high) / 4)


def test_place_on_a_network_with_held_voltages():
    feeder = fp.load("ieee30")
    buses, sizes = np.meshgrid(range(30), np.linspace(0, 283_400, 1001))
    scanned = fp.flow_many(feeder, buses.reshape(-1, 1), sizes.reshape(-1, 1)).loss_kw.min()
    assert_just_below(fp.place(feeder).objective, scanned)


def test_no_feasible_plan_gives_the_closest():
    result = fp.place("ieee33", max_kw=500, v_min=0.95)
    highest = fp.flow_many("ieee33", np.arange(33)[:, None], 500.0).v_min_pu.max()
    assert result.status == "infeasible"
    assert result.after.v_min_pu == pytest.approx(highest, abs=1e-7)
    assert result.after.violations[0].limit == "v_min"


def test_a_large_feeder_gets_the_best_single_site():
    feeder = random_feeder(2, 900)
    buses, sizes = np.meshgrid(range(900), np.linspace(1000, 3000, 41))
    scanned = fp.flow_many(feeder, buses.reshape(-1, 1), sizes.reshape(-1, 1)).loss_kw.min()
    assert_just_below(fp.place(feeder).objective, scanned)


def test_an_interrupt_or_a_time_limit_returns_the_best_so_far():
    def interrupt(stage):
        if stage.startswith("Round 2"):
            raise KeyboardInterrupt

    for options in ({"progress": interrupt}, {"time_limit": 1e-6}):
        result = fp.place("ieee69", units=3, **options)
        assert result.cut_short
        assert result.objective < 80


def test_a_dstatcom_with_scenarios_is_shortlisted_on_a_large_feeder():
    """Its setting in the last scenario does nothing in the first, which once gave 0 / 0."""
    count = 400
    feeder = fp.Feeder(
        buses=map(str, range(count)),
        base_kv=11,
        sources=[fp.Source(bus="0")],
        branches=[
            fp.Branch(from_bus=str(n // 2), to_bus=str(n), r_ohm=0.3, x_ohm=0.3)
            for n in range(1, count)
        ],
        loads=[fp.Load(bus=str(n), p_kw=5, q_kvar=4 + 300 * (n == 333)) for n in range(1, count)],
    )
    options = {"dstatcoms": 1, "scenarios": [{"load": 1}, {"load": 0.5}]}
    best = fp.scan(feeder, **options).buses[0]
    assert fp.place(feeder, **options).objective == pytest.approx(best.objective, rel=1e-6)
