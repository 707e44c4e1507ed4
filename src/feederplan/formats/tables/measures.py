"""Settles which columns of a table are used, and in what unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from feederplan.base.errors import FeederError, InputError, near_miss
from feederplan.formats.tables.columns import QUANTITIES, SKIP, Column, own_columns
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.records import are_states
from feederplan.formats.tables.units import UNITS, Measure, split_unit, units_mentioned, words_of

_IMPEDANCES, _POWERS = ("r", "x"), ("p", "q", "s", "load", "gen", "gen_p", "gen_q", "shunt")
_NOT_LOADS = re.compile(
    r"\b(gen|generat\w+|dgs?|pv|solar|wind|caps?|capacitors?|shunts?|storage|batter\w+)\b"
)
_A_BASE = re.compile(r"\b([sz]|[km]va) ?b(ase)?\b|\bbase ?([km]va|power|impedance)\b")
_MULTIPLIERS = re.compile(r"\b(parallel|circuits|cables|scaling|status|in service)\b")
_PER_PHASE = re.compile(r"\b(loads?|powers?|kw)( \w+){0,2} (per|/) phase\b")
_OWN_UNITS = {"r_ohm": "ohm", "x_ohm": "ohm", "r_pu": "pu", "x_pu": "pu", "p_kw": "kw"}

_Part = dict[int, Column]  # the columns of one table, by their position in its block


@dataclass
class Measures:
    """The options that settle units. `assumed` gathers the options that would have."""

    base_mva: float | None
    impedance_unit: Measure | None
    power_unit: Measure | None
    remarks: Sequence[str]  # of all the files
    assumed: set[str]
    faults: list[str]
    notes: list[str]

    @cached_property
    def _said(self) -> list[str]:
        return [words_of(remark) for remark in dict.fromkeys(self.remarks)]

    def tables_in(self, block: TableBlock) -> Iterator[_Part]:
        """The used columns of each of the tables that stand side by side in a block."""
        parts: list[_Part] = [{}]
        for at, column in enumerate(block.columns):
            before = {other.name for other in parts[-1].values()}
            after = {other.name for other in block.columns[at + 1 : at + 3]}
            if _starts_a_table(column.name, before, after):
                parts.append({})
            parts[-1][at] = column
        for part in parts:
            if used := self._used(block, part):
                yield used

    def _used(self, block: TableBlock, part: _Part) -> _Part:
        faults: list[str] = []
        is_branches = any(column.name == "from_bus" for column in part.values())
        option = "--columns" if is_branches else "--bus-columns"
        has_status = any(column.name in ("closed", "open") for column in part.values())
        used, unknown = {}, []
        for at, column in part.items():
            if column.name == "bus" and is_branches:
                is_same = block.cells(at) == block.cells(block.names.index("to_bus"))
                column = column._replace(name=SKIP if is_same else "")
            if is_branches and not column.name and not has_status and are_states(block.cells(at)):
                column = column._replace(name="closed")
            if column.name in QUANTITIES:
                column = self._with_unit(column, block, part)
            if column.name == "base_kv" and not column.is_own and _are_solved(block, at):
                column = column._replace(name="")
            if column.name not in ("", SKIP):
                used[at] = column
            elif not column.name or not column.heading:
                unknown.append((at, column))
        used = _without_repeats(used)
        names = [column.name for column in used.values()]
        lacks_q = "p_kw" in names and not {"q_kvar", "pf"}.intersection(names)
        for at, column in unknown:
            faults += self._leave_out(column, block, at, option, lacks_q and at > min(used))
        for name in sorted({name for name in names if names.count(name) > 1}):
            headings = " and ".join(f'"{c.heading}"' for c in used.values() if c.name == name)
            faults.append(f"{headings} each give {name}. Keep one, or skip one with {option}.")
        if "b_pu" in names and "r_pu" not in names:
            faults.append("b_pu goes with r_pu and x_pu. With ohms, give b_us.")
        if not faults:
            for missing in _missing(set(names), is_branches):
                faults.append(f"there is no column of {missing}. Add it, or name it with {option}.")
        if not is_branches and (kind := _not_loads(block, used)):
            faults.append(
                f'this table is titled "{kind}", so it may not hold loads. Head '
                "its columns p_kw and q_kvar, gen_kw and gen_kvar, or shunt_kvar."
            )
        if "p_kw" in names and any(map(_PER_PHASE.search, map(words_of, block.remarks[-8:]))):
            self.notes.append(
                f"{block.place}: the loads were taken for three-phase totals. If they are for "
                "each phase, as the text above suggests, multiply them by 3."
            )
        self.faults += [f"{block.place}: {fault}" for fault in faults]
        return {} if faults else used

    def _leave_out(
        self, column: Column, block: TableBlock, at: int, option: str, may_be_q: bool
    ) -> Iterator[str]:
        """Yields a fault where that may change the result."""
        cells = set(block.cells(at)) - {""}
        if not cells or (not column.heading and at == 0):
            return
        known = own_columns(option == "--columns")
        unused = [name for name in known if name not in block.names]
        hint = near_miss(column.heading, unused) if "_" in column.heading else ""
        numbers = {block.sheet.number(cell) for cell in cells}
        if _MULTIPLIERS.search(words_of(column.heading)):
            is_idle = numbers == {1} or {cell.lower() for cell in cells} <= {"true", "yes"}
        else:
            is_idle = numbers == {0}
        may_matter = hint or column.looks_electrical or column.heading.lower() == "bus"
        may_matter = may_matter or (may_be_q and None not in numbers)
        is_sparse = block.cells(at).count("") > len(block.rows) / 2
        # Either separator may also stand within a number.
        is_stray = block.sheet.separator == " " or (block.sheet.separator == "," and is_sparse)
        if not column.heading and is_stray and any(cell.isdigit() for cell in cells):
            yield (
                f"column {at + 1} has figures, and no heading. Look for a decimal "
                f'comma or a stray separator, or give {option} "{at + 1}=skip".'
            )
        elif may_matter and not is_idle:
            yield (
                f'"{column.heading}" is not a column that we know.{hint} Say what '
                f'it is, as in {option} "{at + 1}={known[2]}", or give {option} "{at + 1}=skip".'
            )
        else:
            name = f'"{column.heading}"' if column.heading else at + 1
            self.notes.append(f"{block.place}: the column {name} was not used.")

    def _with_unit(self, column: Column, block: TableBlock, part: _Part) -> Column:
        """From a quantity to one of our columns; or to "", where its unit cannot be told."""
        quantity = column.name
        if not (unit := column.unit or self._unstated_unit(column, block, part)):
            return column._replace(name={"pf": "pf", "shift": "shift_deg"}.get(quantity, ""))
        names = QUANTITIES[quantity]
        name = names.get(unit.kind) or next(iter(names.values()))
        if quantity in _POWERS and not column.unit and unit.kind != "pu":
            shown = {"kvar": "var", "kva": "VA"}.get(name.rpartition("_")[2], "W")
            unit = unit._replace(shown=re.sub("W|var|VA", shown, unit.shown))
        if quantity in _POWERS and unit.kind == "pu":
            if not self.base_mva:
                raise missing_base(block.place)
            unit = unit._replace(factor=1e3 * self.base_mva)
        return Column(name, column.heading, unit)

    def _unstated_unit(self, column: Column, block: TableBlock, part: _Part) -> Measure | None:
        stated = _of_siblings(part, _IMPEDANCES) or self.impedance_unit
        if column.name == "length" and stated and "/" in stated.shown:
            self.assumed.add("--columns")
            return UNITS[stated.shown.partition("/")[2]]
        if column.name == "voltage":
            return UNITS["kv"] if words_of(column.heading) != "voltage" else None
        if column.name == "b":
            return stated if stated and stated.kind == "pu" else None
        if column.name in _IMPEDANCES:
            has_length = any(other.name.startswith("length") for other in part.values())
            has_base = self.base_mva or any(_A_BASE.search(words) for words in self._said)
            doubt = "there are lengths" if has_length else "a base is given" if has_base else ""
            return stated or self._assume(("ohm", "pu"), "--impedance-unit", doubt, block)
        if column.name in _POWERS:
            stated = _of_siblings(part, _POWERS) or self.power_unit
            return stated or self._assume(("kw", "kva"), "--power-unit", "", block)
        return None

    def _assume(
        self, kinds: tuple[str, ...], option: str, doubt: str, block: TableBlock
    ) -> Measure:
        """The first of these kinds of unit, unless there is reason to doubt it."""
        above = _mentioned(block.remarks[-8:], kinds)
        own = above or _mentioned(self._said, kinds)
        others = [u for u in own if u.factor != 1 or u.kind in ("pu", "ohm_per_km")]
        others = [u for u in others if u.shown not in ("W", "VA", "var") or len(own) == 1]
        if others or (doubt and not above):
            what = "R and X" if "ohm" in kinds else "the loads"
            doubt = f"the text mentions {others[0].shown}" if others else doubt
            choices = "ohm, ohm/km or pu" if "ohm" in kinds else "kW, MW or pu"
            raise FeederError(
                f"{block.place}: {what} have no unit, and {doubt}. Give {option} {choices}."
            )
        self.assumed.add(option)
        return UNITS[kinds[0]]


def _of_siblings(part: _Part, quantities: tuple[str, ...]) -> Measure | None:
    for column in part.values():
        if column.name in quantities and column.unit:
            return column.unit
        if column.name in _OWN_UNITS and column.name[0] in quantities:
            return UNITS[_OWN_UNITS[column.name]]
    return None


def _starts_a_table(name: str, before: set[str], after: set[str]) -> bool:
    """By the names in the table so far, and in the next two columns.

    A table of branches may have a column "bus" too, which then has no figures of its own.
    """
    if name == "from_bus":
        return "from_bus" in before or ("bus" in before and len(before - {SKIP}) > 2)
    follows_a_table = before & {"from_bus", "bus"} and before - {"bus", SKIP, ""}
    return name == "bus" and bool(follows_a_table and after - {SKIP, "", "from_bus", "to_bus"})


def _are_solved(block: TableBlock, at: int) -> bool:
    """Voltages from a power flow lie closer together than voltage levels do."""
    levels = sorted({kv for cell in block.cells(at) if (kv := block.sheet.number(cell))})
    return any(higher < 1.02 * lower for lower, higher in pairwise(levels))


def _not_loads(block: TableBlock, used: _Part) -> str:
    """The word in its title which says that a table's P and Q are something else."""
    title = words_of(" ".join(block.remarks[:1] + block.remarks[1:][-1:]))
    has_powers = any(c.name in ("p_kw", "q_kvar") and not c.is_own for c in used.values())
    kind = _NOT_LOADS.search(title)
    is_of_buses = re.search("load|demand|bus(?!es)", title)
    return kind[0] if kind and has_powers and not is_of_buses else ""


