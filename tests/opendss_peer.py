"""OpenDSS as the peer: on its own models, and on a balanced feeder's harmonics."""

import numpy as np
import opendssdirect as dss

# With so large a series reactance, a load is a pure current source at harmonic orders.
_CURRENT_SOURCE = "%SeriesRL=100 puXharm=1e6"


def opendss_thd_pct(feeder, spectrum, share, inverters, capacitors, source_mva, folder):
    """By bus. `spectrum` has rows of (order, per cent, degrees); `share` of each load has it."""
    kv = feeder.base_kv[0]
    z = kv**2 / source_mva * (1 + 10j) / abs(1 + 10j)
    orders, percent, angles = (list(column) for column in zip((1, 100, 0), *spectrum, strict=True))
    load = f"phases=3 kv={kv} model=1 vminpu=0.5 vmaxpu=1.5"
    lines = [
        "clear",
        f'set datapath="{folder}"',
        f"new circuit.c bus1={feeder.sources[0].bus} basekv={kv} "
        f"r1={z.real} x1={z.imag} r0={z.real} x0={z.imag}",
        "new spectrum.clean numharm=1 harmonic=[1] %mag=[100] angle=[0]",
        f"new spectrum.s numharm={len(orders)} harmonic={orders} %mag={percent} angle={angles}",
    ]
    for number, branch in enumerate(b for b in feeder.branches if b.closed):
        r, x, nf = branch.r_ohm, branch.x_ohm, 1e3 * branch.b_us / (2 * np.pi * 60)
        lines.append(
            f"new line.l{number} bus1={branch.from_bus} bus2={branch.to_bus} length=1 "
            f"r1={r} x1={x} r0={r} x0={x} c1={nf} c0={nf} rg=0 xg=0"
        )
    for item in feeder.loads:
        for name, part, kind in (("clean", 1 - share, ""), ("s", share, _CURRENT_SOURCE)):
            lines += [
                f"new load.{name}{item.bus} bus1={item.bus} {load} kw={part * item.p_kw} "
                f"kvar={part * item.q_kvar} spectrum={name} {kind}"
            ] * (part > 0)
    lines += [
        f"new load.g{bus} bus1={bus} {load} kw={-kw} kvar={-kvar} spectrum=s {_CURRENT_SOURCE}"
        for bus, kw, kvar in inverters
    ]
    lines += [f"new capacitor.c{bus} bus1={bus} kv={kv} kvar={kvar}" for bus, kvar in capacitors]
    for line in [*lines, "set tolerance=1e-8 maxiterations=200"]:
        dss.Text.Command(line)

    def volts():
        by_node = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
        return np.array([by_node[f"{bus}.1"] for bus in feeder.buses])

    for _ in range(12):  # our source holds its bus at 1 p.u., whatever its impedance
        dss.Text.Command("solve")
        held_pu = volts()[feeder.position(feeder.sources[0].bus)] * 3**0.5 / (1e3 * kv)
        dss.Vsources.First()
        dss.Vsources.PU(dss.Vsources.PU() / held_pu)
    dss.Text.Command("solve")
    fundamental, squares = volts(), 0
    dss.Text.Command("set mode=harmonics")
    for order in orders[1:]:
        dss.Text.Command(f"set harmonics=[{order}]")
        dss.Text.Command("solve")
        squares += volts() ** 2
    return 100 * np.sqrt(squares) / fundamental


def engine_on(master, *commands):
    """The engine, solved on a model, and solved again after the commands."""
    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    solve = "solve mode=snapshot maxiterations=300 maxcontroliter=200 tolerance=1e-9"
    for command in (f'redirect "{master}"', solve, *commands, "solve"):
        engine.Text.Command(command)
    assert engine.Solution.Converged()
    return engine


def engine_loss_kw(engine):
    return engine.Circuit.Losses()[0] / 1e3


def largest_difference_pu(result, engine):
    """Over the nodes above 0.3 p.u., which must all be in the result."""
    ours = {f"{node.bus}.{node.node}": node.v_pu for node in result.nodes}
    theirs = zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True)
    return max(abs(ours[name] - v_pu) for name, v_pu in theirs if v_pu > 0.3)


