"""The rows, tests and layouts that a trial's tables have."""

import numpy as np
import pytest

from gstar_core import analyse
from gstar_core.formats import encode
from gstar_core.formats.paper_table import paper_grid
from tests.support.samples import column, panel, refusal

DATA = panel(n_clusters=12).assign(
    gappy=lambda frame: frame.z.where((frame.x > -1) & (frame.g != 1)),
    arm=lambda frame: np.array(["low", "control", "high"])[frame.g % 3],
)
DRAWS = {"replications": 99, "seed": 4}


def table(models, **fields):
    return analyse("table", DATA, models=models, **{"cluster": "g"} | fields)


def cells(result):
    grid = paper_grid(result.model_dump(mode="json"))
    return [list(row) for row in (grid.header, *grid.rows)]


def row_named(result, name):
    return next(row[1:] for row in cells(result) if row[0] == name)


def test_the_recommended_test_is_the_reports():
    result = table(["y ~ x + d"], brackets="recommended", treatment="d", **DRAWS)
    report = analyse("report", DATA, "y ~ x + d", cluster="g", treatment="d", **DRAWS)
    chosen = next(row for row in report.methods if row.recommended)
    control, treated, _ = result.estimates
    assert (treated.method, treated.bracket_p_value) == (chosen.method, chosen.p_value)
    assert (treated.reliability, control.method) == (report.recommendation.reliability, None)
    assert row_named(result, "Test in brackets") == [chosen.method]


@pytest.mark.parametrize(
    ("brackets", "analysis", "fields"),
    [("p_value", "wild-bootstrap", {}), ("randomization", "randomization", {"treatment": "d", "strata": "region"})],
)
def test_several_outcomes_are_columns_with_the_familys_p_values(brackets, analysis, fields):
    result = table(["c(y, gappy) ~ d + x"], brackets=brackets, keep="d", **fields, **DRAWS)
    family = analyse(analysis, DATA, "c(y, gappy) ~ d + x", cluster="g", hypotheses="d", **fields, **DRAWS)
    assert column(result.estimates, "bracket_p_value") == pytest.approx(column(family.tests, "p_value"))
    for name in ("estimate", "p_romano_wolf", "q_sharpened"):
        assert column(result.estimates, name) == pytest.approx(column(family.tests, name))
    assert result.joint_tests[0].p_value == family.joint_tests[-1].p_value
    assert cells(result)[5][1] == f"{{{family.tests[0].p_romano_wolf:.3f}}}"


def test_terms_named_with_their_outcomes_keep_the_joint_fit():
    assert [row.term for row in table(["c(y, z) ~ x"], keep=["y:x", "z:x"]).estimates] == ["y:x", "z:x"]


@pytest.mark.parametrize("fields", [{}, {"keep": "*x"}, {"drop": "z*"}, {"brackets": "none"}])
def test_several_outcomes_share_a_column_as_they_did_in_a_release(fields):
    result = table(["c(y, z) ~ x"], **fields)
    assert (len(result.models), result.estimates[0].term) == (1, "y:x")


@pytest.mark.parametrize("fields", [{"keep": "x"}, {"keep": "x*"}, {"braces": "none"}, {"outcome_mean": True}])
def test_several_outcomes_get_a_column_each_if_anything_asks_for_that(fields):
    assert [each.outcome for each in table(["c(y, z) ~ x"], **fields).models] == ["y", "z"]


def test_the_means_are_of_each_columns_own_weighted_sample():
    result = table(["y ~ d + offset(x)", {"formula": "gappy ~ d", "weights": "w"}], treatment="d", outcome_mean=True)
    controls = DATA[DATA.d == 0].dropna()
    expected = [DATA.y[DATA.d == 0].mean(), np.average(controls.gappy, weights=controls.w)]
    assert column(result.models, "control_mean") == pytest.approx(expected)
    assert float(row_named(result, "Outcome mean")[0]) == pytest.approx(DATA.y.mean(), abs=5e-4)


