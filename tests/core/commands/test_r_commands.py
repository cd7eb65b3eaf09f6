"""R's calls give what R printed for them, as recorded by recorded/commands.R."""

import json
from pathlib import Path

import pandas as pd
import pytest

from gstar_core import analyse
from tests.support.samples import codes, column, panel, refusal, term

FOLDER = Path(__file__).parents[1] / "recorded"
DATA = (
    pd.read_csv(FOLDER / "panel.csv")
    .query("kept == 1 and (unit > 2 or year == 2)")
    .assign(z=lambda frame: frame.z.where(frame.unit != 9))
)


def run(command, analysis="regression", data=DATA, **fields):
    return analyse(analysis, data, command=command, **fields)


@pytest.mark.parametrize("case", json.loads((FOLDER / "commands.json").read_text()), ids=lambda case: case["command"])
def test_a_call_gives_what_r_prints(case):
    result = run(case["command"])
    row = term(result, "x")
    assert result.n_obs == case["n_obs"]
    assert (row.estimate, row.std_error) == pytest.approx((case["estimate"], case["std_error"]), rel=1e-6)
    assert row.p_value == pytest.approx(case["p_value"], rel=1e-4)
    assert "differs_from_program" not in codes(result)


def test_a_pasted_console_with_comments():
    pasted = "> fit = feols(y ~ x |  # the 'model'\n+   g, d %>% dplyr::filter(year > 1L, T),\n+   ~g) |> summary()"
    assert run(pasted).coefficients == run("feols(y ~ x | g, d, subset = ~year > 1, cluster = ~g)").coefficients


def test_the_lines_that_a_refusal_asks_for_are_read():
    call = "feols(model, later, cluster = level)"
    assert "paste lines before the call" in refusal("regression", DATA, None, command=call).detail
    script = """library(fixest)
        later <- read.csv("panel.csv") %>%
            filter(year > 1)  # the first is a trial
        model = y ~ x +
            z | g
        level <- ~g
    """
    expected = run("feols(y ~ x + z | g, d, subset = ~year > 1, cluster = ~g)")
    assert run(script + call).coefficients == expected.coefficients


def test_what_dput_shows_can_stand_for_an_object():
    data = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.year, "D"))
    call = "feols(y ~ x, subset(d, day > {}), cluster = {})"
    assert "dput()" in refusal("regression", data, None, command=call.format("start", "level")).detail
    written_out = run(call.format('structure(18264, class = "Date")', 'c("g", "stratum")'), data=data)
    assert written_out.coefficients == run("feols(y ~ x, d[d$year > 2, ], ~g + stratum)").coefficients


def test_a_logical_column_is_a_factor_in_an_interaction():
    data = DATA.assign(high=DATA.w > 2)
    assert (
        column(run("lm(y ~ x:high, d)", data=data).coefficients, "estimate").tolist()
        == column(run("lm(y ~ x:factor(w > 2), d)").coefficients, "estimate").tolist()
    )


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("feols(y ~ x | g, d)", "not_clustered"),
        ("glm(y > 0 ~ x, binomial('probit'), d)", "differs_from_program"),
        ("glm(grade ~ x, quasipoisson, d)", "differs_from_program"),
        ("lm_robust(y ~ x, d, weights = w)", "differs_from_program"),
    ],
)
def test_where_r_may_print_something_else_a_warning_says_so(command, code):
    assert code in codes(run(command))


def test_sunab_is_a_did():
    data = DATA.assign(cohort=DATA.g % 3 * 2 + 2)
    fields = {"cluster": "g", "unit": "unit", "time": "year", "cohort": "cohort", "method": "sun_abraham"}
    expected = analyse("did", data, "y ~ x", **fields, vcov="CV1", drop_singletons=True, seed=1)
    command = "feols(y ~ x + sunab(cohort, year) | unit + year, d, cluster = ~g)"
    assert run(command, "did", data, vcov="CV1", seed=1).event_times == expected.event_times
    assert "did analysis" in refusal("regression", data, None, command=command).detail


@pytest.mark.parametrize(
    ("effects", "change", "says"),
    [
        ("unit + stratum", {}, "always has effects of the units and of 'year'"),
        ("unit + year", {"year": DATA.year - 3, "cohort": DATA.g % 2 * 9}, "time since treatment"),
        ("unit + year", {"cohort": DATA.g % 3 * 4 - 1}, "the cohorts -1 as never treated"),
        ("unit + year", {"cohort": DATA.g % 2 + 3}, "no cohort is never treated"),
        ("unit + year", {"year": DATA.year * 2, "cohort": DATA.g % 2 * 6}, "has no row in 5"),
    ],
)
def test_sunab_is_refused_where_fixest_would_compare_other_rows(effects, change, says):
    data = DATA.assign(cohort=DATA.g % 3 * 2 + 2).assign(**change)
    command = f"feols(y ~ x + sunab(cohort, year) | {effects}, d, cluster = ~g)"
    assert says in refusal("did", data, None, command=command).detail


