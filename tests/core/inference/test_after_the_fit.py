"""Marginal effects and smooth functions against numerical derivatives, and joint variances against stacked scores."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

from gstar_core import analyse
from tests.support import literal
from tests.support.samples import codes, column, panel, refusal, term

DATA = panel(n_clusters=30).assign(
    yes=lambda d: (d.y > 0) * 1,
    grade=lambda d: np.digitize(d.y, [-0.5, 0.7]) + 1,
    n=lambda d: np.round(np.exp(d.y / 2)),
)
RIGHT = "x + I(x^2) + log(z) + C(shift) + x:C(shift) + x:log(z)"


def fitted(text, data=DATA, **fields):
    return analyse("regression", data, text, **{"cluster": "g", "return_vcov": True} | fields)


def numerical_gradient(function, at):
    return np.array([(function(at + step) - function(at - step)) / 2e-4 for step in 1e-4 * np.eye(len(at))])


def predictions(estimator, estimates, frame):
    x, z, one, two = frame.x, np.log(frame.z), frame["shift"] == 1, frame["shift"] == 2
    columns = np.column_stack([x, x**2, z, one, two, x * one, x * two, x * z])
    if estimator.startswith("ordered"):
        cdf = special.expit if estimator.endswith("logit") else special.ndtr
        return np.diff(cdf(estimates[8:] - (columns @ estimates[:8])[:, None]), prepend=0, append=1)
    index = estimates[0] + columns @ estimates[1:] + (np.log(frame.f) if estimator == "poisson" else 0)
    mean = {"ols": np.positive, "probit": special.ndtr, "poisson": np.exp}.get(estimator, special.expit)
    return np.asarray(mean(index))[:, None]


@pytest.mark.parametrize(
    ("estimator", "outcome", "fields"),
    [
        ("ols", "y", {"vcov": "CV2"}),
        ("logit", "yes", {"vcov": "CV3L"}),
        ("probit", "yes", {"weights": "w"}),
        ("poisson", "n", {"cluster": ["g", "year"], "multiway": "two_term"}),
        ("fractional_logit", "plogis(y)", {"cluster": [], "vcov": "driscoll_kraay", "time": "team"}),
        ("ordered_logit", "grade", {"weights": "w", "strata": "d"}),
        ("ordered_probit", "grade", {}),
    ],
)
def test_margins_are_averages_of_changed_predictions(estimator, outcome, fields):
    offset = " + offset(log(f))" * (estimator == "poisson")
    result = fitted(f"{outcome} ~ {RIGHT}{offset}", estimator=estimator, margins=["x", "z", "i.shift"], **fields)
    weights, estimates = DATA.w if "weights" in fields else None, column(result.coefficients, "estimate")

    def margins(at):
        def change(first, second, step=1.0):
            difference = predictions(estimator, at, DATA.assign(**first)) - predictions(
                estimator, at, DATA.assign(**second)
            )
            return np.average(difference / np.reshape(step, (-1, 1)), axis=0, weights=weights)

        slopes = [change({"x": DATA.x + 1e-4}, {"x": DATA.x - 1e-4}, 2e-4)]
        slopes.append(change({"z": DATA.z * (1 + 1e-4)}, {"z": DATA.z * (1 - 1e-4)}, 2e-4 * DATA.z))
        return np.concatenate([*slopes, *(change({"shift": level}, {"shift": 0}) for level in (1, 2))])

    gradients = numerical_gradient(margins, estimates)
    assert_allclose(column(result.margins, "estimate"), margins(estimates), rtol=1e-6, atol=1e-9)
    errors = np.sqrt(np.diag(gradients.T @ np.array(result.vcov.matrix) @ gradients))
    assert_allclose(column(result.margins, "std_error"), errors, rtol=1e-5)
    categories = ["1:", "2:", "3:"] if estimator.startswith("ordered") else [""]
    names = ["x", "z", "C(shift)[T.1]", "C(shift)[T.2]"]
    assert [row.term for row in result.margins] == [each + name for name in names for each in categories]


def test_statsmodels_agrees():
    theirs = smf.logit("yes ~ x + z", DATA).fit(disp=0).get_margeff()
    ours = fitted("yes ~ x + z", estimator="logit", vcov="iid", margins=["x", "z"]).margins
    assert_allclose(
        [column(ours, "estimate"), column(ours, "std_error")], [theirs.margeff, theirs.margeff_se], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        ("poly(x, 3) + z", "x + I(x^2) + I(x^3) + z", "x"),
        ("i(shift, x) + C(shift)", "x * C(shift)", "x"),
        ("i(shift, ref = 1) + x", "C(shift, base = 1) + x", "shift"),
        ("x + pmax(x, 0)", "x + abs(x)", "x"),
        ("I(2^x / z)", "I(exp(x * log(2) - log(z)))", "x"),
    ],
)
def test_how_a_model_is_written_does_not_matter(first, second, name):
    rows = [fitted(f"yes ~ {each}", estimator="logit", margins=name).margins for each in (first, second)]
    for figure in ("estimate", "std_error"):
        assert_allclose(column(rows[0], figure), column(rows[1], figure), rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("y ~ x + x:z | g + year", {"vcov": "CV2", "df": "bell_mccaffrey"}),
        ("y ~ x + x:z", {"vcov": "CV3", "df": "hansen"}),
        ("y ~ x + x:z", {"estimator": "correlated_random_effects"}),
        ("y ~ z | x + x:z ~ w + w:z + f", {"estimator": "liml"}),
    ],
)
def test_in_a_linear_model_a_margin_is_a_contrast(text, fields):
    result = fitted(
        text, margins="x", hypotheses=f"x + {float(DATA.z.mean())!r} * x:z", **fields | {"return_vcov": False}
    )
    for figure in ("estimate", "std_error", "df", "p_value", "conf_low"):
        assert getattr(result.margins[0], figure) == pytest.approx(getattr(result.tests[0], figure))


def test_each_outcome_and_each_equation_has_its_margins():
    alone = fitted("yes ~ x", estimator="logit", margins="x").margins[0]
    together = fitted("c(post, yes) ~ x", estimator="logit", margins="x").margins
    joined = fitted("y ~ z", equations=[{"formula": "yes ~ x", "estimator": "logit"}], margins="x").margins
    assert [row.term for row in (*together, *joined)] == ["post:x", "yes:x", "yes:x"]
    for row in (together[1], joined[0]):
        assert (row.estimate, row.std_error) == pytest.approx((alone.estimate, alone.std_error))


def test_a_margin_that_the_data_do_not_give_is_null_and_explained():
    absorbed = fitted("y ~ d * x | g", margins=["d", "x"])
    empty_cell = fitted("y ~ C(shift) * C(post)", subset="shift < 2 | post", margins="shift")
    twins = fitted("yes ~ x + twin", DATA.assign(twin=2 * DATA.x), estimator="logit", margins="x")
    assert [[row.estimate is None for row in each.margins] for each in (absorbed, empty_cell, twins)] == [
        [True, False],
        [False, True],
        [True],
    ]
    assert all("not_identified" in codes(each) for each in (absorbed, empty_cell, twins))
    assert "jumps_left_out" in codes(fitted("y ~ x + I(x > 0)", margins="x"))


@pytest.mark.parametrize(
    ("text", "fields", "words"),
    [
        ("yes ~ x | year", {"estimator": "logit"}, "write them as C(x)"),
        ("y ~ z | g[x]", {}, "absorbed effect"),
        ("y ~ I(x > 0)", {}, "flat in 'x'"),
        ("y ~ z", {}, "no column of which a regressor"),
    ],
)
def test_margins_that_cannot_be_had_are_refused(text, fields, words):
    assert words in refusal("regression", DATA, text, cluster="g", margins="x", **fields).detail


@pytest.mark.parametrize(
    ("text", "function", "null"),
    [
        ("x / Intercept = 1", lambda b: b[1] / b[0], 1),
        ("2 = exp(x)", lambda b: 2 - np.exp(b[1]), 0),
        ("exp(x) - 1 = log(2)", lambda b: np.exp(b[1]) - 1, np.log(2)),
        ("-x / (2 * I(x^2))", lambda b: -b[1] / (2 * b[2]), 0),
        ("x * log(z) = x^2", lambda b: b[1] * b[3] - b[1] ** 2, 0),
        ("sqrt(x) + plogis(Intercept + x)", lambda b: np.sqrt(b[1]) + special.expit(b[0] + b[1]), 0),
    ],
)
def test_a_smooth_function_is_tested_by_its_gradient(text, function, null):
    result = fitted("I(y + 3 + x^2) ~ x + I(x^2) + log(z)", hypotheses=text, vcov="CV3")
    estimates, (row,) = column(result.coefficients, "estimate"), result.tests
    gradient = numerical_gradient(function, estimates)
    error = np.sqrt(gradient @ np.array(result.vcov.matrix) @ gradient)
    assert (row.estimate, row.std_error, row.null_value) == pytest.approx((function(estimates), error, null), rel=1e-6)
    assert (row.statistic, row.conf_low + row.conf_high) == pytest.approx(
        ((row.estimate - null) / error, 2 * row.estimate)
    )
    assert "far_from_linear" not in codes(result)


def test_smooth_restrictions_can_be_joint():
    result = fitted("y ~ x + z", hypotheses="exp(x) = 1.5, z = 0")
    (_, slope, other), variance = column(result.coefficients, "estimate"), np.array(result.vcov.matrix)[1:, 1:]
    distance, gradient = np.array([np.exp(slope) - 1.5, other]), np.diag([np.exp(slope), 1])
    assert result.tests[0].wald == pytest.approx(distance @ np.linalg.solve(gradient @ variance @ gradient, distance))


def test_a_denominator_near_zero_is_flagged_and_no_other_analysis_is_advised():
    result = fitted("y ~ x + w", hypotheses="x / w", subset="g < 20")
    assert "far_from_linear" in codes(result)
    assert not any("analysis" in each.message for each in result.warnings)
    assert (
        "only the regression analysis"
        in refusal("wild-bootstrap", DATA, "y ~ x + w", cluster="g", hypotheses="x / w").detail
    )
    assert refusal("regression", DATA, "y ~ x", cluster="g", hypotheses="log(-x)").code == "invalid_hypothesis"


EQUATIONS = [
    {"name": "early", "subset": "year < 2003"},
    {"name": "late", "formula": "y ~ x + z | g", "subset": "year > 2000 & g > 3"},
]


def separately(frame):
    parts = frame.query("year < 2003"), frame.query("year > 2000 & g > 3")
    return parts, [
        literal.Regression.of(parts[0], "y", ["x"], (), "w"),
        literal.Regression.of(parts[1], "y", ["x", "z"], ["g"], "w"),
    ]


@pytest.mark.parametrize("vcov", ["CV1", "CV3"])
def test_equations_share_their_clusters_scores(vcov):
    parts, fits = separately(DATA)
    if vcov == "CV1":
        pulls = [fit.influence[0] * fit.residuals for fit in fits]
        scores = np.array([np.bincount(part.g, pull, 30) for part, pull in zip(parts, pulls, strict=True)]).T
    else:
        scores = np.array([[each.estimates[0] for each in separately(DATA[DATA.g != g])[1]] for g in range(30)])
        scores -= [fit.estimates[0] for fit in fits]
    result = fitted("y ~ x", equations=EQUATIONS, weights="w", vcov=vcov, hypotheses="early:x = late:x")
    error = np.linalg.norm(scores @ [1, -1]) * (30 / 29) ** (0.5 if vcov == "CV1" else -0.5)
    assert (result.tests[0].estimate, result.tests[0].std_error) == pytest.approx(
        (fits[0].estimates[0] - fits[1].estimates[0], error)
    )
    assert [(row.equation, row.n_obs, row.n_clusters) for row in result.equations] == [
        ("early", len(parts[0]), 30),
        ("late", len(parts[1]), 26),
    ]
    assert result.n_obs == len(parts[0].index.union(parts[1].index))


@pytest.mark.parametrize(
    "fields",
    [{}, {"cluster": []}, {"cluster": ["g", "year"]}, {"strata": "d"}, {"cluster": ["g", "team"], "vcov": "dyadic"}],
)
def test_equations_on_the_same_rows_are_several_outcomes(fields):
    first, second = (
        fitted("y ~ x + C(shift)", equations="z ~ x + C(shift)", **fields),
        fitted("c(y, z) ~ x + C(shift)", **fields),
    )
    assert first.vcov.terms == second.vcov.terms
    assert_allclose(np.array(first.vcov.matrix, float), np.array(second.vcov.matrix, float), rtol=1e-9, atol=1e-15)


def test_equations_may_differ_in_their_estimator_and_are_judged_one_by_one():
    logit = '{"formula": "yes ~ x + d", "estimator": "logit", "subset": "g < 12"}'
    result = fitted("y ~ z | x ~ w", equations=[logit], hypotheses="y:x / yes:x")
    alone = term(fitted("yes ~ x + d", estimator="logit", subset="g < 12", small_sample="none"), "d")
    assert term(result, "yes:d").std_error == pytest.approx(alone.std_error * np.sqrt(30 / 29))
    messages = {each.code: each.message for each in result.warnings}
    assert messages["few_treated"].startswith("in equation yes, d (4 treated)")
    assert messages["weak_instruments"].startswith("in equation y, ")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"equations": ["y ~ x"]}, "at least two"),
        ({"equations": ["z ~ nothing"]}, "in equation 2, no column"),
        ({"equations": [{"name": "a"}, {"name": "a"}]}, "two equations are named"),
        ({"equations": [{}, {"subset": "g > 99"}]}, "in equation eq2, no row is left"),
        ({"equations": [{}, {"estimator": "random_effects"}]}, "no joint variance"),
        ({"equations": ["z ~ x"], "vcov": "CV2"}, "CV2 is not available"),
    ],
)
def test_faults_in_equations_are_named(fields, words):
    assert words in refusal("regression", DATA, "y ~ x", cluster="g", **fields).detail


@pytest.mark.parametrize("vcov", ["CV1", "CV3"])
def test_equations_of_different_lengths_keep_their_own_errors(vcov):
    fields = {"cluster": "g", "vcov": vcov} | ({"small_sample": "clusters"} if vcov == "CV1" else {})
    both = analyse("regression", panel(), "y ~ x + w + post", equations="z ~ x | year", **fields)
    for name, text in {"y": "y ~ x + w + post", "z": "z ~ x | year"}.items():
        alone = term(analyse("regression", panel(), text, **fields), "x")
        assert term(both, f"{name}:x").std_error == pytest.approx(alone.std_error)
