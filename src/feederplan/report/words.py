"""Numbers, counts and tables as people read them."""

import math
from collections.abc import Callable, Iterable, Sequence
from textwrap import TextWrapper, fill
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feederplan.devices.device import Unit

_WIDTH = 100
_MOST_DECIMALS = 6


def figure(value: float, like: float | None = None, digits: int = 4, least: int = 0) -> str:
    """With the decimals that show so many digits of `like`, or of the value itself."""
    size = abs(value if like is None else like)
    whole_digits = math.floor(math.log10(size)) + 1 if size else digits
    return fixed(value, max(least, min(digits - whole_digits, _MOST_DECIMALS)))


def fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # adding 0 drops the sign of -0


def change_text(what: str, before: float, after: float, unit: str) -> str:
    """Such as: cut losses by 69.1%, from 225.0 to 69.4 kW."""
    old, new = (figure(value, before, 4, 1) for value in (before, after))
    share = f" by {100 * abs(after / before - 1):,.1f}%," if before > 0 else ""
    verb = "cut" if after <= before else "raise"
    return f"{verb} {what}{share} from {old} to {new}{unit}".rstrip(".") + "."


def optional(value: float | None, decimals: int) -> str:
    return "" if value is None else fixed(value, decimals)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def short_plan(units: Sequence["Unit"], name: Callable[[str], str] = str) -> str:
    def short(unit: "Unit") -> str:
        if unit.ratio:
            return f"{unit.ratio:.3f} on {name(str(unit.from_bus))}-{name(unit.bus)}"
        powers = [
            f"{figure(v, None, 3)} {u}" for v, u in ((unit.p_kw, "kW"), (unit.q_kvar, "kvar")) if v
        ]
        return f"{', '.join(powers)} at {name(unit.place)}"

    return "; ".join(map(short, units)) or "nothing"


def printable(text: str) -> str:
    """A label from a file must not be able to move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class Table(str):
    """Text in columns that also knows its cells, so that a page can set it as a table."""

    rows: list[tuple[str, ...]]
    is_left: list[bool]
    has_header = True


class Paragraphs(str):
    parts: list[str]


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()) -> str:
    """The columns numbered in `left` are set to the left. An empty column is dropped."""
    columns = {
        index: [printable(cell).replace("\n", "\\n") for cell in column]
        for index, column in enumerate(zip(header, *rows, strict=True))
        if any(column[1:])
    }
    padded = (
        [cell.ljust(width) if index in left else cell.rjust(width) for cell in cells]
        for index, cells in columns.items()
        for width in [max(map(len, cells))]
    )
    text = Table(
        "\n".join(("  " + "   ".join(line)).rstrip() for line in zip(*padded, strict=True))
    )
    text.rows = list(zip(*columns.values(), strict=True))
    text.is_left = [i in left for i in columns]
    return text


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """Each is a heading and what is said under it. An empty one is dropped."""
    kept = [(heading, printable(text)) for heading, text in rows if text]
    indent = " " * (max((len(heading) for heading, _ in kept), default=0) + 3)
    wrap = TextWrapper(
        _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    text = Table("\n".join(wrap.fill(heading.ljust(len(indent)) + said) for heading, said in kept))
    text.rows, text.is_left, text.has_header = [*kept], [True, True], False
    return text


def sentences(*parts: str) -> str:
    text = printable(" ".join(filter(None, parts)))
    return fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def paragraphs(*parts: str) -> str:
    kept = [inner for part in parts if part for inner in parts_of(part)]
    text = Paragraphs("\n\n".join(kept))
    text.parts = kept
    return text


def parts_of(text: str) -> list[str]:
    return text.parts if isinstance(text, Paragraphs) else [text]
