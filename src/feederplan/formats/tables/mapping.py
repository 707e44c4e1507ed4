"""Columns named by hand, with --columns and --bus-columns."""

import re
from collections.abc import Collection, Sequence

from feederplan.base.errors import FeederError, InputError, near_miss
from feederplan.formats.tables.columns import (
    SKIP,
    Column,
    column_of,
    halves_of,
    own_columns,
    own_spelling,
)
from feederplan.formats.tables.layout import TableBlock

_OTHERS = "*"
_IN_MANY_TABLES = ("bus", "p", "q", "p_kw", "q_kvar")


class ByHand:
    """Every column in order, or some as HEADING=NAME or NUMBER=NAME. *=skip is for the unknown."""

    def __init__(
        self, given: Sequence[str] | None, is_branch: bool, is_offered: bool = True
    ) -> None:
        self.is_offered = is_offered  # else only the file can be changed
        self.option = "--columns" if is_branch else "--bus-columns"
        self.is_branch, self._given = is_branch, list(given or ())
        items = [[part.strip() for part in item.rpartition("=")] for item in self._given]
        self._in_order = [name for _, equals, name in items if not equals]
        self._by_key = {key: name for key, equals, name in items if equals}
        others = self._by_key.pop(_OTHERS, None)
        self.skips_unknown = others is not None
        if "" in self._by_key or others not in (None, SKIP):
            raise FeederError(
                f"{self.option}: name every column in order, or each as HEADING=NAME, "
                "with *=skip for all that are unknown."
            )

    def advice(self, block: TableBlock, at: int, name: str) -> str:
        """The whole option that would name one more column."""
        if not self.is_offered:
            return f'it the heading "{name}"'
        heading = "".join(block.headings[at : at + 1])
        key = " ".join(re.sub(r"""[,="'`$!\\*]""", " ", heading).split())
        alike = {
            block.number_of(other)
            for other, text in enumerate(block.headings)
            if own_spelling(text) == own_spelling(key)
        }
        is_clear = own_spelling(key) and len(alike) == 1 and len(key) <= 40
        return self.with_item(f"{key if is_clear else block.number_of(at)}={name}")

    def with_item(self, item: str) -> str:
        return f'{self.option} "{",".join([*self._given, item])}"'

    def apply(self, blocks: Sequence[TableBlock], file_name: str, buses: Collection[str]) -> None:
        """A heading counts in any table. Places count in one, and in any that continues it."""
        numbers = {}
        for key, name in self._by_key.items():
            if not self._apply_heading(key, name, blocks):
                if not key.isdecimal() or len(key) > 6:
                    raise self._fits_none(blocks, file_name)
                numbers[int(key)] = name
        if self._in_order or numbers:
            fitting = [(b, named) for b in blocks if (named := self._placed(b, numbers))]
            if not fitting:
                raise self._fits_none(blocks, file_name)
            first, named = max(fitting, key=lambda fit: self._is_likely(fit[0], fit[1], buses))
            for block in blocks:
                if block is first or (block.headings and block.headings == first.headings):
                    block.by_hand = named
        for block in (block for block in blocks if block.by_hand):
            block.columns = self._columns(block, block.by_hand) or block.columns

    def _apply_heading(self, key: str, name: str, blocks: Sequence[TableBlock]) -> bool:
        first = None
        for block in blocks:
            places = [
                a for a, h in enumerate(block.headings) if own_spelling(h) == own_spelling(key)
            ]
            if places and own_spelling(key):
                first = first or block
                at = places[-1]
                is_common = set(block.names[at : at + 1]).intersection(_IN_MANY_TABLES)
                if block.headings == first.headings or not is_common:
                    block.by_hand |= self._named(block, block.number_of(at), name)
        return first is not None

    def _named(self, block: TableBlock, number: int, name: str) -> dict[int, Column]:
        """A column that was split takes a name such as R+jX or from-to."""
        places = [at for at in range(_width(block)) if block.number_of(at) == number]
        are_ends = own_spelling(name) == "from_to"
        halves = halves_of(name, are_ends=are_ends) if len(places) == 2 else None
        names = halves or (name, name)
        return {at: self._column(name) for at, name in zip(places, names, strict=False)}

    def _column(self, name: str) -> Column:
        if name in ("", "-", "_"):
            return Column(SKIP, SKIP)
        if not (column := column_of(name, self.is_branch)).name:
            known = own_columns(self.is_branch)
            raise FeederError(
                f'{self.option}: "{name}" is not a column that we know.{near_miss(name, known)} '
                f"Use skip, or {', '.join(known)}, in any usual unit."
            )
        return column

    def _placed(self, block: TableBlock, numbers: dict[int, str]) -> dict[int, Column]:
        """Nothing, where the names do not fit the table."""
        width, count, named = _width(block), len(self._in_order), {}
        filled = [at for at in range(width) if any(block.cells(at))]
        if count in (width, len(filled)):
            places = range(width) if count == width else filled
            named = dict(zip(places, map(self._column, self._in_order), strict=True))
        elif count == block.number_of(width - 1):
            numbers = dict(enumerate(self._in_order, start=1)) | numbers
        elif count:
            return {}
        if not all(0 < number <= block.number_of(width - 1) for number in numbers):
            return {}
        for number, name in numbers.items():
            named |= self._named(block, number, name)
        named |= block.by_hand
        return named if self._columns(block, named) else {}

    def _columns(self, block: TableBlock, named: dict[int, Column]) -> list[Column]:
        headings = [*block.headings, *[SKIP] * (_width(block) - len(block.headings))]
        columns = block.columns or [column_of(heading, self.is_branch) for heading in headings]
        columns = [*columns, *[Column(SKIP, "")] * (len(headings) - len(columns))]
        columns = [named.get(at, column) for at, column in enumerate(columns)]
        key = "from_bus" if self.is_branch else "bus"
        return columns if any(column.name == key for column in columns) else []

    def _is_likely(
        self, block: TableBlock, named: dict[int, Column], buses: Collection[str]
    ) -> tuple[bool, ...]:
        """Of the tables that they fit, the one that needs them."""
        if self.is_branch:
            names = [column.name for column in self._columns(block, named)]
            labels = block.cells(names.index("from_bus"))
            return block.is_branches, all(not re.fullmatch(r"\d*\.\d*[1-9]", c) for c in labels)
        at = [column.name for column in self._columns(block, named)].index("bus")
        is_needed = not block.columns or any(block.names[a : a + 1] == [""] for a in named)
        return all(cell in buses for cell in block.cells(at)[:3]), is_needed

    def _fits_none(self, blocks: Sequence[TableBlock], file_name: str) -> InputError:
        seen = "; ".join(
            f"{block.place}: {(block.headings or block.rows[0].cells)[:15]}" for block in blocks[:4]
        )
        return FeederError(
            f"{self.option} fits no table of {file_name}. Name every column, or some as "
            f"HEADING=NAME, with those of the buses. The tables start: {seen or 'there are none'}."
        )


def _width(block: TableBlock) -> int:
    return max(len(block.headings), *(len(row.cells) for row in block.rows))
