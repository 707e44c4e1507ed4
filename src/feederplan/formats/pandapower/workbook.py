"""A net from the workbook that `pandapower.to_excel` writes.

Some of its cells hold objects as JSON, so those are checked as a JSON file is.
"""

import io
import json
import re
import zipfile
import zlib
from typing import Any

from feederplan.base.errors import FeederError
from feederplan.formats.limits import MOST_FEEDER_ROWS
from feederplan.formats.pandapower.declared import OPTIONS
from feederplan.formats.pandapower.files import check_objects, quiet_pandapower
from feederplan.formats.tables.cells import Sheet

_MOST_INDEX_BYTES = 1_000_000
_OWN_SHEETS = {b"bus", b"dtypes", b"parameters"}
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_WORDS = {"": None, "True": True, "False": False, "TRUE": True, "FALSE": False}
_NUMBER = re.compile(r"-?(inf|\d+\.?\d*(e[-+]?\d+)?)")


def is_net_workbook(data: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("xl/workbook.xml") as index:
            text = index.read(_MOST_INDEX_BYTES)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, RuntimeError, EOFError, OSError):
        return False
    return set(re.findall(rb'<(?:\w+:)?sheet [^>]*?name="(\w+)"', text)) >= _OWN_SHEETS


def net_from_workbook(data: bytes, name: str) -> Any:
    from feederplan.formats.tables.binary import workbook_sheets

    sheets = [sheet for sheet in workbook_sheets(data, name, MOST_FEEDER_ROWS) if sheet.rows]
    if any(sheet.hides_errors for sheet in sheets):
        raise FeederError(f"{name} has a formula with no result. Put a number in its place.")
    with quiet_pandapower() as pandapower:
        from pandapower.io_utils import from_dict_of_dfs

        tables = {
            sheet.name: _table(sheet) for sheet in sheets if not sheet.name.startswith("res_")
        }
        try:
            tables["dtypes"] = _usable_types(tables)
            net = from_dict_of_dfs(tables)
            pandapower.convert_format(net)
            if OPTIONS in tables:  # NumPy's False would come back from an export's JSON as True
                net[OPTIONS] = tables[OPTIONS].to_dict("records")[0]
        except Exception as error:
            advice = "Save it again with pandapower.to_excel."
            raise FeederError(f"pandapower cannot read {name}: {error}. {advice}") from None
    return net


def _table(sheet: Sheet) -> Any:
    import pandas as pd

    (_, *headings), rows = sheet.rows[0].cells, [row for row in sheet.rows[1:] if any(row.cells)]
    for row in rows:
        if not row.cells[0]:
            raise FeederError(f"{sheet.place}, row {row.number}: it has no index. Give it one.")
    columns: dict[str, list[Any]] = {}
    for at, heading in enumerate(headings, start=1):
        if heading in columns:
            raise FeederError(f"{sheet.place} has two columns {heading}. Keep one.")
        cells = [row.cells[at] for row in rows]
        if heading in _JSON_COLUMNS:
            for row, cell in zip(rows, cells, strict=True):
                _check_json(cell or "null", f"{sheet.place}, row {row.number}: {heading}")
            columns[heading] = [cell or "null" for cell in cells]
        elif heading in ("name", "version", "format_version"):
            columns[heading] = [cell or None for cell in cells]
        elif heading:
            columns[heading] = [_value(cell) for cell in cells]
    return pd.DataFrame(columns, index=[_value(row.cells[0]) for row in rows])


def _check_json(cell: str, place: str) -> None:
    try:
        check_objects(json.loads(cell), place)
    except (json.JSONDecodeError, RecursionError):
        raise FeederError(f"{place} is not valid JSON. Empty it, or save the net again.") from None


def _value(cell: str) -> Any:
    if _NUMBER.fullmatch(cell):
        return int(cell) if cell.lstrip("-").isdigit() and len(cell) < 19 else float(cell)
    return _WORDS.get(cell, cell)


def _usable_types(tables: dict[str, Any]) -> Any:
    """Not those that would hide a mistyped cell, as bool would make True of any word."""

    def fits(element: str, column: str, kind: str) -> bool:
        if column not in tables.get(element, ()) or kind == "object":
            return True
        cells = tables[element][column]
        try:
            return bool((cells.astype(kind) == cells)[cells.notna()].all()) and not (
                kind == "bool" and cells.isna().any()
            )
        except (TypeError, ValueError, OverflowError):
            return False

    types = tables["dtypes"]
    return types[[fits(*row) for row in types[["element", "column", "dtype"]].to_numpy()]]
