"""Audits against the reports and regressions that they stand for."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from gstar_core import analyse
from gstar_core.formats import encode
from gstar_core.inference.stress import Rounds
from tests.core.commands.test_do_files import DATA
from tests.support.samples import codes, term


def test_an_audit_has_the_printed_and_the_recommended_result_and_checks_the_log():
    command, draws = "reg y x z if t < 5, cl(g)", {"replications": 19, "seed": 1}
    printed, report = analyse("regression", DATA, command=command), analyse("report", DATA, command=command, **draws)
    x = term(printed, "x")
    table = (
        f"Number of obs = {printed.n_obs}\n y | Coef. Std. Err. t P>|t|\n x | {{}} {x.std_error:.7f} 9.1 0.000 0 1\n"
    )
    log = table.format("7.5") + table.format(f"{x.estimate:.7f}")
    script = f"{command}\nlincom x - z\nreg y nothing\nreg y x z if t < 5, cl(t)\ntobit y x"
    result = analyse("audit", DATA, script=script, log=log, **draws)
    first, combination, other = result.tests
    assert (first.estimate, first.printed_std_error, first.printed_p_value) == pytest.approx(
        (x.estimate, x.std_error, x.p_value)
    )
    chosen = report.recommendation
    assert (first.method, first.p_value, first.reliability) == (chosen.method, chosen.p_value, chosen.reliability)
    assert (combination.line, combination.estimate) == (2, pytest.approx(x.estimate - term(printed, "z").estimate))
    assert (first.log, other.log, "differs_from_log" in codes(result)) == ("agrees", "differs", True)
    assert [(row.line, row.depends_on_line) for row in result.not_run] == [(3, None), (5, None)]


def test_clusters_for_a_do_file_change_the_recommendation_and_not_what_was_printed():
    draws = {"replications": 19, "seed": 1}
    result = analyse("audit", DATA, script="reg y x\nreg y x, cl(t)", cluster="g", **draws)
    assert [each.clusters for each in result.regressions] == ["g", "t"]
    assert "judged_without_clusters" in codes(analyse("audit", DATA, script="reg y x", **draws))
    assert "judged_without_clusters" not in codes(result)
    printed = term(analyse("regression", DATA, command="reg y x"), "x")
    chosen = analyse("report", DATA, "y ~ x", cluster="g", **draws).recommendation
    assert result.tests[0].printed_std_error == pytest.approx(printed.std_error)
    assert (result.tests[0].method, result.tests[0].conf_low) == (chosen.method, pytest.approx(chosen.conf_low))


@pytest.mark.parametrize(
    ("fit", "said"),
    [
        ({"n_obs": 119}, "gstar finds 120 rows"),
        ({"terms": ["x"], "estimates": [5]}, "estimate for x, 5, is not gstar's"),
        ({"terms": ["a", "b", "c"], "estimates": [0, 0, 0]}, "is not gstar's"),
        ({"columns": {"y": "absent"}}, "no column 'absent'"),
        ({"first_row": 500}, "row"),
    ],
)
def test_a_fit_that_is_not_the_programs_costs_its_own_row(fit, said):
    models = [{"formula": "y ~ x", "fit": fit, "line": 3}, "y ~ x"]
    result = analyse("audit", DATA, models=models, cluster="g", replications=19)
    assert ([row.model for row in result.tests], result.not_run[0].line) == ([2], 3)
    assert said in result.not_run[0].reason


def test_a_logit_leaves_out_what_a_dummy_predicts_and_is_found_by_its_odds_ratios():
    data = DATA.assign(yes=1 * ((DATA.y > 0) | (DATA.g < 3)), few=1 * (DATA.g < 3))
    fit = smf.logit("yes ~ x", data[data.g >= 3]).fit(disp=0)
    ratio = np.exp(fit.params["x"])
    log = f"Number of obs = 108\n yes | Odds ratio Std. err.\n x | {ratio:.6f} {ratio * fit.bse['x']:.6f} 4 0.000 1 9"
    result = analyse("audit", data, script="logistic yes x few\nqui reg y x", log=log, keep="x", replications=19)
    assert [(row.n_obs, row.log) for row in result.tests] == [(108, "agrees"), (120, "not found")]
    assert "perfect_prediction" in codes(result)
    assert result.headline.endswith("Regressions that the log does not show: 1.")


def test_the_log_is_checked_in_terms_that_are_not_tested():
    fit = smf.ols("y ~ x + z", DATA).fit()
    rows = " y | Coef. Std. Err.\n x | {:.7f} {:.7f} 1 0.3 0 1\n z | {:.7f} {:.7f} 1 0.3 0 1"
    for shift, status in ((0, "agrees"), (0.001, "differs")):
        log = rows.format(fit.params["x"], fit.bse["x"], fit.params["z"] + shift, fit.bse["z"])
        assert analyse("audit", DATA, script="reg y x z", log=log, keep="x", replications=19).tests[0].log == status


def test_a_table_is_found_although_some_of_its_terms_have_no_errors():
    fit = smf.ols("y ~ x + z + g", DATA).fit()
    log = f" y | Coef. Std. Err.\n x | {fit.params['x']:.7f} {fit.bse['x']:.7f} 1 0.3 0 1"
    log += "\n z | 1 . . .\n g | 0 (omitted)"
    assert analyse("audit", DATA, script="reg y x z g", log=log, keep="x", replications=19).tests[0].log == "agrees"


def test_the_advice_to_save_the_data_works_and_keeps_the_macros():
    script = "use raw\nlocal controls z\nmerge m:1 g using more\n{}reg y x `controls' `others'\ndi `title'"
    (refused,) = analyse("audit", DATA, script=script.format("")).not_run
    assert "add a line there that loads the saved file" in refused.reason
    result = analyse("audit", DATA, script=script.format("use saved\n"), file_name="saved.dta", replications=19)
    assert result.regressions[0].command == "reg y x z"
    (warning,) = (each for each in result.warnings if each.code == "empty_macro")
    assert warning.message.startswith("no line sets `others' in line 5, so")


@pytest.mark.parametrize("clusters", ["g", "g t"])
def test_outcomes_share_the_simulation_of_their_design_and_each_gets_its_reports_test(clusters, monkeypatch):
    data = DATA.assign(d=1 * (DATA.g % 5 == 0), other=DATA.y**2)
    commands = [f"reghdfe {model}, a(t) cl({clusters})" for model in ("y d x", "other d x", "y d x if g > 2", "y x d")]
    draws = {"replications": 199, "seed": 1}
    reports = [analyse("report", data, command=command, **draws).recommendation for command in commands]
    drawn, run_round = [], Rounds.run_round
    monkeypatch.setattr(Rounds, "run_round", lambda *arguments: drawn.append(1) or run_round(*arguments))
    rows = analyse("audit", data, script="\n".join(commands), **draws).tests
    assert len(drawn) == 3
    for name in ("method", "p_value", "conf_low", "reliability", "reason"):
        assert [getattr(row, name) for row in rows] == [getattr(chosen, name) for chosen in reports]


def test_the_sheet_has_a_results_printed_and_recommended_p_values_in_one_row():
    result = analyse("audit", DATA, script="reg y z, cl(g)\nreg x z, cl(g)", replications=99, seed=1)
    lines = encode(result.model_dump(mode="json"), "text").decode().splitlines()
    for row in result.tests:
        wanted = {row.outcome, f"{row.printed_p_value:.4f}", f"{row.p_value:.4f}", row.method, row.reliability}
        assert any(wanted <= set(line.split()) for line in lines)


def test_the_sheet_says_why_a_result_does_not_survive():
    data = DATA.assign(d=1 * (DATA.g == 0), y=DATA.y + 5 * (DATA.g == 0))
    result = analyse("audit", data, script="reg y x, cl(g)\nreg y d, cl(g)", replications=99, seed=1)
    text = encode(result.model_dump(mode="json"), "text").decode()
    assert result.headline.startswith("1 of 2 results")
    assert text.index("Model 2, d does not survive, as no test can be trusted") < text.index("Model 1, x: ")
