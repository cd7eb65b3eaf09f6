"""Event times from dates as users have them, anticipation, and the window."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core.formats import encode
from tests.support.samples import codes, column
from tests.support.staggered import DATA, NEVER, did, rows_of, staggered

METHODS = ["imputation", "callaway_santanna", "etwfe", "sun_abraham", "twfe"]


def month(year, day=1):
    return pd.Timestamp(2019, 10, day) + pd.DateOffset(months=year - 2000)


def excel(date):
    return (date - pd.Timestamp(1899, 12, 30)).days


def respelled(data, period, cohort=None):
    dates = data.cohort.map(lambda year: None if year == NEVER else (cohort or period)(year))
    return data.assign(year=data.year.map(period), cohort=dates)


def effects(result):
    return {row.event_time: pytest.approx(row.estimate) for row in result.event_times}


SPELLINGS = {
    "dates": month,
    "ends of months": lambda year: month(year) + pd.offsets.MonthEnd(),
    "text": lambda year: f"{month(year):%b %Y}",
    "stamps": lambda year: int(f"{month(year):%Y%m}"),
    "quarters": lambda year: f"{2019 + (year - 1999) // 4}Q{(year - 1999) % 4 + 1}",
    "fractions": lambda year: 2019 + (year - 1999) / 4,
    "weeks": lambda year: pd.Timestamp(2019, 12, 16) + pd.Timedelta(weeks=year - 2000),
    "Excel's years": lambda year: excel(pd.Timestamp(year, 1, 1)),
    "Excel's ends of years": lambda year: excel(pd.Timestamp(year, 12, 31)),
    "Excel's months": lambda year: excel(month(year)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_event_times_follow_the_calendar_where_the_first_treated_period_has_no_rows(spelling):
    data = DATA[DATA.year != 2003]
    assert effects(did(respelled(data, SPELLINGS[spelling]), vcov="CV1")) == effects(did(data, vcov="CV1"))


def test_a_treatment_that_begins_after_a_missing_period_has_an_unknown_date():
    assert "adoption_date_unknown" in codes(did(DATA[DATA.year != 2003], cohort=None, treatment="d", vcov="CV1"))


def test_three_years_of_serial_dates_are_no_count_of_days():
    data = respelled(DATA.query("2001 <= year <= 2003"), SPELLINGS["Excel's years"])
    result = did(data, vcov="CV1")
    assert column(result.event_times, "event_time").tolist() == [-2, 0, 1]
    assert any("Excel" in each.message for each in result.warnings if each.code == "time_read_as")


@pytest.mark.parametrize(
    ("period", "cohort"),
    [
        (month, lambda year: month(year, 15)),
        (lambda year: month(year, 15), lambda year: month(year, 20)),
        (SPELLINGS["ends of months"], lambda year: month(year, 2)),
        (SPELLINGS["text"], lambda year: month(year, 15)),
        (SPELLINGS["stamps"], lambda year: f"{month(year, 15):%Y-%m-%d}"),
        (SPELLINGS["Excel's months"], lambda year: excel(month(year, 15))),
        (SPELLINGS["weeks"], lambda year: SPELLINGS["weeks"](year) + pd.Timedelta(days=3)),
        (int, lambda year: pd.Timestamp(year, 9, 30)),
        (lambda year: pd.Timestamp(year, 1, 1), lambda year: pd.Timestamp(year, 9, 30)),
        (lambda year: pd.Timestamp(year, 7, 1), lambda year: pd.Timestamp(year + 1, 2, 1)),
        (lambda year: pd.Timestamp(year, 6, 30), lambda year: pd.Timestamp(year - 1, 9, 1)),
    ],
)
def test_a_date_inside_a_period_treats_that_period(period, cohort):
    result = did(respelled(DATA, period, cohort), vcov="CV1")
    assert effects(result) == effects(did(vcov="CV1"))
    assert "date_inside_period" in codes(result)


def test_dates_in_one_period_make_one_cohort():
    data = DATA.assign(cohort=DATA.cohort + DATA.g // 4 / 5)
    assert did(data, vcov="CV1").cohorts == did(vcov="CV1").cohorts


def with_effects(data, effect):
    return data.assign(y=data.unit % 5 + np.sin(data.year) + effect * (data.cohort != NEVER))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1, 5])
def test_anticipation_keeps_the_periods_before_treatment_from_serving_as_a_base(method, step):
    data = staggered(dates=(2003, 2004, 2006, NEVER))
    data = with_effects(data, 2 * (data.since >= 0) + (data.since == -1)).eval("year = year * @step")
    result = did(data.eval("cohort = cohort * @step"), method=method, anticipation=1, vcov="CV1")
    assert result.tests[0].estimate == pytest.approx(2)
    expected = {time * step: 2 * (time >= 0) + (time == -1) for time in range(-6, 3) if time != -2}
    assert {row.event_time: round(row.estimate, 8) for row in result.event_times} == expected
    assert result.design.reference == -2 * step
    assert str(-step) not in " ".join(result.design.pre_trend_groups).split()


@pytest.mark.parametrize("method", METHODS)
def test_a_window_limits_what_is_shown_and_averaged_but_not_what_is_fitted(method):
    data = with_effects(DATA, (DATA.since >= 0) * np.where(DATA.since > 1, 10 * DATA.since, 2) + 7 * (DATA.since == -4))
    data = data if method in ("callaway_santanna", "sun_abraham") else data.eval("y = y - 7 * (since == -4)")
    result = did(data, method=method, window=[-2, 1], vcov="CV1")
    assert column(result.event_times, "event_time").tolist() == [-2, 0, 1]
    assert_allclose(column(rows_of(result), "estimate"), 2)
    assert {cell.event_time for cell in result.cells} <= {-2, 0, 1}
    assert result.design.pre_trend_groups == ["-2"]


def test_the_plot_leaves_out_distant_event_times_and_says_so():
    rng, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(30 * 40), 40)
    data = pd.DataFrame({"unit": unit, "g": unit, "year": year, "y": rng.normal(size=len(unit))})
    data["cohort"] = np.resize([15, 25, NEVER], 30)[unit]
    assert "The table has event times -25 to 24" in encode(did(data, vcov="CV1"), "html").decode()
    assert "The table has event times" not in encode(did(data, vcov="CV1", window=[-25, 24]), "html").decode()
