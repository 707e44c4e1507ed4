"""What a model declares is used or refused by name. The figures are OpenDSS's own."""

import re
from dataclasses import replace

import opendssdirect
import pytest
from figures import TESTS
from opendss_peer import engine_loss_kw, engine_on

import feederplan as fp
from feederplan.formats.declared import Declared
from feederplan.formats.opendss import checking, declared, engine
from feederplan.formats.opendss.syntax import Vocabulary
from feederplan.formats.opendss.worker import Worker

SOURCE = "clear\nnew circuit.t basekv=12.47 bus1=s r1=0.1 x1=0.5 r0=0.2 x0=1"
BY_PHASE = """new circuit.t phases=1 basekv=7.2 bus1=s.1 pu=1.04 r1=0.1 x1=0.5
new vsource.b phases=1 basekv=7.2 bus1=s.2 pu=1.02 angle=-120 r1=0.1 x1=0.5
new vsource.c phases=1 basekv=7.2 bus1=s.3 pu=0.99 angle=120 r1=0.1 x1=0.5"""
FEEDER = """
new loadshape.day npts=24 interval=1
~ mult=[.4 .4 .4 .4 .4 .4 .6 .8 .8 .8 .7 .7 .7 .7 .7 .8 .9 1 1 1 .8 .6 .5 .4]
new loadshape.sun npts=24 interval=1
~ mult=[0 0 0 0 0 0 .1 .3 .5 .7 .85 1 1 .85 .7 .5 .3 .1 0 0 0 0 0 0]
new loadshape.cycle npts=24 interval=1 mult=[-1 -1 -1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 1 1 0 0 0 0]
new linecode.c nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km normamps=400
new line.sa bus1=s bus2=a linecode=c length=3 units=km
new line.ab bus1=a bus2=b linecode=c length=3 units=km
new load.a bus1=a kv=12.47 kw=1000 kvar=400 vminpu=0.8 yearly=day
new load.b bus1=b kv=12.47 kw=1500 kvar=600 vminpu=0.8 yearly=day
"""
BASES = "\nset voltagebases=[12.47]\ncalcv\n"
ARRAY = "new pvsystem.p bus1=b kv=12.47 pmpp=3900 kva=3000"
BATTERY = "new storage.s bus1=b kv=12.47 kwrated=1000 kwhrated=8000 %stored=50 %idlingkw=0"
HOLDS_VOLTAGE = "new generator.x bus1=b kw=1000 model=3 vpu=0.99 maxkvar=2000 minkvar=-2000"
LOOSE_STAR = """new load.u bus1=b.1.2.3.4 kv=12.47 kw=500 rneut=-1
new load.v bus1=a.1.2 phases=2 kv=12.47 kw=500 conn=delta"""


@pytest.fixture
def model(write):
    return lambda more="", source=SOURCE: write(source + FEEDER + more + BASES, "m.dss")


def scenario(load, generation):
    return {"scenarios": [{"load": load, "generation": generation}]}


@pytest.mark.parametrize(
    ("source", "more", "options", "loss_kw"),
    [
        (BY_PHASE, "", {}, 60.424),
        (SOURCE, ARRAY, scenario(1, 0.5), 11.348),
        (SOURCE, f"{ARRAY} yearly=sun %cutin=0 %cutout=0", {"profile": "model"}, 22.98),
        (SOURCE, f"{BATTERY} dispmode=follow yearly=cycle", {"profile": "model"}, 28.666),
        (
            SOURCE,
            "new generator.x bus1=b kv=12.47 kw=1000 pf=1 model=7 vminpu=0.95",
            {"load_scale": 3},
            539.7,
        ),
        (f"{SOURCE} frequency=50", "set frequency=50", {}, 62.032),
        (SOURCE, LOOSE_STAR, {"load_scale": 0.5}, 27.83),
    ],
)
def test_sources_inverters_batteries_and_options(model, source, more, options, loss_kw):
    assert fp.flow(model(more, source), **options).loss_kw == pytest.approx(loss_kw, rel=2e-4)


def test_a_source_for_each_phase_keeps_its_ratios(model):
    master, stated = model(source=BY_PHASE), {"source": 1.04, "b": 1.02, "c": 0.99}
    edits = [f"edit vsource.{name} pu={v_pu * 1.05 / 1.04}" for name, v_pu in stated.items()]
    theirs = engine_loss_kw(engine_on(master, *edits))
    assert fp.flow(master, source_pu=1.05).loss_kw == pytest.approx(theirs, rel=1e-6)


