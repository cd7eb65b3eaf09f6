"""Driscoll-Kraay, Conley and dyadic variances, against an N × N kernel."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gstar_core import analyse
from gstar_core.data.readers import read_table
from gstar_core.inference.dependence import neighbours
from gstar_core.inference.dependence.places import EARTH_RADIUS_KM
from tests.support import literal
from tests.support.samples import codes, column, refusal, term


def flows(seed=0, n_rows=900, n_periods=30, n_members=25):
    """Places straddle the date line, and some repeat. Pairs repeat too, in both directions and with themselves."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: rng.normal(size=n_rows) for name in ("x", "z", "z2", "u")})
    frame["year"] = rng.choice(np.delete(np.arange(n_periods + 1), 4), n_rows) + 1950
    frame["a"], frame["b"] = rng.integers(0, n_members, (2, n_rows))
    frame["lat"] = rng.normal(60, 3, n_rows).round(1)
    frame["lon"] = (rng.normal(180, 6, n_rows).round(0) + 180) % 360 - 180
    frame["w"], frame["e"] = rng.uniform(1, 3, n_rows), frame.z + frame.z2 + frame.u
    frame["y"] = frame.x + frame.u + rng.normal(size=n_rows)
    return frame.assign(yes=(frame.y > 0) * 1)


DATA = flows()
PLACES = {"cluster": [], "vcov": "conley", "latitude": "lat", "longitude": "lon"}
PERIODS = {"cluster": [], "vcov": "driscoll_kraay", "time": "year"}
MEMBERS = {"cluster": ["a", "b"], "vcov": "dyadic"}


def distances(frame):
    north, east = np.radians(frame.lat.to_numpy()), np.radians(frame.lon.to_numpy())
    haversine = np.sin((north - north[:, None]) / 2) ** 2
    haversine += np.outer(np.cos(north), np.cos(north)) * np.sin((east - east[:, None]) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(max=1)))


def kernel_of(frame, fields):
    if fields["vcov"] == "conley":
        share = distances(frame) / fields["cutoff_km"]
        return (1 - share).clip(0) if fields.get("kernel") == "bartlett" else (share <= 1) * 1.0
    if fields["vcov"] == "dyadic":
        ends = frame.a.to_numpy(), frame.b.to_numpy()
        return np.any([first == second[:, None] for first in ends for second in ends], axis=0) * 1.0
    ranks = frame.year.rank(method="dense").to_numpy()
    return (1 - np.abs(ranks - ranks[:, None]) / (fields.get("lags", 2) + 1)).clip(0)


KINDS = [
    PERIODS,
    PERIODS | {"lags": 0},
    PERIODS | {"lags": 5},
    MEMBERS,
    PLACES | {"cutoff_km": 40},
    PLACES | {"cutoff_km": 250},
    PLACES | {"cutoff_km": 400, "kernel": "bartlett"},
]


def influences(model):
    """Each row's part in the estimate for x, and the request's fields."""
    x, y, w = np.column_stack([DATA.x, literal.dummies(DATA, "b")]), DATA.y.to_numpy(), DATA.w.to_numpy()
    if model == "weighted":
        fit = literal.Regression.of(DATA, "y", ["x"], ["b"], "w")
        return fit.influence[0] * fit.residuals, "y ~ x | b", {"weights": "w"}
    if model == "instrumented":
        x, z = np.column_stack([x, DATA.e]), np.column_stack([x, DATA.z, DATA.z2])
        inverse = np.linalg.pinv(z @ np.linalg.lstsq(z, x)[0])
        return inverse[0] * (y - x @ inverse @ y), "y ~ x | b | e ~ z + z2", {}
    estimates, y = np.zeros(x.shape[1]), DATA.yes.to_numpy()
    for _ in range(20):
        chance = special.expit(x @ estimates)
        inverse = np.linalg.solve(x.T * (w * chance * (1 - chance)) @ x, x.T * w)
        estimates += inverse @ (y - chance)
    return inverse[0] * (y - chance), "yes ~ x | b", {"estimator": "logit", "weights": "w"}


@pytest.mark.parametrize("model", ["weighted", "instrumented", "logit"])
@pytest.mark.parametrize("fields", KINDS, ids=lambda fields: "-".join(map(str, list(fields.values())[1:])))
def test_each_equals_its_kernel(model, fields, monkeypatch):
    monkeypatch.setattr(neighbours, "PATCH", 8)
    parts, text, own = influences(model)
    result = analyse("regression", DATA, text, small_sample="none", **fields, **own)
    assert term(result, "x").std_error == pytest.approx(np.sqrt(parts @ kernel_of(DATA, fields) @ parts), rel=1e-8)


