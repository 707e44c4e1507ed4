"""Two-stage bisection on a curve that falls and then rises (chapter 3)."""

import math
from collections.abc import Callable
from operator import attrgetter

from feederplan.search.fast.probing import Probe, Site, Sized, Steps

COARSE, FINE = 0.05, 0.005  # the perturbations of the two stages, as shares of the size
_MOST_HALVINGS = 30
_LEAST_PERTURBED = 1e-3  # of the largest size; a share of 0 would be no perturbation

Curve = Callable[[Probe], float]


def bisection(site: Site) -> Steps[Sized]:
    return Sized((yield from lowest_point(site, attrgetter("loss_kw"))))


def lowest_point(site: Site, curve: Curve, enough: float = -math.inf) -> Steps[float]:
    """The size where `curve` is least, or the first one found where it is below `enough`."""

    def step(size: float, share: float) -> float:
        return share * max(size, _LEAST_PERTURBED * site.most)

    def falls(size: float, change: float) -> Steps[bool]:
        here = curve((yield size))
        # Where there is no solution, the size is too large.
        return change < 0 if here == math.inf else curve((yield max(size + change, 0.0))) < here

    if not (yield from falls(site.least, step(site.least, FINE))):
        return site.least
    if not (yield from falls(site.most, -step(site.most, FINE))):
        return site.most
    low, high = site.least, site.most
    for _ in range(_MOST_HALVINGS):
        size = (low + high) / 2
        if curve((yield size)) < enough:
            return size
        if (yield from falls(size, step(size, COARSE))):
            low = size
        elif (yield from falls(size, -step(size, COARSE))):
            high = size
        else:
            break

    change = step(size, FINE)
    change = change if (yield from falls(size, change)) else -change
    while site.least <= size + change <= site.most and (yield from falls(size, change)):
        size += change
    return size
