"""The parts of a `FlowResult` that differ on a three-phase model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from feederplan.analysis.results import (
    BranchResult,
    BusResult,
    FlowResult,
    NodeResult,
    Supply,
)
from feederplan.analysis.summary import Mean
from feederplan.base.arrays import Complexes
from feederplan.network.nodal import FIXED, GENERATION
from feederplan.network.phasing import terminal_buses
from feederplan.network.voltage_law import drawn_at
from feederplan.powerflow.three_phase.assembly import Assembly
from feederplan.powerflow.three_phase.matrices import applied
from feederplan.powerflow.three_phase.solver import MultiphaseSolution
from feederplan.study.multiphase_conditions import MultiphaseConditions


@dataclass(frozen=True)
class MultiphaseMean(Mean):
    conditions: MultiphaseConditions

    def _solved(self) -> Iterator[tuple[Assembly, MultiphaseSolution, Complexes]]:
        for case, solution in zip(self.cases, self.solutions, strict=True):
            own = cast(MultiphaseSolution, solution)
            assembly = self.conditions.solvers[case].assembly
            yield assembly, own, own.state[: len(assembly.nodal.node_bus), 0]

    def result(self, *given: Any) -> FlowResult:
        conditions = self.conditions
        unbalance = np.hstack([s.phases.unbalance_pct for _, s, _ in self._solved()])
        worst = (
            conditions.unbalanced_bus[unbalance.max(axis=1).argmax()] if unbalance.size else None
        )
        return replace(
            super().result(*given),
            unbalance_max_pct=None if worst is None else float(unbalance.max()),
            unbalance_max_bus=None if worst is None else conditions.feeder.buses[worst],
            _nodes=self._nodes,
        )

    def _stability_index(self) -> None:
        return None

    def _loads(self) -> Complexes:
        nodal = self.conditions.feeder.nodal
        load_phases, by_case = nodal.load_phases, []
        fixed = load_phases.drawn * ((load_phases.follows == FIXED) & nodal.load_phase_is_load)
        for case, (assembly, _, v_pu) in zip(self.cases, self._solved(), strict=True):
            drawn = drawn_at(
                load_phases.law,
                case.demand.power + fixed,
                np.abs(applied(assembly.load_phases, v_pu)),
            )
            by_bus = np.zeros(len(nodal.buses), dtype=complex)
            np.add.at(by_bus, nodal.load_phase_bus, drawn * (load_phases.follows != GENERATION))
            by_case.append(by_bus)
        return self._mean(by_case)

    def _supplies(self) -> Iterator[Supply]:
        powers = self._mean([(s.supply_kw + 1j * s.supply_kvar)[:, 0] for s in self.solutions])
        for source, power in zip(self.conditions.feeder.sources, powers.tolist(), strict=True):
            yield Supply(bus=source.bus, is_source=True, p_kw=power.real, q_kvar=power.imag)

    def _nodes(self) -> tuple[NodeResult, ...]:
        nodal, volts = self.conditions.feeder.nodal, [v for _, _, v in self._solved()]
        columns = (self._mean(list(np.abs(volts))), np.angle(self._mean(volts), deg=True))
        return tuple(
            NodeResult(bus=nodal.buses[bus], node=node, v_pu=v_pu, angle_deg=angle_deg)
            for bus, node, v_pu, angle_deg in sorted(
                zip(
                    *(c.tolist() for c in (nodal.node_bus, nodal.node_number, *columns)),
                    strict=True,
                )
            )
        )

    def _buses(self) -> tuple[BusResult, ...]:
        feeder, phasing = self.conditions.feeder, self.conditions.feeder.phasing
        v_pu = self._mean([solution.v_pu[:, 0] for solution in self.solutions]).tolist()
        angles = np.angle(self._mean([a.judged @ v for a, _, v in self._solved()]), deg=True)
        unbalance = self._mean([s.phases.unbalance_pct[:, 0] for _, s, _ in self._solved()])
        by_bus = dict(zip(self.conditions.unbalanced_bus.tolist(), unbalance.tolist(), strict=True))
        starts = np.searchsorted(phasing.bus, np.arange(len(feeder.buses) + 1)).tolist()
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
            for bus, (first, stop, load) in enumerate(
                zip(starts, starts[1:], self._loads().tolist(), strict=False)
            )
        )

    def _branches(self) -> tuple[BranchResult, ...]:
        nodal, by_case = self.conditions.feeder.nodal, []
        count, widths = len(nodal.parts), [part.nodes.shape[1] for part in nodal.parts]
        near_bus = np.array([terminal_buses(nodal, part)[0] for part in nodal.parts])
        for assembly, solution, v_pu in self._solved():
            powers = np.append(v_pu, 0)[assembly.conductor_node] * np.conj(
                applied(assembly.currents, solution.state[:, 0])
            )
            running, starts = np.append(0, np.cumsum(powers)), assembly.first_conductor
            squared = (solution.active_i_pu**2 + solution.reactive_i_pu**2)[:, 0]
            loss_kw = np.bincount(assembly.mode_part, assembly.mode_weight * squared, count)
            # The series winding of an autotransformer has its other end at the far bus.
            part = np.repeat(np.arange(count), np.diff(starts))
            is_first = np.arange(len(part)) - starts[part] < np.array(widths)[part]
            is_first &= nodal.node_bus[assembly.conductor_node] == near_bus[part]
            entering = np.add.reduceat(powers * is_first, starts[:-1])
            by_case.append([entering, loss_kw + 1j * np.diff(running[starts]).imag])
        entering, loss = self._mean(by_case).tolist()
        rows, owner = assembly.phase_conductors
        amperes = self._mean([s.phases.current_a[:, 0] for _, s, _ in self._solved()])
        phases: dict[int, dict[str, float]] = {at: {} for at in assembly.series}
        numbers = nodal.node_number[assembly.conductor_node[rows]]
        for at, number, current_a in zip(owner.tolist(), numbers, amperes.tolist(), strict=True):
            phases[at][str(number)] = current_a
        ratings_a = self.conditions.ratings_a().tolist()

        def branch(at: int) -> BranchResult:
            ends = [nodal.buses[bus] for bus in terminal_buses(nodal, nodal.parts[at]) if bus >= 0]
            current_a = max(phases[at].values(), default=0.0)
            return BranchResult(
                from_bus=ends[0],
                to_bus=ends[:2][-1],
                p_kw=entering[at].real,
                q_kvar=entering[at].imag,
                loss_kw=loss[at].real,
                loss_kvar=loss[at].imag,
                current_a=current_a,
                loading_pct=100 * current_a / ratings_a[at] if ratings_a[at] < np.inf else None,
                name=nodal.parts[at].name,
                phase_current_a=phases[at],
            )

        return tuple(map(branch, assembly.series))
