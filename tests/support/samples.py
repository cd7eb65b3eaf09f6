"""Small simulated data sets, and short ways to ask about them."""

import numpy as np
import pandas as pd
import pytest

from gstar_core import GstarError, analyse


def panel(seed=0, n_clusters=7, n_periods=4, mean_size=18):
    """Uneven clusters `g` in regions; `year` and `shift` cut across them, and `team` is nested in them."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(n_clusters), 2 * n_periods + rng.poisson(mean_size * rng.exponential(0.6, n_clusters)))
    n = len(g)
    position = np.arange(n) - np.searchsorted(g, g)
    frame = pd.DataFrame(
        {"g": g, "region": g // 2, "year": 2000 + position % n_periods, "shift": rng.integers(0, 3, n)}
    )
    frame["team"] = g * 10 + (position // n_periods) % 2
    frame["x"] = rng.normal(size=n) + rng.normal(size=n_clusters)[g]
    frame["z"] = rng.exponential(size=n)
    frame["d"] = (g % 3 == 0).astype(int)
    frame["post"] = (frame.year >= 2000 + n_periods // 2).astype(int)
    frame["w"], frame["f"] = rng.uniform(0.3, 3, n), rng.integers(1, 4, n)
    frame["y"] = 0.4 * frame.x + 0.5 * rng.normal(size=n_clusters)[g] + rng.normal(size=n) * (0.5 + frame.z / 2)
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def formula(regressors, effects=()):
    return f"y ~ {' + '.join(regressors)}" + (f" | {' + '.join(effects)}" if effects else "")


def column(rows, name):
    return np.array([getattr(row, name) for row in rows], float)


def term(result, name):
    return next(row for row in result.coefficients if row.term == name)


def codes(result):
    return {warning.code for warning in result.warnings}


def refusal(analysis, data, text, **fields):
    with pytest.raises(GstarError) as caught:
        analyse(analysis, data, text, **fields)
    return caught.value


DESIGNS = [
    pytest.param(effects, weights, id=f"{'+'.join(effects) or 'plain'}{'-weighted' if weights else ''}")
    for effects in [(), ("g",), ("year",), ("team", "year", "shift")]
    for weights in [None, "w"]
]
"""Fixed effects that are absent, nested, cutting across the clusters, or both; with and without weights."""
