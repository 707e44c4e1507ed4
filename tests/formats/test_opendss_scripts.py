"""Opening a model: as people write them, with no side effect, and with clear errors."""

import os
import sys
import tempfile

import pytest
from figures import TESTS
from opendss_peer import engine_loss_kw, engine_on

import feederplan as fp
from feederplan.formats.opendss import engine

SMALL = """new circuit.c basekv=11 bus1=s
new line.l bus1=s bus2=b r1=0.8 x1=0.9 r0=1.5 x0=2 length=2
new load.b bus1=b kv=11 kw=1500 pf=0.9
"""
BASES = "set voltagebases=[11]\ncalcv\n"


@pytest.fixture(scope="module")
def small_loss_kw(tmp_path_factory):
    master = tmp_path_factory.mktemp("small") / "small.dss"
    master.write_text(SMALL + BASES)
    return pytest.approx(engine_loss_kw(engine_on(master)), rel=1e-6)


def test_scripts_as_people_write_them(tmp_path, small_loss_kw):
    (tmp_path / "Model" / "Data").mkdir(parents=True)
    (tmp_path / "Lines.DSS").write_text(
        "/* new line.no bus1=s bus2=x\n*/\nNew Object=Line.l s b ! caf\xe9\n"
        "m r1=@r, x1=(0.3 3 *) r0=1.5\0\n// note\nx0=2\nline.l.len=2\n",
        encoding="cp1252",
    )
    (tmp_path / "Model" / "Data" / "Shape.CSV").write_text("0.5\n1\n")
    (tmp_path / "Model" / "Data" / "XY.txt").write_text("s,0,0\nb,3,4\n")
    master = tmp_path / "Model" / "Master.dss"
    master.write_text(
        "Clear\nvar @r=0.8\nNew Circuit.c basekv=11 bus1=S\nred ..\\lines.dss\n"
        "New Loadshape.here npts=2 interval=1 mult=(file=data\\shape.csv)\n"
        "New Loadshape.gone npts=2 interval=1 mult=(file=nowhere.csv)\n"
        "New Load.b bus1=B kv=11 kw=9 yearly=here\nNew Load.b kw=1500 pf=0.9\n"
        "Buscoords C:\\Users\\someone\\Model\\Data\\xy.txt\nset mode=daily number=24\nsolve\n",
        encoding="utf-16",
    )
    before = os.getcwd()
    feeder = fp.load(master)
    assert fp.flow(feeder).loss_kw == small_loss_kw
    assert (os.getcwd(), feeder.coordinates["b"], feeder.base_kv) == (before, (3, 4), (11, 11))
    assert feeder.own_year.series["here"].tolist() == [0.5, 1]
    notes = " ".join(feeder.notes)
    for words in ("nowhere.csv (Master.dss, line 6)", "mode=daily", "load.b", "no voltage base"):
        assert words in notes


def test_missing_voltage_bases_are_worked_out(write):
    village = TESTS / "models" / "village.dss"
    feeder = fp.load(write(village.read_text().partition("Set VoltageBases")[0], "m.dss"))
    assert feeder.base_kv == pytest.approx(fp.load(village).base_kv, rel=1e-3)


def test_one_models_frequency_does_not_reach_the_next(write):
    cable = SMALL + "edit line.l c1=9000 c0=9000\n" + BASES
    losses = [
        fp.flow(write(start + cable, "m.dss")).loss_kw
        for start in ("", "set defaultbasefrequency=50\n", "")
    ]
    assert losses[0] == losses[2] != losses[1]


