"""Finds the master of an OpenDSS model in a zip, which is unpacked only while it is read."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import NamedTuple

from feederplan.base.errors import FileError, InputError, TooLargeError, some_of
from feederplan.formats.archives import split_at_zip, unpack
from feederplan.formats.files import forget_read, read_bytes
from feederplan.formats.limits import MOST_UNPACKED_BYTES, MOST_ZIPPED_FILES

_NEW_CIRCUIT = re.compile(rb"(?im)^\s*new\s+(object\s*=\s*)?[\"']?circuit\.")
_RUNS = re.compile(rb"(?im)^\s*(?:redirect|compile)\s+(?:file\s*=\s*)?[\"'(\[{]?(.*?\.dss)\b")


class Unzipped(NamedTuple):
    folder: Path
    master: Path
    name: str  # as in model.zip/Master.dss
    notes: tuple[str, ...]


def makes_circuit(path: Path) -> bool:
    try:
        return bool(_NEW_CIRCUIT.search(_script(path)))
    except OSError:
        return True  # so that reading it reports the fault


@contextmanager
def unzipped(path: Path) -> Iterator[Unzipped]:
    """`path` is the zip, or a script within it."""
    archive, within = split_at_zip(path)

    def allow(size: int, count: int) -> None:
        if size > MOST_UNPACKED_BYTES or count > MOST_ZIPPED_FILES:
            raise TooLargeError(
                f"{archive.name} unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB, or "
                f"{MOST_ZIPPED_FILES:,} files. Unzip it, and name its master file."
            )

    with TemporaryDirectory(prefix="feederplan-") as temporary:
        folder = Path(temporary).resolve()
        unpack(io.BytesIO(read_bytes(archive)), archive.name, folder, allow)
        try:
            yield _chosen(folder, archive, within)
        except InputError as error:
            faults = (fault.replace(str(folder), archive.name) for fault in error.faults)
            raise type(error)(*faults) from None
        finally:
            forget_read(folder)


def _chosen(folder: Path, archive: Path, within: str) -> Unzipped:
    files = {p.relative_to(folder).as_posix(): p for p in sorted(folder.rglob("*")) if p.is_file()}
    scripts = {
        name: path
        for name, path in files.items()
        if path.suffix.lower() == ".dss" and not re.search(r"(^|/)(\.|__MACOSX)", name)
    }
    masters = _masters(scripts)
    if within:
        alike = [name for name in files if name.lower() == within.lower()]
        chosen = [within] if within in files else alike
    else:
        chosen = [name for name in masters if "master" in Path(name).name.lower()] or masters
    if not masters and not chosen:
        raise FileError(
            f"{archive.name} holds no OpenDSS model. Unzip it, and name the feeder's file."
        )
    if len(chosen) != 1:
        what = f'no file "{within}"' if within else f"the masters {some_of(masters)}"
        example = archive / (chosen or masters)[0]
        raise FileError(f'{archive.name} holds {what}. Name one, as in "{example}".')
    others = [] if within else [name for name in masters if name not in chosen]
    notes = (f"{archive.name}: {chosen[0]} was read, and not {some_of(others)}.",) * bool(others)
    return Unzipped(folder, files[chosen[0]], f"{archive.name}/{chosen[0]}", notes)


def _masters(scripts: dict[str, Path]) -> list[str]:
    """Those that make a circuit, or that run one which does: it may hold only the source."""
    runs = {
        name: {PureWindowsPath(run.decode("latin-1")).name.lower() for run in _RUNS.findall(text)}
        for name, text in ((name, _script(path)) for name, path in scripts.items())
    }
    found = [name for name, path in scripts.items() if makes_circuit(path)]
    for master in found:  # which grows
        own = Path(master).name.lower()
        found += [name for name in scripts if own in runs[name] and name not in found]
    return found


def _script(path: Path) -> bytes:
    return path.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
