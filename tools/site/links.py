"""A Markdown extension that links citations, equations' labels and warnings' codes to where each is defined."""

import re
from functools import cache
from xml.etree.ElementTree import Element

from markdown import Extension, Markdown
from markdown.extensions.toc import slugify
from markdown.treeprocessors import Treeprocessor

from tools.site.building import pages

_NEVER_LINKED = ("a", "code", "pre", "strong", "h1", "h2", "h3", "h4")


@cache
def _equations() -> dict[str, str]:
    return {
        f"({label})": f"{name.removesuffix('.md')}.html#{label}"
        for name, text in pages().items()
        for label in re.findall(r"^> \*\*\(([A-Z]\d+)\)\*\*", text, re.MULTILINE)
    }


@cache
def _citations() -> dict[str, str]:
    """Each way to cite a work of the bibliography, such as "Roth (2022)" and "Roth 2022", with its address."""
    addresses = {}
    for authors, year in re.findall(r"^\*\*(.+?) \((\d{4})\)\*\*", pages().get("bibliography.md", ""), re.MULTILINE):
        address = f"bibliography.html#{slugify(f'{authors} {year}', '-')}"
        for words in (f"{authors} ({year})", f"{authors}'s ({year})", f"{authors} {year}"):
            addresses[words] = address
    return addresses


@cache
def _warnings() -> dict[str, str]:
    codes = re.findall(r"^\| `(\w+)` \|", pages().get("warnings.md", ""), re.MULTILINE)
    return {code: f"warnings.html#{code}" for code in codes}


@cache
def _mentions() -> re.Pattern[str]:
    """Finds a citation or a label, even across the end of a line. The longest comes first: Webb also wrote alone."""
    known = sorted([*_citations(), *_equations()], key=len, reverse=True)
    return re.compile("(" + "|".join(r"\s+".join(map(re.escape, each.split())) for each in known) + ")")


def _cut_at_mentions(text: str | None) -> tuple[str, list[Element]]:
    """The text before the first mention, and a link for each mention with the text that follows it."""
    first, *rest = _mentions().split(text or "")
    addresses = _citations() | _equations()
    links = []
    for words, following in zip(rest[::2], rest[1::2], strict=True):
        link = Element("a", href=addresses[" ".join(words.split())])
        link.text = words
        link.tail = following
        links.append(link)
    return first, links


def _link_warning(code: Element) -> Element:
    link = Element("a", href=_warnings()[code.text or ""])
    link.tail = code.tail
    code.tail = None
    link.append(code)
    return link


def _link_within(element: Element) -> None:
    if element.tag in _NEVER_LINKED or element.get("id"):
        return
    element.text, children = _cut_at_mentions(element.text)
    for child in element:
        _link_within(child)
        child.tail, following = _cut_at_mentions(child.tail)
        is_a_warning = child.tag == "code" and child.text in _warnings()
        children += [_link_warning(child) if is_a_warning else child, *following]
    element[:] = children


class _Definitions(Treeprocessor):
    """Gives an id to each entry of the bibliography, and to each code in the pages of warnings and errors."""

    def run(self, root: Element) -> None:
        title = root.findtext("h1")
        if title == "Bibliography":
            for entry in root.findall("p[strong]"):
                entry.set("id", slugify(entry.findtext("strong", ""), "-"))
        if title in ("Warnings", "Errors"):
            for cell in root.findall("table/tbody/tr/td[1][code]"):
                cell.set("id", cell.findtext("code", ""))


class _Links(Treeprocessor):
    def run(self, root: Element) -> None:
        _link_within(root)


class Links(Extension):
    def extendMarkdown(self, md: Markdown) -> None:  # noqa: N802
        md.treeprocessors.register(_Definitions(md), "definitions", 13)
        md.treeprocessors.register(_Links(md), "links_to_definitions", 12)
