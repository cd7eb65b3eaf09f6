"""Deletions and resamples that lose a coefficient, and those that lose only what is the cluster's own."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from gstar_core import analyse
from gstar_core.inference.leverage import cluster_batches, hat_matrix
from tests.core.inference.test_pairs_bootstrap import pairs, resamples
from tests.core.inference.test_placebo import prepared
from tests.core.inference.test_wild_bootstrap import assert_same_draws, bootstrap
from tests.support import literal
from tests.support.literal import Regression, dummies, every_weight, members, pinv
from tests.support.samples import codes, column, formula, panel, term


def with_treatments(data):
    one = (data.g == 2) * 1
    products = {"one_post": one * data.post, "most_post": (1 - one) * data.post, "one_z": one * data.z}
    return data.assign(one=one, most=1 - one, constant=1, y=data.y + 3, late=one * (data.year == 2003), **products)


DATA = with_treatments(panel(n_clusters=6, mean_size=8))
DATA = DATA.assign(
    cell=DATA.region * 10 + DATA.year % 10, stray=np.where(DATA.one_z == DATA.one_z.max(), 9, DATA["shift"])
)
LOSING = [
    (["one", "x"], [], []),
    (["most", "x"], [], []),
    (["one_post", "one", "post"], [], []),
    (["most", "one_z", "x"], [], ["year"]),
    (["most", "x"], [], ["year", "shift"]),
    (["one_post", "late", "x"], ["g"], ["year"]),
    (["most_post", "x"], ["g"], ["year"]),
    (["most_post", "x"], ["team"], ["cell", "stray"]),
]
"""Regressors of which the first is lost with cluster 2, effects nested in the clusters, and effects across them."""


def as_hansen_codes_it(data, regressors, nested, crossed, weights=None):
    """Nested effects are swept out; the others are dummies, less each set's first."""
    root = np.sqrt(data[weights].to_numpy(float))[:, None] if weights else np.ones((len(data), 1))
    columns = [data[regressors + ["constant"] * (not nested)], *(dummies(data, name)[:, 1:] for name in crossed)]
    both = np.hstack([*columns, data[["y"]]]) * root
    if nested:
        swept = linalg.orth(dummies(data, *nested) * root)
        both = both - swept @ (swept.T @ both)
    return Regression(both[:, :-1], both[:, -1], len(regressors))


@pytest.fixture(params=["rows", "cross-products"])
def both_kernels(request, monkeypatch):
    if request.param == "cross-products":
        monkeypatch.setattr(cluster_batches, "_LARGE", 0)
        monkeypatch.setattr(hat_matrix, "DENSE_NUMBERS", 0)


@pytest.mark.usefixtures("both_kernels")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("regressors", "nested", "crossed"), LOSING)
class TestALostContrast:
    def fit(self, regressors, effects, **fields):
        return analyse("regression", DATA, formula(regressors, effects), cluster="g", vcov="CV3", **fields)

    def test_cv3_takes_the_shortest_solution(self, regressors, nested, crossed, weights):
        result = self.fit(regressors, nested + crossed, weights=weights, return_vcov=True)
        places = [result.vcov.terms.index(name) for name in regressors]
        expected = as_hansen_codes_it(DATA, regressors, nested, crossed, weights).variance(members(DATA.g), "CV3")
        assert_allclose(np.array(result.vcov.matrix)[np.ix_(places, places)], expected, rtol=1e-7, atol=1e-10)
        assert {"rests_on_one_cluster", "singular_deletions"} <= codes(result)

    def test_hansens_scale_and_degrees_of_freedom(self, regressors, nested, crossed, weights):
        model = as_hansen_codes_it(DATA, regressors, nested, crossed, weights)
        contrast = np.array([1, -2, 0][: model.k])
        whole = contrast @ model.influence
        terms = np.tile(-whole, (6, 1))
        for each, rows in zip(terms, members(DATA.g), strict=True):
            others = np.setdiff1d(np.arange(len(DATA)), rows)
            each[others] += contrast @ pinv(model.x[others])[: model.k]
        error = np.linalg.norm(terms @ model.y) * np.linalg.norm(whole) / np.linalg.norm(terms)
        hypotheses = f"{regressors[0]} - 2*{regressors[1]}"
        (row,) = self.fit(regressors, nested + crossed, weights=weights, df="hansen", hypotheses=hypotheses).tests
        assert (row.std_error, row.df) == pytest.approx((error, literal.satterthwaite(terms)), rel=1e-7)

    @pytest.mark.parametrize("variant", ["WCR-V", "WCR-B", "WCU-V"])
    @pytest.mark.parametrize("tested", [1, 2])
    def test_bootstraps_studentize_each_draw_alike(self, regressors, nested, crossed, weights, variant, tested):
        model, groups = as_hansen_codes_it(DATA, regressors, nested, crossed, weights), members(DATA.g)
        variance = partial(Regression.variance, groups=groups, vcov="CV3")
        matrix, values = np.eye(tested, model.k), np.full(tested, 0.3)
        observed, draws = literal.wild_bootstrap(model, matrix, values, variant, groups, every_weight(6), variance)
        hypotheses = ", ".join(f"{name} = 0.3" for name in regressors[:tested])
        text = formula(regressors, nested + crossed)
        result = bootstrap(DATA, text, variant=variant, weights=weights, hypotheses=hypotheses)
        assert_same_draws(result, observed, draws)


