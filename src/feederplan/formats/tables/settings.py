"""Lines such as "# base_kv: 11" or "Voltage (kV), 11", which speak for the whole feeder."""

import re

from feederplan.base.errors import FeederError, near_miss
from feederplan.formats.tables.cells import Row, with_mark
from feederplan.formats.tables.columns import own_spelling
from feederplan.formats.tables.units import split_unit, words_of

_OWN = ("format", "base_kv", "base_mva", "source_bus", "source_pu", "loads_at", "reactive_limits")
_STATED = re.compile(r"([^\W\d][^\d:=]{0,40}?)[\s:=]+(\d[\d.,]*)\s*([a-zA-Z]{0,3})[\s;]*")
_SOURCE = re.compile(r"(?:source|slack|substation|root)[ _]?(?:bus|node)[\s:=]+(\S.*)", re.I)
_OF_ANY_BASE = {"base", "b", "nominal", "nom", "rated", "system", "line", "to", "n"}
_VOLTAGE_WORDS = {"v", "u", "voltage", "vbase", "ubase", "vb", "vn", "vnom", "un", "level"}
_POWER_WORDS = {"s", "power", "sbase", "sb"}
_NEXT_BASE = re.compile(r"(?<=[\dVA])[,;\s]+(?=(?i:base|[suv]_?b))")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_RUN_TOGETHER = re.compile(r"\b(base)?(kv|mva|kva)(b|base)?\b")


class StatedFacts:
    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self.comments: list[str] = []
        self.remarks: list[str] = []  # all titles, comments and notes, wherever they stand
        self.faults: list[str] = []
        self._twice: dict[str, str] = {}

    def get(self, key: str) -> str | None:
        """Two values are a fault only here, so that an option can settle it."""
        if key in self._twice:
            raise FeederError(f"{self._twice[key]}: {key} is set twice, differently. Keep one.")
        return self.texts.get(key)

    def number(self, key: str) -> float | None:
        if (text := self.get(key)) is None:
            return None
        value = with_mark(re.sub(r"(?i)\s*(kv|mva|p\.?u\.?)$", "", text).replace(",", "."), ".")
        if value is None:
            raise FeederError(f'The line "# {key}: {text}" does not give a number. Correct it.')
        return value

    def read_comment(self, row: Row) -> None:
        filled = list(filter(None, row.cells))
        text = ",".join(filled).lstrip("#%/! ,")
        name, _, value = (part.strip(" ,\t") for part in text.replace("=", ":", 1).partition(":"))
        if value and own_spelling(name) in _OWN:
            self._set(own_spelling(name), value, row)
        elif not self._read(text, row):
            self.comments.append(", ".join(filled).lstrip("#%/! "))
            is_matlab = row.text.startswith("%")  # where a name is some variable's
            could_be_ours = value and re.fullmatch(r"\w+_\w+", name) and not is_matlab
            if could_be_ours and (hint := near_miss(name, _OWN)):
                self.faults.append(f'{row.place}: "{name}" is not a setting.{hint}')

    def read_line(self, row: Row) -> bool:
        """False if the row is no setting."""
        return len(row.cells) - row.cells.count("") <= 4 and self._read(row.text, row)

    def _read(self, text: str, row: Row) -> bool:
        if source := _SOURCE.fullmatch(text):
            is_one_label = " " not in source[1] and not source[1].isalpha()
            found = [("source_bus", source[1])] if is_one_label or re.search("[:=]", text) else []
        else:
            parts = _NEXT_BASE.split(text, maxsplit=3)
            found = _bases(text) or [base for part in parts for base in _bases(part)]
        for key, value in found:
            self._set(key, value, row)
        return bool(found)

    def _set(self, key: str, value: str, row: Row) -> None:
        if self.texts.setdefault(key, value) != value:
            self._twice[key] = row.place


def _bases(text: str) -> list[tuple[str, str]]:
    """The base voltage or the base power, if that is all that the text gives."""
    if not (stated := _STATED.fullmatch(text)):
        return []
    name, figure, suffix = stated.groups()
    name = _RUN_TOGETHER.sub(r"\1 \2 \3", words_of(name))
    words, unit = split_unit(" ".join([*name.split(), *words_of(suffix).split()]))
    is_small_unit = unit is not None and unit.shown in ("V", "VA", "kVA")
    has_thousands = is_small_unit and _THOUSANDS.fullmatch(figure)
    value = with_mark(figure if has_thousands else figure.replace(",", "."), ".")
    if value is None or (suffix and not unit):
        return []
    rest = set(words) - {"kv", "mva", "kva"} - _OF_ANY_BASE
    is_base = any(word.endswith(("base", "b")) for word in words)
    if rest <= _VOLTAGE_WORDS and (unit.kind == "kv" if unit else is_base and rest):
        # In "Base V", the V is a name and not a unit.
        if unit and (unit.factor == 1 or suffix or rest):
            return [("base_kv", f"{value * unit.factor:.12g}")]
        if 200 < value <= 1000:  # volts or kilovolts
            return []
        return [("base_kv", f"{value / 1e3 if value > 1000 else value:.12g}")]
    if rest <= _POWER_WORDS and unit and unit.kind == "kva" and (is_base or unit.factor > 1):
        return [("base_mva", f"{value * unit.factor / 1e3:.12g}")]
    return []
