"""The command line: its words, its JSON and its exit statuses."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import run
from figures import ROOT

import feederplan as fp
from feederplan.base.options import PLACE, flag_of, options_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLOW_KEYS = {"format", "loss_kw", "loss_kvar", "load_kw", "v_min_pu", "v_min_bus", "v_max_pu"}
FLOW_KEYS |= {"violations", "buses", "branches"}
PLACE_KEYS = {"format", "status", "units", "objective", "bound", "gap", "before", "after"}
PLACE_KEYS |= {"method", "seed", "evaluations", "seconds"}


def test_the_program_leads_with_the_answer():
    command = [sys.executable, "-m", "feederplan", "place", "ieee69", "--units", "3"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.startswith("Connect 3 generators to cut losses by 69.1%, from 225.0 to 69.4 kW.")
    assert re.search(r"11 +527\n +18 +380\n +61 +1,719\n", printed)
    assert "0.979 to 1.000 p.u. (was 0.909 to 1.000; allowed 0.9 to 1.1)" in printed
    assert printed.endswith("No limit binds.\n")


def test_help_loads_nothing_heavy():
    code = "import sys, feederplan.cli.commands; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_json_holds_the_promised_keys_and_is_a_plan_file(write):
    printed = run("place ieee33 --units 2 --json").stdout
    plan = json.loads(printed)
    assert plan.keys() >= PLACE_KEYS
    assert plan["units"][0].keys() >= {"kind", "bus", "p_kw", "q_kvar"}
    assert (plan["status"], plan["bound"], plan["gap"]) == ("feasible", None, None)
    flow = json.loads(run(f"flow ieee33 --json --plan '{write(printed, 'plan.json')}'").stdout)
    assert flow.keys() >= FLOW_KEYS
    assert flow == plan["after"]


ANY_FEEDER = [
    "flow {}",
    "flow {} --load-scale 0",
    "flow {} --profile simbench --load-scale 0.5 --energy-price 0.1",
    "place {} --units 2 --prove",
    "place {} --capacitors 1 --v-min 1.09 --broken-limits mend --prove",
    "place {} --method pso --scenario 1:1 --scenario 0.4:1",
    "place {} --objective npv --resource solar",
    "scan {} --curve-points 3",
    "scan {} --v-min 1.09 --broken-limits mend",
    "pareto {} --points 5",
    "compare {} --methods de,auto --runs 2 --evaluations 200 --workers 1",
    "hosting {} --max-step-pct 2",
    "stress {}",
]
BALANCED = ["screen {}", "strategies {}", "impedance {} --source-mva 100"]
JSON_RUNS = [
    *(line.format(name) for line in ANY_FEEDER + BALANCED for name in ("india52", "ieee30")),
    *(line.format(ROOT / "tests" / "models" / "village.dss") for line in ANY_FEEDER),
    *("feeders", "methods", "dispatch ieee30", "reproduce jamil --runs 1"),
]


@pytest.mark.parametrize("command", JSON_RUNS, ids=lambda line: line.replace(str(ROOT), ""))
def test_every_command_gives_json_alone(command):
    done = run(f"{command} --json")
    content = json.loads(done.stdout, parse_constant=pytest.fail)
    assert content["format"] == 1
    assert done.exit_code == (3 if content.get("status") == "infeasible" else 0)
    assert content.get("proven") in (None, True, False)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("flow india52 --load-scale 1.4", 3, "collapses near 1.24, at bus 50"),
        ("place india52 --max-kw 100", 3, "lower voltage limit of 0.9 p.u. is broken"),
        ("place ieee96", 2, 'Did you mean "ieee69"'),
        ("place ieee33 --units -1", 2, "--units is -1"),
        ("place ieee33 --units 0", 2, "places no device"),
        ("place ieee33 --pf 3", 2, "--pf"),
        ("place ieee33 --weights loss", 2, "--weights"),
        ("place ieee33 --min-kw 9 --max-kw 1", 2, "is above"),
        ("place ieee33 --capacitors 1 --pf 0.9", 2, "--pf applies to generators"),
        ("flow ieee33 --add 6", 2, "BUS:KW[:KVAR]"),
        ("flow ieee33 --add 6:inf", 2, "finite"),
        ("flow ieee33 --load-scale nan", 2, "--load-scale"),
        ("flow ieee33 --scenario 1:x", 2, "--scenario"),
        ("flow ieee33 --fuzzy-load 1,2", 2, "--fuzzy-load"),
        ("stress ieee33 --step 0", 2, "--step"),
        ("strategies ieee33 --transfer 1:2:15", 2, "no real load"),
        ("strategies ieee30 --tap 4:12:0", 2, "ratio is 0"),
        ("place ieee33 --load-scale 0 --max-kw 10", 0, "Connect nothing"),
        ("place ieee33 --pf -0.9 --v-min 0.93", 0, "-0.900"),
        ("flow ieee33 --load-model current=0.3,impedance=0.2 --details", 0, "degrees"),
    ],
)
def test_exit_statuses(line, status, words):
    result = run(line)
    assert result.exit_code == status
    assert words in " ".join((result.stdout + result.stderr).split())
    assert status != 2 or not result.stdout


def test_labels_stay_text(write):
    path = write("from_bus,to_bus,r_ohm,x_ohm,p_kw\ns,[b]a:1\x1b[2J,1,1,70\n")
    printed = run(f"place '{path}' --kv 11").stdout
    assert "[b]a:1\\x1b[2J" in printed
    assert "\x1b" not in printed


def test_every_option_has_a_flag():
    listed = run("place --help").output
    assert [name for name in options_of(PLACE) if flag_of(name) not in listed] == []


def test_every_public_name_exists_and_is_typed():
    stub = (Path(fp.__file__).with_suffix(".pyi")).read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == fp.__all__
    assert all(getattr(fp, name) for name in fp.__all__)
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in fp.__all__ if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        content = (page.parent / name).read_bytes().lower().replace(b"-", b" ")
        assert f"# {anchor.replace('-', ' ')}".encode() in content or not anchor


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in PAGES for block in pattern.findall(page.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("block", blocks("console"), ids=lambda block: block.partition("\n")[0])
def test_output_shown_in_the_docs_is_true(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line, _, shown = block.partition("\n")
    result = run(line.removeprefix("$ feederplan "))
    printed = result.stdout or result.stderr
    assert all(part.strip("\n") in printed for part in shown.split("...\n"))


@pytest.mark.parametrize("block", blocks("python"))
def test_python_shown_in_the_docs_runs(block, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(block, {})
    assert capsys.readouterr().out.strip() or list(tmp_path.iterdir())
