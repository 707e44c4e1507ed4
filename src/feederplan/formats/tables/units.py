"""A heading's words, and the unit among them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "ft": 0.0003048, "kft": 0.3048}
_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3}  # nobody gives a load in milliwatts
_SPELLINGS = (
    (r"\bp u\b|\bper unit\b", "pu"),
    (r"\b(k|m) (w|var?|v)\b(?! [a-z])", r"\1\2"),
    (r"\b(ohms|omega)\b", "ohm"),
    (r"\b(m|milli) ?ohms?\b", "mohm"),
    (r"\b(k|m|)(var|va|w)s\b", r"\1\2"),
    (r"\bkilo ?watts?\b", "kw"),
    (r"\bmega ?watts?\b", "mw"),
    (r"\bwatts?\b", "w"),
    (r"\bvolts?\b", "v"),
    (r"\bamp(ere)?s?\b", "a"),
    (r"\bkilomet(re|er)s?\b|\bkms\b", "km"),
    (r"\bmet(re|er)s?\b", "m"),
    (r"\bmiles?\b", "mi"),
    (r"\b(feet|foot)\b", "ft"),
    (r"\b1000 ft\b", "kft"),
    (r"\bdegrees?\b", "deg"),
    (r"\bmicro ?siemens\b", "us"),
    (r"\b(percent|per cent|pct)\b", "%"),
    (r"\b(per|pro|por) (?=(km|m|mi|ft|kft)\b)", "/ "),
    (r"\b(m?ohm|us) (?=(km|m|mi|ft|kft)\b)", r"\1 / "),
    (r"\b(r|x)(ohm|pu)\b|\b(p|q|s)([km](?:w|var|va)|pu)\b", r"\1\3 \2\4"),
)


class Measure(NamedTuple):
    """`factor` turns it into the unit that `kind` is named after."""

    kind: str
    factor: float
    shown: str


UNITS = {
    "pu": Measure("pu", 1.0, "p.u."),
    "%": Measure("%", 0.01, "%"),
    "deg": Measure("deg", 1.0, "degrees"),
    "ohm": Measure("ohm", 1.0, "ohm"),
    "mohm": Measure("ohm", 1e-3, "milliohm"),
    "us": Measure("us", 1.0, "microsiemens"),
    "kv": Measure("kv", 1.0, "kV"),
    "v": Measure("kv", 1e-3, "V"),
    "a": Measure("a", 1.0, "A"),
    "ka": Measure("a", 1e3, "kA"),
    **{name: Measure("km", km, name) for name, km in _KM.items()},
    **{
        f"{prefix}{shown}".lower(): Measure(f"k{shown.lower()}", factor, prefix + shown)
        for prefix, factor in _PREFIXES.items()
        for shown in ("W", "var", "VA")
    },
}
UNITS |= {
    f"{name} / {length}": Measure(f"{unit.kind}_per_km", unit.factor / km, f"{unit.shown}/{length}")
    for name, unit in UNITS.items()
    if name in ("ohm", "mohm", "us")
    for length, km in _KM.items()
}
_ANY_UNIT = re.compile(rf"(?<!\S)({'|'.join(sorted(UNITS, key=len, reverse=True))})(?!\S)")
_ALSO_WORDS = ("a", "v", "m", "w", "us", "va")


def words_of(text: str) -> str:
    """In lower case, without accents or punctuation, and with one spelling for each unit."""
    text = text[:300].replace("\xce\xa9", "\u03a9")  # as UTF-8 shows in a western code page
    text = unicodedata.normalize("NFKD", text).replace("\u03a9", "ohm ").replace("\u03bc", "u")
    text = re.sub(r"(?i:([km](?:var?|v|w))(?![a-z]))", lambda unit: unit[1].upper(), text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower().replace("\u03c9", "ohm ")
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = " ".join(re.findall(r"[^\W\d_]+|\d+|[/%#]", text))
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def split_unit(words: str) -> tuple[list[str], Measure | None]:
    """The last unit, and the other words. A letter alone is a name, not a unit."""
    found = list(_ANY_UNIT.finditer(words))
    if not found or words in _ALSO_WORDS:
        return words.split(), None
    rest = f"{words[: found[-1].start()]} {words[found[-1].end() :]}"
    spare = ("in", "/", *found[-1][0].split())  # a row of units may repeat it
    return [word for word in rest.split() if word not in spare], UNITS[found[-1][0]]


@lru_cache(1024)
def unit_named(text: str) -> Measure | None:
    """If the text is a unit and no more."""
    return UNITS.get(words_of(text))


def units_mentioned(text: str) -> list[Measure]:
    """Those that a title or a comment gives for a table, and not for a figure of its own."""
    words = words_of(text)
    found = _ANY_UNIT.finditer(words)
    return [UNITS[unit[0]] for unit in found if not words[: unit.start()].rstrip()[-1:].isdigit()]
