"""The LaTeX compiles with what every TeX has, and with the packages that papers often add."""

import shutil
import subprocess

import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.formats import encode
from tests.formats.results import example, hostile, labelled

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")


def is_installed(file):
    return subprocess.run(["kpsewhich", file], capture_output=True, check=False).returncode == 0


def compile_fragments(fragments, folder, preamble=""):
    head = rb"\documentclass{article}\usepackage{graphicx,longtable}" + preamble.encode()
    (folder / "all.tex").write_bytes(b"\n".join([head, rb"\begin{document}", *fragments, rb"\end{document}"]))
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


@pytest.mark.parametrize("has_extras", [False, True], ids=["bare", "with booktabs and T1"])
def test_latex_compiles(has_extras, tmp_path):
    if has_extras and not is_installed("booktabs.sty"):
        pytest.skip("needs booktabs")
    results = (*map(example, ANALYSES), hostile("report"), hostile("regression"))
    results += (labelled("report", is_hostile=True), labelled("regression", is_hostile=True))
    floated = rb"\begin{table}" + encode(example("report"), "latex", "clusters") + rb"\end{table}"
    preamble = r"\usepackage{booktabs}\usepackage[T1]{fontenc}" if has_extras else ""
    compile_fragments([floated, *(encode(result, "latex") for result in results)], tmp_path, preamble)


def test_a_long_table_with_labels_fits_the_line(tmp_path):
    result = labelled("regression")
    fragment = encode(result | {"coefficients": 5 * result["coefficients"], "warnings": []}, "latex", "coefficients")
    assert fragment.count(b"Intercept") == 5
    assert "Overfull" not in compile_fragments([fragment], tmp_path)


def test_no_character_stops_pdflatex(tmp_path):
    characters = [*map(chr, (*range(0x500), *range(0x1E00, 0x2200))), "東", "\ufffd", "\ufeff", "😀"]
    notes = [" ".join(characters[start : start + 40]) for start in range(0, len(characters), 40)]
    fragment = encode(example("regression") | {"notes": notes}, "latex")
    assert "東".encode() in fragment
    compile_fragments([fragment], tmp_path)
