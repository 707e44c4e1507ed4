# Written by tests/keyword_stub.py from options.csv.
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from feederplan.base.options import Columns, PathLike

class ReadingOptions(TypedDict, total=False):
    kv: float | None
    base_mva: float | None
    loads: PathLike | Sequence[PathLike] | None
    source_bus: str | int | Sequence[str | int] | None
    loads_at: str | None
    ties: str | None
    sheets: str | Sequence[str] | None
    columns: Columns | None
    bus_columns: Columns | None
    impedance_unit: str | None
    power_unit: str | None

class FlowOptions(ReadingOptions, total=False):
    profile: PathLike | Sequence[PathLike] | None
    load_column: str | None
    generation_column: str | None
    dates: str | None
    fill_gaps: bool | None
    energy_price: float | None
    loss_price: float | None
    export_price: float | None
    discount_rate: float | None
    life_years: int | None
    load_scale: float | None
    source_pu: float | None
    load_model: str | Mapping[str, float] | None
    scenarios: Sequence[Any] | None
    fuzzy_load: Sequence[float] | None
    fuzzy_generation: Sequence[float] | None
    alpha: float | None
    removal_of: str | None
    reactive_limits: bool | None
    controls: str | None
    v_min: float | None
    v_max: float | None
    max_current_a: float | None
    max_loading_pct: float | None
    max_reverse_kw: float | None
    max_unbalance_pct: float | None
    broken_limits: str | None
    overload_rise_pct: float | None
    voltage_allowance_pu: float | None
    spectrum: str | None
    harmonic_model: str | None
    nonlinear_load: float | Mapping[str, float] | None
    load_spectrum: str | None
    existing_spectrum: str | None
    source_mva: float | None
    source_x_r: float | None
    thd_max: float | None
    order_max: float | None

class PlaceOptions(FlowOptions, total=False):
    units: int | None
    capacitors: int | None
    dstatcoms: int | None
    regulators: int | None
    pf: float | Literal["optimal"] | None
    min_pf: float | None
    phases: int | None
    budget: float | None
    min_kw: float | None
    max_kw: float | None
    sizes_kw: Sequence[float] | None
    min_kvar: float | None
    max_kvar: float | None
    sizes_kvar: Sequence[float] | None
    max_total_kw: float | None
    max_penetration_pct: float | None
    min_ratio: float | None
    max_ratio: float | None
    ratio_step: float | None
    resource: str | None
    buses: Sequence[str | int] | None
    forbidden_buses: Sequence[str | int] | None
    zone: str | int | None
    screen: str | None
    screen_share: float | None
    objective: str | None
    weights: Mapping[str, float] | None

class HostingOptions(FlowOptions, total=False):
    pf: float | None
    volt_var: bool | None
    max_step_pct: float | None
    resource: str | None
    phases: int | None
    max_kw: float | None
    buses: Sequence[str | int] | None
    forbidden_buses: Sequence[str | int] | None
    zone: str | int | None
