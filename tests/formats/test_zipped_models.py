"""An OpenDSS model in a zip gives what the engine does for its files, and leaves nothing behind."""

import tempfile
import zipfile

import pytest
from opendss_peer import engine_loss_kw, engine_on

import feederplan as fp

SOURCE = "Clear\nNew Circuit.c basekv=11 bus1=s\n"
LINES = "New Line.l bus1=s bus2=a r1=2 x1=1.5 length=1\nNew Load.d bus1=a kv=11 kw=900 kvar=300\n"
REST = "Redirect parts/lines.dss\nSet VoltageBases=[11]\nCalcVoltageBases\n"
MODEL = {
    "m/Master.dss": SOURCE + REST,
    "m/parts/lines.dss": LINES,
    "__MACOSX/m/._Master.dss": SOURCE,
}


@pytest.fixture
def zipped(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def make(files, name="model.zip"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, text in files.items():
                archive.writestr(member, text)
        return tmp_path / name

    yield make
    assert not list(scratch.rglob("lines.dss"))


def test_its_flow_and_its_export_are_the_engines(zipped, tmp_path):
    result = fp.flow(path := zipped(MODEL), add=["a:400"])
    script = fp.export(result, tmp_path / "plan.dss")
    assert "model.zip/m/Master.dss" in script.read_text()
    assert "scratch" not in script.read_text() + fp.study_file(result)
    zipfile.ZipFile(path).extractall(tmp_path)
    engine = engine_on(tmp_path / "m" / "Master.dss", f'redirect "{script}"')
    assert result.loss_kw == pytest.approx(engine_loss_kw(engine), rel=1e-4)


def test_the_master_is_the_script_that_runs_the_others(zipped):
    files = {"master.dss": "Redirect a.dss\n" + REST, "a.dss": SOURCE, "parts/lines.dss": LINES}
    feeder = fp.load(zipped(files))
    assert feeder.load_kw == pytest.approx(900)
    assert "master.dss was read, and not a.dss" in feeder.notes[0]


def test_of_several_masters_the_one_that_is_named(zipped, write):
    other = SOURCE + REST + "Edit Load.d kw=100\n"
    path = zipped({"one.dss": SOURCE + REST, "two.dss": other, "parts/lines.dss": LINES})
    with pytest.raises(fp.InputError, match=r"masters one\.dss, two\.dss") as caught:
        fp.load(path)
    assert fp.load(str(caught.value).split('"')[1]).load_kw == pytest.approx(900)
    study = write(fp.study_file(fp.flow(path / "two.dss")), "again.toml")
    assert fp.flow(study).load_kw == pytest.approx(100)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"../Master.dss": SOURCE}, "leads out of its folder"),
        ({"Master.dss": SOURCE + "Redirect ../lines.dss\n"}, "outside the model's files"),
        ({"feeder.csv": "1,2"}, "holds no OpenDSS model"),
    ],
)
def test_faults(zipped, files, words):
    with pytest.raises(fp.InputError, match=words) as caught:
        fp.load(zipped(files))
    assert "scratch" not in str(caught.value)


def test_a_batch_takes_the_zips_that_hold_models(zipped, tmp_path):
    for name, files in {"a": MODEL, "b": MODEL, "photos": {"x.jpg": ""}}.items():
        zipped(files, f"all/{name}.zip")
    rows = fp.batch(tmp_path / "all", workers=1, out=tmp_path / "out").to_dict()["feeders"]
    assert {row["feeder"]: row["status"] for row in rows} == {
        "a.zip": "feasible",
        "b.zip": "feasible",
    }
