"""`did` against its estimators as their authors define them, and against regressions on written-out dummies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gstar_core.formats import encode
from gstar_core.inference.simulation import wild_weights
from tests.support import literal
from tests.support.samples import codes, column
from tests.support.staggered import DATA, NEVER, UNBALANCED, did, groups_of_treated, refused, rows_of, staggered


class Saturated:
    """A regression with a dummy for each cell, and averages of their coefficients."""

    def __init__(self, frame, has_a_dummy, keys, controls=(), weights=None, unit="unit"):
        self.frame = frame.assign(w=frame[weights] if weights else 1.0)
        self.cells = frame[has_a_dummy].groupby(keys).ngroup()
        cells = pd.get_dummies(self.cells, prefix="cell").reindex(frame.index, fill_value=False)
        names = [*cells.columns, *controls]
        self.model = literal.Regression.of(self.frame.join(cells), "y", names, (unit, "year"), "w")

    def contrasts(self, groups):
        sums = np.array([np.bincount(self.cells[r.index], self.frame.w[r.index], self.model.k) for r in groups])
        return sums / sums.sum(axis=1, keepdims=True)

    def agrees(self, rows, groups, vcov):
        contrasts = self.contrasts(groups)
        variance = self.model.variance(literal.members(self.frame.g), vcov)
        assert_allclose(column(rows, "estimate"), contrasts @ self.model.estimates, rtol=1e-8)
        assert_allclose(column(rows, "std_error") ** 2, np.diag(contrasts @ variance @ contrasts.T), rtol=1e-7)


def has_a_lead(frame):
    return (frame.cohort != NEVER) & (frame.since < -1)


def leads_of(frame):
    return [rows for _, rows in frame[has_a_lead(frame)].groupby("since")]


def variance_fields(vcov):
    return {"vcov": vcov} | ({"small_sample": "areg"} if vcov == "CV1" else {})


SETTINGS = [("CV1", None), ("CV1", "w"), ("CV2", None), ("CV3", None), ("CV3", "w")]


@pytest.mark.parametrize(("vcov", "weights"), SETTINGS)
@pytest.mark.parametrize("data", [DATA, UNBALANCED], ids=["balanced", "unbalanced"])
class TestAgainstDummies:
    def test_sun_abraham(self, data, vcov, weights):
        result = did(data, "y ~ x", method="sun_abraham", weights=weights, **variance_fields(vcov))
        expected = Saturated(data, (data.d == 1) | has_a_lead(data), ["cohort", "year"], ["x"], weights)
        leads = [row for row in result.event_times if row.event_time < 0]
        expected.agrees(rows_of(result) + leads, groups_of_treated(data) + leads_of(data), vcov)

    def test_extended_two_way_effects(self, data, vcov, weights):
        result = did(data, method="etwfe", weights=weights, **variance_fields(vcov))
        expected = Saturated(data, data.d == 1, ["cohort", "year"], (), weights)
        expected.agrees(rows_of(result), groups_of_treated(data), vcov)
        keyed = data.assign(key=data.cohort * data.d)
        second = Saturated(keyed, (data.d == 1) | has_a_lead(data), ["key", "since"], (), weights)
        second.agrees([row for row in result.event_times if row.event_time < 0], leads_of(data), vcov)

    def test_two_way_effects(self, data, vcov, weights):
        result = did(data, "y ~ x", method="twfe", weights=weights, **variance_fields(vcov))
        Saturated(data, data.d == 1, ["d"], ["x"], weights).agrees(result.tests[:1], [data[data.d == 1]], vcov)
        shown = (data.d == 1) | has_a_lead(data)
        by_time = [rows for _, rows in data[shown].groupby("since")]
        Saturated(data, shown, ["since"], ["x"], weights).agrees(result.event_times, by_time, vcov)
        assert "staggered_adoption" in codes(result)


@pytest.mark.parametrize("weights", [None, "size"])
@pytest.mark.parametrize("controls", [(), ("x",), ("trait",), ("x", "trait")], ids="+".join)
def test_on_a_balanced_panel_the_extended_regression_imputes(controls, weights):
    """Borusyak, Jaravel and Spiess's three steps."""
    years, shares = literal.dummies(DATA, "year"), DATA[weights].to_numpy() if weights else np.ones(len(DATA))
    columns = {"x": DATA[["x"]].to_numpy(), "trait": years * DATA[["trait"]].to_numpy()}
    design = np.hstack([literal.dummies(DATA, "unit"), years, *(columns[name] for name in controls)])
    root = np.sqrt(shares * (1 - DATA.d.to_numpy()))
    gaps = DATA.y - design @ (literal.pinv(design * root[:, None]) @ (DATA.y * root))
    expected = [np.average(gaps[rows.index], weights=shares[rows.index]) for rows in groups_of_treated(DATA)]
    result = did(text=f"y ~ {' + '.join(controls) or 1}", method="etwfe", weights=weights, vcov="CV1")
    assert_allclose(column(rows_of(result), "estimate"), expected, rtol=1e-8)


