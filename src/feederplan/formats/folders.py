"""Finds the feeders in a folder."""

import re
from collections.abc import Collection
from pathlib import Path

from feederplan.base.errors import FileError
from feederplan.base.options import PathLike
from feederplan.formats.known import FORMATS

RESULT_SUFFIX = ".plan.json"
_NEW_CIRCUIT = re.compile(rb"(?im)^\s*new\s+(object\s*=\s*)?[\"']?circuit\.")


def feeder_files(folder: PathLike, others: Collection[Path] = ()) -> list[Path]:
    """The files that may be feeders, at any depth, but for `others`.

    Of an OpenDSS model's folder, only its masters count.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise FileError(f"{folder} is not a folder. Name the one that holds the feeders.")
    skipped = {path.resolve() for path in others}
    suffixes = {suffix for one in FORMATS.values() for suffix in one.suffixes}
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in suffixes
        and path.is_file()
        and not path.name.endswith(RESULT_SUFFIX)
        and not any(part.startswith((".", "~$", "__")) for part in path.relative_to(folder).parts)
        and path.resolve() not in skipped
    ]
    masters = [path for path in files if path.suffix.lower() == ".dss" and _is_master(path)]
    models = {path.parent for path in masters} - {folder}
    return [
        path
        for path in files
        if path in masters or (path.suffix.lower() != ".dss" and models.isdisjoint(path.parents))
    ]


def _is_master(path: Path) -> bool:
    try:
        content = path.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return True  # so that reading it reports the fault
    return bool(_NEW_CIRCUIT.search(content))
