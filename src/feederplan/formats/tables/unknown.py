"""Judges a column whose heading we do not know: it is left out, or it stops the reading."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

from feederplan.base.errors import near_miss
from feederplan.formats.tables.cells import is_figure, is_quantity, without_unit
from feederplan.formats.tables.columns import QUANTITIES, SKIP, Column, column_of, own_columns
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.mapping import ByHand
from feederplan.formats.tables.units import UNITS, Measure, split_unit, words_of

_MULTIPLIERS = re.compile(r"\b(parallel|circuits|cables|scaling|status|in service)\b")
_ALL_PHASES = {"3", "abc", "abcn", "ryb", "rst", "uvw", "3 ph", "3 phase", "three", "l 1 l 2 l 3"}
# These have no effect on a flow whose impedances and loads are given.
_NOT_ELECTRICAL = re.compile(
    r"\b(id|fid|objectid|gu?id|uuid|index|code|ref|reference|name|label|tag|asset|serial|order"
    r"|years?|date|age|built|installed|commissioned|costs?|price|tariff|capex|budget|owner"
    r"|customers?|consumers?|households?|population|meters|priority|kg|poles?|spans?|towers?"
    r"|failures?|outages?|repair|mttr|mtbf|saidi|saifi|lambda|zone|area|region|district|feeder"
    r"|lateral|circuit|ckt|map|sheet|page|zip|postcode|lat|lon|long|latitude|longitude|gps|gis"
    r"|easting|northing|coord\w*|elevation|altitude|height|depth|cross section|mm|sqmm|awg|kcmil"
    r"|diameter|gmr|strands?|material|notes?|comments?|remarks?)\b|^[xy] [12]$"
)
NOT_A_PLAIN_LOAD = re.compile(
    r"(slack|swing|gen|generat(or|ion)|dg|pv|solar|wind|capacitor|zip"
    r"|(constant )?(current|impedance))( bus| node)?"
)
_NO_HEADING_UNIT = re.compile(r"\b(nf|uf|pf / \w+|mh|hp|kwh|mwh|siemens|mho)\b")
# What a column may be, by its unit: in words, and as the stem of a name.
_MEANINGS = {
    "a": {"the rating": "rating"},
    "kva": {"the rating of the branch": "rating", "the load": "load"},
    "kw": {"the load": "p", "generation": "gen"},
    "kvar": {"the load": "q", "a capacitor": "shunt", "a constant injection": "gen"},
    "kv": {"the voltage level": "base"},
    "km": {"the length": "length"},
    "us": {"the charging": "b"},
    **{kind: {"R": "r", "X": "x"} for kind in ("ohm", "ohm_per_km")},
}
_UNITS_BY_WORD = {
    r"rat(ing|e)|capacity|limit|max|amp|^a$|current": ("a", "ka", "kva", "mva"),
    r"volt|level|^[vu]\b": ("kv", "v"),
    r"^l\b|len|dist": ("km", "m", "ft", "mi"),
    r"^q|react|cap\b|inj": ("kvar",),
    r"^p|load|demand|gen|solar": ("kw",),
}


@dataclass(frozen=True)
class UnknownColumn:
    """`names` are those of the table's known columns."""

    column: Column
    block: TableBlock
    at: int
    names: Collection[str]
    by_hand: ByHand

    @property
    def title(self) -> str:
        heading = self.column.heading
        return f'"{heading}"' if heading else str(self.block.number_of(self.at))

    @property
    def is_blank(self) -> bool:
        """Or the row numbers of a data frame."""
        return not any(self.block.cells(self.at)) or (not self.column.heading and self.at == 0)

    @property
    def _is_of_conductors(self) -> bool:
        return self.by_hand.is_branch and "from_bus" not in self.names

    @property
    def _is_numeric(self) -> bool:
        cells = [cell for cell in self.block.cells(self.at) if cell.strip("-\u2013\u2014")]
        figures = sum(is_quantity(cell) or is_figure(without_unit(cell)[0]) for cell in cells)
        return 2 * figures >= len(cells)

    def may_matter(self) -> bool:
        """Figures may be electrical under any heading that does not say otherwise."""
        cells = [cell for cell in self.block.cells(self.at) if cell.strip("-\u2013\u2014")]
        words, said = words_of(self.column.heading), {cell.lower() for cell in cells}
        if re.search(r"\bphas(es?|ing)$", words):
            return not {words_of(cell) for cell in said} <= _ALL_PHASES
        if _MULTIPLIERS.search(words):
            return not all(re.fullmatch(r"1([.,]0*)?|true|yes", cell) for cell in said)
        if all(re.fullmatch(r"0([.,]0*)?", cell) for cell in said):
            return False
        if not (is_numeric := self._is_numeric) and any(map(NOT_A_PLAIN_LOAD.fullmatch, said)):
            return True
        if re.fullmatch("l|len|length|distance", words):
            return "r_ohm" not in self.names and "r_pu" not in self.names
        unit = split_unit(words)[1]
        has_unit = (unit and unit.kind not in ("km", "deg")) or _NO_HEADING_UNIT.search(words)
        is_plain = _NOT_ELECTRICAL.search(words)
        if self._near_miss() or words == "bus":
            return True
        if self.column.looks_electrical:
            is_a_name = re.search(r"\b(id|name|label|tag|cost|price|year|date)\b", words)
            return bool(has_unit or not is_a_name) and (is_numeric or self._may_be_a_state(words))
        is_row_number = len(cells) > 4 and all(map(str.isdecimal, cells))
        is_row_number = is_row_number and all(
            len(b) < 20 and int(b) - int(a[:20]) == 1 for a, b in pairwise(cells)
        )
        return is_numeric and bool(has_unit or not (is_plain or is_row_number or said == {"1"}))

    @staticmethod
    def _may_be_a_state(words: str) -> bool:
        """Words such as yes and no."""
        return bool(re.search(r"\b(status|switch|open|model|gen\w*|dg|pv|cap\w*)\b", words))

    def _near_miss(self) -> str:
        unused = [name for name in own_columns(self.by_hand.is_branch) if name not in self.names]
        is_like_ours = "_" in self.column.heading
        is_like_ours &= not _NOT_ELECTRICAL.search(words_of(self.column.heading))
        return near_miss(self.column.heading, unused) if is_like_ours else ""

    def fault(self, *, has_others: bool) -> str:
        skip = self.by_hand.advice(self.block, self.at, SKIP)
        if not self.column.heading:
            return (
                f"column {self.title} has figures, and no heading. Look for a decimal comma or a "
                f"stray separator, or give it a heading. To leave it out, give {skip}."
            )
        is_known = column_of(self.column.heading, self.by_hand.is_branch).name in QUANTITIES
        what = "may mean several things" if is_known else "is not a column that we know"
        meanings = dict(self._meanings()) if self._is_numeric else {}
        needed = {meaning: name for meaning, name in meanings.items() if self._is_missing(name)}
        is_needed = bool(needed) and not has_others
        meanings = needed if is_needed else meanings
        choices = [
            f" If it is {meaning}, give {self.by_hand.advice(self.block, self.at, name)}."
            for meaning, name in meanings.items()
        ]
        unit = split_unit(words_of(self.column.heading))[1]
        if unit and unit.kind == "kva" and not {"pf", "p_kw", "s_kva"}.intersection(self.names):
            choices.append(
                f' If it is the load, head it "Load ({unit.shown})" and add a column pf.'
            )
        has_others &= self.by_hand.is_offered
        every = f", or for all such columns {self.by_hand.with_item('*=skip')}" * has_others
        leaving = "" if is_needed else f" To leave it out, give {skip}{every}."
        return f"{self.title} {what}, and may change the result.{''.join(choices)}{leaving}"

    def _is_missing(self, name: str) -> bool:
        """True where the table cannot do without such a column."""
        has_ohms = any(own in ("r_ohm", "r_pu") for own in self.names)
        if name.startswith("length"):
            return not has_ohms
        has_one = any(own.startswith(("r_", "x_")) for own in self.names)
        return name.startswith(("r_", "x_")) and (has_one or "conductor" not in self.names)

    def _meanings(self) -> Iterator[tuple[str, str]]:
        """Only those that this table has room for."""
        words, is_branch = words_of(self.column.heading), self.by_hand.is_branch
        stated = self.column.unit or split_unit(words)[1]
        if stated:
            units = [stated]
        else:
            kinds = (kinds for word, kinds in _UNITS_BY_WORD.items() if re.search(word, words))
            units = [UNITS[kind] for kind in next(kinds, self._missing_units())]
        for unit in units:
            for meaning, stem in _MEANINGS.get(unit.kind, {}).items():
                name = f"{stem}_{_spelled(unit)}"
                named = column_of(name, is_branch)
                own = QUANTITIES.get(named.name, {}).get(unit.kind, named.name)
                if own and self._has_room_for(own):
                    yield meaning + ("" if stated else f" in {unit.shown}"), name
        is_count = all(cell in "123456789" for cell in self.block.cells(self.at))
        if "from_bus" in self.names and is_count and not stated and "phas" not in words:
            if "parallel" not in self.names:
                yield "the count of lines in parallel", "parallel"
        elif not stated and (hint := self._near_miss()):
            yield hint.split('"')[1], hint.split('"')[1]

    def _missing_units(self) -> tuple[str, ...]:
        given = {name.partition("_")[0] for name in self.names} & {"r", "x"}
        if self.by_hand.is_branch and (len(given) == 1 or not (given or "conductor" in self.names)):
            return ("ohm / km",) if self._is_of_conductors else ("ohm",)
        return ("kw",) if "p_kw" not in self.names else ("kvar",) * ("q_kvar" not in self.names)

    def _has_room_for(self, name: str) -> bool:
        if self._is_of_conductors and not name.endswith(("_per_km", "rating_a")):
            return False
        if name == "s_kva":
            return "pf" in self.names and "p_kw" not in self.names
        if name.startswith(("r_", "x_", "rating_")):
            return not any(own.startswith(name.partition("_")[0] + "_") for own in self.names)
        return name not in self.names and not (name == "q_kvar" and "pf" in self.names)


def _spelled(unit: Measure) -> str:
    return next(name for name, one in UNITS.items() if one.shown == unit.shown).replace(
        " / ", "_per_"
    )