def test_a_balance_table_has_each_arm_and_a_joint_test():
    result = table(["c(x, gappy) ~ C(arm)"], treatment="arm", balance=True, **DRAWS)
    described = DATA.groupby("arm").gappy.agg(["mean", "std", "count"])
    figures = [[row.mean, row.std_deviation, row.n_obs] for row in result.arms if row.model == 2]
    assert np.array(figures) == pytest.approx(described.to_numpy())
    assert cells(result)[1][1:4] == ["control mean", "high mean", "low mean"]
    (joint,) = result.joint_tests
    assert (joint.method, joint.n_tests) == ("omnibus", 4)
    assert f"{joint.p_value:.3f}" in row_named(result, "Joint test, p-value")


def test_panels_outcomes_as_rows_and_rows_of_ones_own():
    models = [
        {"formula": formula, "subset": subset, "panel": title}
        for title, subset in (("Early", "not post"), ("Late", "post"))
        for formula in ("y ~ d", "y ~ d | shift")
    ]
    result = table(models, keep="d", rows="Sample = All; Some")
    names = [row[0] for row in cells(result) if row[0]]
    assert cells(result)[0] == ["", "(1)", "(2)"]
    assert [names.count(each) for each in ("Early", "Late", "d", "Observations", "shift fixed effects")] == [
        1,
        1,
        2,
        2,
        1,
    ]
    assert row_named(result, "Sample") == ["All", "Some"]
    assert rb"\multicolumn{3}{l}{\textit{Late}}" in encode(result, "latex")

    turned = table(["c(y, z) ~ d", "c(y, z) ~ d + x"], treatment="d", outcomes_as_rows=True)
    assert cells(turned)[:2] == [["", "", "(1)", "", "(2)", ""], ["", "Control mean", "d", "N", "d", "N"]]
    assert float(row_named(turned, "z")[3].rstrip("*")) == pytest.approx(turned.estimates[3].estimate, abs=5e-4)
    assert all(encode(turned, each) for each in ("text", "latex", "word", "excel", "csv"))


def test_one_term_has_one_row_unless_its_base_moved():
    spelled = table(["y ~ d:x | shift^year", "y ~ x:d | year^shift"], keep="x:d")
    assert [row.term for row in spelled.estimates] == ["d:x", "d:x"]
    assert row_named(spelled, "shift × year fixed effects") == ["Yes", "Yes"]
    moved = table(["y ~ C(shift)", {"formula": "y ~ C(shift)", "subset": "shift > 0"}], keep="shift")
    assert [row.term for row in moved.estimates] == ["C(shift)[T.1]", "C(shift)[T.2] vs 0", "C(shift)[T.2] vs 1"]


def test_g_star_is_that_of_the_tables_top_row():
    alone = table(["y ~ x + d"], keep="d").models[0].g_star
    assert table(["y ~ d", "y ~ x + d"]).models[1].g_star == pytest.approx(alone)


def test_group_trends_have_one_row_however_they_are_written():
    result = table(["y ~ x | g[year]", "y ~ x + C(g):year | g", "y ~ x | g"], keep="x")
    assert row_named(result, "g trends (year)") == ["Yes", "Yes", "No"]
    assert not any(model.has_other_controls for model in result.models)


def test_labels_name_the_parts_of_a_product_and_stay_out_of_expressions():
    result = table(["y ~ d:x + log(z)"], labels={"d": "Program"}).model_dump(mode="json")
    result["labels"] = [{"column": name, "code": None, "label": label} for name, label in (("x", "Age"), ("z", "Pay"))]
    assert [row[0] for row in paper_grid(result).rows[1:5:2]] == ["Program × Age", "log(z)"]


def test_wide_latex_wraps_its_headings_and_continues_below():
    models = [{"formula": "y ~ d", "name": "Share of the pupils who passed"}] * 12
    latex = encode(table(models), "latex").decode()
    assert (latex.count(r"\begin{tabular}"), latex.count(r"\parbox")) == (2, 12)
    assert encode(table(models, most_columns=4), "latex").count(rb"\begin{tabular}") == 3


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"brackets": "randomization"}, "as 'treatment'"),
        ({"rows": {"Sample": ["a", "b"]}}, "has 2 cells"),
        ({"balance": True, "treatment": "d"}, "c(age, female)"),
        ({"braces": "q_value"}, "no model has several outcomes"),
    ],
)
def test_refusals(fields, words):
    assert words in refusal("table", DATA, "y ~ d", cluster="g", **fields).detail