@pytest.mark.parametrize("cutoff", [0.01, 3000, 19_000, 50_000])
@pytest.mark.parametrize("tapers", [False, True])
def test_neighbours_all_over_the_globe(cutoff, tapers):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"lat": np.degrees(np.arcsin(rng.uniform(-1, 1, 700))), "lon": rng.uniform(-180, 180, 700)})
    frame.iloc[:300] = frame.iloc[0].to_numpy() + rng.normal(0, 1e-4, (300, 2))
    north, east, values = np.radians(frame.lat), np.radians(frame.lon), rng.normal(size=(700, 2))
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    kernel = kernel_of(frame, PLACES | {"cutoff_km": cutoff, "kernel": "bartlett" if tapers else "uniform"})
    found = neighbours.Neighbours(points, cutoff / EARTH_RADIUS_KM, tapers=tapers).products(values)
    assert_allclose(found, values.T @ kernel @ values, rtol=1e-6)


@pytest.mark.parametrize(("fields", "count", "df"), [(PERIODS, 30, 29), (MEMBERS, 25, 24), (KINDS[4], 900, 869)])
def test_the_factor_counts_every_effect(fields, count, df):
    usual, plain = (
        term(analyse("regression", DATA, "y ~ x | year", **fields, **more), "x")
        for more in ({}, {"small_sample": "none"})
    )
    assert ((usual.std_error / plain.std_error) ** 2, usual.df) == (pytest.approx(count / (count - 1) * 899 / 869), df)


def test_settings_give_the_lags_that_were_chosen():
    assert analyse("regression", DATA, "y ~ x", **PERIODS).settings["lags"] == 2


def test_members_match_across_a_text_and_a_numeric_column():
    errors = [
        term(analyse("regression", each, "y ~ x", **MEMBERS), "x").std_error for each in (DATA, DATA.astype({"a": str}))
    ]
    assert errors[0] == pytest.approx(errors[1])


def dyadic_error(data):
    return term(analyse("regression", data, "y ~ x", **MEMBERS), "x").std_error


def as_read(frame):
    return read_table(frame.to_csv(index=False).encode()).table


@pytest.mark.parametrize("spelling", ["{:02}", "{:04}", "{}.0", "{}.50", "+{}"])
@pytest.mark.parametrize("lettered", ["a", "b", "ab"])
def test_an_id_is_one_member_though_a_code_of_letters_makes_one_column_text(spelling, lettered):
    frame = DATA.assign(a=DATA.a.map(spelling.format), b=DATA.b.map(spelling.format))
    frame.loc[:20, list(lettered)] = "EU"
    plain = frame.assign(a="id " + frame.a, b="id " + frame.b)
    assert dyadic_error(as_read(frame)) == pytest.approx(dyadic_error(plain), rel=1e-12)


def test_ids_that_differ_only_in_zeros_stay_apart_or_are_refused():
    def spelled(ids):
        return ids.astype(str).replace("2", "01")

    assert dyadic_error(as_read(DATA.assign(a=spelled(DATA.a), b=spelled(DATA.b)))) == pytest.approx(dyadic_error(DATA))
    rest = DATA[DATA.b > 2]
    assert dyadic_error(rest.assign(a=spelled(rest.a))) == pytest.approx(dyadic_error(rest))
    assert refusal("regression", DATA.assign(a=spelled(DATA.a)), "y ~ x", **MEMBERS).code == "ambiguous_members"


@pytest.mark.parametrize("encoded", ["a", "ab"])
def test_columns_that_stata_encoded_apart_are_matched_by_their_labels(encoded):
    frame = DATA[DATA.b > 2].assign(a="land " + DATA.a.astype(str), b="land " + DATA.b.astype(str))
    frame.astype(dict.fromkeys(encoded, "category")).to_stata(file := io.BytesIO())
    assert dyadic_error(read_table(file.getvalue()).table) == pytest.approx(dyadic_error(frame), rel=1e-12)


