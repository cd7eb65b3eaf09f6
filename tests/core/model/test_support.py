"""The table in docs/models.md says what the product does, for every estimator."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from gstar_core import GstarError, analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers.frames import table_from_frame
from gstar_core.fit.estimator import Input
from gstar_core.fit.estimators import ESTIMATORS
from gstar_core.fit.fitting import fit_model
from gstar_core.fit.several_outcomes import SEVERAL_OUTCOMES
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.model.checks import id_fields
from gstar_core.sample.selection import draw_sample
from gstar_core.spec import requests
from tests.support.samples import panel

DATA = panel(n_clusters=12, mean_size=30).assign(
    e=lambda frame: frame.w + frame.z + np.sin(frame.y),
    law=lambda frame: (frame.g % 2) * frame.post,
    yes=lambda frame: (frame.y > 0) * 1,
    person=lambda frame: frame.g * 1000 + frame.groupby(["g", "year"]).cumcount(),
)
HEADER, _, *ROWS = (
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in (Path(__file__).parents[3] / "docs" / "models.md").read_text().split("\n\n")[2].splitlines()
)
OPTIONS = {
    **{name: {"vcov": name} for name in ("CV1", "CV2", "CV3", "CV2L", "CV3L", "iid")},
    "multiway": {"cluster": ["g", "year"]},
    "driscoll_kraay": {"vcov": "driscoll_kraay", "cluster": [], "time": "year"},
    "conley": {"vcov": "conley", "cluster": [], "latitude": "x", "longitude": "z", "cutoff_km": 20},
    "dyadic": {"vcov": "dyadic", "cluster": ["g", "team"]},
    "did": {"time": "year", "treatment": "law"},
    "survey": {"strata": "region"},
    "data-based df": {"df": "young"},
    "randomization": {"treatment": "d"},
    "cluster-estimates": {"hypotheses": "x"},
    "clustering-level": {"finer": "team"},
}


def model_for(estimator):
    formula = "yes ~ d | e ~ w + z" if Input.INSTRUMENTS in estimator.takes else "yes ~ x + d"
    panel_ids = {"unit": "person", "time": "year"} if Input.PANEL in estimator.takes else {}
    return estimator.family, formula, {"estimator": estimator.name} | panel_ids


MODELS = [*map(model_for, ESTIMATORS), (SEVERAL_OUTCOMES, "c(y, z) ~ x + d", {})]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_each_pairing_works_or_is_refused_by_name(row):
    analysis, cells = row[0] if row[0] in ANALYSES else "regression", dict(zip(HEADER, row, strict=True))
    draws = ANALYSES[analysis].queued and analysis != "table"
    options = {"cluster": "g"} | OPTIONS.get(row[0], {}) | ({"replications": 9} if draws else {})
    for family, text, fields in MODELS:
        try:
            # With instruments, what was assigned is one of them.
            text = text.replace("d | e ~ w", "x | e ~ d") if analysis == "randomization" else text
            outcome = analyse(analysis, DATA, text, **options | fields).analysis
        except GstarError as error:
            outcome = error.code
        expected = analysis if cells[family] == "yes" else "unsupported_estimator"
        # The one exception, which the page states.
        is_exception = options["cluster"] != "g" and fields.get("estimator") == "nested_random_effects"
        assert outcome == ("missing_option" if is_exception else expected), fields


def test_the_table_lists_every_analysis_variance_and_family():
    assert {row[0] for row in ROWS} >= {*ANALYSES, *get_args(requests.Vcov)} - {"regression"}
    assert HEADER[1:] == list(dict.fromkeys(family for family, _, _ in MODELS))


def test_the_contract_names_every_estimator_and_no_other():
    assert {estimator.name for estimator in ESTIMATORS} == set(get_args(requests.Estimator))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda estimator: estimator.name)
def test_a_fit_holds_what_its_estimator_declares(estimator):
    _, text, fields = model_for(estimator)
    request, table = requests.Request(formula=text, cluster="g", **fields), table_from_frame(DATA).table
    formula = read_formula(text, table.schema, Limits())
    fit = fit_model(estimator, request, formula, draw_sample(request, formula, id_fields(request), table), Limits())
    assert (fit.first_stage is not None) == (Supply.FIRST_STAGE in estimator.supplies)
    assert (fit.restricted_scores is not None) == (Supply.RESTRICTED_SCORES in estimator.supplies)
    if Supply.HAT_MATRIX in estimator.supplies:
        clusters = (fit.smaller_sample or draw_sample(request, formula, id_fields(request), table)).grouping("g")
        np.testing.assert_array_equal(fit.projection.scores(clusters), fit.scores(clusters))
