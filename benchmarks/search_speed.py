"""The GA against its own power flows, and the default front against pymoo's NSGA-II."""

import sys
from functools import partial
from pathlib import Path

import moocore
import numpy as np
from common import best_seconds, print_machine

import feederplan as fp

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
from with_pymoo import nsga2

STUDY, OBJECTIVES = "generator-and-dstatcom.toml", ["loss", "voltage"]


def genetic() -> None:
    feeder, random = fp.load("ieee69"), np.random.default_rng(0)
    buses, p_kw = random.integers(1, 69, (251, 170, 10)), random.uniform(50, 370, (251, 170, 10))
    flows = partial(fp.flow_many, feeder, tolerance=1e-9)
    ours, by_generation, at_once = best_seconds(
        partial(fp.place, feeder, study="samajpati.toml", method="ga"),
        lambda: [flows(*generation) for generation in zip(buses, p_kw, strict=True)],
        partial(flows, buses.reshape(-1, 10), p_kw.reshape(-1, 10)),
        rounds=10,
    )
    print(
        f"GA, 170 x 250, up to 10 units on ieee69: {ours:.3f} s; "
        f"{ours / by_generation:.1f} times its flows by generation, "
        f"{ours / at_once:.1f} times them in one batch"
    )


def front() -> None:
    run = partial(fp.pareto, STUDY, objectives=OBJECTIVES)
    ours, (seconds,) = run(), best_seconds(run, rounds=3)
    volumes = []
    for seed in range(10):
        theirs = nsga2(fp.problem(STUDY, objectives=OBJECTIVES), seed, ("time", seconds))
        volumes.append(moocore.hypervolume(theirs.F / list(ours.reference.values()), ref=1.0))
    print(
        f"Front: hypervolume {ours.hypervolume:.5f} in {seconds:.2f} s; NSGA-II in that time, "
        f"over 10 seeds: best {max(volumes):.5f}, median {np.median(volumes):.5f}"
    )


def harmonic() -> None:
    for model in ("series", "full"):
        options = {"spectrum": "ideal_six_pulse", "harmonic_model": model, "thd_max": 5}
        runs = (partial(fp.place, "ieee69", units=3, **given) for given in (options, {}))
        seconds, plain = best_seconds(*runs, rounds=3)
        print(f"5% THD, {model}: {seconds:.2f} s, {seconds / plain:.1f} times without")


if __name__ == "__main__":
    print_machine()
    genetic()
    front()
    harmonic()
