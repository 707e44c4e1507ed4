"""Finds the settings, the branch table and the bus table in rows of cells, and types the cells."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from feederplan.errors import InputError, near_miss
from feederplan.formats.cells import Row, Sheet
from feederplan.formats.spreadsheets import unguarded

_LOAD_COLUMNS = ("p_kw", "q_kvar", "current_share", "impedance_share", "load_class")
BRANCH_COLUMNS = (
    *("from_bus", "to_bus", "r_ohm", "x_ohm"),
    *("r_pu", "x_pu", "b_pu", "closed", "b_us", "rating_a", "ratio", "shift_deg"),
    *_LOAD_COLUMNS,
)
BUS_COLUMNS = (
    *("bus", *_LOAD_COLUMNS, "base_kv", "shunt_kvar", "shunt_kw", "shunt_loss_kw"),
    *("source_pu", "source_deg", "source_min_kw", "source_max_kw"),
    *("gen_kw", "gen_kvar", "gen_v_pu", "gen_min_kw", "gen_max_kw", "gen_min_kvar", "gen_max_kvar"),
    *("east", "north"),
)
SETTINGS = ("format", "base_kv", "base_mva", "source_bus", "source_pu", "loads_at")
_LABEL_COLUMNS = ("from_bus", "to_bus", "bus", "load_class")
# A column that starts so holds figures that we would otherwise silently do without.
_ELECTRICAL = re.compile(
    r"(p|q|pd|qd|s|r|x|b|kw|kvar|kva|pf|load|status|open|length|gen|shunt)(_|$)"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SWITCH_WORDS = {
    **dict.fromkeys(("1", "1.0", "true", "yes", "closed"), 1.0),
    **dict.fromkeys(("0", "0.0", "false", "no", "open"), 0.0),
}


@dataclass(frozen=True)
class Record:
    """One row of a table. Empty cells are absent."""

    place: str
    labels: dict[str, str]
    numbers: dict[str, float]


@dataclass
class Tables:
    branches: list[Record] = field(default_factory=list)
    buses: list[Record] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def parse_number(text: str, decimal_comma: bool = False) -> float | None:
    text = text.replace("\u2212", "-")
    if decimal_comma:
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def find_tables(sheets: Iterable[Sheet]) -> Tables:
    tables = Tables()
    for sheet in sheets:
        if not _read_sheet(sheet, tables) and any(any(row.cells) for row in sheet.rows):
            tables.notes.append(f"{sheet.place} holds no branch or bus table, and was not used.")
    return tables


def column_name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _read_sheet(sheet: Sheet, tables: Tables) -> bool:
    """Add the sheet's content to `tables`. False if it has no table."""
    header: list[str] = []
    refuse_unclear_commas(sheet)
    for row in sheet.rows:
        filled = [cell for cell in row.cells if cell]
        if not filled:
            continue
        if filled[0].startswith("#") and not _is_data(row, header, sheet):
            _read_comment(row, filled, tables)
        elif any("bus" in cell.lower() for cell in filled) and (names := _as_header(row)):
            header = names
            _check_header(row, header, tables)
        elif header:
            records = tables.branches if "from_bus" in header else tables.buses
            if record := _read_record(row, header, sheet.decimal_comma, tables.faults):
                records.append(record)
    return bool(header)


def refuse_unclear_commas(sheet: Sheet) -> None:
    if not sheet.decimal_comma:
        return
    found = [
        (row.place, cell)
        for row in sheet.rows
        for cell in row.cells
        if "," in cell and parse_number(cell, decimal_comma=True) is not None
    ]
    if found and all(_GROUPED.fullmatch(cell) for _, cell in found):
        place, cell = found[0]
        raise InputError(
            f'{place}: the comma in "{cell}" may mark decimals or thousands. '
            "Write the numbers with a decimal point and no thousands mark."
        )


def _is_data(row: Row, header: list[str], sheet: Sheet) -> bool:
    """A bus may be labelled "#4". Only "# " or a row with no figures in it is a comment."""
    first = next(cell for cell in row.cells if cell)
    has_figures = any(parse_number(cell, sheet.decimal_comma) is not None for cell in row.cells)
    return bool(header) and has_figures and not re.match(r"#(\s|$)|#\w+\s*[:=]", first)