def test_sun_abraham_is_callaway_and_santanna_only_where_it_says_so():
    means = DATA.groupby(["cohort", "year"]).y.mean()
    result = did(method="sun_abraham", vcov="CV1")
    for cell in result.cells:
        start, year = int(cell.cohort), int(cell.period)
        expected = means[start, year] - means[start, start - 1] - means[NEVER, year] + means[NEVER, start - 1]
        assert cell.estimate == pytest.approx(expected, rel=1e-9)
    assert (len(result.cells), result.design.equals_callaway_santanna) == (15, True)
    for data, text, fields in [(UNBALANCED, "y ~ 1", {}), (DATA, "y ~ x", {}), (DATA, "y ~ 1", {"weights": "w"})]:
        assert not did(data, text, method="sun_abraham", vcov="CV1", **fields).design.equals_callaway_santanna


def test_repeated_cross_sections_take_the_cluster_as_their_unit():
    result = did(UNBALANCED, method="etwfe", unit=None, vcov="CV3")
    expected = Saturated(UNBALANCED, UNBALANCED.d == 1, ["cohort", "year"], unit="g")
    expected.agrees(rows_of(result), groups_of_treated(UNBALANCED), "CV3")


def test_degrees_of_freedom_and_the_pre_trend_test():
    result = did(method="sun_abraham", df="bell_mccaffrey", pre_periods=2)
    expected = Saturated(DATA, (DATA.d == 1) | has_a_lead(DATA), ["cohort", "year"])
    terms = expected.model.terms(literal.members(DATA.g), "CV2")
    overall, leads = expected.contrasts([DATA[DATA.d == 1]]), expected.contrasts(leads_of(DATA)[-2:])
    assert result.tests[0].df == pytest.approx(literal.satterthwaite((overall @ terms)[:, 0]))
    eta, variance = literal.hotelling(leads @ terms), expected.model.variance(literal.members(DATA.g), "CV2")
    statistic = expected.model.statistic(leads, np.zeros(2), variance) * (eta - 1) / eta
    assert (result.tests[1].statistic, result.tests[1].df) == pytest.approx((statistic, eta - 1))
    assert result.design.pre_trend_groups == ["-3", "-2"]


@pytest.mark.parametrize("method", ["imputation", "etwfe"])
def test_a_bootstrap_of_the_overall_effect(method):
    data = staggered(dates=(2002, 2004, NEVER), n_clusters=9)
    (row, _) = did(data, method=method, variant="WCR-C", distribution="rademacher", replications=512).tests
    expected, groups = Saturated(data, data.d == 1, ["cohort", "year"]), literal.members(data.g)
    contrast = expected.contrasts([data[data.d == 1]])
    observed, draws = literal.wild_bootstrap(
        expected.model, contrast, np.zeros(1), "WCR-C", groups, literal.every_weight(9), lambda m: m.variance(groups)
    )
    assert row.p_value == pytest.approx(literal.p_value(observed, draws))


