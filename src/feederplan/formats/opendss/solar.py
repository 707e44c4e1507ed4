"""The engine's PVSystem, as a solar array."""

import math

import numpy as np

from feederplan.formats.opendss.element import CircuitElement, curve_named
from feederplan.formats.opendss.syntax import quoted
from feederplan.network.solar_array import (
    KEEPS_KVAR,
    KEEPS_KW,
    KEEPS_POWER_FACTOR,
    SolarArray,
    SolarArrays,
)

_SAME_SHARE = 1e-6  # of its kVA
_LIMITS = {"kvarmax": "1e12", "kvarmaxabs": "1e12", "%pminnovars": "0", "%pminkvarmax": "0"}
_LIMITS |= dict.fromkeys(("wattpriority", "pfpriority", "varfollowinverter"), "no")


def stated_array(unit: CircuitElement) -> SolarArray:
    """As it is with no control."""
    element = unit.active
    state = dict(zip(element.AllVariableNames(), element.AllVariableValues(), strict=True))
    stated = unit.stated()
    kva, pmpp, pf, panel_kw = unit["kva"], unit["pmpp"], unit["pf"], state["PanelkW"]
    holds_kvar = "kvar" in stated and "PF" not in stated
    cut_out_kw, cut_in_kw = (kva * unit[key] / 100 for key in ("%cutout", "%cutin"))
    is_on = panel_kw >= cut_in_kw or (panel_kw >= cut_out_kw and state["kW_out_desired"] > 0)
    keeps = KEEPS_KW if unit.says("wattpriority") else KEEPS_KVAR
    return SolarArray(
        panel_kw=panel_kw,
        cut_out_kw=cut_out_kw if is_on else max(cut_in_kw, cut_out_kw),
        most_kw=pmpp * unit["%pmpp"] / 100,
        kva=kva,
        least_kvar=-unit["kvarmaxabs"],
        most_kvar=unit["kvarmax"],
        fixed_kvar=_asked_kvar(unit) if holds_kvar else 0.0,
        kvar_per_kw=0.0 if holds_kvar or not pf else math.sqrt(1 - pf * pf) / pf,
        no_kvar_below_kw=pmpp * unit["%pminnovars"] / 100,
        full_kvar_from_kw=pmpp * unit["%pminkvarmax"] / 100,
        at_its_kva=KEEPS_POWER_FACTOR if unit.says("pfpriority") else keeps,
        is_dark_when_off=unit.says("varfollowinverter"),
        efficiency=curve_named(unit.dss, unit.text("effcurve")),
    )


def _asked_kvar(unit: CircuitElement) -> float:
    """The engine tells only what it gives, so its limits are lifted for a moment."""
    limits = {key: text for key, off in _LIMITS.items() if (text := unit.text(key)) != off}
    if limits.keys() <= {"kvarmax", "kvarmaxabs"}:
        return unit["kvar"]

    def edit(values: dict[str, str]) -> None:
        listed = " ".join(f"{key}={text}" for key, text in values.items())
        unit.dss.Text.Command(f"edit {quoted(unit.name)} {listed}")

    edit({key: _LIMITS[key] for key in limits})
    asked = unit["kvar"]
    edit(limits)
    return asked


def held_at(array: SolarArray, made: complex) -> SolarArray:
    """With the cap on its kW and the kvar at which a control has left it."""

    def apart(one: SolarArray) -> complex:
        return complex(SolarArrays([one]).output(np.array([one.panel_kw]))[0] - made) / one.kva

    fixed = array._replace(fixed_kvar=made.imag, kvar_per_kw=0.0)
    capped = [one._replace(most_kw=made.real) for one in (array, fixed)]
    return next(
        (one for one in (array, fixed, *capped) if abs(apart(one)) < _SAME_SHARE), capped[1]
    )
