"""A quadratic in the subtrees' sizes that lies below the loss of every plan under a cutoff."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.search.proof.kernels.curvature import fill_curvature
from feederplan.search.proof.kernels.region import SUMS, Region, raise_to_loads, share_ranges
from feederplan.search.proof.reference import ReferenceFlow

_MOST_ROUNDS = 40
_PROGRESS = 0.97
_ROUNDING = 1e-9
_MOST_Z_OVER_R = 8.0  # of a line that counts as resistive


class Quadratic(NamedTuple):
    """loss >= floor + sum over channels and rows of curvature * (G - target)^2.

    G is what a plan injects in a row's subtree, along one axis and in one or all cases.
    """

    floor: float
    curvature: Floats  # by row
    targets: Floats  # (channels, rows)


class Underestimate:
    """Rounds in which the quadratic and the region of plans under the cutoff tighten each other.

    Each round is valid, also if the cutoff is lowered. `known` is another quadratic that holds.
    """

    def __init__(self, reference: ReferenceFlow, cutoff_kw: float, known: Quadratic | None = None):
        self._reference, self.cutoff_kw = reference, cutoff_kw
        circuit, freedom, w = reference.circuit, reference.freedom, reference.state.w
        rows, is_fed = len(circuit.bus), reference.is_fed
        is_resistive = circuit.r * _MOST_Z_OVER_R > np.abs(circuit.z)
        self._r = circuit.r * (is_resistive & reference.is_free)
        self._totals = np.repeat(freedom.in_total[..., None], rows, axis=2)
        self._region = Region(
            axes=freedom.axes,
            is_resistive=is_resistive,
            path_r=np.abs(reference.tree.path_sums(circuit.r * is_resistive)),
            shares=freedom.shares,
            radius=np.full(1, np.inf),
            far=np.empty(rows),
            low_w=np.where(is_fed, np.maximum(circuit.least_w, 1e-30), w),
            high_w=np.where(is_fed, circuit.most_w, w),
            norm=np.full(len(w), np.inf),
            last_curvature=np.zeros(rows),
            top=np.zeros(reference.sizes.shape),
            distance=np.full(2, np.inf),
            curvature=np.empty(rows),
            most_root=np.empty((2, rows)),
            drift=np.empty((2, rows)),
            sums=np.empty((SUMS, rows)),
            rises=np.empty((len(freedom.axes), 4, rows)),
        )
        self._confine(known)
        self._value_kw, self._pull = reference.value_kw, reference.sizes
        if not np.isnan(reference.value_kw):
            more_kw, self._pull = reference.with_signs(reference.pull)
            self._value_kw += more_kw

    def quadratic(self) -> Quadratic | None:
        found, before = None, (self._region.radius[0], -np.inf)
        for _ in range(0 if np.isnan(self._reference.value_kw) else _MOST_ROUNDS):
            if (newer := self._round()) is None:
                break
            found, slack_kw = newer, self.cutoff_kw - newer.floor
            if slack_kw <= 0:
                break
            self._confine(found)
            radius = self._region.radius[0]
            if radius > _PROGRESS * before[0] and found.floor - before[1] < 0.003 * slack_kw:
                break
            before = radius, found.floor
        return found

    def closer(self, model: Quadratic, least_kw: float) -> Quadratic | None:
        """The next, given that `model` is nowhere under `least_kw` at any sites and sizes.

        So a plan under the cutoff is close to the best sizes for its sites.
        """
        region, top = self._region, model.targets.copy()
        for own in top:
            raise_to_loads(self._reference.circuit.parent, own, region.sums[0])
        raised = np.sqrt((model.curvature * (top - model.targets) ** 2).sum())
        slacks = np.maximum(self.cutoff_kw - np.array([model.floor, least_kw]), 0.0)
        region.distance[:], region.top[:] = np.sqrt(slacks) + raised, top - self._reference.sizes
        region.last_curvature[:] = model.curvature
        self._confine(model)
        return self._round()

    def _round(self) -> Quadratic | None:
        reference, region = self._reference, self._region
        charge = fill_curvature(reference.circuit, reference.state, region, self.cutoff_kw)
        # A line with too little curvature of its own buys some, at the most that this can cost.
        pull, far = self._pull, np.maximum(region.far, 1e-6 * reference.circuit.base_kva)
        own = region.curvature * reference.is_free
        curvature = np.maximum(own, np.sqrt((pull**2).sum(axis=0)) / (2 * far))
        shift = pull / np.maximum(2 * curvature, 1e-300)
        targets = reference.sizes + shift
        floor = self._value_kw - charge - (curvature - own) @ far**2 - np.vdot(pull, shift) / 2
        floor -= _ROUNDING * (abs(self._value_kw) + abs(floor) + (curvature * targets**2).sum())
        return Quadratic(float(floor), curvature, targets) if np.isfinite(floor) else None

    def _confine(self, model: Quadratic | None) -> None:
        reference, region, totals = self._reference, self._region, self._totals
        if model:
            slack_kw = max(self.cutoff_kw - model.floor, 0.0)
            reach2 = slack_kw / np.maximum(model.curvature, 1e-100)
            reach = np.sqrt(reach2)
            np.minimum(totals[:, 0], reach - model.targets, out=totals[:, 0])
            np.minimum(totals[:, 1], reach + model.targets, out=totals[:, 1])
            apart2 = ((model.targets - reference.sizes) ** 2).sum(axis=0)
            radius = np.sqrt(self._r @ apart2) + np.sqrt((self._r * reach2).max())
            region.radius[0] = min(region.radius[0], radius)
        for own, total in zip(reference.freedom.at_bus, totals, strict=True):
            share_ranges(reference.circuit.parent, own, total, region.sums)
        far = np.maximum(totals[:, 0] + reference.sizes, totals[:, 1] - reference.sizes)
        region.far[:] = np.sqrt((far**2).sum(axis=0)) * reference.is_free
        region.radius[0] = min(region.radius[0], np.sqrt(self._r @ region.far**2))


def case_by_case(
    cases: Sequence[tuple[float, ReferenceFlow]], cutoff_kw: float
) -> Quadratic | None:
    """Where devices may inject anything in each case. A case with no quadratic loses at least 0."""
    weights, floors, models = [weight for weight, _ in cases], np.zeros(len(cases)), {}
    for _ in range(2):  # what the other cases must lose lowers each one's cutoff
        for case, (weight, reference) in enumerate(cases):
            own_kw = max(cutoff_kw - floors.sum() + floors[case], 0.0) / weight
            if model := Underestimate(reference, own_kw).quadratic():
                models[case] = model
                floors[case] = max(floors[case], weight * min(model.floor, own_kw))
    if not models:
        return None
    return Quadratic(
        floor=sum(weights[case] * model.floor for case, model in models.items()),
        curvature=np.min([model.curvature for model in models.values()], axis=0),
        targets=np.vstack([np.sqrt(weights[case]) * one.targets for case, one in models.items()]),
    )
