"""Draws plots, as inline SVG or on a Matplotlib figure."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gstar_core.formats.wording import visible

BLUE, ORANGE, GREEN, GREY, INK = "#1f62a8", "#d9730d", "#2a8a5b", "#8794a3", "#1d2733"
_WIDE, _NARROW = 9.5, 4.6
"""Inches."""
_STYLE: Any = {
    # Labels stay text: neither outlines nor mathematics.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "svg.hashsalt": "gstar",
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": "#5d6b7a",
    "axes.edgecolor": "#b9c3ce",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e9edf2",
    "xtick.color": "#b9c3ce",
    "ytick.color": "#b9c3ce",
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}
# Matplotlib's settings are global.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    svg: str
    is_wide: bool


class _Lazy(Plot):
    """It is painted only when a picture of it is asked for."""

    def __init__(self, title: str, caption: str, is_wide: bool, paint: Callable[[Axes], None], height: float) -> None:
        vars(self).update(title=title, caption=caption, is_wide=is_wide)
        self.paint, self.height = paint, height

    @cached_property
    def svg(self) -> str:
        return _svg(self.paint, _WIDE if self.is_wide else _NARROW, self.height)

    @cached_property
    def narrow_svg(self) -> str:
        """A wide plot again, for a phone."""
        return _svg(self.paint, _NARROW, self.height) if self.is_wide else ""


def draw(
    title: str, caption: str, paint: Callable[[Axes], None], *, is_wide: bool = False, height: float = 2.8
) -> Plot:
    return _Lazy(title, caption, is_wide, paint, height)


def as_figure(plots: Sequence[Plot], new_figure: Callable[..., Figure]) -> Figure:
    """The plots one under another, on a figure that can be changed and saved."""
    drawn = [each for each in plots if isinstance(each, _Lazy)]
    heights = [each.height + 0.4 for each in drawn]
    with _DRAWING, mpl.rc_context(_STYLE):
        figure = new_figure(figsize=(7.5, sum(heights)), layout="constrained")
        for plot, (axes,) in zip(drawn, figure.subplots(len(drawn), squeeze=False, height_ratios=heights), strict=True):
            plot.paint(axes)
            axes.set_title(visible(plot.title), loc="left")
    return figure


def _svg(paint: Callable[[Axes], None], width: float, height: float) -> str:
    file = io.StringIO()
    with _DRAWING, mpl.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the text, with fonts for scripts that Matplotlib's lacks.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure((width, height), layout="constrained")
        paint(figure.subplots())
        figure.savefig(
            file, format="svg", transparent=True, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = file.getvalue()
    return re.sub(r"<[^>]*>", _inline_tag, svg[svg.index("<svg") :])


def _inline_tag(tag: re.Match[str]) -> str:
    """HTML needs no namespaces, and the numbered ids of groups would repeat from plot to plot."""
    text = re.sub(r' xmlns(?::xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", tag[0])
    return re.sub(r"font-family: 'DejaVu Sans';? ?| 'DejaVu Sans'", "", text)


def short(text: str, most: int = 32) -> str:
    shown = visible(text)
    return shown if len(shown) <= most else shown[: most - 1] + "…"
