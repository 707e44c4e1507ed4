"""Rows as CSV or as a workbook, with text that stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

FORMAT_LINE = "# format: 1"  # of a feeder table
LIMITS_LINE = "# reactive_limits: 1"
_SETTINGS = (FORMAT_LINE, LIMITS_LINE)
# A spreadsheet would run such text as a formula, and our reader take the last for a comment.
_NOT_PLAIN = re.compile(r"'*(\s*[=+\-@]|#)")


def unguarded(cell: str) -> str:
    """The label that `csv_text` wrote so."""
    return cell[1:] if cell.startswith("'") and _NOT_PLAIN.match(cell) else cell


def guarded_label(cell: Any) -> Any:
    """A workbook runs no text, but a label in it must still read back as itself."""
    is_mistaken = isinstance(cell, str) and cell.startswith(("'", "#")) and _NOT_PLAIN.match(cell)
    return f"'{cell}" if is_mistaken and cell not in _SETTINGS else cell


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _NOT_PLAIN.match(cell) else cell

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(row if len(row) == 1 and row[0] in _SETTINGS else map(guarded, row))
    return text.getvalue()


def workbook_bytes(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content, options) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name[:31])
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    # Even with those options, `write` takes {=...} for a formula.
                    write = sheet.write_string if isinstance(cell, str) else sheet.write
                    write(number, column, cell)
            sheet.autofit()
    return content.getvalue()
