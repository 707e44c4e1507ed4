"""Factorises a network's nodal matrix, and lays it out for the kernel."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.network.nodal import GROUND, Nodal
from feederplan.network.phasing import Phasing, terminal_buses
from feederplan.powerflow.multiphase import matrices
from feederplan.powerflow.multiphase.kernels.flow import Network, Sums
from feederplan.powerflow.multiphase.matrices import Matrix


class Assembly:
    """All that does not depend on which of the loads' admittance the matrix holds.

    `source_gains` multiply the voltage of each of the network's supplies.
    """

    def __init__(self, nodal: Nodal, phasing: Phasing, source_gains: Floats) -> None:
        self.nodal, self._phasing, parts = nodal, phasing, nodal.parts
        self.currents, self.conductor_node = matrices.conductor_currents(nodal, parts)
        self.first_conductor: Ints = np.cumsum([0, *(part.nodes.size for part in parts)])
        self._at_nodes = matrices.rows_matrix(
            nodal, self.conductor_node[:, None], np.ones((len(self.conductor_node), 1))
        )
        self.conductor_base_v = np.append(nodal.node_base_v, 0.0)[self.conductor_node]
        sources = [part.injected_a for part in parts if part.injected_a is not None]
        gains = np.append(source_gains, np.ones(len(sources) - len(source_gains)))
        injected_a = np.concatenate([a * gain for a, gain in zip(sources, gains, strict=True)])
        self._injected = injected_a * self.conductor_base_v[: len(injected_a)] / 1e3
        self.series = [at for at, part in enumerate(parts) if part.role in ("line", "transformer")]
        self._modes = matrices.modes(nodal, [parts[at] for at in self.series])
        self.mode_weight, self.mode_series = self._modes[1:]
        self.legs = matrices.across(nodal, nodal.legs.ends, nodal.legs.base_v)
        self.judged = matrices.judged_voltages(nodal, phasing)
        self.three_phase_rows = matrices.three_phase_rows(phasing)

    @cached_property
    def phase_conductors(self) -> tuple[Ints, Ints]:
        """Those of the first terminal of each line and transformer, and the part of each."""
        parts = self.nodal.parts
        owner = np.repeat(self.series, [parts[at].phases for at in self.series]).astype(np.int64)
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        rows = self.first_conductor[owner] + within
        # A winding between ground and a node carries its current in the second conductor too.
        rows += self.conductor_node[rows] == GROUND
        live = self.conductor_node[rows] != GROUND
        return rows[live], owner[live]

    def network(self, in_matrix: Complexes) -> Network | None:
        """None where the matrix, with this admittance for each leg, is singular."""
        nodal, legs = self.nodal, self.legs
        admittance = (
            self._at_nodes.T @ self.currents + legs.T @ sparse.diags_array(in_matrix) @ legs
        )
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
        no_load_v = factors.solve(self._at_nodes[: len(self._injected)].T @ self._injected)
        row_of, column_of = factors.perm_r.astype(np.int64), factors.perm_c.astype(np.int64)

        def sums(matrix: Matrix, offset: Complexes | float = 0.0) -> Sums:
            return _sums(matrix, column_of, matrix @ no_load_v + offset)

        pivots = factors.U.diagonal()
        upper = sparse.diags_array(1 / pivots) @ (
            sparse.eye_array(len(pivots)) - sparse.triu(factors.U, 1)
        )
        lower = sparse.hstack([-sparse.tril(factors.L, -1), -Matrix(legs.T)[np.argsort(row_of)]])
        start_v, ports = nodal.settled_v / nodal.node_base_v, self._ports()
        shunts = matrices.modes(nodal, [part for part in nodal.parts if part.role == "shunt"], 1j)
        rows = self.phase_conductors[0]
        amperes = sparse.diags_array(1e3 / self.conductor_base_v[rows]) @ self.currents[rows]
        terminals, offset, source = self._terminals()
        return Network(
            forward=_sums(Matrix(lower), np.arange(lower.shape[1])),
            backward=_sums(Matrix(upper), np.arange(len(pivots))),
            legs=sums(legs),
            leg_start_v=matrices.applied(legs, start_v),
            in_matrix=in_matrix,
            law=nodal.legs.law,
            ports=sums(ports),
            port_start_v=matrices.applied(ports, start_v),
            row_of_column=row_of[np.argsort(column_of)],
            voltages=sums(self.judged),
            sequences=sums(matrices.sequence_voltages(self.judged, self.three_phase_rows)),
            currents=sums(Matrix(amperes)),
            modes=sums(self._modes[0]),
            mode_weight=self.mode_weight,
            shunt_modes=sums(shunts[0]),
            shunt_weight=shunts[1],
            terminals=sums(terminals, offset),
            terminal_source=source,
            nodes=sums(Matrix(sparse.eye_array(len(pivots), dtype=complex))),
        )

    def _ports(self) -> Matrix:
        phasing = self._phasing
        usual = np.flatnonzero(phasing.phase <= 3)
        places = (3 * phasing.bus[usual] + phasing.phase[usual] - 1, usual)
        shape = (3 * len(self.nodal.buses), len(phasing.bus))
        return Matrix(Matrix((np.ones(len(usual)), places), shape=shape) @ self.judged)

    def _terminals(self) -> tuple[Matrix, Complexes, Ints]:
        """Supplies at one bus count as one source, and current sources come after them all."""
        nodal, count = self.nodal, len(self._injected)
        parts = [part for part in nodal.parts if part.injected_a is not None]
        buses = [terminal_buses(nodal, part)[0] for part in parts[: len(nodal.supplies)]]
        number = {bus: at for at, bus in enumerate(dict.fromkeys(buses))}
        of_part = [number[bus] for bus in buses] + [len(number)] * (len(parts) - len(buses))
        source = np.repeat(of_part, [part.nodes.size for part in parts])
        order = np.argsort(source, kind="stable")
        both = matrices.stacked(nodal, [self._at_nodes[:count], -self.currents[:count]])
        rows = np.column_stack([order, order + count]).ravel()
        return both[rows], np.append(np.zeros(count), self._injected)[rows], source[order]


def _sums(matrix: Matrix, column_of: Ints, base: Complexes | None = None) -> Sums:
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return Sums(
        start=matrix.indptr.astype(np.int64),
        column=column_of[matrix.indices],
        factor=matrix.data.astype(complex),
        base=np.empty(0, dtype=complex) if base is None else base.astype(complex),
    )
