"""A Markdown extension that turns `$...$` and `$$...$$` into MathML, which browsers draw with no script or font."""

import re
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from markdown.treeprocessors import Treeprocessor

# As in Pandoc, no space stands just inside a single dollar, and no digit after the last: "$5 or $6" is no formula.
_FORMULA = r"(?<!\\)\$\$(?P<display>.+?)\$\$|(?<!\\)\$(?!\s)(?P<inline>[^$]+?)(?<!\s)\$(?!\d)"
_LABEL = re.compile(r"\(([A-Z]\d+)\)")


def mathml(latex: str, *, is_display: bool = False) -> str:
    """The formula as MathML. A command that is not known is an error, since it would be shown as typed."""
    markup = convert(latex, display="block" if is_display else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", markup):
        raise ValueError(f"unknown command {unknown[0]} in ${latex}$")
    # A browser would space a bar as a relation, and stretch it to the height of the whole line.
    markup = markup.replace("<mo>&#x0007C;</mo>", '<mo lspace="0" rspace="0" stretchy="false">&#x0007C;</mo>')
    return markup.replace("<mi>&#x02032;</mi>", '<mi class="prime">&#x02032;</mi>')


class _Formulas(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:  # type: ignore[override]  # noqa: N802
        markup = mathml(match["display"] or match["inline"], is_display=bool(match["display"]))
        is_numbered = data.startswith("**") and _LABEL.match(data, 2)
        if is_numbered:
            markup = markup.replace("<math ", '<math displaystyle="true" ', 1)
        # In a span, or Markdown would take the formula for a block and end its paragraph.
        wrapped = f'<span class="{"display" if match["display"] else "formula"}">{markup}</span>'
        return self.md.htmlStash.store(wrapped), match.start(), match.end()


class _NumberedEquations(Treeprocessor):
    """Marks each quoted paragraph that begins with a label such as **(V2)**, so that it can be styled and linked."""

    def run(self, root: Element) -> None:
        for quotation in root.iter("blockquote"):
            for paragraph in quotation.findall("p"):
                first = paragraph.find("strong")
                if first is not None and not paragraph.text and (label := _LABEL.fullmatch(first.text or "")):
                    quotation.set("class", "equations")
                    paragraph.set("id", label[1])


class Mathematics(Extension):
    def extendMarkdown(self, md: Markdown) -> None:  # noqa: N802
        # After code in backticks, and before escapes and emphasis.
        md.inlinePatterns.register(_Formulas(_FORMULA, md), "formulas", 185)
        md.treeprocessors.register(_NumberedEquations(md), "numbered_equations", 15)
