"""The rows of a case, and what is wrong with them in MATPOWER's own names."""

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass

from feederplan.base.errors import LARGEST_NUMBER, some_of
from feederplan.formats.matpower.declared import DECLARED, FIELDS
from feederplan.formats.matpower.script import BRANCH, BUS, GEN, MatpowerCase
from feederplan.network.topology import connected_groups
from feederplan.network.validation import KV_RANGE, RATIO_RANGE, SETPOINT_RANGE_PU

_NUMBERS = {"bus": BUS, "gen": GEN, "branch": BRANCH}
_MAY_BE_INFINITE = {"PMIN", "PMAX", "QMIN", "QMAX", "RATE_A"}
_CHOICES = {"BUS_TYPE": (1, 2, 3, 4), "BR_STATUS": (0, 1)}


@dataclass(frozen=True)
class MatrixRow:
    place: str
    cells: dict[str, float]

    def __getitem__(self, column: str) -> float:
        return self.cells[column]

    def label(self, column: str) -> str:
        return f"{self.cells[column]:.15g}"

    def limit_kilo(self, column: str) -> float | None:
        return self.cells[column] * 1e3 if abs(self.cells[column]) < 1e9 else None


def check_fields(case: MatpowerCase, file_name: str, faults: list[str]) -> list[str]:
    """Gives notes. A field of the user's own may hold text or one number, but no table."""
    declared, notes, own = DECLARED[FIELDS], [], []
    for field, value in case.other_fields.items():
        if value is not None and not value.size:
            continue
        if field == "dcline":
            notes.append(f"{file_name}: DC lines left out, as MATPOWER does unless told otherwise.")
        elif field not in declared.names and (value is None or value.size == 1):
            own.append(field)
        elif remedy := declared.remedy(field):
            faults.append(f"{file_name}: its field {field} cannot be modelled. {remedy}")
    return notes + [f"{file_name}: as in MATPOWER, {some_of(own)} has no effect."] * bool(own)


def rows_of(case: MatpowerCase, matrix: str, file_name: str, faults: list[str]) -> list[MatrixRow]:
    numbers, declared = _NUMBERS[matrix], DECLARED[matrix]
    columns = {name: numbers[name] - 1 for name in declared.modelled.split()}
    values, lines = case.matrices[matrix], case.row_lines[matrix]
    if len(values) and values.shape[1] <= max(columns.values()):
        faults.append(
            f"{file_name}: the {matrix} matrix has {values.shape[1]} columns. "
            f"MATPOWER's format needs at least {max(columns.values()) + 1}."
        )
        return []
    if values[:, (width := len(declared.names)) :].any():
        faults.append(
            f"{file_name}: the {matrix} matrix has figures beyond MATPOWER's {width} columns. "
            "Delete those columns."
        )
    rows = []
    for index, cells in enumerate(values.tolist()):
        where = f"line {lines[index]}" if len(lines) == len(values) else f"{matrix} row {index + 1}"
        row = MatrixRow(f"{file_name}, {where}", {name: cells[at] for name, at in columns.items()})
        for name, value in row.cells.items():
            if not (
                abs(value) < LARGEST_NUMBER or (name in _MAY_BE_INFINITE and not math.isnan(value))
            ):
                faults.append(f"{row.place}: {name} is {value}. Give a finite number.")
            elif name in _CHOICES and value not in _CHOICES[name]:
                choices = " or ".join(map(str, _CHOICES[name]))
                faults.append(f"{row.place}: {name} is {value:g}. Give {choices}.")
        rows.append(row)
    return rows


def value_faults(
    buses: Sequence[MatrixRow], gens: Sequence[MatrixRow], lines: Sequence[MatrixRow]
) -> Iterator[str]:
    """Of the rows that take part in the flow."""
    type_of = {row.label("BUS_I"): row["BUS_TYPE"] for row in buses}
    holding = [row for row in gens if type_of.get(row.label("GEN_BUS")) in (BUS["PV"], BUS["REF"])]
    ranges = ((buses, "BASE_KV", KV_RANGE), (lines, "TAP", RATIO_RANGE))
    for rows, column, (least, most) in (*ranges, (holding, "VG", SETPOINT_RANGE_PU)):
        for row in rows:
            if (row[column] or column == "VG") and not least <= row[column] <= most:
                yield f"{row.place}: {column} is {row[column]:g}. Give {least:g} to {most:g}."
    for row, column in [(row, "GEN_BUS") for row in gens] + [
        (row, end) for row in lines for end in ("F_BUS", "T_BUS")
    ]:
        if row.label(column) not in type_of:
            yield f"{row.place}: {column} is {row.label(column)}, which is no bus. Give a BUS_I."
    for row in gens:
        for power in "PQ":
            if row[f"{power}MIN"] > row[f"{power}MAX"]:
                yield f"{row.place}: {power}MIN is above {power}MAX. Swap them."
    for row in lines:
        if row["RATE_A"] < 0:
            yield f"{row.place}: RATE_A is {row['RATE_A']:g}. Give MVA, or 0 for no limit."
        if row["BR_R"] < 0 and not row["TAP"]:
            yield (
                f"{row.place}: BR_R is negative. Correct its sign or, if the branch is part of a "
                "transformer, give it a TAP of 1."
            )


def island_faults(
    buses: Sequence[MatrixRow], lines: Sequence[MatrixRow], sources: Set[str], file_name: str
) -> Iterator[str]:
    labels = list(dict.fromkeys(row.label("BUS_I") for row in buses))
    position = {label: at for at, label in enumerate(labels)}
    closed = (row for row in lines if row["BR_STATUS"])
    edges = [(position[row.label("F_BUS")], position[row.label("T_BUS")]) for row in closed]
    for group in connected_groups(len(labels), edges):
        if sources.isdisjoint(island := [labels[at] for at in group]):
            yield (
                f"{file_name}: no source reaches bus {some_of(island)}. Give the branch that feeds "
                "it a BR_STATUS of 1, or leave it out with a BUS_TYPE of 4."
            )
