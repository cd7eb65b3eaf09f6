"""A LaTeX fragment for `\\input`."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from gstar_service.formats.blocks import Block, Facts, Grid, Heading, Items, Paragraph, Verdict
from gstar_service.formats.document import document_of
from gstar_service.formats.grids import Style
from gstar_service.formats.tables import Dump
from gstar_service.formats.wording import visible

_ROWS_ON_A_PAGE = 40
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau phi chi psi omega"
_SIGNS = {"−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "∞": r"\infty", "λ": r"\lambda"}
_SIGNS |= {unicodedata.lookup(f"greek small letter {name}"): f"\\{name}" for name in _GREEK.split()}
_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    # After \\ or \item, a bracket or a star would be taken as an argument.
    | {char: f"{{{char}}}" for char in "[]*"}
    | {sign: f"${command}$" for sign, command in (_SIGNS | {"<": "<", ">": ">", "|": "|"}).items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"`": r"\textasciigrave{}", '"': r"\texttt{\char34}"}
)
_FIGURE = re.compile(r"(-?)(?:inf|([\d.,]+)(?:e([-+]\d+))?)")


def as_latex(result: Dump, table: str | None) -> str:
    document = document_of(result, table, Style())
    parts = [r"% Needs \usepackage{booktabs,graphicx,longtable}."]
    if table is None:
        parts += [rf"\section*{{{document.title}}}", rf"\noindent {_escaped(document.model)}"]
        blocks = list(document.blocks)
    else:
        # One table goes into the user's own float, with its warnings beneath it.
        blocks = [block for block in document.blocks[1:] if not isinstance(block, Heading)]
        blocks.sort(key=lambda block: isinstance(block, Items) and block.are_warnings)
    return "\n\n".join(filter(None, [*parts, *map(_block, blocks)])) + "\n"


def _escaped(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", visible(text).translate(_ESCAPES))


def _figure(text: str) -> str:
    if not (found := _FIGURE.fullmatch(text)):
        return _escaped(text)
    sign, digits, exponent = found.groups()
    if digits is None:
        return rf"${sign}\infty$"
    return ("$-$" if sign else "") + digits + (rf"$\times 10^{{{int(exponent)}}}$" if exponent else "")


def _environment(name: str, lines: Iterable[str], argument: str = "") -> str:
    return "\n".join([rf"\begin{{{name}}}{argument}", *lines, rf"\end{{{name}}}"])


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _facts(pairs: Sequence[tuple[str, str]]) -> str:
    rows = (_row([_escaped(name), _figure(value)]) for name, value in pairs)
    return "\\smallskip\\noindent\n" + _environment("tabular", rows, r"{@{}lp{0.55\linewidth}@{}}")


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return rf"\subsection*{{{text}}}"
        case Paragraph(text, True):
            return _environment("quote", [_escaped(text)])
        case Paragraph(text):
            return rf"\smallskip\noindent {_escaped(text)}"
        case Items(texts):
            return _environment("itemize", (rf"\item {_escaped(text)}" for text in texts))
        case Facts(pairs):
            return _facts(pairs)
        case Verdict(_, headline, pairs):
            return rf"\noindent\textbf{{{_escaped(headline)}}}" + "\n\n" + _facts(pairs)
        case Grid():
            return _grid(block)
    return ""


def _grid(grid: Grid) -> str:
    is_long = len(grid.rows) > _ROWS_ON_A_PAGE
    lines = [rf"\multicolumn{{{len(grid.header)}}}{{l}}{{{_escaped(grid.caption)}}} \\"] if grid.caption else []
    lines += [r"\toprule", _row(map(_escaped, grid.header)), r"\midrule", *([r"\endhead"] if is_long else [])]
    for index, row in enumerate(grid.rows):
        cells = [_figure(text) if numeric else _escaped(text) for text, numeric in zip(row, grid.numeric, strict=True)]
        lines.append(_row(rf"\textbf{{{text}}}" if index in grid.marked else text for text in cells))
    alignment = "".join("r" if numeric else "l" for numeric in grid.numeric)
    table = _environment("longtable" if is_long else "tabular", [*lines, r"\bottomrule"], f"{{{alignment}}}")
    shrink = "" if is_long else r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
    return f"\\medskip\\noindent{shrink}{{\\footnotesize\\setlength{{\\tabcolsep}}{{4pt}}%\n{table}}}"
