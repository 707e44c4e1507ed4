"""A remedy that a message offers mends the input. Each test takes it from the message itself."""

import ast
import re
import shlex
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from command_line import run
from fastapi.testclient import TestClient

import feederplan as fp
from feederplan.base import errors
from feederplan.base.options import OPTIONS, flag_of
from feederplan.web.app import create_app


def profile(header, *rows, hours=range(24), spelling="%Y-%m-%d %H:%M"):
    times = (datetime(2023, 6, 1) + timedelta(hours=hour) for hour in hours)
    cells = (f"{time:{spelling}},{rows[at % len(rows)]}\n" for at, time in enumerate(times))
    return f"time,{header}\n" + "".join(cells)


FILES = {
    "load.csv": profile("load", 0.5, 0.7),
    "load2.csv": profile("load", 0.6),
    "gap.csv": profile("load", 0.5, hours=[*range(5), *range(7, 24)]),
    "hole.csv": profile("load", *[0.5] * 9, "n/a"),
    "dates.csv": profile("load", 0.5, spelling="%d/%m/%Y %H:%M"),
    "two.csv": profile("Shop load,Farm load", "0.5,0.6"),
    "roofs.csv": profile("PV east,PV west", "0.5,0.6"),
    "mill.csv": profile("load,Mill", "0.5,0.6"),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def refusal(line):
    refused = run(line)
    assert refused.exit_code == 2
    return refused.stderr


def flags_offered(message):
    """With their values, from its sentences of advice."""
    advice = re.split(r"\. (?=[A-Z])", message, maxsplit=1)[1]
    return re.findall(r'--fill-gaps|--[a-z-]+ (?:"[^"]+"|\w+)', advice)


@pytest.mark.parametrize(
    "line",
    [
        "flow ieee33 --profile gap.csv",
        "flow ieee33 --profile hole.csv",
        "flow ieee33 --profile dates.csv",
        "flow ieee33 --profile two.csv",
        "flow ieee33 --profile load.csv --profile load2.csv",
        "flow ieee33 --add 6:100 --profile load.csv --resource solar",
        "flow ieee33 --add 6:100 --profile roofs.csv --resource solar",
        "flow ieee33 --add 6:100 --profile mill.csv --resource wind",
        "hosting ieee33 --buses 6 --profile load.csv",
        "place ieee33 --units 0",
        "scan ieee33 --method bisection --objective voltage",
    ],
)
def test_each_flag_that_is_offered_mends_it(line):
    offered = flags_offered(refusal(line))
    assert offered
    for flag in offered:
        assert run(f"{line} {flag}").exit_code == 0, flag


@pytest.mark.parametrize(
    ("line", "slip"),
    [
        ("flow ieee3", "ieee3"),
        ("flow ieee33 --profile simbnch", "simbnch"),
        ("flow ieee33 --profile mill.csv --load-column Mil", "Mil"),
        ("flow ieee33 --add 6:100 --profile mill.csv --resource Mil", "Mil"),
        ("flow ieee33 --add 6:100 --spectrum ideal_sixpuls", "ideal_sixpuls"),
        ("place ieee33 --objective los", "los"),
        ("place ieee33 --method atuo", "atuo"),
        ("flow jamill.toml", "jamill.toml"),
    ],
)
def test_what_it_asks_whether_you_meant_mends_it(line, slip):
    (meant,) = re.findall(r'Did you mean "([^"]+)"', refusal(line))
    assert run(line.removesuffix(slip) + shlex.quote(meant)).exit_code == 0


@pytest.mark.parametrize(
    ("line", "figure"),
    [
        ("place ieee33 --min-kw 4000", "4000"),
        ("place ieee33 --v-min 0.95 --v-max 0.94", "1.05"),
        ("place ieee33 --min-pf 0.9", None),
    ],
)
def test_the_command_line_is_told_flags_and_not_keys(line, figure):
    message = refusal(line)
    assert not re.search(r"[a-z]_[a-z]", message)
    flag = re.findall(r"--[a-z-]+(?: optimal)?", message)[-1]
    assert run(f"{line} {flag} {figure or ''}").exit_code in (0, 3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("v_min", "0.9"),
        ("units", "2"),
        ("max_kw", "900"),
        ("[limits]\nmax_kw", "900"),
        ("seed", "1"),
    ],
)
def test_a_key_moved_to_where_it_is_sent_is_read(text, value):
    Path("s.toml").write_text(f"{text} = {value}")
    message = refusal("flow ieee33 --study s.toml")
    key, table = re.search(r"(?:as (\w+)|belongs) under (\[\w+\])", message).groups()
    Path("s.toml").write_text(f"{table}\n{key or text.split()[-1]} = {value}")
    assert run("flow ieee33 --study s.toml").exit_code == 0


def test_a_plans_key_renamed_as_told_is_a_remark():
    text = '{"units": [{"bus": 6, "p_kw": 1, "status": "built"}]}'
    Path("p.json").write_text(text)
    (name,) = re.findall(r'call it "([^"]+)"', refusal("flow ieee33 --plan p.json"))
    Path("p.json").write_text(text.replace("status", name))
    assert run("flow ieee33 --plan p.json").exit_code == 0


def test_fill_gaps_is_not_offered_where_it_would_fail():
    Path("p.csv").write_text(profile("load", 0.5, hours=[0, 1, 2, 3, 40]))
    assert "--fill-gaps" not in refusal("flow ieee33 --profile p.csv")
    Path("p.csv").write_text(FILES["load.csv"].replace("05:00", "05:20"))
    assert "--fill-gaps" not in refusal("flow ieee33 --profile p.csv")


def test_python_is_told_the_keyword():
    with pytest.raises(fp.InputError) as caught:
        fp.flow("ieee33", profile="gap.csv")
    (keyword,) = re.findall(r"(\w+)=True", caught.value.__notes__[0])
    assert fp.flow("ieee33", profile="gap.csv", **{keyword: True}).year.load_kwh > 0


def test_the_page_is_told_its_field(tmp_path):
    client = TestClient(create_app(tmp_path, 8765), base_url="http://127.0.0.1:8765")
    project = f"/api/projects/{client.post('/api/projects').json()['id']}"
    table = "from_bus,to_bus,r_ohm,x_ohm,p_kw\n1,2,1,1,70\n"
    client.put(f"{project}/files", params={"name": "f.csv"}, content=table)
    error = client.post(f"{project}/feeder", json={"name": "f.csv"}).json()["error"]
    label = re.search(r'the field "([^"]+)"', error)[1]
    field = re.search(rf'{label} <input name="(\w+)"', client.get("/").text)[1]
    assert client.post(f"{project}/feeder", json={"name": "f.csv", field: 11}).status_code == 200


@pytest.mark.parametrize(
    ("extra", "package"),
    [("opendss", "opendssdirect"), ("web", "uvicorn"), ("cluster", "distributed")],
)
def test_a_missing_extra_names_its_packages_and_no_folder(extra, package):
    with pytest.raises(fp.InputError) as caught:
        errors.require_extra("a_module_that_is_not_there", extra, "This")
    needs = re.findall(r'"([^"]+)"', str(caught.value).partition(" install ")[2])
    assert any(need.lower().startswith(package) for need in needs)
    assert not any(need.startswith((".", "feederplan", "pytest")) for need in needs)


def test_every_flag_that_the_source_names_exists():
    known = {flag_of(option.keyword) for option in OPTIONS} | {"--help", "--port", "--version"}
    named = {
        flag
        for path in Path(fp.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*", node.value)
    }
    assert named - known == {"--python"}  # which is uv's
