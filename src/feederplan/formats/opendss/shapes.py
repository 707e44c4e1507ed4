"""A model's own load shapes, as a profile."""

import math

import numpy as np

from feederplan.base.errors import ProfileError
from feederplan.formats.profiles import Profile, Series
from feederplan.network.feeder import Feeder
from feederplan.network.multiphase import MultiphaseFeeder

_MOST_STEPS = 35_136


def shape_series(name: str) -> str:
    return f"shape {name.lower()}"


def model_profile(feeder: Feeder) -> Profile:
    """As long as the longest shape. Shorter ones repeat, as they do in the engine."""
    shapes = feeder.nodal.shapes if isinstance(feeder, MultiphaseFeeder) else {}
    if not shapes:
        raise ProfileError(
            f"{feeder.name} has no load shapes of its own. Give --profile a file, or simbench."
        )
    for name, shape in shapes.items():
        if not len(shape.real) or not shape.real.any():
            raise ProfileError(
                f"{feeder.name}: the load shape {name} is empty. Supply the file that it names."
            )
    span_h = max(shape.hours[-1] for shape in shapes.values())
    finest_h = min(np.diff(shape.hours, prepend=0.0)[-1] for shape in shapes.values())
    step_h = next(h for h in (finest_h, 0.25, 1.0, span_h) if h > 0 and span_h / h <= _MOST_STEPS)
    step_h = min(step_h, 1.0)
    edges = step_h * np.arange(math.floor(span_h / step_h + 1e-6) + 1)
    series, notes = {}, []
    for name, shape in shapes.items():
        ends = np.append(0.0, shape.hours)
        energy = np.append(0.0, np.cumsum(shape.real * np.diff(ends)))
        rounds, within = np.divmod(edges, ends[-1])
        means = np.diff(rounds * energy[-1] + np.interp(within, ends, energy)) / step_h
        series[shape_series(name)] = Series(means.round(9), "kW" if shape.is_actual else "share")
        if not np.array_equal(shape.real, shape.reactive):
            notes.append(f"{feeder.name}: kvar follows kW, not the qmult of load shape {name}.")
    return Profile("its own load shapes", float(step_h), series, None, tuple(notes))
