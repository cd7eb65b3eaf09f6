"""LIML, Fuller, CUE and CV2 with instruments, against their formulas on written-out dummies, and linearmodels."""

import numpy as np
import pytest
from linearmodels.iv import IVGMMCUE, IVLIML
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from gstar_core import analyse
from tests.support import literal
from tests.support.samples import codes, column, panel, refusal, term


def instrumented(seed=0, n_clusters=40, strength=1.0):
    frame, rng = panel(seed, n_clusters), np.random.default_rng(seed + 100)
    for name in ("z1", "z2", "z3", "z4", "u"):
        frame[name] = rng.normal(size=len(frame)) + 0.5 * rng.normal(size=n_clusters)[frame.g]
    frame["e1"] = strength * (0.5 * frame.z1 + 0.3 * frame.z2) + frame.u + rng.normal(size=len(frame))
    frame["e2"] = 0.5 * frame.z3 + 0.2 * frame.z1 - frame.u + rng.normal(size=len(frame))
    return frame.assign(y=frame.y + frame.e1 - frame.e2 + frame.u)


DATA = instrumented()
INSTRUMENTS = ["z1", "z2", "z3", "z4"]
TEXT = "y ~ x{} | e1 + e2 ~ z1 + z2 + z3 + z4"
DESIGNS = [((), None), (("g", "year"), None), (("year",), "w")]


def text_with(effects):
    return TEXT.format(f" | {' + '.join(effects)}" if effects else "")


def matrices(frame, effects, weights):
    root = np.sqrt(frame[weights].to_numpy())[:, None] if weights else 1
    dummies = linalg.orth(literal.dummies(frame, *effects))
    y, x, z = (frame[names].to_numpy() for names in (["y"], ["x", "e1", "e2"], ["x", *INSTRUMENTS]))
    return (y * root)[:, 0], np.hstack([x, dummies]) * root, np.hstack([z, dummies]) * root


def k_class(frame, effects, weights, alpha):
    y, x, z = matrices(frame, effects, weights)
    both, exogenous = np.column_stack([y, x[:, 1:3]]), np.delete(x, [1, 2], axis=1)

    def left(values, others):
        return values - others @ np.linalg.lstsq(others, values)[0]

    kappa = linalg.eigvalsh(both.T @ left(both, exogenous), both.T @ left(both, z))[0] - alpha / (len(y) - z.shape[1])
    inverse = np.linalg.inv(x.T @ (x - kappa * left(x, z)))
    estimates = inverse @ (x - kappa * left(x, z)).T @ y
    scores = (x - left(x, z)) * (y - x @ estimates)[:, None]
    sums = np.array([scores[rows].sum(axis=0) for rows in literal.members(frame.g)]) @ inverse
    classical = inverse * ((y - x @ estimates) ** 2).sum() / (len(y) - x.shape[1])
    return kappa, estimates[:3], np.linalg.norm(sums, axis=0)[:3], np.sqrt(classical.diagonal()[:3])


def slopes(result, figure):
    return column([term(result, name) for name in ("x", "e1", "e2")], figure)


@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
@pytest.mark.parametrize(("estimator", "alpha"), [("liml", 0), ("fuller", 1), ("fuller", 4)])
def test_liml_and_fuller(effects, weights, estimator, alpha):
    fields = {"cluster": "g", "weights": weights, "estimator": estimator} | ({"fuller_alpha": 4} if alpha == 4 else {})
    kappa, estimates, errors, classical = k_class(DATA, effects, weights, alpha)
    result = analyse("regression", DATA, text_with(effects), small_sample="none", **fields)
    assert_allclose([*slopes(result, "estimate"), result.fit.kappa], [*estimates, kappa], rtol=1e-9)
    assert_allclose(slopes(result, "std_error"), errors, rtol=1e-8)
    assert_allclose(
        slopes(analyse("regression", DATA, text_with(effects), vcov="iid", **fields), "std_error"), classical
    )
    assert (result.fit.hansen_df, result.settings["fuller_alpha"]) == (2, alpha or None)


def test_fullers_jackknife_refits_kappa():
    frame = instrumented(1, 9)
    whole = k_class(frame, ("g",), None, 1)[1]
    changes = np.array([k_class(frame[frame.g != g], ("g",), None, 1)[1] - whole for g in range(9)])
    result = analyse("regression", frame, text_with(["g"]), cluster="g", estimator="fuller", vcov="CV3")
    assert_allclose(slopes(result, "std_error"), np.sqrt(8 / 9 * (changes**2).sum(axis=0)), rtol=1e-8)


