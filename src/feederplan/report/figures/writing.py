"""A result's figures, by name and as files."""

from collections.abc import Sequence
from pathlib import Path

from feederplan.base.errors import OptionError, near_miss
from feederplan.base.options import PathLike
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.report.picture import Picture, styled
from feederplan.report.result import Result

SUFFIXES = (".png", ".svg", ".pdf")


def figures(result: Result, names: Sequence[str] | None = None) -> dict[str, Picture]:
    """A result's figures by name, the main one first, as Matplotlib figures."""
    known = {entry.name: entry for entry in result._view.figures(result)}
    wanted = list(known) if names is None else [names] if isinstance(names, str) else names
    for name in (name for name in wanted if name not in known):
        raise OptionError(
            f'This result has no figure "{name}".{near_miss(name, known)} '
            f"It has {', '.join(known) or 'none'}."
        )
    with styled():
        return {name: known[name].draw() for name in wanted}


def write_figures(result: Result, path: PathLike, names: Sequence[str] | None = None) -> list[Path]:
    """In the format of the suffix: the first to `path`, and each other to NAME-KEY beside it."""
    path = check_suffix(path, SUFFIXES)
    files = {
        path.with_stem(f"{path.stem}-{name}") if index else path: figure.as_bytes(
            path.suffix[1:].lower()
        )
        for index, (name, figure) in enumerate(figures(result, names).items())
    }
    if not files:
        raise OptionError("This result has nothing to draw. Leave out --figure.")
    write_whole(files)
    return list(files)
