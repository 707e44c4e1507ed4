"""What the heading of a profile's column says: its name, its unit, and what it may be for."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Floats

UNIT = re.compile(r"(?:^|[\s_(\[/]|\bin )+(%|p\.?u\.?|[kmg]?wh?|[km]?var?h?)[)\]]?\s*$", re.I)
_UNIT_WITHIN = re.compile(r"(?<![\w/])(?<!\d )([km]wh?|[km]var?h?)(?![\w/])")
_PER_AREA = re.compile(r"\b(k?w)h? ?/ ?m ?\^?2\b")
_DARK_HOURS, _DARK_SHARE = 4, 0.01


class Clue(IntEnum):
    """What tells a column's meaning, from the surest."""

    NAME = 0
    WORD = 1
    IRRADIANCE = 2
    FILE_NAME = 3
    GUESS = 4


class Meaning(NamedTuple):
    """`kind` is load, solar, wind, generation, price, other, or empty where nothing tells."""

    kind: str = ""
    clue: Clue = Clue.GUESS


_NAMES = {
    "load": "loads?|(total )?demand|total load|consumption|last|lastgang|verbrauch|carga|consumo",
    "solar": "solar|pv|photovoltaic|solar pv|sun",
    "wind": "wind",
    "generation": "generation",
    "price": "prices?",
    "other": "year|month|day|hour|minute|weekday|status|quality|flag|id|pf|power factor",
}
_WORDS = {
    "price": r"prices?|tariff|costs?|preis|prix|precio|lmp|eur|usd|gbp|cents?|ct",
    "other": r"temp|temperature|temperatur|speed|m/s|direction|humidity|dew|pressure|albedo|zenith"
    r"|voltage|volts?|kv|frequency|hz|reactive|co2|dni|dhi|clearsky|diffuse|beam|direct|toa",
    "load": "loads?|demand|demanda|consumption|consumed|usage|import|verbrauch|bezug|consommation",
    "solar": r"solar|pv\d*|photovoltaics?",
    "wind": r"wind\d*|turbines?",
    "generation": "generation|generated|generator|gen|production|output|yield|export|hydro|chp"
    "|erzeugung|einspeisung|capacity factor|cf",
}
_IRRADIANCE = re.compile(r"\b(ghi|poa|gti|irradiance|irradiation|insolation|radiation|swgdn)\b")
_ANY_POWER = re.compile(r"((active|real) )?(power|energy)|p|value|wirk(arbeit|leistung)|")
_OF_A_PLACE = re.compile(r"(bus|class) .+|load (?!(19|20)\d\d$)\d+")


@lru_cache(2**16)
def folded(text: str) -> str:
    """For comparing names, whatever their case, brackets and spaces."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(re.sub(r"[_()\[\]]", " ", text).split())


@lru_cache(2**16)
def name_and_unit(heading: str) -> tuple[str, str]:
    """Both folded. An irradiance has the unit w/m2 or kw/m2."""
    heading = re.sub(r"(?i)\b([km]) (wh?)\b", r"\1\2", unicodedata.normalize("NFKC", heading))
    words = folded(heading)
    if found := _PER_AREA.search(words):
        return folded(_PER_AREA.sub("", words)), f"{found[1]}/m2"
    if found := UNIT.search(heading):
        return folded(UNIT.sub("", heading)), found[1].lower()
    if found := _UNIT_WITHIN.search(words):
        return folded(_UNIT_WITHIN.sub("", words)), found[1]
    return words, ""


def kind_named(name: str) -> str:
    """Of a folded name that is just a word for one, as pv is for solar."""
    return next((kind for kind, names in _NAMES.items() if re.fullmatch(names, name)), "")


def meaning_of(heading: str) -> Meaning:
    name, unit = name_and_unit(heading)
    if kind := kind_named(name):
        return Meaning(kind, Clue.NAME)
    kinds = _kinds_in(name)
    if "price" in kinds or re.search(r"[$€£¥]|(/|\bper )\s*[km]wh", heading, re.IGNORECASE):
        return Meaning("price", Clue.WORD)
    if "other" in kinds or "°" in heading or _OF_A_PLACE.fullmatch(name):
        return Meaning("other", Clue.WORD)
    if _IRRADIANCE.search(name):
        return Meaning("solar", Clue.IRRADIANCE)
    if unit.endswith("/m2"):
        return Meaning("solar" if "solar" in kinds else "other", Clue.IRRADIANCE)
    if len(specific := kinds - {"generation"}) == 1 and kinds != {"load", "generation"}:
        return Meaning(specific.pop(), Clue.WORD)
    if kinds and "load" not in kinds:
        return Meaning("generation", Clue.WORD)
    return Meaning("load" if _ANY_POWER.fullmatch(name) else "")


def guessed(meaning: Meaning, values: Floats, step_h: float, file_stem: str) -> Meaning:
    """Where the heading leaves it open, by the file's name and by the shape of the day."""
    if meaning.clue != Clue.GUESS and meaning.kind != "generation":
        return meaning
    kinds = _kinds_in(re.sub(r"[\W\d]+", " ", folded(file_stem))) - {"other", "generation"}
    if kinds in ({"wind"}, {"price"}) or (kinds == {"load"} and meaning.kind != "generation"):
        return Meaning(kinds.pop(), Clue.FILE_NAME)
    if _is_dark_each_night(values, step_h):
        return Meaning("solar", Clue.FILE_NAME if kinds == {"solar"} else Clue.GUESS)
    return Meaning("generation", Clue.FILE_NAME) if kinds == {"solar"} else meaning


def _kinds_in(words: str) -> set[str]:
    return {kind for kind, some in _WORDS.items() if re.search(rf"\b({some})\b", words)}


def _is_dark_each_night(values: Floats, step_h: float) -> bool:
    highest = np.zeros(round(24 / step_h))
    np.maximum.at(highest, np.arange(len(values)) % len(highest), np.abs(values))
    dark_h = step_h * (highest[: len(values)] < _DARK_SHARE * highest.max()).sum()
    return bool(dark_h >= _DARK_HOURS)
