"""Flows, placement and hosting with a model's controls acting, beside the OpenDSS engine.

Give the folder that holds the public models, from dss-extensions/electricdss-tst. It needs `fork`,
and for the comparison with the first release, a git checkout.
"""

import os
import pickle
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import opendssdirect
from common import best_seconds, print_machine
from multiphase_speed import MASTERS, engine_on, model_folder, three_phase_primary

import feederplan as fp

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from opendss_peer import EngineLimits, engine_loss_kw, engine_settings, generator_commands  # noqa: E402

WITH_CONTROLS = [
    "ieee13/13Bus/IEEE13Nodeckt.dss",
    "ieee34/34Bus/ieee34Mod1.dss",
    "ieee34/34Bus/ieee34Mod2.dss",
    "ieee37/37Bus/ieee37.dss",
    MASTERS["ieee123"],
    "epri_ckt5/Master_ckt5.dss",
    MASTERS["ieee8500"],
    "ieee8500/Master-unbal.dss",
]
FIRST_RELEASE = "21d1767"
HOSTING_STEP_KW, HOSTING_SAMPLE, HOSTING_V_MAX = 20.0, 24, 1.058
FIVE_UNITS = """
import sys, time, feederplan as fp
fp.place(sys.argv[1])  # so that no kernel is compiled in the timing
started = time.perf_counter()
loss_kw = fp.place(sys.argv[2], units=5).after.loss_kw
print(time.perf_counter() - started, loss_kw)
"""


def in_a_copy(work):
    """So that the engine keeps the state with no plan, down to what its interface cannot reset."""
    reading, writing = os.pipe()
    if not os.fork():
        with os.fdopen(writing, "wb") as pipe:
            pickle.dump(work(), pipe)
        os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        answer = pickle.load(pipe)
    os.wait()
    return answer


def settles(engine) -> bool:
    try:
        engine.Solution.Solve()
    except opendssdirect.DSSException:  # its controls hunt
        return False
    return engine.Solution.Converged()


def agreement(master: Path, count: int = 200) -> None:
    """Three units at any sites, each of up to a third of the load, and 0.3 of that in kvar."""
    feeder, engine, random = fp.load(master), engine_on(master), np.random.default_rng(1)
    buses = random.choice(three_phase_primary(feeder), (count, 3))
    p_kw = random.uniform(0, feeder.load_kw / 3, buses.shape)
    q_kvar = p_kw * random.uniform(-0.3, 0.3, buses.shape)
    ours = fp.flow_many(feeder, buses, p_kw, q_kvar, controls="acting")

    def theirs(at: int):
        plan = zip([feeder.buses[bus] for bus in buses[at]], p_kw[at], q_kvar[at], strict=True)
        for command in generator_commands(feeder, plan):
            engine.Text.Command(command)
        return settles(engine) and (engine_settings(engine), engine_loss_kw(engine))

    same, apart, unsolved, only_ours = 0, 0.0, 0, 0
    for at in range(count):
        if not (found := in_a_copy(partial(theirs, at))):
            unsolved, only_ours = unsolved + 1, only_ours + ours.converged[at]
            continue
        settings = (ours.control_settings or {}).items()
        same += ours.converged[at] and all(abs(found[0][k] - own[at]) < 1e-9 for k, own in settings)
        apart = max(apart, abs(ours.loss_kw[at] / found[1] - 1))
    print(f"{master.name:20}{count - unsolved:8}{same:8}{apart:12.0e}{only_ours:10} of {unsolved}")


def resetter(engine):
    """Puts back only the taps and capacitors that have moved, through the quickest calls."""
    taps = [one.TapNumber() for one in engine.RegControls]
    banks = [(one.Name(), list(one.States())) for one in engine.Capacitors]

    def reset() -> None:
        for regulator, tap in zip(engine.RegControls, taps, strict=True):
            if regulator.TapNumber() != tap:
                regulator.TapNumber(tap)
        for bank, (name, states) in zip(engine.Capacitors, banks, strict=True):
            if list(bank.States()) != states:
                bank.States(states)
                engine.Text.Command(f"{'close' if any(states) else 'open'} capacitor.{name} 1")

    return reset


