"""The voltage level of each bus, from the bus table, the branch rows and the feeder's own."""

from collections.abc import Mapping, Sequence
from math import isclose

from feederplan.base.errors import some_of
from feederplan.formats.tables.contents import Contents
from feederplan.formats.tables.records import Record


def base_voltages(
    name: str,
    tables: Contents,
    by_bus: Mapping[str, Record],
    buses: Sequence[str],
    kv: float | None,
) -> list[float]:
    default = kv if kv is not None else tables.settings.number("base_kv")
    own = _stated_levels(tables, by_bus)
    if default is not None and own and not any(isclose(default, one) for one in own.values()):
        levels = some_of(f"{level:g}" for level in sorted(set(own.values())))
        tables.notes.append(
            f"{name}: the table's own voltages ({levels} kV) were used, and {default:g} kV only "
            "for buses that have none."
        )
    fed = {record.labels["to_bus"] for record in tables.branches}
    for record in tables.branches:  # a bus that no row feeds is at the level of its first row
        if default is None and "base_kv" in record.numbers and record.labels["from_bus"] not in fed:
            own.setdefault(record.labels["from_bus"], record.numbers["base_kv"])
    if default is None and len(own) < len(buses):
        which = f" of buses {some_of(b for b in buses if b not in own)}" if own else ""
        tables.faults.append(
            f"{name} does not give the voltage{which}. Give it line to line with --kv, "
            'or in a line "# base_kv: ...".'
        )
    levels_kv = {bus: own.get(bus, 1.0 if default is None else default) for bus in buses}
    _doubt_empty_levels(tables, own, levels_kv)
    return list(levels_kv.values())


def _stated_levels(tables: Contents, by_bus: Mapping[str, Record]) -> dict[str, float]:
    """A row's level is that of its to_bus, on whose side its ohms are."""
    stated = {b: (r.numbers["base_kv"], r) for b, r in by_bus.items() if "base_kv" in r.numbers}
    for record in tables.branches:
        for end, key in (("from_bus", "from_kv"), ("to_bus", "base_kv")):
            if (level := record.numbers.get(key)) is not None:
                first, other = stated.setdefault(record.labels[end], (level, record))
                if not isclose(first, level):
                    tables.faults.append(
                        f"{record.place}: bus {record.labels[end]} is at {level:g} kV here, and at "
                        f"{first:g} kV in {other.place}. Write each row from the source outwards, "
                        "with the voltage and the ohms of its to_bus side."
                    )
    return {bus: level for bus, (level, _) in stated.items()}


def _doubt_empty_levels(
    tables: Contents, own: Mapping[str, float], levels_kv: Mapping[str, float]
) -> None:
    """In the rows' column of levels, an empty cell may mean "as above", not the feeder's own."""
    of_rows = {r.labels["to_bus"] for r in tables.branches if "base_kv" in r.numbers}
    for record in tables.branches:
        start, stop = record.labels["from_bus"], record.labels["to_bus"]
        if start in of_rows and stop not in own and not isclose(own[start], levels_kv[stop]):
            tables.faults.append(
                f"{record.place}: the voltage is empty, and bus {start} is at {own[start]:g} kV. "
                "Fill it in."
            )
