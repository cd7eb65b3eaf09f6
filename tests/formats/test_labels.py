"""Variable and value labels in every format."""

import csv
import io
import re

import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.formats import FORMATS, encode
from gstar_core.formats.labels import Labelling
from gstar_core.formats.wording import visible
from tests.formats.reading import DOCUMENTS, Page, rendered, written
from tests.formats.results import HOSTILE, example, labelled


def test_a_label_stands_beside_its_term_and_cluster():
    regression, report = written(labelled("regression"), "text"), written(labelled("report"), "text")
    for line in (
        r"Outcome += Hourly wage",
        r"x +Tenure +\|",
        r"C\(kind\)\[T\.2\] +Kind B +\|",
        r"x:C\(kind\)\[T\.3\] +Tenure × Kind C +\|",
        r"I\(x\^2\) +I\('Tenure'\^2\) +\|",
        r"C\(kind\)\[T\.2\] +'Kind A' = 'Kind B' +\|",
        r"- kind: Kind of job \(1 = Kind A; 2 = Kind B;",
    ):
        assert re.search(line, regression), line
    assert re.search(r"\n  4 +Place D +\|", report)
    assert re.search(r"Hypothesis += x \(Tenure\)", report)


@pytest.mark.parametrize("format", DOCUMENTS)
def test_one_table_has_its_labels(format):
    assert "Kind B" in written(labelled("regression"), format, "coefficients")
    assert "Place D" in written(labelled("report"), format, "clusters")


def test_plots_name_terms_and_clusters():
    assert "C(kind)[T.2] · Kind B" in Page(written(labelled("regression"), "html")).texts["text"]
    report = labelled("report")
    lowest = min(report["clusters"], key=lambda row: row["estimate_without"])["cluster"]
    assert f"{lowest} (Place {'ABCDEFGH'[int(lowest) - 1]})" in Page(written(report, "html")).texts["text"]


def test_files_for_programs_keep_their_names_and_have_a_table_of_labels():
    result = labelled("regression", is_hostile=True)
    for format in ("json", "csv", "dta"):
        assert encode(result, format, "coefficients") == encode(result | {"labels": []}, format, "coefficients")
    rows = list(csv.DictReader(io.StringIO(written(result, "csv", "labels"), newline="")))
    assert rows[0] == {"column": "y", "code": "", "label": HOSTILE[1]}
    assert {"column": "kind", "code": "1", "label": f"'{HOSTILE[0]}"} in rows


def test_labels_stay_text():
    result = labelled("regression", is_hostile=True)
    html, markdown = Page(written(result, "html")), rendered(written(result, "markdown"))
    for page in (html, markdown):
        assert not {"script", "a", "em", "code"} & set(page.tags)
        assert set(map(visible, HOSTILE)) <= set(page.texts["td"])
    assert any(HOSTILE[2][:20] in text for text in html.texts["text"])
    assert "\x1b" not in written(result, "text")
    assert r"\input{x}" not in written(result, "latex")


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.slow
def test_a_result_stored_without_the_field_is_shown_as_before(analysis):
    result = example(analysis)
    stored = {name: value for name, value in result.items() if name != "labels"}
    for format in FORMATS.keys() - {"json"}:
        assert encode(stored, format) == encode(result, format)
    assert encode(stored, "csv", "all") == encode(result, "csv", "all")
    assert encode(stored, "csv", "labels") == b"column,code,label\n"


def test_several_outcomes_intersections_and_long_labels():
    rows = [("y", None, "Wage"), ("x", None, "Years in the present job"), ("g", "1", "North"), ("z", None, "z")]
    result = {
        "settings": {"formula": "c(y, z) ~ x", "cluster": ["g^year"]},
        "labels": [dict(zip(("column", "code", "label"), row, strict=True)) for row in rows],
    }
    labelling = Labelling(result, longest=15)
    assert labelling.term("y:arm[T.1:2]:x") == "Wage: arm[T.1:2] × Years in the..."
    assert labelling.term("z") == labelling.term("C(g)[T.2]") == ""
    assert labelling.of({"cluster": "1 / 1990"}, "cluster") == "North / 1990"
    assert "x: Years in the present job" in labelling.legend()
