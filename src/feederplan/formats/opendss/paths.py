"""Finds the files that a script names, as Windows would."""

import os
from pathlib import Path, PureWindowsPath

from feederplan.base.errors import FeederError, FileError


def find_path(name: str, folder: Path, root: Path | None) -> Path | None:
    """None where there is none. With a `root`, a name that leads out of it is refused unread."""
    written = PureWindowsPath(name.strip())
    parts = written.parts[bool(written.anchor) :]
    if written.anchor:
        whole = None if root else _walk(Path(written.anchor.replace("\\", "/")), parts, None)
        # A path from the author's own disk: its last parts may still match what is here.
        tails = (_walk(folder, parts[first:], root) for first in range(len(parts)))
        return whole or next(filter(None, tails), None)
    return _walk(folder, parts, root)


def _walk(path: Path, parts: tuple[str, ...], root: Path | None) -> Path | None:
    for part in parts:
        if part == "..":
            path = path.parent
        elif os.path.lexists(path / part):
            path /= part
        else:
            names = sorted(os.listdir(path)) if os.access(path, os.R_OK) and path.is_dir() else []
            alike = [name for name in names if name.lower() == part.lower()]
            if len(alike) > 1:
                raise FeederError(f'"{part}" may mean {" or ".join(alike)}. Rename one.')
            if not alike:
                return None
            path /= alike[0]
        if root and not path.resolve().is_relative_to(root):
            raise FileError(f"{'/'.join(parts)} lies outside the model's files. Include it.")
    return path
