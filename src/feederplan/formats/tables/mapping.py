"""Columns named by hand, with --columns and --bus-columns."""

from collections.abc import Sequence

from feederplan.base.errors import FeederError, near_miss
from feederplan.formats.tables.columns import SKIP, Column, column_of, own_columns, own_spelling
from feederplan.formats.tables.layout import TableBlock


class ByHand:
    """Every column in order, or some of them as HEADING=NAME or NUMBER=NAME."""

    def __init__(self, given: Sequence[str], is_branch: bool) -> None:
        self.option = "--columns" if is_branch else "--bus-columns"
        self._is_branch = is_branch
        self._items = [item.rpartition("=") for item in given]
        self._is_in_order = not any(equals for _, equals, _ in self._items)
        if not self._is_in_order and not all(key.strip() for key, _, _ in self._items):
            raise FeederError(
                f"{self.option}: name every column in order, or each as HEADING=NAME."
            )
        self._columns = [self._column(name.strip()) for _, _, name in self._items]

    def _column(self, name: str) -> Column:
        if name in ("", "-", "_"):
            return Column(SKIP, SKIP)
        if not (column := column_of(name, self._is_branch)).name:
            known = own_columns(self._is_branch)
            raise FeederError(
                f'{self.option}: "{name}" is not a column that we know.{near_miss(name, known)} '
                f"Use skip, or {', '.join(known)}, in any usual unit."
            )
        return column

    def apply(self, block: TableBlock) -> bool:
        """False where they do not fit the table."""
        width = max(len(block.headings), *(len(row.cells) for row in block.rows))
        if self._is_in_order:
            filled = [at for at in range(width) if any(block.cells(at))]
            places = range(width) if len(self._columns) == width else filled
        else:
            headings = [own_spelling(heading) for heading in block.headings]
            keys = [own_spelling(key) for key, _, _ in self._items]
            numbers = {str(at + 1): at for at in range(width)}
            found = numbers | {heading: at for at, heading in enumerate(headings)}
            places = [found[key] for key in keys if key in found]
        if len(places) != len(self._columns):
            return False
        headings = [*block.headings, *[SKIP] * (width - len(block.headings))]
        columns = block.columns or [column_of(heading, self._is_branch) for heading in headings]
        columns = [*columns, *[Column(SKIP, "")] * (width - len(columns))]
        for at, column in zip(places, self._columns, strict=True):
            columns[at] = column
        if ("from_bus" if self._is_branch else "bus") not in [column.name for column in columns]:
            return False
        block.columns = columns
        return True
