import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.analyses.placebo import placebo_options
from gstar_core.analyses.steps import model_for
from gstar_core.inference.placebo import hc1
from gstar_core.inference.placebo.rejection_rates import _Placebo
from gstar_core.inference.simulation.draws import WildWeights
from gstar_core.limits import Limits
from gstar_core.spec.levels import PlaceboRequest
from tests.support.literal import Regression, members
from tests.support.samples import codes, formula, panel, refusal

DATA = panel(n_clusters=6, mean_size=25)
CASES = [
    ("cluster", ()),
    ("cluster", ("year",)),
    ("did", ("g", "year")),
    ("did", ("team", "g^shift", "year")),
    ("ar1", ("g", "year")),
]


def prepared(data, text, design, **fields):
    time = None if design == "cluster" else "year"
    request = PlaceboRequest(formula=text, cluster="g", design=design, time=time, seed=1, **fields)
    return _Placebo(model_for(request, pa.Table.from_pandas(data), Limits()), placebo_options(request))


def with_each(placebo, coefficients):
    return [
        DATA.assign(added=placebo.placebos.columns.dot(each), **{"g^shift": DATA.g * 3 + DATA["shift"]})
        for each in coefficients.T
    ]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("design", "effects"), CASES)
class TestAgainstRefitting:
    @pytest.mark.parametrize("level", ["g", "region", "team"])
    def test_t_statistics(self, design, effects, weights, level):
        placebo = prepared(DATA, formula(["x", "z"], effects), design, weights=weights, levels=level)
        coefficients, (tests,) = placebo.placebos.draw(np.random.default_rng(0), 3), placebo.levels
        for index, frame in enumerate(with_each(placebo, coefficients)):
            model, groups = Regression.of(frame, "y", ["added", "x", "z"], effects, weights), members(frame[level])
            found = {
                method: tests.statistics(tests.add(coefficients), method)[index] for method in ("CV1", "CV2", "CV3")
            }
            cv1 = analyse(
                "regression",
                frame,
                formula(["added", "x", "z"], effects),
                cluster=level,
                weights=weights,
                hypotheses="added",
            )
            assert found["CV1"] == pytest.approx(cv1.tests[0].statistic, rel=1e-8)
            if "rests_on_one_cluster" not in codes(cv1):
                for vcov in ("CV2", "CV3"):
                    assert found[vcov] == pytest.approx(
                        model.statistic(np.eye(1, 3), np.zeros(1), model.variance(groups, vcov)), rel=1e-6
                    )

    @pytest.mark.parametrize("variant", ["WCR-C", "WCR-S"])
    def test_bootstrap_p_values(self, design, effects, weights, variant):
        placebo = prepared(DATA, formula(["x", "z"], effects), design, weights=weights)
        coefficients, (tests,) = placebo.placebos.draw(np.random.default_rng(0), 4), placebo.levels
        found = tests.wild_p_values(
            tests.add(coefficients),
            variant,
            list(WildWeights(distribution="webb", n_groups=6, replications=499, seed=7).all_pieces()),
        )
        options = {
            "cluster": "g",
            "weights": weights,
            "hypotheses": "added",
            "variant": variant,
            "seed": 7,
            "replications": 499,
        }
        results = [
            analyse("wild-bootstrap", each, formula(["added", "x", "z"], effects), **options)
            for each in with_each(placebo, coefficients)
        ]
        assert list(found) == [each.tests[0].p_value for each in results]

    def test_hc1_decisions(self, design, effects, weights):
        placebo = prepared(DATA, formula(["x", "z"], effects), design, weights=weights, methods="HC1")
        coefficients = placebo.placebos.draw(np.random.default_rng(0), 3)
        for index, frame in enumerate(with_each(placebo, coefficients)):
            p_value = (
                analyse(
                    "regression",
                    frame,
                    formula(["added", "x", "z"], effects),
                    cluster=[],
                    weights=weights,
                    hypotheses="added",
                )
                .tests[0]
                .p_value
            )
            for level in (0.2 * p_value, 0.999 * p_value, 1.001 * p_value, (1 + p_value) / 2):
                assert placebo.hc1.rejects(coefficients, 1 - level)[index] == (level > p_value)


def test_hc1_rarely_needs_the_rows_of_a_large_sample(monkeypatch):
    data = panel(n_clusters=20, mean_size=4000)
    placebo = prepared(data, "y ~ x | g + year", "did", methods="HC1")
    coefficients, calls = placebo.placebos.draw(np.random.default_rng(0), 100), []
    exact = [abs(placebo.hc1.with_residuals @ each) / placebo.hc1._exact_root(each) > 1.96 for each in coefficients.T]
    monkeypatch.setattr(hc1.PlaceboHC1, "_exact_root", lambda *_: calls.append(1) or np.nan)
    found = placebo.hc1.rejects(coefficients, 0.95)
    assert len(calls) < 10
    assert (found != exact).sum() <= len(calls)


def test_the_regressors_follow_their_designs():
    data, rng = panel(n_clusters=8, n_periods=5).query("year != 2003"), np.random.default_rng(0)
    laws = prepared(data, "y ~ x", "did", n_treated=3).placebos.draw(rng, 2000).reshape(8, 4, -1)
    assert (laws[:, -1].sum(axis=0) == 3).all()
    assert (np.diff(laws, axis=1) >= 0).all()
    assert_allclose(laws.mean(axis=(0, 2)), [0, 1 / 8, 2 / 8, 3 / 8], atol=0.01)
    series = prepared(data, "y ~ x", "ar1", rho=0.6, delta=1).placebos.draw(rng, 20_000).reshape(8, 4, -1)
    gaps = np.abs(np.subtract.outer(*[np.array([0, 1, 2, 4])] * 2))
    assert_allclose(np.cov(np.hstack(series)), 0.6**gaps / (1 - 0.36), atol=0.03)
    noisy = prepared(panel(n_clusters=8, mean_size=400), "y ~ x", "ar1", delta=0).placebos
    assert np.var([noisy.columns.dot(each) for each in noisy.draw(rng, 50).T]) == pytest.approx(1, abs=0.04)


def test_rates_show_which_level_to_believe():
    options = {"cluster": "state", "time": "year", "design": "did", "levels": ["state_year", "state"], "seed": 1}
    result = analyse(
        "placebo",
        "example:states",
        "log_wage ~ age | state + year",
        replications=600,
        methods=["HC1", "CV1", "CV3"],
        **options,
    )
    rates = {(row.method, row.level): row for row in result.rejection_rates}
    assert rates["HC1", "none"].rejection_rate > rates["CV1", "state_year"].rejection_rate > 0.15
    row = rates["CV3", "state"]
    assert abs(row.rejection_rate - 0.05) < 0.03
    assert row.std_error == pytest.approx(np.sqrt(row.rejection_rate * (1 - row.rejection_rate) / 600))


@pytest.mark.parametrize(
    ("text", "fields", "code"),
    [
        ("y ~ x | g", {}, "placebo_absorbed"),
        ("y ~ x + C(g)", {"methods": "HC1"}, "placebo_absorbed"),
        ("y ~ x", {"design": "did"}, "missing_option"),
        ("y ~ x", {"n_treated": 6}, "invalid_option"),
        ("y ~ x", {"rho": 0.2}, "unsupported_option"),
        ("y ~ x", {"hypotheses": "x"}, "unsupported_option"),
    ],
)
def test_refusals(text, fields, code):
    assert refusal("placebo", DATA, text, cluster="g", **fields).code == code
