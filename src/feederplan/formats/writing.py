"""Files are written whole or not at all, and never over one that was read."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from feederplan.base.errors import OutputError
from feederplan.formats.files import FILES_READ


def check_writable(path: Path) -> None:
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise OutputError(
            f"{path} cannot be written: it is a folder, or its folder is missing. "
            "Name a file in a folder that exists."
        )
    if os.path.exists(path) and any(os.path.exists(r) and path.samefile(r) for r in FILES_READ):
        raise OutputError(f"{path} is one of the inputs. Choose another name.")


def check_suffix(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    """And that the file can be written."""
    if Path(path).suffix.lower() not in suffixes:
        raise OutputError(f"{path} names no format for this. End it in {', '.join(suffixes)}.")
    check_writable(Path(path))
    return Path(path)


def write_whole(texts: Mapping[Path, str | bytes]) -> None:
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in texts}
    try:
        for path, text in texts.items():
            check_writable(path)
            drafts[path].write_bytes(text if isinstance(text, bytes) else text.encode())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written: {error.strerror}. Close it, or choose another place."
        ) from None
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()