def test_r_names_work_in_hypotheses_and_in_a_table():
    call = "feols(y ~ factor(year) * I(w > 2) | x ~ z, d, cluster = ~g)"
    in_r = run(call, hypotheses=["factor(year)3 + factor(year)3:I(w > 2)TRUE = 2 * fit_x"]).tests[0]
    in_gstar = run(call, hypotheses=["C(year)[T.3] + C(year)[T.3]:I(w > 2) = 2 * x"]).tests[0]
    assert (in_r.estimate, in_r.p_value) == (in_gstar.estimate, in_gstar.p_value)
    table = run(call, "table", keep=["fit_x", "factor(year)*"], drop=["*TRUE", "factor(year)2"], brackets="none")
    assert [row.term for row in table.estimates] == ["x", "C(year)[T.3]", "C(year)[T.4]", "C(year)[T.5]"]


def test_the_settings_of_a_call_give_its_figures_again():
    call = "feols(y ~ poly(x, 2) + log(w, 2):(factor(year) + I(g %in% 1:3)), d, ~g, subset = ~!unit %in% c(4, 5))"
    result = run(call)
    fields = {name: result.settings[name] for name in ("subset", "cluster", "small_sample")}
    again = analyse("regression", DATA, str(result.settings["formula"]), **json.loads(json.dumps(fields)))
    for figure in ("estimate", "std_error"):
        assert column(again.coefficients, figure) == pytest.approx(column(result.coefficients, figure))


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("feols(fml, d)", "fml stands for an object"),
        ("feols(y ~ .[controls], d)", ".[controls] stands for an object"),
        ("feols(y ~ sw(x, z), d)", "several models"),
        ("feols(c(y, z) ~ x, d)", "one outcome"),
        ("feols(y ~ x, d, split = ~g)", "'split = ~g'"),
        ("feols(y ~ x, d, vcov = NW(2) ~ year)", "NW(2)"),
        ("feols(y ~ x, d |> mutate(x = 2 * x))", "mutate()"),
        ("feols(y ~ x, d[1:50, ])", "d[1:50, ]"),
        ("feols(y ~ l(x), d[d$year > 2, ], panel.id = ~unit + year)", "send only the chosen"),
        ("feols(y ~ x, system('rm -r .'))", "system()"),
        ("feols(y ~ x, d", "expected ')'"),
        ("glm(y ~ x, Gamma, d)", "Gamma"),
        ("lm(y ~ x, d, contrasts = list(g = 'contr.sum'))", "contrasts"),
        ("feols(y ~ x, subset(d, year > first))", "if it is an object in your R session"),
        ("feols(y ~ x, d, cluster = level)", "if it is an object in your R session"),
        ("d$x <- 2 * d$x; lm(y ~ x, d)", "the line 'd$x <- 2 * d$x'"),
        ("d <- mutate(d, x = 2 * x); lm(y ~ x, d)", "mutate()"),
        ("z <- 3; lm(y ~ x + z, d)", "a column has that name"),
        ("lm(y ~ x, d, weights = other$w)", "its frame is not d"),
        ("lm(y ~ x, d, subset = kept)", "write a condition"),
        ("lm(y ~ x, d, na.action = na.pass)", "na.action = na.pass"),
        ("lm(y ~ x + cut(z, 3), d)", "cut()"),
        ("lm(y ~ x, d, subset = z > median(z))", "median()"),
        ("for (each in 1:3) lm(y ~ x, d)", "no loop"),
        ("summary(lm(y ~ x, d), cluster = ~g)", "'cluster = ~g'"),
        ("k <- 1; f <- y ~ I(x * k); k <- 2; lm(f, d)", "set after it"),
        ("feols(y ~ x:(z > 0), d)", "put it in I(...)"),
        ("feols(y ~ z | x ~ w, d, offset = ~grade)", "first stage"),
        ("feols(y ~ l(x, 1:9999), d, panel.id = ~unit + year)", "max_design_width"),
        ("a <- lm(y ~ x, d); b <- lm(y ~ z, d); coeftest(a, vcovCL(b, ~g))", "another fit"),
        ("feols(y ~ i(year, bin = 'bin::2'), d)", "list the levels"),
        ("lm(y ~ x/100, d)", "I(x / 100)"),
        ("a <- 'xx'; " + "a <- paste(a, a); " * 40 + "lm(a, d)", "length"),
        ("plm(y ~ x, d)", "plm()"),
        ("feols(y ~ wage, d)", "no column 'wage'"),
    ],
)
def test_what_cannot_be_honoured_is_named(command, named):
    error = refusal("regression", DATA, None, command=command)
    assert (named in error.detail, error.field) == (True, "command"), error.detail


def test_fixests_conventions_count_the_parameters_of_classical_errors_as_its_call_does():
    """The regions' effects are redundant beside the clusters', and fixest counts them all the same."""
    data = panel(n_clusters=12)
    pasted = analyse("regression", data, command="feols(y ~ x | g + region, d, vcov = 'iid')")
    written = analyse("regression", data, "y ~ x | g + region", conventions="fixest", vcov="iid", cluster=[])
    assert written.coefficients == pasted.coefficients
    assert written.coefficients[0].df == len(data) - 1 - (12 + 6 - 1)
