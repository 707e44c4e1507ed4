"""`--prove` beside SCIP on the branch-flow mixed-integer cone model, in CPU seconds on one core."""

import math
import os
import time
import timeit

os.environ["OPENBLAS_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

from common import print_machine
from pyscipopt import Model, quicksum

import feederplan as fp

GAP, SCIP_LIMIT_S = 1e-4, float(os.environ.get("SCIP_LIMIT_S", "300"))


def cone_model(feeder: fp.Feeder, units: int) -> Model:
    """Per unit on 1 MVA. Each closed branch must be written away from the source."""
    model, most = Model(), feeder.load_kw / 1e3
    w = {bus: model.addVar(lb=0.81, ub=1.21) for bus in feeder.buses}
    model.addCons(w[feeder.sources[0].bus] == 1)
    lines = [branch for branch in feeder.branches if branch.closed]
    p, q, i2, made, built = (
        {line.to_bus: model.addVar(**kind) for line in lines}
        for kind in ({"lb": None}, {"lb": None}, {}, {"ub": most}, {"vtype": "B"})
    )
    drawn, loss = {load.bus: complex(load.p_kw, load.q_kvar) / 1e3 for load in feeder.loads}, 0
    for line in lines:
        bus, z = line.to_bus, complex(line.r_ohm, line.x_ohm) / feeder.base_kv[0] ** 2
        onward, load = [b.to_bus for b in lines if b.from_bus == bus], drawn.get(bus, 0j)
        model.addCons(
            p[bus] - z.real * i2[bus] + made[bus] == load.real + quicksum(p[b] for b in onward)
        )
        model.addCons(q[bus] - z.imag * i2[bus] == load.imag + quicksum(q[b] for b in onward))
        drop = 2 * (z.real * p[bus] + z.imag * q[bus]) - abs(z) ** 2 * i2[bus]
        model.addCons(w[bus] == w[line.from_bus] - drop)
        model.addCons(p[bus] ** 2 + q[bus] ** 2 <= i2[bus] * w[line.from_bus])
        model.addCons(made[bus] <= most * built[bus])
        loss += 1e3 * z.real * i2[bus]
    model.addCons(quicksum(built.values()) <= units)
    model.setObjective(loss)
    model.setParams({"limits/gap": GAP, "limits/time": SCIP_LIMIT_S})
    model.hideOutput()
    return model


def beside_scip(name: str) -> None:
    feeder = fp.load(name)
    result = fp.place(feeder, units=3, gap=GAP)
    prove = timeit.Timer(lambda: fp.place(feeder, units=3, gap=GAP), timer=time.process_time)
    seconds = min(prove.repeat(20, 1))
    model, started = cone_model(feeder, 3), time.process_time()
    model.optimize()
    theirs = time.process_time() - started
    print(
        f"{name:10}{result.objective:10.4f}{result.bound:10.4f}{seconds:8.4f}"
        f"{model.getPrimalbound():11.4f}{model.getDualbound():10.4f}{theirs:7.1f}"
        f"{math.floor(theirs / seconds):8,}"
    )


if __name__ == "__main__":
    print_machine()
    print(f"{'3 units':10}   plan kW     bound       s  SCIP: plan     bound      s   ratio")
    for name in ("ieee33", "ieee69", "india52"):
        beside_scip(name)
