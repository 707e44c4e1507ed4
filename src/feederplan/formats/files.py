"""Reads a user's file as bytes or as text, and remembers that it was read."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import islice
from pathlib import Path

from feederplan.base.errors import FileError
from feederplan.base.options import PathLike
from feederplan.formats.limits import MOST_FILE_BYTES, check_count

_PART_BYTES = 1_000_000
FILES_READ: set[Path] = set()  # so that no output replaces one
_RECORDS: ContextVar[tuple[set[Path], ...]] = ContextVar("records", default=())
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_paths(given: PathLike | Iterable[PathLike] | None) -> list[Path]:
    one_or_more = [given] if isinstance(given, str | os.PathLike) else given or ()
    return [Path(path) for path in one_or_more if path]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # In parts, as a pipe has no size to ask for.
            parts = iter(partial(file.read, _PART_BYTES), b"")
            data = b"".join(islice(parts, MOST_FILE_BYTES // _PART_BYTES + 1))
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else (error.strerror or str(error)).lower()
        raise FileError(f"{path} cannot be read: {reason}. Check the path.") from None
    check_count(path.name, len(data), MOST_FILE_BYTES, "bytes")
    note_read([path.absolute()])
    return data


def note_read(paths: Iterable[Path]) -> None:
    for record in (FILES_READ, *_RECORDS.get()):
        record.update(paths)


def forget_read(folder: Path) -> None:
    """For a folder of our own, which is about to go."""
    for record in (FILES_READ, *_RECORDS.get()):
        record.difference_update([path for path in record.copy() if path.is_relative_to(folder)])


@contextmanager
def files_read_by() -> Iterator[set[Path]]:
    read: set[Path] = set()
    token = _RECORDS.set((*_RECORDS.get(), read))
    try:
        yield read
    finally:
        _RECORDS.reset(token)


def read_text(path: Path) -> str:
    return decoded(read_bytes(path), path)


def decoded(data: bytes, path: Path) -> str:
    """The file's text, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and 0 < data.count(0) < len(data) / 20:  # so it is not UTF-16
        data = re.sub(rb"\0+(?=[\r\n]|\Z)", b"", data)  # some programs end a line with one
    try:
        text = data.decode(encoding or _unmarked_encoding(data))
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise FileError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked_encoding(data: bytes) -> str:
    # Windows' western code page comes before detection, which is unsure on a few accented labels.
    # Whole words outside ASCII are in another alphabet.
    usual = ("utf-8",) if re.search(rb"[\x80-\xff]{4}", data[:_PART_BYTES]) else ("utf-8", "cp1252")
    for encoding in () if b"\0" in data else usual:
        try:
            data.decode(encoding)
        except UnicodeError:
            continue
        return encoding
    from charset_normalizer import from_bytes

    best = from_bytes(data).best()
    return best.encoding if best else "cp1252"