@pytest.mark.parametrize(
    ("absorbed", "written"),
    [("most_post | g + year", "most_post + C(g) + C(year)"), ("most + x | year", "most + x + C(year)")],
)
def test_absorbed_effects_equal_dummies_when_the_contrast_is_lost(absorbed, written):
    first, second = (
        term(analyse("regression", DATA, f"y ~ {text}", cluster="g", vcov="CV3", df="hansen"), absorbed.split()[0])
        for text in (absorbed, written)
    )
    assert (first.std_error, first.df) == pytest.approx((second.std_error, second.df))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_a_term_that_survives_do_not_matter(scale):
    plain, scaled = (
        term(analyse("regression", data, "y ~ one_post + x | g + year", cluster="g", vcov="CV3"), "one_post")
        for data in (DATA, DATA.assign(x=DATA.x * scale))
    )
    assert scaled.std_error == pytest.approx(plain.std_error, rel=1e-9)


def test_hansens_test_holds_its_level_with_one_treated_cluster():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(15), 4)
    samples = ({"y": list(rng.normal(size=15)[g] + rng.normal(size=60)), "g": g.tolist()} for _ in range(150))
    results = (analyse("regression", each, "y ~ I(g == 0)", cluster="g", vcov="CV3", df="hansen") for each in samples)
    assert np.mean([result.coefficients[1].p_value < 0.05 for result in results]) <= 0.05


@pytest.mark.parametrize("n_treated", [1, 5])
@pytest.mark.parametrize(("design", "effects"), [("cluster", []), ("cluster", ["year"]), ("did", ["g", "post"])])
def test_placebos_take_the_cv3_of_regression(design, effects, n_treated):
    data = DATA.assign(year=DATA.post)
    placebo = prepared(data, formula(["x", "one_z"], effects), design, n_treated=n_treated, weights="w")
    coefficients, (tests,) = placebo.placebos.draw(np.random.default_rng(0), 12), placebo.levels
    options = {"cluster": "g", "weights": "w", "vcov": "CV3", "hypotheses": "added"}
    frames = (data.assign(added=placebo.placebos.columns.dot(each)) for each in coefficients.T)
    results = [analyse("regression", frame, formula(["added", "x", "one_z"], effects), **options) for frame in frames]
    expected = [result.tests[0].statistic for result in results]
    assert_allclose(tests.statistics(tests.add(coefficients), "CV3"), expected, rtol=1e-6)


def firms_in_states(n_movers):
    rng = np.random.default_rng(1)
    firm, year = np.divmod(np.arange(30 * 6), 6)
    g = np.where((firm < n_movers) & (year > 2), (firm + 1) % 10, firm % 10)
    x = rng.normal(size=len(g))
    data = pd.DataFrame({"g": g, "firm": firm, "year": year, "x": x, "near": x + rng.normal(size=len(g))})
    y = 0.3 * x + rng.normal(size=len(g))
    return data.assign(y=y, z=rng.normal(size=len(g)), n=1 + rng.poisson(np.exp(1 + 0.3 * x)), yes=(y > 0) * 1)


