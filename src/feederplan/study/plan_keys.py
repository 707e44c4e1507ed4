"""The keys of a plan file. Each is used or refused, or named in a note if it cannot matter."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from feederplan.base.errors import PlanError, is_number, near_miss
from feederplan.devices.device import DEVICES, Unit
from feederplan.devices.generator import RESOURCES
from feederplan.study.spelling import as_number, as_whole, is_remark, is_slip, spelt_as, words_in
from feederplan.study.study import Study

_KEYS = [field.name for field in fields(Unit)]
_OTHER_NAMES = {
    "kw": ("p_kw", 1),
    "kvar": ("q_kvar", 1),
    "p_mw": ("p_kw", 1000),
    "q_mvar": ("q_kvar", 1000),
}
_ALSO_PRINTED = ("feeder", "objective", "weights", "money", "reference")  # by place or pareto
_NOT_ELECTRICAL = re.compile(
    r"\b(cost|capex|opex|price|year|lat|latitude|lon|lng|longitude|coordinates|colou?r|rank|x|y)\b"
)
_ELECTRICAL = re.compile(
    r"\b([kmg]?(w|wh|va|var|v)|p|q|pf|pu|power|size|capacity|rating|voltage|volt|current|tap|bus"
    r"|node|phases?|conn|connection|type|model|mode|control|status|state|enabled|active|service"
    r"|profile|shape|technology|source|fuel|count)\b"
)
_SWITCHES = {"true": True, "yes": True, "false": False, "no": False}
_PF_SLACK = 0.005  # as one is written to two decimals


def keyed(pairs: Iterable[tuple[str, Any]], known: Iterable[str] = ()) -> dict[str, Any]:
    """With the known keys in their own spelling."""
    found: dict[str, Any] = {}
    for typed, value in pairs:
        if (key := spelt_as(typed, known)) in found and found[key] != value:
            raise PlanError(f'"{key}" is given twice. Keep one.')
        found[key] = value
    return found


def unused_at_the_top(content: Mapping[str, Any]) -> list[str]:
    """What `place` prints beside its units needs no note."""
    own = ("format", "units")
    others = [key for key in content if key not in (*own, *_ALSO_PRINTED)]
    for key in others:
        name = spelt_as(key, Study.model_fields)
        if is_slip(key, own):
            raise PlanError(f'"{key}" is not a known key.{near_miss(key, own)}')
        if any(name == device.study_key for device in DEVICES.values()):
            raise PlanError(f'"{key}" is not read. Move them into "units", each with its "kind".')
        if name in Study.model_fields and name not in _ALSO_PRINTED:
            raise PlanError(f'"{key}" is no part of a plan. Move it to a study file, for --study.')
    is_printed = "after" in content or "before" in content
    return [f'"{key}"' for key in others if not is_printed or is_remark(key, own)]


def unit_from(item: Any, unused: list[str]) -> Unit:
    """Adds to `unused` the keys that it passes over."""
    known = [*_KEYS, *_OTHER_NAMES, "pf", "type"]
    given = keyed(item.items(), known) if isinstance(item, dict) else {}
    given = {k: v for k, v in given.items() if v is not None or k in ("p_kw", "q_kvar")}
    extra = {key: given.pop(key) for key in list(given) if key not in known}
    if unknown := [key for key, value in extra.items() if _may_matter(key, value)]:
        raise PlanError(*map(_unknown_key, unknown))
    unused += [f'"{key}"' for key in extra]
    if "bus" not in given:
        raise PlanError('it needs at least a "bus".')
    values = keyed(_in_own_terms(key, value) for key, value in given.items())
    if "pf" in values:
        values["q_kvar"] = _kvar_at(values.pop("pf"), values)
    unit = Unit(**values)
    if idle := [key for key in DEVICES[unit.kind].unused_keys if values.get(key)]:
        raise PlanError(
            f'a {unit.kind} has no {" or ".join(idle)}. Leave that out, or give its right "kind".'
        )
    return unit


def _may_matter(key: str, value: Any) -> bool:
    if is_remark(key, _KEYS):
        return False
    words = words_in(key)
    if is_slip(key, _KEYS) or _ELECTRICAL.search(words):
        return True
    return not (_NOT_ELECTRICAL.search(words) or isinstance(as_number(value), str))


def _unknown_key(key: str) -> str:
    hint = near_miss(key, _KEYS) if is_slip(key, _KEYS) else ""
    keys = f' The keys are {", ".join(_KEYS)}. If it is only a remark, call it "{key} note".'
    return f'"{key}" is not a known key.{hint or keys}'


def _in_own_terms(key: str, value: Any) -> tuple[str, Any]:
    if key in ("bus", "from_bus"):
        return key, str(as_whole(value) if isinstance(value, float) else value).strip()
    if key in ("kind", "type"):
        return "kind", spelt_as(value, DEVICES)
    if key in ("phase", "circuit"):
        return key, as_whole(value)
    if key == "resource":
        return key, spelt_as(value, RESOURCES)
    if key == "constant_kvar":
        return key, _SWITCHES.get(str(value).strip().lower(), as_whole(value))
    if key == "q_kvar_by_scenario" and isinstance(value, dict):
        return key, {name: as_number(kvar, "q_kvar") for name, kvar in value.items()}
    if key == "spectrum":
        return key, value
    number, (name, factor) = as_number(value, f"_{key}"), _OTHER_NAMES.get(key, (key, 1))
    if isinstance(number, str | bool):
        raise PlanError(
            f"{key} is {value!r}. Give a number, with a decimal point and no thousands mark."
        )
    return name, number * factor if is_number(number) else number


def _kvar_at(pf: Any, values: Mapping[str, Any]) -> Any:
    p_kw, q_kvar = values.get("p_kw"), values.get("q_kvar")
    if not (is_number(pf) and 0 < abs(pf) <= 1 and is_number(p_kw) and p_kw):
        raise PlanError(f"pf is {pf!r}, which gives no kvar here. Give q_kvar in its place.")
    if not is_number(q_kvar) or q_kvar is None:
        return math.copysign(p_kw * math.tan(math.acos(abs(pf))), pf) if q_kvar is None else q_kvar
    if abs(abs(p_kw) / math.hypot(p_kw, q_kvar) - abs(pf)) > _PF_SLACK or pf < 0 < q_kvar:
        raise PlanError(f"pf is {pf:g}, but q_kvar is {q_kvar:g}. Keep one.")
    return q_kvar
