"""Turns a table's cells into labels and numbers in our own units."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from feederplan.base.errors import some_of
from feederplan.formats.spreadsheets import unguarded
from feederplan.formats.tables.cells import TOTAL, Row, Sheet, first_unit, is_total, without_unit
from feederplan.formats.tables.columns import LABELS, Column
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.units import UNITS, split_unit, words_of

_WHOLE = re.compile(r"\d+[.,]0+|\d[.,]\d+[eE]\+?\d\d?")
_EMPTY = ("", "-", "--", "---", "\u2013", "\u2014")
_NOT_GIVEN = ("nan", "na", "n/a", "none", "null", "inf")  # which is no figure for a load
_MAY_BE_NOT_GIVEN = ("gen_", "shunt_", "injected_", "rating_", "v_pu", "source_", "ratio")
_NOT_SCALED = ("parallel", "pf", "ratio")
_LAGGING = re.compile(r"\s*\(?(lag|lagging|ind)\.?\)?$", re.IGNORECASE)
_CLOSED = "1|1.0|1,0|true|yes|y|closed|close|on|nc|n.c.|n/c|in service|normally closed"
_CLOSED += "|c|energized|energised|sectionalizing|sectionalising"
_OPEN = "0|0.0|0,0|false|no|n|open|opened|off|n.o.|n/o|out of service|normally open|tie"
_OPEN += "|o|de-energized|de-energised"
_STATES = {"closed": dict.fromkeys(_CLOSED.split("|"), 1.0) | dict.fromkeys(_OPEN.split("|"), 0.0)}
_STATES["open"] = dict.fromkeys(("1", "1.0", "true", "yes", "y", "x", "open", "tie"), 0.0)
_STATES["open"] |= dict.fromkeys(("0", "0.0", "false", "no", "n", "closed"), 1.0)
_SURELY_CLOSED = ("closed", "normally closed", "nc", "n.c.", "sectionalizing", "sectionalising")
_TOTALS_AGREE = 0.005


@dataclass(frozen=True)
class Record:
    """One row of a table. Empty cells are absent."""

    place: str
    labels: dict[str, str]
    numbers: dict[str, float]


def are_states(cells: Sequence[str]) -> bool:
    """True for words that can only be a status, whatever their heading. "No" alone is not one."""
    words = {cell.lower() for cell in cells}
    return words <= _STATES["closed"].keys() and not words.isdisjoint(_SURELY_CLOSED)


def bus_labels(cells: Sequence[str], sheet: Sheet) -> list[str]:
    """Programs that know only floats write every bus 7 as 7.0, or 7.000e+00."""
    if all(_WHOLE.fullmatch(cell) for cell in cells if cell and not TOTAL.match(cell)):
        numbers = [sheet.number(cell) for cell in cells]
        if all(number % 1 == 0 for number in numbers if number):
            return [c if n is None else f"{n:.0f}" for c, n in zip(cells, numbers, strict=True)]
    return [unguarded(cell) for cell in cells]


class Reader:
    """`used` holds the columns of one table by position, each with a name that has its unit."""

    def __init__(self, block: TableBlock, used: Mapping[int, Column], faults: list[str]) -> None:
        self._block, self._used, self._faults = block, used, faults
        names = [column.name for column in used.values()]
        self._keys = [name for name in names if name in LABELS[:3]]
        self._keys = self._keys or ["conductor"]
        self._required = self._keys + [n for n in names if n.startswith(("r_", "x_"))]
        if "length_km" in names and any(name.endswith("_per_km") for name in names):
            self._required.append("length_km")
        self._has_units_in_cells = {
            at
            for at, column in used.items()
            if column.name not in LABELS and not split_unit(words_of(column.heading))[1]
            if column.name != "pf" and first_unit(block.cells(at))
        }
        self._plain = {
            at: unit.factor if unit else 1.0
            for at, (name, _, unit) in used.items()
            if not (name in _STATES or at in self._has_units_in_cells or at in block.sheet.factors)
        }
        self._labels = {
            column.name: bus_labels(block.cells(at), block.sheet)
            for at, column in used.items()
            if column.name in LABELS
        }
        self._has_both_powers = {"p_kw", "q_kvar"} <= set(names)
        self._half_loads: list[int] = []
        self.notes: list[str] = []

    def records(self, buses: Collection[str]) -> Iterator[Record]:
        sums: dict[int, float] = {}
        for index, row in enumerate(self._block.rows):
            labels = {name: cells[index] for name, cells in self._labels.items() if cells[index]}
            is_a_bus = next(filter(None, row.cells), "") in buses
            if is_total(row) and not (is_a_bus and all(key in labels for key in self._keys)):
                self._check_total(row, sums)
            elif not labels and not any(row.cells[at] for at in self._used if at < len(row.cells)):
                continue  # the table beside this one is longer
            elif not labels and not self._differences(row, sums):
                continue  # totals, with no word for them
            elif index == 0 and self._is_of_the_source(row, labels):
                continue
            elif self._fits(row) and (numbers := self._numbers(row, labels, sums)) is not None:
                yield Record(row.place, labels, numbers)
        if self._half_loads:
            self.notes.append(
                f"{self._block.sheet.place}: an empty P or Q was taken as 0, in rows "
                f"{some_of(self._half_loads)}."
            )

    def _is_of_the_source(self, row: Row, labels: Mapping[str, str]) -> bool:
        """A table with a row for each bus starts with one that has no branch and no load."""
        figures = (
            cell
            for at, cell in enumerate(row.cells)
            if at in self._used and self._used[at].name not in LABELS and cell not in _EMPTY
        )
        return (
            labels.get("to_bus") in self._labels.get("from_bus", ())
            and labels.get("from_bus", "") in _EMPTY
            and all(self._block.sheet.number(cell) == 0 for cell in figures)
        )

    def _fits(self, row: Row) -> bool:
        if any(row.cells[len(self._block.columns) :]):
            fault = "more cells than the header. Look for a decimal comma or a stray separator."
        elif len(row.cells) <= max(self._used) and row.number not in self._block.tie_rows:
            fault = "fewer cells than the header. Complete it, or delete it."
        else:
            return True
        self._faults.append(f"{row.place} has {fault}")
        return False

    def _numbers(
        self, row: Row, labels: Mapping[str, str], sums: dict[int, float]
    ) -> dict[str, float] | None:
        numbers, wrong, sheet = {}, {}, self._block.sheet
        for at, (name, heading, _) in self._used.items():
            cell = row.cells[at] if at < len(row.cells) else ""
            if not cell and sheet.hides_errors and name not in LABELS:
                wrong[name] = f"{heading} is empty, or a formula with no result. Give a number."
            if name in LABELS or cell in _EMPTY:
                continue
            if at in self._plain and (plain := sheet.number(cell)) is not None:  # most cells
                numbers[name] = plain * self._plain[at]
                sums[at] = sums.get(at, 0.0) + plain
                continue
            if name.startswith(_MAY_BE_NOT_GIVEN) and cell.lower() in _NOT_GIVEN:
                continue
            if name == "base_kv" and len(self._keys) == 2 and cell.count("/") == 1:
                high, _, cell = cell.partition("/")  # a transformer, as 11/0.4
                if isinstance(kv := self._value(at, high.strip() + _unit_of(cell)), float):
                    numbers["from_kv"] = kv
                cell = cell.strip()
            if name in _STATES:
                if (state := _STATES[name].get(cell.lower())) is None:
                    wrong[name] = f'{heading} is "{cell}". Write closed or open.'
                numbers["closed"] = state or 0.0
            elif isinstance(value := self._value(at, cell), str):
                wrong[name] = f'{heading} is "{cell}", {value}'
            else:
                numbers[name] = value
                sums[at] = sums.get(at, 0.0) + (sheet.figure(cell) or 0.0)
        is_by_conductor = "conductor" in labels and len(self._keys) == 2
        is_by_conductor = is_by_conductor and not any(n.startswith(("r_", "x_")) for n in numbers)
        for name in self._keys if is_by_conductor else self._required:
            if name not in numbers and name not in labels and name not in wrong:
                heading = next(c.heading for c in self._used.values() if c.name == name)
                wrong[name] = f"{heading} is empty. Fill it in, or delete the row."
        if row.number in self._block.tie_rows and len(self._keys) == 2:
            numbers.setdefault("closed", 0.0)
        if ("p_kw" in numbers) != ("q_kvar" in numbers) and self._has_both_powers:
            self._half_loads.append(row.number)
        faults = list(wrong.values()) or list(_derive(numbers, self._used))
        self._faults += [f"{row.place}: {fault}" for fault in faults]
        return None if faults else numbers

    def _value(self, at: int, cell: str) -> float | str:
        """In our own unit; or why it is not a figure for this column."""
        (name, _, unit), sheet = self._used[at], self._block.sheet
        figure, own = without_unit(_LAGGING.sub("", cell) if name == "pf" else cell)
        if (value := sheet.number(figure)) is None:
            return sheet.why_not_a_number(cell)
        if sheet.factors and name not in _NOT_SCALED:
            value *= sheet.factors.get(at, 1.0)
        if own is None:
            if value and at in self._has_units_in_cells:
                return "and other cells of this column have a unit. Give its unit too."
            return value * unit.factor if unit else value
        unit = UNITS["%"] if name == "pf" else unit or UNITS.get(name.rpartition("_")[2])
        kinds = ("kvar", "kva") if name.endswith("kvar") else ()
        if unit is None or own.kind not in (unit.kind, *kinds):
            remedy = f"Give it in {unit.shown}." if unit else "Give it with no unit."
            return f"which is not a unit of this column. {remedy}"
        return value * (unit.factor if own.kind == "pu" else own.factor)

    def _differences(self, row: Row, sums: Mapping[int, float]) -> list[str]:
        """A short row's totals stand in no certain columns, so each may be that of any."""
        found = []
        for at, cell in enumerate(row.cells):
            stated = self._block.sheet.figure(cell)
            is_aligned = len(row.cells) > max(self._used)
            if stated is not None and (at in sums or not is_aligned):
                own = [sums.get(at, 0.0)] if is_aligned else sums.values()
                if not any(math.isclose(stated, total, rel_tol=_TOTALS_AGREE) for total in own):
                    found.append(f"{cell} against {sums[at]:,.6g}" if is_aligned else cell)
        return found

    def _check_total(self, row: Row, sums: Mapping[int, float]) -> None:
        is_partial = row.text.lower().startswith("sub")
        if not is_partial and (differences := self._differences(row, sums)):
            self.notes.append(
                f"{row.place}: the totals are not those of the rows above "
                f"({'; '.join(differences)}). Look for a row that is missing or mistyped."
            )


