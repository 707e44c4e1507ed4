"""What a metric is: one quantity, which a study may minimise, or limit, or both."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import UnsupportedError
from feederplan.base.registry import Registry
from feederplan.metrics.ledger import Ledger
from feederplan.metrics.limits import Check, Limits
from feederplan.powerflow.batch import Detail, Solution
from feederplan.powerflow.model import Model
from feederplan.powerflow.quantity import Quantity, along_feeder


class Terms(NamedTuple):
    """What a study says that metrics need."""

    limits: Limits
    ledger: Ledger
    cost_per_kwh: float  # of loss, in the objective `cost`


class LimitWords(NamedTuple):
    name: str  # as in "the upper voltage limit"
    breach: str  # as in "overvoltage"
    allowance_flag: str = ""


class Peak(NamedTuple):
    """The largest of sign * (quantity - centre) over these places and signs."""

    quantity: Quantity
    places: Ints
    signs: tuple[int, ...] = (1,)
    centre: float = 0.0


class Distances(NamedTuple):
    """`factor` times the sum of |quantity - centre| over all its places."""

    quantity: Quantity
    centre: float
    scale: float  # of a distance that is small, but not too small to model
    factor: float = 1.0


class Metric:
    """An objective has `words`. Over several cases, its value is their weighted mean.

    A search takes it as so much loss, as a `peak`, or else as a `smooth` function of the plan,
    which may hold a sum of `distances`.
    """

    name: str
    words = ""  # as in "cut the highest THD"
    unit = ""  # as it follows a figure
    axis = ""  # of a figure
    column = ""  # of a table, if not its name
    limit_words: Mapping[str, LimitWords] = {}  # by the names of its checks
    limit_keys: tuple[str, ...] = ()  # under [limits]: any of them asks for it
    detail = Detail.BUSES  # that `of_case` needs
    reference: float | None = None  # what it is weighed against, if not its value with no plan
    is_loss = False  # `per_loss_kw` times the loss, and nothing else
    is_money = False  # it counts the devices' costs, and is shown as the gain on no plan

    def __init__(self, model: Model, terms: Terms) -> None:
        self.model, self.terms, self.limits = model, terms, terms.limits

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        return None

    @property
    def per_loss_kw(self) -> float:
        return 0.0

    @property
    def peak(self) -> Peak | None:
        return None

    @property
    def distances(self) -> Distances | None:
        return None

    def of_case(self, solution: Solution) -> Floats:
        """One value a plan."""
        raise UnsupportedError(f"{self.name} is a limit, not an objective.")

    def of_hours(self, solution: Solution) -> Floats:
        """In a case that stands for many hours, over which any kink is spread."""
        return self.of_case(solution)

    def smooth(self, solution: Solution) -> Floats:
        return self.of_hours(solution)

    def residuals(self, solution: Solution, weight: float) -> Iterable[Floats]:
        """Rows whose squares curve as `weight` times `smooth` does, beyond what the loss lends."""
        return ()

    def checks(self) -> Iterable[Check]:
        return ()


class Highest(Metric):
    """The highest of a quantity at any place, which its first limit key also bounds."""

    @cached_property
    def quantity(self) -> Quantity:
        return self.model.quantities[self.name]

    @property
    def peak(self) -> Peak:
        return Peak(self.quantity, along_feeder(self.model.grid, self.quantity.bus))

    def of_case(self, solution: Solution) -> Floats:
        return np.asarray(self.quantity.measure(solution).max(axis=0, initial=0.0))

    def checks(self) -> Iterable[Check]:
        most = self.limit_keys and getattr(self.limits, self.limit_keys[0])
        return [Check.of(self.name, self.quantity, 1.0, most, most)] if most else []


METRICS = Registry[type[Metric]]()


class Weighted(Metric):
    """Only the words for a weighted sum of objectives."""

    name, words, axis = "weighted", "the weighted objective", "weighted objective (ratio)"


def objective_named(name: str) -> type[Metric]:
    return METRICS.get(name, Weighted)


def limit_words(name: str) -> LimitWords | None:
    return next((m.limit_words[name] for m in METRICS.values() if name in m.limit_words), None)


def references(bare: Mapping[str, float]) -> dict[str, float]:
    """What each objective is divided by before it is weighed, from its value with no plan."""
    return {name: METRICS[name].reference or value for name, value in bare.items()}


def as_shown(name: str, value: float, bare: Mapping[str, float]) -> float:
    """Money is minimised as a shortfall, and shown as a gain. This goes both ways."""
    return bare[name] - value if objective_named(name).is_money else value


def minimised_axis(name: str) -> str:
    return "shortfall in " * objective_named(name).is_money + objective_named(name).axis
