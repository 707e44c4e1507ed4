"""The three-phase flow and searches, against the OpenDSS engine."""

import itertools
import pickle
from functools import cache

import numpy as np
import pytest
from figures import VILLAGE, reference_rows, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from opendss_peer import engine_loss_kw, engine_on, largest_difference_pu
from scipy.optimize import minimize

import feederplan as fp
from feederplan.formats.opendss import engine as our_engine

HELD = "set controlmode=off"
STIFF = "model=1 vminpu=0.1 vmaxpu=10"
load = cache(fp.load)


def ieee123():
    return shared("opendss/ieee123/123Bus/IEEE123Master.dss")


def exported(result, master, folder):
    return engine_on(master, f'redirect "{fp.export(result, folder / "plan.dss")}"')


@pytest.mark.parametrize("row", reference_rows("opendss"), ids=lambda row: row["name"])
def test_public_models(row, tmp_path):
    master = shared(f"opendss/{row['master_file']}")
    feeder = load(master)
    base = fp.flow(feeder)
    assert (len(feeder.buses), len(base.nodes)) == (int(row["buses"]), int(row["nodes"]))
    assert base.loss_kw == pytest.approx(float(row["loss_kw"]), rel=1e-4)
    assert base.load_kw == pytest.approx(float(row["load_kw"]), rel=1e-5)
    live = [node.v_pu for node in base.nodes if node.v_pu > 0.3]
    extremes = float(row["v_min_pu"]), float(row["v_max_pu"])
    assert (min(live), max(live)) == pytest.approx(extremes, abs=1e-5)

    if "windows" in row["name"]:  # the engine cannot open it by itself here
        return
    full = [bus.bus for bus in base.buses if len(bus.phase_v_pu) == 3]
    full = [bus for bus in full if feeder.position(bus) in feeder.primary]
    add = [
        (full[-1], 0.3 * base.load_kw, 0.1 * base.load_kw),
        (f"{full[0]}.2", 0.05 * base.load_kw),
    ]
    for controls in ("held", "acting") if feeder.nodal.has_controls else ("held",):
        ours = fp.flow(feeder, add=add, controls=controls)
        engine = exported(ours, master, tmp_path)
        assert ours.loss_kw == pytest.approx(engine_loss_kw(engine), rel=1e-5)
        assert largest_difference_pu(ours, engine) < 1e-5


@pytest.mark.parametrize("scale", [0.0, 0.2, 1.0, 2.0, 3.5, 6.0])
def test_every_kind_of_load_follows_its_voltage_as_in_the_engine(scale):
    ours = fp.flow(load(VILLAGE), load_scale=scale, controls="held")
    engine = engine_on(VILLAGE, HELD, f"set loadmult={scale}")
    # At the heaviest, the engine's generators are outside the range that we follow exactly.
    close = 1e-6 if scale < 6 else 1e-3
    assert largest_difference_pu(ours, engine) < close
    losses = np.divide(engine.Circuit.Losses(), 1e3)
    assert (ours.loss_kw, ours.loss_kvar) == pytest.approx(losses, rel=50 * close)
    engine.Circuit.SetActiveElement("vsource.source")
    supplied = ours.supplies[0].p_kw, ours.supplies[0].q_kvar
    assert supplied == pytest.approx(
        -np.array(engine.CktElement.TotalPowers()[:2]), rel=50 * close, abs=0.01
    )


def test_a_step_in_a_loads_law_is_no_collapse():
    # Its loads begin to drop out at five times the load, where the engine fails too.
    assert fp.stress(load(VILLAGE), add=["d:900"]).after.collapse_scale > 4.5


