"""What gstar makes of the lines that Stata's command writes, and what it gives that command to load."""

import re

import numpy as np
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

from gstar_core import analyse
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.errors import InputError
from gstar_core.formats import encode
from gstar_core.formats.stata_names import stata_names
from gstar_core.limits import Limits
from gstar_core.stata_client import check_fits, read_request
from tests.formats.results import example, hostile
from tests.support.stata_client import estimates_of, estimates_text, loaded, request_text

PANEL = example_table("states").to_pandas().groupby(["state", "year"], as_index=False).mean()
PANEL = PANEL.assign(j=PANEL.state % 2, k=PANEL.year % 3, __000001=(PANEL.year > 2012) * 1, __000002=1)
XTSET = {"unit": "state", "time": "year", "delta": "+1.0000000000000X+000"}


def answer(frame, *estimates, **typed):
    request = read_request(request_text(*estimates, **typed))
    check_fits(request, pa.Table.from_pandas(frame, preserve_index=False), Limits())
    return analyse(request.analysis, frame, **request.fields)


@pytest.mark.parametrize(
    ("typed", "fields"),
    [
        ({"vce": "cl a b"}, {"cluster": ["a", "b"]}),
        ({"vce": "r"}, {"cluster": []}),
        ({"cluster": "i.a#i.b semi.c"}, {"cluster": ["a^b", "semi.c"]}),
        ({"level": "99.99", "reps": "99"}, {"confidence": "0.9999", "replications": "99"}),
        ({"hypotheses": "x + z = 1"}, {"hypotheses": "x + z = 1"}),
        ({"hypotheses": '"x = 1" `"C(g)["a b"]"\''}, {"hypotheses": ["x = 1", 'C(g)["a b"]']}),
        ({"options": "levels(a b) placebo seed(1)"}, {"levels": ["a", "b"], "placebo": "true", "seed": "1"}),
        ({"options": 'keep(log(x) z) labels("x = a) (b ((")'}, {"keep": ["log(x)", "z"], "labels": "x = a) (b (("}),
        ({"options": "df(Hansen)"}, {"return_vcov": None}),
        ({"weight": "fweight", "wvar": "n"}, {"weights": "n", "weight_type": "frequency"}),
        ({"endogenous": "p", "instruments": "z", "absorb": "f"}, {"command": "gstar y x (p = z), absorb(f)"}),
        (XTSET, {"unit": None, "time": None, "return_vcov": "true"}),
        (XTSET | {"marker": "m", "subset": "a | b"}, {"subset": "m & (a | b)", "time": "year", "time_step": None}),
        (XTSET | {"marker": "m", "delta": "+1.4000000000000X+002"}, {"time_step": "5.0"}),
    ],
)
def test_options_become_fields(typed, fields):
    own = {"anything": "y x"} | ({} if "vce" in typed else {"cluster": "g"})
    request = read_request(request_text(**own | typed))
    assert {name: request.fields.get(name) for name in fields} == fields


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ({"cluster": ""}, "give one of cluster"),
        ({"robust": "robust"}, "give one of cluster"),
        ({"cluster": "", "vce": "bootstrap"}, "vce.bootstrap. cannot be honoured"),
        ({"models": "a b"}, "goes with gstar table"),
        ({"dataset": "example:states"}, "with dataset"),
        ({"level": "900"}, "percentage"),
        ({"options": "seed(1) + 2"}, "cannot read the option '. 2'"),
        ({"endogenous": "policy"}, "endogenous = instruments"),
        ({"formula": "log_wage ~ policy"}, "leave 'formula' out"),
    ],
)
def test_what_cannot_be_meant_is_refused(typed, said):
    with pytest.raises(InputError, match=said):
        answer(PANEL, **{"anything": "log_wage age", "cluster": "state"} | typed)


