"""Puts the keywords of a call into a study."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from feederplan.base.errors import OptionError, near_miss
from feederplan.base.options import HOSTING, PLACE, flag_of, options_of
from feederplan.base.settings import Key, Settings, describe_faults, dotted
from feederplan.devices.device import DEVICES
from feederplan.study.study import Study

_OF_A_STUDY = options_of(f"{HOSTING} {PLACE}")
_LOAD_MODELS = {"power": {}, "current": {"current_share": 1}, "impedance": {"impedance_share": 1}}


def check_names(options: Mapping[str, Any], panels: str) -> None:
    counts = [device.count_option for device in DEVICES.values()] * ("devices" in panels)
    known = sorted({*options_of(panels), *counts})
    if unknown := [name for name in options if name not in known]:
        raise OptionError(
            *(f'"{name}" is not an option here.{near_miss(name, known)}' for name in unknown)
        )


def with_options(study: Study, options: Mapping[str, Any]) -> Study:
    """The study with every option that is not None in place of what it said."""
    given = {k: v for k, v in options.items() if v is not None and k not in options_of("reading")}
    content = stated(study)
    flags: dict[tuple[str | int, ...], str] = {}

    def put(name: str, key: tuple[str | int, ...], value: Any) -> None:
        table = content
        for part in key[:-1]:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        table[key[-1]] = value
        flags[key] = flag_of(name)

    for device in (device for device in DEVICES.values() if device.count_option in given):
        name, kind = device.count_option, device.study_key
        if len(content.setdefault(kind, [{}])) > 1:
            raise OptionError(f"The study has several groups of {kind}. Set their counts there.")
        put(name, (kind, 0, "count"), given.pop(name))
    if not any(device.study_key in content for device in DEVICES.values()):
        content["generators"] = [{}]
    for name, value in given.items():
        if name == "profile":
            several = [value] if isinstance(value, str | os.PathLike) else value
            value = [os.fspath(path) for path in several]
        elif name == "load_model" and isinstance(value, str):
            value = _named_load_model(value)
        for key in _keys(name, value, content):
            put(name, key, value)
    for name, rival in (("objective", "weights"), ("weights", "objective")):
        if name in given and rival not in given:
            content.pop(rival, None)

    def place(key: Key) -> str:
        found = (flag for start, flag in flags.items() if tuple(key[: len(start)]) == start)
        return next(found, None) or dotted([p for p in key if p != 0]) or "The study"

    try:
        return Study.model_validate(content)
    except ValidationError as error:
        raise OptionError(*dict.fromkeys(describe_faults(Study, error, place))) from None


def stated(value: Any) -> Any:
    """What the user said, as plain data, without the defaults."""
    if isinstance(value, Settings):
        groups = [device.study_key for device in DEVICES.values()]
        given = {key: item for key, item in value if key in value.model_fields_set}
        return {
            key: stated(item)
            for key, item in given.items()
            if item is not None and not (key in groups and not item)
        }
    return [stated(item) for item in value] if isinstance(value, tuple) else value


def _keys(name: str, value: Any, content: dict[str, Any]) -> list[tuple[str | int, ...]]:
    """Where in the study an option lands."""
    *tables, last = _OF_A_STUDY[name].key.split(".")
    if "*" in tables:
        groups = content.setdefault(tables[0], {}).setdefault(tables[1], [])
        groups += [] if groups else [{}]
        last += "_by_bus" * isinstance(value, Mapping)
        return [(*tables[:2], at, last) for at in range(len(groups))]
    if tables != ["devices"]:
        return [(*tables, last or name)]
    devices = [one for one in DEVICES.values() if name in one.settings.model_fields]
    kinds = [device.study_key for device in devices]
    if not any(content.get(kind) for kind in kinds):
        counts = " or ".join(flag_of(device.count_option) for device in devices)
        raise OptionError(
            f"{flag_of(name)} applies to {' and '.join(kinds)}. Ask for some: {counts}."
        )
    return [(kind, at, name) for kind in kinds for at in range(len(content.get(kind, ())))]


def _named_load_model(name: str) -> Mapping[str, float]:
    if name not in _LOAD_MODELS:
        raise OptionError(
            f'--load-model is "{name}". Give power, current, impedance, or shares such as '
            "current=0.3,impedance=0.2."
        )
    return _LOAD_MODELS[name]