def test_units_connect_as_their_bus_is_wired():
    add = ["D:300:100", "e.3:120:-30", "mill:200", "mill.2:50", "cafe.1:20", "house:10"]
    ours = fp.flow(load(VILLAGE), add=add, add_capacitor=["c:200"], controls="held")
    engine = engine_on(
        VILLAGE,
        HELD,
        f"new generator.1 bus1=d kv=12.47 kw=300 kvar=100 {STIFF}",
        f"new generator.2 bus1=e.3 phases=1 kv=7.2 kw=120 kvar=-30 {STIFF}",
        f"new generator.3 bus1=mill conn=delta kv=4.16 kw=200 kvar=0 {STIFF}",
        f"new generator.4 bus1=mill.2.3 phases=1 conn=delta kv=4.16 kw=50 kvar=0 {STIFF}",
        f"new generator.5 bus1=cafe.1.4 phases=1 kv=0.277 kw=20 kvar=0 {STIFF}",
        f"new generator.6 bus1=house.1.2 phases=2 kv=0.208 kw=10 kvar=0 {STIFF}",
        "new capacitor.7 bus1=c kv=12.47 kvar=200",
    )
    assert largest_difference_pu(ours, engine) < 1e-6
    assert ours.loss_kw == pytest.approx(engine_loss_kw(engine), rel=1e-5)


def test_the_figures_of_buses_and_branches_are_the_engines():
    ours, engine = fp.flow(load(VILLAGE)), engine_on(VILLAGE)
    buses = {bus.bus: bus for bus in ours.buses}
    assert [list(buses[bus].phase_v_pu) for bus in ("mill", "cafe", "house", "farm")] == [
        ["1.2", "2.3", "3.1"],
        ["1", "2", "3"],
        ["1", "2"],
        ["2"],
    ]
    engine.Circuit.SetActiveBus("mill")
    between = np.abs(np.array(engine.Bus.puVLL()).view(complex))
    assert list(buses["mill"].phase_v_pu.values()) == pytest.approx(between, abs=1e-6)
    for bus in ("mill", "d", "cafe"):
        engine.Circuit.SetActiveBus(bus)
        volts = np.array(engine.Bus.Voltages()).view(complex)[:3]
        _, positive, negative = np.abs(np.fft.ifft(volts))
        assert buses[bus].unbalance_pct == pytest.approx(100 * negative / positive, abs=1e-4)
    for branch in (branch for branch in ours.branches if branch.name != "Reactor.earth"):
        engine.Circuit.SetActiveElement(branch.name)
        element = engine.CktElement
        amperes = max(element.CurrentsMagAng()[: 2 * element.NumPhases() : 2])
        assert branch.current_a == pytest.approx(amperes, abs=2e-3)
        assert branch.loading_pct == pytest.approx(100 * amperes / element.NormalAmps(), abs=2e-3)
        assert branch.loss_kw == pytest.approx(element.Losses()[0] / 1e3, abs=2e-3)
        assert branch.p_kw == pytest.approx(element.TotalPowers()[0], abs=2e-2)
    assert sum(branch.loss_kw for branch in ours.branches) == pytest.approx(ours.loss_kw)
    assert (
        "No source reaches buses dark, darker. They are left out, with 75.0 kW" in ours.warnings[0]
    )


@pytest.mark.parametrize(
    "change",
    [
        "open line.spur 1 1",
        "open line.ab 2 3",
        "edit load.mill conn=wye",
        "edit load.power bus1=b.1.2.3.7",
        "edit generator.hydro model=3 vpu=1.02 maxkvar=300 minkvar=-300",
        "edit line.breaker r1=1e-8 r0=1e-8 length=1",
        "new vsource.second bus1=e basekv=12.47 pu=1.02 angle=-2 mvasc3=30 mvasc1=25",
        "new capacitor.series bus1=d bus2=e kv=12.47 kvar=2000",
        "new fault.tree bus1=c.2 phases=1 r=400",
        "set loadmult=0.6 genmult=0.5",
        "set %growth=5 year=4",
        "new xycurve.vv npts=4 xarray=[.92 .98 1.02 1.08] yarray=[1 0 0 -1]\n"
        "new invcontrol.vv derlist=[pvsystem.roof] mode=voltvar vvc_curve1=vv deltaq_factor=0.3 "
        "varchangetolerance=1e-4",
    ],
)
def test_awkward_circuits(change, write, tmp_path):
    master = write(
        f'redirect "{VILLAGE}"\nsolve maxiterations=200\n{HELD * ("open" in change)}\n{change}\n',
        "m.dss",
    )
    feeder = fp.load(master)
    assert largest_difference_pu(fp.flow(feeder), engine_on(master)) < 1e-4
    ours = fp.flow(
        feeder, add=["c.1:150", "mill:200:50"], load_scale=1 if "open" in change else 0.8
    )
    engine = exported(ours, master, tmp_path)
    assert largest_difference_pu(ours, engine) < 1e-4
    assert ours.loss_kw == pytest.approx(engine_loss_kw(engine), rel=5e-4)


