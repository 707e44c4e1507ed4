"""The result of a flow, which most other results hold too."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from feederplan.base.arrays import Floats
from feederplan.devices.device import Unit
from feederplan.powerflow.records import BranchResult, BusResult, NodeResult, Records, Supply
from feederplan.problems.problem import StudyProblem
from feederplan.problems.readings import LimitReading
from feederplan.report.result import Frame, Result, frame, plain


@dataclass(frozen=True, kw_only=True)
class ControlSetting:
    """A regulator's "tap" as a ratio, or the "steps" of a capacitor that are on."""

    element: str
    quantity: str
    value: float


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

    def table(self) -> Frame:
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
    scenarios: tuple["FlowResult", ...]
    year: YearResult | None = None
    money: MoneyResult | None = None  # only from `flow`
    _records: Records = field(repr=False, compare=False)
    _problem: StudyProblem = field(repr=False, compare=False)
    _units: tuple[Unit, ...] = field(default=(), repr=False, compare=False)

    @cached_property
    def nodes(self) -> tuple[NodeResult, ...]:
        return self._records.nodes()

    @cached_property
    def buses(self) -> tuple[BusResult, ...]:
        return self._records.buses()

    @cached_property
    def branches(self) -> tuple[BranchResult, ...]:
        return self._records.branches()

    def bus_table(self) -> Frame:
        import pandas as pd

        table = pd.json_normalize(plain(self.buses), sep="_").set_index("bus")
        return table.dropna(axis="columns", how="all")

    def branch_table(self) -> Frame:
        return frame(self.branches)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            name: plain(getattr(self, name)) for name in ("buses", "branches", "nodes")
        }
