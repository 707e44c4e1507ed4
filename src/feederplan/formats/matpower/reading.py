"""Builds a feeder from a MATPOWER case, with the meaning that MATPOWER's power flow gives it."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from feederplan.base.errors import FeederError, some_of
from feederplan.formats.files import read_text
from feederplan.formats.limits import MOST_BUSES, MOST_FEEDER_ROWS, check_count
from feederplan.formats.matpower.declared import FAULT_LEVEL
from feederplan.formats.matpower.rows import (
    MatrixRow,
    check_fields,
    island_faults,
    rows_of,
    value_faults,
)
from feederplan.formats.matpower.script import BUS, MatpowerCase, interpret
from feederplan.network.elements import Branch, ExistingGenerator, Load, Shunt, Source
from feederplan.network.feeder import Feeder

_KILO = 1e3
_PLACEHOLDER_KV = 1.0
_RANGES = {"min_kw": "PMIN", "max_kw": "PMAX", "min_kvar": "QMIN", "max_kvar": "QMAX"}


def is_matpower(text: str) -> bool:
    """Any other MATLAB file is read as bare matrices."""
    code = re.sub("%.*", "", text)
    return bool(re.search(r"\bmpc\.(bus|branch|gen)\b", code)) or (
        "baseMVA" in code and bool(re.search(r"\bgen\s*=", code))
    )


def read_matpower(path: Path, *, name: str, kv: float | None = None) -> Feeder:
    """`kv` serves the buses whose baseKV is 0."""
    text = read_text(path)
    check_count(path.name, text.count("\n"), MOST_FEEDER_ROWS, "rows")
    if written := re.search(r"\bbus\s*=\s*\[([^]]*)", text):
        check_count(path.name, written[1].strip().count("\n") + 1, MOST_BUSES, "buses")
    case = interpret(text, path.name)
    faults: list[str] = []
    notes = check_fields(case, path.name, faults)
    all_buses, gens, lines = (rows_of(case, m, path.name, faults) for m in ("bus", "gen", "branch"))
    base_mva = case.matrices["baseMVA"]
    if base_mva.size != 1 or not 1e-9 < base_mva.item() < 1e9:
        faults.append(f"{path.name}: baseMVA must be one positive number. Correct it.")
    if faults:
        raise FeederError(*faults)

    isolated = {row.label("BUS_I") for row in all_buses if row["BUS_TYPE"] == BUS["NONE"]}
    buses = [row for row in all_buses if row["BUS_TYPE"] != BUS["NONE"]]
    gens = [row for row in gens if row["GEN_STATUS"] > 0 and row.label("GEN_BUS") not in isolated]
    lines = [row for row in lines if isolated.isdisjoint((row.label("F_BUS"), row.label("T_BUS")))]
    kv_known = kv is not None or all(row["BASE_KV"] for row in buses)
    base_kv = {row.label("BUS_I"): row["BASE_KV"] or kv or _PLACEHOLDER_KV for row in buses}
    if faults := list(value_faults(buses, gens, lines)):
        raise FeederError(*faults)
    sources, generators = _supplies(buses, gens, path.name)
    if faults := list(island_faults(buses, lines, {one.bus for one in sources}, path.name)):
        raise FeederError(*faults)
    if isolated:
        notes.append(f"{path.name}: isolated buses (type 4) left out: {some_of(sorted(isolated))}.")
    if kv is not None and all(row["BASE_KV"] for row in buses):
        notes.append(f"{path.name} gives every bus its voltage, so --kv was not used.")
    return Feeder(
        name=name,
        buses=[row.label("BUS_I") for row in buses],
        base_kv=[base_kv[row.label("BUS_I")] for row in buses],
        kv_known=kv_known,
        branches=[_branch(row, base_kv, base_mva.item()) for row in lines],
        sources=_with_fault_levels(sources, case, path.name),
        generators=generators,
        loads=_loads(buses),
        shunts=_shunts(buses),
        notes=notes,
    )


def _branch(row: MatrixRow, base_kv: dict[str, float], base_mva: float) -> Branch:
    kv = abs(base_kv.get(row.label("T_BUS"), _PLACEHOLDER_KV))
    base_ohm = max(kv**2 / base_mva, 1e-30)
    rating_kva = row.limit_kilo("RATE_A")
    return Branch(
        from_bus=row.label("F_BUS"),
        to_bus=row.label("T_BUS"),
        r_ohm=row["BR_R"] * base_ohm,
        x_ohm=row["BR_X"] * base_ohm,
        b_us=row["BR_B"] / base_ohm * 1e6,
        ratio=row["TAP"] or None,
        shift_deg=row["SHIFT"],
        rating_a=rating_kva / (math.sqrt(3) * kv) if rating_kva else None,
        closed=row["BR_STATUS"] != 0,
        origin=row.place,
    )


def _loads(buses: list[MatrixRow]) -> Iterator[Load]:
    for row in buses:
        if row["PD"] or row["QD"]:
            p_kw, q_kvar = row["PD"] * _KILO, row["QD"] * _KILO
            yield Load(bus=row.label("BUS_I"), p_kw=p_kw, q_kvar=q_kvar, origin=row.place)


def _shunts(buses: list[MatrixRow]) -> Iterator[Shunt]:
    for row in buses:
        if row["GS"] or row["BS"]:
            drawn_kw, q_kvar = row["GS"] * _KILO, row["BS"] * _KILO
            yield Shunt(bus=row.label("BUS_I"), q_kvar=q_kvar, drawn_kw=drawn_kw, origin=row.place)


def _supplies(
    buses: list[MatrixRow], gens: list[MatrixRow], file_name: str
) -> tuple[list[Source], list[ExistingGenerator]]:
    by_label = {row.label("BUS_I"): row for row in buses}
    # Of several generators at a bus, the last sets the voltage.
    set_points = {row.label("GEN_BUS"): row["VG"] for row in gens}
    at_source: dict[str, list[MatrixRow]] = {}
    generators = []
    for row in gens:
        bus = row.label("GEN_BUS")
        bus_type = by_label[bus]["BUS_TYPE"] if bus in by_label else BUS["PQ"]
        if bus_type == BUS["REF"]:
            at_source.setdefault(bus, []).append(row)
            continue
        unit = ExistingGenerator(
            bus=bus,
            p_kw=row["PG"] * _KILO,
            q_kvar=row["QG"] * _KILO,
            v_pu=set_points[bus] if bus_type == BUS["PV"] else None,
            origin=row.place,
            **{key: row.limit_kilo(column) for key, column in _RANGES.items()},
        )
        generators.append(unit)
    if not at_source:
        raise FeederError(
            f"{file_name} has no source. Give one bus type 3, and a generator that is in service."
        )
    sources = [
        Source(
            bus=bus,
            v_pu=set_points[bus],
            angle_deg=by_label[bus]["VA"],
            min_kw=_summed_limit(rows, "PMIN"),
            max_kw=_summed_limit(rows, "PMAX"),
            origin=rows[0].place,
        )
        for bus, rows in at_source.items()
    ]
    return sources, generators


def _with_fault_levels(sources: list[Source], case: MatpowerCase, file_name: str) -> list[Source]:
    if FAULT_LEVEL not in case.other_fields:
        return sources
    stated, by_bus = case.other_fields[FAULT_LEVEL], {source.bus: source for source in sources}
    for row in [[]] if stated is None else stated.tolist():
        if len(row) != 3 or (bus := f"{row[0]:.15g}") not in by_bus:
            raise FeederError(
                f"{file_name}: each row of {FAULT_LEVEL} must give a bus of type 3, its "
                "short-circuit MVA and its R/X. Correct it, or delete it."
            )
        mva, r_over_x = (None if math.isnan(value) else value for value in row[1:])
        by_bus[bus] = replace(by_bus[bus], short_circuit_mva=mva, r_over_x=r_over_x)
    return list(by_bus.values())


def _summed_limit(rows: list[MatrixRow], column: str) -> float | None:
    limits = [row.limit_kilo(column) for row in rows]
    return None if None in limits else sum(filter(None, limits))
