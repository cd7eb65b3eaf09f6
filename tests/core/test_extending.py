"""docs/architecture.md says truly how to add a test, an estimator or a variance, and where things are."""

import re
import runpy
from pathlib import Path

import pytest

from gstar_core import analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.inference.variance import cv1
from gstar_core.inference.variance.registry import VARIANCES
from gstar_core.limits import Limits
from gstar_core.methods import CV1, METHODS
from gstar_core.spec.regression import RegressionRequest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
TEST, ESTIMATOR, VARIANCE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def new_test(tmp_path):
    """The file that the page shows, listed as it says."""
    (path := tmp_path / "effective_clusters.py").write_text(TEST, "utf-8")
    method, listed = runpy.run_path(str(path))["EffectiveClusters"](), list(METHODS)
    METHODS.append(method)
    yield method
    METHODS[:] = listed


SCHOOLS = {"data": "example:schools", "formula": "score ~ treated + baseline", "cluster": "school"}
DRAWS = {"replications": 999, "seed": 1}


def test_the_test_shown_is_run_and_simulated_by_a_report(new_test):
    report = analyse("report", **SCHOOLS, **DRAWS)
    (row,) = (row for row in report.methods if row.method == "CV1-G*")
    (alone,) = analyse("regression", **SCHOOLS, hypotheses="treated", df="effective_clusters").tests
    assert (row.df, row.p_value, row.conf_low) == pytest.approx((alone.df, alone.p_value, alone.conf_low))
    assert row.description.startswith("the usual errors, with degrees")
    # It has CV1's statistic and a larger critical value, so on the same outcomes it rejects less.
    rates = {row.method: row for row in report.stress_test}
    assert 0.02 < rates["CV1-G*"].worst_rate < rates["CV1"].worst_rate
    assert 0.5 < rates["CV1-G*"].power <= rates["CV1"].power


def test_it_is_recommended_in_its_own_words_where_no_other_candidate_holds(new_test):
    METHODS[:] = [CV1, new_test]
    advice = analyse("report", **SCHOOLS, **DRAWS).recommendation
    assert (advice.method, advice.rule[:11]) == ("CV1-G*", "stress_test")
    assert (
        "Inference uses CV1 with G* - 1 degrees of freedom (Carter, Schnepel and Steigerwald 2017)." in advice.paragraph
    )


def test_it_is_skipped_with_the_reason_where_it_does_not_apply(new_test):
    report = analyse(
        "report", "example:states", "female ~ age", cluster="state", estimator="logit", replications=19, seed=1
    )
    assert "not available for" in {row.method: row.reason for row in report.skipped}["CV1-G*"]


def test_the_estimator_shown_is_the_real_one():
    assert (ROOT / "core/gstar_core/fit/estimators/ols.py").read_text("utf-8").endswith(ESTIMATOR)


@pytest.mark.parametrize(
    "fields",
    [{}, {"cluster": ["state", "year"]}, {"estimator": "logit", "formula": "female ~ age"}],
    ids=["one-way", "two-way", "logit"],
)
def test_the_variance_shown_works_once_it_is_listed(fields, monkeypatch):
    class WithCV0(RegressionRequest):
        vcov: str = "CV1"

    def coefficients(**options):
        request = WithCV0(**{"formula": "log_wage ~ policy + age", "cluster": "state"} | fields | options)
        return ANALYSES["regression"].run(request, example_table("states"), Limits()).coefficients

    exec(VARIANCE, names := dict(vars(cv1)))
    monkeypatch.setitem(VARIANCES, "CV0", names["CV0"])
    assert coefficients(vcov="CV0") == coefficients(small_sample="none") != coefficients()


def test_every_file_and_folder_that_it_names_exists():
    packages = ("core", "worker", "service", "clients/python", "tests", "tools", "docs")
    paths = [path.as_posix() for package in packages for path in (ROOT / package, *(ROOT / package).rglob("*"))]
    named = re.findall(r"`([\w/]+(?:\.py|\.lua|\.json|/))`", PAGE)
    assert len(named) > 20
    assert [name for name in named if not any(path.endswith(f"/{name.rstrip('/')}") for path in paths)] == []
