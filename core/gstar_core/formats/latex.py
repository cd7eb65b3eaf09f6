"""A LaTeX fragment for `\\input`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gstar_core.formats.blocks import Block, Facts, Grid, Heading, Items, Paragraph, Plots, Verdict
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.latex_text import escaped, stand_ins
from gstar_core.formats.paper_latex import paper_latex
from gstar_core.formats.tables import Dump, is_for_a_paper

_ROWS_ON_A_PAGE = 40
_CHARACTERS_ON_A_LINE = 85
_PREAMBLE = [
    r"% Needs \usepackage{graphicx,longtable}. The rules of tables look better with \usepackage{booktabs}.",
    "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom")) + "%",
]
_FIGURE = re.compile(r"(-?)(?:inf|([\d.,]+)(?:e([-+]\d+))?)")


def as_latex(result: Dump, table: str | None) -> str:
    if is_for_a_paper(result, table):
        return paper_latex(result)
    document = document_of(result, table, Style())
    parts = []
    if table is None:
        parts += [rf"\section*{{{document.title}}}", rf"\noindent {escaped(document.model)}"]
        blocks = list(document.blocks)
    else:
        # One table goes into the user's own float, with its warnings beneath it.
        blocks = [block for block in document.blocks[1:] if not isinstance(block, Heading | Plots)]
        blocks.sort(key=lambda block: isinstance(block, Items) and block.are_warnings)
    parts += (_plots(result, block.table) if isinstance(block, Plots) else _block(block) for block in blocks)
    body = "\n\n".join(filter(None, parts))
    return "\n".join([*_PREAMBLE, *stand_ins(body), "", body, ""])


def _plots(result: Dump, table: str) -> str:
    """Each plot between its title and its caption, which stay on one page."""
    from gstar_core.formats.plots import plots_of
    from gstar_core.formats.plots.canvas import as_latex_picture
    from gstar_core.formats.plots.latex_picture import DRAWING_COMMAND

    boxes = []
    for plot in plots_of(result, table):
        lines = [
            DRAWING_COMMAND,
            rf"\textbf{{\small {escaped(plot.title)}}}\par",
            as_latex_picture(plot) + r"\par",
            rf"\footnotesize {escaped(plot.caption)}\par\vspace*{{1ex}}",
        ]
        boxes.append(r"\medskip\noindent" + _environment("minipage", lines, r"{\linewidth}"))
    return "\n\n".join(boxes)


def _figure(text: str) -> str:
    if not (found := _FIGURE.fullmatch(text)):
        return escaped(text)
    sign, digits, exponent = found.groups()
    if digits is None:
        return rf"${sign}\infty$"
    return ("$-$" if sign else "") + digits + (rf"$\times 10^{{{int(exponent)}}}$" if exponent else "")


def _environment(name: str, lines: Iterable[str], argument: str = "") -> str:
    return "\n".join([rf"\begin{{{name}}}{argument}", *lines, rf"\end{{{name}}}"])


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _facts(pairs: Sequence[tuple[str, str]]) -> str:
    rows = (_row([escaped(name), _figure(value)]) for name, value in pairs)
    return "\\smallskip\\noindent\n" + _environment("tabular", rows, r"{@{}lp{0.55\linewidth}@{}}")


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return rf"\subsection*{{{text}}}"
        case Paragraph(text, True):
            return _environment("quote", [escaped(text)])
        case Paragraph(text):
            return rf"\smallskip\noindent {escaped(text)}"
        case Items(texts):
            return _environment("itemize", (rf"\item {escaped(text)}" for text in texts))
        case Facts(pairs):
            return _facts(pairs)
        case Verdict(_, headline, pairs):
            return rf"\noindent\textbf{{{escaped(headline)}}}" + "\n\n" + _facts(pairs)
        case Grid():
            return _grid(block)
    return ""


def _page_of(grid: Grid, start: int) -> Grid:
    rows = grid.rows[start : start + _ROWS_ON_A_PAGE]
    return replace(grid, rows=rows, marked=[index - start for index in grid.marked])


def _grid(grid: Grid) -> str:
    is_long = len(grid.rows) > _ROWS_ON_A_PAGE
    width = sum(max(map(len, column)) + 2 for column in zip(grid.header, *grid.rows, strict=True))
    if is_long and width > _CHARACTERS_ON_A_LINE:
        # A longtable cannot shrink to the line's width, but tables of one page each can.
        return "\n\n".join(_grid(_page_of(grid, start)) for start in range(0, len(grid.rows), _ROWS_ON_A_PAGE))
    lines = [rf"\multicolumn{{{len(grid.header)}}}{{l}}{{{escaped(grid.caption)}}} \\"] if grid.caption else []
    lines += [r"\toprule", _row(map(escaped, grid.header)), r"\midrule", *([r"\endhead"] if is_long else [])]
    for index, row in enumerate(grid.rows):
        cells = [_figure(text) if numeric else escaped(text) for text, numeric in zip(row, grid.numeric, strict=True)]
        lines.append(_row(rf"\textbf{{{text}}}" if index in grid.marked else text for text in cells))
    alignment = "".join("r" if numeric else "l" for numeric in grid.numeric)
    table = _environment("longtable" if is_long else "tabular", [*lines, r"\bottomrule"], f"{{{alignment}}}")
    shrink = "" if is_long else r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
    return f"\\medskip\\noindent{shrink}{{\\footnotesize\\setlength{{\\tabcolsep}}{{4pt}}%\n{table}}}"
