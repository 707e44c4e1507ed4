"""The limits of a study, as checks on the quantities of a solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.base.errors import FeederError
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.powerflow.balanced.derived import currents_pu
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.controls import positions_of
from feederplan.study.study import Limits

TOLERANCE = 1e-9  # of a check's `span`: an excess up to this is rounding, not a violation


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something measured at several places, for each plan."""

    measure: Callable[[Solution], Floats]  # (places, plans)
    detail: Detail
    place_count: int
    place_name: Callable[[int], str]
    place_kind: str
    unit: str


@dataclass(frozen=True, eq=False)
class Check:
    """At `places`, the quantity stays above (`sign` -1) or below (1) its bound."""

    name: str
    quantity: Quantity
    places: Ints  # neighbours on the feeder are neighbours here
    sign: float
    bound: Floats
    span: Floats  # excesses of different limits are compared as shares of this
    stated: Floats | None = None  # the study's own bound, where that may have been moved
    before: Floats | None = None  # then also the value with no plan

    def excess(self, values: Floats) -> Floats:
        """(places, plans): above 0 where the limit is broken."""
        return self.sign * (values[self.places] - self.bound[:, None]) / self.span[:, None]

    def only(self, kept: Bools) -> "Check":
        arrays = {
            name: getattr(self, name) for name in ("places", "bound", "span", "stated", "before")
        }
        return replace(self, **{k: array[kept] for k, array in arrays.items() if array is not None})


def voltage_quantity(feeder: Feeder) -> Quantity:
    return Quantity(
        measure=lambda solution: solution.v_pu,
        detail=Detail.BUSES,
        place_count=len(feeder.buses),
        place_name=feeder.buses.__getitem__,
        place_kind="bus",
        unit="p.u.",
    )


def supply_quantity(feeder: Feeder, measure: Callable[[Solution], Floats], unit: str) -> Quantity:
    """A quantity of the held buses."""
    buses = grid_of(feeder).held.bus
    return Quantity(
        measure, Detail.BUSES, len(buses), lambda i: feeder.buses[buses[i]], "bus", unit
    )


def line_ratings_pu(feeder: Feeder, limits: Limits) -> Floats:
    grid = grid_of(feeder)
    if limits.max_current_a is None:
        return grid.rating_pu
    if not feeder.kv_known:
        raise FeederError(f"{feeder.name} has no base voltages, so no amperes. Give --kv.")
    fallback = limits.max_current_a / grid.amperes_per_pu
    return np.where(np.isfinite(grid.rating_pu), grid.rating_pu, fallback)


def uniform_check(
    name: str, quantity: Quantity, places: Ints, sign: float, bound: float | Floats, span: float
) -> Check:
    ones = np.ones(len(places))
    return Check(name, quantity, places, sign, bound * ones, span * ones)


def reverse_flow_checks(feeder: Feeder, limits: Limits) -> Sequence[Check]:
    if limits.max_reverse_kw is None:
        return []
    grid, export = grid_of(feeder), supply_quantity(feeder, lambda s: -s.supply_kw, "kW")
    sources, bound = np.arange(grid.held.source_count), limits.max_reverse_kw
    return [uniform_check("reverse_flow", export, sources, 1.0, bound, grid.size_kva)]


def hunting_check() -> Check:
    """Controls that never settle are a fault in service, and leave no figures to trust."""

    def hunts(solution: Solution) -> Floats:
        positions = positions_of(solution)
        return positions[-1:] if len(positions) else np.zeros((1, positions.shape[1]))

    quantity = Quantity(hunts, Detail.TOTALS, 1, lambda _: "controls", "the", "")
    return uniform_check("hunting", quantity, np.arange(1), 1.0, 0.5, 50.0)


def allowance_of(check: Check, limits: Limits) -> float:
    """In the quantity's own unit: how far past its value with no plan is still no worse."""
    volts = limits.voltage_allowance_pu
    by_name = {"v_min": volts, "v_max": volts, "unbalance": 100 * volts}
    return (by_name | {"current": limits.overload_rise_pct}).get(check.name, 0.0)


def current_checks(feeder: Feeder, limits: Limits) -> Sequence[Check]:
    grid = grid_of(feeder)
    rating_pu = line_ratings_pu(feeder, limits)
    rated = np.flatnonzero(np.isfinite(rating_pu))
    if not len(rated):
        return []
    rated = rated[np.argsort(grid.tree.first[grid.lines.receive[rated]], kind="stable")]
    per_cent = 100 / rating_pu[rated, None]
    loading = Quantity(
        measure=lambda solution: currents_pu(grid, solution, rated) * per_cent,
        detail=Detail.LINES,
        place_count=len(rated),
        place_name=lambda index: feeder.branches[grid.branch_of_line[rated[index]]].name,
        place_kind="branch",
        unit="%",
    )
    most = limits.max_loading_pct
    return [uniform_check("current", loading, np.arange(len(rated)), 1.0, most, most)]
