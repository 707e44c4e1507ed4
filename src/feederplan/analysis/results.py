"""The results of `flow` and `place`. `to_dict` gives what `--json` prints."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.study.plan import Unit
from feederplan.study.plan_input import PLAN_FORMAT

if TYPE_CHECKING:
    import pandas as pd

    from feederplan.network.feeder import Feeder
    from feederplan.study.conditions import Conditions
    from feederplan.study.study import Study

RESULT_FORMAT = PLAN_FORMAT


def plain(value: Any) -> Any:
    """A result as dictionaries, lists and numbers."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, float | str | int | None):
        return value
    if isinstance(value, Result | Unit):
        return value.to_dict()
    if is_dataclass(value):
        return {name: plain(item) for name, item in vars(value).items() if name[0] != "_"}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value]


@dataclass(frozen=True)
class Asked:
    """The question behind a result. `keywords` are those that a study does not hold."""

    command: str
    feeder: Feeder
    study: Study
    keywords: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Result:
    feeder: str
    _asked: Asked | None = field(default=None, repr=False, compare=False)

    @property
    def study(self) -> Study | None:
        """The study that was solved, with the keywords in it."""
        return self._asked.study if self._asked else None

    def _repr_html_(self) -> str:
        from feederplan.report.page import notebook_html

        return notebook_html(self)

    def to_dict(self) -> dict[str, Any]:
        names = [item.name for item in fields(self) if not item.name.startswith("_")]
        return {"format": RESULT_FORMAT} | {name: plain(getattr(self, name)) for name in names}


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
class ControlSetting:
    """A regulator's "tap" as a ratio, or the "steps" of a capacitor that are on."""

    element: str
    quantity: str
    value: float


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


@dataclass(frozen=True, kw_only=True)
class LimitReading:
    """A limit at one place, with the value found there. `place` is None for a plan's totals.

    Where a plan need only be no worse, `bound` may lie beyond the study's limit, and `value_before`
    is the value with no plan. `cause` names a regulator whose own band passes the limit there.
    """

    limit: str
    place: str | None
    value: float
    bound: float
    unit: str
    scenario: str | None = None
    already_broken: bool = False  # with no plan
    value_before: float | None = None
    cause: str | None = None


@dataclass(frozen=True, kw_only=True)
class YearResult:
    """Energies are over the profile's `hours`. `output_kwh` is that of the plan's generators."""

    profile: str
    hours: float
    step_h: float
    loss_kwh: float
    load_kwh: float
    output_kwh: float
    export_kwh: float
    hours_with_violations: float
    peak_time: str
    v_min_time: str
    v_max_time: str
    _series: Mapping[str, Floats] = field(repr=False, compare=False)
    _label: Callable[[int], str] = field(repr=False, compare=False)

    def table(self) -> pd.DataFrame:
        """One row for each step."""
        import pandas as pd

        table = pd.DataFrame(self._series)
        return table.set_axis(pd.Index(map(self._label, range(len(table))), name="time"))


