"""Splits text into cells, at a separator or in columns."""

import csv
import io
import re
from collections.abc import Sequence

from feederplan.base.errors import FileError
from feederplan.formats.limits import MOST_CELLS, check_count
from feederplan.formats.tables.cells import COMMENT, Row, Sheet, is_figure, is_quantity

_SEPARATORS = "\t;|,"  # a comma comes last, as it may be a decimal mark
_SAMPLE = 60
_LONGEST_LINE = 1_000_000
_RULE = re.compile(r"[-=_+|:*\s]{3,}|\s*\];?\s*")
_UNSPLIT = re.compile(r"[-+\d.,:/eE]+(?:\s+[-+\d.,eE]+)+;?")
_AFTER_A_ROW = re.compile(r"(?<=\d)(\s*;|;?\s+[#%]\s*[^\W\d][^\t,;|]*)\s*$")
_GROUPED = re.compile(r"(?<=  )[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?(?=  |$)")
_IN_A_COMPLEX = re.compile(r"(?<=\d) ([-+]) (?=j[\d.]|[\d.,]{1,20}[ij]\b)")
_BEFORE_A_UNIT = re.compile(
    r"(?<=\d) (?=(?:ohms?|\u03a9|\u2126|[km](?:w|var?)|km)(?:/km)?(?!\S))", re.I
)
_WIDE = re.compile(r"\S+(?: \S+)*")
_NARROW = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+')
_PHRASE = re.compile(
    r'"[^"]*"|[^\s(\[]+(?: (?:bus|node|end|no\.?|number|time)(?!\S))*(?: ?[(\[][^)\]]*[)\]])?|\S+',
    re.IGNORECASE,
)


def text_sheet(text: str, name: str) -> Sheet:
    lines = text.split("\n")
    check_count(name, max(map(len, lines)), _LONGEST_LINE, "characters in a line")
    if stated := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = stated[1] if stated and stated[1] != '"' else _separator(lines)
    if separator == " ":
        check_count(name, sum(len(line.split()) for line in lines), MOST_CELLS, "cells")
        joined = [*map(_with_cells_joined, _with_groups_joined(lines))]
        return Sheet(name, _in_columns(joined, name), separator=separator)
    check_count(name, text.count(separator), MOST_CELLS, "cells")
    if separator != ";":
        lines = [_without_tail(line) for line in lines]
    rows = _delimited(lines, name, separator)
    return Sheet(name, _without_padding(rows) if separator == "\t" else rows, separator=separator)


def _without_tail(line: str) -> str:
    """A row of figures may end in a semicolon or a comment, as it does in a script."""
    has_tail = line.lstrip()[:1].isdigit() and (";" in line or " # " in line or " % " in line)
    return _AFTER_A_ROW.sub("", line) if has_tail and len(line) < 2000 else line


def _without_padding(rows: list[Row]) -> list[Row]:
    """Where every row has as many cells but they end in different places, tabs only align them."""
    filled = ([at for at, cell in enumerate(row.cells) if cell] for row in rows)
    shapes = {(len(places), places[-1]) for places in filled if len(places) > 1}
    counts = {count for count, _ in shapes}
    if len(shapes) > 1 and len(counts) == 1 and min(counts) > 2:
        return [row._replace(cells=list(filter(None, row.cells))) for row in rows]
    return rows


def _with_groups_joined(lines: Sequence[str]) -> Sequence[str]:
    """Nobody writes a zero as 000, so in such a file one space parts thousands."""
    groups = (group for line in lines if " 000" in line for group in _GROUPED.findall(line))
    if not any(" 000" in group for group in groups):
        return lines
    return [_GROUPED.sub(lambda group: group[0].replace(" ", "'"), line) for line in lines]


def _with_cells_joined(line: str) -> str:
    """The spaces in "0.5 + j0.4" and "0.5 ohm" do not part cells."""
    if "+" in line or " - " in line:
        line = _IN_A_COMPLEX.sub(r"\1", line)
    joined, count = _BEFORE_A_UNIT.subn("", line)
    is_a_row = count and sum(map(is_quantity, joined.split())) > 1 and not re.search("[=:#%]", line)
    return joined if is_a_row else line