@pytest.mark.parametrize(
    ("typed", "formula", "fields"),
    [
        ("log_wage c.age##c.age i.year, absorb(state#region)", "log_wage ~ age + I(age^2) + i.year | state^region", {}),
        ("log_wage ib1.female##c.policy", "log_wage ~ ib1.female*policy", {"vcov": "CV3", "weights": "weight"}),
        ("log_wage ib2015.year##i.female", "log_wage ~ ib2015.year*i.female", {"cluster": []}),
        ("log_wage (policy = age), absorb(i.year)", "log_wage ~ 1 | year | policy ~ age", {"estimator": "liml"}),
        ("female age", "female ~ age", {"estimator": "logit"}),
        ("log_wage age", "log_wage ~ age", {"estimator": "random_effects", "unit": "state_year"}),
    ],
)
def test_its_own_syntax_gives_what_the_formula_does(typed, formula, fields):
    fields = {"cluster": "state"} | fields
    own = analyse("regression", "example:states", command=f"gstar {typed}", **fields)
    assert own.coefficients == analyse("regression", "example:states", formula, **fields).coefficients


def test_terms_are_posted_under_the_names_that_were_typed():
    names = "S2.age D2.age LD.weight F2.female L.age cL.policy#cL.policy 1.j#1.k c.age#c.age#c.age 2.k#c.female 2L.k"
    result = answer(PANEL, anything=f"log_wage {names}", cluster="state", marker="__000002", **XTSET)
    assert list(loaded(encode(result, "ado").decode())["b"]) == ["_cons", *names.split()]


def test_other_terms_get_valid_names_that_differ():
    terms = ["log(x)", "log[x]", "C(g)[T.a b]", "2x", "x" * 40, "x" * 41]
    assert stata_names(terms) == ["log_x_", "log_x__2", "C_g__T_a_b_", "_2x", "x" * 32, "x" * 24 + "_6"]


def test_its_own_lags_reach_rows_outside_the_sample():
    result = answer(PANEL, anything="log_wage L.policy", cluster="state", marker="__000001", **XTSET)
    stored = loaded(encode(result, "ado").decode())
    assert (stored["N"], stored["left_out"] - stored["outside"]) == (PANEL["__000001"].sum(), 0)


@pytest.mark.parametrize(
    "condition",
    [
        "if year > r(mean) & runiform() < 2",
        "if e(sample) in 1/300",
        "if age[_n-1] > 0",
        'if regexm(s, "[(],")',
        'if k == "x":label',
    ],
)
def test_after_a_command_its_sample_stands_in_for_its_if(condition):
    estimates = estimates_of(f"regress log_wage age {condition}, vce(cluster state)", PANEL, "log_wage ~ age")
    assert answer(PANEL, estimates).n_obs == 210


def test_statas_own_estimates_pass_whatever_it_adds_to_them():
    frame = PANEL.assign(lag=PANEL.groupby("state").policy.shift())
    fit = smf.ols("log_wage ~ lag + C(k)*age + C(state)", frame[frame["__000001"] == 1]).fit().params
    own = {"L.policy": fit["lag"], "0b.k": 0, "1.k": fit["C(k)[T.1]"], "2.k": fit["C(k)[T.2]"], "age": fit["age"]}
    own |= {"0b.k#co.age": 0, "c.age#1.k": fit["C(k)[T.1]:age"], "2.k#c.age": fit["C(k)[T.2]:age"], "o.j": 0}
    command = "xtreg log_wage L.policy i.k##c.age j, fe vce(cluster state)"
    assert answer(PANEL, estimates_text(command, 210, own | {"_cons": 2.5}), **XTSET).n_obs == 210

    swapped = own | {"1.k": own["2.k"], "2.k": own["1.k"]}
    for n_obs, coefficients, said in (
        (211, own, "finds 210 observations and Stata 211"),
        (210, swapped, r"estimate for 1\.k"),
        (210, own | {"weight": 0.3}, "has no such term"),
    ):
        estimates = estimates_text(command, n_obs, coefficients)
        with pytest.raises(InputError, match=said) as refusal:
            answer(PANEL, estimates, **XTSET)
        assert refusal.value.code == "differs_from_fit"
        assert answer(PANEL, estimates, options="nocheck", **XTSET).n_obs == 210


