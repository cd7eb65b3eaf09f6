"""A report reads a design as a careful reader would, says less when unsure, and lets every guess be switched off."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import analyse
from gstar_core.analyses.report.wording import rejects
from gstar_core.spec.report import ReportRequest
from tests.core.analyses.report.test_report_design import STAGGERED, pairs, report, states
from tests.support.samples import codes, column, refusal

ONE_ADOPTER = states((4, *[0] * 8), n_states=24, counties=2).assign(
    always=lambda d: 1 * (d.cohort == 0), repeal=lambda d: 1 - d.law
)


def survey():
    """A cross-section of villages, with an experiment in them."""
    rng = np.random.default_rng(2)
    village = np.repeat(np.arange(30), 16)
    n = len(village)
    month = rng.integers(1, 13, n)
    columns = {
        "state": village,
        "cash": village % 2,
        "info": village // 2 % 2,
        "voucher": rng.integers(0, 2, n),
        "zone": np.array(["a", "b", "c"])[village // 10],
        "terrain": np.array(["flat", "hilly", "steep"])[village % 3],
        "job": rng.choice(["farm", "shop", "none"], n),
        "age": rng.normal(size=n),
        "educ": rng.normal(size=n),
        "urban": village // 15,
        "birth_year": rng.integers(1980, 1986, n),
        "interview_date": pd.Timestamp("2020-01-01") + pd.to_timedelta(month, "D"),
        "y": rng.normal(size=n),
    }
    data = pd.DataFrame(columns | dict.fromkeys(["month", "month_int", "day_of_week", "time"], month))
    return data.assign(treated=data.cash, both=data.cash * data.voucher, arm=village % 3)


SURVEY = survey()


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("y ~ law | state + year", {}),
        ("y ~ law | county + year", {}),
        ("y ~ law + C(state) + C(year)", {}),
        ("y ~ law | state + year", {"treatment": "law", "time": "year"}),
        ("y ~ repeal | state + year", {}),
        ("y ~ law + always + C(year)", {}),
    ],
)
def test_clusters_that_are_always_treated_are_controls_where_the_model_absorbs_them(text, fields):
    result = report(ONE_ADOPTER, text, **fields)
    assert (result.design.n_treated, result.design.n_control, result.summary[0].n_treated) == (1, 23, 1)
    assert result.design.n_always_treated == (15 if "repeal" in text else 8)
    assert {"rearrangement", "Conley-Taber"} <= {row.method for row in result.methods}
    assert result.recommendation.rule == "rests_on_one_cluster"


def test_they_are_treated_where_the_model_compares_them_with_the_others():
    design = report(ONE_ADOPTER, "y ~ law + C(year)").design
    assert (design.n_treated, design.n_always_treated) == (9, 0)


def test_first_differences_see_only_the_adopter():
    result = report(ONE_ADOPTER, "y ~ law", estimator="first_difference", unit="county", time="year", treatment="law")
    assert result.design.n_treated == 1


def test_every_analysis_counts_the_adopters_alone():
    data = states((4, 4, 4, *[0] * 8), n_states=24, counties=1)
    text = "y ~ law | state + year"
    warnings = analyse("regression", data, text, cluster="state").warnings
    assert any(each.code == "few_treated" and "3 treated" in each.message for each in warnings)
    assert analyse("diagnostics", data, text, cluster="state").summary[0].n_treated == 3


def test_randomization_does_not_swap_paths_that_the_effects_absorb():
    without = ONE_ADOPTER.assign(law=ONE_ADOPTER.law * (1 - ONE_ADOPTER.always))
    fields = {"cluster": "state", "treatment": "law", "time": "year", "seed": 1}
    found, plain = (
        analyse("randomization", each, "y ~ law | state + year", **fields) for each in (ONE_ADOPTER, without)
    )
    assert (found.n_treated, found.tests[0].replications, found.tests[0].enumerated) == (1, 24, True)
    for name in ("p_value", "conf_low", "conf_high"):
        assert column(found.tests, name) == pytest.approx(column(plain.tests, name), nan_ok=True)


@pytest.mark.parametrize(
    ("text", "tested"),
    [
        ("y ~ zone + cash", "cash"),
        ("y ~ terrain + cash", "cash"),
        ("y ~ job + educ", "educ"),
        ("y ~ age + urban + cash", "cash"),
        ("y ~ month_int + cash", "cash"),
        ("y ~ educ + treated", "treated"),
        ("y ~ educ + C(arm)", "C(arm)[T.1]"),
        ("y ~ educ + urban", "educ"),
        ("y ~ age + educ", "age"),
        ("y ~ educ + cash", "educ"),
        ("y ~ terrain + educ", "terrain[T.hilly]"),
    ],
)
def test_a_control_is_not_tested_because_it_comes_first(text, tested):
    assert report(SURVEY, text).design.tested == tested


@pytest.mark.parametrize(
    ("text", "tested", "time"),
    [
        ("y ~ y81*near", "y81:near", "y81"),
        ("y ~ changed*near", "changed:near", None),
        ("y ~ d82 + d83 + educ", "educ", None),
        ("y ~ post_score + educ", "post_score", None),
        ("y ~ t1*t2", "t1", None),
    ],
)
def test_periods_that_are_named_as_in_textbooks(text, tested, time):
    draws = np.random.default_rng(5).random((2, len(SURVEY)))
    data = SURVEY.assign(y81=1 * (draws[0] < 0.4), near=1 * (draws[1] < 0.3), t1=SURVEY.cash, t2=SURVEY.voucher)
    data = data.assign(changed=data.y81, d82=data.y81, d83=1 * (draws[0] > 0.7), post_score=data.month)
    design = report(data, text).design
    assert (design.tested, design.time) == (tested, time)


def test_a_policy_outranks_a_covariate_but_not_another_policy():
    data = STAGGERED.assign(ban=STAGGERED.law, tax=np.sin(STAGGERED.state * STAGGERED.k))
    assert report(data, "y ~ x + ban | state + year").design.tested == "ban"
    design = report(data, "y ~ tax + ban | state + year").design
    assert design.tested == "tax"
    assert "If you meant ban, name it in 'hypotheses'" in design.description


@pytest.mark.parametrize(
    "text",
    [
        "cash*info",
        "cash*voucher",
        "C(voucher)*C(cash)",
        "cash + voucher + both",
        "C(cash)*C(job)",
        "voucher*cash | state",
    ],
)
def test_a_factorial_experiment_is_no_difference_in_differences(text):
    design = report(SURVEY, f"y ~ {text}").design
    assert (design.time, design.adoption_periods) == (None, [])
    assert ":" not in design.tested
    assert "difference in differences" not in design.description


@pytest.mark.parametrize(
    "control",
    ["month_int", "C(month_int)", "month", "C(month)", "birth_year", "C(day_of_week)", "time", "C(interview_date)"],
)
@pytest.mark.parametrize("tested", ["cash", "educ"])
def test_the_time_of_an_interview_or_a_birth_is_no_period(tested, control):
    assert report(SURVEY, f"y ~ {tested} + {control}").design.time is None


@pytest.mark.parametrize("name", ["month", "date", "birth_year"])
def test_but_it_is_one_if_the_treatment_begins_in_it(name):
    assert report(STAGGERED.rename(columns={"k": name}), f"y ~ law | state + {name}").design.time == name


def test_the_period_that_dates_the_treatment_comes_before_a_finer_season():
    data = STAGGERED.assign(month=np.random.default_rng(0).integers(1, 13, len(STAGGERED)))
    result = report(data, "y ~ law | state + year + month")
    assert (result.design.time, "staggered_adoption" in codes(result)) == ("year", True)


@pytest.mark.parametrize("none", [[], "[]"])
@pytest.mark.parametrize(
    ("field", "data", "text", "cluster"),
    [
        ("time", STAGGERED, "y ~ law | state + year", "state"),
        ("treatment", STAGGERED, "y ~ law | state + year", "state"),
        ("assigned_by", STAGGERED, "y ~ law | state + year", "county"),
        ("strata", pairs(), "y ~ d | pair", "g"),
    ],
)
def test_every_guess_can_be_switched_off(field, data, text, cluster, none):
    guessed, declined = (report(data, text, cluster=cluster, **fields) for fields in ({}, {field: none}))
    assert getattr(guessed.design, field) is not None
    assert (getattr(declined.design, field), declined.recommendation.level) == (None, cluster)


def test_declining_the_period_leaves_the_tested_term_as_it_was():
    design = report(states(), "y ~ treat*post", time=[]).design
    assert (design.tested, design.time, design.adoption_periods) == ("treat:post", None, [])


def test_a_declined_guess_survives_being_stored_and_a_command():
    request = ReportRequest(formula="y ~ x", cluster="g", strata=[], time=None)
    again = ReportRequest(**request.model_dump(mode="json", exclude_unset=True))
    assert (again.declines("strata"), again.declines("time")) == (True, False)
    result = report(STAGGERED, None, command="reghdfe y law, absorb(state year) cluster(state)", time=[])
    assert (result.design.time, result.settings["time"]) == (None, [])


def test_no_analysis_guesses_a_period_that_was_declined():
    assert "staggered_adoption" not in codes(
        analyse("regression", STAGGERED, "y ~ law | state + year", cluster="state", time=[])
    )
    assert (
        refusal("regression", STAGGERED, "y ~ x", cluster="state", estimator="first_difference", time=[]).field
        == "time"
    )


def test_the_level_of_assignment_can_be_named():
    assert report(STAGGERED, "y ~ x", cluster="county", assigned_by="state").recommendation.level == "state"


def test_the_rebuilt_columns_can_be_declined():
    guessed, declined = (report(states(), "y ~ treat + post + did", **fields) for fields in ({}, {"rebuild": []}))
    assert ("columns_rebuilt" in codes(guessed), "columns_rebuilt" in codes(declined)) == (True, False)


def test_guessed_strata_are_named_wherever_randomization_rests_on_them():
    data = pairs(8, 6).assign(y=lambda d: 1 * (d.y > 1.5))
    guessed, sent = (report(data, "y ~ d | pair", cluster="g", **fields) for fields in ({}, {"strata": "pair"}))
    assert "RI-t" in guessed.recommendation.method
    assert "within each pair, which we take to be the strata" in guessed.recommendation.paragraph
    assert [row.strata for row in guessed.methods] == [
        "pair" if "RI-t" in row.method else None for row in guessed.methods
    ]
    assert all("guessed" in row.note for row in guessed.methods if row.strata)
    assert ("strata_guessed" in codes(guessed), "strata_guessed" in codes(sent)) == (True, False)
    assert not any(row.note for row in sent.methods)


def test_guessed_strata_do_not_decide_whether_the_methods_agree():
    data = pairs(20, 12, rows=2).assign(d=lambda d: d.g % 2)
    data["y"] += data.d
    rows = {}
    for name, fields in {"guessed": {}, "sent": {"strata": "pair"}}.items():
        # With so few draws randomization inference cannot reject, while the bootstrap's p-value can be zero.
        rows[name] = report(data, "y ~ d | pair", cluster="g", replications=15, confidence=0.95, **fields)
    assert not rejects(next(row for row in rows["guessed"].methods if row.method == "RI-t"), 0.05)
    assert (rows["guessed"].recommendation.methods_agree, rows["sent"].recommendation.methods_agree) == (True, False)


@pytest.mark.parametrize("effect", [0, 30])
def test_with_one_treated_cluster_the_headline_keeps_the_regressions_estimate(effect):
    data = states((4,), n_states=30, counties=1).assign(w=lambda d: 1.0 + d.state**2, y=lambda d: d.y + effect * d.law)
    result = report(data, "y ~ law | state + year", weights="w")
    advice, row = result.recommendation, next(row for row in result.methods if row.recommended)
    assert (advice.method, advice.estimate) == ("rearrangement", pytest.approx(result.coefficients[0].estimate))
    assert advice.test_estimate == row.estimate != pytest.approx(advice.estimate)
    assert all(
        f"{each:.4g}" in text for each in (advice.estimate, row.estimate) for text in (advice.paragraph, row.note)
    )
    for text in (advice.paragraph, row.note):
        assert ("The p-value is 1 because" in text) == (advice.p_value == 1) == (effect == 0)
