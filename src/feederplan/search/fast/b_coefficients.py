"""The size from a loss formula fitted to three flows (chapter 5), and its refinement (chapter 6).

    loss = B11 Ps^2 + 2 B12 Ps Pi + B22 Pi^2

Ps is what the substation supplies, and Pi the net injection at the bus.
"""

import math

import numpy as np

from feederplan.search.fast.probing import Site, Sized, Steps

_SETTLED_KW = 1e-3
_MOST_REFINEMENTS = 20
_MOST_HALVINGS = 20


def least_loss_kw(b: list[float], demand_kw: float) -> float | None:
    """The injection that minimises equation 5.10, where Ps = demand - Pi. None if none does."""
    b11, b12, b22 = b
    curvature = b11 - 2 * b12 + b22
    return demand_kw * (b11 - b12) / curvature if curvature > 0 else None


def b_coefficients(site: Site, *, refine: bool = False) -> Steps[Sized]:
    top = site.most
    for _ in range(_MOST_HALVINGS):
        if (yield top).loss_kw < math.inf:
            break
        top /= 2
    sizes = (0.0, top / 2, top)
    flows = [(yield sizes[0]), (yield sizes[1]), (yield sizes[2])]
    supplied_kw, loss_kw = np.array([(flow.supplied_kw, flow.loss_kw) for flow in flows]).T
    if not np.isfinite(loss_kw).all():
        return Sized(site.least)
    injected_kw = np.array(sizes) * site.kw - site.load_kw
    terms = np.column_stack([supplied_kw**2, 2 * supplied_kw * injected_kw, injected_kw**2])
    b = np.linalg.lstsq(terms, loss_kw)[0].tolist()
    other_demand_kw = supplied_kw[0] - loss_kw[0] - site.load_kw

    def size_for(lost_kw: float) -> float:
        best_kw = least_loss_kw(b, other_demand_kw + lost_kw)
        size = sizes[loss_kw.argmin()] if best_kw is None else (best_kw + site.load_kw) / site.kw
        return float(min(max(size, site.least), site.most))

    size = size_for(0.0)
    for _ in range(_MOST_REFINEMENTS if refine else 0):
        lost_kw = (yield size).loss_kw
        refined = size_for(lost_kw)
        gain_kw = lost_kw - (yield refined).loss_kw
        size = refined if gain_kw > -_SETTLED_KW else size
        if not gain_kw >= _SETTLED_KW:
            break
    return Sized(size)
