"""A result laid out for people. Blocks hold plain text; each format escapes it in its own way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text. A quotation is meant to be copied into a paper."""

    text: str
    is_quotation: bool = False


@dataclass(frozen=True)
class Items:
    """A list with bullets."""

    texts: Sequence[str]
    are_warnings: bool = False


@dataclass(frozen=True)
class Facts:
    """Names, each with its value."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Verdict:
    """The result to report."""

    reliability: str
    headline: str
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A table whose cells are already text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    """For each column, whether it holds figures."""
    caption: str = ""
    marked: Sequence[int] = ()
    """The recommended rows."""
    rules: Sequence[int] = ()
    """In a table for a paper, the rows that have a rule above them. Those before the first belong to the header."""

    @classmethod
    def in_parts(
        cls, header: Sequence[str], headings: Sequence[Sequence[str]], parts: Sequence[Sequence[Sequence[str]]]
    ) -> "Grid":
        """A table for a paper: further rows of its header, and then parts that each have a rule above them."""
        rows = list(headings)
        rules = []
        for part in filter(None, parts):
            rules.append(len(rows))
            rows += part
        return cls(header=header, rows=rows, numeric=[False, *(True for _ in header[1:])], rules=rules)

    @property
    def n_header_rows(self) -> int:
        """How many rows stand above the first rule, the header included."""
        return 1 + (self.rules[0] if self.rules else 0)


@dataclass(frozen=True)
class Plots:
    """Where the plots of a table go, in a format that has plots."""

    table: str


Block = Heading | Paragraph | Items | Facts | Verdict | Grid | Plots


def as_lines(block: Block) -> list[str | tuple[str, str]]:
    """For a format that has only lines and tables. A fact is a name with its value."""
    match block:
        case Heading(text) | Paragraph(text):
            return [text]
        case Items(texts):
            return list(texts)
        case Facts(pairs):
            return list(pairs)
        case Verdict(_, headline, pairs):
            return [headline, *pairs]
    return []


@dataclass(frozen=True)
class Document:
    """A title, the model's formula under it, and the blocks in their order."""

    title: str
    model: str
    blocks: Sequence[Block]


def columns_that_fit(widths: Sequence[float], line: float) -> Iterator[list[int]]:
    """The columns of each block of a table that is split to fit a line. Every block repeats the first."""
    columns = [0]
    for column in range(1, len(widths)):
        if len(columns) > 1 and sum(widths[each] for each in (*columns, column)) > line:
            yield columns
            columns = [0]
        columns.append(column)
    yield columns
