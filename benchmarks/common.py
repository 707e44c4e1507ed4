"""What the benchmarks share: timing, a generated feeder, and power-grid-model as the peer."""

import platform
import resource
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)

import feederplan as fp

PEER_METHODS = (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    flags = next((line for line in lines if line.startswith("flags")), "")
    vectors = next((name for name in ("avx512f", "avx2") if name in flags), "")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "power-grid-model"))
    processor = names[0] if names else platform.machine()
    print(f"{processor} {vectors}, Python {platform.python_version()}, {packages}\n")


def best_seconds(*runs: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least time of each. They take turns, so that a slow spell falls on all alike."""
    best = [np.inf] * len(runs)
    for _ in range(rounds):
        for index, run in enumerate(runs):
            started = time.perf_counter()
            run()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def peak_memory_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def random_plans(feeder: fp.Feeder, plans: int, units: int = 3) -> tuple[np.ndarray, ...]:
    random = np.random.default_rng(1)
    buses = random.integers(1, len(feeder.buses), (plans, units))
    p_kw = random.uniform(0, feeder.load_kw / 8, buses.shape)
    return buses, p_kw, p_kw * random.uniform(0, 0.6, buses.shape)


def generated_feeder(bus_count: int, seed: int = 1) -> fp.Feeder:
    """A tree of long runs and laterals, with 10 MW of load and a drop of about 7%."""
    random = np.random.default_rng(seed)
    child = np.arange(1, bus_count)
    forks = random.random(len(child)) < 0.15
    parent = np.where(forks, (random.random(len(child)) * child).astype(int), child - 1)
    p_kw = random.lognormal(0, 1, bus_count)
    p_kw *= 10_000 / p_kw[1:].sum()
    fed_kw = p_kw.copy()
    for bus in child[::-1]:
        fed_kw[parent[bus - 1]] += fed_kw[bus]
    r_ohm = random.uniform(0.3, 1.7, bus_count) / fed_kw**0.35  # trunks are heavier
    drop = np.zeros(bus_count)
    for bus in child:
        drop[bus] = drop[parent[bus - 1]] + 1.4 * r_ohm[bus] * fed_kw[bus] / (1e3 * 12.47**2)
    r_ohm *= 0.07 / drop.max()
    return fp.Feeder(
        name=f"generated{bus_count}",
        buses=map(str, range(bus_count)),
        base_kv=12.47,
        sources=[fp.Source(bus="0")],
        branches=[
            fp.Branch(from_bus=str(a), to_bus=str(b), r_ohm=r_ohm[b], x_ohm=0.8 * r_ohm[b])
            for a, b in zip(parent, child, strict=True)
        ],
        loads=[fp.Load(bus=str(bus), p_kw=p_kw[bus], q_kvar=0.5 * p_kw[bus]) for bus in child],
    )


class Peer:
    """The same feeder and plans in power-grid-model, asked for no more than the loss needs."""

    def __init__(
        self, feeder: fp.Feeder, buses: np.ndarray, p_kw: np.ndarray, q_kvar: np.ndarray
    ) -> None:
        count, closed = len(feeder.buses), [b for b in feeder.branches if b.closed]
        self._next_id = 0
        data = {
            ComponentType.node: self._rows("node", count, u_rated=np.array(feeder.base_kv) * 1e3),
            ComponentType.line: self._rows(
                "line",
                len(closed),
                from_node=[feeder.position(branch.from_bus) for branch in closed],
                to_node=[feeder.position(branch.to_bus) for branch in closed],
                r1=[branch.r_ohm for branch in closed],
                x1=[branch.x_ohm for branch in closed],
                **{"from_status": 1, "to_status": 1, "c1": 0.0, "tan1": 0.0},
            ),
            ComponentType.source: self._rows(
                "source", 1, node=feeder.position(feeder.sources[0].bus), status=1, u_ref=1, sk=1e20
            ),
        }
        # A plan is a change of the loads at its buses, which is the peer's cheapest update.
        drawn = np.zeros(count, dtype=complex)
        for load in feeder.loads:
            drawn[feeder.position(load.bus)] += 1e3 * complex(load.p_kw, load.q_kvar)
        loads = data[ComponentType.sym_load] = self._rows(
            "sym_load",
            count,
            node=np.arange(count),
            status=1,
            type=LoadGenType.const_power,
            p_specified=drawn.real,
            q_specified=drawn.imag,
        )
        same_bus = buses[:, :, None] == buses[:, None, :]
        net = drawn[buses] - 1e3 * (same_bus * (p_kw + 1j * q_kvar)[:, None, :]).sum(axis=2)
        self._update = initialize_array(DatasetType.update, ComponentType.sym_load, buses.shape)
        self._update["id"] = loads["id"][buses]
        self._update["p_specified"], self._update["q_specified"] = net.real, net.imag
        self._model = PowerGridModel(data)

    def _rows(self, component: str, count: int, **columns: object) -> np.ndarray:
        rows = initialize_array(DatasetType.input, ComponentType[component], count)
        rows["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            rows[name] = values
        return rows

    def loss_kw(self, method: CalculationMethod, threads: int = 1) -> np.ndarray:
        output = self._model.calculate_power_flow(
            update_data={ComponentType.sym_load: self._update},
            calculation_method=method,
            error_tolerance=1e-8,
            max_iterations=100,
            threading=-1 if threads == 1 else threads,
            output_component_types={ComponentType.node: ["p"]},
        )
        return output[ComponentType.node]["p"].sum(axis=1) / 1e3
