"""Lines such as "# base_kv: 11" or "Voltage (kV), 11", which speak for the whole feeder."""

import re

from feederplan.errors import InputError, near_miss
from feederplan.formats.tables.cells import Row, with_mark
from feederplan.formats.tables.columns import own_spelling
from feederplan.formats.tables.units import split_unit, words_of

_OWN = ("format", "base_kv", "base_mva", "source_bus", "source_pu", "loads_at")
_STATED = re.compile(r"([^\W\d][^\d:=]{0,40}?)[\s:=]+(\d[\d.,]*)\s*([a-zA-Z]{0,3})[\s;]*")
_SOURCE = re.compile(r"(?:source|slack|substation|root)[ _]?(?:bus|node)[\s:=]+(\S.*)", re.I)
_OF_ANY_BASE = {"base", "b", "nominal", "nom", "rated", "system", "line", "to", "n"}
_VOLTAGE_WORDS = {"v", "u", "voltage", "vbase", "ubase", "vb", "vn", "vnom", "un", "level"}
_POWER_WORDS = {"s", "power", "sbase", "sb"}
_RUN_TOGETHER = re.compile(r"\b(base)?(kv|mva|kva)(b|base)?\b")


class Settings:
    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self.comments: list[str] = []
        self.faults: list[str] = []
        self._twice: dict[str, str] = {}

    def get(self, key: str) -> str | None:
        """Two values are a fault only here, so that an option can settle it."""
        if key in self._twice:
            raise InputError(f"{self._twice[key]}: {key} is set twice, differently. Keep one.")
        return self.texts.get(key)

    def number(self, key: str) -> float | None:
        if (text := self.get(key)) is None:
            return None
        value = with_mark(re.sub(r"(?i)\s*(kv|mva|p\.?u\.?)$", "", text).replace(",", "."), ".")
        if value is None:
            raise InputError(f'The line "# {key}: {text}" does not give a number. Correct it.')
        return value

    def read_comment(self, row: Row) -> None:
        filled = list(filter(None, row.cells))
        text = ",".join(filled).lstrip("#%/! ,")
        name, _, value = (part.strip(" ,\t") for part in text.replace("=", ":", 1).partition(":"))
        if value and own_spelling(name) in _OWN:
            self._set(own_spelling(name), value, row)
        elif not self._read(text, row):
            self.comments.append(", ".join(filled).lstrip("#%/! "))
            if (
                value
                and re.fullmatch(r"\w+_\w+", name)
                and text != row.text[2:] * ("%" in row.text)
            ):
                hint = near_miss(name, _OWN)
                self.faults += [f'{row.place}: "{name}" is not a setting.{hint}'] * bool(hint)

    def read_line(self, row: Row) -> bool:
        """False if the row is no setting."""
        return len(row.cells) - row.cells.count("") <= 4 and self._read(row.text, row)

    def _read(self, text: str, row: Row) -> bool:
        if source := _SOURCE.fullmatch(text):
            is_one_label = " " not in source[1] and not source[1].isalpha()
            return (is_one_label or ":" in text or "=" in text) and self._set(
                "source_bus", source[1], row
            )
        if not (stated := _STATED.fullmatch(text)):
            return False
        name = _RUN_TOGETHER.sub(r"\1 \2 \3", words_of(stated[1]))
        words, unit = split_unit(" ".join([*name.split(), *words_of(stated[3]).split()]))
        rest = set(words) - {"kv", "mva", "kva"}
        value = with_mark(stated[2].replace(",", "."), ".")
        is_base = any(word.endswith(("base", "b")) for word in words)
        if value is None or (stated[3] and not unit):
            return False
        if rest <= _OF_ANY_BASE | _VOLTAGE_WORDS and (
            unit.kind == "kv" if unit else is_base and rest & _VOLTAGE_WORDS
        ):
            in_volts = unit.factor < 1 and bool(stated[3] or value > 1000) if unit else value > 1000
            in_kv = value / 1e3 if in_volts and not re.search(r",\d{3}$", stated[2]) else value
            return self._set("base_kv", f"{in_kv:.12g}", row)
        if (
            rest <= _OF_ANY_BASE | _POWER_WORDS
            and unit
            and unit.kind == "kva"
            and (is_base or unit.factor > 1)
        ):
            return self._set("base_mva", f"{value * unit.factor / 1e3:.12g}", row)
        return False

    def _set(self, key: str, value: str, row: Row) -> bool:
        if self.texts.setdefault(key, value) != value:
            self._twice[key] = row.place
        return True
