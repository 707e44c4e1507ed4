"""The closed branches as lines of the grid, and their taps as `Branch.ratio` gives them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import FeederError, UnknownPlaceError
from feederplan.network.elements import Branch
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of


def lines_between(feeder: Feeder, one: str, other: str) -> list[int]:
    """The closed branches that join two buses, as lines of the grid. There is at least one."""
    lines, a, b = grid_of(feeder).lines, feeder.position(one), feeder.position(other)
    joins = ((lines.send == a) & (lines.receive == b)) | ((lines.send == b) & (lines.receive == a))
    if not joins.any():
        raise UnknownPlaceError(
            f"{feeder.name} has no closed branch {one}-{other}. Name the ends of one."
        )
    found: list[int] = np.flatnonzero(joins).tolist()
    return found


def one_line_between(feeder: Feeder, one: str, other: str, circuit: int | None = None) -> int:
    lines = lines_between(feeder, one, other)
    if circuit is None and len(lines) == 1:
        return lines[0]
    if not isinstance(circuit, int) or not 1 <= circuit <= len(lines):
        raise UnknownPlaceError(
            f"{feeder.name} has {len(lines)} closed branches {one}-{other}. "
            f"In a plan file, give the circuit as 1 to {len(lines)}."
        )
    return lines[circuit - 1]


def branch_of(feeder: Feeder, line: int) -> Branch:
    return feeder.branches[int(grid_of(feeder).branch_of_line[line])]


def ratios_of(feeder: Feeder) -> Floats:
    """By line."""
    lines = grid_of(feeder).lines
    return 1 / (lines.send_gain * lines.receive_gain)


def transformer_lines(feeder: Feeder) -> Ints:
    """The lines that have a ratio, or that join two voltage levels."""
    return np.flatnonzero(grid_of(feeder).is_transformer)


def retapped_branches(feeder: Feeder, ratio_by_line: Mapping[int, float]) -> list[Branch]:
    branches = list(feeder.branches)
    for line, ratio in ratio_by_line.items():
        row = int(grid_of(feeder).branch_of_line[line])
        gain = (branches[row].ratio or 1.0) / ratio if ratio else 1.0  # a feeder refuses 0
        branches[row] = replace(with_gain(feeder, branches[row], gain, False), ratio=ratio)
    return branches


def with_gain(feeder: Feeder, old: Branch, gain: float, is_at_to_bus: bool) -> Branch:
    """A transformer's ratings stay at its terminals. A line's stay with its conductor."""
    from_kv, to_kv = (feeder.base_kv[feeder.position(bus)] for bus in (old.from_bus, old.to_bus))
    if old.rating_a and old.ratio is None and from_kv == to_kv:
        at_from, at_to = (1.0, gain) if is_at_to_bus else (gain, 1.0)
        from_rating_a = (old.from_rating_a or old.rating_a) * at_from
        old = replace(old, from_rating_a=from_rating_a, rating_a=old.rating_a * at_to)
    # A branch has its ratio at from_bus, so one at the other end moves across its impedance.
    across = gain**2 if is_at_to_bus else 1.0
    return replace(
        old,
        ratio=(old.ratio or 1.0) * across / gain,
        r_ohm=old.r_ohm / across,
        x_ohm=old.x_ohm / across,
        b_us=old.b_us * across,
        g_us=old.g_us * across,
    )


def line_ratings_pu(feeder: Feeder, fallback_a: float | None) -> Floats:
    """As `Grid.rating_pu`."""
    grid = grid_of(feeder)
    if fallback_a is None:
        return grid.rating_pu
    if not feeder.kv_known:
        raise FeederError(f"{feeder.name} has no base voltages, so no amperes. Give --kv.")
    return np.where(np.isfinite(grid.rating_pu), grid.rating_pu, fallback_a / grid.amperes_per_pu)
