"""Ctrl-C and Cancel keep the best plan, also while the engine's process is alive."""

import json
import os
import signal
import subprocess
import sys

import pytest
from figures import VALLEY

import feederplan as fp

BAND = {"units": 2, "v_min": 0.95, "v_max": 1.05}
# As a terminal does, the signal goes to the whole group of processes.
AT_STAGE = """
import json, os, signal, sys, time
import feederplan as fp

def progress(stage):
    if sys.argv[3] in stage:
        os.killpg(0, signal.SIGINT)
        time.sleep(60)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    print(json.dumps(getattr(fp, sys.argv[1])(sys.argv[2], progress=progress).to_dict()))
except KeyboardInterrupt:
    print(json.dumps(fp.flow(sys.argv[2], add=["f:100"]).to_dict()))
"""


def interrupted(command, stage):
    line = [sys.executable, "-c", AT_STAGE, command, VALLEY, stage]
    done = subprocess.run(
        line, capture_output=True, start_new_session=True, timeout=300, check=True
    )
    return json.loads(done.stdout)


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="Windows has no process groups of this kind")
@pytest.mark.parametrize("stage", ["Round 2", "true steps", "Checking the plan"])
def test_ctrl_c_keeps_the_best_plan(stage):
    result = interrupted("place", stage)
    assert (result["cut_short"], result["status"]) == (True, "feasible")
    assert result["after"]["loss_kw"] < 0.5 * result["before"]["loss_kw"]


@pytest.mark.skipif(
    not hasattr(signal, "SIGKILL"), reason="Windows has no process groups of this kind"
)
def test_ctrl_c_ends_hosting_and_leaves_the_engine_usable():
    assert interrupted("hosting", "Bus 1")["controls"] == "acting"


@pytest.mark.parametrize("ask", [fp.place, fp.pareto])
@pytest.mark.parametrize("more", [{}, {"resource": "solar"}], ids=["snapshot", "year"])
def test_cancel_keeps_the_best_plan(ask, more):
    cancelled = []

    def progress(stage):
        """As the page's does, it raises at every call from then on."""
        if cancelled or "true steps" in stage:
            cancelled.append(stage)
            raise KeyboardInterrupt

    result = ask(VALLEY, progress=progress, **BAND, **more)
    assert result.cut_short
    assert result.units
