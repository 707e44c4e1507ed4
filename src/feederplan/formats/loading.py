"""One way in for a feeder: a bundled name or a file."""

import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from feederplan.base.errors import FileError, OptionError, near_miss
from feederplan.base.numbers import is_number
from feederplan.formats.files import read_text
from feederplan.network.feeder import Feeder

_BUNDLED = Path(__file__).parent.parent / "data" / "feeders"

PathLike = str | os.PathLike[str]
Columns = str | Sequence[str] | Mapping[str | int, str]


def feeders() -> tuple[str, ...]:
    """The names of the bundled feeders."""
    return tuple(sorted(path.stem for path in _BUNDLED.glob("*.csv")))


def load(
    feeder: PathLike | Mapping[str, Any],
    *,
    kv: float | None = None,
    base_mva: float | None = None,
    loads: PathLike | None = None,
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
    of_tables = {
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
        return _from_net(feeder, str(feeder.get("name") or "net"), kv=kv, **of_tables)
    with _without_collecting():
        read = _from_file(feeder, root, kv, of_tables)
    given = {"path": os.fspath(feeder), "kv": kv, **of_tables}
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


def _from_file(
    feeder: PathLike, root: PathLike | None, kv: float | None, of_tables: Mapping[str, Any]
) -> Feeder:
    path, name = _locate(feeder)
    if path.suffix.lower() == ".json":
        from feederplan.formats.pandapower.files import net_from_json

        return _from_net(net_from_json(read_text(path), name), name, kv=kv, **of_tables)
    if path.suffix.lower() == ".dss":
        from feederplan.formats.opendss.reading import read_opendss

        _refuse_options(f"{name} is an OpenDSS model", kv=kv, **of_tables)
        return read_opendss(path, name=name, root=None if root is None else Path(root))
    if path.suffix.lower() == ".m":
        from feederplan.formats.matpower import is_matpower, read_matpower

        if is_matpower(read_text(path)):
            _refuse_options(f"{name} is a MATPOWER case", **of_tables)
            return read_matpower(path, name=name, kv=kv)
    from feederplan.formats.tables.contents import TableOptions
    from feederplan.formats.tables.feeder import read_table

    typed: dict[str, Any] = {key: _as_list(of_tables[key]) for key in ("source_bus", "sheets")}
    typed["loads"] = of_tables["loads"] and Path(of_tables["loads"])
    return read_table(path, name, TableOptions(kv=kv, **{**of_tables, **typed}))


def _as_list(given: str | int | Sequence[str | int] | None) -> list[str]:
    return [str(given)] if isinstance(given, str | int) else [str(item) for item in given or ()]


def _as_items(columns: Columns | None) -> list[str] | None:
    if isinstance(columns, Mapping):
        return [f"{key}={name}" for key, name in columns.items()]
    return (columns.split(",") if isinstance(columns, str) else _as_list(columns)) or None


def _from_net(net: object, name: str, **options: object) -> Feeder:
    from feederplan.formats.pandapower.reading import read_pandapower

    _refuse_options(f"{name} is a pandapower net", **options)
    return read_pandapower(net, name=name)


def _refuse_options(what: str, **options: object) -> None:
    given = [
        "--" + name.replace("_", "-").replace("sheets", "sheet")
        for name, value in options.items()
        if value is not None
    ]
    if given:
        raise OptionError(
            f"{what}, which has its own base, loads and source. Leave out {' and '.join(given)}."
        )


def _locate(feeder: PathLike) -> tuple[Path, str]:
    if isinstance(feeder, str) and feeder in feeders():
        return _BUNDLED / f"{feeder}.csv", feeder
    path = Path(feeder)
    if not os.path.exists(path):
        hint = "" if path.suffix else near_miss(path.name, feeders())
        raise FileError(
            f'"{feeder}" is neither a file nor a bundled feeder.{hint} '
            f"The bundled ones are {', '.join(feeders())}."
        )
    return path, path.name
