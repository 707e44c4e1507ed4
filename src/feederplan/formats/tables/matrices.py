"""The matrices that a MATLAB file writes out, as sheets. Nothing is run."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from feederplan.base.errors import FileError
from feederplan.formats.matlab_syntax import Token, statements
from feederplan.formats.matlab_values import Expression, NotUnderstood
from feederplan.formats.tables.cells import Row, Sheet

_ASSIGNED = re.compile(r"([A-Za-z_][\w.]*)(=(?!=)|\()")


class Matrix(NamedTuple):
    name: str
    values: list[list[float]]
    lines: Sequence[int] = ()  # of the file, by row
    comments: Sequence[tuple[int, str]] = ()


def script_matrices(text: str, file_name: str) -> list[Matrix]:
    lines, found, last_line = text.split("\n"), dict[str, Matrix](), 0
    for tokens in statements(text):
        target = _ASSIGNED.match("".join(token.text for token in tokens[:12]))
        equals = next((at for at, token in enumerate(tokens) if token.text == "="), None)
        if not target or equals is None:
            continue
        name, source, place = target[1], tokens[equals + 1 :], f"{file_name}, line {tokens[0].line}"
        if name in found and len(found[name].values) * len(found[name].values[0]) > 1:
            raise FileError(
                f"{place}: {name} is changed after it is written out, so either may be meant. "
                "Save the matrices in a file of their own."
            )
        found.pop(name, None)
        if target[2] == "=" and _is_written_out(source):
            expression = Expression(source, {})
            try:
                values = expression.value().tolist()
            except NotUnderstood as reason:
                place = f"{file_name}, line {reason.line or tokens[0].line}"
                raise FileError(f"{place}: in {name}, {reason}. Write plain numbers.") from None
            if values and values[0]:
                span = range(last_line + 1, tokens[-1].line + 1)
                comments = [(at, "%" + lines[at - 1].partition("%")[2]) for at in span]
                comments = [(at, comment) for at, comment in comments if len(comment) > 1]
                found[name] = Matrix(name, values, expression.row_lines, comments)
        last_line = tokens[-1].line
    return list(found.values())


def _is_written_out(source: Sequence[Token]) -> bool:
    """A number, or a bracket that starts with one. Anything else is worked out from those."""
    first = [token for token in source[:50] if token.text not in ("\n", "-")][:2]
    kinds = [token.kind if token.kind in ("number", "row") else token.text for token in first]
    return kinds in (["number"], ["[", "number"], ["[", "row"])


def matrix_sheets(matrices: Iterable[Matrix], file_name: str) -> list[Sheet]:
    """Numbers become settings, and vectors of one length become the columns of one table."""
    sheets, scalars, vectors = [], [], dict[int, dict[str, list[str]]]()
    for name, values, lines, comments in matrices:
        cells = [[repr(value).removesuffix(".0") for value in row] for row in values]
        if len(cells) > 1 and len(cells[0]) > 1:
            place = f"{file_name}, matrix {name}"
            is_by_line = len(set(lines)) == len(cells)
            numbers = lines if is_by_line else range(1, len(cells) + 1)
            origin = file_name if is_by_line else place
            rows = [Row(origin, *row) for row in zip(numbers, cells, strict=True)]
            first = min(lines, default=0)
            above = [Row(file_name, at, [text]) for at, text in comments if at <= first]
            among = [Row(file_name, at, [text]) for at, text in comments if at > first]
            rows = sorted([*among, *rows], key=lambda row: row.number) if is_by_line else rows
            sheets.append(Sheet(place, [*above, *rows], name))
        elif len(flat := [cell for row in cells for cell in row]) > 1:
            vectors.setdefault(len(flat), {})[name.rpartition(".")[2]] = flat
        elif flat:
            setting = f"% {name.rpartition('.')[2]} = {flat[0]}"
            scalars.append(Row(file_name, max(lines, default=1), [setting]))
    for columns in vectors.values():
        place = f"{file_name}, vectors {', '.join(columns)}"
        table = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        rows = [Row(place, *row) for row in enumerate(table)]
        sheets.append(Sheet(place, rows, next(iter(columns))))
    return [Sheet(file_name, scalars), *sheets] if scalars else sheets
