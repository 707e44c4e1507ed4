"""What ten times the buses, hours or plans cost, and how soon input past a limit is refused."""

import resource
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import best_seconds, generated_feeder, print_machine, random_plans

import feederplan as fp

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import oversized

Run = Callable[[], object]


def peak_mb(run: Run) -> float:
    """Kernels allocate nothing, so Python's own count is whole."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold(name: str, size: int, prepare: Callable[[int], Run]) -> None:
    runs = prepare(size), prepare(10 * size)
    (short, long), (small, large) = best_seconds(*runs, rounds=3), map(peak_mb, runs)
    print(f"{name:24}{size:9,}{long:10.2f}{long / short:8.1f}{large:10.0f}{large / small:8.1f}")


@cache
def table(folder: Path, buses: int) -> Path:
    return fp.convert(generated_feeder(buses), folder / f"{buses}.csv")


def over_hours(folder: Path, question: Callable[..., object], hours: int) -> Run:
    random, start = np.random.default_rng(1), datetime(2001, 1, 1)
    sun = np.maximum(-np.cos(np.arange(hours) * np.pi / 12), 0) * random.random(hours)
    rows = enumerate(zip(random.uniform(0.3, 1, hours), sun, strict=True))
    text = "".join(f"{start + timedelta(hours=at)},{x:.3f},{s:.3f}\n" for at, (x, s) in rows)

    def run() -> object:
        # A new name, so that the profile is read each time.
        (path := folder / f"{time.perf_counter_ns()}.csv").write_text("time,load,solar\n" + text)
        return question("ieee69", profile=path)

    return run


def refusals(folder: Path) -> None:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))

    for writer in oversized.WRITERS:
        line, words = writer(folder)
        command, started = [sys.executable, "-m", "feederplan", *line.split()], time.perf_counter()
        done = subprocess.run(command, cwd=folder, preexec_fn=cap, capture_output=True, text=True)
        outcome = "refused" if done.returncode == 2 and words in done.stderr else done.stderr[-200:]
        print(f"{writer.__name__:24}{time.perf_counter() - started:6.2f} s  {outcome}")


if __name__ == "__main__":
    print_machine()
    with TemporaryDirectory() as name:
        folder, ieee69 = Path(name), fp.load("ieee69")
        solar = partial(fp.place, units=3, resource="solar")
        print(f"{'ten times':24}     from   seconds   ratio        MB   ratio")
        tenfold("buses: read, flow", 5_000, lambda n: partial(fp.flow, table(folder, n)))
        tenfold(
            "buses: read, place 10", 5_000, lambda n: partial(fp.place, table(folder, n), units=10)
        )
        tenfold("hours: read, flow", 8_760, partial(over_hours, folder, fp.flow))
        tenfold("hours: read, place 3", 8_760, partial(over_hours, folder, solar))
        tenfold("plans", 100_000, lambda n: partial(fp.flow_many, ieee69, *random_plans(ieee69, n)))
        print("\nPast a limit, as a whole process under a cap of 1 GB")
        refusals(folder)
