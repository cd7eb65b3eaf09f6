"""Every way of writing periods gives the numbers that a clean counter gives, or says that it may not."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.sample.periods import order_notices, period_notices, period_numbers, periods_in_order
from gstar_core.sample.selection import Sample
from tests.support.literal import Regression, members
from tests.support.samples import codes, column, refusal, term

MONTHS = pd.date_range("2019-09-01", periods=18, freq="MS")
QUARTERS = pd.period_range("2018Q3", periods=9, freq="Q")
WEEKS = pd.date_range("2019-11-04", periods=66, freq="7D")
DAYS = pd.date_range("2019-12-20", periods=80)
YEARS = range(1997, 2014)
ABOUT_PERIODS = {"time_read_as", "regular_gaps"}


def spelled(dates, pattern):
    return list(dates.strftime(pattern))


def whole(dates, pattern):
    return [int(text) for text in spelled(dates, pattern)]


BEYOND_DOUBT = {
    **{f"months {form}": spelled(MONTHS, form) for form in ("%Y-%m", "%Y/%m", "%m/%Y", "%YM%m", "%Y-%m-%d")},
    **{f"months {form}": spelled(MONTHS, form) for form in ("%b %Y", "%B %Y", "%Y %b", "%b. %Y", "%d%b%Y")},
    **{f"quarters {form}": spelled(QUARTERS, form) for form in ("%YQ%q", "%Y-Q%q", "Q%q %Y", "%qQ%Y", "FY%Y Q%q")},
    "ISO weeks": spelled(WEEKS, "%G-W%V"),
    "half-years": [f"{year}H{half}" for year in YEARS for half in (1, 2)],
    "school years": [f"{year}-{(year + 1) % 100:02}" for year in YEARS],
    "school years that could be months": ["2008-09", "2009-10", "2010-11", "2011-12"],
    "fiscal years": [f"FY {year}/{year + 1}" for year in YEARS],
    "short school years": [f"{year % 100:02}/{(year + 1) % 100:02}" for year in YEARS],
    "five-year spans": [f"{year}–{year + 4}" for year in range(1980, 2010, 5)],
    "years as text": [str(year) for year in YEARS],
    "the World Bank's years": [f"{year} [YR{year}]" for year in YEARS],
    "numbers as text": [str(number) for number in range(-3, 12)],
    "waves": [f"Wave {number}" for number in range(1, 13)],
    "event times": ["t-2", "t-1", "t0", "t+1", "t+2"],
    "R's quarters": list(2018.5 + np.arange(9) / 4),
    **{f"R's months to {places} places": list((2019 + np.arange(8, 26) / 12).round(places)) for places in (2, 4, 12)},
    "R's months as floats": np.float32(2019 + np.arange(8, 26) / 12),
    "mid-month fractions": list((2019 + np.arange(8.5, 26) / 12).round(3)),
    "month ends": list(MONTHS + pd.offsets.MonthEnd()),
    "quarters of 13 weeks": list(pd.date_range("2018-12-31", periods=9, freq="91D")),
    "hours": list(pd.date_range("2019-12-31 20:00", periods=9, freq="h")),
    "years": list(YEARS),
    "censuses": list(range(1950, 2020, 10)),
    "Stata's days": list(range(20185, 20215)),
    "Stata's days, weekly": list(range(20191, 20260, 7)),
    "Stata's months": list(range(715, 730)),
    "a long counter": list(range(201905, 202005)),
    "stamps within a year": whole(MONTHS[4:16], "%Y%m"),
    "yearly stamps": [year * 10_000 + 1231 for year in YEARS],
}
DOUBTFUL = {
    "months": (whole(MONTHS, "%Y%m"), "months (201912 is month 12 of 2019)"),
    "months as text": (spelled(MONTHS, "%Y%m"), "months"),
    "months without a zero": ([int(f"{date.year}{date.month}") for date in MONTHS], "months"),
    "months first": (whole(MONTHS, "%m%Y"), "months"),
    "months after a point": ([float(text) for text in spelled(MONTHS, "%Y.%m")], "months"),
    "months after a point, as text": ([f"{date.year}.{date.month}" for date in MONTHS], "months"),
    "Excel's months": (spelled(MONTHS, "%b-%y"), "months (dec-19 is month 12 of 2019)"),
    "months without a year": (spelled(MONTHS[4:16], "%B"), "months of one calendar year"),
    "quarters by last month": (whole(MONTHS[::3], "%Y%m"), "months"),
    "quarters": (whole(QUARTERS, "%Y%q"), "quarters (20184 is quarter 4 of 2018)"),
    "quarters with a zero": (whole(QUARTERS, "%Y0%q"), "quarters (201804 is quarter 4 of 2018)"),
    "quarters after a point": ([float(text) for text in spelled(QUARTERS, "%Y.%q")], "quarters"),
    "half-years": ([year * 10 + half for year in YEARS for half in (1, 2)], "half-years"),
    "weeks": (whole(WEEKS, "%G%V"), "weeks (202053 is week 53 of 2020)"),
    "Stata's weeks": (["2020w51", "2020w52", "2021w1", "2021w2"], "no week 53 in 2020"),
    "days": (whole(DAYS, "%Y%m%d"), "dates (20200308 is 2020-03-08)"),
    "days of the year": (whole(DAYS, "%Y%j"), "days"),
    "first days": (whole(MONTHS, "%Y%m%d"), "dates"),
    "month ends": (whole(MONTHS + pd.offsets.MonthEnd(), "%Y%m%d"), "dates"),
    "quarter ends": (whole(QUARTERS.end_time, "%Y%m%d"), "dates"),
    "last trading days of years": (whole(pd.date_range("2014", periods=8, freq="BYE"), "%Y%m%d"), "dates"),
    "hours": (whole(pd.date_range("2019-12-31 20:00", periods=9, freq="h"), "%Y%m%d%H"), "dates"),
    "Fridays and a holiday": (pd.to_datetime(["2020-03-27", "2020-04-03", "2020-04-09", "2020-04-17"]), "weeks"),
    "yearly interviews": (pd.to_datetime(["2015-03-02", "2016-05-09", "2017-03-20", "2018-04-02"]), "years"),
    "perhaps a minus": (["wave-1", "wave-2", "wave-3"], "rise with the number"),
}
WITH_GAPS = {
    "weekends": list(pd.bdate_range("2020-01-06", periods=15)),
    "one weekend": whole(pd.bdate_range("2020-01-08", periods=5), "%Y%m%d"),
    "yearly, then every second year": [1994, 1995, 1996, 1997, 1999, 2001],
    "an unknown stamp": [1910, 1911, 1912, 2001, 2002],
    "years of two digits": [0, 1, 2, 98, 99],
    "three terms a year": [20191, 20192, 20193, 20201, 20202],
    "no Decembers": spelled(MONTHS[MONTHS.month < 12], "%Y-%m"),
    "January to April": [f"{year}-0{month}" for year in (2019, 2020) for month in range(1, 5)],
    "ISO weeks without the 53rd": ["2020-W51", "2020-W52", "2021-W01", "2021-W02"],
}


def panel_over(periods, n_units=8):
    """`t` holds these periods and `count` numbers them. Some rows are missing, and the rest are shuffled."""
    rng = np.random.default_rng(0)
    unit, count = np.divmod(np.arange(n_units * len(periods)), len(periods))
    data = pd.DataFrame({"unit": unit, "count": count, "t": pd.Series(periods).iloc[count].to_numpy()})
    data["x"] = rng.normal(size=len(data))
    data["y"] = data.x + rng.normal(size=len(data)) + count / 5
    return data.drop(index=[1, len(periods) + 2]).sample(frac=1, random_state=0)


def differences(data, time="t"):
    return analyse("regression", data, "y ~ x", cluster="unit", estimator="first_difference", time=time)


def assert_literal(result, data):
    ordered = data.sort_values(["unit", "count"])
    follows = (ordered.unit.diff() == 0) & (ordered["count"].diff() == 1)
    changes = ordered[["y", "x"]].diff().assign(unit=ordered.unit)[follows]
    model, found = Regression.of(changes, "y", ["x"]), term(result, "x")
    assert result.n_obs == len(changes)
    assert_allclose([found.estimate, found.std_error**2], [*model.estimates, *model.variance(members(changes.unit))[0]])


def messages(result, code):
    return [warning.message for warning in result.warnings if warning.code == code]


def sample_of(values):
    return Sample(
        table=pa.table({"t": values}),
        rows=np.arange(len(values)),
        weights=None,
        weights_are_counts=False,
        n_dropped={},
        warnings=(),
    )


@pytest.mark.parametrize("periods", BEYOND_DOUBT.values(), ids=BEYOND_DOUBT)
def test_plain_periods_are_read_without_remark(periods):
    data = panel_over(periods)
    result = differences(data)
    assert_literal(result, data)
    assert not codes(result) & ABOUT_PERIODS


@pytest.mark.parametrize(("periods", "reading"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_a_reading_that_could_be_doubted_is_told(periods, reading):
    data = panel_over(periods)
    result = differences(data)
    assert_literal(result, data)
    assert codes(result) & ABOUT_PERIODS == {"time_read_as"}
    assert reading in messages(result, "time_read_as")[0]


@pytest.mark.slow
def test_every_spelling_survives_a_csv_file(tmp_path):
    for periods in (*BEYOND_DOUBT.values(), *(periods for periods, _ in DOUBTFUL.values())):
        data = panel_over(periods)
        data.to_csv(tmp_path / "panel.csv", index=False)
        assert_literal(differences(tmp_path / "panel.csv"), data)


@pytest.mark.parametrize("name", ["years as text", "months %b %Y", "waves", "months %Y-%m-%d"])
def test_a_factor_is_in_calendar_order_whatever_it_declares(name):
    periods = BEYOND_DOUBT[name]
    data = panel_over(periods)
    assert_literal(differences(data.assign(t=pd.Categorical(data.t, periods[::-1]))), data)


@pytest.mark.parametrize("name", ["months %b %Y", "quarters Q%q %Y", "R's months to 4 places", "school years"])
def test_a_period_that_no_one_has_stays_a_gap(name):
    data = panel_over(BEYOND_DOUBT[name]).query("count != 7")
    result = differences(data)
    assert_literal(result, data)
    assert not codes(result) & ABOUT_PERIODS


@pytest.mark.parametrize("periods", WITH_GAPS.values(), ids=WITH_GAPS)
def test_regular_gaps_are_told_and_the_advice_closes_them(periods):
    data = panel_over(periods)
    (message,) = messages(differences(data), "regular_gaps")
    assert "numbers the periods 1, 2, 3" in message
    data["numbered"] = data.t.rank(method="dense")
    advised = differences(data, "numbered")
    assert_literal(advised, data)
    assert advised.n_obs > differences(data).n_obs
    assert not codes(advised) & ABOUT_PERIODS


def test_the_warning_counts_the_rows_that_are_lost():
    data = panel_over(WITH_GAPS["weekends"])
    result = differences(data)
    assert differences(data, "count").n_obs - result.n_obs == 16
    (message,) = messages(result, "regular_gaps")
    assert "2 gaps, the first from 2020-01-10 to 2020-01-13, so rows that follow a gap (16 in all)" in message


@pytest.mark.parametrize(
    "period",
    [
        lambda data: data["count"] * (1 + (data.unit < 4)),
        lambda data: data["count"] + 8 * (data["count"] > 3) + data.unit,
    ],
    ids=["some units every second year", "a rotating panel"],
)
def test_regular_gaps_within_units_are_told(period):
    data = panel_over(range(8), n_units=20).assign(t=period)
    (message,) = messages(differences(data), "regular_gaps")
    assert "numbers the periods of each 'unit'" in message
    advised = differences(data.assign(numbered=data.groupby("unit").t.rank()), "numbered")
    assert (advised.n_obs, codes(advised) & ABOUT_PERIODS) == (len(data) - 20, set())


@pytest.mark.parametrize("share", [0.95, 0.8, 0.6])
def test_rows_missing_at_random_are_no_regular_gaps(share):
    result = differences(panel_over(YEARS, n_units=40).sample(frac=share, random_state=1))
    assert not codes(result) & ABOUT_PERIODS


def test_day_numbers_that_look_like_months_stay_days():
    sample = sample_of([20198, 20199, 20201, 20202])
    assert (list(period_numbers(sample, "t")), period_notices(sample, "t")) == ([0, 1, 3, 4], [])


def test_day_numbers_that_look_like_quarters_are_not_quarters():
    firsts_of_months = sample_of([20301, 20332, 20362, 20393, 20423, 20454])
    assert list(period_numbers(firsts_of_months, "t")) == [0, 1, 2, 3, 4, 5]
    assert "numbers for dates" in period_notices(firsts_of_months, "t")[0].message
    days = [20301, 20333, 20362, 20393, 20423, 20454]
    assert list(period_numbers(sample_of(days), "t")) == [day - days[0] for day in days]
    error = refusal("regression", panel_over(days), "y ~ x", cluster="unit", estimator="first_difference", time="t")
    assert (error.code, "1, 2, 3" in error.detail) == ("empty_sample", True)


@pytest.mark.parametrize(
    "periods",
    [
        ["before", "during", "after"],
        ["2019Q4", "2020-01", "2020-02"],
        ["Oct 2019", "October 2019", "Nov 2019"],
        ["2019", "2019.0", "2020"],
        ["2019Q4", "2019Q5", "2020Q1"],
        ["01/02/2019", "01/03/2019", "01/04/2019"],
        ["2018", "2019", "Total"],
        [0.137, 1.9021, 2.71828],
        [1.0, 2.0, np.inf],
    ],
    ids=str,
)
def test_what_is_no_period_is_refused(periods):
    error = refusal("regression", panel_over(periods), "y ~ x", cluster="unit", estimator="first_difference", time="t")
    assert (error.code, error.field) == ("invalid_time", "time")


@pytest.mark.parametrize("time", ["year^month", "month^year", "year^name", "year^term"])
def test_periods_in_two_columns(time):
    data = panel_over(MONTHS)
    parts = {"year": data.t.dt.year, "month": data.t.dt.month, "name": data.t.dt.strftime("%b")}
    if time == "year^term":
        parts = {"year": 2000 + data["count"] // 3, "term": 1 + data["count"] % 3}
    assert_literal(differences(data.assign(**parts), time), data)


@pytest.mark.parametrize("periods", [whole(MONTHS, "%Y%m"), spelled(MONTHS, "%b %Y")], ids=["stamps", "text"])
def test_lags_the_serial_test_and_placebos_read_periods_alike(periods):
    data = panel_over(periods)

    def figures(time):
        lagged = analyse("regression", data, "y ~ x", cluster=["unit", time], time=time, lags=2)
        serial = analyse("diagnostics", data, "y ~ x", cluster="unit", time=time).serial_correlation
        fields = {"cluster": "unit", "time": time, "design": "did", "replications": 200, "seed": 1}
        rates = analyse("placebo", data, "y ~ x", methods=["CV1"], **fields).rejection_rates
        return [*column(lagged.coefficients, "std_error"), serial.statistic, *column(rates, "rejection_rate")]

    assert_allclose(figures("t"), figures("count"))


def test_differences_that_lie_apart_do_not_become_neighbours():
    result = analyse("diagnostics", panel_over([1, 2, 4, 5, 7, 8]), "y ~ x", cluster="unit", time="t")
    assert (result.serial_correlation, "no_serial_test" in codes(result)) == (None, True)


def test_the_order_of_periods():
    named = sample_of(["Jan 2020", "Oct 2019", "Dec 2019"])
    assert (list(periods_in_order(named, "t").codes), order_notices(named, "t")) == ([2, 0, 1], [])
    assert periods_in_order(named, "t").label(0) == "Oct 2019"
    words = sample_of(pa.array(["before", "after"]).dictionary_encode())
    assert list(periods_in_order(words, "t").codes) == [0, 1]
    assert "in the order before, after" in order_notices(words, "t")[0].message


@pytest.mark.parametrize("value", [201912, "Oct 2019", 2019.25, True, pd.Timestamp("2019-12-31")])
def test_one_period(value):
    sample = sample_of([value, value])
    assert (list(period_numbers(sample, "t")), period_notices(sample, "t")) == ([0, 0], [])