def _read_comment(row: Row, filled: list[str], tables: Tables) -> None:
    text = ",".join(filled).lstrip("# ")
    setting = re.fullmatch(r"([\w ]+?)\s*[:=][\s,]*(.+)", text)
    if not setting or (key := column_name(setting[1])) not in SETTINGS:
        tables.comments.append(", ".join(filled).lstrip("# "))
        if setting and "_" in setting[1] and (hint := near_miss(setting[1], SETTINGS)):
            tables.faults.append(f'{row.place}: "{setting[1]}" is not a setting.{hint}')
    elif tables.settings.setdefault(key, setting[2]) != setting[2]:
        tables.faults.append(f"{row.place}: {key} is set twice, differently. Keep one.")


def _as_header(row: Row) -> list[str]:
    names = [column_name(cell) for cell in row.cells]
    is_branch_header = "from_bus" in names and "to_bus" in names
    is_bus_header = "bus" in names and any(name in BUS_COLUMNS[1:] for name in names)
    return names if is_branch_header or is_bus_header else []


def _required_columns(header: list[str]) -> tuple[str, ...]:
    if "from_bus" not in header:
        return ("bus",)
    unit = "pu" if "r_pu" in header and "r_ohm" not in header else "ohm"
    return ("from_bus", "to_bus", f"r_{unit}", f"x_{unit}")


def _check_header(row: Row, header: list[str], tables: Tables) -> None:
    is_branches = "from_bus" in header
    known = BRANCH_COLUMNS if is_branches else BUS_COLUMNS
    for name, count in Counter(header).items():
        if name in known and count > 1:
            tables.faults.append(f"{row.place}: there are {count} columns {name}. Keep one.")
    for name in _required_columns(header):
        if name not in header:
            tables.faults.append(f"{row.place}: the column {name} is missing. Add it.")
    if "b_pu" in header and "r_ohm" in header:
        tables.faults.append(f"{row.place}: b_pu goes with r_pu and x_pu. With ohms, give b_us.")
    unused = [name for name in known if name not in header]
    for name, cell in zip(header, row.cells, strict=True):
        if name and name not in known:
            hint = near_miss(name, unused) if "_" in name or len(name) > 4 else ""
            if hint or _ELECTRICAL.match(name):
                tables.faults.append(
                    f'{row.place}: "{cell}" is not a column that we know.{hint} Convert it to '
                    f"one of {', '.join(known)}, or delete it."
                )
            else:
                tables.notes.append(f'{row.place}: the column "{cell}" was not used.')


def _read_record(
    row: Row, header: list[str], decimal_comma: bool, faults: list[str]
) -> Record | None:
    is_branch = "from_bus" in header
    known = BRANCH_COLUMNS if is_branch else BUS_COLUMNS
    faults_before = len(faults)
    if any(row.cells[len(header) :]):
        faults.append(
            f"{row.place} has more cells than the header. Look for a decimal comma or a stray "
            "separator."
        )
        return None
    if any(name in known for name in header[len(row.cells) :]):
        faults.append(f"{row.place} has fewer cells than the header. Complete it, or delete it.")
        return None
    cells = {name: cell for name, cell in zip(header, row.cells, strict=False) if cell}
    labels = {
        name: unguarded(cells[name]) for name in _LABEL_COLUMNS if name in cells and name in known
    }
    numbers = {}
    for name, cell in cells.items():
        if name not in known or name in labels:
            continue
        is_switch = name == "closed"
        value = _SWITCH_WORDS.get(cell.lower()) if is_switch else parse_number(cell, decimal_comma)
        if value is not None:
            numbers[name] = value
        elif is_switch:
            faults.append(f'{row.place}: closed is "{cell}". Write 1 for closed or 0 for open.')
        elif parse_number(cell) is not None:
            faults.append(
                f'{row.place}: {name} is "{cell}", but other numbers have a decimal comma. '
                "Use one decimal mark throughout."
            )
        else:
            faults.append(f'{row.place}: {name} is "{cell}", which is not a number. Correct it.')
    faults += [
        f"{row.place}: {name} is empty. Fill it in, or delete the row."
        for name in _required_columns(header)
        if name in header and name not in cells
    ]
    return Record(row.place, labels, numbers) if len(faults) == faults_before else None
