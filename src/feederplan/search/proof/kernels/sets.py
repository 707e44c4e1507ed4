"""Walks every site set, and keeps those whose underestimate lies below a cutoff.

With sizes free, a set's least value is the value with no device less t'H^-1 t. A Cholesky factor
grows by one column at each step down the walk, so the last device costs one division a site.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.compiling import kernel

_LEAST_PIVOT = 1e-13  # of the diagonal; below it, a site repeats one already taken


class Walk(NamedTuple):
    """An option is a site for a group. Arrays are by depth, then by option."""

    hessian: Floats  # (options, options)
    first: Ints  # a depth's options are first to stop, and come after the one above
    stop: Ints
    depth: Ints  # one element; -1 once the walk has ended
    choice: Ints
    value: Floats
    pivot: Floats
    pull: Floats  # (depths, channels, options)
    factor: Floats
    gain: Floats  # by option


@kernel
def walk_on(walk: Walk, cutoff: float, steps: int, sets: Ints, values: Floats) -> int:
    """Go on for about so many steps, or until `sets` may fill. Gives how many were kept."""
    hessian, choice, pivot, pull, gain = walk.hessian, walk.choice, walk.pivot, walk.pull, walk.gain
    last, depth, options, kept = len(choice) - 1, walk.depth[0], len(hessian), 0
    while depth >= 0 and steps > 0 and kept + options <= len(values):
        here, stop = choice[depth], walk.stop[depth]
        steps -= options - here + 8
        if here >= stop:
            depth -= 1
            choice[max(depth, 0)] += 1
        elif depth == last:
            for option in range(here, stop):
                gain[option] = 0.0
            for channel in range(pull.shape[1]):
                for option in range(here, stop):
                    gain[option] += pull[depth, channel, option] ** 2
            needed = walk.value[depth] - cutoff
            for option in range(here, stop):
                if gain[option] > needed * pivot[depth, option]:
                    for above in range(last):
                        sets[kept, above] = choice[above]
                    sets[kept, last] = option
                    values[kept] = walk.value[depth] - gain[option] / pivot[depth, option]
                    kept += 1
            choice[depth] = stop
        else:
            inverse, column = 1.0 / np.sqrt(pivot[depth, here]), walk.factor[depth]
            for option in range(here + 1, options):
                column[option] = hessian[here, option]
            for above in range(depth):
                share = walk.factor[above, here]
                for option in range(here + 1, options):
                    column[option] -= share * walk.factor[above, option]
            for option in range(here + 1, options):
                column[option] *= inverse
                left = pivot[depth, option] - column[option] ** 2
                pivot[depth + 1, option] = max(left, _LEAST_PIVOT * pivot[0, option])
            walk.value[depth + 1] = walk.value[depth]
            for channel in range(pull.shape[1]):
                along = pull[depth, channel, here] * inverse
                walk.value[depth + 1] -= along * along
                for option in range(here + 1, options):
                    left = pull[depth, channel, option] - along * column[option]
                    pull[depth + 1, channel, option] = left
            depth += 1
            choice[depth] = max(here + 1, walk.first[depth])
    walk.depth[0] = depth
    return kept
