"""Reads harmonic spectra: the bundled ones, and a user's table."""

import os
from functools import cache
from pathlib import Path

from feederplan.errors import InputError, near_miss
from feederplan.formats.cells import Row, read_sheets
from feederplan.formats.table_layout import column_name, parse_number
from feederplan.network.spectrum import Spectrum, make_spectrum

_BUNDLED = Path(__file__).parent.parent / "data" / "spectra.csv"
_COLUMNS = ("order", "percent", "angle_deg")


def spectra() -> tuple[str, ...]:
    """The names of the bundled spectra."""
    return tuple(_bundled())


def load_spectrum(name: str) -> Spectrum:
    """A bundled name, or a table with the columns order, percent and, if wanted, angle_deg."""
    if name in _bundled():
        return _bundled()[name]
    path = Path(name)
    if not os.path.exists(path):
        raise InputError(
            f'"{name}" is neither a file nor a known spectrum.{near_miss(path.name, spectra())} '
            f"The bundled ones are {', '.join(spectra())}."
        )
    columns = _read_columns(path)
    if "percent" not in columns or not set(columns) <= set(_COLUMNS):
        raise InputError(
            f"{path.name} has the columns {', '.join(columns)}. A spectrum has order, percent "
            "and, if wanted, angle_deg."
        )
    angles_deg = columns.get("angle_deg", [0.0] * len(columns["order"]))
    rows = zip(columns["order"], columns["percent"], angles_deg, strict=True)
    return make_spectrum(path.name, list(rows))


@cache
def _bundled() -> dict[str, Spectrum]:
    columns = _read_columns(_BUNDLED)
    orders = columns.pop("order")
    return {
        name: make_spectrum(name, [(*row, 0.0) for row in zip(orders, percent, strict=True)])
        for name, percent in columns.items()
    }


def _read_columns(path: Path) -> dict[str, list[float]]:
    for sheet in read_sheets(path):
        rows = [row for row in sheet.rows if "".join(row.cells)[:1] not in ("", "#")]
        for index, row in enumerate(rows):
            header = [column_name(cell) for cell in row.cells]
            if "order" in header and len(set(filter(None, header))) == sum(map(bool, header)):
                return _numbers(header, rows[index + 1 :], sheet.decimal_comma)
    raise InputError(
        f"{path.name} has no header row. Head it order, percent, angle_deg, once each."
    )


def _numbers(header: list[str], rows: list[Row], decimal_comma: bool) -> dict[str, list[float]]:
    columns: dict[str, list[float]] = {name: [] for name in header if name}
    faults = []
    for row in rows:
        if any(row.cells[len(header) :]):
            faults.append(f"{row.place} has more cells than the header. Look for a decimal comma.")
        cells = dict(zip(header, row.cells, strict=False))
        for name, values in columns.items():
            text = cells.get(name, "")
            value = parse_number(text.rstrip("% ") if name == "percent" else text, decimal_comma)
            if value is None:
                faults.append(
                    f'{row.place}: {name} is "{text}", which is not a number. Correct it.'
                )
            values.append(value or 0.0)
    if faults:
        raise InputError(*faults)
    return columns
