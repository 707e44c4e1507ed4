"""The taps that a feeder already has, in the convention of its data: `Branch.ratio`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.network.elements import Branch
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.powerflow.batch import Batch


def branch_of(feeder: Feeder, line: int) -> Branch:
    return feeder.branches[int(grid_of(feeder).branch_of_line[line])]


def ratios_of(feeder: Feeder) -> Floats:
    """By line."""
    lines = grid_of(feeder).lines
    return 1 / (lines.send_gain * lines.receive_gain)


def transformer_lines(feeder: Feeder) -> Ints:
    """The lines that have a ratio, or that join two voltage levels."""
    grid, kv = grid_of(feeder), np.array(feeder.base_kv)
    has_ratio = [feeder.branches[row].ratio is not None for row in grid.branch_of_line]
    return np.flatnonzero(np.array(has_ratio) | (kv[grid.lines.send] != kv[grid.lines.receive]))


def with_taps(batch: Batch, feeder: Feeder, lines: Ints, ratios: Floats) -> Batch:
    """The batch with these (plans, taps) ratios in place of the lines' own."""
    ends = 2 * lines + grid_of(feeder).turned[lines]
    return batch._replace(tap_ends=ends, tap_gains=ratios_of(feeder)[lines] / ratios)


def retapped_branches(feeder: Feeder, ratio_by_line: Mapping[int, float]) -> list[Branch]:
    branches = list(feeder.branches)
    for line, ratio in ratio_by_line.items():
        row = int(grid_of(feeder).branch_of_line[line])
        branches[row] = replace(branches[row], ratio=ratio)
    return branches
