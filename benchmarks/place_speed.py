"""`place` in a warm process: its time, that time in the peer's flows, and peak memory."""

from functools import partial

from common import (
    PEER_METHODS,
    Peer,
    best_seconds,
    generated_feeder,
    peak_memory_mb,
    print_machine,
    random_plans,
)

import feederplan as fp


def measure(feeder: fp.Feeder, units: int, rounds: int) -> None:
    run = partial(fp.place, feeder, units=units)
    result = run()
    (seconds,), memory_mb = best_seconds(run, rounds=rounds), peak_memory_mb()
    flows = max(8, 200_000 // len(feeder.buses))
    peer = Peer(feeder, *random_plans(feeder, flows))
    (peer_seconds,) = best_seconds(partial(peer.loss_kw, PEER_METHODS[0]), rounds=2)
    print(
        f"{feeder.name:16}{units:6}{seconds:10.3f}{seconds * flows / peer_seconds:12,.0f}"
        f"{result.evaluations:11,}{memory_mb:9.0f}{result.after.loss_kw:11.4f}"
    )


if __name__ == "__main__":
    print_machine()
    print(f"{'feeder':16} units   seconds  peer flows  our flows  peak MB    loss kW")
    measure(fp.load("ieee69"), 3, rounds=20)
    measure(fp.load("zhang118"), 7, rounds=5)
    measure(generated_feeder(5_000), 10, rounds=2)
    measure(generated_feeder(50_000), 10, rounds=1)
