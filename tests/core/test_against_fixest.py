"""Figures from R's fixest and estimatr, made by recorded/designs.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from tests.support.samples import column, term

FOLDER = Path(__file__).parent / "recorded"
FIGURES = json.loads((FOLDER / "designs.json").read_text())
DATA = (
    pd.read_csv(FOLDER / "panel.csv")
    .query("kept == 1")
    .assign(cohort=lambda d: np.array([3, 4, 10000])[d.g % 3], treat=lambda d: d.g % 2)
)
BY_UNIT = {"cluster": "g", "unit": "unit", "time": "year"}
CV2 = {"cluster": "g", "vcov": "CV2", "df": "bell_mccaffrey"}


def agree(rows, case):
    for name in {"estimate", "std_error", "df"} & FIGURES[case].keys():
        assert_allclose(column(rows, name), FIGURES[case][name], rtol=1e-7)


def test_sun_abraham():
    result = analyse("did", DATA, "y ~ x", **BY_UNIT, cohort="cohort", weights="w", method="sun_abraham", vcov="CV1")
    agree(result.event_times, "event_times")
    agree(result.tests[:1], "overall")


@pytest.mark.parametrize(
    ("case", "text", "fields"),
    [
        ("indicators", "y ~ i(year, treat, ref = 2) + l(x, 1) | g + year", BY_UNIT),
        ("driscoll_kraay", "y ~ x + z | unit", {"cluster": [], "vcov": "driscoll_kraay", "time": "year", "lags": 2}),
        ("instrumented", "y ~ z | grade ~ x + w", CV2),
        ("instrumented_weighted", "y ~ z | grade ~ x", CV2 | {"weights": "w"}),
    ],
)
def test_regressions(case, text, fields):
    result = analyse("regression", DATA, text, **fields)
    agree([term(result, name.replace("(Intercept)", "Intercept")) for name in FIGURES[case]["term"]], case)
