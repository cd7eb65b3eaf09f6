"""The table in docs/models.md says what the product does."""

from pathlib import Path

import numpy as np
import pytest

from gstar_core import GstarError, analyse
from gstar_core.analyses.registry import ANALYSES
from tests.core.samples import panel

DATA = panel(n_clusters=12, mean_size=30).assign(e=lambda frame: frame.w + frame.z + np.sin(frame.y))
HEADER, _, *ROWS = (
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in (Path(__file__).parents[2] / "docs" / "models.md").read_text().split("\n\n")[2].splitlines()
)
MODELS = {
    "ols": ("y ~ x + d", {}),
    "panel": ("y ~ x + d", {"estimator": "random_effects", "unit": "g"}),
    "2sls": ("y ~ d | e ~ w + z", {}),
    "gmm": ("y ~ d | e ~ w + z", {"estimator": "gmm"}),
    "likelihood": ("I(y > 0) ~ x + d", {"estimator": "probit"}),
    "several_outcomes": ("c(y, z) ~ x + d", {}),
}
OPTIONS = {
    **{name: {"vcov": name} for name in ("CV1", "CV2", "CV3", "iid")},
    "multiway": {"cluster": ["g", "year"]},
    "survey": {"strata": "region"},
    "data-based df": {"df": "young"},
    "randomization": {"treatment": "d"},
    "cluster-estimates": {"hypotheses": "x"},
    "clustering-level": {"finer": "team"},
}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_each_pairing_works_or_is_refused_by_name(row):
    analysis = row[0] if row[0] in ANALYSES else "regression"
    options = {"cluster": "g"} | OPTIONS.get(row[0], {}) | ({"replications": 9} if ANALYSES[analysis].queued else {})
    for family, cell in zip(HEADER[1:], row[1:], strict=True):
        text, fields = MODELS[family]
        try:
            outcome = analyse(analysis, DATA, text, **options | fields).analysis
        except GstarError as error:
            outcome = error.code
        assert outcome == (analysis if cell == "yes" else "unsupported_estimator"), family


def test_the_table_lists_every_analysis():
    assert {row[0] for row in ROWS} >= set(ANALYSES) - {"regression"}
