"""Taps, capacitors, inverters and batteries in our own flow, against the OpenDSS engine."""

from functools import cache

import numpy as np
import opendssdirect
import pytest
from figures import VALLEY, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from opendss_peer import engine_loss_kw, engine_on, engine_settings, generator_commands

import feederplan as fp

load = cache(fp.load)

SOLAR = """new pvsystem.p1 bus1=f kv=12.47 kva=700 pmpp=650 irradiance=0.9
new pvsystem.p2 bus1=g.2 phases=1 kv=7.2 kva=200 pmpp=190
new xycurve.vv npts=6 xarray=[.5 .92 .98 1.01 1.06 1.5] yarray=[.44 .44 0 0 -.44 -.44]
new xycurve.vw npts=4 xarray=[.5 1.02 1.07 1.5] yarray=[1 1 0.2 0.2]
"""
INVERTERS = (
    "new invcontrol.i varchangetolerance=1e-3 voltagechangetolerance=1e-6 "
    "activepchangetolerance=1e-3 deltaq_factor=0.4 deltap_factor=0.4 "
)
VOLT_VAR = INVERTERS + "mode=voltvar vvc_curve1=vv "
BATTERIES = """new storage.s1 bus1=e kv=12.47 kwrated=600 kva=600 kwhrated=2000 state=idling
new storage.s2 bus1=g kv=12.47 kwrated=300 kva=300 kwhrated=2000 state=idling
new storagecontroller.s """
AUTOTRANSFORMER = """disable transformer.end
disable regcontrol.end
new autotrans.auto buses=[d dr] conns=[s w] kvs=[13.2 12.47] kvas=[4000 4000] xhx=0.5
new regcontrol.auto transformer=auto winding=2 vreg=123 band=2 ptratio=60"""
MID = "batchedit regcontrol.mid. "
CHANGES = {
    "plain": "",
    "reverse": MID + "reversible=yes revvreg=121 revband=2 revr=1 revx=1",
    "quick reverse": MID + "reversible=yes revdelay=5\nedit regcontrol.end reversible=yes",
    "cogeneration": MID + "cogen=yes revvreg=120 revband=2 revr=1 revx=1",
    "neutral": MID + "reversible=yes revneutral=yes",
    "reversed already": "new generator.big bus1=f kv=12.47 kw=2000 pf=1\n"
    "edit regcontrol.end cogen=yes revvreg=119",
    "impedance compensation": MID + "ldc_z=3 rev_z=1 cogen=yes",
    "first house limit": MID + "R=5 X=5 vlimit=124.5",
    "remote bus": "edit regcontrol.end bus=f.2 vreg=120\nedit regcontrol.mid1 bus=c.1 vlimit=126",
    "inverse time": "batchedit regcontrol..* inversetime=yes",
    "delays": "edit regcontrol.end delay=45\n" + MID + "delay=30 maxtapchange=1",
    "extreme phase": "edit regcontrol.end ptphase=max\nedit regcontrol.sub ptphase=min",
    "few taps": "edit transformer.end wdg=2 numtaps=8 maxtap=1.03 mintap=0.97\n"
    "edit regcontrol.end band=3 ptphase=3",
    "taps on the primary": "edit regcontrol.sub tapwinding=1",
    "delta winding": "edit transformer.sub conns=[wye delta]\nedit regcontrol.sub ptratio=103.9\n"
    "new transformer.earth buses=[head z] conns=[wye delta] kvs=[12.47 12.47] kvas=[5000 5000]",
    "current": "edit capcontrol.c type=current ctratio=20 on=5 off=3 ctphase=max voltoverride=yes "
    "ptratio=60 vmin=117 vmax=124 ptphase=avg",
    "power factor": "edit capcontrol.c type=pf on=0.95 off=-0.9",
    "steps": "edit capacitor.c kvar=900 numsteps=3\nedit capcontrol.c on=200 off=-200",
    "delta bank": "edit capacitor.e conn=delta\nedit capcontrol.e ptratio=103.9 on=120 off=123.5",
    "volt-var": SOLAR + VOLT_VAR + "refreactivepower=varmax",
    "volt-var of headroom": SOLAR + VOLT_VAR,
    "watts first": SOLAR + "batchedit pvsystem..* wattpriority=yes\n"
    f"{VOLT_VAR} refreactivepower=varmax monvoltagecalc=max",
    "volt-watt": f"{SOLAR}edit pvsystem.p1 pf=-0.97\n{INVERTERS}mode=voltwatt voltwatt_curve=vw",
    "both curves": SOLAR + INVERTERS + "combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw "
    "voltwattyaxis=pavailablepu refreactivepower=varmax",
    "peak shaving": BATTERIES + "element=line.l1 kwtarget=3800 monphase=avg weights=[2 1]",
    "shaving into reverse flow": BATTERIES + "element=line.l5 kwtarget=700 elementlist=[s1]",
    "shaving a phase": BATTERIES + "element=line.l3 kwtarget=2000 monphase=2 dispfactor=0.7",
}


