"""Plain text, in the manner of Stata's output."""

import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from gstar_core.formats.blocks import Block, Facts, Grid, Heading, Items, Paragraph, Verdict
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible

_WIDTH = 96
_STYLE = Style(7, ("[{} conf.", "interval]"), longest_label=28)


def as_text(result: Dump, table: str | None, *, width: int | None = None) -> str:
    """A result, or one table of it, as plain text for a terminal.

    With a `width` in columns, the title is wrapped too, and a table that is wider goes on below.
    """
    document = document_of(result, table, _STYLE)
    title = ": ".join(filter(None, [document.title, visible(document.model)]))
    lines = _wrapped(title, "", width) if width else [title]
    follows_heading = False
    for block in document.blocks:
        if shown := _lines(block, width):
            lines += shown if follows_heading else ["", *shown]
            follows_heading = isinstance(block, Heading)
    return "".join(line.rstrip() + "\n" for line in lines)


def _lines(block: Block, limit: int | None) -> list[str]:
    """A block's lines. Plots have none."""
    width = limit or _WIDTH
    match block:
        case Heading(text):
            return [text]
        case Paragraph(text):
            return _wrapped(text, "  ", width)
        case Items(texts):
            return [line for text in texts for line in _wrapped(text, "  - ", width)]
        case Facts(pairs):
            return _facts(pairs, width)
        case Verdict(_, headline, pairs):
            return [*_wrapped(headline, "  ", width), "", *_facts(pairs, width)]
        case Grid():
            return [*_wrapped(block.caption, "  ", width), *(_panels(block, limit) if limit else _grid(block))]
    return []


def _wrapped(text: str, lead: str, width: int) -> list[str]:
    """A text in lines that fit the width, the first after `lead` and the others indented as far."""
    return textwrap.wrap(
        visible(text),
        width,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _facts(pairs: Sequence[tuple[str, str]], width: int) -> list[str]:
    """Names and values, which stand in two columns if they are many and short."""
    longest = max((len(name) for name, _ in pairs), default=0)
    lines = [line for name, value in pairs for line in _wrapped(value or ".", f"  {name:<{longest}} = ", width)]
    if len(lines) < 6 or len(lines) > len(pairs) or max(map(_width, lines)) >= width // 2:
        return lines
    half = (len(lines) + 1) // 2
    return [
        _padded(left, width // 2, False) + right for left, right in zip(lines[:half], [*lines[half:], ""], strict=False)
    ]


def _width(text: str) -> int:
    """How many of a terminal's columns a text takes."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") - bool(unicodedata.combining(char)) for char in text)


def _padded(text: str, width: int, to_right: bool) -> str:
    space = " " * (width - _width(text))
    return space + text if to_right else text + space


def _hanging(text: str) -> str:
    """Leaves room for stars and brackets after a figure, so that the digits of a column end alike."""
    return text + " " * (3 - len(text) + len(text.rstrip("*)]")))


def _panels(grid: Grid, width: int) -> list[str]:
    """A table in parts that fit the width, each with the columns that name the rows."""

    def part(columns: Sequence[int]) -> list[str]:
        header, *rows = ([row[column] for column in columns] for row in (grid.header, *grid.rows))
        return _grid(replace(grid, header=header, rows=rows, numeric=[grid.numeric[column] for column in columns]))

    def fits(columns: Sequence[int]) -> bool:
        return max(map(_width, part(columns))) <= width

    every = range(len(grid.header))
    if fits(every):
        return part(every)
    names = list(range(_n_names(grid)))
    if not fits(every[: len(names) + 1]):
        names = [0]
    panels = [list(names)]
    for column in every[len(names) :]:
        if len(panels[-1]) > len(names) and not fits([*panels[-1], column]):
            panels.append(list(names))
        panels[-1].append(column)
    return [line for panel in panels for line in part(panel)]


def _n_names(grid: Grid) -> int:
    """How many columns stand before the first of figures."""
    return max(next((index for index, numeric in enumerate(grid.numeric) if numeric), 1), 1)


def _grid(grid: Grid) -> list[str]:
    """A table with rules, and a bar between the rows' names and their figures."""
    rows = [
        [
            visible(text) or ("." if numeric and not grid.rules else "")
            for text, numeric in zip(row, grid.numeric, strict=True)
        ]
        for row in grid.rows
    ]
    header = [visible(text) for text in grid.header]
    if grid.rules:
        header, *rows = [[name, *map(_hanging, cells)] for name, *cells in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(header, *rows, strict=True)]
    stub = _n_names(grid)

    def line(cells: Sequence[str]) -> str:
        padded = list(map(_padded, cells, widths, grid.numeric))
        return f"  {'  '.join(padded[:stub])} | {'  '.join(padded[stub:])}"

    bar = sum(widths[:stub]) + 2 * stub + 1
    rule = "-" * _width(line(header))
    body = [line(row) + ("  <- recommended" if index in grid.marked else "") for index, row in enumerate(rows)]
    for place in reversed(grid.rules or [0]):
        body.insert(place, f"{rule[:bar]}+{rule[bar + 1 :]}")
    return [rule, line(header), *body, rule]
