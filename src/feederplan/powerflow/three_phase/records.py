"""The buses, conductors, branches and supplies of a three-phase flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.network.phasing import terminal_buses
from feederplan.network.voltage_law import drawn_at
from feederplan.powerflow.records import (
    BranchResult,
    BusResult,
    NodeResult,
    Records,
    Supply,
    rows_of,
)
from feederplan.powerflow.three_phase.assembly import Assembly
from feederplan.powerflow.three_phase.matrices import applied
from feederplan.powerflow.three_phase.solver import MultiphaseSolution


@dataclass(frozen=True)
class PhaseRecords(Records):
    feeder: MultiphaseFeeder
    assemblies: Sequence[Assembly]
    ratings_a: Floats
    unbalanced_bus: Ints

    def _solved(self) -> Iterator[tuple[Assembly, MultiphaseSolution, Complexes]]:
        for assembly, solution in zip(self.assemblies, self.solutions, strict=True):
            own = cast(MultiphaseSolution, solution)
            yield assembly, own, own.state[: len(assembly.nodal.node_bus), 0]

    def loads(self) -> Complexes:
        nodal = self.feeder.nodal
        load_phases, by_case = nodal.load_phases, []
        for demand, (assembly, _, v_pu) in zip(self.demands, self._solved(), strict=True):
            across_pu = np.abs(applied(assembly.load_phases, v_pu))
            stated = self.feeder.phase_demand.by_load_phase(demand.power)
            by_bus = np.zeros(len(nodal.buses), dtype=complex)
            np.add.at(by_bus, nodal.load_phase_bus, drawn_at(load_phases.law, stated, across_pu))
            by_case.append(by_bus)
        return self.mean(by_case)

    def supplies(self) -> Iterator[Supply]:
        powers = self.mean([(s.supply_kw + 1j * s.supply_kvar)[:, 0] for s in self.solutions])
        for source, power in zip(self.feeder.sources, powers.tolist(), strict=True):
            yield Supply(bus=source.bus, is_source=True, p_kw=power.real, q_kvar=power.imag)

    def nodes(self) -> tuple[NodeResult, ...]:
        nodal, volts = self.feeder.nodal, [v for _, _, v in self._solved()]
        columns = (self.mean(list(np.abs(volts))), np.angle(self.mean(volts), deg=True))
        rows = rows_of(nodal.node_bus, nodal.node_number, *columns)
        return tuple(
            NodeResult(bus=nodal.buses[bus], node=node, v_pu=v_pu, angle_deg=angle_deg)
            for bus, node, v_pu, angle_deg in sorted(rows)
        )

    def buses(self) -> tuple[BusResult, ...]:
        feeder, phasing = self.feeder, self.feeder.phasing
        v_pu = self.mean([solution.v_pu[:, 0] for solution in self.solutions]).tolist()
        angles = np.angle(self.mean([a.judged @ v for a, _, v in self._solved()]), deg=True)
        unbalance = self.mean([s.phases.unbalance_pct[:, 0] for _, s, _ in self._solved()])
        by_bus = dict(rows_of(self.unbalanced_bus, unbalance))
        starts = np.searchsorted(phasing.bus, np.arange(len(feeder.buses) + 1))
        rows = rows_of(starts[:-1], starts[1:], self.loads())
        return tuple(
            BusResult(
                bus=feeder.buses[bus],
                v_pu=min(v_pu[first:stop], default=0.0),
                angle_deg=float(angles[first]) if stop > first else 0.0,
                load_kw=load.real,
                load_kvar=load.imag,
                phase_v_pu=dict(zip(phasing.label[first:stop], v_pu[first:stop], strict=True)),
                unbalance_pct=by_bus.get(bus),
            )
            for bus, (first, stop, load) in enumerate(rows)
        )

    def branches(self) -> tuple[BranchResult, ...]:
        nodal, by_case = self.feeder.nodal, []
        count, widths = len(nodal.parts), [part.nodes.shape[1] for part in nodal.parts]
        near_bus = np.array([terminal_buses(nodal, part)[0] for part in nodal.parts])
        for assembly, solution, v_pu in self._solved():
            currents = applied(assembly.currents, solution.state[:, 0])
            powers = np.append(v_pu, 0)[assembly.conductor_node] * np.conj(currents)
            running, starts = np.append(0, np.cumsum(powers)), assembly.first_conductor
            squared = (solution.active_i_pu**2 + solution.reactive_i_pu**2)[:, 0]
            loss_kw = np.bincount(assembly.mode_part, assembly.mode_weight * squared, count)
            # The series winding of an autotransformer has its other end at the far bus.
            part = np.repeat(np.arange(count), np.diff(starts))
            is_first = np.arange(len(part)) - starts[part] < np.array(widths)[part]
            is_first &= nodal.node_bus[assembly.conductor_node] == near_bus[part]
            entering = np.add.reduceat(powers * is_first, starts[:-1])
            by_case.append([entering, loss_kw + 1j * np.diff(running[starts]).imag])
        entering, loss = self.mean(by_case).tolist()
        rows, owner = assembly.phase_conductors
        amperes = self.mean([s.phases.current_a[:, 0] for _, s, _ in self._solved()])
        phases: dict[int, dict[str, float]] = {at: {} for at in assembly.series}
        numbers = nodal.node_number[assembly.conductor_node[rows]]
        far_pct = dict.fromkeys(phases, 0.0)
        for at, number, current_a, far_a in rows_of(
            owner, numbers, amperes, assembly.far_ratings_a
        ):
            if far_a:
                far_pct[at] = max(far_pct[at], 100 * current_a / far_a)
            else:
                phases[at][str(number)] = current_a
        ratings_a = self.ratings_a.tolist()

        def branch(at: int) -> BranchResult:
            ends = [nodal.buses[bus] for bus in terminal_buses(nodal, nodal.parts[at]) if bus >= 0]
            current_a = max(phases[at].values(), default=0.0)
            loading_pct = max(100 * current_a / ratings_a[at], far_pct[at])
            return BranchResult(
                from_bus=ends[0],
                to_bus=ends[:2][-1],
                p_kw=entering[at].real,
                q_kvar=entering[at].imag,
                loss_kw=loss[at].real,
                loss_kvar=loss[at].imag,
                current_a=current_a,
                loading_pct=loading_pct if ratings_a[at] < np.inf else None,
                name=nodal.parts[at].name,
                phase_current_a=phases[at],
            )

        return tuple(map(branch, assembly.series))
