"""Any file that holds tables, as sheets. Its content says what kind it is, more than its name."""

import re
from dataclasses import replace
from pathlib import Path

from feederplan.base.errors import FileError
from feederplan.formats.files import decoded, read_bytes
from feederplan.formats.limits import check_count
from feederplan.formats.tables.cells import Sheet
from feederplan.formats.tables.text import text_sheet

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".m", ".mat", *_WORKBOOK_SUFFIXES)
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MATRIX = re.compile(
    r"^(?:[ \t]*(?:clc|clear|close)\b[\w ]*[;,])*[ \t]*[A-Za-z][\w.]*[ \t]*=[ \t]*"
    r"(?:[\w.()/^ -]{1,40}\*[ \t]*|\(|\.\.\.\s*)?\[",
    re.MULTILINE,
)


def read_sheets(path: Path, most_rows: int) -> list[Sheet]:
    data, name = read_bytes(path), path.name
    if data.startswith(_WORKBOOK_STARTS):
        from feederplan.formats.tables.binary import workbook_sheets

        return [_unpacked(sheet) for sheet in workbook_sheets(data, name, most_rows)]
    if re.match(rb"MATLAB \d\.\d MAT-file", data):
        from feederplan.formats.tables.binary import read_apart
        from feederplan.formats.tables.matrices import Matrix, matrix_sheets

        matrices = read_apart(data, name, "mat", most_rows)
        return matrix_sheets((Matrix(*item) for item in matrices.items() if item[1]), name)
    text = decoded(data, path)
    check_count(name, text.count("\n"), most_rows, "rows")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise FileError(f"{name} is a web page or XML. Save its table as .xlsx or .csv.")
    if "[" in text and _MATRIX.search(text):
        from feederplan.formats.tables.matrices import matrix_sheets
        from feederplan.formats.tables.script import script_matrices

        return matrix_sheets(script_matrices(text, name), name)
    return [_unpacked(text_sheet(text, name))]


def _unpacked(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects another separator puts each whole row in one cell."""
    if any(any(row.cells[1:]) for row in sheet.rows):
        return sheet
    sample = sheet.rows[:200]
    packed = sum(len(re.findall(r"\d[,;\t ]+[-\d]", row.text)) > 2 for row in sample)
    if 2 * packed <= len(sample):
        return sheet
    text = "\n".join(row.text for row in sheet.rows)
    return replace(text_sheet(text, sheet.place), name=sheet.name)


def longest_sheet(sheets: list[Sheet], name: str) -> Sheet:
    """For a file that should hold one table."""
    lengths = [sum(any(row.cells) for row in sheet.rows) for sheet in sheets]
    longest = [sheet for sheet, n in zip(sheets, lengths, strict=True) if n == max(lengths)]
    if len(longest) > 1 and max(lengths) > 1:
        raise FileError(
            f"{name} has the tables {' and '.join(sheet.name for sheet in longest)}, and either "
            "may be meant. Put the columns in one, or keep one."
        )
    if longest and longest[0].doubt:
        raise FileError(longest[0].doubt)
    return longest[0] if longest else Sheet(name, [])
