"""The best sizes for a quadratic, if every site could hold a device."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.search.kernels.envelopes import VAST, share_out


class Spread(NamedTuple):
    """By row."""

    totals: Floats  # of each subtree
    slopes: Floats  # of the quadratic, by a row's own size
    is_used: Bools


def spread(parent: Ints, bend: Floats, target: Floats, sites: Bools, is_signed: bool) -> Spread:
    """Unless sizes are signed, sites that want less than 0 drop out; none ever wants back in."""
    while True:
        give = np.where(sites[:, None], VAST, 0.0)
        centre, pull = np.zeros((2, *give.shape))
        share_out(parent, bend, target, give, centre, pull)
        kept = sites & (pull[:, 0] >= 0)
        if is_signed or (kept == sites).all():
            return Spread((centre + give * pull)[:, 0], -2 * pull[:, 0], sites)
        sites = kept
