"""A Markdown extension for tables. It marks those of prose, whose rows site.css stacks on a narrow screen."""

from xml.etree.ElementTree import Element

from markdown import Extension, Markdown
from markdown.treeprocessors import Treeprocessor

_LONGEST_LABEL = 60
"""A cell with more characters is prose, which a phone's narrow column would break after every word."""


def _text(cell: Element) -> str:
    return "".join(cell.itertext()).strip()


class _Prose(Treeprocessor):
    def run(self, root: Element) -> None:
        for table in root.iter("table"):
            rows = table.findall("tbody/tr")
            if all(len(_text(cell)) <= _LONGEST_LABEL for row in rows for cell in row[1:]):
                continue
            # No class, since the theme styles only the tables that have none.
            table.set("data-prose", "")
            headings = [_text(heading) for heading in table.findall("thead/tr/th")]
            for row in rows:
                for heading, cell in zip(headings, row, strict=True):
                    if heading and _text(cell):
                        cell.set("data-heading", heading)


class _Bars(Treeprocessor):
    r"""GitHub needs `\|` for a bar in a table, even within code, where this Markdown would show the backslash."""

    def run(self, root: Element) -> None:
        for code in root.findall(".//td//code"):
            code.text = (code.text or "").replace(r"\|", "|")


class Tables(Extension):
    def extendMarkdown(self, md: Markdown) -> None:  # noqa: N802
        md.treeprocessors.register(_Prose(md), "tables_of_prose", 15)
        md.treeprocessors.register(_Bars(md), "bars_in_tables", 14)
