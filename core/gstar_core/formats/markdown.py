"""Markdown with GitHub's pipe tables."""

import re
from collections.abc import Iterable

from gstar_core.formats.blocks import Block, Facts, Grid, Heading, Items, Paragraph, Verdict
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible

# Markup, mathematics, citations, and what makes a bare address or an :emoji: of a label.
_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$^{}#@]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])|:(?=\S)|(?<=www)\.", re.IGNORECASE)
_OPENS_A_BLOCK = re.compile(r"^(\d*)([-+=.)])")


def as_markdown(result: Dump, table: str | None) -> str:
    """A result, or one table of it, as Markdown."""
    document = document_of(result, table, Style())
    parts = [f"# {document.title}", _line(document.model), *map(_block, document.blocks)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", visible(text)).strip()


def _line(text: str) -> str:
    return _OPENS_A_BLOCK.sub(r"\1\\\2", _escaped(text))


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return f"## {text}"
        case Paragraph(text, is_quotation):
            return ("> " if is_quotation else "") + _line(text)
        case Items(texts):
            return "\n".join(f"- {_line(text)}" for text in texts)
        case Facts(pairs):
            return "\n".join(f"* {_line(name)}: {_escaped(value)}" for name, value in pairs)
        case Verdict(_, headline, pairs):
            return f"**{_escaped(headline)}**\n\n{_block(Facts(pairs))}"
        case Grid():
            return "\n\n".join(filter(None, [_line(block.caption), _grid(block)]))
    return ""


def _grid(grid: Grid) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [line(map(_escaped, grid.header)), line("--:" if numeric else ":--" for numeric in grid.numeric)]
    for index, row in enumerate(grid.rows):
        lines.append(line(f"**{text}**" if text and index in grid.marked else text for text in map(_escaped, row)))
    return "\n".join(lines)
