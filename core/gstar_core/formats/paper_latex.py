"""The result of `table` as a booktabs `tabular` with its note, for `\\input` inside the user's own float."""

import re

from gstar_core.formats.blocks import Facts, Items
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


def _cell(text: str) -> str:
    """Stars hang outside, so that the figures of a column stay under each other."""
    if not (found := _FIGURES.fullmatch(text)):
        return escaped(text)
    figures = found[1].replace("-", "$-$").replace("<", "$<$").replace("inf", r"$\infty$")
    return f"{{{figures}}}" + (rf"\rlap{{$^{{{found[2]}}}$}}" if found[2] else "")


def paper_latex(result: Dump) -> str:
    grid = paper_grid(result)
    lines = [rf"\begin{{tabular}}{{l*{{{len(grid.header) - 1}}}{{c@{{\hspace{{1.6em}}}}}}}}", r"\toprule"]
    for place, (name, *cells) in enumerate([grid.header, *grid.rows], -1):
        lines += (
            [r"\midrule"] if place in grid.rules else [r"\addlinespace[0.4ex]"] * bool(name and place < grid.rules[1])
        )
        lines.append(" & ".join([escaped(name), *map(_cell, cells)]) + r" \\")
    body = "\n".join(
        [
            r"\providecommand{\addlinespace}[1][]{}%",
            r"\sbox{\gstarbox}{%",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}%",
            r"\ifdim\wd\gstarbox>\linewidth\sbox{\gstarbox}{\resizebox{\linewidth}{!}{\usebox{\gstarbox}}}\fi",
            r"\begin{minipage}{\wd\gstarbox}",
            r"\usebox{\gstarbox}\par\smallskip",
            rf"\footnotesize\textit{{Notes:}} {escaped(result['note'])}",
            r"\end{minipage}",
        ]
    )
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
