"""Splits MATLAB source into statements and tokens. Nothing here evaluates anything."""

import re
from collections.abc import Iterator
from typing import NamedTuple

BLOCK_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}
BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction"}
_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<space>[ \t\f\xa0]+|\.\.\..*\n?)
    |(?P<comment>[%#].*)
    |(?P<number>{_NUMBER})
    |(?P<name>[A-Za-z_]\w*)
    |(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||\n|.)""",
    re.VERBOSE,
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
# A line of nothing but numbers: most of any case file, taken in one step.
_NUMBER_ROW = re.compile(
    r"[ \t]*((?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?(?:[ \t]+|(?=[;\n%])))++)"
    r";?[ \t]*(?:%.*)?\n"
)
_BLOCK_COMMENT_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")


class Token(NamedTuple):
    kind: str  # number, name, string, symbol, or row for a whole matrix row of plain numbers
    text: str
    line: int
    spaced: bool  # white space comes before it, which separates the cells of a matrix


def statements(source: str) -> Iterator[list[Token]]:
    """A statement ends at a comma, semicolon or line end outside all brackets."""
    text = _blank_block_comments(source) + "\n"
    statement: list[Token] = []
    brackets: list[str] = []
    position, line, spaced = 0, 1, False
    while position < len(text):
        last = statement[-1] if brackets == ["["] else None
        starts_row = last and (last.kind == "row" or last.text == "\n")
        if starts_row and (match := _NUMBER_ROW.match(text, position)):
            kind, word = "row", match[1]
        elif _opens_string(text[position], statement, spaced) and (
            match := _STRING.match(text, position)
        ):
            kind, word = "string", match[0]
        else:
            match = _TOKEN.match(text, position)
            assert match is not None  # the last alternative takes any character
            kind, word = str(match.lastgroup), match[0]
        if kind == "symbol" and word in ",;\n" and not brackets:
            if statement:
                yield statement
            statement = []
        elif kind not in ("space", "comment"):
            statement.append(Token(kind, word, line, spaced))
            if kind == "symbol" and word in "([{":
                brackets.append(word)
            elif kind == "symbol" and word in ")]}" and brackets:
                brackets.pop()
        spaced = kind == "space"
        position = match.end()
        line += match[0].endswith("\n")
    if statement:
        yield statement


def find_equals(tokens: list[Token]) -> int | None:
    """Where the sign of an assignment stands."""
    depth = 0
    for index, token in enumerate(tokens):
        if token.kind == "symbol":
            depth += (token.text in "([{") - (token.text in ")]}")
            if token.text == "=" and depth == 0 and index > 0:
                return index
    return None


def split_target(target: list[Token]) -> tuple[str, list[Token]]:
    """The name that is assigned to, with its fields, and any subscripts."""
    length = 1
    while target[length : length + 1] and target[length].text == ".":
        if length + 1 == len(target) or target[length + 1].kind != "name":
            break
        length += 2
    return "".join(token.text for token in target[:length]), target[length:]


def _opens_string(character: str, statement: list[Token], spaced: bool) -> bool:
    """A quote straight after a value is a transpose."""
    if character != "'" or spaced or not statement:
        return character in "'\""
    return statement[-1].kind == "symbol" and statement[-1].text not in ")]}'"


def _blank_block_comments(source: str) -> str:
    lines, depth = source.split("\n"), 0
    for index, line in enumerate(lines):
        mark = _BLOCK_COMMENT_MARK.fullmatch(line)
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(0, depth - 1)
        if mark or depth:
            lines[index] = ""
    return "\n".join(lines)
