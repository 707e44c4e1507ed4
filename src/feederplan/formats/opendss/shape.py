"""A shape of the engine's, and its value at any hour."""

from typing import Any, NamedTuple

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import ProfileError, UnsupportedError


class Shape(NamedTuple):
    """Multipliers or, where `is_actual`, kW. It has either an interval or hours."""

    real: Floats
    reactive: Floats | None
    interval_h: float
    hours: Floats
    is_actual: bool = False

    @property
    def span_h(self) -> float:
        return self.interval_h * len(self.real) or float(self.hours[-1]) or 1.0

    @property
    def step_h(self) -> float:
        gaps = np.diff(self.hours, prepend=0.0)
        return self.interval_h or float(gaps[gaps > 0].min(initial=self.span_h))

    def at(self, hours: Floats, values: Floats) -> Floats:
        """The nearest point of an interval, or a line between hours. It repeats."""
        if self.interval_h:
            points = np.round(hours / self.interval_h)
            return np.asarray(values[(points.astype(int) - 1) % len(values)])
        within = np.where(hours > self.span_h, hours % self.span_h, hours)
        return np.asarray(np.interp(within, self.hours, values))


def load_shape(dss: Any, name: str) -> Shape:
    shape = dss.LoadShape
    shape.Name(name)
    if dss.Properties.Value("interpolation").lower() == "edge":  # the engine then loses kvar
        raise UnsupportedError(f"a year cannot follow interpolation=edge of {name}. Remove it.")
    real, reactive = (np.array(part(), dtype=float) for part in (shape.PMult, shape.QMult))
    interval_h, has_reactive = shape.HrInterval(), bool(dss.Properties.Value("qmult"))
    return Shape(
        real=real[: shape.Npts() * bool(dss.Properties.Value("mult"))],
        reactive=reactive if has_reactive else None,
        interval_h=interval_h,
        hours=np.array(() if interval_h else shape.TimeArray(), dtype=float),
        is_actual=shape.UseActual(),
    )


def temperature_shape(dss: Any, name: str) -> Shape:
    dss.Circuit.SetActiveClass("tshape")
    dss.ActiveClass.Name(name)
    texts = (dss.Properties.Value(key).strip("[] ").split() for key in ("temp", "hour"))
    degrees, hours = (np.array(text, dtype=float) for text in texts)
    if not len(degrees):
        raise ProfileError(f"the temperature shape {name} is empty. Supply the file that it names.")
    return Shape(degrees, None, float(dss.Properties.Value("interval")), hours)
