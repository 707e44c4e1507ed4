"""What the cells of a column add to its heading, or make doubtful in it."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from feederplan.formats.tables.cells import first_unit, without_unit
from feederplan.formats.tables.columns import LABELS, QUANTITIES, SKIP, Column, with_unit_of_cells
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.records import are_states
from feederplan.formats.tables.units import UNITS, Measure, words_of
from feederplan.formats.tables.unknown import NOT_A_PLAIN_LOAD

_NAMES_A_CONDUCTOR = re.compile(r"((line|conductor|cable) )?(type|code|size|config\w*)( no| id)?")
_LEAST_AMPERES = 5  # a smaller rating is more likely in kA, or per unit


def by_its_cells(
    column: Column, block: TableBlock, at: int, part: Mapping[int, Column], is_branch: bool
) -> Column:
    """`part` holds the columns of its table."""
    names = {other.name for other in part.values()}
    if is_branch and column.name == SKIP and words_of(column.heading) == "number":
        counts = block.cells(at)  # of lines in parallel, if they repeat
        is_count = len(set(counts)) < len(counts) and set(counts) <= set("1234")
        return column._replace(name="" if is_count else SKIP)
    if column.name in (SKIP, *LABELS) and not (column.name == "bus" and is_branch):
        return column
    cells, words = block.cells(at), words_of(column.heading)
    if column.name == "bus":
        is_same = "to_bus" in names and cells == block.cells(block.names.index("to_bus"))
        return column._replace(name=SKIP if is_same else "")
    if is_branch and not column.name:
        if names.isdisjoint(("closed", "open")) and are_states(cells):
            return column._replace(name="closed")
        if names.isdisjoint(("conductor", "r", "r_ohm", "r_pu")):
            column = column._replace(name="conductor" * bool(_NAMES_A_CONDUCTOR.fullmatch(words)))
    is_untyped = not is_branch and not column.name and "bus_type" not in names
    if is_untyped and any(NOT_A_PLAIN_LOAD.fullmatch(cell.lower()) for cell in set(cells)):
        return column._replace(name="bus_type")
    if column.name == "parallel" and words.endswith("cables") and "parallel" not in words:
        # Three or four may be the cores of one circuit.
        return column._replace(name="parallel" * set(cells).issubset(("", "1", "2")))
    if column.name in ("least_q", "most_q") and not any(n.startswith("gen") for n in names):
        return column._replace(name="")
    if column.name == "injected" and any(cell.startswith("-") for cell in cells):
        return column._replace(name="")  # net injections, which hold the loads
    needs_unit = not column.unit and column.name in ("", *QUANTITIES) and column.name != "pf"
    if not (needs_unit and (unit := first_unit(cells))):
        return column
    if unit.kind in QUANTITIES.get(column.name, ()):
        return column._replace(unit=unit)
    return with_unit_of_cells(column, unit, is_branch)


def by_size(column: Column, figures: Sequence[float | None]) -> Measure | None:
    """The unit of a voltage or a current, where its figures allow only one."""
    least, most = (end((n for n in figures if n), default=0) for end in (min, max))
    if column.name == "ampacity":
        return UNITS["a"] if most >= _LEAST_AMPERES or not most else None
    if column.name == "magnitude":
        return UNITS["pu"] if 0.5 < least <= most < 1.5 else None
    words = words_of(column.heading)
    repeats = len(set(figures)) <= max(1, len(figures) / 2)
    if words in ("level", "primary") or (
        words in ("v", "u", "voltage") and (most < 1.5 or not repeats)
    ):
        return None
    return UNITS["kv"] if most < 200 else UNITS["v"] if most > 1500 else None


def closest_levels(column: Column, block: TableBlock, at: int) -> float:
    """As a ratio. Voltages from a power flow lie closer together than voltage levels do."""
    if re.search(r"base|level|nom|rated|^[uv] ?n\b", words_of(column.heading)):
        return math.inf
    levels = sorted({kv for cell in block.cells(at) if (kv := block.sheet.figure(cell))})
    return min((higher / lower for lower, higher in pairwise(levels)), default=math.inf)


def at_odds(block: TableBlock, used: Mapping[int, Column]) -> list[int]:
    """Columns of kVA or power factor that do not repeat the load, as a transformer's size won't."""
    places = {column.name: at for at, column in used.items()}
    if "p_kw" not in places or len(places.keys() & {"q_kvar", "pf", "s_kva"}) < 2:
        return []

    def figures(name: str) -> list[float]:
        unit = used[places[name]].unit
        cells = map(without_unit, block.cells(places[name])[:200])
        factors = ((cell, own or unit) for cell, own in cells)
        return [abs(block.sheet.number(c) or 0) * (u.factor if u else 1) for c, u in factors]

    p_kw = figures("p_kw")
    if "q_kvar" in places:
        s_kva = list(map(math.hypot, p_kw, figures("q_kvar")))
    else:
        s_kva = [p / (pf or 1) for p, pf in zip(p_kw, figures("pf"), strict=True)]
    implied = {"s_kva": s_kva, "pf": [p / (s or 1) for p, s in zip(p_kw, s_kva, strict=True)]}
    found = []
    for name in sorted(implied.keys() & places.keys() - {"pf" * ("q_kvar" not in places)}):
        pairs = [(a, b) for a, b in zip(figures(name), implied[name], strict=True) if a and b]
        agreeing = sum(math.isclose(a, b, rel_tol=0.03) for a, b in pairs)
        found += [places[name]] * (agreeing < 0.8 * len(pairs) or not (pairs or name == "pf"))
    return found
