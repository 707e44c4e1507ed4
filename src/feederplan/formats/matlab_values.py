"""Works out the arithmetic that case files use. Anything else raises `NotUnderstood`."""

import operator
from collections.abc import Callable, Mapping

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.formats.matlab_syntax import Token

_MOST_CELLS = 20_000_000
_DEEPEST_NESTING = 50
_CONSTANTS = {"pi": np.pi, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp", "log")},
    **{name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan")},
}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, ".*": operator.mul, "/": operator.truediv, "./": operator.truediv}
_END = Token("symbol", "", 0, True)


class NotUnderstood(Exception):
    def __init__(self, reason: str, line: int) -> None:
        super().__init__(reason)
        self.line = line


def with_part(
    name: str, subscripts: list[Token], value: Floats, known: Mapping[str, Floats | NotUnderstood]
) -> Floats:
    """What "name(rows, columns) = value" leaves."""
    matrix = known.get(name)
    if not isinstance(matrix, np.ndarray):
        raise NotUnderstood(f"{name} has no known value yet", subscripts[0].line)
    rows, columns = Expression(subscripts, known).subscripts(matrix)
    shape = (len(rows), len(columns))
    if 1 in shape and 1 in value.shape and value.size == len(rows) * len(columns):
        value = value.reshape(shape)
    if value.size != 1 and value.shape != shape:
        raise NotUnderstood("the sizes of the two sides differ", subscripts[0].line)
    changed = matrix.copy()
    changed[np.ix_(rows, columns)] = value
    return changed


