"""A Word document, whose tables can be copied into a paper."""

import io
import zipfile
from typing import Any

from gstar_core.formats.blocks import Grid, Heading, as_lines
from gstar_core.formats.document import document_of
from gstar_core.formats.grids import Style
from gstar_core.formats.tables import Dump
from gstar_core.formats.wording import visible


def as_docx(result: Dump, table: str | None) -> bytes:
    import docx

    document, file, written = document_of(result, table, Style()), io.BytesIO(), docx.Document()
    properties = written.core_properties
    properties.author, properties.comments, properties.title = "", f"gstar {result['version']}", document.title
    written.add_heading(document.title, 1)
    for block in filter(None, [document.model, *document.blocks]):
        if isinstance(block, Grid):
            _add_grid(written, block)
        elif isinstance(block, Heading):
            written.add_heading(block.text, 2)
        else:
            for line in [block] if isinstance(block, str) else as_lines(block):
                written.add_paragraph(visible(": ".join(line) if isinstance(line, tuple) else line))
    written.save(file)
    return _without_times(file)


def _without_times(archive: io.BytesIO) -> bytes:
    """So that one result always gives the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(archive) as timed, zipfile.ZipFile(file, "w") as plain:
        for name in timed.namelist():
            plain.writestr(zipfile.ZipInfo(name), timed.read(name), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _add_grid(written: Any, grid: Grid) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    if grid.caption:
        written.add_paragraph(visible(grid.caption))
    table, first_width = written.add_table(0, len(grid.header)), 2.0 if len(grid.header) < 7 else 1.3
    for place, texts in enumerate([grid.header, *grid.rows], -1):
        for column, (cell, text) in enumerate(zip(table.add_row().cells, texts, strict=True)):
            cell.width = Inches(first_width if column == 0 else (6 - first_width) / (len(texts) - 1))
            paragraph = cell.paragraphs[0]
            paragraph.paragraph_format.space_after = Pt(0)
            if grid.numeric[column]:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if grid.rules else WD_ALIGN_PARAGRAPH.RIGHT
            run = paragraph.add_run(visible(text))
            run.font.size, run.bold = Pt(10 if len(texts) < 7 else 8), place in grid.marked
            sides = ["top"] * (place in (-1, *(grid.rules or [0]))) + ["bottom"] * (place == len(grid.rows) - 1)
            _add_rules(cell, sides)
    written.add_paragraph().paragraph_format.space_after = Pt(0)


def _add_rules(cell: Any, sides: list[str]) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    if sides:
        borders = OxmlElement("w:tcBorders")
        borders.extend(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}) for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)
