"""The largest generator at each site that breaks no limit, for many sites at once.

Each limit at each place is followed by its own secant, and the nearest crossing is tried next. A
voltage rises ever more slowly with size, so its secant falls short, and no crossing is skipped.

Where taps step, a voltage is a sawtooth in the size, and may break its limit and mend again. The
size then grows only as far as it safely could with the taps frozen, until a limit is broken.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints

NO_SOLUTION, NONE = -2, -1
_MAX_PROBES = 1000
_SECANT_PROBES, _STEPPED_SECANT_PROBES = 16, 3  # then halving, which cannot stall
_MOST_GROWTH = 30.0
_SHARE, _LEAST = 1e-5, 1e-6  # how closely it is found: of itself, and of the first size tried
_STEPPED_SHARE, _LEAST_STRIDE = 2e-4, 2e-3
# A band that ends at the limit, such as 124 to 126 V, passes it by a hair before each tap.
_GRAZE = 1e-4

# From positions among the sites, and sizes: (limits, sites), infinite with no solution.
Excess = Callable[[Ints, Floats], Floats]


class Capacities(NamedTuple):
    """`row` is the limit that a slightly larger size breaks, or NONE where `most` breaks none."""

    size: Floats
    row: Ints


class Strides(NamedTuple):
    """How a size may grow where taps step."""

    frozen_slopes: Floats  # (limits, sites)
    most_share: float  # of the size so far

    def after(self, live: Ints, size: Floats, first: Floats, excess: Floats, probe: int) -> Floats:
        with np.errstate(all="ignore"):
            nearness = np.nanmax(self.frozen_slopes[:, live] / (2 * _GRAZE - excess), axis=0)
            room = 1 / np.maximum(nearness, 1e-300)
        least = _LEAST_STRIDE * (1 + probe / 25) * np.maximum(size, 0.1 * first)
        most = np.maximum(np.maximum(self.most_share * size, 0.1 * first), least)
        return np.asarray(size + np.clip(room, least, most))


def capacities(
    excess: Excess, bare: Floats, first: Floats, most: Floats, strides: Strides | None = None
) -> Capacities:
    """`bare` holds each limit's excess with no generator, which is at most 0."""
    count, least = len(most), _LEAST * first
    low, high, row = np.zeros(count), np.full(count, np.inf), np.full(count, NONE)
    live, trial = np.arange(count), np.minimum(first, most)
    last_size, last = np.zeros(count), np.repeat(bare[:, None], count, axis=1)
    share, secants = _SHARE, np.full(count, _SECANT_PROBES)
    if strides:
        share, secants = _STEPPED_SHARE, np.full(count, _STEPPED_SECANT_PROBES)
        trial = np.minimum(strides.after(live, low, first, last, 0), most)
    for probe in range(_MAX_PROBES):
        found = excess(live, trial)
        worst = found.max(axis=0)
        holds, solved = worst <= 0, worst < np.inf
        may_graze = (strides is not None) & (high[live] == np.inf) & (trial < most[live])
        breaks, tried = worst > _GRAZE * may_graze, trial
        low[live[holds]], high[live[breaks]] = trial[holds], trial[breaks]
        row[live[breaks]] = np.where(solved, found.argmax(axis=0), NO_SOLUTION)[breaks]
        with np.errstate(all="ignore"):
            slope = (found - last) / (trial - last_size)
            crossing = trial - np.where(slope > 0, found / slope, -np.inf).max(axis=0)
        last[:, solved], last_size[solved] = found[:, solved], trial[solved]

        below, above = low[live], high[live]
        close = np.maximum(share * below, least[live])
        # Step a little past the crossing, so that the next size lies on its other side.
        trial = np.maximum(crossing + np.where(holds, 0.4, -0.4) * close, below + 0.8 * close)
        halves = ~(solved & (trial < above) & (crossing > below - close)) | (secants[live] < 0)
        secants[live] -= (above < np.inf) | (strides is None)
        trial = np.where(halves, (below + above) / 2, trial)
        growing = np.minimum(_MOST_GROWTH * below, most[live])
        if strides:
            trial = np.where(
                above < np.inf, trial, strides.after(live, tried, first[live], found, probe)
            )
            growing = most[live]
        trial = np.where(above < np.inf, trial, np.minimum(trial, growing))
        going = (above - below > close) & (below < most[live])
        if not going.any():
            break
        live, trial, last, last_size = live[going], trial[going], last[:, going], last_size[going]
    return Capacities(low, row)
