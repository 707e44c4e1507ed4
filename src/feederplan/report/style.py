"""One quiet style, in colours that colour-blind readers can tell apart."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from feederplan.report.words import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from feederplan.report.picture import Picture

Drawing: TypeAlias = "Picture"

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY = "#222222", "#9a9a9a"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK)
DASHES = ("-", "--", "-.", ":")
WIDTH_IN = 7.0
_LONGEST_LABEL = 22
_MOST_TICKS = 45


def new_figure(
    rows: int = 1, height_in: float = 3.2, **sharing: Any
) -> tuple[Drawing, list["Axes"]]:
    from feederplan.report.picture import Picture

    figure = Picture((WIDTH_IN, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, squeeze=False, **sharing)[:, 0])


def label(text: str) -> str:
    text = printable(text).replace("\n", " ")
    return text if len(text) <= _LONGEST_LABEL else f"{text[:9]}…{text[-12:]}"


def legend(figure: Drawing, columns: int = 4) -> None:
    """Above the axes, so that it hides nothing. Labels are given as they are, even _x."""
    found = {
        text.removeprefix(" "): handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    longest = max(map(len, found), default=0)
    if len(found) > 1:
        columns = max(1, min(columns, 100 // (longest + 8)))
        figure.legend(found.values(), found, loc="outside upper left", ncols=columns)


def limit_line(axes: "Axes", value: float, name: str = "limit", *, upright: bool = False) -> None:
    (axes.axvline if upright else axes.axhline)(value, color=RED, lw=1, ls="--", label=name)
    # Autoscaling skips a line that is just in view, which leaves it on the frame.
    axes.autoscale(axis="x" if upright else "y")


def name_ticks(axes: "Axes", names: Sequence[str], *, every: bool = False) -> None:
    """As many of the names as fit, at positions 0, 1, 2 and on."""
    longest = max((len(label(name)) for name in names), default=1)
    upright = int(85 / (longest + 1.2))
    is_turned = longest > 4 or (every and len(names) > upright)
    room = _MOST_TICKS if is_turned else upright
    at = range(0, len(names), -(-len(names) // room) or 1)
    turned: Any = {"rotation": 90, "fontsize": 7} if is_turned else {"fontsize": 8}
    axes.set_xticks(at, [label(names[i]) for i in at], parse_math=False, **turned)
    axes.set_xlim(-0.5 - len(names) / 100, len(names) * 1.01 - 0.5)
    axes.grid(axis="x", visible=False)


def with_commas(*axes: Any) -> None:
    from feederplan.report.picture import WithCommas

    for axis in axes:
        axis.set_major_formatter(WithCommas())