def _separator(lines: Sequence[str]) -> str:
    """The one that leaves most numbers standing alone, or else white space."""
    spread = (*lines[:_SAMPLE], *lines[_SAMPLE :: len(lines) // _SAMPLE + 1])
    sample = [
        line.strip(" ")[:2000]
        for line in spread
        if re.search(r"\d", line) and not re.match(r"\s*(# |%|//|!)", line)
    ]

    def cells(line: str, mark: str) -> list[str]:
        reader = csv.reader([line], delimiter=mark, skipinitialspace=True)
        return [cell.strip() for cell in next(reader, [])]

    def figures(mark: str) -> int:
        return sum(sum(map(is_quantity, cells(line, mark))) for line in sample if mark in line)

    best = max(_SEPARATORS, key=figures)
    split = [cells(line, best) for line in sample]
    unsplit = sum(any(_UNSPLIT.fullmatch(c) and not is_figure(c) for c in row) for row in split)
    has_gaps = any(len(words := line.split()) > 1 and is_figure(words[-1]) for line in sample)
    has_gaps |= any(sum(map(is_quantity, _with_cells_joined(line).split())) > 2 for line in sample)
    if 4 * unsplit > len(sample) or (has_gaps and not figures(best)):
        return " "
    return best if figures(best) else max(_SEPARATORS[::-1], key="".join(sample).count)


def _delimited(lines: Sequence[str], name: str, separator: str) -> list[Row]:
    # A quote in a comment must not open a field that swallows the rows after it.
    kept = (
        line.replace('"', "") if '"' in line and COMMENT.match(line.lstrip()) else line
        for line in lines
    )
    reader = csv.reader(io.StringIO("\n".join(kept)), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(name, reader.line_num, [*map(str.strip, cells)]) for cells in reader]
    except csv.Error as error:
        raise FileError(
            f"{name}, row {reader.line_num}: {error}. Look for a quote that is not closed."
        ) from None
    rules = {at for at, line in enumerate(lines, start=1) if _RULE.fullmatch(line)}
    return [row for row in rows if row.number not in rules or not any(row.cells)]


def _in_columns(lines: Sequence[str], name: str) -> list[Row]:
    """From the foot up, so that a header is split to fit the figures under it."""
    rows, below = [], ""
    for number in range(len(lines), 0, -1):
        line = lines[number - 1].expandtabs().replace("\xa0", " ").rstrip()
        if _RULE.fullmatch(line):
            continue
        if COMMENT.match(line.lstrip()):
            cells = [line.strip()]
        elif all(map(is_figure, bare := re.split(" [%#]", line)[0].strip(" [];").split())):
            cells, below = bare, line if bare else below
        else:
            cells = _words_in_columns(line, below)
            below = line if sum(map(is_quantity, cells)) > 1 or is_figure(cells[-1]) else below
        rows.append(Row(name, number, cells))
    return rows[::-1]


def _spans(line: str) -> list[re.Match[str]]:
    """A gap of two spaces parts cells where there is one, and any gap parts two numbers."""
    if "  " not in line.strip():
        return list(_NARROW.finditer(line))
    spans = []
    for wide in _WIDE.finditer(line):
        narrow = list(_NARROW.finditer(line, *wide.span()))
        spans += narrow if all(is_figure(word[0]) for word in narrow) else [wide]
    return spans


def _words_in_columns(line: str, below: str) -> list[str]:
    own, columns = _spans(line), _spans(below)
    for spans in (own, list(_PHRASE.finditer(line)), list(_NARROW.finditer(line))):
        if len(spans) == len(columns) and (spans is own or not is_figure(own[-1][0])):
            return [span[0].strip('"') for span in spans]
    if len(own) > len(columns) or any(is_figure(span[0]) for span in own):
        return [span[0].strip('"') for span in own]
    cells = [""] * len(columns)
    for span in own:  # such as a row of units, which stand over some columns only
        apart = [abs(sum(span.span()) - sum(column.span())) for column in columns]
        at = 0 if len(own) == 1 else apart.index(min(apart))
        cells[at] = f"{cells[at]} {span[0]}".strip()
    return cells


def comment_as_cells(text: str, width: int) -> list[str]:
    """A comment such as "% from to R X", in `width` cells if it can be so split."""
    text = re.sub(r"\(\d+\)", "", text.rpartition(":")[2].strip(" \t#%/!"))
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    ways = (re.split(r"\s*[|,;\t]\s*|\s{2,}", text), _PHRASE.findall(text), text.split())
    return next((cells for cells in ways if len(cells) == width), [])
