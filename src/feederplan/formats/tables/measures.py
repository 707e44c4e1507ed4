"""Settles which columns of a table are used, and in what unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from feederplan.base.errors import FeederError, InputError
from feederplan.formats.tables.columns import QUANTITIES, SKIP, Column
from feederplan.formats.tables.evidence import at_odds, by_its_cells, by_size, closest_levels
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.mapping import ByHand
from feederplan.formats.tables.units import UNITS, Measure, split_unit, units_mentioned, words_of
from feederplan.formats.tables.unknown import UnknownColumn

_IMPEDANCES = ("r", "x")
_POWERS = (
    *("p", "q", "s", "load", "gen", "gen_p", "gen_q", "shunt"),
    *("injected_q", "least_q", "most_q"),
)
_OF_OWN = {f"{name}_{unit}": name for name in _IMPEDANCES for unit in ("ohm", "pu")}
_OF_OWN |= {"p_kw": "p", "q_kvar": "q", "gen_kw": "gen_p", "gen_kvar": "gen_q"}
NOT_LOADS = re.compile(
    r"\b(gen|generat\w+|dgs?|pv|solar|wind|caps?|capacitors?|shunts?|storage|batter\w+)\b"
)
_A_BASE = re.compile(r"\b([sz]|[km]va) ?b(ase)?\b|\bbase ?([km]va|power|impedance)\b")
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
    of_branches: ByHand
    of_buses: ByHand

    @cached_property
    def _said(self) -> list[str]:
        """A script's variable w is no watt."""
        remarks = dict.fromkeys(self.remarks)
        return [words_of(text) for text in remarks if not re.fullmatch(r"[# ]*\w( = \S+)?", text)]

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

    def known_columns(self, block: TableBlock, part: _Part, by_hand: ByHand) -> _Part:
        """Each under our own name. Any other column is noted, or is a fault."""
        used, others = {}, {}
        for at, column in part.items():
            column = by_its_cells(column, block, at, part, by_hand.is_branch)
            if at in block.sheet.factors and column.name in _OF_OWN:
                quantity, unit = _OF_OWN[column.name], UNITS[column.name.rpartition("_")[2]]
                column = Column(quantity, column.heading, unit)
            if column.name in QUANTITIES:
                column = self._with_unit(column, block, at, part)
            if column.name == "base_kv" and (gap := closest_levels(column, block, at)) < 1.15:
                if gap < 1.02:
                    self.notes.append(
                        f'{block.place}: "{column.heading}" was taken for results, and not used.'
                    )
                column = column._replace(name=SKIP if gap < 1.02 else "")
            if column.name not in ("", SKIP):
                used[at] = column
            elif not column.name or not column.heading:
                others[at] = column
        for at in at_odds(block, used):
            others[at] = used.pop(at)
        used = _without_repeats(used)
        names = [column.name for column in used.values()]
        unknown = [UnknownColumn(c, block, at, names, by_hand) for at, c in others.items()]
        unknown = [one for one in unknown if not one.is_blank]
        doubtful = [] if by_hand.skips_unknown else [one for one in unknown if one.may_matter()]
        faults = [one.fault(has_others=len(doubtful) > 1) for one in doubtful]
        self.notes += [f"{block.place}: the column {one.title} was not used." for one in unknown]
        for name in sorted({name for name in names if names.count(name) > 1}):
            alike = {at: column.heading for at, column in used.items() if column.name == name}
            headings = " and ".join(f'"{heading}"' for heading in alike.values())
            skip = by_hand.advice(block, max(alike), SKIP)
            faults.append(f"{headings} each give {name}. Keep one, as with {skip}.")
        self.faults += [f"{block.place}: {fault}" for fault in faults]
        return {} if faults else used

    def _used(self, block: TableBlock, part: _Part) -> _Part:
        is_branches = any(column.name == "from_bus" for column in part.values())
        by_hand = self.of_branches if is_branches else self.of_buses
        if not (used := self.known_columns(block, part, by_hand)):
            return {}
        names = [column.name for column in used.values()]
        faults = [
            f"there is no column of {missing}. Add it, or give its heading, as in "
            f"{by_hand.with_item('HEADING=' + missing.split()[0].strip(','))}."
            for missing in _missing(set(names), is_branches)
        ]
        if "b_pu" in names and "r_pu" not in names:
            faults.append("b_pu goes with r_pu and x_pu. With ohms, give b_us.")
        if not is_branches and (kind := _not_loads(block, used)):
            how = "Head it" if block.headings else "Put a line above it, such as"
            form = '"bus, {}"' if block.headings else '"% bus {}"'
            pairs = ("p_kw q_kvar", "gen_kw gen_kvar", "shunt_kvar")
            heads = [form.format(p.replace(" ", ", ") if block.headings else p) for p in pairs]
            faults.append(
                f'this table is titled "{kind}", so it may not hold loads. {how} {heads[0]}, '
                f"{heads[1]} or {heads[2]}; or delete it."
            )
        if "p_kw" in names and any(map(_PER_PHASE.search, map(words_of, block.remarks[-8:]))):
            self.notes.append(
                f"{block.place}: the loads were taken for three-phase totals. If they are for "
                "each phase, as the text above suggests, multiply them by 3."
            )
        self.faults += [f"{block.place}: {fault}" for fault in faults]
        return {} if faults else used

    def _with_unit(self, column: Column, block: TableBlock, at: int, part: _Part) -> Column:
        """From a quantity to one of our columns; or to "", where its unit cannot be told."""
        quantity = column.name
        unit = self._after_factor(column, block, at) or column.unit
        if not (unit := unit or self._unstated_unit(column, block, at, part)):
            unitless = {"pf": "pf", "shift": "shift_deg", "angle": "source_deg"}
            return column._replace(name=unitless.get(quantity, ""))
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

    def _after_factor(self, column: Column, block: TableBlock, at: int) -> Measure | None:
        """A script's factor may change the unit, and a heading may give that before or after."""
        factor, is_power = block.sheet.factors.get(at, 1.0), column.name in _POWERS
        if factor == 1 or at in block.by_hand or not (is_power or column.name in _IMPEDANCES):
            return None
        if is_power and 0.1 < abs(factor) < 10:  # a level of load
            return None
        if is_power and factor == 1e3 and column.unit and column.unit.factor == 1e3:
            return UNITS[column.unit.kind]
        given = self.power_unit if is_power else self.impedance_unit
        if given and column.unit and is_power and "pu" not in (given.kind, column.unit.kind):
            return given._replace(kind=column.unit.kind)
        if given or (factor in (1e3, 1e-3) and not column.unit):
            return given
        raise FeederError(
            f"{block.place}: the script multiplies {column.heading} by {factor:.6g}, which may "
            f"change its unit. Give the unit of the result: {self._choices(is_power, block)}."
        )

    def _choices(self, is_power: bool, block: TableBlock) -> str:
        option, units = (
            ("--power-unit", ["kW", "MW", "W"]) if is_power else ("--impedance-unit", ["ohm"])
        )
        if not is_power and any(name.startswith("length") for name in block.names):
            units.append("ohm/km")
        base = "" if self.base_mva else " with --base-mva"
        return f"{', '.join(f'{option} {unit}' for unit in units)} or {option} pu{base}"

    def _unstated_unit(
        self, column: Column, block: TableBlock, at: int, part: _Part
    ) -> Measure | None:
        stated = _of_siblings(part, _IMPEDANCES) or self.impedance_unit
        if column.name == "length" and stated and "/" in stated.shown:
            self.assumed.add(self.of_branches.advice(block, at, "length_m"))
            return UNITS[stated.shown.partition("/")[2]]
        if column.name in ("voltage", "from_voltage", "magnitude", "ampacity"):
            return by_size(column, [block.sheet.figure(cell) for cell in block.cells(at)])
        if column.name == "rate_a":  # as in MATPOWER
            return UNITS["mva"] if "(" not in column.heading else UNITS["a"]
        if column.name == "b":
            return stated if stated and stated.kind == "pu" else None
        if column.name in _IMPEDANCES:
            has_length = any(other.name.startswith("length") for other in part.values())
            has_base = self.base_mva or any(_A_BASE.search(words) for words in self._said)
            doubt = "there are lengths" if has_length else "a base is given" if has_base else ""
            return stated or self._assume(("ohm", "pu"), "--impedance-unit", doubt, block)
        is_capacity = column.name == "shunt" and words_of(column.heading) in ("cap", "shunt")
        if column.name in _POWERS and not (is_capacity and block.is_branches):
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
            choices = self._choices("kw" in kinds, block)
            raise FeederError(f"{block.place}: {what} have no unit, and {doubt}. Give {choices}.")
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


def _not_loads(block: TableBlock, used: _Part) -> str:
    """The word in its title which says that a table's P and Q are something else."""
    title = words_of(" ".join(block.remarks[:1] + block.remarks[1:][-1:]))
    has_powers = any(c.name in ("p_kw", "q_kvar") and not c.is_own for c in used.values())
    kind = NOT_LOADS.search(title)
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
        by_conductor = "conductor" in names and not any(n[:2] in ("r_", "x_") for n in names)
        needed = ["to_bus"] if by_conductor else ["to_bus", f"r_{unit}", f"x_{unit}"]
        if by_conductor or any(name.endswith("_per_km") for name in names):
            needed.append("length_km")
        yield from (name.replace("_per_km", "_ohm_per_km") for name in needed if name not in names)
    elif "bus" not in names:
        yield "bus"
    if "s_kva" in names and "pf" not in names:
        yield "pf, to go with the kVA"
    elif "pf" in names and not names & {"p_kw", "s_kva"}:
        yield "p_kw or kVA, to go with the power factor"
