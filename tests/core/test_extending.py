"""docs/architecture.md says truly how to add an estimator or a variance, and where things are."""

import re
from pathlib import Path

import pytest

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.inference.variance import cv1
from gstar_core.inference.variance.registry import VARIANCES
from gstar_core.limits import Limits
from gstar_core.spec.regression import RegressionRequest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
ESTIMATOR, VARIANCE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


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
    packages = ("core", "worker", "service", "clients/python", "tests")
    paths = [path.as_posix() for package in packages for path in (ROOT / package).rglob("*")]
    named = re.findall(r"`([\w/]+(?:\.py|\.lua|\.json|/))`", PAGE)
    assert len(named) > 20
    assert [name for name in named if not any(path.endswith(f"/{name.rstrip('/')}") for path in paths)] == []