def changed(write, change):
    return write(f'redirect "{VALLEY}"\n{change}\n', "changed.dss")


def random_plans(feeder, count, seed=0):
    random = np.random.default_rng(seed)
    sites = [bus for bus in feeder.primary if feeder.has_phase[:, bus].all()]
    p_kw = random.uniform(0, feeder.load_kw / 3, (count, 3))
    return random.choice(sites, p_kw.shape), p_kw, p_kw * random.uniform(-0.3, 0.3, p_kw.shape)


def assert_settles_as_the_engine(master, count, close=1e-5, most_others=0):
    feeder, others = fp.load(master), 0
    buses, p_kw, q_kvar = random_plans(feeder, count)
    ours, outcomes = fp.flow_many(feeder, buses, p_kw, q_kvar, controls="acting"), set()
    for at in range(count):
        plan = zip([feeder.buses[bus] for bus in buses[at]], p_kw[at], q_kvar[at], strict=True)
        try:
            engine = engine_on(master, *generator_commands(feeder, plan))
        except opendssdirect.DSSException:  # its controls hunt
            assert not ours.converged[at]
            continue
        theirs = engine_settings(engine)
        if {name: own[at] for name, own in ours.control_settings.items()} != pytest.approx(theirs):
            others += 1
            continue
        assert ours.loss_kw[at] == pytest.approx(engine_loss_kw(engine), rel=close)
        outcomes.add(tuple(theirs.values()))
    assert others <= most_others
    assert len(outcomes) > 2


@pytest.mark.parametrize("name", CHANGES)
def test_each_kind_of_control_settles_as_in_the_engine(name, write):
    # The engine stops its inverters and batteries within a tolerance, which can tip a tap.
    is_rough = "invcontrol" in CHANGES[name] or "storage" in CHANGES[name]
    assert_settles_as_the_engine(changed(write, CHANGES[name]), 24, *(5e-4, 1) * is_rough)


@pytest.mark.parametrize(
    ("master", "count"),
    [
        ("ieee13/13Bus/IEEE13Nodeckt.dss", 20),
        ("ieee34/34Bus/ieee34Mod1.dss", 20),
        ("ieee37/37Bus/ieee37.dss", 20),
        ("ieee123/123Bus/IEEE123Master.dss", 20),
        ("ieee8500/Master.dss", 4),
    ],
)
def test_public_models_settle_as_in_the_engine(master, count):
    assert_settles_as_the_engine(shared(f"opendss/{master}"), count)


@given(st.integers(0, 2**31))
@settings(max_examples=10)
def test_a_plan_settles_the_same_in_any_batch(seed):
    feeder = load(VALLEY)
    plans = random_plans(feeder, 50, seed)
    together = fp.flow_many(feeder, *plans, threads=2, controls="acting")
    alone = fp.flow_many(feeder, *(part[20:23] for part in plans), controls="acting")
    assert alone.loss_kw.tolist() == together.loss_kw[20:23].tolist()


@pytest.mark.parametrize("scale", [0.3, 1.0, 1.3])
def test_a_plan_starts_from_where_its_load_settles(scale, tmp_path):
    plan = [("f", 1500, 0), ("c", 900, 700)]
    ours = fp.flow(load(VALLEY), add=plan, load_scale=scale)
    engine = engine_on(
        VALLEY, f"set loadmult={scale}", "solve", *generator_commands(load(VALLEY), plan)
    )
    assert {s.element: s.value for s in ours.control_settings} == pytest.approx(
        engine_settings(engine)
    )
    losses = np.divide(engine.Circuit.Losses(), 1e3)
    assert (ours.loss_kw, ours.loss_kvar) == pytest.approx(losses, rel=1e-5, abs=0.005)
    for branch in ours.branches:
        engine.Circuit.SetActiveElement(branch.name)
        element = engine.CktElement
        amperes = max(element.CurrentsMagAng()[: 2 * element.NumPhases() : 2])
        assert branch.current_a == pytest.approx(amperes, abs=2e-3)
        assert branch.p_kw == pytest.approx(element.TotalPowers()[0], abs=2e-2)
    exported = engine_on(VALLEY, f'redirect "{fp.export(ours, tmp_path / "plan.dss")}"')
    assert engine_loss_kw(exported) == pytest.approx(ours.loss_kw, rel=1e-5)