@pytest.mark.parametrize("fields", [{"vcov": "CV1", "small_sample": "areg"}, {"df": "bell_mccaffrey"}, {"vcov": "CV3"}])
@pytest.mark.slow
def test_bands_come_from_the_largest_t_of_refitted_draws(fields):
    result, groups = did(method="sun_abraham", replications=39, **fields), literal.members(DATA.g)
    shown, vcov = (DATA.d == 1) | has_a_lead(DATA), fields.get("vcov", "CV2")
    expected = Saturated(DATA, shown, ["cohort", "year"])
    contrasts, model = expected.contrasts([rows for _, rows in DATA[shown].groupby("since")]), expected.model
    df, tails = column(result.event_times, "df"), []
    for weights in np.hstack(list(wild_weights(16, 39, 1, distribution="auto").pieces(0))).T:
        drawn = literal.Regression(model.x, model.residuals * weights[DATA.g], model.k)
        errors = np.sqrt(np.diag(contrasts @ drawn.variance(groups, vcov) @ contrasts.T))
        tails.append(stats.t.sf(np.abs(contrasts @ drawn.estimates) / errors, df).min())
    critical = stats.t.isf(np.quantile(tails, 0.05, method="lower"), df)
    widths = column(result.event_times, "band_high") - column(result.event_times, "estimate")
    assert_allclose(widths, critical * column(result.event_times, "std_error"), rtol=1e-6)


class TestWaysToGiveTheDates:
    EXPECTED = column(rows_of(did(vcov="CV1")), "estimate")

    @pytest.mark.parametrize("never", [None, 0, 2006, np.inf])
    def test_never_treated(self, never):
        data = DATA.assign(cohort=DATA.cohort.where(DATA.cohort != NEVER, never))
        assert_allclose(column(rows_of(did(data, vcov="CV1")), "estimate"), self.EXPECTED)

    @pytest.mark.parametrize("spell", [lambda year: pd.Timestamp(year, 3, 1), lambda year: f"2019M{year - 1994}"])
    def test_dates_and_text(self, spell):
        cohorts = DATA.cohort.map(lambda year: None if year == NEVER else spell(year))
        result = did(DATA.assign(year=DATA.year.map(spell), cohort=cohorts), vcov="CV1")
        assert_allclose(column(rows_of(result), "estimate"), self.EXPECTED)

    def test_a_missing_outcome_does_not_move_a_date(self):
        data = DATA.assign(y=DATA.y.where((DATA.unit != 0) | (DATA.since != 0)))
        by_treatment, by_cohort = did(data, cohort=None, treatment="d", vcov="CV1"), did(data, vcov="CV1")
        assert by_treatment.event_times == by_cohort.event_times
        assert "adoption_date_unknown" in codes(did(data.dropna(), cohort=None, treatment="d", vcov="CV1"))


class TestIrregularDesigns:
    def test_always_treated_units_are_left_out_and_named(self):
        data = staggered(dates=(1995, 2002, 2004, NEVER))
        result = did(data, vcov="CV1")
        assert (result.n_dropped["always_treated"], "always_treated" in codes(result)) == (48, True)
        assert result.tests == did(data[data.cohort != 1995], vcov="CV1").tests

    @pytest.mark.parametrize("method", ["imputation", "callaway_santanna", "etwfe", "sun_abraham"])
    def test_without_never_treated_units_the_last_cohort_is_the_control(self, method):
        data = staggered(dates=(2002, 2003, 2005))
        result = did(data, method=method, vcov="CV1")
        assert (result.n_dropped["no_comparison"], "no_never_treated" in codes(result)) == (32, True)
        assert result.tests == did(data[data.year < 2005], method=method, vcov="CV1").tests

    def test_a_cohort_of_one_cluster_is_named_and_has_no_test(self):
        result = did(DATA.assign(cohort=DATA.cohort.where(DATA.g != 0, 2005)))
        (message,) = (each.message for each in result.warnings if each.code == "rests_on_one_cluster")
        assert "cohort 2005 ('g' 0)" in message
        assert [row.p_value is None for row in result.cohorts] == [False, False, False, True]

    def test_one_treated_cluster_is_never_vouched_for(self):
        result = did(DATA.assign(cohort=np.where(DATA.g == 0, 2003, NEVER)))
        assert {row.reliability for row in result.tests} == {"unreliable"}
        assert "unreliable_test" in codes(result)

    def test_clusters_finer_than_the_units(self):
        assert "clusters_split_units" in codes(did(unit="g", cluster="unit", vcov="CV1"))

    def test_two_periods_have_no_pre_trend_test(self):
        result = did(subset="year in [2001, 2002]", vcov="CV1")
        assert (result.tests[1].p_value, "no_pre_trend_test" in codes(result)) == (None, True)

    def test_a_trend_before_treatment_is_found(self):
        assert did(DATA.assign(y=DATA.y + 9 * DATA.year * (DATA.cohort != NEVER))).tests[1].p_value < 0.05