@given(st.integers(0, 2**31))
@settings(max_examples=10)
def test_a_plan_is_the_same_in_any_batch(seed):
    feeder, random = load(VILLAGE), np.random.default_rng(seed)
    buses = random.choice(feeder.primary, (50, 2))
    p_kw = random.uniform(0, 800, buses.shape)
    p_kw[7] = 1e9
    together = fp.flow_many(feeder, buses, p_kw, threads=2)
    assert together.converged.tolist() == [plan != 7 for plan in range(50)]
    assert fp.flow_many(feeder, buses[9:12], p_kw[9:12]).loss_kw.tolist() == [
        *together.loss_kw[9:12]
    ]
    add = [(feeder.buses[bus], kw) for bus, kw in zip(buses[0], p_kw[0], strict=True)]
    assert together.loss_kw[0] == pytest.approx(fp.flow(feeder, add=add, controls="held").loss_kw)


def test_auto_equals_exhaustive_search():
    feeder = load(VILLAGE)
    result = fp.place(feeder, units=2, controls="held", v_max=1.5, max_loading_pct=1000)

    def least_loss(pair):
        def loss_kw(mw):
            return fp.flow_many(feeder, [pair], [1e3 * mw], tolerance=1e-11).loss_kw[0]

        return minimize(loss_kw, [1.0, 1.0], bounds=[(0, feeder.load_kw / 1e3)] * 2).fun

    sites = map(feeder.position, ("head", "a", "b", "br", "c", "d", "e", "plant", "mill"))
    best = min(map(least_loss, itertools.combinations(sites, 2)))
    assert result.after.loss_kw == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("units", "buses", "most_kw"), [(1, {"67"}, 31.37), (3, {"44", "65", "72"}, 19.90)]
)
def test_ieee123_with_controls_held(units, buses, most_kw, tmp_path):
    result = fp.place(load(ieee123()), units=units, controls="held")
    assert {unit.bus for unit in result.units} == buses
    assert result.after.loss_kw <= most_kw
    assert units > 1 or result.units[0].p_kw == pytest.approx(2458, abs=1)
    engine = exported(result, ieee123(), tmp_path)
    assert engine_loss_kw(engine) == pytest.approx(result.after.loss_kw, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"units": 2},
        {"units": 2, "phases": 1, "sizes_kw": [200, 500]},
        {"capacitors": 1, "dstatcoms": 1, "phases": 1, "source_pu": 1.0},
        {"pf": "optimal", "v_max": 1.04, "scenarios": [{"load": 0.7, "generation": 0.5}]},
    ],
)
def test_the_plan_is_chosen_with_the_controls_acting(options, tmp_path):
    result = fp.place(load(VILLAGE), **options)
    assert result.status == "feasible"
    assert (result.after.controls, result.after_held.controls) == ("acting", "held")
    assert result.after.loss_kw < result.before.loss_kw
    assert result.after_held.control_settings == result.before.control_settings
    engine = exported(result, VILLAGE, tmp_path)
    assert engine_loss_kw(engine) == pytest.approx(result.after.loss_kw, rel=1e-5)
    assert ("Were they held" in fp.describe(result)) == bool(result.control_moves)


