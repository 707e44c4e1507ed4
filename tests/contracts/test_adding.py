"""A device, a metric and a format, each in one file under added/, with no change to the product."""

import json
import subprocess
import sys

import pytest
from figures import ROOT, TESTS

ADDED = TESTS / "contracts" / "added"
# Long cables at night: the loads send 900 kvar back.
SPANS = "{phases} 12.47\na 0.6 0.9 100 -200\nb 0.6 0.9 100 -300\nc 0.6 0.9 100 -400\n"
# In a process of its own, so that no other test meets what it adds.
SCRIPT = """
import json, sys
import feederplan as fp
feeder, study, plan, elements = sys.argv[1:]
fp.place("ieee33")  # so that the study's schema is built before anything is added
import reactor, source_kvar, spans

least = fp.place(feeder, reactors=1, max_kvar=600, objective="source_kvar")
limited = fp.place(study)
open(plan, "w").write(json.dumps(limited.to_dict()))
fp.export(limited, elements)
fresh = [fp.flow(feeder, plan=one).to_dict() for one in (least, plan)]
by_ga = fp.place(study, method="ga:generations=30").objective
said = fp.describe(least), fp.report_html(limited)
print(json.dumps([least.to_dict(), limited.to_dict(), fresh, by_ga, said]))
"""
STUDY = """feeder = "line.spans"
reactors = { count = 1 }
limits = { max_source_kvar = 50, broken_limits = "mend" }
money = { reactor = { capital_per_kvar = 10 } }
"""


@pytest.mark.parametrize(("phases", "solver"), [(1, "sweep"), (3, "multiphase")])
def test_place_uses_a_new_device_metric_and_format(phases, solver, write, tmp_path):
    files = write(SPANS.format(phases=phases), "line.spans"), write(STUDY, "study.toml")
    elements = tmp_path / "plan.elements"
    command = [sys.executable, "-c", SCRIPT, *files, tmp_path / "plan.json", elements]
    done = subprocess.run(command, cwd=ADDED, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    least, limited, fresh, by_ga, (words, report) = json.loads(done.stdout)
    kvar = [abs(flow["supplies"][0]["q_kvar"]) for flow in fresh]

    assert least["after"]["solver"] == solver
    assert [(unit["kind"], unit["q_kvar"]) for unit in least["units"]] == [("reactor", -600)]
    assert least["objective_before"] == pytest.approx(900, rel=0.02)
    assert least["objective"] == pytest.approx(kvar[0]) == pytest.approx(300, rel=0.05)
    assert words.startswith("Connect 1 reactor to cut the reactive power at the source by")

    (unit,) = limited["units"]
    assert kvar[1] == pytest.approx(50, abs=0.01)
    assert [one["limit"] for one in limited["binding"]] == ["source_kvar"]
    assert "limit on the source&#39;s kvar of 50 kvar" in report
    assert limited["money"]["capital"] == pytest.approx(-10 * unit["q_kvar"])
    assert limited["objective"] <= by_ga <= 1.05 * limited["objective"]
    assert elements.read_text() == f"reactor {unit['bus']} {unit['q_kvar']}\n"


def test_the_worked_example_in_the_manual_is_this_device():
    example = (ADDED / "reactor.py").read_text().partition("\n\n")[2]
    assert example in (ROOT / "docs" / "internals.md").read_text(encoding="utf-8")
