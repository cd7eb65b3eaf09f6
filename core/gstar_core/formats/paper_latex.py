"""The result of `table` as a booktabs `tabular` with its note, for `\\input` inside the user's own float."""

import re
from collections.abc import Sequence

from gstar_core.formats.blocks import Facts, Grid, Items, columns_that_fit
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.latex_text import escaped, stand_ins
from gstar_core.formats.paper_table import paper_grid
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible

_PREAMBLE = [
    r"% Needs \usepackage{booktabs,graphicx}. Put \input{...} inside a table environment, with your own caption.",
    r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}%",
    r"\ifdefined\gstarbox\else\newsavebox{\gstarbox}\fi",
]
_FIGURES = re.compile(r"([-\[(<\d.,)\] inf]*[\d\])])(\**)")
_LINE, _WIDEST = 76, 92
"""In characters: a table up to the first is set as it is, and the second fills a line of 16 cm."""
_GAP, _NARROW_GAP = 4, 3
_WRAPPED_NAME, _WRAPPED_HEADING = 24, 7
_EM_FOR_A_CHARACTER = 0.52


def _cell(text: str) -> str:
    """Stars hang outside, so that the figures of a column stay under each other."""
    if not (found := _FIGURES.fullmatch(text)):
        return escaped(text)
    figures = found[1].replace("-", "$-$").replace("<", "$<$").replace("inf", r"$\infty$")
    return f"{{{figures}}}" + (rf"\rlap{{$^{{{found[2]}}}$}}" if found[2] else "")


def _least_widths(grid: Grid) -> list[int]:
    """The characters that each column needs, once its names and headings are broken between words."""
    widths = []
    for place, texts in enumerate(zip(grid.header, *grid.rows, strict=True)):
        unbroken = [part for text in texts for part in ([text] if _FIGURES.fullmatch(text) else text.split())]
        room = min(max(map(len, texts)), _WRAPPED_HEADING if place else _WRAPPED_NAME)
        widths.append(max([room, *(len(part.rstrip("*")) for part in unbroken)]))
    return widths


def _wrapped(text: str, width: int | None, *, is_a_name: bool) -> str:
    """A cell, in a box of so many characters if it is longer."""
    if width is None or len(text) <= width or _FIGURES.fullmatch(text):
        return escaped(text) if is_a_name else _cell(text)
    alignment = r"\raggedright\hangindent=1em" if is_a_name else r"\centering"
    return rf"\parbox[t]{{{(width + 1) * _EM_FOR_A_CHARACTER:.1f}em}}{{{alignment}\strut {escaped(text)}\strut}}"


def _tabular(grid: Grid, columns: Sequence[int], widths: Sequence[int] | None) -> list[str]:
    """The lines that set these columns in a box, which shrinks if it is still wider than the line."""
    gap = "1.6em" if widths is None else "1.1em"
    lines = [r"\sbox{\gstarbox}{%", *[r"\setlength{\tabcolsep}{3pt}%"] * (widths is not None)]
    lines += [rf"\begin{{tabular}}{{l*{{{len(columns) - 1}}}{{c@{{\hspace{{{gap}}}}}}}}}", r"\toprule"]
    for place, row in enumerate([grid.header, *grid.rows], -1):
        if place in grid.rules:
            lines.append(r"\midrule")
        elif row[0] and place < grid.rules[-1] and place + 1 < len(grid.rows) and not grid.rows[place + 1][0]:
            lines.append(r"\addlinespace[0.4ex]")
        if place in grid.rules and not any(row[1:]):
            lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\textit{{{escaped(row[0])}}}}} \\")
            continue
        cells = (_wrapped(row[each], (widths and widths[each]) or None, is_a_name=not each) for each in columns)
        lines.append(" & ".join(cells) + r" \\")
    shrink = r"\ifdim\wd\gstarbox>\linewidth\sbox{\gstarbox}{\resizebox{\linewidth}{!}{\usebox{\gstarbox}}}\fi"
    return [*lines, r"\bottomrule", r"\end{tabular}}%", shrink]


def paper_latex(result: Dump) -> str:
    """The table. If it is wide, long names are wrapped, and columns that still do not fit continue below."""
    grid = paper_grid(result)
    natural = sum(max(map(len, texts)) + _GAP for texts in zip(grid.header, *grid.rows, strict=True))
    widths = None if natural <= _LINE else _least_widths(grid)
    if most := result["settings"].get("most_columns"):
        blocks = list(columns_that_fit([0, *[1] * (len(grid.header) - 1)], most))
    else:
        blocks = list(columns_that_fit([each + _NARROW_GAP for each in widths or [0] * len(grid.header)], _WIDEST))
    lines = [r"\providecommand{\addlinespace}[1][]{}%"]
    for columns in blocks[:-1]:
        lines += [*_tabular(grid, columns, widths), r"\noindent\usebox{\gstarbox}\par\medskip"]
    lines += _tabular(grid, blocks[-1], widths)
    width = r"\wd\gstarbox" if len(blocks) == 1 else r"\linewidth"
    lines += [
        rf"\noindent\begin{{minipage}}{{{width}}}",
        r"{\centering\usebox{\gstarbox}\par}\smallskip",
        rf"\footnotesize\textit{{Notes:}} {escaped(result['note'])}",
        r"\end{minipage}",
    ]
    body = "\n".join(lines)
    return "\n".join([*_remarks(result), *_PREAMBLE, *stand_ins(body), body, ""])


def _remarks(result: Dump) -> list[str]:
    """What the author must read, and the paper need not show."""
    texts = []
    for block in document_of(result, None, Style()).blocks:
        if isinstance(block, Items):
            texts += [f"{'WARNING: ' * block.are_warnings}{text}" for text in block.texts]
        elif isinstance(block, Facts):
            texts += [f"{name}: {value}" for name, value in block.pairs]
    # TeX reads ^^M as the end of a line, even in a comment.
    return [f"% {visible(text).replace('^^', '^ ^').replace('^^', '^ ^')}" for text in texts]
