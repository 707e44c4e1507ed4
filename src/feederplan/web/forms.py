"""All that a request may say. Nothing here is a path."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(ge=0, le=30)] | None
Names = Annotated[list[str], Field(max_length=5000)] | None


class Form(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Reading(Form):
    name: str
    loads: str | None = None
    kv: float | None = None
    base_mva: float | None = None
    source_bus: str | None = None
    loads_at: Literal["to_bus", "far_end"] | None = None
    ties: Literal["open", "closed"] | None = None
    sheets: Names = None
    columns: str | None = None
    bus_columns: str | None = None
    impedance_unit: str | None = None
    power_unit: str | None = None


class Options(Form):
    """As the keywords of the Python API."""

    units: Count = None
    capacitors: Count = None
    dstatcoms: Count = None
    regulators: Count = None
    pf: float | Literal["optimal"] | None = None
    resource: Literal["solar", "wind", "dispatchable", "constant"] | None = None
    phases: int | None = None
    min_kw: float | None = None
    max_kw: float | None = None
    max_kvar: float | None = None
    max_total_kw: float | None = None
    buses: Names = None
    forbidden_buses: Names = None
    zone: str | None = None
    objective: str | None = None
    objectives: Names = None
    budget: float | None = None
    energy_price: float | None = None
    export_price: float | None = None
    v_min: float | None = None
    v_max: float | None = None
    max_current_a: float | None = None
    max_reverse_kw: float | None = None
    thd_max: float | None = None
    max_step_pct: float | None = None
    volt_var: bool | None = None
    broken_limits: str | None = None
    load_scale: float | None = None
    source_pu: float | None = None
    controls: str | None = None
    profile: str | None = None
    spectrum: str | None = None
    method: Annotated[str, Field(pattern=r"^[\w-]+$")] | None = None
    seed: int | None = None
    prove: bool | None = None
    time_limit: float | None = None


class Question(Form):
    command: Literal["place", "hosting", "pareto"]
    options: Options = Options()


class UnitForm(Form):
    kind: str = "generator"
    bus: str
    phase: int | None = None
    p_kw: float = 0.0
    q_kvar: float = 0.0
    constant_kvar: bool | None = None
    rating_kvar: float | None = None
    q_kvar_by_scenario: dict[str, float] | None = None
    from_bus: str | None = None
    circuit: int | None = None
    ratio: float | None = None
    spectrum: str | None = None
    resource: str | None = None


class Plan(Form):
    units: Annotated[list[UnitForm], Field(max_length=200)]
