"""`flow_many` against power-grid-model's fastest batch method: same plans, same tolerance."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numba
import numpy as np
from common import PEER_METHODS, Peer, best_seconds, print_machine, random_plans

import feederplan as fp

PLANS = 40_000


def with_ties_closed(name: str) -> fp.Feeder:
    feeder = fp.load(name)
    branches = [replace(branch, closed=True) for branch in feeder.branches]
    return replace(feeder, name=f"{name} meshed", branches=branches)


@numba.njit(nogil=True, error_model="numpy")
def arithmetic(values: np.ndarray) -> None:
    for _ in range(4_000):
        for index in range(len(values)):
            values[index] = 0.999 * values[index] + 0.001 / (values[index] + 1)


def two_thread_gains(on_one: Callable[[], object], on_two: Callable[[], object]) -> np.ndarray:
    """Ours, and that of work with no serial part, which is all that the machine gives just then.

    A shared machine's speed drifts, so each run on two threads is set against the one before it.
    """
    first, second = (partial(arithmetic, np.ones(4_096)) for _ in range(2))

    def in_turn() -> None:
        first()
        second()

    def together() -> None:
        other = pool.submit(first)
        second()
        other.result()

    with ThreadPoolExecutor(1) as pool:
        runs = on_one, on_two, in_turn, together
        turns = np.array([best_seconds(*runs, rounds=1) for _ in range(200)])
    return np.median(turns[:, ::2] / turns[:, 1::2], axis=0)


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
    gain, ideal_gain = two_thread_gains(*runs[:2])
    print(
        f"{feeder.name:21}{1e6 * one / PLANS:8.2f}{1e6 * peer_one / PLANS:9.1f}"
        f"{peer_one / one:11.1f}{peer_two / two:11.1f}{gain:7.2f}{ideal_gain:7.2f}"
        f"{difference_kw:11.0e}   {fastest.name}"
    )


def long_batch(name: str) -> None:
    """Waking a thread has a fixed cost, which tells on the shortest batch of the table."""
    feeder = fp.load(name)
    ours = partial(fp.flow_many, feeder, *random_plans(feeder, 10 * PLANS))
    gain, ideal_gain = two_thread_gains(ours, partial(ours, threads=2))
    print(f"{name}, {10 * PLANS:,} plans: 2 threads over 1 {gain:.2f}, ideal {ideal_gain:.2f}")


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
    print(f"{'':21}microseconds a flow      times the peer      2 over 1    largest")
    print(
        f"{'feeder':21}    ours     peer   1 thread  2 threads   ours  ideal  diff., kW"
        "   peer method"
    )
    for name in ("ieee33", "ieee69", "mantovani136"):
        compare(fp.load(name))
    for name in ("ieee33", "mantovani136"):
        compare(with_ties_closed(name))
    long_batch("ieee33")
    print(f"\n{'12 orders, over plain':21}      series  with loads        full")
    for name in ("ieee33", "ieee69", "mantovani136"):
        harmonic_cost(name)