@pytest.mark.parametrize(("effects", "weights"), DESIGNS)
def test_cue_minimizes_its_criterion(effects, weights):
    y, x, z = matrices(DATA, effects, weights)
    if effects:
        y, x, z = (each - x[:, 3:] @ np.linalg.lstsq(x[:, 3:], each)[0] for each in (y, x[:, :3], z[:, :5]))
    groups = literal.members(DATA.g)

    def moments(estimates):
        return np.array([(y - x @ estimates)[rows] @ z[rows] for rows in groups])

    def whitened(estimates):
        each = moments(estimates)
        return np.linalg.solve(np.linalg.cholesky(each.T @ each), each.sum(axis=0))

    found = optimize.least_squares(whitened, np.linalg.lstsq(x, y)[0], "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    variance = np.linalg.inv(x.T @ z @ np.linalg.solve(moments(found.x).T @ moments(found.x), z.T @ x))
    result = analyse(
        "regression", DATA, text_with(effects), cluster="g", weights=weights, estimator="cue", small_sample="none"
    )
    assert_allclose(slopes(result, "estimate"), found.x[:3], rtol=1e-6)
    assert_allclose(slopes(result, "std_error"), np.sqrt(variance.diagonal()[:3]), rtol=1e-6)
    assert result.fit.hansen_j == pytest.approx(2 * found.cost, rel=1e-9)


def test_linearmodels_agrees():
    parts = DATA.y, DATA[["x"]].assign(one=1), DATA[["e1", "e2"]], DATA[INSTRUMENTS]
    ours = analyse("regression", DATA, text_with(()), cluster="g", estimator="fuller")
    assert_allclose(slopes(ours, "estimate"), IVLIML(*parts, fuller=1).fit().params[["x", "e1", "e2"]], rtol=1e-9)
    theirs = IVGMMCUE(*parts, weight_type="clustered", clusters=DATA.g, center=False).fit()
    ours = analyse("regression", DATA, text_with(()), cluster="g", estimator="cue")
    # Its search stops at about five digits.
    assert_allclose(slopes(ours, "estimate"), theirs.params[["x", "e1", "e2"]], rtol=1e-4)
    assert ours.fit.hansen_j <= theirs.j_stat.stat + 1e-12


@pytest.mark.parametrize("estimator", ["liml", "cue"])
def test_without_a_spare_instrument_it_is_two_stage_least_squares(estimator):
    first, second = (
        analyse("regression", DATA, "y ~ x | e1 ~ z1", cluster="g", estimator=each) for each in ("ols", estimator)
    )
    for figure in ("estimate", "std_error"):
        assert_allclose(column(second.coefficients, figure), column(first.coefficients, figure), rtol=1e-9)


@pytest.mark.parametrize("estimator", ["liml", "fuller", "cue"])
def test_frequency_weights_repeat_rows_and_units_do_not_matter(estimator):
    fields = {"cluster": "g", "estimator": estimator}
    weighted = analyse("regression", DATA, text_with(["g"]), weights="f", weight_type="frequency", **fields)
    repeated = DATA.loc[DATA.index.repeat(DATA.f)].assign(y=lambda d: d.y * 1e6, z1=lambda d: d.z1 / 1e5)
    assert_allclose(
        slopes(weighted, "statistic"),
        slopes(analyse("regression", repeated, text_with(["g"]), **fields), "statistic"),
        rtol=1e-7,
    )


def test_with_useless_instruments_cue_is_never_silent():
    outcomes = set()
    for seed in range(12):
        frame, text = instrumented(seed, 12, strength=0), "y ~ 1 | e1 ~ z1 + z2 + z4"
        try:
            outcomes |= (found := codes(analyse("regression", frame, text, cluster="g", estimator="cue")))
            assert "weak_instruments" in found
        except Exception as error:
            outcomes.add(error.code)
    assert "several_minima" in outcomes


@pytest.mark.parametrize("effects", [(), ("g", "year")])
def test_cv2_takes_the_second_stages_hat_matrix(effects):
    y, x, z = matrices(DATA, effects, None)
    second = literal.Regression(z @ np.linalg.lstsq(z, x)[0], y, 3)
    terms = second.terms(literal.members(DATA.g), "CV2")
    residuals = y - x @ np.linalg.lstsq(second.x, y)[0]
    result = analyse("regression", DATA, text_with(effects), cluster="g", vcov="CV2", df="bell_mccaffrey")
    assert_allclose(slopes(result, "std_error"), np.linalg.norm(terms @ residuals, axis=0), rtol=1e-8)
    assert_allclose(slopes(result, "df"), [literal.satterthwaite(terms[:, j]) for j in range(3)], rtol=1e-8)


def test_options_that_do_not_apply_are_refused():
    assert refusal("regression", DATA, text_with(()), cluster="g", fuller_alpha=4).field == "fuller_alpha"
    assert "needs instruments" in refusal("regression", DATA, "y ~ x", cluster="g", estimator="liml").detail
    assert (
        refusal("regression", DATA.query("g < 5"), text_with(()), cluster="g", estimator="cue").code
        == "singular_weight_matrix"
    )
