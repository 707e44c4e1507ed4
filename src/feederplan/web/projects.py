"""The files that one user has dropped, in a folder of their own, and the feeder read from them."""

import re
import secrets
import shutil
from pathlib import Path, PureWindowsPath
from typing import Any

import feederplan as fp
from feederplan.base.errors import FileError, StudyError, TooLargeError
from feederplan.formats.archives import inside, unpack

MOST_BYTES, MOST_FILES = 300_000_000, 20_000


class Project:
    def __init__(self, parent: Path) -> None:
        self.id = secrets.token_urlsafe(12)
        self.folder = parent.resolve() / self.id
        self.folder.mkdir()
        self.feeder: fp.Feeder | None = None
        self.study: fp.Study | None = None
        self._bytes = self._count = 0

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def files(self) -> dict[str, Path]:
        paths = (path for path in sorted(self.folder.rglob("*")) if path.is_file())
        return {path.relative_to(self.folder).as_posix(): path for path in paths}

    def listing(self) -> dict[str, Any]:
        names = [*self.files()]
        found = [path.relative_to(self.folder).as_posix() for path in fp.feeder_files(self.folder)]
        found = [name for name in found if not name.lower().endswith(".zip")]
        masters = sorted((name for name in found if name.lower().endswith(".dss")), key=len)
        studies = [name for name in names if name.lower().endswith(".toml")]
        # The loads' own table, or a profile, is the less likely to be the feeder.
        tables = sorted(found, key=lambda name: bool(re.search("load|bus|profile", name, re.I)))
        return {
            "id": self.id,
            "feeders": studies + (masters or tables),
            "tables": [name for name in found if name not in masters][:200],
        }

    def file(self, name: str) -> Path:
        """A request names only what was dropped, never a path."""
        if (path := self.files().get(name)) is None:
            raise FileError(f'"{name}" is not among the files given. Drop it here too.')
        return path

    def add(self, name: str, content: Path) -> None:
        """`content` is a file that is ours to remove."""
        try:
            target = inside(self.folder, PureWindowsPath(name).name, name)
            if name.lower().endswith(".zip"):
                unpack(content, name, self.folder, self._take)
            self._take(content.stat().st_size)
            content.replace(target)  # a zip too, as a study may name it
        except (OSError, ValueError) as error:
            if isinstance(error, fp.InputError):
                raise
            raise FileError(f"{name} cannot be opened. Save or zip it again.") from None
        finally:
            content.unlink(missing_ok=True)

    def _take(self, size: int, count: int = 1) -> None:
        if self._bytes + size > MOST_BYTES or self._count + count > MOST_FILES:
            raise TooLargeError(
                f"The files come to over {MOST_BYTES // 10**6} MB, or {MOST_FILES:,} files, "
                "unpacked. Leave some out, or use the command line."
            )
        self._bytes, self._count = self._bytes + size, self._count + count

    def read(self, name: str, loads: str | None, **options: Any) -> fp.Feeder:
        self.feeder = self.study = None
        given = {key: value for key, value in options.items() if value is not None}
        given |= {"loads": self.file(loads)} if loads else {}
        source: str | Path = name if name in fp.feeders() else self.file(name)
        if name.lower().endswith(".toml"):
            self.study = fp.load_study(source, root=self.folder)
            if self.study.feeder is None:
                raise StudyError(f'{name} names no feeder. Add a line such as feeder = "ieee69".')
            stated = self.study.feeder.model_dump(exclude_none=True)
            source, given = stated.pop("path"), stated | given
        self.feeder = fp.load(source, root=self.folder, **given)
        return self.feeder
