"""Follows a MATLAB script, without running it, to the matrices that it writes out.

A statement that cannot be followed matters only if it changes a matrix that is then used.
"""

import re
from contextlib import suppress

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import FileError
from feederplan.formats.matlab_syntax import (
    BLOCK_ENDS,
    BLOCK_OPENERS,
    Token,
    find_equals,
    split_target,
    statements,
)
from feederplan.formats.matlab_values import Expression, NotUnderstood, with_part
from feederplan.formats.tables.columns import SKIP, column_of
from feederplan.formats.tables.matrices import Matrix

_COMMENT = re.compile(r"[%#].*")
_SETTING = re.compile(r"\s*[%#]\s*(base_kv|base_mva|source_bus|source_pu|loads_at)\s*:")
_OF_A_FEEDER = re.compile(r"line|branch|bus|node|load|tie|feeder|data", re.IGNORECASE)
_COMPLEX = re.compile(r"(?<=n)[-+](?:n?[ij]\*(n)|(n)\*?[ij])")  # with n for a number
_MOST_KEPT_CELLS = 100_000  # of a value that is only worked out


def script_matrices(text: str, file_name: str) -> list[Matrix]:
    script = _Script(text.split("\n"), file_name)
    for tokens in statements(text):
        script.follow(tokens)
    settings = [(at, line) for at, line in enumerate(script.lines, 1) if _SETTING.match(line)]
    return [Matrix("", [], comments=settings), *script.matrices()]


class _Script:
    def __init__(self, lines: list[str], file_name: str) -> None:
        self.lines, self._file_name = lines, file_name
        self._known: dict[str, Floats | NotUnderstood] = {}
        self._found: dict[str, Matrix] = {}
        self._written: dict[str, Floats] = {}  # before any factor
        self._open_blocks = self._last_line = 0

    def follow(self, tokens: list[Token]) -> None:
        word = tokens[0].text
        self._open_blocks += word in BLOCK_OPENERS
        self._open_blocks -= word in BLOCK_ENDS and self._open_blocks > 0
        statement = tokens[1:] if word in ("else", "try", "otherwise") else tokens
        if word != "function" and (equals := find_equals(statement)) is not None:
            target, source = statement[:equals], statement[equals + 1 :]
            if target[0].kind == "name" and target[0].text not in (*BLOCK_OPENERS, "elseif"):
                self._assign(*split_target(target), source, target[0].line)
            else:
                for token in (token for token in target if token.kind == "name"):
                    self._lose(token.text, NotUnderstood("we do not follow that", token.line))
        self._last_line = tokens[-1].line

    def matrices(self) -> list[Matrix]:
        found = []
        for name, matrix in self._found.items():
            value = self._known[name]
            if isinstance(value, np.ndarray) and not matrix.doubt:
                factors = _factors(self._written[name], value)
                matrix = matrix._replace(values=value.tolist(), factors=factors)
            found.append(matrix)
        return [*found, *self._worked_out_kvar(found)]

    def _worked_out_kvar(self, found: list[Matrix]) -> list[Matrix]:
        """Such as Q = 0.5 * P, beside a vector P that is written out."""
        by_quantity = {column_of(matrix.name, True).name[:1]: matrix for matrix in found}
        if (active := by_quantity.get("p")) is None or "q" in by_quantity:
            return []
        for name, value in self._known.items():
            if column_of(name, True).name in ("q", "q_kvar"):
                if isinstance(value, NotUnderstood):
                    return [Matrix(name, active.values, doubt=self._doubt(name, value))]
                return [Matrix(name, value.tolist(), factors=active.factors)]
        return []

    def _assign(self, name: str, subscripts: list[Token], source: list[Token], line: int) -> None:
        if name in self._found and self._written[name].size == 1:
            del self._found[name]
        if _OF_A_FEEDER.search(name) and any(token.text in "ij" for token in source):
            source = _in_two_cells(source)
        is_new = name not in self._found
        is_its_own = any(token.text == name.rpartition(".")[2] for token in source)
        if is_new and not subscripts and not is_its_own:
            self._write_out(name, source, line)
        try:
            if self._open_blocks and not (is_new and name in self._found):
                raise NotUnderstood("that is in a loop or under a condition", line)
            if not (is_new or subscripts or is_its_own):
                raise NotUnderstood("either value may be meant", line)
            value = Expression(source, self._known).value()
            value = with_part(name, subscripts, value, self._known) if subscripts else value
            if value.size > _MOST_KEPT_CELLS and name not in self._found:
                raise NotUnderstood("it is too large", line)
            self._known[name] = value
            self._rename(name, source, value)
        except NotUnderstood as reason:
            self._lose(name, NotUnderstood(str(reason), line))

    def _rename(self, name: str, source: list[Token], value: Floats) -> None:
        """In "busdata = raw * 2", it is busdata that is meant."""
        if name not in self._found and _OF_A_FEEDER.search(name) and value.size > 1:
            for old in sorted({token.text for token in source} & self._found.keys()):
                if self._written[old].shape == value.shape and not _OF_A_FEEDER.search(old):
                    self._found[name] = self._found.pop(old)._replace(name=name)
                    self._written[name] = self._written[old]

    def _write_out(self, name: str, source: list[Token], line: int) -> None:
        if not (literal := _literal_in(source)):
            return
        expression = Expression(literal, self._known)
        try:
            written = expression.value()
        except NotUnderstood as reason:
            if _is_meant_as_a_table(name, literal):
                raise FileError(
                    f"{self._file_name}, line {reason.line or line}: in {name}, {reason}. Write "
                    "plain numbers, as many in each row, or delete it if it is not of the feeder."
                ) from None
            return
        if written.size:
            span = range(min(self._last_line + 1, line), source[-1].line + 1)
            marked = ((at, _COMMENT.search(self.lines[at - 1])) for at in span)
            comments = [(at, "%" + found[0][1:]) for at, found in marked if found and found[0][1:]]
            self._written[name] = written
            self._found[name] = Matrix(name, written.tolist(), expression.row_lines, comments)

    def _lose(self, name: str, reason: NotUnderstood) -> None:
        self._known[name] = reason
        if name in self._found and self._written[name].size == 1:
            del self._found[name]
        elif name in self._found and not self._found[name].doubt:
            self._found[name] = self._found[name]._replace(doubt=self._doubt(name, reason))

    def _doubt(self, name: str, reason: NotUnderstood) -> str:
        return (
            f"{self._file_name}, line {reason.line}: {name} is changed here, and {reason}. "
            f"Write {name} out once, as plain numbers, and delete this statement."
        )