@dataclass(frozen=True, kw_only=True)
class MoneyResult:
    """Against no plan. A payback is None where it never comes, or there is no capital.

    `example_prices` names the prices that the study left at their defaults.
    """

    npv: float
    capital: float
    yearly_income: float
    yearly_running_cost: float
    payback_years: float | None
    discounted_payback_years: float | None
    yearly_output_kwh: float
    yearly_loss_saved_kwh: float
    yearly_export_kwh: float
    discount_rate: float
    life_years: int
    example_prices: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class FlowResult(Result):
    """With several scenarios, the extremes are over all and the other figures weighted means.

    So too over a year, but for `buses`, `branches` and `supplies`, which are at its peak load.
    """

    name: str | None  # of the scenario
    weight: float
    solver: str
    loss_kw: float
    loss_kvar: float
    load_kw: float
    load_kvar: float
    export_kw: float
    v_min_pu: float
    v_min_bus: str
    v_max_pu: float
    v_max_bus: str
    thd_max_pct: float | None  # these three are None with no harmonic source
    thd_max_bus: str | None
    harmonic_loss_kw: float | None  # part of loss_kw
    worst_deviation_pu: float
    summed_deviation_pu: float
    stability_index: float | None  # None on a three-phase model, and the next two elsewhere
    unbalance_max_pct: float | None = None
    unbalance_max_bus: str | None = None
    controls: Literal["acting", "held"] | None = None
    control_settings: tuple[ControlSetting, ...] = ()
    yearly_loss_cost: float
    supplies: tuple[Supply, ...]
    violations: tuple[LimitReading, ...]  # the worst first
    warnings: tuple[str, ...]
    scenarios: tuple[FlowResult, ...]
    year: YearResult | None = None
    money: MoneyResult | None = None  # only from `flow`
    _buses: Callable[[], tuple[BusResult, ...]] = field(repr=False, compare=False)
    _branches: Callable[[], tuple[BranchResult, ...]] = field(repr=False, compare=False)
    _conditions: Conditions | None = field(default=None, repr=False, compare=False)
    _units: tuple[Unit, ...] = field(default=(), repr=False, compare=False)
    _nodes: Callable[[], tuple[NodeResult, ...]] = field(default=tuple, repr=False, compare=False)

    @cached_property
    def nodes(self) -> tuple[NodeResult, ...]:
        return self._nodes()

    @cached_property
    def buses(self) -> tuple[BusResult, ...]:
        return self._buses()

    @cached_property
    def branches(self) -> tuple[BranchResult, ...]:
        return self._branches()

    def bus_table(self) -> pd.DataFrame:
        import pandas as pd

        table = pd.json_normalize(plain(self.buses), sep="_").set_index("bus")
        return table.dropna(axis="columns", how="all")

    def branch_table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(plain(self.branches))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            name: plain(getattr(self, name)) for name in ("buses", "branches", "nodes")
        }


@dataclass(frozen=True, kw_only=True)
class RegulatorBand:
    """The voltages between which a regulator leaves its own output alone."""

    regulator: str
    low_pu: float
    high_pu: float


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What an answer rests on: its voltage band, its ratings, and the zone that it keeps to.

    The branches that state no rating were given `assumed_rating_a`, or were left unrated.
    """

    v_min_pu: float | None
    v_max_pu: float
    rated_branches: int
    assumed_branches: int
    assumed_rating_a: float | None
    unrated_branches: int
    bands_past_limit: tuple[RegulatorBand, ...]
    zone: str | None


@dataclass(frozen=True, kw_only=True)
class ControlMove:
    """How many `steps` a plan moves a "tap", or the "steps" of a capacitor, at most."""

    element: str
    quantity: str
    steps: int
    scenario: str | None
    at_end: bool  # of its taps, in some scenario


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """`cost` is how much worse its objective is than that of the plan chosen."""

    units: tuple[Unit, ...]
    objective: float
    cost: float


@dataclass(frozen=True, kw_only=True)
class PlaceResult(Result):
    """`status` is "optimal" only with a proof, which also gives `bound` and `gap`."""

    status: Literal["optimal", "feasible", "infeasible"]
    units: tuple[Unit, ...]
    objective: float
    objective_before: float
    objective_name: str  # "weighted" for a weighted sum of ratios
    bound: float | None
    gap: float | None
    proven: bool  # that the plan is optimal or, if it is infeasible, that every plan is
    proof_note: str | None  # why a proof that was asked for is missing or open
    binding: tuple[LimitReading, ...]
    method: str
    settings: dict[str, Any]  # of the method
    seed: int | None
    evaluations: int
    history: tuple[tuple[int, float], ...]  # evaluations, and each better objective then found
    seconds: float
    cut_short: bool  # by the time limit or Ctrl-C
    money: MoneyResult | None = None
    basis: Basis
    allowance_used: tuple[LimitReading, ...] = ()  # past a limit, and worse than with no plan
    control_moves: tuple[ControlMove, ...] = ()
    substation_saving_kw: float | None = None  # the part of the saving in that transformer
    before: FlowResult
    after: FlowResult
    after_held: FlowResult | None = None  # where controls act in `after`: with them as in `before`
    _alternatives: Callable[[int], tuple[Alternative, ...]] = field(repr=False, compare=False)

    def alternatives(self, count: int = 5) -> tuple[Alternative, ...]:
        """The best other sets of sites that hold the limits. Checking them takes some flows."""
        return self._alternatives(count)
