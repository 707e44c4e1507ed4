"""Damaged and oversized input is read or refused, and never ends in a traceback or a NaN.

FUZZ_EXAMPLES=20000 makes a longer search.
"""

import json
import os

import oversized
import pytest
from command_line import run
from figures import MATPOWER_CASES, TESTS
from hypothesis import given, settings
from hypothesis import strategies as st
from test_saved_forms import ASKED, READ
from test_table_advice import BY_OPTION
from test_table_variants import LAYOUTS

import feederplan as fp

PIECES = [
    *"0179.,;:-+eE\"'#%\n\t\0 =[](){}/|²Ω\u0663",
    "",
    "1e999",
    "1e-320",
    "nan",
    "inf",
    "9" * 5000,
]
PIECES += [
    "bus",
    "from",
    "to",
    "Total",
    "kV",
    "pu",
    "MW",
    "\n\n",
    "true",
    "[]",
    "null",
    "Tie lines\n",
]
STAMPS = "".join(f"2024-03-0{1 + h // 24} {h % 24:02}:00,{50 + h}.5,0.{h}\n" for h in range(48))
SAMPLES = {
    "feeder.txt": [*READ.values(), *(content for content, _ in ASKED.values())],
    "small.txt": [*LAYOUTS.values(), *BY_OPTION.values()],
    "feeder.csv": [(TESTS / "saved/format-1/feeder.csv").read_text(encoding="utf-8")],
    "case.m": [(MATPOWER_CASES / f"{name}.m").read_text() for name in ("case4_dist", "case12da")],
    "profile.csv": ["time,load (kW),solar\n" + STAMPS, "hour;load\n" + "1;0,55\n" * 24],
    "spectrum.csv": ["order,percent,angle_deg\n1,100,0\n5,20,30\n7,14,10\n", "1 1\n5 0.2\n"],
    "study.toml": [path.read_text(encoding="utf-8") for path in fp.example_studies().values()],
    "plan.json": [
        json.dumps({"format": 1, "units": [{"kind": "generator", "bus": "6", "p_kw": 9}]})
    ],
}
FLOWS = {
    "feeder.txt": lambda path: fp.flow(path, kv=12.66),
    "small.txt": lambda path: fp.flow(path, kv=11),
    "profile.csv": lambda path: fp.flow("ieee33", profile=path),
    "spectrum.csv": lambda path: fp.flow("ieee33", add=["6:900"], spectrum=str(path)),
    "plan.json": lambda path: fp.flow("ieee33", plan=path),
}
# Most edits fall near the head of a file, where its structure is.
EDIT = st.tuples(st.floats(0, 1).map(lambda x: x**3), st.integers(0, 12), st.sampled_from(PIECES))


def outcome(path):
    try:
        return json.dumps(FLOWS.get(path.name, fp.flow)(path).to_dict(), allow_nan=False)
    except fp.FeederplanError as error:
        return str(error)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "100")))
@given(st.integers(0, 999), st.lists(EDIT, min_size=1, max_size=4))
def test_damaged_text(tmp_path_factory, name, choice, edits):
    content = SAMPLES[name][choice % len(SAMPLES[name])]
    for share, cut, piece in edits:
        at = int(share * len(content))
        content = content[:at] + piece + content[at + cut :]
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(content, encoding="utf-8")
    assert len(outcome(path)) > 20


@pytest.mark.parametrize("digits", [400, 5000])
def test_a_whole_number_too_long_for_a_float(write, digits):
    plan = write(f'{{"units": [{{"bus": "6", "p_kw": {"9" * digits}}}]}}', "plan.json")
    study = write(f'format = 1\nfeeder = "ieee33"\nload_scale = {"9" * digits}', "study.toml")
    assert "plan.json" in outcome(plan)
    assert "study.toml" in outcome(study)


@pytest.mark.parametrize("name", ["ieee33.xls", "ieee33.ods"])
@settings(max_examples=15)
@given(st.floats(0, 1), st.binary(min_size=1, max_size=8))
def test_damaged_workbooks(tmp_path_factory, name, share, piece):
    content = (TESTS / "workbooks" / name).read_bytes()
    at, path = int(share * len(content)), tmp_path_factory.getbasetemp() / "feeder.txt"
    path.write_bytes(content[:at] + piece + content[at + len(piece) :])
    assert len(outcome(path)) > 20


@pytest.mark.parametrize("writer", oversized.WRITERS)
def test_input_past_a_limit_is_refused(writer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line, words = writer(tmp_path)
    refused = run(line)
    assert refused.exit_code == 2
    assert words in refused.stderr