def test_the_controls_settle_where_the_engines_do_unaided(monkeypatch):
    plan = f"new generator.1 bus1=d kv=12.47 kw=2500 kvar=1500 {STIFF}"
    engine, feeder = engine_on(VILLAGE, plan), pickle.loads(pickle.dumps(load(VILLAGE)))
    for may_fork in (True, False, False):
        monkeypatch.setattr(our_engine, "MAY_FORK", may_fork)
        ours = fp.flow(feeder, add=["d:2500:1500"])
        assert largest_difference_pu(ours, engine) < 1e-6
    assert not set(ours.control_settings) & set(fp.flow(feeder).control_settings)


@pytest.mark.parametrize("controls", ["held", "acting"])
@pytest.mark.parametrize("method", ["auto", "de"])
def test_a_plan_makes_no_broken_limit_worse(controls, method):
    limits = {"v_min": 0.99, "v_max": 1.035, "max_loading_pct": 45, "max_unbalance_pct": 0.5}
    options = {"controls": controls, "method": method, **limits}
    result = fp.place(load(VILLAGE), phases=1, units=2, **options)
    before = {(v.limit, v.place): v.value for v in result.before.violations}
    assert {limit for limit, _ in before} == {"v_min", "v_max", "current", "unbalance"}
    worsening = [
        (v.value - before.get((v.limit, v.place), v.bound)) * (-1 if v.limit == "v_min" else 1)
        - {"current": 1.0, "unbalance": 0.1}.get(v.limit, 1e-3)
        for v in result.after.violations
    ]
    assert (max(worsening) < 0) == (result.status == "feasible")
    assert result.status == "feasible" or method == "de"
    assert fp.place(load(VILLAGE), broken_limits="mend", **options).status == "infeasible"


def test_the_other_questions_can_be_asked():
    feeder = load(VILLAGE)
    best = fp.scan(feeder, phases=1, curve_points=3).buses[0]
    assert best.loss_kw == pytest.approx(fp.flow(feeder, plan=[best.unit]).loss_kw)
    held = fp.flow(feeder, plan=[best.unit], controls="held")
    assert best.loss_held_kw == pytest.approx(held.loss_kw)

    front = fp.pareto(feeder, objectives=["loss", "unbalance"], phases=1, points=5)
    checked = fp.flow(feeder, plan=front.units)
    assert [*front.choice.values.values()] == pytest.approx(
        [checked.loss_kw, checked.unbalance_max_pct]
    )
    compared = fp.compare(feeder, methods=["pso"], runs=2, evaluations=600)
    run = compared.runs[0]
    assert run.objective_acting == pytest.approx(fp.flow(feeder, plan=run.units).loss_kw)

    curve = fp.stress(feeder, add=["d:900"], step=1, max_loading_pct=130).after
    grown = fp.flow(feeder, add=["d:900"], load_scale=2)
    assert curve.points[1].loss_kw == pytest.approx(grown.loss_kw)
    for share, breaks in ((0.999, False), (1.002, True)):
        at = {"load_scale": share * curve.within_limits_to, "max_loading_pct": 130}
        assert bool(fp.flow(feeder, add=["d:900"], **at).violations) == breaks
    assert "three-phase" in fp.place(feeder, prove=True, controls="held").proof_note


@pytest.mark.parametrize(
    ("ask", "options", "words"),
    [
        (fp.place, {"regulators": 1}, "tap changer is not supported"),
        (fp.place, {"spectrum": "ideal_six_pulse"}, "Harmonic analysis is not supported"),
        (fp.place, {"objective": "stability"}, "stability index is not supported"),
        (fp.place, {"method": "bisection"}, "for balanced feeders"),
        (fp.place, {"screen": "fuzzy"}, "Screening is not supported"),
        (fp.place, {"buses": ["farm"]}, "cannot stand at farm"),
        (fp.flow, {"add": ["farm.1:10"]}, "has only 2"),
        (fp.flow, {"load_model": "current"}, "--load-model is not supported"),
        (fp.dispatch, {}, "not supported"),
        (fp.strategies, {}, "not supported"),
        (fp.impedance, {}, "not supported"),
    ],
)
def test_what_is_not_supported_is_said(ask, options, words):
    with pytest.raises(fp.InputError, match=words):
        ask(load(VILLAGE), **options)
