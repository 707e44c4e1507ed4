"""`flow_many` against power-grid-model's fastest batch method: same plans, same tolerance."""

from dataclasses import replace
from functools import partial

import numpy as np
from common import PEER_METHODS, Peer, best_seconds, print_machine, random_plans

import feederplan as fp

PLANS = 40_000


def with_ties_closed(name: str) -> fp.Feeder:
    feeder = fp.load(name)
    branches = [replace(branch, closed=True) for branch in feeder.branches]
    return replace(feeder, name=f"{name} meshed", branches=branches)


def compare(feeder: fp.Feeder) -> None:
    plans = random_plans(feeder, PLANS)
    peer, ours = Peer(feeder, *plans), partial(fp.flow_many, feeder, *plans, tolerance=1e-8)
    difference_kw = np.abs(ours().loss_kw - peer.loss_kw(PEER_METHODS[0])).max()
    peer_runs = [partial(peer.loss_kw, method) for method in PEER_METHODS]
    fastest = PEER_METHODS[np.argmin(best_seconds(*peer_runs, rounds=1))]
    # Ours takes milliseconds, so it gets more turns in which to find both cores free.
    runs = [partial(ours, threads=n) for n in (1, 2)] * 8
    runs += [partial(peer.loss_kw, fastest, n) for n in (1, 2)]
    seconds = np.reshape(best_seconds(*runs, rounds=4), (-1, 2))
    (one, two), (peer_one, peer_two) = seconds[:-1].min(axis=0), seconds[-1]
    # A shared machine's speed drifts, so each run on two threads is set against the one before it.
    pairs = np.array([best_seconds(*runs[:2], rounds=1) for _ in range(60)])
    gain = np.median(pairs[:, 0] / pairs[:, 1])
    print(
        f"{feeder.name:21}{1e6 * one / PLANS:8.2f}{1e6 * peer_one / PLANS:9.1f}"
        f"{peer_one / one:11.1f}{peer_two / two:11.1f}{gain:10.2f}{difference_kw:11.0e}"
        f"   {fastest.name}"
    )


def harmonic_cost(name: str) -> None:
    feeder = fp.load(name)
    plain = partial(fp.flow_many, feeder, *random_plans(feeder, PLANS))
    runs = [
        partial(plain, harmonics=fp.Harmonics(model=model, spectrum="ideal_six_pulse", loads=loads))
        for model, loads in (("series", ()), ("series", {"share": 0.2}), ("full", ()))
    ]
    plain_seconds, *seconds = best_seconds(plain, *runs, rounds=7)
    print(f"{name:21}" + "".join(f"{one / plain_seconds:12.1f}" for one in seconds))


if __name__ == "__main__":
    print_machine()
    print(f"{'':21}  microseconds a flow    times the peer     2 over 1    largest")
    print(
        f"{'feeder':21}    ours     peer   1 thread  2 threads    thread  diff., kW   peer method"
    )
    for name in ("ieee33", "ieee69", "mantovani136"):
        compare(fp.load(name))
    for name in ("ieee33", "mantovani136"):
        compare(with_ties_closed(name))
    print(f"\n{'12 orders, over plain':21}      series  with loads        full")
    for name in ("ieee33", "ieee69", "mantovani136"):
        harmonic_cost(name)
