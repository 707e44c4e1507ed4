"""Three-phase flows and placement, beside the OpenDSS engine.

Give the folder that holds ieee123/ and ieee8500/, from dss-extensions/electricdss-tst.
"""

import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import opendssdirect
from common import best_seconds, peak_memory_mb, print_machine

import feederplan as fp

MASTERS = {"ieee123": "ieee123/123Bus/IEEE123Master.dss", "ieee8500": "ieee8500/Master.dss"}
STIFF = "kvar=0 model=1 vminpu=0.1 vmaxpu=10"


def model_folder() -> Path:
    usual = Path(__file__).resolve().parents[2] / "shared" / "opendss"
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else usual
    if not folder.is_dir():
        print("Skipped: give the folder of the OpenDSS models.")
        raise SystemExit
    return folder


def engine_on(master: Path, *commands: str):
    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    solve = "solve maxiterations=300 maxcontroliter=200 tolerance=1e-8"
    for command in (f'redirect "{master}"', solve, *commands):
        engine.Text.Command(command)
    return engine


def three_phase_primary(feeder: fp.Feeder) -> list[int]:
    return [bus for bus in feeder.primary.tolist() if feeder.has_phase[:, bus].all()]


def flows(name: str, master: Path, plans: int) -> None:
    """The engine gets its cheapest update: units stay at their buses, and only sizes change."""
    feeder, random = fp.load(master), np.random.default_rng(1)
    buses = random.choice(three_phase_primary(feeder), 3, replace=False)
    p_kw = random.uniform(0, feeder.load_kw / 8, (plans, 3))
    units = [
        f"new generator.g{at} bus1={feeder.buses[bus]} kv={feeder.base_kv[bus]} kw=1 {STIFF}"
        for at, bus in enumerate(buses)
    ]
    engine = engine_on(master, "set controlmode=off", *units, "solve")

    def theirs() -> np.ndarray:
        losses = []
        for sizes in p_kw:
            for at, kw in enumerate(sizes):
                engine.Generators.Idx(at + 1)
                engine.Generators.kW(kw)
            engine.Solution.Solve()
            losses.append(engine.Circuit.Losses()[0] / 1e3)
        return np.array(losses)

    ours = partial(fp.flow_many, feeder, np.tile(buses, (plans, 1)), p_kw, tolerance=1e-8)
    apart = np.abs(ours().loss_kw / theirs() - 1).max()
    seconds, peer_seconds = best_seconds(ours, theirs, rounds=3)
    print(
        f"{name:10}{plans / seconds:10,.0f}{plans / peer_seconds:10,.0f}"
        f"{peer_seconds / seconds:8.1f}{apart:12.0e}"
    )


def auto_add(master: Path, total_kw: float, units: int, controls: str, scratch: str) -> None:
    """AutoAdd places equal units one by one, for least loss alone."""
    feeder, started = fp.load(master), time.perf_counter()
    sites = " ".join(feeder.buses[bus] for bus in three_phase_primary(feeder))
    mode, added = "off" if controls == "held" else "static", []
    for number in range(units):
        # A second AutoAdd in one engine never returns, so each unit gets a new one.
        engine = engine_on(
            master,
            f"set controlmode={mode}",
            *added,
            "solve",
            f'set datapath="{scratch}" autobuslist=[{sites}] addtype=generator',
            f"set genkw={total_kw / units} genpf=1 lossweight=1 ueweight=0 tolerance=1e-4",
            "new energymeter.m element=Line.ln5815900-1 terminal=1",
            "solve mode=snapshot controlmode=off",
            "solve mode=autoadd",
        )
        bus = engine.Text.Result().partition(",")[0]
        added.append(f"new generator.g{number} bus1={bus} kv=12.47 kw={total_kw / units} {STIFF}")
    engine = engine_on(master, f"set controlmode={mode}", *added, "solve")
    highest = max(engine.Circuit.AllBusMagPu())
    print(
        f"  AutoAdd, the same total: {engine.Circuit.Losses()[0] / 1e3:.1f} kW, "
        f"up to {highest:.3f} p.u., in {time.perf_counter() - started:.0f} s"
    )


def placement(master: Path) -> None:
    """AutoAdd knows no limits. With taps held they bind, so the last case lifts ours too."""
    unlimited = {"v_max": 1.5, "max_unbalance_pct": 100, "max_loading_pct": 1000}
    cases = {"controls acting": {}, "controls held": {"controls": "held"}}
    cases["held, no limits"] = {"controls": "held", **unlimited}
    for name, options in cases.items():
        started = time.perf_counter()
        result = fp.place(master, units=5, **options)
        total_kw = sum(unit.p_kw for unit in result.units)
        print(
            f"5 units, {name}: {total_kw:,.0f} kW in all, loss "
            f"{result.after.loss_kw:.1f} kW, up to {result.after.v_max_pu:.3f} p.u., in "
            f"{time.perf_counter() - started:.1f} s and {peak_memory_mb():.0f} MB"
        )
        with TemporaryDirectory() as scratch:
            auto_add(master, total_kw, 5, options.get("controls", "acting"), scratch)


if __name__ == "__main__":
    folder = model_folder()
    print_machine()
    print(f"{'plans a second':14}  ours   OpenDSS   ratio  loss apart")
    flows("ieee123", folder / MASTERS["ieee123"], 3200)
    flows("ieee8500", folder / MASTERS["ieee8500"], 160)
    fp.place(folder / MASTERS["ieee123"])  # so that no kernel is compiled in the timing
    placement(folder / MASTERS["ieee8500"])
