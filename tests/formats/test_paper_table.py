"""A table for a paper has the same cells in every format, and labels stay text."""

import csv
import io
import re
import shutil
from functools import cache

import docx
import openpyxl
import pytest

from gstar_core import analyse
from gstar_core.formats import encode
from gstar_core.formats.paper_table import paper_grid
from gstar_core.formats.wording import visible
from tests.formats.reading import Page, rendered, written
from tests.formats.results import HOSTILE, example
from tests.formats.test_latex import compile_fragments

MINUS = "\N{MINUS SIGN}"


@cache
def table(label="Program"):
    models = ["score ~ treated", {"formula": "I(-score / 1000) ~ treated + baseline | district", "name": label}]
    labels = dict.fromkeys(("treated", "school", "district"), label)
    fields = {"cluster": "school", "brackets": "p_value", "replications": 199, "seed": 1, "labels": labels}
    return analyse("table", "example:schools", models=models, **fields).model_dump(mode="json")


def cells(result):
    grid = paper_grid(result)
    return [[visible(cell) for cell in row] for row in (grid.header, *grid.rows)]


def test_the_layout():
    result = table()
    first, second = (row for row in result["estimates"] if row["term"] == "treated")
    assert cells(result)[:5] == [
        ["", "(1)", "(2)"],
        ["", "score", "Program"],
        # The smaller error needs a fourth place for its two digits.
        ["Program", f"{first['estimate']:.4f}", f"{second['estimate']:.4f}"],
        ["", f"({first['std_error']:.4f})", f"({second['std_error']:.4f})"],
        ["", f"[{first['bootstrap_p_value']:.3f}]", f"[{second['bootstrap_p_value']:.3f}]"],
    ]
    assert cells(result)[5][2].endswith("***")
    assert cells(result)[7][2] == "[<0.006]"
    assert ["Program fixed effects", "No", "Yes"] in cells(result)
    assert ["Clusters (G)", "24", "24"] in cells(result)


@pytest.mark.parametrize("label", ["Program", *HOSTILE])
def test_every_format_has_those_cells(label):
    result, expected = table(label), cells(table(label))
    word = docx.Document(io.BytesIO(encode(result, "word")))
    assert [[cell.text.replace(MINUS, "-") for cell in row.cells] for row in word.tables[0].rows] == expected
    book = openpyxl.load_workbook(io.BytesIO(encode(result, "excel")))
    shown = [[cell or "" for cell in row[:3]] for row in book["document"].iter_rows(values_only=True)]
    assert shown[shown.index(expected[0]) :][: len(expected)] == expected
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n"}
    assert [row[2] for row in book["estimates"].values][1:] == pytest.approx(
        [r["estimate"] for r in result["estimates"]]
    )
    for page in (Page(written(result, "html")), rendered(written(result, "markdown"))):
        assert page.texts["td"] == [cell for row in expected[1:] for cell in row if cell]
        assert not {"script", "a"} & set(page.tags)
    for row in csv.reader(io.StringIO(written(result, "csv"))):
        assert not any(cell.startswith(("=", "@")) for cell in row)


def test_word_gives_labels_room_and_centres_the_digits():
    (shown,) = docx.Document(io.BytesIO(encode(table("Share of pupils in pre-school"), "word"))).tables
    label, first, _ = (column.width.pt for column in shown.columns)
    assert label > 2 * first
    assert shown.cell(1, 2).text == "Share of pupils in pre-school"
    starred, error = (shown.cell(row, 2).paragraphs[0] for row in (5, 6))
    assert re.fullmatch(rf"{MINUS}[0-9.]+\*\*\*", starred.text)
    assert (starred.paragraph_format.left_indent.pt, error.paragraph_format.left_indent) == (10, None)
    assert ["tblHeader" in row._tr.xml for row in shown.rows[:3]] == [True, True, False]


def test_word_continues_a_wide_table_below():
    wide = analyse("table", "example:schools", models=24 * ["score ~ treated"], cluster="school")
    word = docx.Document(io.BytesIO(encode(wide, "word")))
    page = word.sections[0]
    assert [cell.text for each in word.tables for cell in each.rows[0].cells[1:]] == [f"({n})" for n in range(1, 25)]
    assert {each.cell(2, 0).text for each in word.tables} == {"treated"}
    for each in word.tables:
        assert sum(column.width.pt for column in each.columns) == pytest.approx(
            (page.page_width - page.left_margin - page.right_margin) / 12700, abs=1
        )
        assert min(column.width.pt for column in each.columns) > 40


def test_excel_wraps_the_note_and_prints_on_one_pages_width():
    sheet = openpyxl.load_workbook(
        io.BytesIO(encode(table("Share of pupils who were in a pre-school"), "excel"))
    ).active
    (note,) = (cell for cell in sheet["A"] if str(cell.value).startswith("Notes: "))
    assert note.alignment.wrap_text
    assert f"A{note.row}:C{note.row}" in map(str, sheet.merged_cells)
    assert sheet.row_dimensions[note.row].height >= 45
    assert sheet.column_dimensions["A"].width > len("Share of pupils who were in a pre-school fixed effects")
    assert sheet.sheet_properties.pageSetUpPr.fitToPage


@pytest.mark.parametrize("format", ["word", "excel"])
def test_office_files_of_other_analyses_carry_their_warnings(format):
    file = io.BytesIO(encode(example("report") | {"warnings": [{"code": "careful", "message": "a gap"}]}, format))
    if format == "word":
        texts = [paragraph.text for paragraph in docx.Document(file).paragraphs]
    else:
        texts = [row[0] for row in openpyxl.load_workbook(file)["document"].values]
    assert "a gap [careful]" in texts


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_it_compiles_inside_a_float_and_fits_the_line(tmp_path):
    wide = analyse("table", "example:schools", models=12 * ["score ~ treated"], cluster="school")
    results = [wide, *(table(label) for label in (*HOSTILE, "^^M\\end{document}"))]
    floats = [
        rb"\begin{table}[h]\centering" + b"\n" + encode(each, "latex") + rb"\end{table}\clearpage" for each in results
    ]
    log = compile_fragments(floats, tmp_path)
    assert "Overfull" not in log
    assert f"({len(results)} pages" in log