def _unit_of(cell: str) -> str:
    unit = without_unit(cell.strip())[1]
    return f" {unit.shown}" if unit else ""


def _derive(numbers: dict[str, float], used: Mapping[int, Column]) -> Iterator[str]:
    """Gives lengths and power factors their effect, and yields what stops that."""
    for name, own in (("r_per_km", "r_ohm"), ("x_per_km", "x_ohm"), ("b_per_km", "b_us")):
        if name in numbers and "length_km" in numbers:
            numbers[own] = numbers.pop(name) * numbers["length_km"]
    if numbers.get("length_km", 0) < 0:
        yield "the length is negative. Correct its sign."
    if (count := numbers.get("parallel", 1)) < 1 or count % 1:
        yield f"{count:g} lines cannot be in parallel. Give a whole number, from 1."
    if "injected_kvar" in numbers:
        numbers["gen_kvar"] = numbers.get("gen_kvar", 0.0) + numbers.pop("injected_kvar")
    factor, s_kva = numbers.pop("pf", None), numbers.pop("s_kva", None)
    if (s_kva or numbers.get("p_kw")) and any(column.name == "pf" for column in used.values()):
        if factor is None or not 0 < factor <= 1:
            yield "the power factor must be above 0 and at most 1. For a leading load, give kvar."
            return
        s_kva = s_kva or numbers["p_kw"] / factor
        numbers.update(p_kw=s_kva * factor, q_kvar=s_kva * math.sqrt(1 - factor**2))
