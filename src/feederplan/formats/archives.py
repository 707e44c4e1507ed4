"""Unpacks a zip from anyone: nothing lands outside its folder, and its size is known first."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import IO

from feederplan.base.errors import FileError, InputError

_DAMAGE = (OSError, ValueError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError)


def split_at_zip(path: Path) -> tuple[Path, str]:
    """model.zip/Master.dss as the file on disk, and the name within it. That may be empty."""
    for parent in path.parents:
        if parent.suffix.lower() == ".zip" and os.path.isfile(parent):
            return parent, path.relative_to(parent).as_posix()
    return path, ""


def names_in(path: Path) -> list[str]:
    """Nothing for a file that is no zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except _DAMAGE:
        return []


def inside(folder: Path, written: str, origin: str) -> Path:
    path = PureWindowsPath(written)
    if path.anchor or not path.parts or any(p.strip(". ") == "" or ":" in p for p in path.parts):
        raise FileError(
            f'{origin}: "{written}" leads out of its folder. Zip the folder that holds it all.'
        )
    return folder.joinpath(*path.parts)


def unpack(
    content: Path | IO[bytes], name: str, folder: Path, allow: Callable[[int, int], None]
) -> None:
    """`allow` first gets the bytes and the count of files, and raises if they are too many.

    zipfile gives no more than the size that an entry states, and makes no links.
    """
    try:
        with zipfile.ZipFile(content) as archive:
            entries = [e for e in archive.infolist() if not e.filename.endswith(("/", "\\"))]
            targets = [inside(folder, entry.filename, name) for entry in entries]
            if any(entry.compress_type > zipfile.ZIP_DEFLATED for entry in entries):
                raise FileError(f"{name} is packed in an unusual way. Zip it again, plainly.")
            if any(entry.flag_bits & 1 for entry in entries):
                raise FileError(f"{name} has a password. Zip it again without one.")
            allow(sum(entry.file_size for entry in entries), len(entries))
            for entry, target in zip(entries, targets, strict=True):
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(entry) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
    except _DAMAGE as error:
        if isinstance(error, InputError):
            raise
        raise FileError(f"{name} cannot be opened. Save or zip it again.") from None