def test_a_grounded_load_on_a_floating_delta(write):
    master = write(
        "new circuit.c basekv=11 bus1=s mvasc3=500 mvasc1=520\n"
        "new transformer.t buses=[s a] conns=[delta delta] kvs=[11 0.4] kvas=[1000 1000] xhl=6\n"
        "new line.l bus1=a bus2=b r1=.2 x1=.08 r0=.6 x0=.3 c1=0 c0=0 length=.02\n"
        "new load.l bus1=b kv=0.4 kw=700 pf=0.95\n",
        "m.dss",
    )
    result = fp.flow(master)
    assert result.loss_kw == pytest.approx(17.0761, rel=1e-5)
    assert any("Nothing but loads holds" in note for note in fp.load(master).notes)


def test_a_raised_neutral_is_no_undervoltage(model):
    lopsided = "".join(
        f"new load.n{phase} phases=1 bus1=b.{phase}.4 kv=7.2 kw={kw} pf=1 model=2\n"
        for phase, kw in ((1, 100), (2, 30), (3, 25))
    )
    result = fp.flow(model(lopsided))
    assert next(node.v_pu for node in result.nodes if (node.bus, node.node) == ("b", 4)) > 0.4
    assert set(next(bus for bus in result.buses if bus.bus == "b").phase_v_pu) == {"1", "2", "3"}


def test_an_array_past_its_smaller_kvar_limit(model):
    master = model(f"{ARRAY} pf=-0.85 kvarmax=600 kvarmaxabs=900")
    theirs = engine_loss_kw(engine_on(master, "edit pvsystem.p irradiance=0.3"))
    assert fp.flow(master, **scenario(1, 0.3)).loss_kw == pytest.approx(theirs, rel=1e-6)


def test_a_power_factor_fills_the_zeros_of_a_qmult(model):
    master = model(
        "new loadshape.kva npts=3 interval=1 useactual=yes mult=[60 900 200] qmult=[9 0 20]\n"
        "new load.c bus1=b kv=12.47 kw=500 pf=0.9 yearly=kva"
    )
    theirs = engine_loss_kw(engine_on(master, "set mode=yearly number=1 stepsize=0 hour=2"))
    ours = fp.flow(master, profile="model").year.table()["loss_kw"].iloc[1]
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_a_time_mode_is_said_not_to_run(model):
    notes = fp.load(model("solve mode=daily number=1 stepsize=8h")).notes
    assert any("mode=daily" in note and "nameplate" in note for note in notes)


def test_kv_before_phases_follows_the_engine_with_a_warning(model):
    master = model("new generator.g bus1=b.1 kv=7.2 phases=1 kw=100")
    result, theirs = fp.flow(master, load_scale=0.5), engine_on(master, "set loadmult=0.5")
    assert result.loss_kw == pytest.approx(engine_loss_kw(theirs), rel=1e-6)
    assert any("Put phases first" in note for note in fp.load(master).notes)


def test_a_generator_that_holds_a_voltage_keeps_its_kvar_limits(model):
    master = model(HOLDS_VOLTAGE)
    theirs = engine_loss_kw(engine_on(master, "set genmult=0.1"))
    assert fp.flow(master, **scenario(1, 0.1)).loss_kw == pytest.approx(theirs, rel=1e-4)


def test_a_generator_that_starts_with_the_load(model):
    master = model("new generator.g bus1=b kv=12.47 kw=900 dispmode=loadlevel dispvalue=1.2")
    for scale in (1, 1.5):
        theirs = engine_loss_kw(engine_on(master, f"set loadmult={scale}"))
        assert fp.flow(master, load_scale=scale).loss_kw == pytest.approx(theirs, rel=1e-6)


def test_a_fixed_load_ignores_a_profile_and_an_exempt_one_follows_it(model, write):
    half = write("load\n" + "0.5\n" * 24, "half.csv")
    master = model("edit load.a status=fixed\nedit load.b status=exempt")
    theirs = engine_loss_kw(engine_on(master, "edit load.b kw=750 kvar=300"))
    ours = fp.flow(master, profile=str(half), load_scale=2).loss_kw
    assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("more", "plan", "loss_kw"),
    [
        (HOLDS_VOLTAGE, {"add": ["a:4000"], "controls": "held"}, 37.181),
        ("set %growth=5 year=10", {"add_capacitor": ["b.1:300"]}, 153.245),
        ("new fuse.f line.sa 1 ratedcurrent=100", {"load_scale": 3}, None),
        (
            f"{BATTERY} dispmode=loadlevel dischargetrigger=1.2",
            {"load_scale": 2, "controls": "held"},
            None,
        ),
    ],
)
def test_an_export_gives_the_reported_loss(model, tmp_path, more, plan, loss_kw):
    result = fp.flow(master := model(more), **plan)
    script = fp.export(result, tmp_path / "plan.dss")
    theirs = engine_loss_kw(engine_on(master, f'redirect "{script}"'))
    assert result.loss_kw == pytest.approx(theirs, rel=1e-5)
    assert loss_kw is None or theirs == pytest.approx(loss_kw, rel=2e-5)


