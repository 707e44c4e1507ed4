"""One way in for a feeder: a bundled name or a file."""

import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from feederplan.base.errors import FileError, OptionError, is_number, near_miss
from feederplan.base.fronts import flags_as_keywords
from feederplan.base.options import Columns, PathLike, flag_of
from feederplan.formats.archives import split_at_zip
from feederplan.formats.format import Format
from feederplan.formats.known import Pandapower, reader_of
from feederplan.formats.tables.cells import as_list
from feederplan.network.feeder import Feeder

_BUNDLED = Path(__file__).parent.parent / "data" / "feeders"


def feeders() -> tuple[str, ...]:
    """The names of the bundled feeders."""
    return tuple(sorted(path.stem for path in _BUNDLED.glob("*.csv")))


def load(
    feeder: PathLike | Mapping[str, Any],
    *,
    kv: float | None = None,
    base_mva: float | None = None,
    loads: PathLike | Sequence[PathLike] | None = None,
    source_bus: str | int | Sequence[str | int] | None = None,
    loads_at: str | None = None,
    ties: str | None = None,
    sheets: str | Sequence[str] | None = None,
    columns: Columns | None = None,
    bus_columns: Columns | None = None,
    impedance_unit: str | None = None,
    power_unit: str | None = None,
    root: PathLike | None = None,
) -> Feeder:
    """Read a bundled feeder, a table, a MATPOWER case, an OpenDSS model, or a pandapower net.

    The keywords mirror the flags, and give what a table does not say itself. With a `root`, a
    model may name no file outside that folder.
    """
    is_net = isinstance(feeder, Mapping) and {"bus", "ext_grid", "line"} <= feeder.keys()
    if not (is_net or isinstance(feeder, str | os.PathLike)):
        kind = type(feeder).__name__
        raise OptionError(f"A feeder is a bundled name, a path or a pandapower net, not a {kind}.")
    for option, value in (("kv", kv), ("base_mva", base_mva)):
        if value is not None and not (is_number(value) and value > 0):
            raise OptionError(f"{option} is {value!r}. Give a positive number.")
    options = {
        "kv": kv,
        "base_mva": base_mva,
        "loads": loads,
        "source_bus": source_bus,
        "loads_at": loads_at,
        "ties": ties,
        "sheets": sheets,
        "columns": _as_items(columns),
        "bus_columns": _as_items(bus_columns),
        "impedance_unit": impedance_unit,
        "power_unit": power_unit,
    }
    if isinstance(feeder, Mapping):
        name = str(feeder.get("name") or "net")
        _refuse_options(Pandapower(), name, options)
        return Pandapower().read_net(feeder, name)
    path, name = _locate(feeder)
    with _without_collecting(), flags_as_keywords():
        _refuse_options(reader := reader_of(path), name, options)
        read = reader.read(path, name, None if root is None else Path(root), options)
    given = {"path": os.fspath(feeder), **options}
    vars(read)["_read_as"] = {key: value for key, value in given.items() if value is not None}
    return read


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A large file makes many objects that all stay, and searching them takes half the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _as_items(columns: Columns | None) -> list[str] | None:
    if isinstance(columns, Mapping):
        return [f"{key}={name}" for key, name in columns.items()]
    return (columns.split(",") if isinstance(columns, str) else as_list(columns)) or None


def _refuse_options(reader: Format, name: str, options: Mapping[str, object]) -> None:
    given = [key for key, value in options.items() if value is not None]
    if flags := [flag_of(key) for key in given if key not in reader.options]:
        raise OptionError(
            f"{name} is {reader.name}, which has its own base, loads and source. "
            f"Leave out {' and '.join(flags)}."
        )


def _locate(feeder: PathLike) -> tuple[Path, str]:
    if isinstance(feeder, str) and feeder in feeders():
        return _BUNDLED / f"{feeder}.csv", feeder
    path = Path(feeder)
    if not os.path.exists(split_at_zip(path)[0]):
        hint = "" if path.suffix else near_miss(path.name, feeders())
        raise FileError(
            f'"{feeder}" is neither a file nor a bundled feeder.{hint} '
            f"The bundled ones are {', '.join(feeders())}."
        )
    return path, path.name
