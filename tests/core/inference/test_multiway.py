import numpy as np
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from tests.support.literal import Regression, members
from tests.support.samples import codes, column, panel, term

DATA = panel(1, n_clusters=9, n_periods=8)
MODEL = Regression.of(DATA, "y", ["x", "z"], weights="w")


def variance_of_x(**fields):
    result = analyse("regression", DATA, "y ~ x + z", weights="w", **{"cluster": ["g", "year"]} | fields)
    return term(result, "x").std_error ** 2


@pytest.mark.parametrize("vcov", ["CV1", "CV3"])
class TestEveryOption:
    @pytest.mark.parametrize("names", [["g", "year"], ["g", "year", "shift"]])
    def test_inclusion_and_exclusion(self, vcov, names):
        expected = MODEL.multiway([DATA[name] for name in names], vcov)[0, 0]
        assert variance_of_x(cluster=names, vcov=vcov) == pytest.approx(expected, rel=1e-9)

    def test_two_terms_the_largest_and_one_factor(self, vcov):
        groupings = members(DATA.g), members(DATA.year), members(DATA.g, DATA.year)
        by_g, by_year, by_both = (MODEL.variance(groups, vcov)[0, 0] for groups in groupings)
        assert variance_of_x(vcov=vcov, multiway="two_term") == pytest.approx(by_g + by_year)
        assert variance_of_x(vcov=vcov, multiway="max_se") == pytest.approx(
            max(by_g, by_year, by_g + by_year - by_both)
        )
        plain = np.array([by_g, by_year, -by_both]) / [MODEL.factor(len(groups), vcov) for groups in groupings]
        assert variance_of_x(vcov=vcov, cluster_factor="min") == pytest.approx(plain.sum() * MODEL.factor(8, vcov))


def test_cv3_with_absorbed_effects_in_both_dimensions():
    expected = Regression.of(DATA, "y", ["x"], ["g", "year"]).multiway([DATA.g, DATA.year], "CV3")[0, 0]
    row = term(analyse("regression", DATA, "y ~ x | g + year", cluster=["g", "year"], vcov="CV3"), "x")
    assert (row.std_error**2, row.df) == (pytest.approx(expected), 7)


def test_a_nested_dimension_reduces_to_the_coarser():
    both, coarse = (analyse("regression", DATA, "y ~ x", cluster=names) for names in (["team", "g"], ["g"]))
    assert both.coefficients == coarse.coefficients
    assert "nested_clusters" in codes(both)


class TestNegativeVariance:
    @staticmethod
    def fit(**fields):
        return analyse("regression", DATA, "y ~ x + C(year)", cluster=["g", "year"], return_vcov=True, **fields)

    literal = Regression.of(
        DATA.assign(**{f"t{t}": DATA.year == t for t in range(2001, 2008)}),
        "y",
        ["x", *(f"t{t}" for t in range(2001, 2008))],
    )
    diagonal = literal.multiway([DATA.g, DATA.year]).diagonal()

    def test_is_null_and_leaves_the_other_coefficients_alone(self):
        result = self.fit()
        assert (self.diagonal < 0).any()
        assert_allclose(
            column(result.coefficients[1:], "std_error") ** 2, np.where(self.diagonal > 0, self.diagonal, np.nan)
        )
        assert "negative_variance" in codes(result)

    def test_is_repaired_only_on_request(self):
        data = DATA.assign(one=1.0, **{f"t{t}": DATA.year == t for t in range(2001, 2008)})
        model = Regression(
            data[["one", "x", *(f"t{t}" for t in range(2001, 2008))]].to_numpy(float), data.y.to_numpy(), 9
        )
        values, vectors = np.linalg.eigh(model.multiway([DATA.g, DATA.year]))
        result = self.fit(multiway="eigenvalue")
        assert_allclose(result.vcov.matrix, vectors * np.maximum(values, 0) @ vectors.T, atol=1e-12)
        (warning,) = (each for each in result.warnings if each.code == "variance_repaired")
        assert "units" in warning.message

    @pytest.mark.parametrize("effects", ["", " | shift"])
    def test_reghdfes_repair_standardizes_the_slopes(self, effects):
        years = {f"t{t}": 1.0 * (DATA.year == t) for t in range(2001, 2008)}
        data, names = DATA.assign(**years), ["x", *years]
        model = Regression.of(data, "y", names, ["shift"] if effects else [])
        units = np.outer(*[data[names].std()] * 2)
        values, vectors = np.linalg.eigh(model.multiway([DATA.g, DATA.year]) * units)
        options = {"cluster": ["g", "year"], "multiway": "eigenvalue_scaled", "return_vcov": True}
        result = analyse("regression", data, f"y ~ x + C(year){effects}", **options)
        expected = vectors * np.maximum(values, 0) @ vectors.T / units
        assert values[0] < 0
        assert_allclose(np.array(result.vcov.matrix)[-8:, -8:], expected, atol=1e-12)
        assert not any("units" in each.message for each in result.warnings)

    @pytest.mark.parametrize(("outcomes", "rescaled"), [("y", "x"), ("c(y, z)", "x"), ("c(y, z)", "z")])
    def test_only_reghdfes_repair_is_free_of_units(self, outcomes, rescaled):
        def statistics(multiway, scale):
            data = DATA.assign(**{rescaled: DATA[rescaled] * scale})
            result = analyse("regression", data, f"{outcomes} ~ x + C(year)", cluster=["g", "year"], multiway=multiway)
            return column(result.coefficients, "statistic")

        assert_allclose(statistics("eigenvalue_scaled", 1e6), statistics("eigenvalue_scaled", 1), rtol=1e-7)
        assert not np.allclose(statistics("eigenvalue", 1e3), statistics("eigenvalue", 1), rtol=1e-2)


@pytest.mark.parametrize("lags", [1, 3])
def test_thompsons_lags_respect_gaps(lags):
    data = DATA[DATA.year != 2003]
    model = Regression.of(data, "y", ["x"])
    scores = model.influence[0] * model.residuals
    related = np.equal.outer(*[data.g.to_numpy()] * 2) | (
        np.abs(np.subtract.outer(*[data.year.to_numpy()] * 2)) <= lags
    )
    result = analyse("regression", data, "y ~ x", cluster=["g", "year"], time="year", lags=lags, small_sample="none")
    assert term(result, "x").std_error ** 2 == pytest.approx(scores @ related @ scores)
