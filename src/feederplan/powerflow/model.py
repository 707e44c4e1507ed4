"""A feeder ready to solve. It lists sites, solves a batch, and gives named quantities by place.

Nothing above it knows whether the feeder is balanced. Code that needs more than every model gives
asks for an `Ability`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.errors import UnsupportedError
from feederplan.network.controls import Setting
from feederplan.network.feeder import Feeder
from feederplan.network.grid import Demand, grid_of
from feederplan.network.multiphase import not_on_three_phases
from feederplan.network.nodal import EngineState
from feederplan.network.sites import Sites
from feederplan.network.snapshot import Snapshot
from feederplan.network.spectrum import Spectrum
from feederplan.network.zones import zone_buses
from feederplan.powerflow.batch import STEPPING, Batch, Detail, Solution
from feederplan.powerflow.controls import Controller, Start, extensible
from feederplan.powerflow.harmonic.settings import Harmonics
from feederplan.powerflow.quantity import Quantity, at_buses
from feederplan.powerflow.records import Flows, Records
from feederplan.powerflow.solver import Request

if TYPE_CHECKING:
    from feederplan.powerflow.harmonic.sources import HarmonicSources

_ACTING_MARGIN = 2e-6  # another solver must find the plan within its limits too
_STEPPING_TOLERANCE = 1e-9  # no slopes are taken where controls step


class Ability(Enum):
    HARMONICS = "solves harmonic orders"
    LINE_FLOWS = "gives a current and a voltage for each line of the grid"
    RETUNING = "takes new ratios and set points in a batch"


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """With no `controls`, those of a three-phase model act, and those of a net do not."""

    controls: Literal["acting", "held"] | None = None
    load_shares: Mapping[str, float] = field(default_factory=dict)  # replace every load's own
    max_current_a: float | None = None  # rates the branches that have no rating
    zone: str | None = None  # only its loss counts
    harmonics: Harmonics | None = None
    spectra: tuple[str, ...] = ()  # that new generators name themselves
    read_spectrum: Callable[[str], Spectrum] | None = None
    threads: int = 1


class DemandItem(NamedTuple):
    """A load or an existing generator, and its row in the demand."""

    at: int
    bus: str
    kw: float
    load_class: str = ""
    is_fixed: bool = False  # it follows nothing but a shape that its feeder gives it


class Ratings(NamedTuple):
    """Counts of the branches that state a rating, that were given one, and that have none."""

    stated: int
    assumed: int
    missing: int
    assumed_a: float | None


class Model(ABC):
    """It does not change once it is made."""

    plural: str  # of this kind of feeder
    how_solved: str
    abilities: frozenset[Ability] = frozenset()
    usual_broken_limits = "mend"
    collapse_notes: tuple[str, ...] = ()

    solver: Any
    demand: Demand
    demand_bus: Ints  # of each of its rows
    quantities: dict[str, Quantity]  # voltage and export, and any of those that metrics ask for
    notes: tuple[str, ...]
    harmonics: "HarmonicSources | None" = None
    controls_act = False
    control_state: Literal["acting", "held"] | None = None  # None where there are no controls
    controller: Controller | None = None  # where our own flow runs any
    engine_only: tuple[str, ...] = ()  # acting controls that only the feeder's own tool can run
    trusts_engine = False  # over our own flow, on where the controls settle
    least_margin = 0.0

    def __init__(self, feeder: Feeder, options: ModelOptions) -> None:
        self.feeder, self.options, self.grid = feeder, options, grid_of(feeder)
        self.sites = Sites(feeder)
        self.zone = None if options.zone is None else zone_buses(feeder, options.zone)
        held = self.grid.held
        export = at_buses(feeder, held.bus, lambda solution: -solution.supply_kw, "kW")
        self.quantities = {"export": replace(export, places=np.arange(held.source_count))}

    @property
    def voltage(self) -> Quantity:
        return self.quantities["voltage"]

    @property
    def margin(self) -> float:
        """How far inside its limits a search stays."""
        return max(self.least_margin, _ACTING_MARGIN * self.controls_act)

    def refusal(self, ability: Ability, what: str, remedy: str = "") -> str | None:
        return None if ability in self.abilities else not_on_three_phases(self.feeder, what, remedy)

    def require(self, ability: Ability, what: str, remedy: str = "") -> None:
        if refusal := self.refusal(ability, what, remedy):
            raise UnsupportedError(refusal)

    def solve(
        self, batch: Batch, demand: Demand, start: Start | None, detail: Detail, tolerance: float
    ) -> Solution:
        """With no `start`, the controls stay where the model has them."""
        detail = detail if self.zone is None else max(detail, Detail.LINES)
        threads = self.options.threads
        if start and self.controller:
            tolerance = max(tolerance, _STEPPING_TOLERANCE * (start.mode == STEPPING))
            how = Request(detail, tolerance, threads)
            solution: Any = self.controller.settle(batch, demand, start, how)
        else:
            solution = self.solver.solve(batch, demand, Request(detail, tolerance, threads))
        if self.zone is not None:
            solution, distortion = extensible(solution), getattr(solution, "distortion", None)
            with np.errstate(all="ignore"):
                squares = solution.active_i_pu**2 + solution.reactive_i_pu**2
                squares += distortion.current_pu**2 if distortion else 0.0
                inside_kw = self.counted_resistances() @ squares
            solution.zone_loss_kw = np.where(solution.converged > 0, inside_kw, np.inf)
        return solution  # type: ignore[no-any-return]

    @abstractmethod
    def counted_resistances(self) -> Floats:
        """Times the squares of a solution's line currents, these add up to the loss that counts."""

    @abstractmethod
    def ratings(self) -> Ratings: ...

    @abstractmethod
    def demand_items(self) -> tuple[list[DemandItem], list[DemandItem]]:
        """The loads, and the generators, that can follow a profile."""

    @abstractmethod
    def total_load(self, demand: Demand, levels: Floats, solution: Solution) -> Complexes:
        """By plan, what all loads draw in a solution at these levels."""

    @abstractmethod
    def _records(self, models: Sequence[Self], flows: Flows) -> Records: ...

    def records(
        self,
        models: Sequence[Self],
        demands: Sequence[Demand],
        solutions: Sequence[Solution],
        weights: Sequence[float] | None,
    ) -> Records:
        """`models` are this one as its engine has settled it in each case."""
        return self._records(models, (demands, solutions, weights))

    @property
    def loads_follow_voltage(self) -> bool:
        return True

    def loads_of(self, demand: Demand) -> Complexes:
        """With the kW and the kvar of each load together."""
        return demand.load

    def multipliers(self, load: Floats, generation: Floats) -> tuple[Floats, Floats]:
        """A study's, by row of the demand, without those that a fixed load or generator ignores."""
        return load, generation

    def voltages_seen(self, sites: Ints) -> tuple[Ints, Floats]:
        """(3 or fewer, sites): the places of the voltages whose mean a unit sees, and weights."""
        return sites[None], np.ones((1, len(sites)))

    def is_live(self, element: str) -> bool:
        return True

    def held_settings(self) -> tuple[Setting, ...]:
        return ()

    def in_engine(self, snapshot: Snapshot) -> EngineState | None:
        """None where its controls stay as they are, or it came from no tool that runs them."""
        return None

    def as_settled(self, state: EngineState | None, demand: Demand) -> tuple[Self, Demand]:
        return self, demand

    def notes_at(self, load_scales: Iterable[float], *, is_year: bool) -> Iterable[str]:
        return ()