def _mentioned(remarks: Sequence[str], kinds: tuple[str, ...]) -> list[Measure]:
    units = [unit for remark in remarks for unit in units_mentioned(remark)]
    own = [unit for unit in units if unit.kind.startswith(kinds)]
    return own or [unit for unit in units if unit.kind == "pu"]


def missing_base(place: str) -> InputError:
    return FeederError(
        f"{place} has figures per unit, but not their base. Give it with --base-mva, "
        'or in a line "# base_mva: ...".'
    )


def unit_option(option: str, text: object, quantity: str) -> Measure | None:
    if text is None:
        return None
    words, unit = split_unit(f"in {words_of(str(text))}")
    if words or not unit or unit.kind not in QUANTITIES[quantity]:
        choices = "ohm, pu, or such as ohm/km" if quantity == "r" else "W, kW, MW or pu"
        raise FeederError(f'{option} is "{text}". Give {choices}.')
    return unit


def _without_repeats(used: _Part) -> _Part:
    """Where a table gives the same thing in two ways, the more direct one."""
    names = {column.name for column in used.values()}
    direct = {c.name for c in used.values() if not (c.unit and c.unit.kind == "pu")}
    spare = {"r_pu", "x_pu", "r_per_km", "x_per_km"} if {"r_ohm", "x_ohm"} <= names else set()
    spare |= {"s_kva"} if "p_kw" in names and names & {"q_kvar", "pf"} else set()
    spare |= {"pf"} if {"p_kw", "q_kvar"} <= names else set()
    return {
        at: column
        for at, column in used.items()
        if column.name not in spare
        and not (column.unit and column.unit.kind == "pu" and column.name in direct)
    }


def _missing(names: set[str], is_branches: bool) -> Iterator[str]:
    if is_branches:
        unit = next((name[2:] for name in sorted(names) if name.startswith("r_")), "ohm")
        needed = ["to_bus", f"r_{unit}", f"x_{unit}"]
        if any(name.endswith("_per_km") for name in names):
            needed.append("length_km")
        yield from (name.replace("_per_km", "_ohm_per_km") for name in needed if name not in names)
    elif "bus" not in names:
        yield "bus"
    if "s_kva" in names and "pf" not in names:
        yield "pf, to go with the kVA"
    elif "pf" in names and not names & {"p_kw", "s_kva"}:
        yield "p_kw or kVA, to go with the power factor"