@pytest.fixture(scope="module")
def village():
    return fp.load(TESTS / "models" / "village.dss")


@pytest.mark.parametrize("site", ["plant", "plant.2", "cafe", "cafe.1", "house.1"])
@pytest.mark.parametrize("kvar", [20, -20])
def test_an_exported_shunt_connects_as_ours_does(village, tmp_path, site, kvar):
    result = fp.flow(village, add_capacitor=[f"{site}:{kvar}"], controls="held")
    script = fp.export(result, tmp_path / "plan.dss")
    theirs = engine_on(TESTS / "models" / "village.dss", f'redirect "{script}"')
    assert result.loss_kw == pytest.approx(engine_loss_kw(theirs), rel=1e-5)


@pytest.mark.parametrize(
    ("more", "named", "mended"),
    [
        ("set loadmodel=admittance", "loadmodel=admittance", "batchedit load..* model=2"),
        ("set seasonrating=yes", "seasonrating=yes", ""),
        ("edit vsource.source frequency=50", "Vsource.source has a frequency", ""),
        ("makeposseq", "the command makeposseq", ""),
        ("estimate", "Write AllocateLoads", "allocateloads"),
        ("set activeactor=2", "Set activeactor", ""),
        (f"{ARRAY} controlmode=gfm", "PVSystem.p has controlmode=GFM", f"{ARRAY} controlmode=gfl"),
        (f"{ARRAY} model=3", "needs a library", f"{ARRAY} model=1"),
        (
            f"{ARRAY} kvar=100 %pminkvarmax=50",
            "Add varfollowinverter=yes",
            f"{ARRAY} kvar=100 %pminkvarmax=50 varfollowinverter=yes",
        ),
        (
            "new load.n bus1=b.1.2.3.4 kw=90 rneut=5",
            "Load.n has rneut",
            "new load.n bus1=b.1.2.3.4 kv=12.47 kw=90\nnew reactor.n phases=1 bus1=b.4 r=5 x=0",
        ),
        ("new vccs.v bus1=b", "VCCS.v cannot be modelled", "new vccs.v bus1=b enabled=no"),
        ("new load.o bus1=b kw=90\nopen load.o 1 2", "Load.o", "new load.o bus1=b enabled=no"),
    ],
)
def test_a_refusal_names_its_cause_and_its_remedy_mends_it(model, more, named, mended):
    with pytest.raises(fp.FeederplanError, match=re.escape(named)):
        fp.flow(model(more))
    master = model(mended)
    assert fp.flow(master).loss_kw == pytest.approx(engine_loss_kw(engine_on(master)), rel=1e-6)


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("edit load.a cvrcurve=day model=4", "cvrcurve of Load.a"),
        ("edit loadshape.day interpolation=edge", "interpolation=edge of day"),
        (f"{BATTERY} dispmode=loadlevel", "dispmode=loadlevel of Storage.s"),
    ],
)
def test_what_only_a_year_lacks_is_refused_only_there(model, more, named):
    feeder = fp.load(model(more))
    assert fp.flow(feeder).loss_kw > 0
    with pytest.raises(fp.FeederplanError, match=named):
        fp.flow(feeder, profile="model")


def test_a_year_needs_no_fork(model, monkeypatch):
    monkeypatch.setattr(engine, "MAY_FORK", False)
    feeder = fp.load(model(f"{BATTERY} dispmode=follow yearly=cycle"))
    assert fp.flow(feeder, profile="model").loss_kw == pytest.approx(28.666, rel=2e-4)


def test_a_law_that_is_wrong_only_away_from_the_base_point_is_caught(model):
    master = model(ARRAY)
    nodal = fp.load(master).nodal
    owners = tuple(one._replace(array=None) for one in nodal.owners)  # so it is linear in the sun
    with pytest.raises(fp.FeederplanError, match=r"0\.7 times the generation.* PVSystem\.p draws"):
        checking.check_at_other_points(engine_on(master), replace(nodal, owners=owners))


def test_the_lists_hold_all_that_the_engine_knows():
    words = Vocabulary(opendssdirect)
    assert declared.COMMANDS.names == set(words.commands)
    assert declared.OPTIONS.names == set(words.options)
    assert declared.CLASSES.names == set(words.classes)
    for kind, lists in declared.PROPERTIES.items():
        assert lists.names == set(words.properties(kind)), kind
        assert not set(lists.modelled.split()) & set(lists.without_effect.split()), kind


def test_what_is_in_no_list_is_refused(model, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(declared.PROPERTIES, "load", Declared("bus1 kv kw kvar yearly"))
    with pytest.raises(fp.FeederplanError, match=r"line \d+: vminpu of a load is not modelled"):
        Worker(lambda place: None).open(model(), None)
