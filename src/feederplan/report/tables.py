"""A result's tables, as data frames and as CSV, Excel, Markdown and LaTeX files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from feederplan.base.errors import OutputError
from feederplan.base.options import PathLike
from feederplan.formats.spreadsheets import csv_text, workbook_bytes
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.report.result import Frame, Result, frame

_Records = list[dict[str, Any]]

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
SUFFIXES = (".csv", ".xlsx", ".md", ".tex")


def tables(result: Result) -> dict[str, Frame]:
    """Every list of records in a result, by its key. The first is the main one."""
    return {name: frame(rows) for name, rows in _records(result).items()}


def write_tables(result: Result, path: PathLike) -> list[Path]:
    """Write them all, in the format of the suffix, and give the files written.

    Excel, Markdown and LaTeX hold all tables in one file. CSV holds the main one, and each of the
    others goes to NAME-KEY.csv beside it.
    """
    path, records = check_suffix(path, SUFFIXES), _records(result)
    if not records:
        raise OutputError("This result has no table. Leave out --table.")
    files: dict[Path, str | bytes]
    if path.suffix.lower() == ".xlsx":
        files = {path: workbook_bytes({name: _grid(rows) for name, rows in records.items()})}
    elif path.suffix.lower() == ".csv":
        files = {
            path.with_stem(f"{path.stem}-{name}") if index else path: csv_text(_grid(rows))
            for index, (name, rows) in enumerate(records.items())
        }
    else:
        writer = _markdown if path.suffix.lower() == ".md" else _latex
        files = {path: "\n".join(writer(name, rows) for name, rows in records.items())}
    write_whole(files)
    return list(files)


def _records(result: Result) -> dict[str, _Records]:
    content = result.to_dict()
    first = [key for key in ("front", "methods", "feeders", "buses") if key in content]
    content |= {f"{key}_after": value for key, value in content.get("after", {}).items()}
    if year := getattr(getattr(result, "after", result), "year", None):
        content["year"] = year.table().reset_index().to_dict("records")
    return {
        key: [dict(_cells(item)) for item in content[key]]
        for key in dict.fromkeys([*first, *content])
        if isinstance(content[key], list) and content[key] and isinstance(content[key][0], dict)
    }


def _cells(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if key == "units":
            yield key, " ".join(map(_short_form, value))
        elif key == "values":
            yield from value.items()
        elif key in ("values_held", "phase_v_pu", "phase_current_a"):
            yield from ((f"{key}_{name}", item) for name, item in (value or {}).items())
        elif not isinstance(value, list | dict) and key not in ("unit", "reading"):
            yield key, value


def _short_form(unit: dict[str, Any]) -> str:
    if "ratio" in unit:
        return f"{unit['from_bus']}:{unit['bus']}:{unit['ratio']:.6g}"
    phase = f".{unit['phase']}" if "phase" in unit else ""
    return f"{unit['bus']}{phase}:{unit['p_kw']:.6g}:{unit['q_kvar']:.6g}"


def _grid(rows: _Records) -> list[list[Any]]:
    header = list(dict.fromkeys(key for row in rows for key in row))
    return [header, *([row.get(key) for key in header] for row in rows)]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.6g}"
    return "" if cell is None else " ".join(str(cell).split())


def _markdown(name: str, rows: _Records) -> str:
    cells = [
        [re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", _text(c)) for c in row] for row in _grid(rows)
    ]
    cells.insert(1, ["---"] * len(cells[0]))
    return f"## {name}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in cells)


def _latex(name: str, rows: _Records) -> str:
    def escaped(cell: Any) -> str:
        return re.sub(r"[\\~^<>|\[*&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), _text(cell))

    grid = _grid(rows)
    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in grid)
    columns = "".join("l" if isinstance(cell, str) else "r" for cell in grid[1])
    lines = [f"% {name}", rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
