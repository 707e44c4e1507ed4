"""The controls of the engine's solved circuit, as far as our own flow can run them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.formats.opendss.devices import GENERATING, own_movement
from feederplan.formats.opendss.element import (
    CircuitElement,
    curve_named,
    each,
    elements,
    phasors,
    primitive_admittance,
)
from feederplan.formats.opendss.solar import stated_array
from feederplan.network.controls import (
    HIGHEST,
    LOWEST,
    MEAN,
    Band,
    Battery,
    Coil,
    Controls,
    Curve,
    Inverter,
    PeakShaver,
    Regulator,
    SwitchedCapacitor,
    Terminal,
)
from feederplan.network.solar_array import KEEPS_KW

_NEVER_MODELLED = ("expcontrol", "gendispatcher", "espvlcontrol")
_SENSED_KINDS = ("line", "transformer", "autotrans", "capacitor", "reactor")
_PHASES = {"max": HIGHEST, "min": LOWEST, "avg": MEAN}
_SWITCHED_OFF = -1

_Control = TypeVar("_Control")


class _NotModelled(Exception):
    """Holds what it is about a control that our flow lacks."""


class _Element(CircuitElement):
    def __init__(self, dss: Any, name: str) -> None:
        if dss.Circuit.SetActiveElement(name) < 0:
            raise _NotModelled(f"no {name.partition('.')[0]}")
        super().__init__(dss, dss.CktElement.Name())

    def phase(self, key: str) -> int:
        return _PHASES.get(self.text(key)) or int(self[key]) - 1

    def require(self, **usual: str) -> None:
        for key, value in usual.items():
            if self.text(key) != value:
                raise _NotModelled(f"{key}={self.text(key)}")


def read_controls(dss: Any) -> Controls:
    units = elements(dss, *GENERATING)
    unmodelled = [f"{unit.name} ({how})" for unit in units if (how := own_movement(unit))]
    if dss.Solution.ControlMode() == _SWITCHED_OFF:
        return Controls(unmodelled=tuple(unmodelled))
    unmodelled += [name for kind in _NEVER_MODELLED for name in each(dss, kind)]
    moved: set[str] = set()

    def read(
        kind: str,
        reader: Callable[[_Element], Iterator[_Control]],
        moves: Callable[[_Control], list[str]],
    ) -> tuple[_Control, ...]:
        found: list[_Control] = []
        for name in list(each(dss, kind)):
            try:
                own = list(reader(_Element(dss, name)))
                targets = {element for control in own for element in moves(control)}
                if shared := targets & moved:
                    raise _NotModelled(f"a second control of {min(shared)}")
            except _NotModelled as reason:
                unmodelled.append(f"{name} ({reason})")
            else:
                moved.update(targets)
                found += own
        return tuple(found)

    return Controls(
        read("regcontrol", _regulator, lambda one: [one.sensed.part]),
        read("capcontrol", _capacitor, lambda one: [one.capacitor]),
        read("invcontrol", _inverters, lambda one: [one.owner]),
        read("storagecontroller", _peak_shaver, lambda one: [b.owner for b in one.batteries]),
        tuple(unmodelled),
    )


def _terminal(control: _Element) -> Terminal:
    element = _Element(control.dss, control.text("element"))
    if element.name.partition(".")[0].lower() not in _SENSED_KINDS or not element.active.Enabled():
        raise _NotModelled(f"it watches {element.name}")
    return Terminal(element.name, int(control["terminal"]) - 1)


def _regulator(control: _Element) -> Iterator[Regulator]:
    transformer = _Element(control.dss, f"transformer.{control.text('transformer')}")
    if not transformer.active.Enabled():
        return
    sensed, tapped = (int(control[key]) - 1 for key in ("winding", "tapwinding"))
    sensed_coils, winding_v = _coils(transformer, sensed)
    tapped_coils, taps = _coils(transformer, tapped)[0], control.dss.Transformers
    tap, least, most, count = taps.Tap(), taps.MinTap(), taps.MaxTap(), taps.NumTaps()
    conductors = transformer.active.NumConductors()
    entering = phasors(transformer.active.Powers()).reshape(-1, conductors)[sensed].sum()
    remote = None
    if bus := control.text("bus"):
        label, *nodes = bus.split(".")
        if sensed_coils[0][1] % conductors < conductors - 1 or len(nodes) > 1:
            raise _NotModelled("it holds a remote voltage between phases")
        remote = label, int(nodes[0]) if nodes else 1, control["remoteptratio"]
    on_reverse_flow: Any = "reverse" if control.says("reversible") else "nothing"
    on_reverse_flow = "cogeneration" if control.says("cogen") else on_reverse_flow
    on_reverse_flow = "nothing" if remote else on_reverse_flow
    yield Regulator(
        name=control.name,
        sensed=Terminal(transformer.name, sensed),
        sensed_coils=sensed_coils,
        tapped=tapped,
        tapped_coils=tapped_coils,
        phase=control.phase("ptphase"),
        winding_v=winding_v,
        pt_ratio=control["ptratio"],
        ct_a=control["ctprim"],
        remote=remote,
        forward=Band(*(control[key] for key in ("vreg", "band", "r", "x", "ldc_z"))),
        reverse=Band(*(control[f"rev{key}"] for key in ("vreg", "band", "r", "x", "_z"))),
        limit_v=control["vlimit"],
        on_reverse_flow=on_reverse_flow,
        goes_to_neutral=control.says("revneutral"),
        reverse_kw=control["revthreshold"],
        delay_s=control["delay"],
        tap_delay_s=control["tapdelay"],
        reverse_delay_s=control["revdelay"],
        is_inverse_time=control.says("inversetime"),
        most_steps=int(control["maxtapchange"]) * (count > 0),
        tap=tap,
        least_tap=least,
        most_tap=most,
        tap_step=(most - least) / (count or 1) or 1.0,
        # The engine does not tell, but one that has settled has followed its power.
        is_reversed=on_reverse_flow != "nothing" and entering.real > control["revthreshold"],
    )


def _coils(transformer: _Element, terminal: int) -> tuple[tuple[Coil, ...], float]:
    """Of one winding, which is left the active one, and their rated voltage."""
    element, winding = transformer.active, transformer.dss.Transformers
    phases, first = element.NumPhases(), terminal * element.NumConductors()
    volts = phasors(element.Voltages())
    winding.Name(transformer.name.partition(".")[2])
    winding.Wdg(terminal + 1)
    if phases == 1 or not winding.IsDelta():
        coils = tuple((first + at, first + phases) for at in range(phases))
        return coils, 1e3 * winding.kV() / math.sqrt(3) ** (phases in (2, 3))
    if phases != 3:
        raise _NotModelled(f"a delta of {phases} phases")
    # Which way round the delta is wound follows from the other windings, so ask what it sees.
    seen = phasors(winding.WdgVoltages())[0]
    turn = min((1, 2), key=lambda turn: abs(volts[first] - volts[first + turn] - seen))
    return tuple((first + at, first + (at + turn) % 3) for at in range(3)), 1e3 * winding.kV()


def _capacitor(control: _Element) -> Iterator[SwitchedCapacitor]:
    bank, by = _Element(control.dss, f"capacitor.{control.text('capacitor')}"), control.text("type")
    if not bank.active.Enabled():
        return
    if by not in ("current", "voltage", "kvar", "powerfactor"):
        raise _NotModelled(f"type={by}")
    control.require(vbus="")
    states, admittances = bank.numbers("states"), tuple(_steps(bank))
    steps = 0 if bank.active.IsOpen(1, 0) else int(sum(states))
    apart = np.abs(sum(admittances[:steps]) - primitive_admittance(control.dss)).max()
    tolerance = 1e-6 * np.abs(admittances[0]).max() + 1e-11
    if states != sorted(states, reverse=True) or apart > tolerance:
        raise _NotModelled("its bank is no plain row of steps")
    if len({bus.partition(".")[0].lower() for bus in bank.active.BusNames()}) > 1:
        raise _NotModelled("a series capacitor")
    on, off, kvar = control["onsetting"], control["offsetting"], sum(bank.numbers("kvar"))
    if by == "powerfactor":
        on, off = (value + 2 * (value < 0) for value in (on, off))
    overrides = control.says("voltoverride") and by != "voltage"
    yield SwitchedCapacitor(
        name=control.name,
        capacitor=bank.name,
        step_admittances_s=admittances,
        kvar=kvar,
        sensed=_terminal(control),
        by=by,  # type: ignore[arg-type]
        on=on,
        off=off,
        pt_phase=control.phase("ptphase"),
        ct_phase=control.phase("ctphase"),
        is_delta=bank.text("conn") == "delta",
        pt_ratio=control["ptratio"],
        ct_ratio=control["ctratio"],
        override_v=(control["vmin"], control["vmax"]) if overrides else None,
        least_kvar=kvar * control["pctminkvar"] / 100,
        on_delay_s=control["delay"],
        off_delay_s=control["delayoff"],
        dead_time_s=control["deadtime"],
        steps=steps,
    )


def _steps(bank: _Element) -> Iterator[Complexes]:
    """The admittance of each. The engine shows only that of those which are on."""
    element, omega = bank.active, 2 * math.pi * bank.dss.Solution.Frequency()
    if "CMatrix" in bank.stated():
        raise _NotModelled("its bank has a cmatrix")
    phases, conductors = element.NumPhases(), element.NumConductors()
    across = np.eye(phases, conductors * element.NumTerminals())
    for at in range(phases):
        across[at, (at + 1) % conductors if bank.text("conn") == "delta" else at + conductors] = -1
    for uf, r, x in zip(*(bank.numbers(key) for key in ("cuf", "r", "xl")), strict=True):
        yield np.asarray(across.T @ across / complex(r, x - 1e6 / (omega * uf) if uf else -1e30))


def _inverters(control: _Element) -> Iterator[Inverter]:
    mode = control.text("combimode") or control.text("mode")
    if mode not in ("voltvar", "voltwatt", "vv_vw"):
        raise _NotModelled(f"mode={mode}")
    control.require(hysteresis_offset="0", voltage_curvex_ref="rated", monbus="", controlmodel="0")
    volt_var = _curve(control, "vvc_curve1") if mode != "voltwatt" else ()
    volt_watt = _curve(control, "voltwatt_curve") if mode != "voltvar" else ()
    arrays = [_Element(control.dss, name) for name in control.items("derlist")]
    return (_inverter(control, one, volt_var, volt_watt) for one in arrays if one.active.Enabled())


def _inverter(control: _Element, array: _Element, volt_var: Curve, volt_watt: Curve) -> Inverter:
    if not array.name.lower().startswith("pvsystem."):
        raise _NotModelled(f"it moves {array.name}")
    array.require(**{"%pminnovars": "0", "%pminkvarmax": "0", "pfpriority": "no"})
    stated = stated_array(array)
    bases = {"pmpppu": array["pmpp"], "pctpmpppu": stated.most_kw, "kvaratingpu": stated.kva}
    return Inverter(
        name=control.name,
        owner=array.name,
        phase=_PHASES.get(control.text("monvoltagecalc"), MEAN),
        is_delta=array.text("conn") == "delta",
        can_cut_out=stated.cut_out_kw > 0,
        most_kw=min(stated.most_kw, stated.kva),
        kva=stated.kva,
        least_kvar=stated.least_kvar,
        most_kvar=stated.most_kvar,
        volt_var=volt_var,
        var_is_of_headroom=control.text("refreactivepower") == "varaval",
        volt_watt=volt_watt,
        watt_base_kw=bases.get(control.text("voltwattyaxis"), 0.0),
        fixed_kvar=stated.fixed_kvar,
        kvar_per_kw=stated.kvar_per_kw,
        prefers_kw=stated.at_its_kva == KEEPS_KW,
        is_dark_when_off=stated.is_dark_when_off,
    )


def _curve(control: _Element, key: str) -> Curve:
    curve = curve_named(control.dss, control.text(key))
    if len(curve) < 2 or (np.diff([x for x, _ in curve]) <= 0).any():
        raise _NotModelled("its curve has a step")
    return curve


def _peak_shaver(control: _Element) -> Iterator[PeakShaver]:
    control.require(modedischarge="peakshave", modecharge="time")
    names, weights = control.items("elementlist"), control.numbers("weights")
    batteries = []
    for name, weight in zip(names, weights or [1.0] * len(names), strict=False):
        unit = _Element(control.dss, f"storage.{name.removeprefix('storage.')}")
        unit.require(effcurve="", pf="1", **{"%cutin": "0", "%cutout": "0"})
        if unit.text("state") == "charging":
            raise _NotModelled(f"{unit.name} is charging")
        rated_kw, has_energy = unit["kwrated"], unit["%stored"] > unit["%reserve"]
        share = control["dispfactor"] * weight / (sum(weights) or len(names))
        idle_kw = rated_kw * unit["%idlingkw"] / 100
        most_kw = min(rated_kw * min(unit["%kwrated"] / 100, 1), unit["kva"]) * has_energy
        batteries.append(Battery(unit.name, share, idle_kw, most_kw))
    sensed, phase = _terminal(control), control.phase("monphase")
    target_kw, width_kw = control["kwtarget"], control["kwband"]
    yield PeakShaver(control.name, sensed, phase, target_kw, width_kw, tuple(batteries))