BY_TREATMENT = {"cohort": None, "treatment": "d"}


@pytest.mark.parametrize(
    ("data", "fields", "code"),
    [
        (DATA.assign(d=DATA.d * (DATA.since != 2)), BY_TREATMENT, "treatment_switches_off"),
        (DATA.assign(d=DATA.d * (DATA.unit % 2)), BY_TREATMENT | {"unit": "g"}, "treatment_varies"),
        (DATA.assign(d=DATA.d * 2), BY_TREATMENT, "invalid_treatment"),
        (DATA.assign(cohort=DATA.cohort * DATA.d), {}, "invalid_cohort"),
        (DATA.assign(cohort=2003), {}, "no_comparison"),
        (DATA.assign(cohort=NEVER), {}, "no_treatment"),
        (DATA, {"text": "y ~ d"}, "not_identified"),
        (DATA, {"treatment": "d"}, "invalid_option"),
        (DATA, {"cohort": None}, "missing_option"),
        (DATA, {"hypotheses": "x"}, "unsupported_option"),
        (DATA, {"variant": "WCR-C", "vcov": "CV3"}, "unsupported_option"),
        (DATA, {"pre_periods": 9}, "unsupported_option"),
        (DATA, {"window": [3]}, "invalid_option"),
        (DATA, {"window": [2, -2]}, "invalid_option"),
        (DATA, {"window": [-3, -1]}, "invalid_option"),
        (DATA, {"window": [8, 9]}, "unsupported_option"),
        (DATA, {"anticipation": 4}, "no_treatment"),
        (DATA, {"comparison": "never"}, "unsupported_option"),
        (DATA, {"adjustment": "weighting"}, "unsupported_option"),
        (DATA, {"method": "callaway_santanna", "vcov": "CV2"}, "unsupported_option"),
        (DATA, {"method": "callaway_santanna", "text": "y ~ 1 | g^year"}, "unsupported_option"),
        (DATA, {"method": "callaway_santanna", "text": "y ~ cohort"}, "not_identified"),
        (DATA, {"estimator": "poisson"}, "unsupported_estimator"),
    ],
)
def test_refusals(data, fields, code):
    assert refused(data, **fields).code == code


def test_the_document_draws_the_event_study():
    page = encode(did(), "html").decode()
    assert "<svg" in page
    assert "Event time" in page


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_small_cohort_of_one_cluster_rules_out_wcr_s(seed):
    data = staggered(seed, [2004, *8 * [2002, 2003], *20 * [NEVER]], 37)
    sizes = np.random.default_rng(seed).lognormal(0, 1.2, 37)
    data["w"] = np.where(data.g == 0, 0.1, sizes[data.g])

    chosen, asked = (
        did(data, method="etwfe", weights="w", replications=999, **fields) for fields in ({}, {"variant": "WCR-S"})
    )
    assert chosen.tests[0].method in ("CV2", "CV3 (hansen)")
    assert any("far too wide, even for the overall effect; try" in each.message for each in asked.warnings)
