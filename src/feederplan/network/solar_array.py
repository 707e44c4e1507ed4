"""What a solar array's inverter makes of its panels' power. As OpenDSS's PVSystem does:

1. Below its cut-out it is off. Above, it gives the panels' kW times its efficiency, up to a cap.
2. Its kvar is fixed, or follows its kW, within limits that may grow with its kW.
3. Past its kVA it gives up kW, kvar or both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats
from feederplan.network.controls import Curve

KEEPS_KVAR, KEEPS_KW, KEEPS_POWER_FACTOR = range(3)


class SolarArray(NamedTuple):
    panel_kw: float  # in the sun and at the temperature that the model states
    cut_out_kw: float  # of the panels
    most_kw: float
    kva: float
    least_kvar: float
    most_kvar: float
    fixed_kvar: float
    kvar_per_kw: float
    no_kvar_below_kw: float
    full_kvar_from_kw: float
    at_its_kva: int  # what it keeps
    is_dark_when_off: bool
    efficiency: Curve  # over the panels' share of its kVA; empty for none


def on_curve(curve: Curve, x: Floats) -> Floats:
    """Straight beyond its ends. An empty curve gives 1."""
    if len(curve) < 2:
        return np.full_like(x, curve[0][1] if curve else 1.0)
    xs, ys = np.array(curve).T
    at = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    return np.asarray(ys[at] + (x - xs[at]) * (np.diff(ys) / np.diff(xs))[at])


class SolarArrays:
    """Several at once. The last axis of `panel_kw` has a place for each."""

    def __init__(self, arrays: Sequence[SolarArray]) -> None:
        columns = np.array([array[:-1] for array in arrays], dtype=float)
        self._all = SolarArray._make([*columns.reshape(-1, len(SolarArray._fields) - 1).T, ()])
        self._with_curve: dict[Curve, list[int]] = {}
        for at, array in enumerate(arrays):
            if array.efficiency:
                self._with_curve.setdefault(array.efficiency, []).append(at)

    def available_kw(self, panel_kw: Floats) -> Floats:
        """Before any cap."""
        kw, loading = (
            np.where(panel_kw < self._all.cut_out_kw, 0.0, panel_kw),
            panel_kw / self._all.kva,
        )
        for curve, some in self._with_curve.items():
            kw[..., some] *= on_curve(curve, loading[..., some])
        return kw

    def output(self, panel_kw: Floats) -> Complexes:
        """kW + j kvar."""
        array = self._all
        kw = np.minimum(self.available_kw(panel_kw), array.most_kw)
        wanted = array.fixed_kvar + array.kvar_per_kw * kw
        is_ramping = np.abs(kw) < array.full_kvar_from_kw
        reach = np.divide(np.abs(kw), array.full_kvar_from_kw, np.ones_like(kw), where=is_ramping)
        kvar = np.clip(wanted, reach * array.least_kvar, reach * array.most_kvar)
        # At a power factor, passing either limit takes it to the one of its own sign.
        is_past = np.abs(wanted) > np.minimum(array.most_kvar, -array.least_kvar)
        limit = np.where(wanted > 0, array.most_kvar, array.least_kvar)
        kvar = np.where(is_past & ~is_ramping & np.not_equal(array.kvar_per_kw, 0), limit, kvar)
        keeps_factor = np.equal(array.at_its_kva, KEEPS_POWER_FACTOR)
        is_idle = np.abs(kw) < array.no_kvar_below_kw
        is_cut = keeps_factor & ~is_ramping & ~is_idle & (kvar != wanted)
        kw = kw * np.divide(kvar, wanted, np.ones_like(kw), where=is_cut)
        is_idle |= (panel_kw < array.cut_out_kw) & (array.is_dark_when_off > 0)
        kvar = np.where(is_idle, 0.0, kvar)

        def beside(kept: Floats, other: Floats) -> tuple[Floats, Floats]:
            kept = np.clip(kept, -array.kva, array.kva)
            room = np.sqrt(array.kva**2 - kept**2)
            return kept, np.clip(other, -room, room)

        (first_kw, then_kvar), (first_kvar, then_kw) = beside(kw, kvar), beside(kvar, kw)
        in_proportion = (kw + 1j * kvar) * array.kva / np.maximum(np.hypot(kw, kvar), array.kva)
        keeps_kw = np.equal(array.at_its_kva, KEEPS_KW)
        made = np.where(keeps_kw, first_kw + 1j * then_kvar, then_kw + 1j * first_kvar)
        return np.where(keeps_factor, in_proportion, made)
