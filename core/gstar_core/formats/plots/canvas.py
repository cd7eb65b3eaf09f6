"""Draws one plot as inline SVG."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gstar_core.formats.wording import visible

BLUE, ORANGE, GREEN, GREY, INK = "#1f62a8", "#d9730d", "#2a8a5b", "#8794a3", "#1d2733"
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


def draw(
    title: str, caption: str, paint: Callable[[Axes], None], *, is_wide: bool = False, height: float = 2.8
) -> Plot:
    file = io.StringIO()
    with _DRAWING, mpl.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the text, with fonts for scripts that Matplotlib's lacks.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure((9.5 if is_wide else 4.6, height), layout="constrained")
        paint(figure.subplots())
        figure.savefig(
            file, format="svg", transparent=True, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = file.getvalue()
    return Plot(title, caption, re.sub(r"<[^>]*>", _inline_tag, svg[svg.index("<svg") :]), is_wide)


def _inline_tag(tag: re.Match[str]) -> str:
    """HTML needs no namespaces, and the numbered ids of groups would repeat from plot to plot."""
    text = re.sub(r' xmlns(?::xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", tag[0])
    return re.sub(r"font-family: 'DejaVu Sans';? ?| 'DejaVu Sans'", "", text)


def short(text: str, most: int = 32) -> str:
    shown = visible(text)
    return shown if len(shown) <= most else shown[: most - 1] + "…"
