"""A Matplotlib figure as a LaTeX picture that needs no other file, and no package beyond graphicx.

Lines and shapes are PDF's own drawing operators, which pdfLaTeX, LuaLaTeX and XeLaTeX pass on. Labels are set by LaTeX,
in the document's font. Lengths are in PostScript points, 72 to the inch.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.figure import Figure
from matplotlib.path import Path

from gstar_core.formats.latex_text import escaped

DRAWING_COMMAND = (
    r"\providecommand{\gstardraw}[1]{\ifdefined\pdfextension\pdfextension literal{#1}\else"
    r"\ifdefined\pdfliteral\pdfliteral{#1}\else\special{pdf:content #1}\fi\fi}%"
)
"""Defines what the pictures draw with, for whichever engine reads them."""

_OPERATORS = {Path.MOVETO: "m", Path.LINETO: "l", Path.CURVE4: "c"}
_CAPS = {"butt": 0, "round": 1, "projecting": 2}
_ANCHORS = {"left": (0.0, "l"), "center": (0.5, "c"), "right": (1.0, "r")}
"""Where along its width a label is held, since LaTeX's font is not as wide as Matplotlib's."""


def latex_picture(figure: Figure) -> str:
    """The figure at its own size, or at the line's width if that is less."""
    figure.set_dpi(72)
    figure.patch.set_visible(False)
    width, height = figure.bbox.size
    renderer = _Renderer(width, height)
    figure.draw(renderer)
    lines = [
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{\setlength{\unitlength}{1bp}%",
        rf"\begin{{picture}}({width:.0f},{height:.0f})",
        r"\put(0,0){\gstardraw{q 1 j",
        *renderer.operators,
        "Q}}",
        *renderer.labels,
        r"\end{picture}}",
    ]
    return "\n".join(lines)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.2f}".rstrip("0").rstrip(".") for value in values)


def _on_white(colour: Any, opacity: float) -> str:
    """The opaque colour that looks the same on white paper. Transparency would need a resource of the page."""
    return _numbers(1 - opacity * (1 - part) for part in colour[:3])


class _Renderer(RendererBase):
    """Collects the drawing operators and the labels."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self._size = (width, height)
        self.operators: list[str] = []
        self.labels: list[str] = []

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size

    def flipy(self) -> bool:
        return False

    def draw_path(self, gc: GraphicsContextBase, path: Path, transform: Any, rgbFace: Any = None) -> None:  # noqa: N803
        fill_opacity = 0.0
        if rgbFace is not None:
            fill_opacity = gc.get_alpha() if gc.get_forced_alpha() or len(rgbFace) < 4 else rgbFace[3]
        has_line = gc.get_linewidth() > 0 and gc.get_rgb()[3] > 0
        outline = list(self._outline(path, transform, is_filled=fill_opacity > 0))
        if not outline or not (has_line or fill_opacity):
            return

        state = ["q"]
        if (clip := gc.get_clip_rectangle()) is not None:
            state.append(f"{_numbers(clip.bounds)} re W n")
        if fill_opacity:
            state.append(f"{_on_white(rgbFace, fill_opacity)} rg")
        if has_line:
            offset, dashes = gc.get_dashes()
            state.append(f"{_on_white(gc.get_rgb(), gc.get_rgb()[3])} RG {_numbers([gc.get_linewidth()])} w")
            state.append(f"{_CAPS[gc.get_capstyle()]} J [{_numbers(np.ravel(dashes or ()))}] {offset or 0:.2f} d")
        paint = "S" if not fill_opacity else "B" if has_line else "f"
        words = [*state, *outline, paint, "Q"]
        # TeX reads lines of limited length.
        self.operators += (" ".join(words[start : start + 20]) for start in range(0, len(words), 20))

    def _outline(self, path: Path, transform: Any, *, is_filled: bool) -> Iterator[str]:
        # Cutting a filled shape at the figure's edge would open it.
        visible = None if is_filled else (0, 0, *self._size)
        last = np.zeros(2)
        for points, code in path.iter_segments(transform, clip=visible):
            if code == Path.CLOSEPOLY:
                yield "h"
                continue
            if code == Path.CURVE3:
                control, end = points[:2], points[2:]
                points = np.concatenate([(last + 2 * control) / 3, (end + 2 * control) / 3, end])
                code = Path.CURVE4
            last = points[-2:]
            yield f"{_numbers(points.clip(-30_000, 30_000))} {_OPERATORS[code]}"

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        share, side = _ANCHORS["center" if mtext is None or angle else mtext.get_horizontalalignment()]
        along = share * self.get_text_width_height_descent(s, prop, ismath=False)[0]
        place = f"{x + along * np.cos(np.radians(angle)):.1f},{y + along * np.sin(np.radians(angle)):.1f}"
        size = prop.get_size_in_points()
        weight = r"\bfseries" if prop.get_weight() == "bold" else ""
        label = rf"\smash{{\makebox[0pt][{side}]{{\fontsize{{{size:.0f}}}{{0}}\selectfont{weight} {escaped(s)}}}}}"
        if angle:
            label = rf"\rotatebox{{{angle:.0f}}}{{{label}}}"
        self.labels.append(rf"\put({place}){{{label}}}")
