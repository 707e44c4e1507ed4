"""A study's limits, and each as a check on a quantity."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.settings import NotNegative, Number, Positive, Settings, check_order
from feederplan.powerflow.quantity import Quantity

TOLERANCE = 1e-9  # of a check's `span`: an excess up to this is rounding, not a violation


class Limits(Settings):
    """`max_current_a` rates the branches that have no rating of their own.

    With harmonic sources IEEE 519's limits hold. `thd_max_pct` replaces both of them, and
    `order_max_pct` that on any one order. Where a limit is broken with no plan, a plan must
    "mend" it or, by default on a three-phase model, leave it "no-worse". A reading may then reach
    its limit, or its value with no plan plus an allowance, whichever is further: a current by
    `overload_rise_pct` of its rating, and a voltage or its unbalance by `voltage_allowance_pu`.
    """

    v_min_pu: Annotated[float, Field(ge=0, le=1.5)] = 0.9
    v_max_pu: Annotated[float, Field(ge=0.5, le=10)] = 1.1
    max_current_a: Positive | None = None
    max_loading_pct: Positive = 100.0
    max_total_kw: Positive | None = None
    max_penetration_pct: Positive | None = None
    max_reverse_kw: Number | None = None
    thd_max_pct: Positive | None = None
    order_max_pct: Positive | None = None
    max_unbalance_pct: Positive | None = None
    broken_limits: Literal["mend", "no-worse"] | None = None
    overload_rise_pct: NotNegative = 1.0
    voltage_allowance_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.001

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "v_min_pu", "v_max_pu")
        return self


@dataclass(frozen=True, eq=False)
class Check:
    """At `places`, the quantity stays above (`sign` -1) or below (1) its bound."""

    name: str
    quantity: Quantity
    places: Ints
    sign: float
    bound: Floats
    span: Floats  # excesses of different limits are compared as shares of this
    # How far past its value with no plan is no worse. None for what does not follow the taps.
    allowance: float | None = None
    stated: Floats | None = None  # the study's own bound, where that may have been moved
    before: Floats | None = None  # then also the value with no plan

    @classmethod
    def of(
        cls,
        name: str,
        quantity: Quantity,
        sign: float,
        bound: float | Floats,
        span: float | Floats,
        allowance: float | None = None,
    ) -> "Check":
        ones = np.ones(len(quantity.places))
        return cls(name, quantity, quantity.places, sign, bound * ones, span * ones, allowance)

    def excess(self, values: Floats) -> Floats:
        """(places, plans): above 0 where the limit is broken."""
        return self.sign * (values[self.places] - self.bound[:, None]) / self.span[:, None]

    def only(self, kept: Bools) -> "Check":
        arrays = {
            name: getattr(self, name) for name in ("places", "bound", "span", "stated", "before")
        }
        return replace(self, **{k: array[kept] for k, array in arrays.items() if array is not None})

    def without(self, places: Ints) -> "Check":
        return self.only(~np.isin(self.places, places)) if len(places) else self
