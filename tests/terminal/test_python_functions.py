"""`gstar.report()` and its kin: frames and fits, here and on a server."""

import html
import warnings

import matplotlib as mpl
import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gstar
from gstar_core.analyses.registry import ANALYSES
from tests.support import random_fits
from tests.support.samples import codes, panel

pytestmark = pytest.mark.filterwarnings("ignore::gstar.GstarWarning")
DATA = panel(n_clusters=16, mean_size=25).assign(
    yes=lambda frame: (frame.y > 0) * 1,
    count=lambda frame: np.floor(np.exp(frame.y / 2)),
    e=lambda frame: frame.z + frame.w + np.sin(frame.y),
    gappy=lambda frame: frame.x.where(frame.z > 0.2),
    arm=lambda frame: frame["shift"].map({0: "none", 1: "low", 2: "high"}),
)
BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.g}}


def pf():
    return pytest.importorskip("pyfixest")


@pytest.fixture(autouse=True)
def _no_server(monkeypatch):
    monkeypatch.delenv("GSTAR_URL", raising=False)
    mpl.use("Agg")


@pytest.mark.parametrize("name", ANALYSES)
def test_each_function_gives_the_http_result_here_and_on_a_server(name, service_url, http):
    fields = dict(ANALYSES[name].example) | ({"seed": 5, "replications": 99} if ANALYSES[name].queued else {})
    answer = http.post(f"/v1/{name}?wait=100", json=fields).json()
    expected, function = answer.get("result", answer), getattr(gstar, name.replace("-", "_"))
    data, model = fields.pop("dataset"), fields.pop("formula", None) or fields.pop("models")
    for url in (None, service_url):
        result = function(data, model, url=url, **fields)
        assert result.model_dump(mode="json")[result.main_table] == expected[result.main_table]
    assert len(result.tidy()) == len(expected[result.main_table])
    assert repr(result) == gstar.encode(expected, "text").decode()
    if name != "clustering-level":
        assert result.plot().axes[0].has_data()
        mpl.pyplot.close("all")


@pytest.mark.parametrize("frame", [DATA, pl.from_pandas(DATA)], ids=["pandas", "polars"])
def test_frames_give_the_same_here_and_on_a_server(frame, service_url):
    expected = gstar.analyse("regression", DATA, "y ~ gappy + arm", cluster="g").coefficients
    assert gstar.regression(frame, "y ~ gappy + arm", cluster="g").coefficients == expected
    assert gstar.regression(frame, "y ~ gappy + arm", cluster="g", url=service_url).coefficients == expected
    assert gstar.regression(frame, "reg y gap*, cluster(g)", url=service_url).n_obs == DATA.gappy.count()


def test_a_plot_is_painted_only_on_its_figure(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: pytest.fail("an SVG was drawn"))
    figure = gstar.regression(DATA, "y ~ x + z", cluster="g").plot()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["x", "z"]
    mpl.pyplot.close(figure)


def test_warnings_are_raised_at_the_callers_line():
    with pytest.warns(gstar.GstarWarning) as raised:
        result = gstar.regression(DATA, "y ~ x", cluster="g")
    assert [each.message.code for each in raised] == [each.code for each in result.warnings]
    assert raised[0].filename == __file__


def test_a_result_is_shown_tidied_and_saved(tmp_path):
    data = DATA.rename(columns={"x": '"><script>'})
    result = gstar.wild_bootstrap(data, 'y ~ `"><script>`', cluster="g", tail="upper", replications=99)
    assert "<script" not in result._repr_html_()
    assert "<svg" in html.unescape(result._repr_html_())
    assert (result.tidy().conf_high.item(), result.tidy().conf_low.item()) == (np.inf, result.tests[0].conf_low)
    result.save(tmp_path / "result.tex")
    assert (tmp_path / "result.tex").read_text() == result.write("latex")
    with pytest.raises(gstar.InputError, match=r"these tables have: .*tests"):
        result.plot("warnings")


