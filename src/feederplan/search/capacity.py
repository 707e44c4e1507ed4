"""The largest generator at each site that breaks no limit, for many sites at once.

Each limit at each place is followed by its own secant, and the nearest crossing is tried next. A
voltage rises ever more slowly with size, so its secant falls short, and no crossing is skipped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederplan.arrays import Floats, Ints

NO_SOLUTION, NONE = -2, -1
_MAX_PROBES = 80
_SECANT_PROBES = 16  # then halving, which cannot stall
_MOST_GROWTH = 30.0
_SHARE, _LEAST = 1e-5, 1e-6  # how closely it is found: of itself, and of the first size tried

# From positions among the sites, and sizes: (limits, sites), infinite with no solution.
Excess = Callable[[Ints, Floats], Floats]


class Capacities(NamedTuple):
    """`row` is the limit that a slightly larger size breaks, or NONE where `most` breaks none."""

    size: Floats
    row: Ints


def capacities(excess: Excess, bare: Floats, first: Floats, most: Floats) -> Capacities:
    """`bare` holds each limit's excess with no generator, which is at most 0."""
    count, least = len(most), _LEAST * first
    low, high, row = np.zeros(count), np.full(count, np.inf), np.full(count, NONE)
    live, trial = np.arange(count), np.minimum(first, most)
    last_size, last = np.zeros(count), np.repeat(bare[:, None], count, axis=1)
    for probe in range(_MAX_PROBES):
        found = excess(live, trial)
        worst = found.max(axis=0)
        holds, solved = worst <= 0, worst < np.inf
        low[live[holds]], high[live[~holds]] = trial[holds], trial[~holds]
        row[live[~holds]] = np.where(solved, found.argmax(axis=0), NO_SOLUTION)[~holds]
        with np.errstate(all="ignore"):
            slope = (found - last) / (trial - last_size)
            crossing = trial - np.where(slope > 0, found / slope, -np.inf).max(axis=0)
        last[:, solved], last_size[solved] = found[:, solved], trial[solved]

        below, above = low[live], high[live]
        close = np.maximum(_SHARE * below, least[live])
        # Step a little past the crossing, so that the next size lies on its other side.
        trial = np.maximum(crossing + np.where(holds, 0.4, -0.4) * close, below + 0.8 * close)
        halves = ~(solved & (trial < above) & (crossing > below - close)) | (probe > _SECANT_PROBES)
        trial = np.where(halves, (below + above) / 2, trial)
        growing = np.minimum(_MOST_GROWTH * below, most[live])
        trial = np.where(above < np.inf, trial, np.minimum(trial, growing))
        going = (above - below > close) & (below < most[live])
        if not going.any():
            break
        live, trial, last, last_size = live[going], trial[going], last[:, going], last_size[going]
    return Capacities(low, row)
