"""The flow about which the loss is expanded: the best if every bus could hold a device."""

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.search.proof.circuit import tree_of
from feederplan.search.proof.freedom import Freedom
from feederplan.search.proof.kernels.circuit import RadialCircuit
from feederplan.search.proof.kernels.dual import new_state, settle_prices
from feederplan.search.proof.spreading import Spread, spread

_STEPS = 3
_ROUGH, _SETTLED = 1e-4, 1e-13
_LEAST_BEND = 0.05  # of a line's impedance; it keeps a step short where there is no resistance


class ReferenceFlow:
    """`sizes` are by (axis, row): the total in each subtree.

    The Lagrangian is `value_kw` less the sum of `pull` times the change of sizes, plus a remainder
    of about `bend` times its square. `value_kw` is NaN where the flow does not settle. With
    `keeps_signs`, there is also a price on each size that must not fall below 0.
    """

    def __init__(self, circuit: RadialCircuit, freedom: Freedom, keeps_signs: bool = False) -> None:
        self._keeps_signs = keeps_signs
        self.circuit, self.freedom, self.tree = circuit, freedom, tree_of(circuit)
        self.state, self.total_price = new_state(circuit), 0.0
        self.state.w[:] = self.tree.path_sums(circuit.source_w)
        self.is_fed = circuit.parent >= 0
        self.is_head = self.is_fed & ~self.is_fed[circuit.parent]
        self.has_site = np.asarray(freedom.at_bus.any(axis=(0, 1)))
        self.is_signed = np.asarray(freedom.at_bus[:, 0].any(axis=1))
        self.is_free = self.is_fed & (self.tree.subtree_sums(self.has_site.astype(float)) > 0)
        weights = circuit.weight * freedom.shares
        self._mean_square = float(weights @ freedom.shares)
        loads = weights @ (circuit.drawn + circuit.current + circuit.shunt)
        own_sizes = self.along(loads / (self._mean_square or 1.0))
        self.sizes = np.array([*map(self.tree.subtree_sums, own_sizes)]) * self.is_free
        self.centre()

    def along(self, values: Complexes) -> Floats:
        return np.asarray((values * np.conj(self.freedom.axes)[:, None]).real)

    def centre(self) -> None:
        """Step towards the least of the Lagrangian, at the limits' present prices."""
        for _ in range(_STEPS):
            if not self._solve(_ROUGH):
                return
            if self._keeps_signs:
                self.sizes = np.array([own.totals for own in self.spread(self.pull)]) * self.is_free
            else:
                self.sizes += self.pull / (2 * self.bend)
        self._solve(_SETTLED)

    def spread(self, pull: Floats) -> list[Spread]:
        """By axis: the least of bend D^2 - pull D, with a device at every site."""
        targets, sites = self.sizes + pull / (2 * self.bend), self.has_site & self.is_fed
        return [
            spread(self.circuit.parent, self.bend * self.is_fed, target, sites, is_signed)
            for target, is_signed in zip(targets, self.is_signed, strict=True)
        ]

    def with_signs(self, pull: Floats) -> tuple[float, Floats]:
        """Less a price times each size: what that adds to the Lagrangian, and the new pull.

        The price is 0 or more at a site, and anything where there is none.
        """
        if not self._keeps_signs:
            return 0.0, pull
        prices = np.array([own.slopes for own in self.spread(pull)])
        at_sites = np.maximum(prices, 0.0) * ~self.is_signed[:, None]
        prices = np.where(self.has_site, at_sites, prices) * self.is_fed
        steps = (prices - prices[:, self.circuit.parent]) * self.is_free
        return -float(np.vdot(steps, self.sizes)), pull + steps

    def _solve(self, tolerance: float) -> bool:
        circuit, state, shares = self.circuit, self.state, self.freedom.shares
        total, parent = self.freedom.axes @ self.sizes, circuit.parent
        injected = total.astype(complex)
        np.subtract.at(injected, parent[self.is_fed], total[self.is_fed])
        injected *= self.is_fed
        self.value_kw = settle_prices(circuit, state, shares, injected, tolerance)
        if np.isnan(self.value_kw):
            return False
        price = shares @ state.price * self.is_fed
        self.pull = self.along(price - price[parent] * self.is_fed)
        if self.total_price:
            self.pull[0] -= self.total_price * self.is_head
            self.value_kw += self.total_price * self.total_excess(self.sizes)
        self.pull *= self.is_free
        least = _LEAST_BEND * self._mean_square * np.abs(circuit.z)
        self.bend = np.maximum(shares**2 @ (state.a / state.w), least + 1e-9 * least.max() + 1e-100)
        return True

    def total_excess(self, sizes: Floats) -> float:
        """By how much the total along the first axis passes its limit."""
        return float(sizes[0] @ self.is_head - self.freedom.in_total[0, 1])
