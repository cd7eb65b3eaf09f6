"""Figures from R's packages, made by recorded/record.R."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from tests.support.samples import codes, column, refusal, term

FOLDER = Path(__file__).parent / "recorded"
FIGURES = json.loads((FOLDER / "figures.json").read_text())
SURVEY = {"cluster": "psu", "strata": "stratum", "weights": "w", "weight_type": "probability"}
UNEVEN = {"cluster": "g", "subset": "kept"}
PANEL = {"cluster": "unit", "time": "year"}


def agrees(case, text="y ~ x + z", tolerance=1e-8, data=FOLDER / "panel.csv", **fields):
    result = analyse("regression", data, text, **fields)
    for name in {"estimate", "std_error", "df"} & FIGURES[case].keys():
        assert_allclose(column([term(result, each) for each in "xz"], name), FIGURES[case][name], rtol=tolerance)
    return result


@pytest.mark.parametrize(
    ("case", "text", "weights"), [("cv2", "y ~ x + z", None), ("cv2_weighted_effects", "y ~ x + z | unit + year", "w")]
)
def test_clubsandwich(case, text, weights):
    (row,) = agrees(case, text, **UNEVEN, weights=weights, vcov="CV2", df="bell_mccaffrey", hypotheses="x, z").tests
    assert_allclose([row.statistic, row.df], FIGURES[case]["joint"], rtol=1e-8)


def test_sandwich_two_way():
    assert term(agrees("two_way", cluster=["g", "year"], subset="kept"), "x").df == 4


class TestSurvey:
    def test_design_figures_and_the_adjusted_wald_test(self):
        result = agrees("survey", **SURVEY, hypotheses="x, z")
        fit, (row,) = result.fit, result.tests
        assert (fit.n_strata, fit.n_psus, fit.design_df, term(result, "x").df, result.n_clusters) == (
            6,
            18,
            12,
            12,
            {"psu": 18},
        )
        assert (row.statistic, row.df) == (pytest.approx(row.wald * 11 / 24), 11)

    def test_finite_population_as_counts_or_rates(self):
        data = pd.read_csv(FOLDER / "panel.csv").assign(rate=lambda frame: 3 / frame.population)
        assert agrees("survey_fpc", **SURVEY, fpc="population").fit.population_size == pytest.approx(data.w.sum())
        agrees("survey_fpc", data=data, **SURVEY, fpc="rate")

    def test_a_subset_keeps_the_psus_that_it_empties(self):
        assert agrees("survey_subpopulation", **SURVEY, subset="g != 4 & year > 1").fit.n_psus == 18

    def test_strata_that_a_subset_empties_leave_the_degrees_of_freedom(self):
        data = pd.read_csv(FOLDER / "panel.csv")
        domain, alone = (
            analyse("regression", each, "y ~ x + z", **SURVEY, fpc="population", subset="stratum > 3 & g != 13")
            for each in (data, data[data.stratum > 3])
        )
        assert (domain.fit.n_strata, domain.fit.n_psus, term(domain, "x").df) == (3, 9, 6)
        assert domain.coefficients == alone.coefficients
        assert codes(domain) - codes(alone) == {"empty_strata"}

    def test_a_subset_within_one_psu_is_refused(self):
        assert (
            refusal("regression", FOLDER / "panel.csv", "y ~ x", **SURVEY, subset="g == 4").code == "too_few_clusters"
        )

    @pytest.mark.parametrize("rule", ["centered", "certainty"])
    def test_a_stratum_with_one_psu(self, rule):
        data = pd.read_csv(FOLDER / "panel.csv").query("stratum > 1 or psu == 1")
        assert "single_psu" in codes(agrees(f"survey_{rule}", data=data, **SURVEY, single_psu=rule))

    @pytest.mark.parametrize(("estimator", "outcome"), [("logit", "I(y > 0)"), ("poisson", "grade")])
    def test_likelihood_models(self, estimator, outcome):
        assert (
            agrees(f"survey_{estimator}", f"{outcome} ~ x + z", 1e-7, **SURVEY, estimator=estimator).fit.iterations > 1
        )

    @pytest.mark.parametrize("estimator", ["ordered_logit", "ordered_probit"])
    def test_ordered_models(self, estimator):
        """R differentiates the gradient numerically, which limits its digits."""
        result = agrees(f"survey_{estimator}", "grade ~ x + z", 1e-5, **SURVEY, estimator=estimator)
        assert_allclose(column(result.coefficients[2:], "estimate"), FIGURES[f"survey_{estimator}"]["cuts"], rtol=1e-5)


def test_plm_random_effects():
    fit = agrees("random_effects", **PANEL, estimator="random_effects").fit
    assert_allclose([fit.sigma_e, fit.sigma_u], FIGURES["random_effects"]["sigma"], rtol=1e-8)


def test_plm_first_differences():
    assert agrees("first_difference", **PANEL, estimator="first_difference").n_dropped["no_previous_period"] == 72


def test_nlme_nested_random_effects():
    """Both sides maximize numerically."""
    fit = agrees("nested_random_effects", tolerance=1e-5, **UNEVEN, unit="unit", estimator="nested_random_effects").fit
    assert_allclose([fit.sigma_e, fit.sigma_u, fit.sigma_cluster], FIGURES["nested_random_effects"]["sigma"], rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(FIGURES["nested_random_effects"]["log_likelihood"], abs=1e-7)
