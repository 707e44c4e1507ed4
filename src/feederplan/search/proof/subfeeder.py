"""One independent part of the feeder, and the memory that its bounds share."""

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.problems.placement import Placement
from feederplan.search.proof.circuit import circuit_of, tree_of
from feederplan.search.proof.kernels.dual import new_state
from feederplan.search.proof.kernels.enclosure import new_enclosure
from feederplan.search.proof.kernels.leaf import HOLDS


class Subfeeder:
    def __init__(self, problem: Placement, buses: Ints) -> None:
        self.circuit = circuit = circuit_of(problem, buses)
        self.space, self.tree = problem.space, tree_of(circuit)
        self.sites = [np.flatnonzero(np.isin(buses, group.sites)) for group in self.space.groups]
        self.state, self.enclosure = new_state(circuit), new_enclosure(circuit)
        self.path_z = self.tree.path_sums(circuit.z.real) + 1j * self.tree.path_sums(circuit.z.imag)
        # The search's sizer sees only some hours of a year, so plans must hold as they are found.
        self.margin = 1.2 * HOLDS if problem.hours else 0.0
