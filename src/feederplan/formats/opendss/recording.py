"""Runs the engine through its own year, for the outputs that rest on the hours before."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.base.errors import FeederplanError, UnsupportedError, some_of
from feederplan.formats.opendss import circuit
from feederplan.formats.opendss.element import CircuitElement, elements
from feederplan.formats.opendss.gate import run_command
from feederplan.formats.opendss.syntax import quoted
from feederplan.network.nodal import POSITIVE_SEQUENCE, Nodal, Owner
from feederplan.network.voltage_law import power_shares


def rests_on_the_past(dss: Any, owner: Owner) -> bool:
    """True too for what rests on a price, on a voltage, or on a dispatcher."""
    if owner.load_class != "generator":
        return owner.load_class == "storage"
    unit = CircuitElement(dss, owner.name)
    is_dispatched = unit.text("dispmode") != "default" or bool(elements(dss, "gendispatcher"))
    return owner.moves_itself or is_dispatched or unit.says("usefuel")


def record_kva(dss: Any, nodal: Nodal, owners: Sequence[int]) -> Iterator[Complexes]:
    """By step, what each draws at its base voltage. The mode and its steps are set already."""
    if not owners:
        return
    names = [nodal.owners[at].name for at in owners]
    for at, name in zip(owners, names, strict=True):
        run_command(dss, f"new monitor.{at} element={quoted(name)} mode=0 vipolar=no")
    try:
        circuit.solve(dss)
    except FeederplanError as error:
        raise UnsupportedError(
            f"the output of {some_of(names)} comes from OpenDSS's own year, where {error}"
        ) from None
    for at, name in zip(owners, names, strict=True):
        dss.Circuit.SetActiveElement(name)
        nodes = [node - 1 for node in dss.CktElement.NodeRef()]
        dss.Monitors.Name(str(at))
        samples = np.ascontiguousarray(dss.Monitors.AsMatrix()[:, 2:], dtype=float).view(complex)
        volts, amperes = np.split(samples, 2, axis=1)
        yield _at_base_voltage(
            nodal,
            at,
            dict(zip(nodes, volts.T, strict=True)),
            (volts * amperes.conj()).sum(axis=1) / 1e3,
        )


def _at_base_voltage(
    nodal: Nodal, owner: int, volts: dict[int, Complexes], kva: Complexes
) -> Complexes:
    phases, own = nodal.load_phases, np.flatnonzero(nodal.load_phases.owner == owner)
    u = np.array([volts[one] - volts[other] for one, other in phases.ends[own].tolist()])
    u = (POSITIVE_SEQUENCE @ u if nodal.owners[owner].is_balanced else u) / phases.base_v[own[0]]
    share = np.mean([power_shares(phases.law[own[:1]], np.abs(one)) for one in u], axis=0)
    # A monitor keeps seven digits, so what is under a millionth of the most is its rounding.
    parts = (part * (np.abs(part) > 1e-6 * np.abs(kva).max()) for part in (kva.real, kva.imag))
    real, reactive = (
        part / np.where(by, by, 1.0)
        for part, by in zip(parts, (share.real, share.imag), strict=True)
    )
    return np.asarray(real + 1j * reactive)
