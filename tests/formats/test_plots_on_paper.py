"""Word and LaTeX documents have the plots of the HTML one."""

import io
import re

import docx
import numpy as np
from matplotlib.figure import Figure

from gstar_core.formats import encode
from gstar_core.formats.plots.latex_picture import latex_picture
from tests.formats.results import example


def test_word_and_latex_have_every_plot():
    result = example("did")
    titles = re.findall(r"<h3>(.*)</h3>", encode(result, "html").decode())
    assert "Effects by cohort" in titles

    word = encode(result, "word")
    document = docx.Document(io.BytesIO(word))
    page = document.sections[0]
    assert [shape._inline.docPr.get("descr") for shape in document.inline_shapes] == titles
    assert all(shape.width <= page.page_width - 2 * page.left_margin for shape in document.inline_shapes)
    assert encode(result, "word") == word

    latex = encode(result, "latex").decode()
    assert latex.count(r"\begin{picture}") == len(titles)
    assert "picture" not in encode(result, "latex", "cohorts").decode()


def test_a_picture_puts_lines_and_labels_where_the_figure_has_them():
    figure = Figure((2, 1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 4), ylim=(0, 2))
    axes.set_axis_off()
    axes.plot([1, 3, np.nan, 2, 2], [0.5, 1.5, 0, 0, 1], color="red", alpha=0.5, linewidth=2)
    axes.text(2, 1, r"50% of \x", ha="right", va="baseline")
    picture = latex_picture(figure)
    assert r"\begin{picture}(144,72)" in picture
    assert "1 0.5 0.5 RG 2 w" in picture
    assert "36 18 m 108 54 l 72 0 m 72 36 l S" in picture
    assert re.search(r"\\put\(72\.0,36\.0\).*\[r\].*50\\% of \\textbackslash\{\}x", picture)