def flows(name: str, master: Path, plans: int) -> None:
    """The engine gets its cheapest update: units stay at their buses, and only sizes change."""
    feeder, random = fp.load(master), np.random.default_rng(1)
    buses = random.choice(three_phase_primary(feeder), 3, replace=False)
    p_kw = random.uniform(0, feeder.load_kw / 3, (plans, 3))
    units = generator_commands(feeder, [(feeder.buses[bus], 0) for bus in buses])
    engine = engine_on(master, *units, "solve")
    reset = resetter(engine)

    def theirs() -> np.ndarray:
        losses = []
        for sizes in p_kw:
            reset()
            for at, kw in enumerate(sizes):
                engine.Generators.Idx(at + 1)
                engine.Generators.kW(kw)
            losses.append(engine_loss_kw(engine) if settles(engine) else np.nan)
        return np.array(losses)

    sites = np.tile(buses, (plans, 1))
    ours = partial(fp.flow_many, feeder, sites, p_kw, tolerance=1e-8, controls="acting")
    same = np.mean(np.abs(ours().loss_kw / theirs() - 1) < 1e-5)
    seconds, peer_seconds = best_seconds(ours, theirs, rounds=3)
    print(
        f"{name:14}{plans / seconds:10,.0f}{plans / peer_seconds:10,.1f}"
        f"{peer_seconds / seconds:8.1f}{same:12.0%}"
    )


def five_units(folder: Path) -> None:
    """Each in a process of its own, reading included."""

    def run(source: Path) -> list[float]:
        line = [sys.executable, "-c", FIVE_UNITS, *(folder / name for name in MASTERS.values())]
        printed = subprocess.check_output(line, env=os.environ | {"PYTHONPATH": str(source)})
        return [float(word) for word in printed.split()]

    with TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        (was_s, was_kw), (now_s, now_kw) = run(Path(scratch) / "src"), run(ROOT / "src")
    print(
        f"Five units: {now_kw:.1f} kW in {now_s:.1f} s, which is {now_s / was_s:.2f} of the time "
        f"of {FIRST_RELEASE} ({was_kw:.1f} kW in {was_s:.1f} s)"
    )


def hosting(master: Path) -> None:
    started = time.perf_counter()
    feeder = fp.load(master)
    ours = fp.hosting(feeder, v_max=HOSTING_V_MAX).buses
    seconds = time.perf_counter() - started
    engine = engine_on(master)
    limits, reset = EngineLimits(engine, 0.0, HOSTING_V_MAX), resetter(engine)

    def stepped(bus: str) -> tuple[float, float]:
        at, begun, kw = feeder.position(bus), time.perf_counter(), 0.0
        phases = [str(phase + 1) for phase in np.flatnonzero(feeder.has_phase[:, at])]
        kv = feeder.base_kv[at] / (3**0.5 if len(phases) == 1 else 1)
        engine.Text.Command(
            f"new generator.g bus1={bus}.{'.'.join(phases)} phases={len(phases)} kv={kv} kw=0 pf=1 "
            "model=1 vminpu=0.1 vmaxpu=10"
        )
        while True:
            reset()
            engine.Generators.First()
            engine.Generators.kW(kw + HOSTING_STEP_KW)
            if not (settles(engine) and limits.hold_in(engine)):
                return kw, time.perf_counter() - begun
            kw += HOSTING_STEP_KW

    sample = np.random.default_rng(1).choice(len(ours), HOSTING_SAMPLE, replace=False)
    theirs_kw, took = np.transpose([in_a_copy(partial(stepped, ours[at].bus)) for at in sample])
    over_kw = np.array([ours[at].capacity_kw for at in sample]) - theirs_kw
    print(
        f"Hosting, {len(ours):,} buses: {seconds:.1f} s, {took.mean() * len(ours) / seconds:.0f} "
        f"times as fast as steps of {HOSTING_STEP_KW:g} kW. Of {HOSTING_SAMPLE} buses, "
        f"{np.sum(over_kw < -1)} are below the last step that holds, and "
        f"{np.sum(over_kw > HOSTING_STEP_KW)} above the first that does not."
    )


if __name__ == "__main__":
    folder = model_folder()
    print_machine()
    print(f"{'of 200 plans':20}  solved    same  loss apart   solved here, not there")
    for name in WITH_CONTROLS:
        agreement(folder / name)
    print(f"{'plans a second':14}      ours   OpenDSS   ratio   same loss")
    flows("ieee123", folder / MASTERS["ieee123"], 3200)
    flows("ieee8500", folder / MASTERS["ieee8500"], 96)
    five_units(folder)
    hosting(folder / MASTERS["ieee8500"])
