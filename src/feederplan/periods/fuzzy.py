"""Triangular fuzzy multipliers of load and generation, as the corners that are solved."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from feederplan.base.arrays import Floats
from feederplan.base.settings import Multiplier, Settings, Share
from feederplan.network.feeder import Feeder

_REMOVAL_WEIGHTS = np.array([0.25, 0.5, 0.25])
_CORNER_NAMES = ("low", "likeliest", "high")


def _rising(corners: tuple[float, ...]) -> tuple[float, ...]:
    if len(corners) != 3 or list(corners) != sorted(corners):
        raise ValueError("give three multipliers in rising order: least, likeliest, most.")
    return corners


Triangle = Annotated[tuple[Multiplier, ...], AfterValidator(_rising)]


class Fuzzy(Settings):
    """Triangular multipliers, ranked by their removal at `alpha`."""

    load: Triangle = (1.0, 1.0, 1.0)
    generation: Triangle = (1.0, 1.0, 1.0)
    load_by_bus: dict[str, Triangle] = Field(default_factory=dict)
    generation_by_bus: dict[str, Triangle] = Field(default_factory=dict)
    alpha: Share = 0.0
    removal_of: Literal["results", "inputs"] = "results"
    limits_on: Literal["each", "removal"] = "each"


def corners_of(feeder: Feeder, fuzzy: Fuzzy | None) -> list[tuple[str, float, Floats, Floats]]:
    """Name, weight, and multipliers of load and of generation by bus."""
    if fuzzy is None:
        ones = np.ones(len(feeder.buses))
        return [("", 1.0, ones, ones)]
    load = _alpha_cut(feeder, fuzzy.load, fuzzy.load_by_bus, fuzzy.alpha)
    # Net load is a fuzzy difference, so the least load meets the most generation.
    generation = _alpha_cut(feeder, fuzzy.generation, fuzzy.generation_by_bus, fuzzy.alpha)[::-1]
    if fuzzy.removal_of == "inputs":
        return [("", 1.0, _REMOVAL_WEIGHTS @ load, _REMOVAL_WEIGHTS @ generation)]
    return list(zip(_CORNER_NAMES, _REMOVAL_WEIGHTS.tolist(), load, generation, strict=True))


def _alpha_cut(
    feeder: Feeder,
    triangle: tuple[float, ...],
    by_bus: Mapping[str, tuple[float, ...]],
    alpha: float,
) -> Floats:
    corners = np.repeat(np.array(triangle)[:, None], len(feeder.buses), axis=1)
    for bus, own in by_bus.items():
        corners[:, feeder.position(bus)] = own
    cut: Floats = corners + alpha * (corners[1] - corners)
    return cut
