"""A Word document, whose tables can be copied into a paper."""

import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

from gstar_core.formats.blocks import Block, Grid, Heading, Items, Plots, as_lines, columns_that_fit
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible

_LINE, _PADDING = 450.0, 11.0
"""In points: a line, which fits A4 and Letter alike, and a cell's two margins."""
_SIZES = (10, 9, 8)
_LETTER = 0.52
"""A character's width in Times, as a share of the font's size."""
_LONGEST_UNBROKEN = 36
_FIGURE = re.compile(r"(?:[-+\d.,e \[\]()*%]|inf)*")


def as_docx(result: Dump, table: str | None) -> bytes:
    document, file, written = document_of(result, table, Style()), io.BytesIO(), _blank_document()
    properties = written.core_properties
    properties.author, properties.comments, properties.title = "", f"gstar {result['version']}", document.title
    written.add_heading(document.title, 1)
    if document.model:
        written.add_paragraph(visible(document.model))
    for block, before in zip(document.blocks, [None, *document.blocks], strict=False):
        if isinstance(block, Grid):
            _add_grid(written, block)
        elif isinstance(block, Plots):
            _add_plots(written, result, block.table)
        elif isinstance(block, Heading):
            written.add_heading(block.text, 2)
        else:
            _add_lines(written, block, is_a_note=isinstance(before, Grid) and bool(before.rules))
    written.save(file)
    return _without_times(file)


def _blank_document() -> Any:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt, RGBColor

    written: Any = docx.Document()
    styles, page = written.styles, written.sections[0]
    page.left_margin = page.right_margin = (page.page_width - Pt(_LINE)) // 2
    styles["Normal"].font.name, styles["Normal"].paragraph_format.line_spacing = "Times New Roman", 1
    for name in ("Normal", "Heading 1", "Heading 2"):
        styles[name].paragraph_format.space_after, styles[name].font.color.rgb = Pt(6), RGBColor(0, 0, 0)
    for size in _SIZES:
        style = styles.add_style(f"Table {size}", WD_STYLE_TYPE.PARAGRAPH)
        style.font.name, style.font.size, looks = "Times New Roman", Pt(size), style.paragraph_format
        looks.line_spacing, looks.space_before, looks.space_after = 1, Pt(1), Pt(1)
    return written


def _add_lines(written: Any, block: Block, *, is_a_note: bool) -> None:
    style = "Table 9" if is_a_note else "List Bullet" if isinstance(block, Items) else None
    lines = [visible(": ".join(line) if isinstance(line, tuple) else line) for line in as_lines(block)]
    for place, line in enumerate(lines, 1):
        looks = written.add_paragraph(line, style).paragraph_format
        looks.space_after = 0 if place < len(lines) else None


def _add_plots(written: Any, result: Dump, table: str) -> None:
    """Each plot as a picture, between its title and its caption."""
    from docx.shared import Pt

    from gstar_core.formats.plots import plots_of
    from gstar_core.formats.plots.canvas import as_png

    for plot in plots_of(result, table):
        title = written.add_paragraph()
        title.add_run(visible(plot.title)).bold = True
        holder = written.add_paragraph()
        picture = holder.add_run().add_picture(io.BytesIO(as_png(plot)))
        picture._inline.docPr.set("descr", visible(plot.title))
        title.paragraph_format.keep_with_next = True
        holder.paragraph_format.keep_with_next = True
        written.add_paragraph(visible(plot.caption), "Table 9").paragraph_format.space_after = Pt(10)


def _without_times(archive: io.BytesIO) -> bytes:
    """So that one result always gives the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(archive) as timed, zipfile.ZipFile(file, "w") as plain:
        for name in timed.namelist():
            plain.writestr(zipfile.ZipInfo(name), timed.read(name), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _lengths(grid: Grid) -> tuple[list[int], list[int]]:
    """The characters that each column needs if its heading is broken between words, and if it is not."""
    least, whole = [], []
    for cells in zip(grid.header, *grid.rows, strict=True):
        # Centred figures need as much room on their left as their stars take on their right.
        column = tuple(text + "*" * text.count("*") for text in cells)
        head, body = column[: grid.n_header_rows], column[grid.n_header_rows :]
        least.append(min(max(map(len, ["-", *body, *" ".join(head).split()])), _LONGEST_UNBROKEN))
        whole.append(min(max(map(len, ["-", *column])), _LONGEST_UNBROKEN))
    return least, whole


def _points(lengths: Sequence[int], size: int) -> list[float]:
    return [length * size * _LETTER + _PADDING for length in lengths]


def _add_grid(written: Any, grid: Grid) -> None:
    from docx.shared import Pt

    if grid.caption:
        written.add_paragraph(visible(grid.caption)).paragraph_format.keep_with_next = True
    lengths = _lengths(grid)
    size = next((size for size in _SIZES if sum(_points(lengths[0], size)) <= _LINE), _SIZES[-1])
    least, whole = (_points(each, size) for each in lengths)
    for columns in columns_that_fit(least, _LINE):
        widths = [whole[each] for each in columns]
        if sum(widths) > _LINE:
            widths = [least[each] for each in columns]
        spare = (_LINE - sum(widths)) / len(widths)
        _add_table(written, grid, {each: width + spare for each, width in zip(columns, widths, strict=True)}, size)
        gap = written.add_paragraph().paragraph_format
        gap.line_spacing, gap.space_after = Pt(4 if grid.rules else 10), 0


def _add_table(written: Any, grid: Grid, widths: dict[int, float], size: int) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    table, style = written.add_table(0, len(widths)), written.styles[f"Table {size}"].style_id
    table.autofit = False
    for column, width in zip(table.columns, widths.values(), strict=True):
        column.width = Pt(width)
    for place, texts in enumerate([grid.header, *grid.rows], -1):
        row, is_header = table.add_row(), place + 1 < grid.n_header_rows
        row._tr.get_or_add_trPr().extend(map(OxmlElement, ["w:cantSplit", *["w:tblHeader"] * is_header]))
        for column, cell in zip(widths, row.cells, strict=True):
            paragraph, text = cell.paragraphs[0], visible(texts[column])
            # By id, since python-docx searches all styles for each name.
            paragraph._p.style = style
            if grid.numeric[column]:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if grid.rules else WD_ALIGN_PARAGRAPH.RIGHT
            if grid.numeric[column] and not is_header and _FIGURE.fullmatch(text):
                text = text.replace("-", "\N{MINUS SIGN}")
                if grid.rules:
                    _centre_digits(paragraph, text, size)
            paragraph.add_run(text).bold = place in grid.marked or None
            sides = ["top"] * (place in (-1, *(grid.rules or [0]))) + ["bottom"] * (place == len(grid.rows) - 1)
            _add_rules(cell, sides)


def _centre_digits(paragraph: Any, text: str, size: int) -> None:
    """Stars and the sign hang outside, so that an estimate stands right above its error."""
    from docx.shared import Pt

    if overhang := text.count("*") - text.startswith("\N{MINUS SIGN}"):
        setattr(
            paragraph.paragraph_format, "left_indent" if overhang > 0 else "right_indent", Pt(abs(overhang) * size / 2)
        )


def _add_rules(cell: Any, sides: list[str]) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    if sides:
        borders = OxmlElement("w:tcBorders")
        borders.extend(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}) for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)
