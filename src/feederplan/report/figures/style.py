"""One quiet style, in colours that colour-blind readers can tell apart."""

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from feederplan.report.words import printable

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
SCALE = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.92, 256)))
WIDTH_IN = 7.0
_LONGEST_LABEL = 22
_MOST_TICKS = 45
_SETTINGS: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "feederplan",
    "pdf.fonttype": 42,
}
_LOCK = threading.RLock()  # Matplotlib's settings are those of the whole process


@contextmanager
def styled() -> Iterator[None]:
    with _LOCK, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def as_bytes(self, kind: str, dpi: float = 200) -> bytes:
        content, undated = io.BytesIO(), {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
        with styled():
            self.savefig(content, format=kind, dpi=dpi, metadata=undated.get(kind))
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png", 110)


def new_figure(rows: int = 1, height_in: float = 3.2, **sharing: Any) -> tuple[Picture, list[Axes]]:
    figure = Picture((WIDTH_IN, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, squeeze=False, **sharing)[:, 0])


def label(text: str) -> str:
    text = printable(text).replace("\n", " ")
    return text if len(text) <= _LONGEST_LABEL else f"{text[:9]}…{text[-12:]}"


def legend(figure: Figure, columns: int = 4) -> None:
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


def limit_line(axes: Axes, value: float, name: str = "limit", *, upright: bool = False) -> None:
    (axes.axvline if upright else axes.axhline)(value, color=RED, lw=1, ls="--", label=name)
    # Autoscaling skips a line that is just in view, which leaves it on the frame.
    axes.autoscale(axis="x" if upright else "y")


def name_ticks(axes: Axes, names: Sequence[str], *, every: bool = False) -> None:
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


class _WithCommas(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,.10g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        """Evenly spaced ticks all get the same decimals."""
        if len(values) < 3 or not np.allclose(np.diff(values, 2), 0):
            return [self(value) for value in values]
        decimals = len(f"{values[1] - values[0]:.9f}".rstrip("0").partition(".")[2])
        return [f"{value:z,.{decimals}f}" for value in values]


def with_commas(axis: Any) -> None:
    axis.set_major_formatter(_WithCommas())
