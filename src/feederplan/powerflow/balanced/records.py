"""The buses, branches and supplies of a balanced flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.base.errors import some_of
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Grid
from feederplan.powerflow.balanced import derived
from feederplan.powerflow.records import BranchResult, BusResult, Records, Supply, rows_of


@dataclass(frozen=True)
class BalancedRecords(Records):
    feeder: Feeder
    grid: Grid
    ratings_pu: Floats
    orders: Sequence[int]  # of any harmonics

    def _distortion(self, field: str) -> list[Floats]:
        """By case. Empty with no harmonic source."""
        found = (getattr(solution, "distortion", None) for solution in self.solutions)
        return [getattr(distortion, field) for distortion in found if distortion]

    def loads(self) -> Complexes:
        by_case = []
        for demand, solution in zip(self.demands, self.solutions, strict=True):
            v_pu = solution.v_pu[:, 0]
            by_case.append(demand.power + demand.current * v_pu + demand.impedance * v_pu**2)
        return self.mean(by_case)

    def supplies(self) -> Iterator[Supply]:
        held = self.grid.held
        is_source = np.arange(len(held.bus)) < held.source_count
        by_case = [
            (s.supply_kw + 1j * s.supply_kvar)[:, 0] + demand.generation[held.bus] * ~is_source
            for demand, s in zip(self.demands, self.solutions, strict=True)
        ]
        for bus, source, power in rows_of(held.bus, is_source, self.mean(by_case)):
            label = self.feeder.buses[bus]
            yield Supply(bus=label, is_source=source, p_kw=power.real, q_kvar=power.imag)

    def warnings(self) -> Iterator[str]:
        held, kvar = self.grid.held, np.hstack([s.supply_kvar for s in self.solutions])
        excess = np.maximum(kvar.max(axis=1) - held.max_kvar, held.min_kvar - kvar.min(axis=1))
        outside = held.bus[excess > 1e-7 * self.grid.size_kva]
        if len(outside):
            names = some_of(self.feeder.buses[bus] for bus in outside)
            yield (
                f"Generators are outside their reactive limits at bus {names}. "
                "--reactive-limits enforces those."
            )

    def buses(self) -> tuple[BusResult, ...]:
        v_pu = self.mean([solution.v_pu[:, 0] for solution in self.solutions])
        angle_rad = self.mean([derived.angles_rad(self.grid, s) for s in self.solutions])
        columns = (v_pu.tolist(), np.degrees(angle_rad).tolist(), self.loads().tolist())
        buses = tuple(
            BusResult(bus=bus, v_pu=v, angle_deg=angle, load_kw=load.real, load_kvar=load.imag)
            for bus, v, angle, load in zip(self.feeder.buses, *columns, strict=True)
        )
        if not self.orders:
            return buses
        orders = [str(order) for order in self.orders]
        thd_pct = self.mean(self._distortion("thd_pct"))[:, 0].tolist()
        by_order = self.mean(self._distortion("order_pct")).reshape(len(orders), -1).T.tolist()
        return tuple(
            replace(bus, thd_pct=thd, harmonics_pct=dict(zip(orders, per_cent, strict=True)))
            for bus, thd, per_cent in zip(buses, thd_pct, by_order, strict=True)
        )

    def branches(self) -> tuple[BranchResult, ...]:
        feeder, grid = self.feeder, self.grid
        ends = self.mean([derived.terminal_powers(grid, s) for s in self.solutions])
        at_send, at_receive = ends[0, :, 0], ends[1, :, 0]
        power = np.where(grid.turned, at_receive, at_send)
        squared = self.mean([s.active_i_pu**2 + s.reactive_i_pu**2 for s in self.solutions])[:, 0]
        loss = (grid.lines.r + 1j * grid.lines.x) * squared
        if harmonic := self._distortion("current_pu"):
            loss += grid.lines.r * self.mean(np.square(harmonic).tolist())[:, 0]
        iron_kw = (at_send + at_receive).real - grid.lines.r * squared
        loss = np.where(grid.is_equivalent, 0.0, loss + iron_kw * (grid.half_g != 0))
        current = self.mean([derived.currents_pu(grid, s) for s in self.solutions])[:, 0]
        of_case = partial(derived.loadings_pct, grid, self.ratings_pu, np.arange(grid.line_count))
        loading = self.mean([of_case(s) for s in self.solutions])[:, 0]
        is_rated, current_a = np.isfinite(self.ratings_pu[0]), current * grid.amperes_per_pu
        columns = (grid.branch_of_line, power, loss, current_a, loading, is_rated)
        branches = tuple(
            BranchResult(
                from_bus=feeder.branches[row].from_bus,
                to_bus=feeder.branches[row].to_bus,
                p_kw=entering.real,
                q_kvar=entering.imag,
                loss_kw=lost.real,
                loss_kvar=lost.imag,
                current_a=amperes if feeder.kv_known else None,
                loading_pct=per_cent if has_rating else None,
            )
            for row, entering, lost, amperes, per_cent, has_rating in rows_of(*columns)
        )
        return tuple(self._with_current_distortion(branches)) if harmonic else branches

    def _with_current_distortion(self, branches: Sequence[BranchResult]) -> Iterator[BranchResult]:
        grid, kv_known = self.grid, self.feeder.kv_known
        harmonic = self.mean(self._distortion("current_pu"))[:, 0]
        by_case = [derived.fundamental_currents_pu(grid, s, slice(None)) for s in self.solutions]
        rows = rows_of(harmonic, harmonic * grid.amperes_per_pu, self.mean(by_case)[:, 0])
        for branch, (i_pu, amperes, fundamental) in zip(branches, rows, strict=True):
            flows = fundamental > 1e-9 * grid.size_kva
            yield replace(
                branch,
                harmonic_current_a=amperes if kv_known else None,
                current_thd_pct=100 * i_pu / fundamental if flows else None,
            )
