"""Reads harmonic spectra: the bundled ones, and a user's table."""

import os
import re
from collections.abc import Callable
from functools import cache
from itertools import zip_longest
from pathlib import Path

from feederplan.base.errors import FileError, SpectrumError, near_miss
from feederplan.formats.tables.cells import COMMENT, Row, Sheet, is_figure, is_total
from feederplan.formats.tables.columns import own_spelling
from feederplan.formats.tables.sheets import longest_sheet, read_sheets
from feederplan.formats.tables.units import words_of
from feederplan.network.spectrum import Spectrum, make_spectrum

_BUNDLED = Path(__file__).parent.parent / "data" / "spectra.csv"
_COLUMNS = ("order", "percent", "angle_deg")
_MOST_ROWS = 10_000


def spectra() -> tuple[str, ...]:
    """The names of the bundled spectra."""
    return tuple(_bundled())


def load_spectrum(name: str) -> Spectrum:
    """A bundled name, or a table with the columns order, percent and, if wanted, angle_deg."""
    if name in _bundled():
        return _bundled()[name]
    path = Path(name)
    if not os.path.exists(path):
        raise FileError(
            f'"{name}" is neither a file nor a known spectrum.{near_miss(path.name, spectra())} '
            f"The bundled ones are {', '.join(spectra())}."
        )
    columns = _read_columns(path, _column_name)
    if "percent_pu" in columns:
        columns["percent"] = [100 * share for share in columns.pop("percent_pu")]
    if not {"order", "percent"} <= set(columns) <= set(_COLUMNS):
        raise SpectrumError(
            f"{path.name} has the columns {', '.join(columns)}. A spectrum has order, percent "
            "and, if wanted, angle_deg."
        )
    angles_deg = columns.get("angle_deg", [0.0] * len(columns["order"]))
    rows = zip(columns["order"], columns["percent"], angles_deg, strict=True)
    return make_spectrum(path.name, list(rows))


@cache
def _bundled() -> dict[str, Spectrum]:
    columns = _read_columns(_BUNDLED, own_spelling)
    orders = columns.pop("order")
    return {
        name: make_spectrum(name, [(*row, 0.0) for row in zip(orders, percent, strict=True)])
        for name, percent in columns.items()
    }


def _column_name(heading: str) -> str:
    words = words_of(heading)
    if re.search(r"\b(angle|phase|deg)\b", words) and "rad" not in words:
        return "angle_deg"
    if "%" in words or words.endswith("pu"):
        return "percent" if "%" in words else "percent_pu"
    if re.fullmatch(r"h|n|harmonics?( (no|number|h|n))?|(harmonic )?order( h| n)?", words):
        return "order"
    return "magnitude" if words in ("magnitude", "mag", "amplitude") else own_spelling(heading)


def _read_columns(path: Path, name_of: Callable[[str], str]) -> dict[str, list[float]]:
    sheet = longest_sheet(read_sheets(path, _MOST_ROWS), path.name)
    filled = (row for row in sheet.rows if row.text)
    rows = [row for row in filled if not (COMMENT.match(row.text) or is_total(row))]
    start = next((at for at, row in enumerate(rows) if _starts_figures(row)), len(rows))
    rows, heads = rows[start:], [row.cells for row in rows[max(start - 2, 0) : start]]
    for stack in (heads[-1:], heads):
        header = [name_of(" ".join(cells)) for cells in zip_longest(*stack, fillvalue="")]
        if "order" in header and len(set(filter(None, header))) == sum(map(bool, header)):
            break
    else:
        if not rows or (heads and all(heads[-1][:2]) and len(heads[-1]) > 1):
            raise SpectrumError(f"{path.name} needs the columns order and percent, once each.")
        header = ["order", "magnitude", "angle_deg"][: len(rows[0].cells)]
    figured = {at for row in rows for at, cell in enumerate(row.cells) if is_figure(cell)}
    header = [name if at in figured or name in _COLUMNS else "" for at, name in enumerate(header)]
    columns = _numbers(header, rows, sheet)
    if "magnitude" in columns and "percent" not in columns:
        first = dict(zip(columns.get("order", ()), columns["magnitude"], strict=False)).get(1)
        if first not in (1, 100):
            raise SpectrumError(
                f"{path.name} does not say whether it is in per cent. Give each order in per "
                "cent of the fundamental, under the headings order, percent and any angle_deg."
            )
        columns["percent" if first == 100 else "percent_pu"] = columns.pop("magnitude")
    return columns


def _starts_figures(row: Row) -> bool:
    return is_figure(next(filter(None, row.cells))) or sum(map(is_figure, row.cells)) > 1


def _numbers(header: list[str], rows: list[Row], sheet: Sheet) -> dict[str, list[float]]:
    columns: dict[str, list[float]] = {name: [] for name in header if name}
    faults = []
    for row in rows:
        if any(row.cells[len(header) :]):
            faults.append(f"{row.place} has more cells than the header. Look for a decimal comma.")
        cells = dict(zip(header, row.cells, strict=False))
        for name, values in columns.items():
            text = cells.get(name, "")
            value = sheet.number(text.rstrip("% ") if name == "percent" else text)
            if value is None:
                faults.append(f'{row.place}: {name} is "{text}", {sheet.why_not_a_number(text)}')
            values.append(value or 0.0)
    if faults:
        raise SpectrumError(*faults)
    return columns
