"""A year's placement, and hosting capacity beside bisection in OpenDSS."""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import PEER_METHODS, Peer, best_seconds, print_machine, random_plans
from multiphase_speed import MASTERS, model_folder

import feederplan as fp

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from opendss_peer import engine_hosting_kw, engine_on

SAMPLE = 8


def solar_year() -> None:
    feeder = fp.load("ieee69")
    ours = partial(fp.place, feeder, units=3, resource="solar")
    peer = partial(Peer(feeder, *random_plans(feeder, 8760)).loss_kw, PEER_METHODS[0])
    seconds, peer_seconds = best_seconds(ours, peer, rounds=3)
    print(
        f"3 solar units over a year on ieee69: {seconds:.2f} s, "
        f"{seconds / peer_seconds:.1f} times the peer's flows for one plan's year"
    )


def hosting(master: Path, scale: float, v_max: float) -> None:
    started = time.perf_counter()
    feeder = fp.load(master)
    ours = fp.hosting(feeder, load_scale=scale, v_max=v_max, controls="held").buses
    seconds = time.perf_counter() - started
    engine, apart = engine_on(master, "set controlmode=off", f"set loadmult={scale}"), 0.0
    started = time.perf_counter()
    for at in np.random.default_rng(1).choice(len(ours), SAMPLE, replace=False):
        theirs = engine_hosting_kw(engine, feeder, ours[at].bus, v_max=v_max, tolerance_kw=1.0)
        apart = max(apart, abs(ours[at].capacity_kw - theirs))
    peer_seconds = (time.perf_counter() - started) * len(ours) / SAMPLE
    print(
        f"Hosting, held, {len(ours):,} buses, load x{scale}, {v_max} p.u.: {seconds:.1f} s, "
        f"{peer_seconds / seconds:.0f} times as fast as bisection to 1 kW; {apart:.2f} kW apart"
    )


if __name__ == "__main__":
    print_machine()
    solar_year()
    folder = model_folder()
    fp.hosting(folder / MASTERS["ieee123"])  # so that no kernel is compiled in the timing
    hosting(folder / MASTERS["ieee8500"], 1.0, 1.05)
    hosting(folder / MASTERS["ieee8500"], 0.5, 1.06)
