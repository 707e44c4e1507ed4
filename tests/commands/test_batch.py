"""A folder of feeders, on local processes and on a real cluster on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from figures import TESTS
from random_feeders import random_feeder

import feederplan as fp
from feederplan.commands.workers import WorkerDied, run_all

OPTIONS = {"units": 2, "resource": "wind"}


@pytest.fixture(scope="module")
def feeders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeders")
    for seed in range(19):
        fp.convert(
            random_feeder(seed, 12 + seed), folder / f"f{seed:02}.{'m' if seed % 2 else 'csv'}"
        )
    (folder / "bad.csv").write_text("from_bus,to_bus,r_ohm,x_ohm,p_kw\na,b,x,1,1\n")
    profile = folder.parent / "day.csv"
    profile.write_text("load,wind\n" + "".join(f"{1 - h / 40},{h % 7 / 7}\n" for h in range(24)))
    return folder, OPTIONS | {"profile": profile}


@pytest.fixture(scope="module")
def local(feeders, tmp_path_factory):
    return fp.batch(feeders[0], out=tmp_path_factory.mktemp("local"), **feeders[1])


def test_the_table_ranks_what_place_finds_and_a_bad_feeder_fails_alone(feeders, local):
    *solved, bad = local.feeders
    assert (len(solved), bad.feeder, bad.status) == (19, "bad.csv", "failed")
    assert "bad.csv, row 2" in bad.error
    assert [one.gain for one in solved] == sorted((one.gain for one in solved), reverse=True)
    path = feeders[0] / solved[0].feeder
    assert solved[0].loss_kw == pytest.approx(fp.place(path, **feeders[1]).after.loss_kw)
    plan = Path(local.out) / f"{solved[0].feeder}.plan.json"
    flow = fp.flow(path, plan=plan, profile=feeders[1]["profile"])
    assert flow.loss_kw == pytest.approx(solved[0].loss_kw)
    assert "19 of 20 feeders were solved" in fp.describe(local)


def test_only_what_changed_is_done_again(tmp_path):
    folder, out = tmp_path / "feeders", tmp_path / "feeders" / "out"
    shutil.copytree(TESTS / "models", folder / "model")
    (folder / "model" / "xy.csv").write_text("a,0,0\n")
    with (folder / "model" / "village.dss").open("a") as master:
        master.write("buscoords xy.csv\n")
    for name in ("ieee33", "ieee69"):
        fp.convert(name, folder / f"{name}.csv")

    def reused(**options):
        return fp.batch(folder, out=out, controls="held", **options).reused

    assert [reused(), reused()] == [0, 3]
    (folder / "model" / "xy.csv").write_text("a,1,0\n")
    (out / "ieee33.csv.plan.json").write_text("{")
    assert [reused(), reused(pf=0.9)] == [1, 0]


def test_a_killed_run_resumes_with_nothing_lost(feeders, local, tmp_path):
    flags = ["--units", "2", "--resource", "wind", "--profile", feeders[1]["profile"]]
    command = [sys.executable, "-m", "feederplan", "batch", feeders[0], "--out", tmp_path, *flags]
    with running([*command, "--workers", "1"]) as process:
        wait_for(lambda: len(list(tmp_path.glob("f*.plan.json"))) >= 3)
        os.killpg(process.pid, signal.SIGKILL)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("f*.plan.json")}
    resumed = fp.batch(feeders[0], out=tmp_path, **feeders[1])
    assert 3 <= resumed.reused == len(kept) < 19
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert resumed.feeders == local.feeders


def test_a_job_that_ends_its_process_fails_alone():
    calls = [(at, (os._exit, (1,)) if at == 2 else (abs, (-at,))) for at in range(5)]
    found = dict(run_all(iter(calls), 2, None))
    assert isinstance(found.pop(2), WorkerDied)
    assert found == {0: 0, 1: 1, 3: 3, 4: 4}


@contextmanager
def running(command, **how):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, start_new_session=True, **quiet, **how)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 240  # a first run compiles
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_cluster_that_loses_a_worker_gives_the_same_table(feeders, local, tmp_path, monkeypatch):
    from distributed import Client

    dask, card = Path(sys.executable).with_name("dask"), tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared = [*loopback, "--scheduler-file", card]
    worker = [
        dask,
        "worker",
        *shared,
        "--no-nanny",
        "--nthreads",
        "1",
        "--local-directory",
        tmp_path,
    ]
    # The workers run elsewhere, so that the profile's relative path means nothing to them.
    monkeypatch.chdir(feeders[0].parent)
    options = feeders[1] | {"profile": "day.csv"}
    with (
        running([dask, "scheduler", "--port", "0", *shared]),
        running(worker, cwd=tmp_path) as doomed,
        running(worker, cwd=tmp_path),
    ):
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)

        def end_one_midway(stage):
            if stage.startswith("Feeder 8 "):
                doomed.kill()

        on_cluster = {"scheduler": address, "progress": end_one_midway}
        result = fp.batch(feeders[0], out=tmp_path / "out", **on_cluster, **options)
        assert doomed.poll() is not None
        assert result.feeders == local.feeders

        compare = {"methods": ["de"], "runs": 3, "evaluations": 200, **options}
        there, here = (fp.compare("ieee33", scheduler=at, **compare) for at in (address, None))
        assert [run.objective for run in there.runs] == [run.objective for run in here.runs]
