"""The tables in some sheets, upright and with one thing in each cell."""

from collections.abc import Sequence
from dataclasses import replace

from feederplan.formats.tables.cells import Sheet
from feederplan.formats.tables.compound import split_compounds
from feederplan.formats.tables.layout import TableBlock, find_blocks
from feederplan.formats.tables.matrices import as_written
from feederplan.formats.tables.settings import StatedFacts
from feederplan.formats.tables.transposed import upright


def blocks_in(sheets: Sequence[Sheet], settings: StatedFacts) -> list[TableBlock]:
    blocks = []
    for sheet in sheets:
        # Spreadsheets save with tabs in every language.
        sheet = replace(as_written(sheet), doubts_points=sheet.separator in ("\t", "|"))
        blocks += find_blocks(upright(sheet), settings)
    split_compounds(blocks)
    return blocks
