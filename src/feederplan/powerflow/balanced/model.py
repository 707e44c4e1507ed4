"""A balanced feeder, radial or meshed, with any harmonics and tap changers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Self

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import some_of
from feederplan.network.feeder import Feeder, TappedFeeder
from feederplan.network.grid import Demand
from feederplan.network.lines import branch_of, line_ratings_pu
from feederplan.powerflow.balanced.derived import loadings_pct, stability_index
from feederplan.powerflow.balanced.records import BalancedRecords
from feederplan.powerflow.balanced.tap_changers import TapChangers
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.harmonic.settings import NO_SPECTRUM, Harmonics
from feederplan.powerflow.model import Ability, DemandItem, Model, ModelOptions, Ratings
from feederplan.powerflow.quantity import Quantity, along_feeder, at_buses
from feederplan.powerflow.records import Flows, Records
from feederplan.powerflow.solver import Solver


class BalancedModel(Model):
    plural, how_solved, abilities = "balanced feeders", "as a balanced network", frozenset(Ability)

    def __init__(self, feeder: Feeder, fundamental: Solver, options: ModelOptions) -> None:
        super().__init__(feeder, options)
        self.demand, self.demand_bus = self.grid.demand, self.sites.bus
        if options.load_shares:
            self.demand = self.demand.with_shares(**options.load_shares)
        self.solver, self.notes = fundamental, feeder.notes
        self._add_harmonics(fundamental)
        self.ratings_pu = line_ratings_pu(feeder, options.max_current_a)
        self._add_quantities()
        if isinstance(feeder, TappedFeeder) and (feeder.tap_changers or feeder.unmodelled):
            self._add_tap_changers(feeder, fundamental)

    def _add_harmonics(self, fundamental: Solver) -> None:
        harmonics, read = self.options.harmonics or Harmonics(), self.options.read_spectrum
        named = [s for s in (harmonics.spectrum, *self.options.spectra) if s and s != NO_SPECTRUM]
        if read and (named or harmonics.loads or harmonics.inverters):
            from feederplan.powerflow.harmonic.sources import HarmonicSources

            self.harmonics = HarmonicSources(self.feeder, fundamental, harmonics, named, read)
            self.solver = self.harmonics.solver
            self.quantities |= self.harmonics.quantities()
            self.notes += tuple(self.harmonics.notes)

    def _add_quantities(self) -> None:
        feeder, grid, held = self.feeder, self.grid, self.grid.held
        voltage = at_buses(feeder, self.sites.bus, attrgetter("v_pu"), "p.u.")
        # No plan moves a held voltage. If it breaks a limit, the rest should still be met.
        fixed = held.bus[: held.source_count] if feeder.reactive_limits else held.bus
        self.quantities["voltage"] = replace(voltage, fixed=fixed)
        rated = along_feeder(grid, grid.lines.receive, np.isfinite(self.ratings_pu[0]))

        def of_lines(lines: Ints, measure: Callable[[Solution], Floats], unit: str) -> Quantity:
            return Quantity(
                measure=measure,
                detail=Detail.LINES,
                bus=grid.lines.receive[lines],
                places=along_feeder(grid, grid.lines.receive[lines]),
                place_name=lambda at: branch_of(feeder, lines[at]).name,
                place_kind="branch",
                unit=unit,
            )

        self.quantities |= {
            "loading": of_lines(rated, partial(loadings_pct, grid, self.ratings_pu, rated), "%"),
            "stability": of_lines(np.arange(grid.line_count), partial(stability_index, grid), ""),
        }

    def _add_tap_changers(self, feeder: TappedFeeder, fundamental: Solver) -> None:
        asked = self.options.controls
        if asked is None:
            note = "its controllers are not run, as by default in runpp."
            note += " --controls acting runs those of its taps." * bool(feeder.tap_changers)
            self.notes += (f"{feeder.name}: {note}",)
        elif asked == "acting" and feeder.unmodelled:
            names = some_of(feeder.unmodelled)
            self.notes += (f"{feeder.name}: {names} cannot be run, and is held.",)
        if asked == "acting" and feeder.tap_changers:
            self.controls_act, self.control_state = True, asked
            self.controller = TapChangers(feeder, fundamental, self.solver)

    def counted_resistances(self) -> Floats:
        r = self.grid.lines.r * ~self.grid.is_equivalent
        return r if self.zone is None else r * self.zone[self.grid.lines.receive]

    def ratings(self) -> Ratings:
        both = (self.grid.rating_pu, self.ratings_pu)
        stated, rated = (int(np.isfinite(ratings[0]).sum()) for ratings in both)
        missing = self.grid.line_count - rated
        return Ratings(stated, rated - stated, missing, self.options.max_current_a)

    def demand_items(self) -> tuple[list[DemandItem], list[DemandItem]]:
        feeder, row_of = self.feeder, self.feeder.position
        loads = [DemandItem(row_of(x.bus), x.bus, x.p_kw, x.load_class) for x in feeder.loads]
        return loads, [DemandItem(row_of(x.bus), x.bus, x.p_kw) for x in feeder.generators]

    def total_load(self, demand: Demand, levels: Floats, solution: Solution) -> Complexes:
        if not (demand.current.any() or demand.impedance.any()):
            by_level = np.zeros(levels.shape[1], dtype=complex)
            np.add.at(by_level, demand.load_level, demand.power)
            return np.asarray(levels @ by_level)
        levels = levels[:, demand.load_level].T
        parts = (demand.power, demand.current, demand.impedance)
        return np.asarray(sum(p @ (levels * solution.v_pu**n) for n, p in enumerate(parts)))

    def _records(self, models: Sequence[Self], flows: Flows) -> Records:
        orders = self.harmonics.solver.orders.tolist() if self.harmonics else []
        return BalancedRecords(*flows, self.feeder, self.grid, self.ratings_pu, orders)

    @property
    def loads_follow_voltage(self) -> bool:
        return bool(self.demand.current.any() or self.demand.impedance.any())