@pytest.mark.parametrize("fields", [PERIODS, MEMBERS, KINDS[5]], ids=lambda fields: fields["vcov"])
def test_the_instruments_are_judged_under_the_same_dependence(fields):
    result = analyse("regression", DATA, "y ~ x | e ~ z", **fields)
    first = term(analyse("regression", DATA, "e ~ x + z", **fields), "z").statistic ** 2
    assert [result.fit.effective_f, result.first_stage[0].statistic] == pytest.approx([first, first])
    at_the_end = analyse("regression", DATA, f"I(y - {result.anderson_rubin[0].conf_high!r} * e) ~ x + z", **fields)
    assert term(at_the_end, "z").p_value == pytest.approx(0.05)


def test_each_warns_where_its_asymptotics_fail():
    def warnings(frame, text="y ~ x", **fields):
        return codes(analyse("regression", frame, text, **fields))

    large = flows(1, 4000, 200, 300)
    for fields in (PERIODS, MEMBERS, PLACES | {"cutoff_km": 40}):
        assert warnings(large, **fields) == set()
    for fields in (PERIODS, MEMBERS, PLACES | {"cutoff_km": 400}):
        assert "few_independent_units" in warnings(DATA, **fields)
    assert "few_independent_units" in warnings(large, "y ~ I(lat > 66 & lon > 175)", **PLACES, cutoff_km=100)
    assert "many_restrictions" in warnings(DATA, "y ~ x + z + z2", **PERIODS, hypotheses="x, z, z2")
    wave = np.sin(large.year / 15)
    assert "dependence_outlasts_lags" in warnings(large.assign(x=large.x + wave, y=np.sin(large.year / 9)), **PERIODS)
    assert "no_neighbours" in warnings(DATA, **PLACES, cutoff_km=0.1)
    assert "no_shared_members" in warnings(large.assign(b=large.b + 1000), **MEMBERS)


def test_a_negative_variance_is_null_and_its_advice_works():
    line = pd.DataFrame({"lat": np.arange(200) * 0.5 - 50, "lon": 0, "y": np.tile([1.0, -1.0], 100)})
    result = analyse("regression", line, "y ~ 1", **PLACES, cutoff_km=60)
    message = next(each.message for each in result.warnings if each.code == "negative_variance")
    assert (result.coefficients[0].std_error, message.endswith("try kernel = bartlett")) == (None, True)
    assert analyse("regression", line, "y ~ 1", **PLACES, cutoff_km=60, kernel="bartlett").coefficients[0].std_error > 0


@pytest.mark.slow
def test_without_a_warning_the_dyadic_test_holds_its_level_where_two_way_clusters_do_not():
    rng, (a, b), rejected = np.random.default_rng(2), np.triu_indices(100, 1), []
    for _ in range(200):
        traits, shocks = rng.normal(size=(2, 100))
        frame = pd.DataFrame(
            {"a": a, "b": b, "x": traits[a] + traits[b], "y": shocks[a] + shocks[b] + rng.normal(size=len(a))}
        )
        results = [analyse("regression", frame, "y ~ x", cluster=["a", "b"], vcov=each) for each in ("dyadic", "CV1")]
        rejected.append([term(each, "x").p_value < 0.05 for each in results])
    dyadic, two_way = np.sum(rejected, axis=0)
    assert stats.binomtest(int(dyadic), 200, 0.06).pvalue > 0.01
    assert two_way > dyadic


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        (PERIODS | {"cluster": "a"}, "cluster"),
        (PERIODS | {"time": None}, "time"),
        (PERIODS | {"lags": 30}, "lags"),
        (PERIODS | {"df": "young"}, "df"),
        (PERIODS | {"kernel": "bartlett"}, "kernel"),
        (PLACES, "cutoff_km"),
        (PLACES | {"cutoff_km": 5, "latitude": "lon", "longitude": "lat"}, "latitude"),
        (PLACES | {"cutoff_km": 5, "lags": 1}, "vcov"),
        (MEMBERS | {"cluster": "a"}, "cluster"),
        (MEMBERS | {"multiway": "max_se"}, "multiway"),
        ({"cluster": "a", "cutoff_km": 5}, "cutoff_km"),
    ],
)
def test_what_cannot_be_honoured_is_refused(fields, field):
    assert refusal("regression", DATA, "y ~ x", **fields).field == field


def test_too_many_comparisons_are_refused_before_they_start(monkeypatch):
    monkeypatch.setattr(neighbours, "MOST_COMPARISONS", 1000)
    assert refusal("regression", DATA, "y ~ x", **KINDS[5]).code == "limit_exceeded"
    assert column(
        analyse("regression", DATA.round({"lat": -1, "lon": -1}), "y ~ x", **KINDS[5]).coefficients, "std_error"
    ).all()