SIDE_EFFECTS = [
    "export voltages {out}",
    "exp v {out}",
    '"Export" currents "{out}"',
    "var @do=export\n@do voltages {out}",
    "save circuit dir={out}",
    "sa load file={out}",
    "show voltages",
    "dump load.b",
    "alignfile {master}",
    "doscmd touch {out}",
    "set editor=touch\nfileedit {out}",
    "set datapath={out}",
    "cd {folder}\nset recorder=yes log=yes querylog=yes tracecontrol=yes\n? load.b.kw",
    "set demandinterval=true mode=yearly number=2\nsolve\nclosedi",
    "solve mode=autoadd",
    "solve mo=harmonics",
    "distribute kw=10 file={out}",
    "new generator.g bus1=b kv=11 kw=0 debugtrace=yes",
    "new generator.g bus1=b kv=11 kw=0\n~ deb=y",
    "new generator.g bus1=b kv=11 kw=0\ngenerator.g.debugt=y",
    "new generator.g bus1=b kv=11 kw=0\nbatchedit generator..* debugtrace=y",
    "new generator.g bus1=b kv=11 kw=0 usermodel={out} shaftm={out}",
    "new generator.g bus1=b kv=11 kw=0 D=1 {out}",
    "new storage.s bus1=b kv=11 %idlingkw=0 dynad={out} userm={out}",
    "new loadshape.s npts=2 mult=[1 2] action=dblsave",
    "new loadshape.s npts=2 mult=[1 2] a=s",
    "new loadshape.s npts=2 mult=[1 2] dblfile=gone d",
    "new monitor.m line.l 1\n~ action=save",
    "new energymeter.m line.l 1 action=save\n~ action=zonedump",
]


def test_scripts_that_try_each_side_effect_leave_no_trace(tmp_path, monkeypatch, small_loss_kw):
    folder, scratch = tmp_path / "model", tmp_path / "scratch"
    for made in (folder, scratch, tmp_path / "home"):
        made.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    master, places = folder / "m.dss", {"out": tmp_path / "out", "folder": folder}
    tries = [effect.format(master=master, **places) for effect in SIDE_EFFECTS]
    master.write_text(
        "".join(f"clear\n{SMALL}{BASES}solve\n{one}\nset mode=snap\nsolve\n" for one in tries)
    )
    running = engine._Engine()
    opened = running.ask("open", master, None)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [master]
    running.close()
    assert not list(scratch.iterdir())
    given = " ".join(opened.script.commands).lower()
    assert not [word for word in ("trace", "model=", "dll", "action", "/out") if word in given]
    assert "export (m.dss, line 8)" in opened.notes[0]
    assert fp.flow(master).loss_kw == small_loss_kw


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "builds no circuit"),
        (SMALL + "redirect lines.dss", 'line 4: "lines.dss" is not found'),
        (SMALL + "redirect m.dss", "redirects to itself"),
        (SMALL + "nwe line.k bus1=b bus2=c", 'line 4: "nwe" is not an OpenDSS command'),
        (SMALL + "new lien.k bus1=b", 'Did you mean "line"'),
        (SMALL + "edit line.l lenght=3", 'Did you mean "length"'),
        (SMALL + "edit line.l linecode=none", "line 4: OpenDSS says"),
        (SMALL + "edit load.b kw=much", "line 4: OpenDSS says"),
        (SMALL + "new indmach012.m bus1=b kv=11", "IndMach012.m cannot be modelled"),
        (SMALL + "set cktmodel=positive", "positive-sequence"),
        (SMALL + "edit load.b kw=1e7 vminpu=0 vlowpu=0", "does not converge"),
    ],
)
def test_faults_name_their_place(write, text, words):
    with pytest.raises(fp.FeederplanError, match=words):
        fp.load(write(text, "m.dss"))


@pytest.mark.parametrize("line", ["redirect ../secret.dss", "buscoords ..\\secret.dss", "cd .."])
def test_with_a_root_nothing_outside_it_is_read(tmp_path, line):
    (tmp_path / "model").mkdir()
    (tmp_path / "secret.dss").write_text("secret")
    (master := tmp_path / "model" / "m.dss").write_text(SMALL + line)
    with pytest.raises(fp.InputError, match="outside the model's files"):
        fp.load(master, root=master.parent)


def test_a_crash_of_the_engine_is_an_error(write, monkeypatch):
    monkeypatch.setattr(engine, "_SERVE", "import os; os.abort()")
    with pytest.raises(fp.InputError, match="engine crashed"):
        fp.load(write(SMALL, "m.dss"))


def test_without_the_extra_it_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(fp.InputError, match=r"\[opendss\]"):
        fp.load(write(SMALL, "m.dss"))
