"""Refuses, by name, the classes and the values that we do not model. It is the last word of a
script that counts, so this looks at the circuit and not at its lines."""

from collections.abc import Iterator
from typing import Any

from feederplan.base.errors import UnsupportedError, some_of
from feederplan.formats.opendss.declared import CLASSES, REFUSED_VALUES
from feederplan.formats.opendss.devices import GENERATING, SOURCES, limits_current, mistakes_its_kv
from feederplan.formats.opendss.element import each, elements
from feederplan.formats.opendss.solar import stated_array

_USER_WRITTEN = {"generator": 6, "pvsystem": 3, "storage": 3}
_ADMITTANCE = 2


def screen(dss: Any) -> None:
    for kind in (name.lower() for name in dss.Basic.Classes()):
        if remedy := CLASSES.remedy(kind):
            for name in each(dss, kind):
                raise UnsupportedError(f"{name} cannot be modelled. {remedy}")
    for place, value in _refused_values(dss):
        raise UnsupportedError(
            f"{place} has {value}, which is not modelled. {REFUSED_VALUES[value]}"
        )


def warnings(dss: Any) -> Iterator[str]:
    units = (unit for unit in elements(dss, *GENERATING) if mistakes_its_kv(unit))
    if names := [unit.name for unit in units if "kV" in unit.stated()]:
        yield (
            f"In {some_of(names)}, kv comes before phases=1. OpenDSS then takes it as line to "
            "line, and may make far more than the kW stated. So do we. Put phases first."
        )


def _refused_values(dss: Any) -> Iterator[tuple[str, str]]:
    if dss.Solution.LoadModel() == _ADMITTANCE:
        yield "the solution", "loadmodel=admittance"
    hertz = dss.Solution.Frequency()
    for source in elements(dss, *SOURCES):
        if abs(source["frequency"] - hertz) > 1e-3:
            yield f"at {hertz:g} Hz, {source.name}", "a frequency other than the solution's"
        if source.kind == "vsource" and source["pu"] <= 0:
            yield source.name, "pu=0"
    for unit in elements(dss, *GENERATING):
        if unit["model"] == _USER_WRITTEN[unit.kind]:
            yield unit.name, "a model that needs a library of its own"
        if unit.kind == "generator":
            continue
        if unit.text("controlmode") == "gfm":
            yield unit.name, "controlmode=GFM"
        if limits_current(unit) and unit.text("conn") == "delta" and unit["phases"] == 1:
            yield unit.name, "limitcurrent=yes between two phases"
        if unit.kind == "pvsystem" and unit["%pminkvarmax"] > 0 >= unit["%pminnovars"]:
            array = stated_array(unit)
            if array.fixed_kvar and array.cut_out_kw and not array.is_dark_when_off:
                yield unit.name, "%pminkvarmax on a fixed kvar"
    more = dss.Loads.First()
    while more:
        if dss.Loads.Rneut() >= 0 and not dss.Loads.IsDelta() and dss.CktElement.NodeOrder()[-1]:
            yield dss.CktElement.Name(), "rneut on a star point that is off ground"
        if dss.CktElement.IsOpen(1, 0):
            yield dss.CktElement.Name(), "an open conductor"
        more = dss.Loads.Next()