OWN = [
    (1, "y ~ x | firm + year", {}),
    (20, "y ~ x | firm + year", {}),
    (1, "y ~ x + C(firm) + C(year)", {}),
    (0, "y ~ x + year:C(g) | g", {}),
    (0, "y ~ x + year:C(g) + C(g) + C(year)", {}),
    (0, "y ~ x + year:C(g) - 1", {"estimator": "first_difference", "unit": "firm", "time": "year"}),
    (0, "n ~ x + C(g) + C(year)", {"estimator": "poisson"}),
    (1, "n ~ C(firm) + x + year:C(g)", {"estimator": "poisson"}),
    (0, "yes ~ x + C(g)", {"estimator": "logit"}),
    (0, "yes ~ x + C(g)", {"estimator": "ordered_probit"}),
    (1, "y ~ C(firm) | x ~ near + z", {}),
    (1, "y ~ 1 | firm + year | x ~ near", {}),
    (0, "c(y, z) ~ x + C(g)", {}),
]


@pytest.mark.parametrize(("n_movers", "text", "fields"), OWN)
class TestWhatIsAClustersOwn:
    def estimates(self, samples, text, fields):
        results = (analyse("regression", sample, text, cluster="year", **fields) for sample in samples)
        return np.array([term(result, self.name(text)).estimate for result in results])

    def name(self, text):
        return "y:x" if text.startswith("c(") else "x"

    @pytest.mark.parametrize("singular", ["keep", "drop"])
    def test_goes_with_it_in_cv3(self, n_movers, text, fields, singular):
        data = firms_in_states(n_movers)
        result = analyse("regression", data, text, cluster="g", vcov="CV3", singular=singular, **fields)
        row = term(result, self.name(text))
        changes = self.estimates((data[data.g != g] for g in range(10)), text, fields) - row.estimate
        assert (row.std_error, row.df) == (pytest.approx(np.sqrt(0.9 * changes @ changes), rel=1e-6), 9)
        assert "singular_deletions" not in codes(result)

    def test_goes_with_it_in_a_resample(self, n_movers, text, fields):
        data = firms_in_states(n_movers)
        result = pairs(data, text, hypotheses=self.name(text), **fields)
        samples = resamples(data)
        if "unit" in fields:
            samples = (sample.assign(firm=sample.firm + 100 * sample["copy"]) for sample in samples)
        spread = self.estimates(samples, text, fields).std(ddof=1)
        assert term(result, self.name(text)).std_error == pytest.approx(spread, rel=1e-6)
        assert (result.singular_resamples, result.tests[0].invalid_draws) == (0, 0)


def test_diagnostics_find_no_singular_deletion_when_a_firm_moves():
    result = analyse("diagnostics", firms_in_states(1), "y ~ x | firm + year", cluster="g")
    assert result.summary[0].singular_deletions == 0


@pytest.mark.parametrize("text", ["y ~ x | stray", "y ~ x + C(stray)", "y ~ 1 | stray | x ~ I(x + z)"])
def test_a_level_that_one_cluster_happens_to_hold_is_singular_as_in_summclust(text):
    result = analyse("regression", DATA, text, cluster="g", vcov="CV3", singular="drop")
    assert term(result, "x").df == 4


@pytest.mark.parametrize("treatment", ["one", "most"])
def test_refitted_estimators_take_the_shortest_solution_too(treatment):
    alone, together = (
        analyse("regression", DATA, f"{outcomes} ~ {treatment} + x", cluster="g", vcov="CV3")
        for outcomes in ("y", "c(y, z)")
    )
    assert_allclose(column(together.coefficients[:3], "std_error"), column(alone.coefficients, "std_error"))
    assert "singular_deletions" in codes(together)


def test_a_poisson_effect_of_one_cluster_is_not_significant_by_cv3():
    row = term(analyse("regression", DATA, "f ~ one", cluster="g", vcov="CV3", estimator="poisson"), "one")
    assert row.p_value > 2 * stats.t.sf(np.sqrt(6 / 5), 5)