def generator_commands(feeder, plan):
    """Three-phase units of constant power, from (bus, kW) or (bus, kW, kvar)."""
    for number, (bus, kw, *kvar) in enumerate(plan):
        at = feeder.position(bus)
        floats = feeder.phasing.base_pu[feeder.phasing.bus == at][0] > 1
        yield (
            f"new generator.unit{number} bus1={bus} kv={feeder.base_kv[at]} kw={kw} "
            f"kvar={sum(kvar)} conn={'delta' if floats else 'wye'} model=1 vminpu=0.1 vmaxpu=10"
        )


def engine_settings(engine):
    """Each controlled transformer's tap, and each controlled capacitor's steps."""
    found = {}
    for name, winding in [(one.Transformer(), one.TapWinding()) for one in engine.RegControls]:
        engine.Transformers.Name(name)
        engine.Transformers.Wdg(winding)
        found[f"Transformer.{name}"] = engine.Transformers.Tap()
    for name in [one.Capacitor() for one in engine.CapControls]:
        engine.Capacitors.Name(name)
        found[f"Capacitor.{name}"] = sum(engine.Capacitors.States())
    return found


class EngineLimits:
    """A band and the ratings, or 0.001 p.u. and 1% of a rating past what the engine now reads."""

    def __init__(self, engine, v_min, v_max):
        v_pu, loading = self._readings(engine)
        self._live = v_pu > 0.3
        self._least, self._most = np.minimum(v_pu - 1e-3, v_min), np.maximum(v_pu + 1e-3, v_max)
        self._most_pct = np.maximum(loading + 1, 100)

    @staticmethod
    def _readings(engine):
        rated = [name.startswith(("Line", "Transformer")) for name in engine.PDElements.AllNames()]
        return np.array(engine.Circuit.AllBusMagPu()), np.array(engine.PDElements.AllPctNorm())[
            rated
        ]

    def hold_in(self, engine, slack_pu=0.0):
        v_pu, loading = self._readings(engine)
        within = ((self._least <= v_pu) & (v_pu <= self._most + slack_pu))[self._live]
        return engine.Solution.Converged() and within.all() and (loading <= self._most_pct).all()


def engine_hosting_kw(engine, feeder, bus, volt_var=False, v_max=1.05, tolerance_kw=0.2):
    """By bisection, with taps held. What is broken already may get no worse, as feederplan asks."""
    position = feeder.position(bus)
    phases = (np.flatnonzero(feeder.has_phase[:, position]) + 1).tolist()
    kv = feeder.base_kv[position] / (3**0.5 if len(phases) == 1 else 1)
    for command in ("batchedit regcontrol..* enabled=no", "batchedit capcontrol..* enabled=no"):
        engine.Text.Command(command)
    engine.Text.Command("solve")
    limits = EngineLimits(engine, 0.0, v_max)
    name, nodes = f"at{position}", ".".join(map(str, phases))
    engine.Text.Command(
        f"new pvsystem.{name} bus1={bus}.{nodes} phases={len(phases)} kv={kv} vminpu=0.1 vmaxpu=9 "
        "%cutin=0 %cutout=0"
    )
    if volt_var:
        curve = "xarray=[.5 .92 .98 1.02 1.08 2] yarray=[.44 .44 0 0 -.44 -.44]"
        engine.Text.Command(f"new xycurve.{name} npts=6 {curve}")
        engine.Text.Command(
            f"new invcontrol.{name} derlist=[pvsystem.{name}] mode=voltvar vvc_curve1={name} "
            "refreactivepower=varmax deltaq_factor=0.2 varchangetolerance=1e-5 "
            "voltagechangetolerance=1e-6"
        )

    def holds(kw):
        size = f"pmpp={kw} kva={2 * kw} kvarmax={kw} kvarmaxabs={kw}"
        engine.Text.Command(f"edit pvsystem.{name} {size}")
        engine.Text.Command("solve")
        return limits.hold_in(engine)

    low, high = 0.0, 100.0
    while holds(high):
        low, high = high, 2 * high
    while high - low > tolerance_kw:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    engine.Text.Command(f"disable pvsystem.{name}")
    if volt_var:
        engine.Text.Command(f"disable invcontrol.{name}")
    return low
