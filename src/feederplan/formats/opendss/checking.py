"""Checks that each load and generator draws what we say, away from the point that was solved.

The network is linear, and is checked once, by our flow. So the engine need solve nothing here: it
is given voltages, and is asked for its elements' powers. That leaves it unfit for any other use.
"""

from collections.abc import Set
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import UnsupportedError
from feederplan.formats.opendss.commands import condition_commands
from feederplan.formats.opendss.devices import INVERTER_CONTROLS
from feederplan.formats.opendss.element import elements, phasors
from feederplan.formats.opendss.gate import run_command
from feederplan.network.nodal import Nodal
from feederplan.network.phase_demand import PhaseDemand
from feederplan.network.voltage_law import LOW, drawn_at

# The multipliers of the load, of the generation, and of every voltage.
_POINTS = ((1.0, 1.0, 1.0), (0.6, 0.7, 1.153), (1.4, 0.31, 0.847), (0.3, 0.05, 1.0))
# A unit with no kV has a base of 7,200 V in the engine, and states 12.47 kV.
_AGREES_SHARE, _AGREES_KVA = 2e-4, 1e-4


class Bench:
    def __init__(self, dss: Any, nodal: Nodal) -> None:
        self._dss, self._nodal, self.rows = dss, nodal, PhaseDemand(nodal)
        position = {name: at for at, name in enumerate(dss.Circuit.AllElementNames())}
        self._elements: Ints = np.array([position[one.name] for one in nodal.owners], np.int64)
        are_held = bool(elements(dss, *INVERTER_CONTROLS))
        self._moving = {
            one.name for one in nodal.owners if one.moves_itself or (one.array and are_held)
        }

    def engines_kva(self, voltage: float) -> Complexes:
        """By owner, with every voltage so many times what it settled at."""
        matrix, volts = self._dss.YMatrix, voltage * self._nodal.settled_v
        matrix.VVector()[2 : 2 * len(volts) + 2] = volts.view(float).tolist()  # ground comes first
        matrix.LoadsNeedUpdating(True)
        matrix.GetPCInjCurr()
        return phasors(self._dss.Circuit.AllElementLosses())[self._elements]

    def our_kva(self, times: Floats, voltage: float) -> Complexes:
        """`times` is by row of the demand."""
        phases, total = self._nodal.load_phases, np.zeros(len(self._elements), dtype=complex)
        u = np.abs(self._nodal.load_phase_v_pu(voltage * self._nodal.settled_v))
        drawn = drawn_at(phases.law, self.rows.drawn(self.rows.stated.scaled(times, times)), u)
        keeps_kvar = np.array([one.keeps_kvar for one in self._nodal.owners], bool)[phases.owner]
        np.add.at(
            total, phases.owner, np.where(keeps_kvar & (u <= phases.law[:, LOW]), np.nan, drawn)
        )
        return np.where(np.bincount(phases.owner, minlength=len(total)), total, np.nan)

    def check(
        self, times: Floats, voltage: float, when: str, skipped: Set[str] = frozenset()
    ) -> None:
        theirs, ours = self.engines_kva(voltage), self.our_kva(times, voltage)
        for at in np.flatnonzero(
            np.abs(theirs - ours) > _AGREES_SHARE * np.abs(ours) + _AGREES_KVA
        ):
            if (name := self._nodal.owners[at].name) not in self._moving | skipped:
                raise UnsupportedError(
                    f"{when}, {name} draws {_shown(theirs[at])} in OpenDSS and {_shown(ours[at])} "
                    "in feederplan, which therefore gives no figures. Disable it, or put a plain "
                    "load or generator in its place."
                )


def _shown(power: complex) -> str:
    return f"{power.real:,.6g} kW and {power.imag:,.6g} kvar"


def check_at_other_points(dss: Any, nodal: Nodal) -> None:
    bench = Bench(dss, nodal)
    for load, generation, voltage in _POINTS:
        of_loads, of_generators = bench.rows.multipliers(load, generation)
        times = of_loads * of_generators
        for command in condition_commands(nodal, bench.rows, times):
            run_command(dss, command)
        when = f"at {load:g} times the load, {generation:g} times the generation"
        bench.check(times, voltage, f"{when} and {voltage:g} times the voltage")