def _literal_in(source: list[Token]) -> list[Token]:
    """A number alone, or the first bracket of figures, which may have a factor or be transposed."""
    texts = [token.text for token in source]
    if [token.kind for token in source if token.text != "-"] == ["number"]:
        return source
    if "[" not in texts:
        return []
    start, depth = texts.index("["), 0
    is_argument = texts[:start].count("(") > texts[:start].count(")") and texts[0] != "("
    first = next((token for token in source[start + 1 :] if token.text not in ("\n", "-")), None)
    if is_argument or first is None or first.kind not in ("number", "row"):
        return []
    for at in range(start, len(texts)):
        depth += (texts[at] == "[") - (texts[at] == "]")
        if not depth:
            return source[start : at + 1 + (texts[at + 1 : at + 2] in (["'"], [".'"]))]
    return source[start:]


def _is_meant_as_a_table(name: str, literal: list[Token]) -> bool:
    """Mostly figures: in several rows, or under the name of a column."""
    figures = sum(len(t.text.split()) for t in literal if t.kind in ("number", "row"))
    words = [token.text for token in literal if token.kind == "name"]
    if any(token.kind == "row" or token.text in (";", "\n") for token in literal):
        return figures > max(5, (2 if _OF_A_FEEDER.search(name) else 8) * len(words))
    is_filled_in = {"ones", "zeros", "repmat", "linspace"}.intersection(words)
    is_a_column = column_of(name, True).name not in ("", SKIP)
    return is_a_column and not is_filled_in and figures > len(words)


def _in_two_cells(source: list[Token]) -> list[Token]:
    """With R+Xi, R+j*X and the like as R and X."""
    marks = ("n" if t.kind == "number" else t.text if len(t.text) == 1 else "?" for t in source)
    split = list(source)
    for found in reversed(list(_COMPLEX.finditer("".join(marks)))):
        sign = source[found.start()]
        number = source[found.start(found.lastindex or 0)]
        signed = [sign._replace(spaced=True), number._replace(spaced=False)]
        split[found.start() : found.end()] = signed
    return split


def _factors(written: Floats, final: Floats) -> dict[int, float]:
    """By column, where all its cells were multiplied alike. A vector is one column."""
    if 1 in written.shape:
        written, final = written.reshape(-1, 1), final.reshape(-1, 1)
    factors = {}
    for at in range(written.shape[1] if written.shape == final.shape else 0):
        before, after = written[:, at], final[:, at]
        with suppress(IndexError), np.errstate(all="ignore"):
            factor = float((after / before)[np.isfinite(before) & (before != 0)][0])
            is_alike = np.allclose(before * factor, after, rtol=1e-12, atol=0, equal_nan=True)
            if is_alike and np.isfinite(factor) and factor not in (0, 1):
                factors[at] = float(f"{factor:.15g}")
    return factors
