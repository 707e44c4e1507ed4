"""Every solver against another, against the oracle, and against the balance of power."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
from figures import MATPOWER_CASES
from hypothesis import given
from hypothesis import strategies as st
from oracle import Network
from random_feeders import random_feeder

import feederplan as fp
from feederplan.network.grid import grid_of
from feederplan.powerflow.balanced.meshed import NewtonSolver
from feederplan.powerflow.balanced.radial import SweepSolver
from feederplan.powerflow.batch import Batch, Detail
from feederplan.powerflow.solver import Request

WITH_LINES = Request(Detail.LINES)
seeds, sizes = st.integers(0, 10**6), st.integers(3, 40)


def random_batch(feeder, seed, plans=20, taps=True):
    random, count = np.random.default_rng(seed), len(feeder.buses)
    batch = Batch(
        buses=random.integers(0, count, (plans, 2)),
        p_kw=random.uniform(0, 1000, (plans, 2)),
        q_kvar=random.uniform(-300, 600, (plans, 2)),
        shunt_buses=random.integers(0, count, (plans, 1)),
        shunt_kvar=random.uniform(0, 800, (plans, 1)),
        levels=np.column_stack([random.uniform(0.2, 1.3, plans), np.ones(plans)]),
    )
    ends, gains = (
        random.integers(0, 2 * count - 2, (plans, 2)),
        random.uniform(0.95, 1.05, (plans, 2)),
    )
    return batch._replace(tap_ends=ends, tap_gains=gains) if taps else batch


def phasors(result):
    return np.array([[bus.v_pu * np.exp(1j * np.radians(bus.angle_deg))] for bus in result.buses])


def assert_same(one, other):
    assert one.converged.all()
    assert other.converged.all()
    assert one.v_pu == pytest.approx(other.v_pu, abs=1e-10)
    for ours, theirs in zip(one, other, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-5)


@given(seeds, sizes)
def test_sweep_and_newton_agree(seed, buses):
    feeder = random_feeder(seed, buses, rich=True)
    grid, batch = grid_of(feeder), random_batch(feeder, seed)
    assert_same(*(s(grid).solve(batch, how=WITH_LINES) for s in (SweepSolver, NewtonSolver)))


@given(seeds, sizes, st.integers(1, 5))
def test_current_injection_and_newton_agree(seed, buses, loops):
    feeder = random_feeder(seed, buses, rich=True, loops=loops)
    grid, batch = grid_of(feeder), random_batch(feeder, seed, taps=False)
    solvers = (NewtonSolver(grid, inject=inject) for inject in (True, False))
    assert_same(*(solver.solve(batch, how=WITH_LINES) for solver in solvers))


@given(seeds, sizes, st.integers(0, 3))
def test_flows_match_the_oracle_and_power_balances(seed, buses, loops):
    feeder = random_feeder(seed, buses, rich=True, loops=loops)
    plan = [
        fp.Unit(bus="n2", p_kw=700, q_kvar=-90),
        fp.Unit(kind="capacitor", bus="n1", q_kvar=400),
    ]
    result, network = fp.flow(feeder, plan=plan), Network(feeder)
    injected, shunt = np.zeros((buses, 1), dtype=complex), np.zeros((buses, 1))
    injected[2], shunt[1] = 700 - 90j, 400
    v = network.solve(injected, shunt)
    assert phasors(result) == pytest.approx(v, abs=1e-9)
    assert result.loss_kw == pytest.approx(network.loss_kw(v)[0], abs=1e-6)
    assert sum(branch.loss_kw for branch in result.branches) == pytest.approx(result.loss_kw)
    (own_shunt,) = feeder.shunts
    wasted_kw = own_shunt.drawn_kw * abs(v[feeder.position(own_shunt.bus), 0]) ** 2
    made_kw = result.supplies[0].p_kw + feeder.generators[0].p_kw + 700
    assert made_kw == pytest.approx(result.load_kw + result.loss_kw + wasted_kw, abs=1e-5)


@pytest.mark.parametrize("enforced", [False, True])
@pytest.mark.parametrize("case", ["case_ieee30", "case57", "case118", "case300"])
def test_power_balances_at_every_bus_of_a_network_with_held_voltages(case, enforced):
    feeder = fp.load(MATPOWER_CASES / f"{case}.m")
    result, network = fp.flow(feeder, reactive_limits=enforced), Network(feeder)
    v = phasors(result)
    missing_kva = 1e3 * (v * np.conj(network.y @ v) - network.net_mva(v))[:, 0]
    held = {unit.bus: unit for unit in feeder.generators if unit.v_pu}
    for supply in result.supplies:
        unit, bus = held.get(supply.bus), feeder.position(supply.bus)
        missing_kva[bus] -= complex(supply.p_kw, supply.q_kvar)
        if unit:
            missing_kva[bus] += complex(unit.p_kw, unit.q_kvar)
            high = enforced and supply.q_kvar > unit.max_kvar - 1e-3 and abs(v[bus, 0]) < unit.v_pu
            low = enforced and supply.q_kvar < unit.min_kvar + 1e-3 and abs(v[bus, 0]) > unit.v_pu
            assert high or low or abs(v[bus, 0]) == pytest.approx(unit.v_pu)
            assert not enforced or unit.min_kvar - 1e-3 <= supply.q_kvar <= unit.max_kvar + 1e-3
    assert abs(missing_kva).max() < 1e-3


def test_a_generator_outside_its_reactive_limits_is_named():
    assert "at bus 2." in fp.flow("ieee30").warnings[0]
    assert not fp.flow("ieee30", reactive_limits=True).warnings


@pytest.mark.parametrize("loops", [0, 2])
@pytest.mark.parametrize("ohms", [0.0, 1e-12, 1e-7])
def test_a_switch_of_no_impedance_changes_nothing(ohms, loops):
    feeder = random_feeder(3, loops=loops)
    first, *others = feeder.branches
    switch = fp.Branch(from_bus="switch", to_bus=first.to_bus, r_ohm=ohms, x_ohm=ohms)
    split = replace(
        feeder,
        buses=[*feeder.buses, "switch"],
        base_kv=11.0,
        branches=[replace(first, to_bus="switch"), switch, *others],
    )
    assert fp.flow(split).loss_kw == pytest.approx(fp.flow(feeder).loss_kw, abs=1e-4)
    best_kw = fp.place(feeder, units=2).after.loss_kw
    assert fp.place(split, units=2).after.loss_kw == pytest.approx(best_kw, abs=1e-3)


@pytest.mark.parametrize("joined", [False, True])
def test_several_sources(joined):
    feeder = random_feeder(8)
    tie = fp.Branch(from_bus="n8", to_bus="far", r_ohm=1, x_ohm=1, closed=joined)
    spur = fp.Branch(from_bus="far", to_bus="second", r_ohm=1, x_ohm=2)
    feeder = replace(
        feeder,
        buses=[*feeder.buses, "far", "second"],
        base_kv=11.0,
        branches=[*feeder.branches, tie, spur],
        loads=[*feeder.loads, fp.Load(bus="far", p_kw=900)],
        sources=[*feeder.sources, fp.Source(bus="second", v_pu=1.02, angle_deg=-1)],
    )
    assert phasors(fp.flow(feeder)) == pytest.approx(Network(feeder).solve(), abs=1e-9)


@pytest.mark.parametrize("loops", [0, 3])
def test_a_plan_is_solved_alike_in_any_batch_and_on_any_threads(loops):
    feeder = random_feeder(5, 60, loops=loops)
    buses, p_kw, q_kvar = random_batch(feeder, 1, plans=5003)[:3]
    calm = fp.flow_many(feeder, buses, p_kw, q_kvar)
    wild = np.arange(len(buses)) % 7 == 3
    buses[wild], p_kw[wild] = 59, -1e6
    mixed = fp.flow_many(feeder, buses, p_kw, q_kvar, threads=2)
    assert (mixed.converged == ~wild).all()
    assert (mixed.loss_kw[~wild] == calm.loss_kw[~wild]).all()
    assert np.isposinf(mixed.loss_kw[wild]).all()
    alone = fp.flow(
        feeder,
        add=[(feeder.buses[b], p, q) for b, p, q in zip(buses[0], p_kw[0], q_kvar[0], strict=True)],
    )
    assert calm.loss_kw[0] == pytest.approx(alone.loss_kw, abs=1e-5)
    assert calm.v_min_pu[0] == pytest.approx(alone.v_min_pu, abs=1e-8)


def threaded_total_kw():
    buses = np.full((20_000, 1), 17)
    return fp.flow_many("ieee33", buses, 500.0, threads=2).loss_kw.sum()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_in_a_forked_child():
    total_kw = threaded_total_kw()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_total_kw).get(60) == total_kw


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[33]], [[1.0]]), r"buses\[0, 0\] is 33"),
        (([[-1]], [[1.0]]), r"buses\[0, 0\] is -1"),
        (([["6"]], [[1.0]]), "integer positions"),
        (([[1, 2]], [[1.0]]), "shape of buses"),
        (([[1], [2]], [[1.0], [np.nan]]), r"p_kw\[1, 0\] is nan"),
        (([[1]], 1.0, 0.0, 0.0), "tolerance"),
        (([[1]], 1.0, 0.0, 1e-8, 0), "threads"),
    ],
)
def test_flow_many_refuses_bad_arrays(arguments, words):
    with pytest.raises(fp.InputError, match=words):
        fp.flow_many("ieee33", *arguments)


def test_an_empty_batch():
    assert fp.flow_many("ieee33", np.empty((0, 2), dtype=int), 0.0).loss_kw.shape == (0,)


@pytest.mark.parametrize(("model", "exponent"), [("power", 0), ("current", 1), ("impedance", 2)])
def test_a_generator_keeps_its_output_beside_any_load(model, exponent):
    result = fp.flow("ieee33", load_model=model, add=[("18", 500)])
    assert result.buses[17].load_kw == pytest.approx(90 * result.buses[17].v_pu ** exponent)
    assert result.supplies[0].p_kw + 500 == pytest.approx(result.load_kw + result.loss_kw)


def test_a_units_mistake_is_suggested():
    feeder = fp.load("ieee33")
    in_watts = [
        replace(load, p_kw=1e3 * load.p_kw, q_kvar=1e3 * load.q_kvar) for load in feeder.loads
    ]
    with pytest.raises(fp.NoSolutionError, match="1,000 times too much"):
        fp.flow(replace(feeder, loads=in_watts))
    with pytest.raises(fp.NoSolutionError, match="none with this plan"):
        fp.flow(feeder, add=[("18", 1e6)])
