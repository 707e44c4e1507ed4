"""Prints a workbook's or a .mat file's cells as JSON. It is run as a script, on standard input.

A damaged file, or one cell far from the rest, can make these readers abort their process.
"""

import io
import json
import sys
from contextlib import suppress
from typing import Any

_MOST_MEMORY_BYTES = 2_000_000_000


def _as_cell(value: object) -> str | float:
    """A spreadsheet stores the label 7 as the number 7.0."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    return str(value).strip()


def _workbook(content: io.BytesIO, most_rows: int, most_cells: int) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    workbook, sheets = CalamineWorkbook.from_filelike(content), {}
    for name in (s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
        sheet = workbook.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (0, 0))
        most_cells -= height * width
        if height > most_rows or most_cells < 0:
            return {"too_many": "rows" if height > most_rows else "cells"}
        sheets[name] = [[*map(_as_cell, row)] for row in sheet.to_python(skip_empty_area=False)]
    return {"sheets": sheets}


def _matrices(content: Any, most_rows: int, most_cells: int) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, _ in whosmat(content) if len(shape) == 2}
    if any(max(shape) > most_rows for shape in shapes.values()):
        return {"too_many": "rows"}
    if sum(height * width for height, width in shapes.values()) > most_cells:
        return {"too_many": "cells"}
    found = loadmat(content, variable_names=list(shapes))
    numeric = {name: found[name] for name in shapes if found[name].dtype.kind in "fiu"}
    return {"sheets": {name: matrix.tolist() for name, matrix in numeric.items()}}


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    read = _matrices if sys.argv[1] == "mat" else _workbook
    print(json.dumps(read(io.BytesIO(sys.stdin.buffer.read()), *map(int, sys.argv[2:]))))
