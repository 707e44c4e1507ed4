"""The matrices of a MATLAB script or a .mat file, as sheets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from feederplan.formats.tables.cells import Row, Sheet, parse_number


class Matrix(NamedTuple):
    name: str
    values: list[list[float]]
    lines: Sequence[int] = ()  # of the file, by row
    comments: Sequence[tuple[int, str]] = ()
    factors: Mapping[int, float] = {}  # that its values hold, by column
    doubt: str = ""


def matrix_sheets(matrices: Iterable[Matrix], file_name: str) -> list[Sheet]:
    """Numbers become settings, and vectors of one length become the columns of one table."""
    sheets, settings, vectors = [], list[Row](), dict[int, list[Matrix]]()
    for matrix in matrices:
        height, width = len(matrix.values), len(matrix.values[0]) if matrix.values else 0
        if height > 1 and width > 1:
            sheets.append(_of_matrix(matrix, file_name))
        elif height * width > 1:
            vectors.setdefault(height * width, []).append(matrix)
        elif width:
            setting = f"% {matrix.name.rpartition('.')[2]} = {_spelled(matrix.values[0][0])}"
            settings.append(Row(file_name, max(matrix.lines, default=1), [setting]))
        else:
            settings += [Row(file_name, at, [text.strip()]) for at, text in matrix.comments]
    sheets += [_of_vectors(columns, file_name) for columns in vectors.values()]
    sheets = [replace(sheet, typed=_numbers_in(sheet.rows)) for sheet in sheets]
    return [Sheet(file_name, settings), *sheets] if settings else sheets


def _spelled(value: float) -> str:
    return repr(value).removesuffix(".0")


def _numbers_in(rows: Sequence[Row]) -> frozenset[str]:
    return frozenset(cell for row in rows for cell in row.cells if "." in cell)


def _of_matrix(matrix: Matrix, file_name: str) -> Sheet:
    name, values, lines, comments, factors, doubt = matrix
    place = f"{file_name}, matrix {name}"
    is_by_line = len(set(lines)) == len(lines) == len(values)
    numbers = lines if is_by_line else range(1, len(values) + 1)
    origin = file_name if is_by_line else place
    rows = [Row(origin, n, [*map(_spelled, row)]) for n, row in zip(numbers, values, strict=True)]
    first = min(lines, default=0)
    above = [Row(file_name, at, [text]) for at, text in comments if at <= first]
    among = [Row(file_name, at, [text]) for at, text in comments if at > first]
    rows = sorted([*among, *rows], key=lambda row: row.number) if is_by_line else rows
    return Sheet(place, [*above, *rows], name, factors=factors, doubt=doubt)


def _of_vectors(vectors: Sequence[Matrix], file_name: str) -> Sheet:
    names = [vector.name.rpartition(".")[2] for vector in vectors]
    place = f"{file_name}, vectors {', '.join(names)}"
    columns = ([_spelled(value) for row in vector.values for value in row] for vector in vectors)
    table = [names, *map(list, zip(*columns, strict=True))]
    above = [Row(file_name, at, [text]) for vector in vectors for at, text in vector.comments]
    return Sheet(
        place,
        [*above, *(Row(place, number, cells) for number, cells in enumerate(table))],
        names[0],
        factors={at: vector.factors[0] for at, vector in enumerate(vectors) if vector.factors},
        doubt=next((vector.doubt for vector in vectors if vector.doubt), ""),
    )


def as_written(sheet: Sheet) -> Sheet:
    """Without its factors, as one on a whole matrix is not meant for the buses' numbers."""
    if not sheet.factors:
        return sheet

    def before(at: int, cell: str) -> str:
        value = parse_number(cell) if at in sheet.factors else None
        return cell if value is None else _spelled(float(f"{value / sheet.factors[at]:.14g}"))

    rows = [row._replace(cells=[before(*at) for at in enumerate(row.cells)]) for row in sheet.rows]
    return replace(sheet, rows=rows, typed=_numbers_in(rows))
