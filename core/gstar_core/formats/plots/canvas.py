"""Draws plots: as inline SVG, as PNG, as a LaTeX picture, or on a Matplotlib figure."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gstar_core.formats.plots.latex_picture import latex_picture
from gstar_core.formats.wording import visible

BLUE, ORANGE, GREEN, GREY, INK = "#1f62a8", "#d9730d", "#2a8a5b", "#8794a3", "#1d2733"
_WIDE, _NARROW, _ON_PAPER = 9.5, 4.6, 6.25
"""Inches."""
_DOTS_PER_INCH = 200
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


@contextmanager
def _painted(paint: Callable[[Axes], None], width: float, height: float) -> Iterator[Figure]:
    """A figure with one plot, under gstar's style for as long as the block writes it out."""
    with _DRAWING, mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A browser or LaTeX draws the text, with fonts for scripts that Matplotlib's lacks. A PNG shows boxes.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure((width, height), layout="constrained")
        paint(figure.subplots())
        yield figure


def _on_paper(plot: Plot) -> AbstractContextManager[Figure]:
    assert isinstance(plot, _Lazy)
    return _painted(plot.paint, _ON_PAPER if plot.is_wide else _NARROW, plot.height)


def as_png(plot: Plot) -> bytes:
    """The plot at a size for a printed page."""
    file = io.BytesIO()
    with _on_paper(plot) as figure:
        figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return file.getvalue()


def as_latex_picture(plot: Plot) -> str:
    """The plot at a size for a printed page."""
    with _on_paper(plot) as figure:
        return latex_picture(figure)


def _svg(paint: Callable[[Axes], None], width: float, height: float) -> str:
    file = io.StringIO()
    with _painted(paint, width, height) as figure:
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