@pytest.mark.parametrize("name", ["plain", "volt-var", "peak shaving"])
def test_every_hour_settles_its_own_controls(name, write):
    master, random = changed(write, CHANGES[name]), np.random.default_rng(3)
    feeder, loads, sun = fp.load(master), random.uniform(0.3, 1, 24), random.uniform(0, 1, 24)
    rows = "".join(f"{a},{b}\n" for a, b in zip(loads, sun, strict=True))
    profile = write(f"load,solar\n{rows}", "day.csv")
    year = fp.flow(feeder, add=[("f", 2000)], resource="solar", profile=profile).year.table()
    for hour in range(0, 24, 3):
        unit = generator_commands(feeder, [("f", 2000 * sun[hour])])
        arrays = (
            f"edit pvsystem.{n} irradiance={s * sun[hour]}" for n, s in (("p1", 0.9), ("p2", 1))
        )
        hourly = [f"set loadmult={loads[hour]}", *(arrays if name == "volt-var" else ())]
        engine = engine_on(master, *hourly, "solve", *unit)
        assert year.loss_kw.iloc[hour] == pytest.approx(engine_loss_kw(engine), rel=1e-3)


def test_a_storage_controller_backs_off_for_a_generator(write):
    master = changed(write, CHANGES["peak shaving"])
    for kw in (300, 1500):
        engine = engine_on(master, *generator_commands(load(VALLEY), [("e", kw)]))
        assert fp.flow(master, add=[("e", kw)]).loss_kw == pytest.approx(
            engine_loss_kw(engine), rel=1e-5
        )


def test_an_autotransformer_passes_on_what_enters_it(write):
    branches = {one.name: one for one in fp.flow(changed(write, AUTOTRANSFORMER)).branches}
    own = branches["AutoTrans.auto"]
    assert (own.from_bus, own.to_bus) == ("d", "dr")
    assert own.p_kw - own.loss_kw == pytest.approx(branches["Line.l5"].p_kw, abs=1e-3)


def test_controls_that_hunt_are_said_to(write):
    master = changed(write, "edit capcontrol.c on=0 off=-350")
    with pytest.raises(fp.NoSolutionError, match=r"do not settle.*--controls held"):
        fp.flow(master, add=[("d", 0, 900)])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (
            "edit capcontrol.c type=time on=7 off=20 voltoverride=yes ptratio=60",
            "CapControl.c (type=time)",
        ),
        (
            "new generator.v bus1=f kv=12.47 kw=300 model=3 vpu=1.02 maxkvar=200 minkvar=-200",
            "Generator.v",
        ),
        (AUTOTRANSFORMER, "RegControl.auto"),
        (SOLAR + "new expcontrol.x vreg=1.0 slope=20 deltaq_factor=0.2", "ExpControl.x"),
    ],
    ids=["clock", "voltage-holding generator", "AutoTrans", "ExpControl"],
)
def test_a_control_that_we_lack_falls_back_to_the_engine(change, named, write):
    master = changed(write, change)
    feeder = fp.load(master)
    result = fp.place(feeder, units=2, v_min=0.95, v_max=1.05)
    assert any(f"only OpenDSS can run {named}" in note for note in result.after.warnings)
    assert result.status == "feasible"
    assert result.after.loss_kw < 0.4 * result.before.loss_kw
    engine = engine_on(master, *generator_commands(feeder, [(u.bus, u.p_kw) for u in result.units]))
    assert result.after.loss_kw == pytest.approx(engine_loss_kw(engine), rel=2e-4)
    with pytest.raises(fp.InputError, match="Only OpenDSS can run"):
        fp.flow_many(feeder, [[3]], [[100.0]], controls="acting")
