"""A Matplotlib figure in our settings. It is slow to load, so only drawing imports it."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

SCALE = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.92, 256)))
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


class WithCommas(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,.10g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        """Evenly spaced ticks all get the same decimals."""
        if len(values) < 3 or not np.allclose(np.diff(values, 2), 0):
            return [self(value) for value in values]
        decimals = len(f"{values[1] - values[0]:.9f}".rstrip("0").partition(".")[2])
        return [f"{value:z,.{decimals}f}" for value in values]
