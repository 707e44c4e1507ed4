"""Finds the feeders in a folder."""

from collections.abc import Collection
from pathlib import Path

from feederplan.base.errors import FileError
from feederplan.base.options import PathLike
from feederplan.formats.archives import names_in
from feederplan.formats.known import FORMATS
from feederplan.formats.zipped_model import makes_circuit

RESULT_SUFFIX = ".plan.json"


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
        and not _is_other_zip(path)
    ]
    masters = [path for path in files if path.suffix.lower() == ".dss" and makes_circuit(path)]
    models = {path.parent for path in masters} - {folder}
    return [
        path
        for path in files
        if path in masters or (path.suffix.lower() != ".dss" and models.isdisjoint(path.parents))
    ]


def _is_other_zip(path: Path) -> bool:
    is_zip = path.suffix.lower() == ".zip"
    return is_zip and not any(name.lower().endswith(".dss") for name in names_in(path))
