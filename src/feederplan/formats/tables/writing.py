"""A feeder as a branch table and a bus table, which read back as the same network."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feederplan.base.errors import FeederError, OutputError
from feederplan.formats.spreadsheets import (
    FORMAT_LINE,
    LIMITS_LINE,
    csv_text,
    guarded_label,
    workbook_bytes,
)
from feederplan.formats.tables.columns import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_RANGES
from feederplan.network.elements import ExistingGenerator
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of

Record = dict[str, Any]
_OPTIONAL = ("b_us", "g_us", "ratio", "shift_deg", "rating_a", "from_rating_a")


def table_sheets(feeder: Feeder) -> dict[str, list[list[Any]]]:
    if not feeder.kv_known:
        raise FeederError(f"{feeder.name} has no base voltages, which a table needs. Give --kv.")
    all_closed = all(branch.closed for branch in feeder.branches)
    branches = [
        {key: getattr(branch, key) or None for key in _OPTIONAL}
        | {key: int(getattr(branch, key)) or None for key in ("rates_power", "is_equivalent")}
        | {key: getattr(branch, key) for key in ("from_bus", "to_bus", "r_ohm", "x_ohm")}
        | {"length_km": branch.length_km, "closed": None if all_closed else int(branch.closed)}
        | {"conductor": branch.conductor or None}
        for branch in feeder.branches
    ]
    settings = [[FORMAT_LINE], *[[LIMITS_LINE]] * feeder.reactive_limits]
    return {
        "branches": [*settings, *_rows(branches, BRANCH_COLUMNS)],
        "buses": _rows(_bus_records(feeder), BUS_COLUMNS),
    }


def _rows(records: Sequence[Record], columns: Sequence[str]) -> list[list[Any]]:
    used = [key for key in columns if any(record.get(key) is not None for record in records)]
    return [used, *([record.get(key) for key in used] for record in records)]


def _bus_records(feeder: Feeder) -> list[Record]:
    demand, records = grid_of(feeder).demand, dict[str, Record]()
    for at, (bus, load) in enumerate(zip(feeder.buses, demand.load.tolist(), strict=True)):
        records[bus] = {"bus": bus, "base_kv": feeder.base_kv[at]}
        records[bus] |= {"p_kw": load.real, "q_kvar": load.imag}
        for key, part in (("current", demand.current[at]), ("impedance", demand.impedance[at])):
            share = complex(part / load) if load else complex(0, abs(part))
            if abs(share.imag) > 1e-12 or not -1e-12 < share.real < 1 + 1e-12:
                raise OutputError(
                    f"At bus {bus}, kW and kvar follow the voltage differently, which a table "
                    "cannot hold. Write pandapower's JSON."
                )
            records[bus][f"{key}_share"] = round(share.real, 14) or None
    for load in feeder.loads:
        records[load.bus]["load_class"] = load.load_class or None
    for bus, (x, y) in feeder.coordinates.items():
        records[bus] |= {"east": x, "north": y}
    for shunt in feeder.shunts:
        record = records[shunt.bus]
        powers = {"kvar": shunt.q_kvar, "kw": shunt.drawn_kw, "loss_kw": shunt.lost_kw}
        for unit, power in powers.items():
            record[f"shunt_{unit}"] = (record.get(f"shunt_{unit}") or 0.0) + power or None
    for source in feeder.sources:
        records[source.bus] |= {"source_pu": source.v_pu, "source_deg": source.angle_deg or None}
        records[source.bus] |= {"source_min_kw": source.min_kw, "source_max_kw": source.max_kw}
        records[source.bus] |= {
            "source_mva": source.short_circuit_mva,
            "source_r_x": source.r_over_x,
        }
    by_bus: dict[str, list[ExistingGenerator]] = defaultdict(list)
    for generator in feeder.generators:
        by_bus[generator.bus].append(generator)
    for bus, units in by_bus.items():
        records[bus] |= _as_one_generator(units)
    return list(records.values())


def _as_one_generator(units: Sequence[ExistingGenerator]) -> Record:
    record: Record = {
        "gen_kw": sum(unit.p_kw for unit in units),
        "gen_kvar": sum(unit.q_kvar for unit in units),
        "gen_v_pu": next((unit.v_pu for unit in units if unit.v_pu), None),
    }
    for key in GENERATOR_RANGES:
        # Beside one that holds the voltage, the rest keep their kvar.
        keeps_kvar = record["gen_v_pu"] and key.endswith("kvar")
        limits = [None if keeps_kvar and not u.v_pu else getattr(u, key) for u in units]
        # One with no range stays where it is, unless it holds the voltage.
        fixed = [u.p_kw if key.endswith("kw") else None if u.v_pu else u.q_kvar for u in units]
        ends = [own if limit is None else limit for limit, own in zip(limits, fixed, strict=True)]
        if any(limit is not None for limit in limits) and None not in ends:
            record[f"gen_{key}"] = sum(filter(None, ends))
    return record


def table_file(feeder: Feeder, path: Path) -> str | bytes:
    sheets = table_sheets(feeder)
    if path.suffix.lower() == ".csv":
        return csv_text([*sheets["branches"], [], *sheets["buses"]])
    return workbook_bytes({k: [[*map(guarded_label, row)] for row in v] for k, v in sheets.items()})
