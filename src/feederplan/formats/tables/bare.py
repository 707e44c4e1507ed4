"""What the columns of a table hold, where no header says so. Any doubt gives no answer."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median

from feederplan.formats.tables.cells import is_total, without_unit
from feederplan.formats.tables.columns import SKIP
from feederplan.formats.tables.layout import TableBlock
from feederplan.formats.tables.records import bus_labels
from feederplan.formats.tables.units import words_of
from feederplan.network.topology import connected_groups

Cells = Sequence[str]
_USUAL_ORDER = ("r|resistance", "x|reactance", "p", "q")
_INITIAL = re.compile(r"\b[A-Z]\. ?(?=[A-Z][a-z.])")


class _Figures:
    """The filled columns, without any row of totals."""

    def __init__(self, block: TableBlock) -> None:
        self.width = max(len(row.cells) for row in block.rows)
        body = TableBlock(block.sheet, rows=[row for row in block.rows if not is_total(row)])
        every = {at: body.cells(at) for at in range(self.width)}
        self.cells = {at: bus_labels(own, block.sheet) for at, own in every.items() if any(own)}
        numbers = {
            at: [_in_our_units(cell, block) for cell in cells] for at, cells in self.cells.items()
        }
        # A stray word among numbers is reported when the row is read.
        self.numbers = {
            at: [value for value in values if value is not None]
            for at, values in numbers.items()
            if 2 * values.count(None) < len(values)
        }

    def are_labels(self, at: int) -> bool:
        return all(self.cells[at]) and all(n >= 0 and n % 1 == 0 for n in self.numbers.get(at, ()))

    def counts(self, at: int) -> bool:
        numbers = self.numbers.get(at, ())
        return len(numbers) > 2 and all(b - a == 1 for a, b in pairwise(numbers))

    def named(self, names: dict[int, str]) -> list[str]:
        return [names.get(at, SKIP) for at in range(self.width)]


def _in_our_units(cell: str, block: TableBlock) -> float | None:
    if cell[-1:].isdigit():
        return block.sheet.number(cell)
    figure, unit = without_unit(cell)
    value = block.sheet.number(figure)
    return value * unit.factor if value and unit else value


def is_network(one: Cells, other: Cells) -> bool:
    position = {label: at for at, label in enumerate({*one, *other})}
    edges = [(position[a], position[b]) for a, b in zip(one, other, strict=True)]
    return all(a != b for a, b in edges) and len(connected_groups(len(position), edges)) == 1


def _ends(figures: _Figures) -> tuple[int, int] | None:
    """Two columns side by side that join all their labels. A row number may do so by chance."""
    cells = figures.cells
    pairs = [
        (one, other)
        for one, other in pairwise(list(cells)[:8])
        if figures.are_labels(one) and figures.are_labels(other)
        if len(set(cells[other])) > len(cells[other]) / 2
        or len(set(cells[one])) > len(cells[one]) / 2
        if is_network(cells[one], cells[other])
    ]
    pairs = [pair for pair in pairs if not figures.counts(pair[0])] or pairs
    networks = {frozenset(map(frozenset, zip(cells[a], cells[b], strict=True))) for a, b in pairs}
    if len(networks) != 1:
        return None

    def leads_outward(pair: tuple[int, int]) -> tuple[int, bool, int]:
        starts, stops = (figures.numbers.get(at, [0]) for at in pair)
        return len(set(cells[pair[1]])), min(starts) < min(stops), pair[0]

    return max(pairs, key=leads_outward)


def _tells_another_order(block: TableBlock, usual: Sequence[str]) -> bool:
    """True if the text above names the quantities, but not in the order of the `usual` patterns."""
    text = " ".join(words_of(_INITIAL.sub("", remark)) for remark in block.remarks[-12:])
    places = [found.start() for name in usual if (found := re.search(rf"\b({name})\b", text))]
    return places != sorted(places)


def as_branches(block: TableBlock, *, may_be_chain: bool) -> list[str]:
    """Ends, R and X, then any P and Q, and any status; and a row number anywhere.

    A numbered table of buses looks like one unbranched chain.
    """
    figures = _Figures(block)
    if not (ends := _ends(figures)) or (all(map(figures.counts, ends)) and not may_be_chain):
        return []
    numbers, names = figures.numbers, dict(zip(ends, ("from_bus", "to_bus"), strict=True))

    def is_row_number(at: int) -> bool:
        is_distinct = len(set(numbers[at])) == len(numbers[at]) and figures.are_labels(at)
        return (figures.counts(at) and numbers[at][0] <= 1) or (at < ends[0] and is_distinct)

    rest = [at for at in numbers if at not in ends and not is_row_number(at)]
    while len(rest) > 2 and set(numbers[rest[-1]]) <= {0, 1}:
        flags = numbers[last := rest.pop()]
        if len(set(flags)) > 1:
            buses = {*figures.cells[ends[0]], *figures.cells[ends[1]]}
            if sum(flags) != len(buses) - 1 or "closed" in names.values():
                return []
            names[last] = "closed"
    if len(rest) not in (2, 4) or rest[0] < ends[0] or _tells_another_order(block, _USUAL_ORDER):
        return []
    sizes = [median([abs(n) for n in numbers[at] if n] or [0]) for at in rest]
    if (
        len(rest) == 4
        and (
            sizes[0] > max(5, 5 * sizes[2])  # the loads may come first
            or 0 < 5 * sizes[2] < sizes[3]  # or be only the last column
            or _are_factors(*(numbers[at] for at in rest[2:]))  # or be kVA
        )
    ):
        return []
    return figures.named(names | dict(zip(rest, ("R", "X", "P", "Q"), strict=False)))


def as_buses(block: TableBlock, buses: Collection[str]) -> list[str]:
    """A bus, P and Q; and a row number anywhere."""
    figures = _Figures(block)
    leading = []
    for at, cells in list(figures.cells.items())[:-2]:
        if len(set(cells)) == len(cells) and all(cell in buses for cell in cells):
            leading.append(at)
    if not leading or _tells_another_order(block, _USUAL_ORDER[2:]):
        return []
    numbers = figures.numbers
    rest = [at for at in numbers if at != leading[-1]]
    rest = [at for at in rest if not (figures.counts(at) and numbers[at][0] <= 1)]
    while len(rest) > 2 and not any(numbers[rest[-1]]):
        rest.pop()
    if len(rest) != 2 or rest[0] < leading[-1] or _are_factors(*(numbers[at] for at in rest)):
        return []
    if set(numbers[rest[0]]) <= {0, 1, 2, 3} and len(numbers[rest[0]]) > 5:
        return []  # the types of the buses
    return figures.named({leading[-1]: "bus", rest[0]: "P", rest[1]: "Q"})


def example_columns(block: TableBlock, buses: Collection[str] | None) -> str:
    """Names in the usual order, as many as the table needs. With `buses`, those of a bus table."""
    figures = _Figures(block)
    filled = list(figures.cells)
    if buses is None:
        labels = dict(zip(_ends(figures) or filled, ("from_bus", "to_bus"), strict=False))
        usual = ["r_ohm", "x_ohm", "p_kw", "q_kvar"]
    else:
        naming = (at for at in filled if all(cell in buses for cell in figures.cells[at]))
        labels, usual = {next(naming, min(filled, default=0)): "bus"}, ["p_kw", "q_kvar"]
    rest = (at for at in figures.numbers if at > max(labels, default=0))
    return ",".join(figures.named(labels | dict(zip(rest, usual, strict=False))))


def _are_factors(first: Sequence[float], second: Sequence[float]) -> bool:
    return any(second) and all(0.2 < n <= 1 for n in second if n) and max(first) > 3
