"""How one kind of result is shown. Each function takes the result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np

from feederplan.report.style import BLUE, Drawing, new_figure, with_commas
from feederplan.report.words import printable

_MOST_BARS = 30


class Entry(NamedTuple):
    """A figure, which is drawn only when it is wanted."""

    name: str
    caption: str
    draw: Callable[[], Drawing]


class View(NamedTuple):
    text: Callable[..., str]  # it also takes `details`
    figures: Callable[[Any], Iterable[Entry]] = lambda _: ()  # the main one first
    sections: Callable[[Any], Mapping[str, Sequence[str]]] = lambda _: {}  # more for its report


def bars(name: str, title: str, pairs: Sequence[tuple[str, float]]) -> list[Entry]:
    draw = partial(_ranked, [key for key, _ in pairs], [value for _, value in pairs], title)
    return [Entry(name, title.partition(" (")[0].capitalize(), draw)] if pairs else []


def _ranked(names: Sequence[str], values: Sequence[float], title: str) -> Drawing:
    """The first few, as bars."""
    shown = min(len(names), _MOST_BARS)
    texts = [fill(printable(name), 52, max_lines=2, placeholder=" …") for name in names[:shown]]
    is_wrapped = any("\n" in text for text in texts)
    figure, (axes,) = new_figure(height_in=1.0 + (0.32 if is_wrapped else 0.2) * shown)
    axes.barh(np.arange(shown), values[:shown], color=BLUE)
    axes.set_yticks(range(shown), texts, parse_math=False, fontsize=8)
    some = f"; the first {shown} of {len(names):,}" * (shown < len(names))
    axes.set(xlabel=title + some, ylim=(shown - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=6)
    with_commas(axes.xaxis)
    return figure
