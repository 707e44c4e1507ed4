"""One way in for a feeder: a bundled name or a file."""

import os
from collections.abc import Sequence
from pathlib import Path

from feederplan.errors import InputError, near_miss
from feederplan.network.feeder import Feeder
from feederplan.network.validation import is_number

_BUNDLED = Path(__file__).parent.parent / "data" / "feeders"

PathLike = str | os.PathLike[str]


def feeders() -> tuple[str, ...]:
    """The names of the bundled feeders."""
    return tuple(sorted(path.stem for path in _BUNDLED.glob("*.csv")))


def load(
    feeder: PathLike,
    *,
    kv: float | None = None,
    base_mva: float | None = None,
    loads: PathLike | None = None,
    source_bus: str | int | Sequence[str | int] | None = None,
    loads_at: str | None = None,
) -> Feeder:
    """Read a bundled feeder, a table (CSV or Excel) or a MATPOWER case.

    The keywords give what a table does not say itself: its line-to-line voltage, the base of
    per-unit columns, a second table with the loads, its source or sources, and whether a row's
    load is at its "to_bus" or its "far_end".
    """
    if not isinstance(feeder, str | os.PathLike):
        raise InputError(f"A feeder is a bundled name or a path, not a {type(feeder).__name__}.")
    for option, value in (("kv", kv), ("base_mva", base_mva)):
        if value is not None and not (is_number(value) and value > 0):
            raise InputError(f"{option} is {value!r}. Give a positive number.")
    path, name = _locate(feeder)
    if path.suffix.lower() == ".m":
        from feederplan.formats.matpower import read_matpower

        if any(option is not None for option in (base_mva, loads, source_bus, loads_at)):
            raise InputError(
                f"{path.name} is a MATPOWER case, which has its own base, loads and source. "
                "Leave out --base-mva, --loads, --loads-at and --source-bus."
            )
        return read_matpower(path, name=name, kv=kv)
    from feederplan.formats.table import read_table

    named = [source_bus] if isinstance(source_bus, str | int) else source_bus or ()
    return read_table(
        path,
        name=name,
        loads=None if loads is None else Path(loads),
        kv=kv,
        base_mva=base_mva,
        source_buses=[str(bus) for bus in named],
        loads_at=loads_at,
    )


def _locate(feeder: PathLike) -> tuple[Path, str]:
    if isinstance(feeder, str) and feeder in feeders():
        return _BUNDLED / f"{feeder}.csv", feeder
    path = Path(feeder)
    if not os.path.exists(path):
        hint = "" if path.suffix else near_miss(path.name, feeders())
        raise InputError(
            f'"{feeder}" is neither a file nor a bundled feeder.{hint} '
            f"The bundled ones are {', '.join(feeders())}."
        )
    return path, path.name
