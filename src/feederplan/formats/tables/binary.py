"""Workbooks and .mat files, read in a process of their own."""

import io
import json
import os
import re
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from feederplan.base.errors import FileError, InputError
from feederplan.formats.limits import MOST_CELLS, MOST_UNPACKED_BYTES, check_count
from feederplan.formats.tables.cells import Row, Sheet

_WORKER = Path(__file__).with_name("binary_worker.py")
_MOST_SECONDS = 120
_ERRORS = (b' t="e"', b'value-type="error"')
_NO_RESULT = re.compile(rb'<f>(?<!t="str"><f>)[^<]*</f>(<v ?/>|<v></v>)?</c>')


def workbook_sheets(data: bytes, name: str, most_rows: int) -> list[Sheet]:
    hides_errors = data.startswith(b"PK") and _scan_unpacked(data, name, most_rows)
    found = read_apart(data, name, "workbook", most_rows)
    return [
        _sheet(f"{name}, sheet {title}", title, rows, hides_errors) for title, rows in found.items()
    ]


def _sheet(place: str, title: str, rows: list[list[str | float]], hides_errors: bool) -> Sheet:
    texts = {cell for row in rows for cell in row if isinstance(cell, str) and "." in cell}
    typed = set()

    def spelled(number: float) -> str:
        """The number 1.125 must differ from the text "1.125", which may be in thousands."""
        text = repr(number)
        while text in texts:
            text = re.sub(r"(?=e)|$", "0" if "." in text else ".0", text, count=1)
        typed.add(text)
        return text

    cells = ([cell if isinstance(cell, str) else spelled(cell) for cell in row] for row in rows)
    numbered = [Row(place, number, row) for number, row in enumerate(cells, start=1)]
    return Sheet(place, numbered, title, hides_errors=hides_errors, typed=frozenset(typed))


def read_apart(data: bytes, name: str, kind: str, most_rows: int) -> dict[str, Any]:
    command = [sys.executable, "-P", str(_WORKER), kind, str(most_rows), str(MOST_CELLS)]
    # The worker must find the libraries that this process found.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    env["OPENBLAS_NUM_THREADS"] = "1"
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, check=True, timeout=_MOST_SECONDS, env=env
        )
    except subprocess.SubprocessError:
        raise _unreadable(name) from None
    answer = json.loads(done.stdout)
    if what := answer.get("too_many"):
        most = most_rows if what == "rows" else MOST_CELLS
        check_count(name, most + 1, most, f"{what}, counted to its furthest cell")
    return dict(answer["sheets"])


def _unreadable(name: str) -> InputError:
    return FileError(
        f"{name} cannot be read. It may be damaged, have a password, have a cell far outside its "
        "tables, or be a .mat file of version 7.3. Save the tables again, as .xlsx or .csv."
    )


def _scan_unpacked(data: bytes, name: str, most_rows: int) -> bool:
    """Refuses what is too large. True if a formula has failed, or was never worked out."""
    has_errors = False
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries, size = archive.infolist(), 0
            stated = sum(entry.file_size for entry in entries)
            check_count(name, stated, MOST_UNPACKED_BYTES, "bytes when unpacked")
            for entry in entries:
                entry.file_size, rows = MOST_UNPACKED_BYTES + 1, 0  # what it states may be untrue
                with archive.open(entry) as content:
                    while part := content.read(1 << 22):
                        size, rows = size + len(part), rows + part.count(b"</v></c></row>")
                        check_count(name, size, MOST_UNPACKED_BYTES, "bytes when unpacked")
                        check_count(name, rows, most_rows, "rows")
                        has_errors |= any(mark in part for mark in _ERRORS)
                        has_errors |= bool(_NO_RESULT.search(part))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, RuntimeError, EOFError, OSError):
        raise _unreadable(name) from None
    return has_errors
