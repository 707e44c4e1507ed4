"""The elements of the engine's circuit, and their properties."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.network.controls import Curve


def each(dss: Any, kind: str) -> Iterator[str]:
    """Makes each enabled element of a class the active one in turn, and gives its full name."""
    dss.Circuit.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if dss.CktElement.Enabled():
            yield dss.CktElement.Name()


def phasors(pairs: Any) -> Complexes:
    return np.array(pairs, dtype=float).view(complex)


def primitive_admittance(dss: Any) -> Complexes:
    """Of the active element."""
    entries = phasors(dss.CktElement.YPrim())
    return entries.reshape(-1, math.isqrt(len(entries))).T.copy()  # it comes column by column


def curve_named(dss: Any, name: str) -> Curve:
    if not name:
        return ()
    dss.XYCurves.Name(name)
    return tuple(
        zip(
            *(map(float, axis()) for axis in (dss.XYCurves.XArray, dss.XYCurves.YArray)),
            strict=True,
        )
    )


class CircuitElement:
    """One element, whichever is the active one."""

    def __init__(self, dss: Any, name: str) -> None:
        self.dss, self.name, self.kind = dss, name, name.partition(".")[0].lower()

    @property
    def active(self) -> Any:
        self.dss.Circuit.SetActiveElement(self.name)
        return self.dss.CktElement

    def text(self, key: str) -> str:
        self.dss.Circuit.SetActiveElement(self.name)
        return str(self.dss.Properties.Value(key)).lower()

    def __getitem__(self, key: str) -> float:
        return float(self.text(key))

    def stated(self) -> dict[str, Any]:
        """The properties that have been set, in the order in which they last were."""
        self.dss.Circuit.SetActiveElement(self.name)
        return dict(json.loads(self.dss.Element.ToJSON()))

    def says(self, key: str) -> bool:
        return self.text(key).startswith(("y", "t"))

    def items(self, key: str) -> list[str]:
        return self.text(key).strip("[]() ").replace(",", " ").split()

    def numbers(self, key: str) -> list[float]:
        return [float(item) for item in self.items(key)]


def elements(dss: Any, *kinds: str) -> list[CircuitElement]:
    return [CircuitElement(dss, name) for kind in kinds for name in each(dss, kind)]
