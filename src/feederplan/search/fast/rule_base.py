"""The least loss under a THD limit, by the rules of table 4.1.

They rest on two shapes: loss falls and then rises with size, and so does THD. The sizes that hold
the limit are then one stretch, and the best is its nearest point to the unconstrained best.
"""

import math
from operator import attrgetter

from feederplan.search.fast.bisection import FINE, lowest_point
from feederplan.search.fast.probing import Site, Sized, Steps

SIGMA = 2e-4  # the thesis's 0.001 of 5%. So far inside the limit counts as on it.
_MOST_STEPS = 40


def _side(distortion: float) -> str:
    return ">" if distortion > 1 else "=" if distortion >= 1 - SIGMA else "<"


def rule_base(site: Site) -> Steps[Sized]:
    best = yield from lowest_point(site, attrgetter("loss_kw"))
    holds = (yield best).distortion <= 1
    ends = _side((yield site.least).distortion) + _side((yield site.most).distortion)
    if ">" not in ends:
        return Sized(best, "1")
    if ends == "<>":
        if holds:
            return Sized(best, "2b")
        return Sized((yield from _crossing(site.least, site.most)), "2a")
    if ends == "><":
        if holds:
            return Sized(best, "4b")
        return Sized((yield from _crossing(site.most, site.least)), "4a")
    if ends == "=>":
        return (yield from _from_the_limit(site.least, site.most, best, holds, "3"))
    if ends == ">=":
        return (yield from _from_the_limit(site.most, site.least, best, holds, "5"))
    if holds:
        return Sized(best, "6c-iii")
    calmest = yield from lowest_point(site, attrgetter("distortion"), enough=1 - SIGMA)
    side = _side((yield calmest).distortion)
    if side != "<":
        return Sized(None, "6a") if side == ">" else Sized(calmest, "6b")
    if best > calmest:
        return Sized((yield from _crossing(calmest, site.most)), "6c-i")
    return Sized((yield from _crossing(calmest, site.least)), "6c-ii")


def _from_the_limit(end: float, far: float, best: float, holds: bool, rule: str) -> Steps[Sized]:
    """Rules 3 and 5: one end of the range lies on the limit, and the other beyond it."""
    inward = end + FINE * (far - end)
    if (yield inward).distortion >= (yield end).distortion:
        return Sized(end, f"{rule}b")
    if holds:
        return Sized(best, f"{rule}a-ii")
    return Sized((yield from _crossing(inward, far)), f"{rule}a-i")


def _crossing(inside: float, anchor: float) -> Steps[float]:
    """Where the curve meets the limit, by secants through the end that breaks it (equation 4.4).

    The thesis restarts a search that diverges. Here a step that leaves the bracket, or that fails
    to halve the error, is followed by one to the bracket's middle.
    """
    top, outside, aim = (yield anchor).distortion, anchor, 1 - SIGMA / 2
    size, value, is_slow = inside, (yield inside).distortion, False
    for _ in range(_MOST_STEPS):
        slope = (top - value) / (anchor - size)
        size += (aim - value) / slope if 0 < abs(slope) < math.inf else 0.0
        if is_slow or not min(inside, outside) < size < max(inside, outside):
            size = (inside + outside) / 2
        error, value = abs(value - aim), (yield size).distortion
        if _side(value) == "=":
            return size
        is_slow = abs(value - aim) > error / 2 and not is_slow
        inside, outside = (size, outside) if value <= 1 else (inside, size)
    return inside
