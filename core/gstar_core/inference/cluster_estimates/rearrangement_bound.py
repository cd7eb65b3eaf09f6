"""Hagemann's bound on the size of the rearrangement test, and the weights that follow from it (few-treated.md).

For q controls the bound is floor(w) + spread((1 - w) rho). Both parts depend on q alone, and are tabulated once.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, ndtr

from gstar_core.arrays import Floats

WEIGHTS = np.arange(10_000) / 10_000
"""Hagemann's grid."""
_STEP = 0.01
_LOG_SCALES = np.arange(-1400, 1401) * _STEP
_LOG_NODES = np.arange(-2800, 231) * _STEP


@lru_cache(maxsize=64)
def _floor(q: int) -> Floats:
    """The terms of the bound that do not depend on rho, at each weight of the grid."""
    knots = np.linspace(0, 1, 501)[:, None]
    low = np.full_like(knots, np.log(1e-3 / q))
    high = np.full_like(knots, np.log(2))
    # The function of t is flat at both ends, so a grid closes in on its minimum where a local search might not.
    for _ in range(5):
        log_t = low + (high - low) * np.linspace(0, 1, 41)
        t = np.exp(log_t)
        values = np.exp((q - 1) * log_ndtr(knots * t * np.sqrt(q - 1))) + 2 * ndtr(-q * t)
        best = values.argmin(axis=1)[:, None]
        low, high = (np.take_along_axis(log_t, np.clip(best + side, 0, 40), axis=1) for side in (-1, 1))
    floor: Floats = 0.5 ** (q + 1) + np.maximum(CubicSpline(knots[:, 0], values.min(axis=1))(WEIGHTS), 0)
    return floor


@lru_cache(maxsize=64)
def _spread(q: int) -> Floats:
    """The bound's integral ∫ Φ(s·y)^(q−1) φ(y) dy over y > 0, at each scale s of the table.

    In logarithms it is a smooth convolution, which a plain sum does well.
    """
    nodes = np.exp(_LOG_NODES)
    products = np.exp(_LOG_SCALES[0] + _LOG_NODES[0] + _STEP * np.arange(len(_LOG_SCALES) + len(nodes) - 1))
    masses = _STEP * nodes * np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi)
    return np.correlate(np.exp((q - 1) * log_ndtr(products)), masses)


@lru_cache(maxsize=128)
def least_levels(q: int, rho: float) -> Floats:
    """For each weight, the least one-sided level that needs no larger one. The bound itself is not monotone."""
    log_scales = np.clip(np.log1p(-WEIGHTS) + np.log(rho), _LOG_SCALES[0], _LOG_SCALES[-1])
    return np.minimum.accumulate(_floor(q) + np.maximum(CubicSpline(_LOG_SCALES, _spread(q))(log_scales), 0))


def weight(q: int, rho: float, level: float) -> float | None:
    """The smallest weight that holds the one-sided level, if any does."""
    holds = least_levels(q, rho) <= level
    return float(WEIGHTS[holds.argmax()]) if holds[-1] else None


@lru_cache(maxsize=128)
def largest_rhos(q: int, level: float) -> Floats:
    """For each weight, the largest rho at which the one-sided level needs no larger one; zero if there is none."""
    fine = np.linspace(_LOG_SCALES[0], _LOG_SCALES[-1], 20 * len(_LOG_SCALES))
    spread = np.maximum.accumulate(np.maximum(CubicSpline(_LOG_SCALES, _spread(q))(fine), 0))
    scales = np.exp(np.interp(level - _floor(q), spread, fine, left=-np.inf))
    return np.maximum.accumulate(scales / (1 - WEIGHTS))
