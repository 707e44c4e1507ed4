"""What the server refuses."""

import io
import re
import time
import zipfile

import pytest
from fastapi.testclient import TestClient

import feederplan as fp
from feederplan.web import guard, projects
from feederplan.web.app import create_app

TABLE = "# base_kv: 11\nfrom_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\nprivate,2,0.5,0.3,100,50\n"
CIRCUIT = "New Circuit.c basekv=11\nNew Line.l bus1=sourcebus bus2=b\nNew Load.l bus1=b kv=11\n"


@pytest.fixture
def client(tmp_path):
    (folder := tmp_path / "server").mkdir()
    return TestClient(create_app(folder, 8765), base_url="http://127.0.0.1:8765")


@pytest.fixture
def project(client):
    return f"/api/projects/{client.post('/api/projects').json()['id']}"


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def drop(client, project, name, content):
    return client.put(f"{project}/files", params={"name": name}, content=content)


def files_under(folder):
    return [path.name for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://elsewhere.test"},
        {"origin": "http://127.0.0.1:9"},
        {"origin": "null"},
        {"host": "elsewhere.test:8765"},
        {"sec-fetch-site": "cross-site"},
    ],
)
def test_another_origin_or_host_is_refused(client, headers):
    assert client.post("/api/projects", headers={"origin": "http://127.0.0.1:8765"}).is_success
    assert client.post("/api/projects", headers=headers).status_code == 403


@pytest.mark.parametrize("name", ["../../x.csv", "a/../../x.csv", "..\\x.csv", "/x.csv", "C:x.csv"])
def test_a_zip_that_climbs_out_is_refused_whole(client, project, tmp_path, name):
    answer = drop(client, project, "model.zip", zipped({"good.csv": TABLE, name: TABLE}))
    assert answer.status_code == 400
    assert "leads out of its folder" in answer.json()["error"]
    assert not files_under(tmp_path)


def test_a_zip_that_unpacks_too_large_is_refused(client, project, tmp_path):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("zeros.dss", "w") as entry,
    ):
        for _ in range(projects.MOST_BYTES // 10**7 + 1):
            entry.write(bytes(10**7))
    assert "300 MB" in drop(client, project, "model.zip", content.getvalue()).json()["error"]
    assert not files_under(tmp_path)


def test_a_large_upload_and_a_broken_zip_leave_nothing(client, project, tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "MOST_UPLOAD_BYTES", 1000)
    assert drop(client, project, "big.csv", bytes(1001)).status_code == 413
    assert "cannot be opened" in drop(client, project, "a.zip", b"PK").json()["error"]
    assert not files_under(tmp_path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.toml", 'format = 1\n[feeder]\npath = "{table}"\n'),
        ("s.toml", 'format = 1\n[feeder]\npath = "../../feeder.csv"\n'),
        ("s.toml", 'format = 1\n[feeder]\npath = "ieee33"\nloads = "{table}"\n'),
        ("s.toml", 'format = 1\nfeeder = "ieee33"\n[year]\nprofiles = "{table}"\n'),
        ("s.toml", 'format = 1\nfeeder = "ieee33"\n[[generators]]\nspectrum = "{table}"\n'),
        ("m.dss", 'redirect "{script}"\n'),
        ("m.dss", "redirect ../../model.dss\n"),
        ("m.dss", CIRCUIT + "New Loadshape.s npts=1 mult=(file=../../feeder.csv)\n"),
        ("m.dss", CIRCUIT + "Buscoords ../../feeder.csv\n"),
    ],
)
def test_a_dropped_file_cannot_name_one_outside(client, project, write, name, text):
    outside = {"table": write(TABLE).as_posix(), "script": write(CIRCUIT, "model.dss").as_posix()}
    drop(client, project, name, text.format(**outside))
    answer = client.post(f"{project}/feeder", json={"name": name})
    assert re.search("lies outside|not among the files|is not found", answer.json()["error"])
    assert "private" not in answer.text


def test_a_request_cannot_name_a_path(client, project, write):
    path = str(write(TABLE))
    for reading in ({"name": path}, {"name": "ieee33", "loads": path}):
        assert "not among the files" in client.post(f"{project}/feeder", json=reading).text
    client.post(f"{project}/feeder", json={"name": "ieee33"})
    for option in ("profile", "spectrum", "method", "plan"):
        question = {"command": "place", "options": {option: path}}
        assert client.post(f"{project}/jobs", json=question).status_code == 400


def test_jobs_are_bounded_and_a_cancelled_one_frees_its_place(client, project, monkeypatch):
    def endless(*_, progress, **__):
        while True:
            progress("searching")
            time.sleep(0.01)

    def start():
        return client.post(f"{project}/jobs", json={"command": "place"})

    def cancel(answer):
        client.delete(job := f"/api/jobs/{answer.json()['id']}")
        while (state := client.get(job).json()["state"]) == "running":
            time.sleep(0.01)
        return state

    monkeypatch.setattr(fp, "place", endless)
    client.post(f"{project}/feeder", json={"name": "ieee33"})
    first, second = start(), start()
    assert start().status_code == 429
    assert [cancel(first), cancel(start()), cancel(second)] == ["cancelled"] * 3
