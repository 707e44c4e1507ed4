"""The gap that `--prove` reaches on large feeders, and under the limits that bind for solar.

Times are CPU seconds, with the search. Name `large` or `limits` to run one table.
"""

import os
import sys
import time
from collections.abc import Iterator
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from common import generated_feeder, print_machine

import feederplan as fp

LIMIT_S = float(os.environ.get("PROOF_LIMIT_S", "20"))
LIGHT_LOAD = [{"load": 1.0}, {"load": 0.3, "weight": 0}]

Row = tuple[str, fp.Feeder, dict[str, Any]]


def large() -> Iterator[Row]:
    for buses in (500, 1000, 2000):
        for seed, units, pf in ((1, 8, 1), (2, 12, 1), (3, 15, 1), (4, 10, 0.9)):
            options = {"units": units, "pf": pf}
            yield f"seed {seed}, pf {pf}", generated_feeder(buses, seed), options


def limits() -> Iterator[Row]:
    feeders = [(fp.load(name), 3) for name in ("ieee33", "ieee69", "india52")]
    feeders += [(generated_feeder(buses, 5), units) for buses, units in ((60, 4), (500, 8))]
    for feeder, units in feeders:
        options = {"units": units, "scenarios": LIGHT_LOAD, "v_min": 0.8}
        yield "no reverse flow", feeder, options | {"max_reverse_kw": 0}
        light = fp.place(feeder, v_max=1.5, **options).after.scenarios[1]
        yield "ceiling at half the rise", feeder, options | {"v_max": (1 + light.v_max_pu) / 2}


if __name__ == "__main__":
    print_machine()
    fp.place("ieee33", units=3, v_min=0.97, prove=True)  # loads the kernels
    for table in (large, limits):
        for name, feeder, options in table() if sys.argv[1:] in ([], [table.__name__]) else ():
            started = time.process_time()
            result = fp.place(feeder, prove=True, time_limit=LIMIT_S, **options)
            print(
                f"{feeder.name:14}{options['units']:3} units  {name:25}{result.objective:9.3f} kW"
                f"  gap {result.gap:7.3%}{time.process_time() - started:6.1f} s",
                flush=True,
            )
