"""Audits of Python's fits, blocks and scripts, and of do-files by their paths."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.diagnostic import het_breuschpagan

import gstar
from tests.support.samples import panel
from tests.terminal.test_commands import gstar as typed

pytestmark = pytest.mark.filterwarnings("ignore::gstar.GstarWarning")
DATA = panel(n_clusters=16, mean_size=12).assign(arm=lambda frame: frame["shift"].map({0: "a", 1: "b", 2: "c"}))
BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.g}}
DRAWS = {"seed": 1, "replications": 19}


@pytest.fixture(autouse=True)
def _no_server(monkeypatch):
    monkeypatch.delenv("GSTAR_URL", raising=False)


def printed(result):
    return np.array([[row.estimate, row.printed_std_error, row.printed_p_value] for row in result.tests])


def own(fit):
    if hasattr(fit, "_fml"):
        return [fit.coef()["x"], fit.se()["x"], fit.pvalue()["x"]]
    place = fit.model.exog_names.index("x")
    return [np.asarray(figures)[place] for figures in (fit.params, fit.bse, fit.pvalues)]


def test_a_list_of_fits_on_several_frames(service_url):
    pf = pytest.importorskip("pyfixest")
    part = DATA[20:].assign(arm=lambda d: pd.Categorical(d.arm, ["c", "b", "a"]), g=lambda d: "g" + d.g.astype(str))
    fits = {
        "clustered": smf.ols("y ~ x + arm", DATA).fit(**BY_G),
        "absorbed": pf.feols("y ~ x + arm | shift", part.assign(shift=np.arange(len(part)) % 4), vcov={"CRV3": "g"}),
        "classical": smf.ols("z ~ x + np.tanh(w)", DATA).fit(),
        "logit": smf.logit("yes ~ x", DATA.assign(yes=1 * (DATA.y > 0))).fit(disp=0, cov_type="HC0"),
    }
    median = smf.quantreg("y ~ x", DATA).fit()
    result = gstar.audit(fits | {"median": median}, keep="x", **DRAWS)
    np.testing.assert_allclose(printed(result), [own(fit) for fit in fits.values()], rtol=1e-6)
    assert [(row.name, each.clusters) for row, each in zip(result.tests, result.regressions, strict=True)] == [
        *zip(fits, ["g", "g", "none", "none"], strict=True)
    ]
    assert [(row.name, row.command) for row in result.not_run] == [("median", "y ~ x")]
    chosen = gstar.report(fits["absorbed"], hypotheses="x", **DRAWS).recommendation
    assert (result.tests[1].method, result.tests[1].p_value) == (chosen.method, pytest.approx(chosen.p_value))
    assert gstar.audit(fits | {"median": median}, keep="x", url=service_url, **DRAWS).tests == result.tests


def test_clusters_go_to_the_fits_that_have_none():
    by_shift = smf.ols("y ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA["shift"]})
    result = gstar.audit([smf.ols("y ~ x", DATA).fit(), by_shift], cluster="g", **DRAWS)
    assert [each.clusters for each in result.regressions] == ["g", "shift"]
    assert printed(result)[:, 1] == pytest.approx([smf.ols("y ~ x", DATA).fit(**BY_G).bse["x"], by_shift.bse["x"]])


def test_a_combination_has_no_printed_error_where_gstar_lacks_the_fits_variance():
    fit = smf.ols("y ~ x + z", DATA).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    single, combined = gstar.audit([fit], hypotheses=["x", "x - z"], **DRAWS).tests
    assert (single.printed_std_error, combined.printed_std_error) == (pytest.approx(fit.bse["x"]), None)


def test_a_block_collects_the_users_fits_as_they_were_made():
    pf = pytest.importorskip("pyfixest")
    frame, made, unpatched = DATA.copy(), [], sm.OLS.fit
    with gstar.collect_fits() as fits:
        for outcome in ("y", "z"):
            frame["v"] = frame[outcome]
            made.append(smf.ols("v ~ x + arm", frame).fit(**BY_G))
        het_breuschpagan(made[0].resid, made[0].model.exog)
        made.append(smf.ols("y ~ x", DATA).fit().get_robustcov_results("cluster", groups=DATA.g))
        made += pf.feols("y + z ~ x | shift", DATA, vcov={"CRV3": "g"}).to_list()
        made.append(pf.feols("y ~ x | w ~ z", DATA, vcov={"CRV1": "g"}))
    smf.ols("w ~ x", DATA).fit()
    result = gstar.audit(fits, keep="x", **DRAWS)
    np.testing.assert_allclose(printed(result), list(map(own, made)), rtol=1e-6)
    assert [row.line - result.tests[0].line for row in result.tests] == [0, 0, 2, 3, 3, 4]
    assert result.regressions[0].command == "v ~ x + arm"
    assert sm.OLS.fit is unpatched


def test_a_python_script_is_run_by_python_and_not_by_the_terminal(tmp_path):
    DATA.to_csv(data := tmp_path / "data.csv", index=False)
    (script := tmp_path / "tables.py").write_text(
        f"import pandas, statsmodels.formula.api as smf\ndata = pandas.read_csv({str(data)!r})\n"
        "if __name__ == '__main__':\n    [smf.ols(f'{y} ~ x', data).fit() for y in 'yz']\n"
    )
    result = gstar.audit(script=script, **DRAWS)
    assert [(row.outcome, row.line) for row in result.tests] == [("y", 4), ("z", 4)]
    assert "call gstar.audit(script=" in typed("audit", data, "--script", script).stderr
    with pytest.raises(gstar.InputError, match="no fit"):
        gstar.audit([])


def test_a_file_stands_for_the_one_of_its_name(tmp_path):
    DATA.to_stata(data := tmp_path / "second.dta")
    script = "use first\nreg y x\nuse second\nreg z x"
    assert [row.line for row in gstar.audit(data, script=script, **DRAWS).tests] == [4]
    printed = typed("audit", data, "--script", script, "--replications", 19, "--format", "json").stdout
    assert [row["line"] for row in json.loads(printed)["tests"]] == [4]


def test_a_do_file_and_its_log_may_be_paths(tmp_path):
    (script := tmp_path / "tables.do").write_bytes("* Café\r\nreg score treated, cl(school)\r\n".encode("cp1252"))
    (log := tmp_path / "tables.log").write_text("Number of obs = 7\n score | Coef. Std. Err.\n treated | 1 1 1 0.3 0 1")
    words = ["audit", "example:schools", "--replications", 19, "--format", "json", "--script"]
    (row,) = json.loads(typed(*words, script, "--log", log).stdout)["tests"]
    assert (row["line"], row["log"]) == (2, "differs")
    assert gstar.audit("example:schools", script=str(script), log=log, **DRAWS).tests[0].log == "differs"
    assert json.loads(typed(*words, "reg score treated").stdout)["tests"][0]["line"] == 1
    assert "--script: cannot read absent.do" in typed(*words, "absent.do").stderr