class Expression:
    """A recursive-descent reader. Every value is a two-dimensional array, as in MATLAB."""

    def __init__(self, tokens: list[Token], known: Mapping[str, Floats | NotUnderstood]) -> None:
        self._tokens = tokens
        self._known = known
        self._position = 0
        self._depth = 0
        self._in_matrix = False
        self._end: int | None = None  # what `end` means in the subscript being read
        self.row_lines: list[int] = []  # of the last matrix written out

    def value(self) -> Floats:
        """The value of all the tokens."""
        with np.errstate(all="ignore"):
            value = self._range()
        self._expect("")
        return value

    def subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        """The rows and columns that all the tokens, as "(rows, columns)", pick."""
        picked = self._subscripts(matrix)
        self._expect("")
        return picked

    def _peek(self, ahead: int = 0) -> Token:
        at = self._position + ahead
        return self._tokens[at] if at < len(self._tokens) else _END

    def _take(self) -> Token:
        self._position += 1
        return self._peek(-1)

    def _refusal(self, reason: str) -> NotUnderstood:
        nearest = self._tokens[max(0, min(self._position, len(self._tokens)) - 1) :]
        return NotUnderstood(reason, nearest[0].line if nearest else 0)

    def _expect(self, text: str) -> None:
        if (token := self._take()).text != text:
            raise self._unexpected(token)

    def _unexpected(self, token: Token) -> NotUnderstood:
        found = f'"{token.text.strip()[:20]}"' if token.text.strip() else "the end of the line"
        return self._refusal(f"{found} was not expected there")

    def _range(self) -> Floats:
        parts = [self._sum()]
        while self._peek().text == ":" and len(parts) < 3:
            self._take()
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        if any(part.size != 1 for part in parts):
            raise self._refusal("a range needs single numbers")
        first, last = parts[0].item(), parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        if not (step and abs((last - first) / step) < _MOST_CELLS):
            raise self._refusal("the range is too long")
        count = int(np.floor((last - first) / step + 1e-10)) + 1
        return first + step * np.arange(count, dtype=float)[None, :]

    def _sum(self) -> Floats:
        value = self._product()
        while self._peek().text in _SUMS:
            if self._in_matrix and self._peek().spaced and not self._peek(1).spaced:
                break  # in [1 -2] the sign starts a new cell
            value = self._combine(_SUMS[self._take().text], value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while self._peek().text in _PRODUCTS:
            symbol = self._take().text
            right = self._signed(self._power)
            if right.size != 1 and (symbol == "/" or (symbol == "*" and value.size != 1)):
                raise self._refusal(f'"{symbol}" on matrices is matrix algebra')
            value = self._combine(_PRODUCTS[symbol], value, right)
        return value

    def _signed(self, read: Callable[[], Floats]) -> Floats:
        sign = 1.0
        while self._peek().text in _SUMS:
            sign *= -1.0 if self._take().text == "-" else 1.0
        return sign * read()

    def _power(self) -> Floats:
        value = self._atom()
        while (symbol := self._peek().text) in ("^", ".^", "'", ".'"):
            self._take()
            if symbol.endswith("'"):
                value = value.T
                continue
            exponent = self._signed(self._atom)
            if symbol == "^" and (value.size != 1 or exponent.size != 1):
                raise self._refusal('"^" on matrices is matrix algebra')
            value = self._combine(operator.pow, value, exponent)
        return value

    def _combine(self, operation: Callable[..., Floats], left: Floats, right: Floats) -> Floats:
        try:
            rows, columns = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise self._refusal("the sizes of the two sides differ") from None
        self._check_size(rows * columns)
        return operation(left, right)

    def _check_size(self, cells: int) -> None:
        if cells > _MOST_CELLS:
            raise self._refusal("the result is too large")

    def _nested(self, read: Callable[[], Floats], *, in_matrix: bool) -> Floats:
        if self._depth == _DEEPEST_NESTING:
            raise self._refusal("the brackets are nested too deeply")
        outer = self._in_matrix
        self._in_matrix, self._depth = in_matrix, self._depth + 1
        value = read()
        self._in_matrix, self._depth = outer, self._depth - 1
        return value

    def _bracketed(self) -> Floats:
        value = self._nested(self._range, in_matrix=False)
        self._expect(")")
        return value

    def _atom(self) -> Floats:
        token = self._take()
        if token.kind == "number":
            return np.array([[float(token.text.lower().replace("d", "e"))]])
        if token.text == "(":
            return self._bracketed()
        if token.text == "[":
            return self._nested(self._matrix, in_matrix=True)
        if token.text == "end" and self._end is not None:
            return np.array([[float(self._end)]])
        if token.kind == "name":
            return self._named(token.text)
        raise self._unexpected(token)

    def _named(self, name: str) -> Floats:
        while self._peek().text == "." and self._peek(1).kind == "name":
            name += self._take().text + self._take().text
        called = self._peek().text == "(" and not (self._in_matrix and self._peek().spaced)
        value = self._known.get(name)
        if isinstance(value, NotUnderstood):
            raise self._refusal(f"{name} comes from line {value.line}, where {value}")
        if value is not None:
            return value[np.ix_(*self._subscripts(value))] if called else value
        if called and name in _FUNCTIONS:
            self._take()
            return _FUNCTIONS[name](self._bracketed())
        if name in _CONSTANTS and not called:
            return np.array([[_CONSTANTS[name]]])
        raise self._refusal(f'"{name}" is not a variable or a function that we know')

    def _subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        self._expect("(")
        rows = self._subscript(matrix.shape[0])
        self._expect(",")
        columns = self._subscript(matrix.shape[1])
        self._expect(")")
        self._check_size(len(rows) * len(columns))
        return rows, columns

    def _subscript(self, length: int) -> Ints:
        if self._peek().text == ":":
            self._take()
            return np.arange(length)
        outer, self._end = self._end, length
        picked = self._nested(self._range, in_matrix=False).ravel(order="F")
        self._end = outer
        if not np.isin(picked, np.arange(1, length + 1)).all():
            raise self._refusal(f"a subscript is not a whole number from 1 to {length}")
        return picked.astype(np.int64) - 1

    def _matrix(self) -> Floats:
        rows: list[list[float]] = []
        lines: list[int] = []
        while (token := self._peek()).text != "]":
            if token.kind == "row":
                new = [[float(word) for word in self._take().text.split()]]
            elif token.text in (";", "\n"):
                self._take()
                continue
            else:
                new = self._matrix_row()
            if rows and new and len(new[0]) != len(rows[0]):
                reason = f"the row has {len(new[0])} cells and the first has {len(rows[0])}"
                raise NotUnderstood(reason, token.line)
            rows += new
            lines += [token.line] * len(new)
            self._check_size(len(rows) * len(rows[0]) if rows else 0)
        self._take()
        self.row_lines = lines
        return np.array(rows) if rows else np.empty((0, 0))

    def _matrix_row(self) -> list[list[float]]:
        cells, count = [], 0
        while self._peek().text not in (";", "\n", "]"):
            if self._peek() is _END:
                raise self._refusal('the matrix has no closing "]"')
            cells.append(self._range())
            count += cells[-1].size
            self._check_size(count)
            after = self._peek()
            if after.text == ",":
                self._take()
            elif not after.spaced and after.text not in (";", "\n", "]"):
                raise self._unexpected(after)
        cells = [cell for cell in cells if cell.size]
        if len({len(cell) for cell in cells}) > 1:
            raise self._refusal("the parts of a row differ in height")
        rows: list[list[float]] = np.hstack(cells).tolist() if cells else []
        return rows
