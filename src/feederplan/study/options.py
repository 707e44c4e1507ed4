"""The flags of the command line, as keywords, and where each lands in a study."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from pydantic import ValidationError

from feederplan.base.errors import OptionError, StudyError, near_miss
from feederplan.base.settings import Key, Settings, describe_faults, dotted
from feederplan.formats.loading import Columns, PathLike
from feederplan.study.study import DEVICE_KINDS, Scenario, Study


class ReadingOptions(TypedDict, total=False):
    kv: float | None
    base_mva: float | None
    loads: PathLike | None
    source_bus: str | int | Sequence[str | int] | None
    loads_at: str | None
    ties: str | None
    sheets: str | Sequence[str] | None
    columns: Columns | None
    bus_columns: Columns | None
    impedance_unit: str | None
    power_unit: str | None


class FlowOptions(ReadingOptions, total=False):
    load_scale: float | None
    source_pu: float | None
    reactive_limits: bool | None
    controls: str | None
    load_model: str | Mapping[str, float] | None
    scenarios: Sequence[Scenario | Mapping[str, Any]] | None
    fuzzy_load: Sequence[float] | None
    fuzzy_generation: Sequence[float] | None
    alpha: float | None
    removal_of: str | None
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
    v_min: float | None
    v_max: float | None
    max_current_a: float | None
    max_loading_pct: float | None
    max_reverse_kw: float | None
    max_unbalance_pct: float | None
    broken_limits: str | None
    overload_rise_pct: float | None
    voltage_allowance_pu: float | None
    thd_max: float | None
    order_max: float | None
    spectrum: str | None
    harmonic_model: str | None
    nonlinear_load: float | Mapping[str, float] | None
    load_spectrum: str | None
    existing_spectrum: str | None
    source_mva: float | None
    source_x_r: float | None


class PlaceOptions(FlowOptions, total=False):
    units: int | None
    capacitors: int | None
    dstatcoms: int | None
    regulators: int | None
    pf: float | Literal["optimal"] | None
    min_pf: float | None
    phases: int | None
    resource: str | None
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


_COUNTS = dict(zip(("units", *DEVICE_KINDS[1:]), DEVICE_KINDS, strict=True))
_GENERATOR_KEYS = ("pf", "resource", "min_pf", "min_kw", "max_kw", "sizes_kw")
_KINDS_WITH_KEY = {
    **dict.fromkeys(_GENERATOR_KEYS, DEVICE_KINDS[:1]),
    **dict.fromkeys(("min_kvar", "sizes_kvar"), DEVICE_KINDS[1:3]),
    **dict.fromkeys(("max_kvar", "buses", "forbidden_buses", "phases"), DEVICE_KINDS[:3]),
    **dict.fromkeys(("min_ratio", "max_ratio", "ratio_step"), DEVICE_KINDS[3:]),
}
_LIMIT_KEYS = (
    *("max_current_a", "max_loading_pct", "max_reverse_kw", "max_total_kw", "max_penetration_pct"),
    *("max_unbalance_pct", "broken_limits", "overload_rise_pct", "voltage_allowance_pu"),
)
_NESTED_KEYS = {
    **{key: ("limits", key) for key in _LIMIT_KEYS},
    "v_min": ("limits", "v_min_pu"),
    "v_max": ("limits", "v_max_pu"),
    "thd_max": ("limits", "thd_max_pct"),
    "order_max": ("limits", "order_max_pct"),
    **{key: ("harmonics", key) for key in ("spectrum", "source_mva", "source_x_r")},
    **{key: ("search", key) for key in ("screen", "screen_share")},
    **{key: ("year", key) for key in ("dates", "fill_gaps")},
    **{f"{key}_column": ("year", key) for key in ("load", "generation")},
    **{f"{key}_price": ("money", f"{key}_price_per_kwh") for key in ("energy", "loss", "export")},
    **{key: ("money", key) for key in ("discount_rate", "life_years", "budget")},
    **{key: ("hosting", key) for key in ("volt_var", "max_step_pct")},
    "harmonic_model": ("harmonics", "model"),
    "fuzzy_load": ("fuzzy", "load"),
    "fuzzy_generation": ("fuzzy", "generation"),
    "alpha": ("fuzzy", "alpha"),
    "removal_of": ("fuzzy", "removal_of"),
}
_HARMONIC_PARTS = {
    "nonlinear_load": ("loads", "share"),
    "load_spectrum": ("loads", "spectrum"),
    "existing_spectrum": ("inverters", "spectrum"),
}
_LOAD_MODELS = {"power": {}, "current": {"current_share": 1}, "impedance": {"impedance_share": 1}}


def check_names(options: Mapping[str, Any], allowed: Any) -> None:
    known = sorted(allowed.__annotations__)
    if unknown := [name for name in options if name not in known]:
        raise OptionError(
            *(f'"{name}" is not an option here.{near_miss(name, known)}' for name in unknown)
        )


def with_options(study: Study, options: Mapping[str, Any]) -> Study:
    """The study with every option that is not None in place of what it said."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None and name not in ReadingOptions.__annotations__
    }
    content = stated(study)
    flag_of: dict[tuple[str | int, ...], str] = {}

    def put(name: str, key: tuple[str | int, ...], value: Any) -> None:
        table = content
        for part in key[:-1]:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        table[key[-1]] = value
        flag_of[key] = _flag(name)

    for name, kind in _COUNTS.items():
        if name in given:
            if len(content.setdefault(kind, [{}])) > 1:
                raise StudyError(f"The study has several groups of {kind}. Set their counts there.")
            put(name, (kind, 0, "count"), given.pop(name))
    if not any(kind in content for kind in DEVICE_KINDS):
        content["generators"] = [{}]
    for name, value in given.items():
        if name in _KINDS_WITH_KEY:
            for key in _device_keys(name, content):
                put(name, key, value)
        elif name in _HARMONIC_PARTS:
            part, key_name = _HARMONIC_PARTS[name]
            by_bus = isinstance(value, Mapping)
            groups = content.setdefault("harmonics", {}).setdefault(part, [])
            groups += [] if groups else [{}]
            for group in range(len(groups)):
                put(name, ("harmonics", part, group, key_name + "_by_bus" * by_bus), value)
        elif name == "profile":
            several = [value] if isinstance(value, str | os.PathLike) else value
            put(name, ("year", "profiles"), [os.fspath(path) for path in several])
        elif name == "load_model" and isinstance(value, str):
            put(name, (name,), _named_load_model(value))
        else:
            put(name, _NESTED_KEYS.get(name, (name,)), value)
    for name, rival in (("objective", "weights"), ("weights", "objective")):
        if name in given and rival not in given:
            content.pop(rival, None)

    def place(key: Key) -> str:
        flags = (flag for start, flag in flag_of.items() if tuple(key[: len(start)]) == start)
        return next(flags, None) or dotted([p for p in key if p != 0]) or "The study"

    try:
        return Study.model_validate(content)
    except ValidationError as error:
        raise StudyError(*dict.fromkeys(describe_faults(Study, error, place))) from None


def stated(value: Any) -> Any:
    """What the user said, as plain data, without the defaults."""
    if isinstance(value, Settings):
        given = {key: getattr(value, key) for key in value.model_fields_set}
        return {
            key: stated(item)
            for key, item in given.items()
            if item is not None and not (key in DEVICE_KINDS and not item)
        }
    return [stated(item) for item in value] if isinstance(value, tuple) else value


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _device_keys(name: str, content: dict[str, Any]) -> list[tuple[str, int, str]]:
    kinds = _KINDS_WITH_KEY[name]
    keys = [(kind, group, name) for kind in kinds for group in range(len(content.get(kind, ())))]
    if not keys:
        counts = " or ".join(_flag(flag) for flag, kind in _COUNTS.items() if kind in kinds)
        raise OptionError(
            f"{_flag(name)} applies to {' and '.join(kinds)}. Ask for some: {counts}."
        )
    return keys


def _named_load_model(name: str) -> Mapping[str, float]:
    if name not in _LOAD_MODELS:
        raise OptionError(
            f'--load-model is "{name}". Give power, current, impedance, or shares such as '
            "current=0.3,impedance=0.2."
        )
    return _LOAD_MODELS[name]
