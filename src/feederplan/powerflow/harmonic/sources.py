"""Turns a study's harmonics into a solver, and the quantities that it gives."""

from collections.abc import Callable, Iterable
from operator import attrgetter

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.base.errors import StudyError, some_of
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.network.spectrum import Spectrum, make_spectrum
from feederplan.powerflow.batch import CLEAN, Detail
from feederplan.powerflow.harmonic.currents import Distorters
from feederplan.powerflow.harmonic.settings import NO_SPECTRUM, Harmonics
from feederplan.powerflow.harmonic.solver import HarmonicSolver, Shunts
from feederplan.powerflow.quantity import Quantity, at_buses
from feederplan.powerflow.solver import Solver

_ASSUMED_SHORT_CIRCUIT_RATIO = 20


class HarmonicSources:
    """`other_spectra` are those that groups of generators, or a plan's units, name themselves."""

    def __init__(
        self,
        feeder: Feeder,
        fundamental: Solver,
        harmonics: Harmonics,
        other_spectra: Iterable[str],
        read_spectrum: Callable[[str], Spectrum],
    ) -> None:
        self._feeder, self._harmonics, self._read_spectrum = feeder, harmonics, read_spectrum
        named = [part.spectrum for part in harmonics.loads]
        named += [part.spectrum for part in harmonics.inverters]
        names = dict.fromkeys(filter(None, (harmonics.spectrum, *named, *other_spectra)))
        self._names = [name for name in names if name != NO_SPECTRUM]
        self.notes: list[str] = []
        devices = self._devices()
        spectra = [self._spectrum(name) for name in self._names]
        shunts = self._shunts() if harmonics.model == "full" else None
        self.solver = HarmonicSolver(fundamental, spectra, devices, shunts)
        if shunts and (self.solver.orders % 3 == 0).any():
            self.notes.append(
                "Orders 3, 9, 15... are solved on the same impedances as the others, "
                "although they return through the neutral."
            )

    def quantities(self) -> dict[str, Quantity]:
        feeder, orders, count = self._feeder, self.solver.orders, len(self._feeder.buses)
        thd = at_buses(feeder, np.arange(count), attrgetter("distortion.thd_pct"), "%")
        by_order = Quantity(
            measure=attrgetter("distortion.order_pct"),
            detail=Detail.ORDERS,
            bus=np.tile(thd.bus, len(orders)),
            places=(count * np.arange(len(orders))[:, None] + thd.places).ravel(),
            place_name=lambda at: f"{feeder.buses[at % count]}, order {orders[at // count]}",
            unit="%",
        )
        return {"thd": thd, "harmonic_order": by_order}

    def role(self, spectrum: str | None) -> int:
        """Of a new generator."""
        name = spectrum or self._harmonics.spectrum or NO_SPECTRUM
        return CLEAN if name == NO_SPECTRUM else self._names.index(name)

    def _spectrum(self, name: str) -> Spectrum:
        if own := self._harmonics.spectra.get(name):
            angles_deg = own.angles_deg or [0.0] * len(own.orders)
            rows = zip(own.orders, own.percent, angles_deg, strict=True)
            return make_spectrum(f"harmonics.spectra.{name}", list(rows))
        return self._read_spectrum(name)

    def _role_of_existing(self, spectrum: str | None, what: str, flag: str) -> int:
        if (role := self.role(spectrum)) == CLEAN:
            raise StudyError(f"The {what} have no spectrum. Name one, as with {flag}.")
        return role

    def _devices(self) -> Distorters:
        feeder, grid = self._feeder, grid_of(self._feeder)
        rows: list[tuple[int, int, float, bool]] = []
        for part in self._harmonics.loads:
            role = self._role_of_existing(part.spectrum, "non-linear loads", "--load-spectrum")
            shares = np.full(grid.bus_count, part.share)
            for label, share in part.share_by_bus.items():
                shares[feeder.position(label)] = share
            loaded = np.flatnonzero(shares * grid.demand.load).tolist()
            rows += [(bus, role, shares[bus], False) for bus in loaded]
        for inverters in self._harmonics.inverters:
            role = self._role_of_existing(inverters.spectrum, "inverters", "--existing-spectrum")
            labels = self._inverter_buses(inverters.buses)
            rows += [(feeder.position(label), role, 1.0, True) for label in labels]
        kinds = (np.int64, np.int64, float, bool)
        columns = (np.array([row[i] for row in rows], kind) for i, kind in enumerate(kinds))
        devices = Distorters(*columns)
        totals = np.bincount(2 * devices.bus + devices.is_inverter, devices.share)
        if len(over := np.flatnonzero(totals > 1 + 1e-9)):
            raise StudyError(
                f"At bus {some_of(feeder.buses[at // 2] for at in over)}, the shares that distort "
                "add up to more than all the load or generation. Lower one."
            )
        return devices

    def _inverter_buses(self, named: tuple[str, ...] | None) -> list[str]:
        generators = self._feeder.generators
        fixed = dict.fromkeys(unit.bus for unit in generators if unit.v_pu is None)
        buses = list(dict.fromkeys(fixed if named is None else named))
        if (unfit := [bus for bus in buses if bus not in fixed]) or not buses:
            raise StudyError(
                f"{self._feeder.name} has no generator of fixed kW and kvar"
                f"{' at bus ' * bool(unfit)}{some_of(unfit)}, so no inverter. Check the feeder."
            )
        return buses

    def _shunts(self) -> Shunts:
        feeder, harmonics = self._feeder, self._harmonics
        capacitive, inductive = np.zeros((2, len(feeder.buses)))
        for shunt in feeder.shunts:
            side = capacitive if shunt.q_kvar > 0 else inductive
            side[feeder.position(shunt.bus)] += abs(shunt.q_kvar)
        return Shunts(capacitive, inductive, self._source_impedances(), harmonics.series_rl_share)

    def _source_impedances(self) -> Complexes:
        """By bus. What a study gives comes before what the feeder states."""
        feeder, harmonics = self._feeder, self._harmonics
        assumed_mva = _ASSUMED_SHORT_CIRCUIT_RATIO * grid_of(feeder).size_kva / 1e3
        impedances = np.zeros(len(feeder.buses), dtype=complex)
        for source in feeder.sources:
            mva = harmonics.source_mva or source.short_circuit_mva or assumed_mva
            if source.r_over_x is None or "source_x_r" in harmonics.model_fields_set:
                direction = complex(1, harmonics.source_x_r)
            else:
                direction = complex(source.r_over_x, 1)
            impedances[feeder.position(source.bus)] = direction / abs(direction) / (1e3 * mva)
        if not (harmonics.source_mva or all(one.short_circuit_mva for one in feeder.sources)):
            self.notes.append(
                f"The source's short-circuit level is taken as {assumed_mva:,.3g} MVA, "
                f"{_ASSUMED_SHORT_CIRCUIT_RATIO} times the load. THD depends on it: give "
                "--source-mva."
            )
        return impedances
