"""Something that a flow gives at several places, such as a voltage at each bus or phase."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Grid, grid_of, real_buses
from feederplan.powerflow.batch import Detail, Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity:
    measure: Callable[[Solution], Floats]  # (places, plans)
    bus: Ints  # by place: its own bus, or the one that its branch feeds
    places: Ints  # those that limits apply to; neighbours on the feeder are neighbours here
    place_name: Callable[[int], str]
    unit: str
    place_kind: str = "bus"
    detail: Detail = Detail.BUSES
    fixed: Ints = field(default_factory=lambda: np.arange(0))  # places that no plan moves

    @property
    def place_count(self) -> int:
        return len(self.bus)

    def where(self, place: int) -> str:
        return f"{self.place_kind} {self.place_name(place)}"


def along_feeder(grid: Grid, bus: Ints, kept: Bools | None = None) -> Ints:
    """The places at these buses, each before those further out."""
    order = np.argsort(grid.tree.first[bus], kind="stable")
    return order if kept is None else order[kept[order]]


def at_buses(
    feeder: Feeder, buses: Ints, measure: Callable[[Solution], Floats], unit: str
) -> Quantity:
    return Quantity(
        measure=measure,
        bus=buses,
        places=along_feeder(grid_of(feeder), buses, real_buses(feeder)[buses]),
        place_name=lambda at: feeder.buses[buses[at]],
        unit=unit,
    )


def counted_loss_kw(solution: Solution) -> Floats:
    """That of the model's zone, if it has one."""
    return getattr(solution, "zone_loss_kw", solution.loss_kw)


def export_kw(solution: Solution, rounding_kw: float = 0.0) -> Floats:
    back_kw = -solution.supply_kw.sum(axis=0)
    if rounding_kw:
        return np.asarray(rounding_kw * np.logaddexp(0.0, back_kw / rounding_kw))
    return np.asarray(np.maximum(back_kw, 0.0))
