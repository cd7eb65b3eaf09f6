"""The iterated solver of fixed effects, on graphs that are hard for it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gstar_core import analyse
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Effects, absorption, non_redundant, weak_links, with_slopes
from gstar_core.fit.effects.conjugate_gradients import conjugate_gradients
from tests.support.literal import dummies
from tests.support.samples import refusal, term

YEARS = 4


def careers(firms):
    """From workers × years to rows."""
    worker, year = np.divmod(np.arange(firms.size), YEARS)
    return pd.DataFrame({"worker": worker, "firm": firms.ravel(), "year": year})


def chain(rng, n_firms):
    """One worker links each firm to the next."""
    firms = np.repeat(np.arange(n_firms), 2 * YEARS).reshape(-1, YEARS)
    firms[::2, YEARS // 2 :] += 1
    return careers(firms)


def market(rng, n_firms):
    firms = np.repeat(rng.integers(0, n_firms, (4 * n_firms, 1)), YEARS, axis=1)
    return careers(np.where(rng.random(firms.shape) < 0.2, rng.integers(0, n_firms, firms.shape), firms))


def islands(rng, n_firms):
    parts = [market(rng, n_firms // 3) + 10**6 * island for island in range(3)]
    return pd.concat(parts, ignore_index=True)


def bridged(rng, n_firms):
    """Two markets that one row joins."""
    data = pd.concat([market(rng, n_firms // 2) + np.array([side, side, 0]) for side in (0, 10**6)], ignore_index=True)
    return data.assign(firm=[data.firm.iloc[-1], *data.firm[1:]])


def redundant(rng, n_firms):
    data = market(rng, n_firms)
    return data.assign(year=data.firm % 7 * YEARS + data.year, cohort=data.worker % 5 * YEARS + data.year)


GRAPHS = [chain, market, islands, bridged, redundant]


def absorbed(data, weights):
    codes = [np.unique(data[name], return_inverse=True)[1] for name in data]
    return absorption.Effects(non_redundant([Grouping("", each, each.max() + 1) for each in codes]), weights)


@pytest.mark.parametrize(("plain_steps", "band"), [(absorption.PLAIN_STEPS, 0), (0, 0), (0, weak_links.MOST_IN_A_BAND)])
@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("graph", GRAPHS)
def test_residuals_equal_those_on_dummies(graph, spread, plain_steps, band, monkeypatch):
    monkeypatch.setattr(weak_links, "MOST_IN_A_BAND", band)
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    monkeypatch.setattr(absorption, "PLAIN_STEPS", plain_steps)
    rng = np.random.default_rng(0)
    data = graph(rng, 60)
    roots = np.exp(rng.normal(0, spread / 2, (len(data), 1)))
    values = np.column_stack([rng.normal(size=len(data)), data.firm > data.firm.median(), np.zeros(len(data))])
    design = dummies(data, *data) * roots
    expected = values * roots - design @ np.linalg.lstsq(design, values * roots, rcond=1e-10)[0]
    found = absorbed(data, roots[:, 0] ** 2).sweep(values) * roots
    assert_allclose(found, expected, atol=1e-9 * np.linalg.norm(values * roots))


@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize("graph", GRAPHS)
def test_what_large_effects_span_is_removed(graph, spread):
    rng = np.random.default_rng(1)
    data = graph(rng, 4000)
    weights = np.exp(rng.normal(0, spread, len(data)))
    fixed = absorbed(data, weights)
    spanned = sum(rng.normal(size=each.count)[each.codes] for each in fixed.sets)
    assert weights @ fixed.sweep(spanned) ** 2 < 1e-18 * (weights @ spanned**2)


@pytest.mark.parametrize("direct_levels", [0, 2000])
@pytest.mark.parametrize("sloped", ["worker", "firm"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_slopes_and_weights_of_zero_equal_dummies_too(graph, sloped, direct_levels, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", direct_levels)
    rng = np.random.default_rng(5)
    data = graph(rng, 45)
    levels = {
        name: Grouping(name, codes := np.unique(data[name], return_inverse=True)[1], codes.max() + 1) for name in data
    }
    values, slope = rng.normal(size=(2, len(data)))
    roots = np.exp(rng.normal(size=len(data))) * (data.firm % 9 > 0).to_numpy()
    design = np.hstack([dummies(data, *data), dummies(data, sloped) * slope[:, None]]) * roots[:, None]
    expected = values * roots - design @ np.linalg.lstsq(design, values * roots, rcond=1e-10)[0]
    effects = Effects(with_slopes(list(levels.values()), [(levels[sloped], slope)]), None).reweighted(roots**2)
    assert_allclose(effects.sweep(values) * roots, expected, atol=1e-9 * np.linalg.norm(values * roots))


@pytest.mark.parametrize("graph", [chain, market, islands, bridged])
def test_the_free_levels_of_two_iterated_sets_are_counted_exactly(graph, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    data = graph(np.random.default_rng(6), 60)[["worker", "firm"]]
    assert absorbed(data, None).rank == np.linalg.matrix_rank(dummies(data, *data))


def test_a_right_side_just_outside_the_range_ends_the_search_at_its_best():
    rng = np.random.default_rng(2)
    basis = np.linalg.qr(rng.normal(size=(200, 200)))[0]
    matrix, steps = (basis * [0, *rng.uniform(0.1, 1, 199)]) @ basis.T, []
    exact = matrix @ rng.normal(size=(200, 1))

    def multiply(direction):
        steps.append(1)
        return matrix @ direction

    solution, error = conjugate_gradients(multiply, np.copy, exact + 1e-11 * basis[:, :1], 1.0, 50_000)
    assert len(steps) < 200
    assert np.linalg.norm(matrix @ solution - exact) < 1e-10
    assert 1e-11 < error < 1e-9


def staff():
    rng = np.random.default_rng(3)
    data = chain(rng, 2500)
    return data.assign(x=rng.normal(size=len(data)), y=rng.normal(size=len(data)), size=np.sin(data.firm))


def test_a_regressor_that_a_long_chain_absorbs_is_dropped(monkeypatch):
    result = analyse("regression", staff(), "y ~ x + size | worker + firm + year", cluster="firm")
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 3000)
    direct = analyse("regression", staff(), "y ~ x | worker + firm + year", cluster="firm")
    assert result.dropped_terms == ["size"]
    assert term(result, "x").estimate == pytest.approx(term(direct, "x").estimate, rel=1e-9)


def test_a_fit_that_stops_short_is_refused(monkeypatch):
    monkeypatch.setattr(absorption, "MOST_STEPS", 1)
    data = market(np.random.default_rng(4), 3000).assign(x=lambda d: np.sin(d.index), y=lambda d: np.cos(d.index))
    monkeypatch.setattr(absorption, "PLAIN_STEPS", 1)
    error = refusal("regression", data, "y ~ x | worker + firm + year", cluster="firm")
    assert (error.code, "worker, firm, year" in error.detail) == ("not_converged", True)
