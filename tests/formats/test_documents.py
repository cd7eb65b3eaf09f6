"""The formats that people read."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from gstar_core import analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.formats import encode
from gstar_core.formats.tables import record_columns
from gstar_core.formats.wording import figure, probability, visible
from tests.formats.reading import DOCUMENTS, Page, rendered, written
from tests.formats.results import HOSTILE, HOSTILE_COLUMN, example, hostile
from tests.support.samples import panel


def without_figures(value):
    """Every figure that may be null, made null."""
    if isinstance(value, list):
        return [without_figures(item) for item in value]
    if isinstance(value, dict):
        required = ("rho", "low", "high", "null_value", "size_median", "size_mean", "settings")
        return {key: item if key in required else without_figures(item) for key, item in value.items()}
    return None if isinstance(value, float) else value


@pytest.mark.parametrize("analysis", ANALYSES)
def test_every_result_shows_its_sample_and_warnings(analysis):
    notice = {"code": "careful", "message": "mind the gap"}
    result = example(analysis) | {"warnings": [notice], "notes": ["a guess was made"], "dropped_terms": ["twin"]}
    for format in DOCUMENTS:
        for shown in (result, without_figures(result)):
            document = written(shown, format)
            assert all(words in document for words in (f"{result['n_obs']:,}", "a guess was", "twin"))
            assert document.count("mind the gap") == 1
            assert not re.search(r"\b(None|nan)\b", document)
    for table in (*record_columns(analysis), "scalars", "settings", "n_clusters", "notes"):
        if result.get(table, []) is not None:
            assert "mind the gap" in written(result, "text", table)
            assert "mind the gap" in written(result, "latex", table)


@pytest.mark.parametrize("table", [None, "warnings", "coefficients", "all"])
def test_a_warning_is_shown_once(table):
    result = example("regression") | {"warnings": [{"code": "careful", "message": "mind the gap"}]}
    assert [written(result, format, table).count("mind the gap") for format in DOCUMENTS] == [1] * len(DOCUMENTS)


def test_the_text_table_lines_up_and_has_seven_digits():
    result = example("regression")
    lines = [line for line in written(result, "text", "coefficients").splitlines() if re.search(r" \| |-\+-", line)]
    assert len({(len(line), re.search(r"[|+]", line).start()) for line in lines}) == 1
    row = result["coefficients"][1]
    cells = lines[3].split()
    assert cells[:4] == ["treated", "|", f"{row['estimate']:#.7g}", f"{row['std_error']:#.7g}"]
    assert cells[-2:] == [f"{row['conf_low']:#.7g}", f"{row['conf_high']:#.7g}"]


def test_figures_round_without_misleading():
    assert [figure(value, 4) for value in (9.99996, -0.00012345, 123456.7, 1e-9, 1.7e308)] == [
        *("10.00", "-0.0001234", "123457", "1.000e-09", "1.700e+308")
    ]
    assert [probability(p) for p in (0.05, 0.04999, 0.050004, 1e-9)] == ["0.0500", "0.04999", "0.050004", "<0.0001"]


def test_a_p_value_of_zero_claims_no_digits():
    assert [probability(0.0, draws) for draws in (199, 9999, 10**6, None)] == [
        "<0.0051",
        "<0.0002",
        "<0.0001",
        "<0.0001",
    ]
    result = example("wild-bootstrap", hypotheses="baseline")
    assert "<0.0051" in written(result, "text", "tests")


def test_an_unbounded_or_split_confidence_set_is_spelled_out():
    result = example("wild-bootstrap")
    row = result["tests"][0] | {"conf_low": None, "conf_high": None, "confidence_set": [[None, -1.0], [2.0, None]]}
    for format in ("text", "html"):
        document = written(result | {"tests": [row]}, format)
        assert re.search(r"\(-inf, -1\.0+\] and \[2\.0+, inf\)", document)


def test_a_joint_test_shows_its_restrictions():
    document = written(example("regression", hypotheses=("treated, baseline", "treated = 1")), "text", "tests")
    assert re.search(r"Num\. df +df .*\n.*\n +treated, baseline \|[\d .]+ 2 +23 ", document)


def test_the_report_is_one_file_with_its_plots():
    html = written(example("report"), "html")
    page = Page(html)
    titles = (
        "Intervals by method",
        "Cluster sizes and leverage",
        "Delete-one",
        "Rejections of a true null",
        "Power",
        "P-value curve",
    )
    assert all(any(heading.startswith(title) for heading in page.texts["h3"]) for title in titles)
    assert page.tags.count("svg") == len(page.texts["h3"]) + html.count('<figure class="wide">')
    assert all(value.startswith("#") for name, value in page.attributes if name.endswith(("href", "src")))
    assert not re.search(r"https?:|@import|<script", html)
    assert html.count('class="marked"') == 2
    assert any(" distribution: " in heading for heading in page.texts["h3"])


def test_a_report_explains_its_methods_and_design_and_folds_its_warnings():
    result = example("report")
    text = " ".join(written(result, "text").split())
    assert all(words in text for words in ("Stata's default", "The report tests treated", "A sound test rejects 5%"))
    assert text.index("For a paper") < text.index("[few_clusters]")
    worst = [f"{row['worst_rate']:.1%}" for row in result["stress_test"]]
    assert all(figure in text for figure in worst)


def test_the_histogram_is_named_after_the_recommended_simulation():
    result = example("report")
    html = written(result | {"recommendation": result["recommendation"] | {"method": "RI-t"}}, "html")
    assert "Randomization distribution" in html
    assert "simulated statistics of RI-t" in html


def test_plots_drawn_at_once_are_those_drawn_alone():
    result = example("wild-bootstrap")
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: encode(result, "html"), range(3))) == {encode(result, "html")}


def test_labels_stay_text_in_html_and_its_plots():
    report, regression = (Page(written(hostile(analysis), "html")) for analysis in ("report", "regression"))
    assert not {"script", "i"} & {*report.tags, *regression.tags}
    assert set(map(visible, HOSTILE)) <= set(report.texts["td"])
    assert f"Delete-one estimates: {HOSTILE_COLUMN}" in report.texts["h3"]
    assert all(any(visible(label)[:20] in text for text in regression.texts["text"]) for label in HOSTILE)


def test_labels_stay_text_in_markdown():
    page = rendered(written(hostile("report"), "markdown"))
    assert not {"script", "i", "a", "em", "code"} & set(page.tags)
    assert set(map(visible, HOSTILE)) <= set(page.texts["td"])


def test_labels_cannot_steer_a_terminal():
    document = written(hostile("report"), "text")
    assert "\x1b" not in document
    assert r"\x1b[31mred\nline" in document


def test_labels_are_no_latex_commands():
    document = written(hostile("report"), "latex")
    assert r"\$\textbackslash{}frac\{a\$ \textbackslash{}input\{x\} 50\% \#1 \& \_y\_" in document


@pytest.mark.parametrize("table", [None, "recommendation"])
def test_a_long_formula_and_command_stand_below_the_verdict(table):
    controls = " ".join(f"baseline_control_{number}" for number in range(12))
    data = panel().assign(**dict.fromkeys(controls.split(), 1))
    result = analyse("report", data, command=f"regress y d {controls}, cluster(g)", replications=19, seed=1)
    text = encode(json.loads(result.model_dump_json()), "text", table).decode()
    above, below = text.split("Recommendation\n")
    assert "y ~ d + " in above
    assert "baseline_control_11" not in above
    assert all(name in below for name in ("Formula", "Command", "Omitted as collinear", "baseline_control_11"))
