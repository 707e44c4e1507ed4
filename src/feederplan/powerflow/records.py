"""What a flow gives of each bus, branch and source, and how one plan's cases are averaged."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederplan.base.arrays import Complexes
from feederplan.network.grid import Demand
from feederplan.powerflow.batch import Solution

# What every `Records` begins with: demands, solutions and weights, by case.
Flows = tuple[Sequence[Demand], Sequence[Solution], Sequence[float] | None]


@dataclass(frozen=True, kw_only=True)
class BusResult:
    """On a three-phase model, `v_pu` is of the lowest phase and the angle of the first."""

    bus: str
    v_pu: float
    angle_deg: float
    load_kw: float
    load_kvar: float
    thd_pct: float | None = None
    harmonics_pct: dict[str, float] | None = None  # of the fundamental voltage, by order
    phase_v_pu: dict[str, float] | None = None  # "1.2" is between phases 1 and 2
    unbalance_pct: float | None = None


@dataclass(frozen=True, kw_only=True)
class NodeResult:
    """A conductor of a three-phase model, to ground."""

    bus: str
    node: int
    v_pu: float
    angle_deg: float


@dataclass(frozen=True, kw_only=True)
class BranchResult:
    """A closed branch. Power is what enters it at `from_bus`; current is that of its busier end."""

    from_bus: str
    to_bus: str
    p_kw: float
    q_kvar: float
    loss_kw: float
    loss_kvar: float
    current_a: float | None
    loading_pct: float | None
    harmonic_current_a: float | None = None
    current_thd_pct: float | None = None  # None too where no fundamental current flows
    name: str | None = None  # these two on a three-phase model, where currents are at `from_bus`
    phase_current_a: dict[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Supply:
    """What a source, or the voltage-controlling generators of a bus, deliver."""

    bus: str
    is_source: bool
    p_kw: float
    q_kvar: float


def rows_of(*columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """As Python's own numbers."""
    return zip(*(column.tolist() for column in columns), strict=True)


@dataclass(frozen=True)
class Records(ABC):
    """Of one plan. Each figure is the weighted mean of those in some cases."""

    demands: Sequence[Demand]
    solutions: Sequence[Solution]
    weights: Sequence[float] | None

    def mean(self, by_case: Sequence[Any]) -> np.ndarray:
        return np.asarray(np.average(by_case, axis=0, weights=self.weights))

    @abstractmethod
    def loads(self) -> Complexes:
        """By bus, what they draw."""

    @abstractmethod
    def supplies(self) -> Iterator[Supply]: ...

    @abstractmethod
    def buses(self) -> tuple[BusResult, ...]: ...

    @abstractmethod
    def branches(self) -> tuple[BranchResult, ...]: ...

    def nodes(self) -> tuple[NodeResult, ...]:
        return ()

    def warnings(self) -> Iterable[str]:
        return ()