FITS = {
    "ols": lambda: smf.ols("y ~ np.log(z) + C(arm, Treatment('none')) * x + I(x**2)", DATA).fit(**BY_G),
    "wls": lambda: smf.wls("y ~ x + arm", DATA, weights=DATA.w).fit(**BY_G, use_t=True),
    "a spline": lambda: smf.ols("y ~ bs(x, df=4) + C(arm, Sum)", DATA).fit(**BY_G),
    "arrays": lambda: sm.OLS(DATA.y.to_numpy(), sm.add_constant(DATA[["x", "z"]].to_numpy())).fit(**BY_G),
    "no constant": lambda: sm.OLS(DATA.y, DATA[["x", "z"]]).fit(cov_type="HC3"),
    "missing rows": lambda: smf.ols("y ~ gappy", DATA).fit(cov_type="HC1"),
    "two ways": lambda: smf.ols("y ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA[["g", "year"]]}),
    "logit": lambda: smf.logit("yes ~ x + arm", DATA).fit(**BY_G, disp=0),
    "probit": lambda: smf.probit("yes ~ x", DATA).fit(cov_type="HC1", disp=0),
    "glm": lambda: smf.glm("count ~ x", DATA, family=sm.families.Poisson(), exposure=DATA.w).fit(**BY_G),
    "feols": lambda: pf().feols("y ~ gappy + i(year, d, ref=2001) | g + shift^year", DATA, {"CRV1": "g"}, weights="w"),
    "instruments": lambda: pf().feols("y ~ x | year | e ~ z", DATA, {"CRV1": "g"}, ssc=pf().ssc(k_adj=False)),
    "hetero": lambda: pf().feols("y ~ np.log(z) + C(arm) | g", DATA, "hetero"),
    "fepois": lambda: pf().fepois("count ~ x | team", DATA, {"CRV1": "g"}, iwls_tol=1e-13),
    "feglm": lambda: pf().feglm("yes ~ x", DATA, "logit", {"CRV1": "g"}, iwls_tol=1e-13),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_gets_its_own_estimates_and_errors(name):
    with warnings.catch_warnings(action="ignore"):
        fit = FITS[name]()
    own = (fit.coef(), fit.se()) if hasattr(fit, "se") else (fit.params, fit.bse)
    found = gstar.regression(fit).tidy().sort_values("estimate")
    np.testing.assert_allclose(found.estimate, np.sort(own[0]), rtol=1e-6)
    np.testing.assert_allclose(found.std_error, np.asarray(own[1])[np.argsort(np.asarray(own[0]))], rtol=1e-5)


@pytest.mark.parametrize(("program", "count"), [("statsmodels", 150), ("pyfixest", 100)])
@pytest.mark.slow
def test_a_random_fit_is_equalled_or_refused_or_its_difference_is_named(program, count):
    pytest.importorskip(program)
    verdicts = {seed: random_fits.verdict(program, seed) for seed in range(count)}
    assert {seed: seen for seed, (outcome, seen) in verdicts.items() if outcome == "wrong"} == {}
    outcomes = [outcome for outcome, _ in verdicts.values() if outcome != "unfitted"]
    assert outcomes.count("equal") > max(len(outcomes) / 2, count / 3)


CORRECTED = {
    "CRV3": lambda: pf().feols("y ~ x | year", DATA, {"CRV3": "g"}),
    "HC3": lambda: pf().feols("y ~ x", DATA, "HC3"),
    "ssc without clusters": lambda: pf().feols("y ~ x | g", DATA, "hetero", ssc=pf().ssc(k_adj=False)),
    "every level": lambda: pf().feols("y ~ x | g", DATA, {"CRV1": "g"}, ssc=pf().ssc(k_fixef="full")),
    "df_correction": lambda: smf.ols("y ~ x", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": DATA.g, "df_correction": False}, use_t=True
    ),
    "clusters by position": lambda: smf.ols("y ~ x", DATA[::-1]).fit(**BY_G),
}


@pytest.mark.parametrize("name", CORRECTED)
def test_a_fits_corrections_give_its_own_p_values(name):
    fit = CORRECTED[name]()
    result = gstar.regression(fit)
    np.testing.assert_allclose(result.tidy().p_value, fit.pvalue() if hasattr(fit, "se") else fit.pvalues, atol=1e-8)
    assert "differs_from_program" not in codes(result)


def test_errors_that_are_not_the_fits_are_named_unless_others_were_asked_for():
    fit = smf.glm("count ~ x", DATA, family=sm.families.Poisson()).fit(
        cov_type="cluster", cov_kwds={"groups": DATA.g, "scaling_factor": 4}
    )
    for result in (gstar.regression(fit), gstar.regression(fit, cluster="g"), gstar.table([fit])):
        [message] = [each.message for each in result.warnings if each.code == "differs_from_program"]
        assert "scaling_factor" in message
    for fields in ({"vcov": "CV1"}, {"cluster": "year"}):
        assert "differs_from_program" not in codes(gstar.regression(fit, **fields))


def test_a_fit_of_an_earlier_pyfixest_names_its_corrections_otherwise():
    fit = pf().feols("y ~ x | year", DATA, {"CRV1": "g"}, ssc=pf().ssc(False))
    fit._ssc_dict = {"adj": False, "fixef_k": "nested", "cluster_adj": True, "cluster_df": "min"}
    np.testing.assert_allclose(gstar.regression(fit).tidy().std_error, fit.se(), rtol=1e-5)


def test_a_fit_takes_other_clusters_and_any_analysis(service_url):
    fit, draws = smf.ols("y ~ gappy + d", DATA).fit(), {"hypotheses": "d", "replications": 99, "seed": 1}
    expected = gstar.wild_bootstrap(DATA, "y ~ gappy + d", cluster="g", **draws).tests
    for cluster in ("g", DATA.g, DATA.g[DATA.gappy.notna()].to_numpy()):
        assert gstar.wild_bootstrap(fit, cluster=cluster, url=service_url, **draws).tests == expected
    with pytest.raises(gstar.InputError, match="has no clusters"):
        gstar.report(fit)
    with pytest.raises(gstar.InputError, match="has its own 'subset'"):
        gstar.report(fit, cluster="g", subset="x > 0")


def test_what_is_not_gstars_estimate_is_refused():
    with pytest.raises(gstar.InputError, match="is not gstar's"), warnings.catch_warnings(action="ignore"):
        gstar.regression(smf.logit("yes ~ x", DATA).fit(method="bfgs", maxiter=1, disp=0), cluster="g")
    with pytest.raises(gstar.InputError, match="have no cluster"):
        gstar.regression(smf.ols("y ~ x", DATA).fit(), cluster=DATA.g.where(DATA.x > -1))
    with pytest.raises(gstar.InputError, match="gstar takes OLS"):
        gstar.regression(smf.quantreg("y ~ x", DATA).fit(), cluster="g")
    with pytest.raises(gstar.InputError, match="no function 'bs'"):
        gstar.regression(FITS["a spline"](), margins="x")


def test_four_fits_make_a_table_in_one_call():
    fits = {
        "Plain": smf.ols("y ~ x", DATA).fit(**BY_G),
        "Effects": pf().feols("y ~ x | year", DATA, {"CRV1": "g"}),
        "Late": smf.ols("y ~ x + gappy:z", DATA[DATA.year > 2001]).fit(),
        "Logit": smf.logit("yes ~ x", DATA).fit(disp=0),
    }
    draws = {"cluster": "g", "replications": 99, "seed": 1}
    result = gstar.table(fits, brackets="p_value", keep="x", **draws)
    assert [model.name for model in result.models] == list(fits)
    for row, fit in zip(result.estimates, fits.values(), strict=True):
        alone = gstar.wild_bootstrap(fit, hypotheses="x", **draws).tests[0]
        assert (row.estimate, row.bootstrap_p_value) == pytest.approx((alone.estimate, alone.p_value))


def test_a_tables_models_may_come_by_keyword_or_from_one_call_of_pyfixest():
    named = gstar.table(data=DATA, models={"Short": "y ~ x", "Long": "y ~ x + z"}, cluster="g")
    assert [model.name for model in named.models] == ["Short", "Long"]
    assert gstar.table(DATA, models={"formula": "y ~ x"}, cluster="g").models[0].formula == "y ~ x"
    with warnings.catch_warnings(action="ignore"):
        several = pf().feols("y ~ csw(x, z)", DATA)
    for found in (gstar.table(several, cluster="g"), gstar.table(models=several.to_list(), cluster="g")):
        np.testing.assert_allclose(found.tidy().std_error, named.tidy().std_error, rtol=1e-10)
    with pytest.raises(gstar.InputError, match="as one list"):
        gstar.table(*several.to_list(), cluster="g")


@pytest.mark.parametrize("function", [gstar.table, gstar.report])
def test_a_model_before_its_data_is_refused_in_words(function):
    with pytest.raises(gstar.InputError, match="give the data first"):
        function("y ~ x", DATA, cluster="g")
