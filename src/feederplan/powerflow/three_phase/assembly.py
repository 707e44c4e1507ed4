"""Factorises a network's nodal matrix, and lays it out for the kernel."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.nodal import GROUND, Nodal
from feederplan.network.phase_demand import shaped_sources
from feederplan.network.phasing import Phasing, terminal_buses
from feederplan.powerflow.three_phase import matrices
from feederplan.powerflow.three_phase.kernels.flow import Network
from feederplan.powerflow.three_phase.kernels.sums import Sums
from feederplan.powerflow.three_phase.kernels.tables import Tables
from feederplan.powerflow.three_phase.matrices import Matrix, hstacked
from feederplan.powerflow.three_phase.wiring import Sources, Wiring, steepest_response

_SOLVED_AT_ONCE = 64


class Assembly:
    """All that does not depend on which of the loads' admittance the matrix holds.

    `source_gains` multiply the voltage of each of the network's supplies. `currents` is a matrix
    on the whole state of a flow: the nodes' voltages, then the sources that stand for its controls.
    """

    def __init__(self, nodal: Nodal, phasing: Phasing, source_gains: Floats) -> None:
        self.nodal, self._phasing, parts = nodal, phasing, nodal.parts
        self.conductor_node: Ints = np.concatenate([part.nodes.ravel() for part in parts])
        self.first_conductor: Ints = np.cumsum([0, *(part.nodes.size for part in parts)])
        count, nodes = len(self.conductor_node), len(nodal.node_bus)
        ones = np.ones((count, 1))
        self._at_nodes = matrices.rows_matrix(self.conductor_node[:, None], ones, nodes)
        first_of = {part.name: int(self.first_conductor[at]) for at, part in enumerate(parts)}
        self.sources = moved = Sources(nodal, first_of)
        # Behind a tap that has moved, a winding sees another voltage than its terminal has.
        self._behind_taps = hstacked(self._at_nodes, Matrix(moved.in_series.T))
        own_currents = Matrix(matrices.conductor_admittance(nodal, count) @ self._behind_taps)
        self.currents = Matrix(own_currents + hstacked(nodes, Matrix(moved.draws.T)))
        by_voltages = hstacked(Matrix(moved.of_voltages @ self._at_nodes), len(moved.records))
        self._drives = Matrix(by_voltages + moved.of_currents @ own_currents)
        self.wiring = Wiring(nodal, first_of, self.currents)
        self.conductor_base_v = np.append(nodal.node_base_v, 0.0)[self.conductor_node]
        sources = [part.injected_a for part in parts if part.injected_a is not None]
        gains = np.append(source_gains, np.ones(len(sources) - len(source_gains)))
        injected_a = np.concatenate([a * gain for a, gain in zip(sources, gains, strict=True)])
        self._injected = injected_a * self.conductor_base_v[: len(injected_a)] / 1e3
        # By conductor of the sources: what each source that follows a shape injects there.
        part_of = np.repeat(np.arange(len(sources)), [len(one) for one in sources])
        shaped = np.array([part for _, part in shaped_sources(nodal)], dtype=np.int64)
        self._rising = Matrix((part_of[:, None] == shaped) * self._injected[:, None])
        self.series = [at for at, part in enumerate(parts) if part.role in ("line", "transformer")]
        self._modes, self.mode_weight, self.mode_part = matrices.modes(nodal, self.series, count)
        self._across = matrices.across(nodal, nodal.load_phases.ends, nodal.load_phases.base_v)
        self.load_phases = matrices.as_seen(nodal, self._across)
        self.judged = matrices.judged_voltages(nodal, phasing)
        self.three_phase_rows = matrices.three_phase_rows(phasing)

    @cached_property
    def phase_conductors(self) -> tuple[Ints, Ints]:
        """Those of each line's and transformer's first terminal, then of rated second ones.

        Also gives the part of each.
        """
        parts = self.nodal.parts
        owner = np.repeat(self.series, [parts[at].phases for at in self.series]).astype(np.int64)
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        rows = self.first_conductor[owner] + within
        # A winding between ground and a node carries its current in the second conductor too.
        rows += self.conductor_node[rows] == GROUND
        live = self.conductor_node[rows] != GROUND
        rows, owner = rows[live], owner[live]
        far = np.flatnonzero([parts[at].far_rating_a for at in owner])
        width = np.array([parts[at].nodes.shape[1] for at in owner[far]], dtype=np.int64)
        return np.append(rows, rows[far] + width), np.append(owner, owner[far])

    @cached_property
    def far_ratings_a(self) -> Floats:
        """By phase conductor. 0 for one of a first terminal."""
        (rows, owner), parts = self.phase_conductors, self.nodal.parts
        is_far = rows - self.first_conductor[owner] >= [parts[at].nodes.shape[1] for at in owner]
        return np.where(is_far, [parts[at].far_rating_a for at in owner], 0.0)

    def network(self, in_matrix: Complexes, patience: float) -> Network | None:
        """None where the matrix, with this admittance for each load phase, is singular."""
        nodal, load_phases = self.nodal, self.load_phases
        nodes, drawn = len(nodal.node_bus), Matrix(self._at_nodes.T @ self.currents)
        admittance = drawn[:, :nodes] + self._across.T @ sparse.diags_array(in_matrix) @ load_phases
        try:
            factors = splu(
                sparse.csc_array(admittance),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-4,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return None
        into_nodes = self._at_nodes[: len(self._injected)].T
        no_load_v = factors.solve(into_nodes @ self._injected)
        row_of, column_of = factors.perm_r.astype(np.int64), factors.perm_c.astype(np.int64)
        rises = nodes + len(in_matrix) + np.arange(self._rising.shape[1])
        moved = nodes + len(in_matrix) + len(rises) + np.arange(len(self.sources.records))
        state_row = np.concatenate([column_of, moved, rises])

        def sums(matrix: Matrix, offset: Complexes | float = 0.0) -> Sums:
            return _sums(matrix, state_row, matrix[:, :nodes] @ no_load_v + offset)

        pivots = factors.U.diagonal()
        unscaled = sparse.eye_array(len(pivots)) - sparse.triu(factors.U, 1)
        upper = sparse.diags_array(1 / pivots) @ unscaled
        given = hstacked(
            Matrix(self._across.T), -Matrix(into_nodes @ self._rising), drawn[:, nodes:]
        )
        lower = sparse.hstack([-sparse.tril(factors.L, -1), -given[np.argsort(row_of)]])
        start_v, ports = nodal.settled_v / nodal.node_base_v, self._ports()
        are_shunts = [at for at, part in enumerate(nodal.parts) if part.role == "shunt"]
        shunts = matrices.modes(nodal, are_shunts, len(self.conductor_node), 1j)
        rows = self.phase_conductors[0]
        amperes = sparse.diags_array(1e3 / self.conductor_base_v[rows]) @ self.currents[rows]
        terminals, offset, source = self._terminals()
        return Network(
            forward=_sums(Matrix(lower), np.arange(lower.shape[1])),
            backward=_sums(Matrix(upper), np.arange(len(pivots))),
            load_phases=sums(load_phases),
            load_phase_start_v=matrices.applied(load_phases, start_v),
            in_matrix=in_matrix,
            law=nodal.load_phases.law,
            ports=sums(ports),
            port_start_v=matrices.applied(ports, start_v),
            row_of_column=row_of[np.argsort(column_of)],
            voltages=sums(self.judged),
            sequences=sums(matrices.sequence_voltages(self.judged, self.three_phase_rows)),
            currents=sums(Matrix(amperes)),
            modes=sums(Matrix(self._modes @ self._behind_taps)),
            mode_weight=self.mode_weight,
            shunt_modes=sums(Matrix(shunts[0] @ self._at_nodes)),
            shunt_weight=shunts[1],
            terminals=sums(terminals, offset),
            terminal_source=source,
            state=sums(Matrix(sparse.eye_array(nodes + len(moved), dtype=complex))),
            controls=self._tables(factors, drawn[:, nodes:], sums),
            patience=patience,
        )

    def _tables(self, factors: SuperLU, drawn: Matrix, sums: Callable[[Matrix], Sums]) -> Tables:
        """`drawn` holds the currents that each of the controls' sources takes from the nodes."""
        nodal, wiring, nodes = self.nodal, self.wiring, len(self.nodal.node_bus)
        start_v, sources = nodal.settled_v / nodal.node_base_v, self.sources.records.copy()
        for first in range(0, len(sources), _SOLVED_AT_ONCE):
            some = slice(first, first + _SOLVED_AT_ONCE)
            drives, drop = self._drives[some], factors.solve(drawn[:, some].toarray())
            seen = drives[:, nodes:][:, some] - drives[:, :nodes] @ drop
            sources["feedback"][some] = seen.diagonal().real
        inverters = wiring.records[4].copy()
        if len(inverters):
            # Together, steep curves overshoot unless each goes only part of the way in a pass.
            load_phase_v = matrices.applied(self.load_phases, start_v)
            injected = np.conj(steepest_response(nodal) / load_phase_v)
            gain = np.abs(self.load_phases @ factors.solve(self._across.T @ injected))
            inverters["damping"] = 1 / (1 + 0.7 * gain[inverters["load_phase"]])
        return Tables(
            *wiring.records[:4],
            inverters=inverters,
            curves=wiring.curves,
            probes=sums(wiring.probes),
            sources=sources,
            drives=sums(self._drives),
            drive_start=matrices.applied(self._drives[:, :nodes], start_v),
            load_phase_control=wiring.load_phase_control,
            load_phase_share=wiring.load_phase_share,
        )

    def _ports(self) -> Matrix:
        phasing = self._phasing
        usual = np.flatnonzero(phasing.phase <= 3)
        places = (3 * phasing.bus[usual] + phasing.phase[usual] - 1, usual)
        shape = (3 * len(self.nodal.buses), len(phasing.bus))
        return Matrix(Matrix((np.ones(len(usual)), places), shape=shape) @ self.judged)

    def _terminals(self) -> tuple[Matrix, Complexes, Ints]:
        """Supplies at one bus count as one source, and other currents come after them all."""
        nodal, count = self.nodal, len(self._injected)
        parts = [part for part in nodal.parts if part.injected_a is not None]
        buses = [terminal_buses(nodal, part)[0] for part in parts[: len(nodal.supplies)]]
        number = {bus: at for at, bus in enumerate(dict.fromkeys(buses))}
        of_part = [number[bus] for bus in buses] + [len(number)] * (len(parts) - len(buses))
        source = np.repeat(of_part, [part.nodes.size for part in parts])
        # The steps of capacitors that have moved supply kvar too.
        steps, nodes, width = self.sources.are_shunts, len(nodal.node_bus), self.currents.shape[1]
        source = np.append(source, np.full(len(steps), len(number)))
        at_steps = Matrix(self.sources.draws[steps] @ self._at_nodes)
        at_nodes = matrices.stacked([self._at_nodes[:count], at_steps], nodes)
        voltages = hstacked(at_nodes, width - nodes)
        of_steps = Matrix(sparse.eye_array(width, dtype=complex))[nodes + steps]
        both = matrices.stacked([voltages, -self.currents[:count], -of_steps], width)
        shaped = self._rising.shape[1]
        above, below = (Matrix((rows, shaped), dtype=complex) for rows in (len(source), len(steps)))
        both = hstacked(both, matrices.stacked([above, self._rising, below], shaped))
        order = np.argsort(source, kind="stable")
        rows = np.column_stack([order, order + len(source)]).ravel()
        offset = np.concatenate([np.zeros(len(source)), self._injected, np.zeros(len(steps))])
        return both[rows], offset[rows], source[order]


def _sums(matrix: Matrix, column_of: Ints, base: Complexes | None = None) -> Sums:
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return Sums(
        start=matrix.indptr.astype(np.int64),
        column=column_of[matrix.indices],
        factor=matrix.data.astype(complex),
        base=np.empty(0, dtype=complex) if base is None else base.astype(complex),
    )
