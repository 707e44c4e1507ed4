"""Turns a text file or a workbook into rows of text cells that know where they came from."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from feederplan.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
FILES_READ: set[Path] = set()  # so that no output replaces one
_RECORDS: ContextVar[tuple[set[Path], ...]] = ContextVar("records", default=())
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Row:
    place: str
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    place: str
    rows: list[Row]
    decimal_comma: bool = False


def read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else (error.strerror or str(error)).lower()
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None
    note_read([path.absolute()])
    return data


def note_read(paths: Iterable[Path]) -> None:
    for record in (FILES_READ, *_RECORDS.get()):
        record.update(paths)


@contextmanager
def files_read_by() -> Iterator[set[Path]]:
    read: set[Path] = set()
    token = _RECORDS.set((*_RECORDS.get(), read))
    try:
        yield read
    finally:
        _RECORDS.reset(token)


def read_text(path: Path) -> str:
    """The file's text, with plain line ends."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and data.count(0) < len(data) / 20:  # so it is not UTF-16
        data = re.sub(rb"\0+(?=[\r\n]|\Z)", b"", data)  # some programs end a line with one
    try:
        text = data.decode(encoding or _unmarked_encoding(data))
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked_encoding(data: bytes) -> str:
    # Windows' western code page comes before detection, which is unsure on a few accented labels.
    for encoding in () if b"\0" in data else ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeError:
            continue
        return encoding
    from charset_normalizer import from_bytes

    best = from_bytes(data).best()
    return best.encoding if best else "utf-8"


def read_sheets(path: Path) -> list[Sheet]:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _read_workbook(path)
    return [_read_delimited(path)]


def _read_delimited(path: Path) -> Sheet:
    text = read_text(path)
    header = re.search(r"^(?![ \t\"]*#).*bus.*[,;\t|].*$", text, re.MULTILINE | re.IGNORECASE)
    # A comma may be a decimal mark, so any other separator that the last rows have comes first.
    last = text.rstrip().rsplit("\n", 20)[1:]
    others = (mark for mark in _SEPARATORS[1:] if 2 * sum(mark in row for row in last) > len(last))
    separator = max(_SEPARATORS, key=header[0].count) if header else next(others, ",")
    # A quote in a comment must not open a field that swallows the rows after it.
    text = re.sub(r"^[ \t]*#.*$", lambda line: line[0].replace('"', ""), text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [
            Row(f"{path.name}, row {reader.line_num}", [cell.strip() for cell in cells])
            for cells in reader
        ]
    except csv.Error as error:
        raise InputError(
            f"{path.name}, row {reader.line_num}: {error}. Look for a quote that is not closed."
        ) from None
    commas = any(re.fullmatch(r"[-+]?\d*,\d+", cell) for row in rows for cell in row.cells)
    return Sheet(path.name, rows, decimal_comma=commas)


def _read_workbook(path: Path) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = []
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
        for name in workbook.sheet_names:
            place = f"{path.name}, sheet {name}"
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [
                Row(f"{place}, row {number}", [_as_text(value) for value in row])
                for number, row in enumerate(values, start=1)
            ]
            sheets.append(Sheet(place, rows))
    except CalamineError as error:
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or .csv."
        ) from None
    return sheets


def _as_text(value: object) -> str:
    # A spreadsheet stores the label 7 as the number 7.0.
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