def test_a_panel_of_every_fifth_year_keeps_its_periods():
    frame = PANEL.assign(year=5 * PANEL.year, lag=PANEL.groupby("state").policy.shift())
    lagged = estimates_of("reg log_wage L.policy, cl(state)", frame, "log_wage ~ lag").replace(":lag", ":L.policy")
    plain = estimates_of("reg log_wage age, cl(state)", frame, "log_wage ~ age")
    xtset = XTSET | {"delta": "+1.4000000000000X+002"}
    assert [each.n_obs for each in answer(frame, lagged, plain, analysis="table", models="a b", **xtset).models] == [
        210,
        210,
    ]


def test_a_likelihood_is_compared_in_its_main_equation():
    fit = smf.logit("j ~ age", PANEL).fit(disp=0).params
    own = {"j:age": fit["age"], "j:_cons": fit["Intercept"], "/:other": 7}
    assert answer(PANEL, estimates_text("logit j age, cluster(state)", 300, own, "__000002")).n_obs == 300
    with pytest.raises(InputError, match="estimate for age"):
        answer(PANEL, estimates_text("probit j age, cluster(state)", 300, own, "__000002"))


def test_each_model_of_a_table_has_its_own_sample_and_is_checked():
    command = "reg log_wage policy, cl(state)"
    both = [estimates_of(command, PANEL, "log_wage ~ policy", marker) for marker in ("__000001", "__000002")]
    assert [each.n_obs for each in answer(PANEL, *both, analysis="table", models="a b").models] == [210, 300]
    changed = PANEL.assign(log_wage=PANEL.log_wage + (PANEL.year == 2010))
    with pytest.raises(InputError, match="in model 2, Stata's estimate"):
        answer(changed, *both, analysis="table", models="a b")


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_stores_its_main_table_and_prints_within_79_columns(name):
    result = example(name)
    stored = loaded(encode(result, "ado").decode())
    assert np.isfinite(stored[ANALYSES[name].result_type.main_table]).any(axis=None)
    assert (stored["N"], stored.get("seed")) == (result["n_obs"], result["settings"].get("seed"))
    assert stored.get("method") == (result.get("recommendation") or {}).get("method")
    assert ("b" in stored) == (name == "regression")
    assert [line for line in stored["printout"] if len(line) > 79] == []
    # No figure is lost where a table goes on below.
    figures = set(re.findall(r"\d+\.\d+", encode(result, "text").decode()))
    assert figures == set(re.findall(r"\d+\.\d+", "\n".join(stored["printout"])))


def test_no_label_can_write_a_line_of_its_own():
    words = {line.partition(" ")[0] for line in encode(hostile("regression"), "ado").decode().splitlines()}
    assert words <= {"print", "scalar", "macro", "local", "matrix", "row", "column", "values", "end"}


def test_an_audit_checks_each_of_the_stored_estimates_by_itself():
    stale = estimates_of("regress log_wage age", PANEL.assign(age=PANEL.age**2), "log_wage ~ age")
    fitted = estimates_of("regress log_wage policy age", PANEL, "log_wage ~ policy + age", "__000002")
    typed = {"analysis": "audit", "models": "old new", "reps": "19", "cluster": "state"}
    result = answer(PANEL, stale, fitted, **typed)
    (row,), (refused,) = result.tests, result.not_run
    printed = smf.ols("log_wage ~ policy + age", PANEL).fit().bse["policy"]
    assert (row.name, row.printed_std_error, result.regressions[0].clusters) == ("new", pytest.approx(printed), "state")
    assert (refused.name, refused.command) == ("old", "regress log_wage age")
    assert "estimate for age" in refused.reason
    assert len(answer(PANEL, stale, fitted, **typed, options="nocheck").tests) == 2
