"""Rambachan and Roth's hybrid interval, for a trend whose steps after treatment are bounded by those before it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gstar_core.arrays import Bools, Floats
from gstar_core.inference.trends.event_path import EventPath, RobustInterval

FIRST_STAGE = 0.1
"""The share of the level that goes to the least favourable test, κ/α."""
_ANGLES = (np.arange(360) + 0.5) * np.pi / 180
_GRID_POINTS = 100
_BISECTIONS = 30


@dataclass(frozen=True, kw_only=True)
class Moments:
    """For each of H polyhedra, the four studentized moments whose largest is the test statistic (methods.md, H5).

    Each moment is a combination of two estimates: l'β - θ, and the polyhedron's signed step d.
    """

    loadings: Floats
    """(H, 4, 2)"""
    covariances: Floats
    """(H, 2, 2) Of those two estimates."""
    steps: Floats
    """(H,) The estimate of d."""
    df: Floats
    """(H,)"""

    def least_favourable(self, size: float) -> Floats:
        """(H,) The value that the statistic exceeds with probability `size`, if every moment has mean zero.

        Two estimates with Student's law are a uniform angle and a radius whose tail is known, so this is one integral.
        """
        values, vectors = np.linalg.eigh(self.covariances)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        reach = (self.loadings @ roots @ np.array([np.cos(_ANGLES), np.sin(_ANGLES)])).max(axis=1)
        reach = np.maximum(reach, 1e-100)
        df = np.minimum(self.df, 1e12)[:, None]

        # The tail at the longest reach bounds the answer from above.
        low = np.zeros(len(reach))
        high: Floats = reach.max(axis=1) * np.sqrt(df * np.expm1(-2 * np.log(size) / df))[:, 0]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            tail = np.exp(-df / 2 * np.log1p((middle[:, None] / reach) ** 2 / df)).mean(axis=1)
            low = np.where(tail > size, middle, low)
            high = np.where(tail > size, high, middle)
        return high

    def accepts(self, distances: Floats, caps: Floats, size: float) -> Bools:
        """(H, n) Whether the conditional test keeps each value of l'β - θ, given a statistic below its cap (H,)."""
        moments = self.loadings[:, None, :, 0] * distances[..., None]
        moments += (self.loadings[..., 1] * self.steps[:, None])[:, None]
        largest = moments.argmax(axis=-1)
        statistic = moments.max(axis=-1)

        # How each moment moves with the largest one, when all that is independent of it is held fixed.
        covariances = self.loadings @ self.covariances @ self.loadings.mT
        with_largest = covariances[np.arange(len(covariances))[:, None], largest]
        variance = np.take_along_axis(with_largest, largest[..., None], axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            lag = 1 - with_largest / variance
            crossings = statistic[..., None] - (statistic[..., None] - moments) / lag

            # It stays the largest between these two values, and is compared with its law cut off there.
            low = np.where(lag > 1e-9, crossings, -np.inf).max(axis=-1)
            high = np.minimum(np.where(lag < -1e-9, crossings, np.inf).min(axis=-1), caps[:, None])
            scaled = np.array([low, statistic, high]) / np.sqrt(variance[..., 0])
        above_low, above_statistic, above_high = special.stdtr(self.df[:, None], -scaled)
        is_likely = above_statistic - above_high >= size * (above_low - above_high)
        kept: Bools = (statistic <= 0) | ((statistic < caps[:, None]) & is_likely)
        return kept


class RelativeMagnitudes:
    """The hull of the effects that some polyhedron's hybrid test keeps (methods.md, H4 to H6).

    There is a polyhedron for each step d before treatment, with either sign. It bounds every later step by M̄·d. The
    vertices of the test's linear program are known, so no program is solved.
    """

    small_bound = 0.125

    def __init__(self, path: EventPath, confidence: float) -> None:
        self.path = path
        self.size = 1 - confidence
        n_before = int(path.is_before.sum())
        with_reference = np.insert(np.eye(len(path.times)), n_before, 0, axis=0)
        gaps: Floats = np.diff(np.insert(path.times, n_before, 0)).astype(float)
        steps = np.diff(with_reference, axis=0) / gaps[:, None]
        earlier = np.vstack([steps[:n_before], -steps[:n_before]])
        later = steps[n_before:]
        self.earlier = earlier
        self.exposures = np.cumsum(path.weights[::-1])[::-1][n_before:] * gaps[n_before:]
        """(Q,) How much each later step adds to the bias of l'β."""

        spread = earlier @ path.covariance
        self.earlier_variances = (spread * earlier).sum(axis=1)
        self.later_variances = (later @ path.covariance * later).sum(axis=1)
        self.with_later = spread @ later.T
        self.covariances = np.empty((len(earlier), 2, 2))
        self.covariances[:, 0, 0] = path.weights @ path.covariance @ path.weights
        self.covariances[:, 0, 1] = self.covariances[:, 1, 0] = spread @ path.weights
        self.covariances[:, 1, 1] = self.earlier_variances
        self.df_of_effect = path.df(path.weights)
        self.df_of_steps = np.tile([path.df(step) for step in steps[:n_before]], 2)

    def identified_set(self, bound: float) -> tuple[float, float]:
        """The effects that fit the estimates, were those free of noise."""
        bias = float(bound * np.abs(self.exposures).sum() * (self.earlier @ self.path.estimates).max())
        return self.path.effect - bias, self.path.effect + bias

    def interval(self, bound: float) -> RobustInterval:
        """The interval for M̄ = `bound`."""
        moments = Moments(
            loadings=self._loadings(bound),
            covariances=self.covariances,
            steps=self.earlier @ self.path.estimates,
            df=self._df(bound),
        )
        first_stage = FIRST_STAGE * self.size
        caps = moments.least_favourable(first_stage)
        size = (self.size - first_stage) / (1 - first_stage)
        below = _farthest(moments, caps, size, side=0)
        above = _farthest(moments, caps, size, side=1)
        for_low = int(below.argmax())
        for_high = int(above.argmax())
        return RobustInterval(
            low=self.path.effect - float(below[for_low]),
            high=self.path.effect + float(above[for_high]),
            df=float(min(moments.df[for_low], moments.df[for_high])),
        )

    def _df(self, bound: float) -> Floats:
        """(H,) Satterthwaite's for l'β and the step's bias together, as if their variances erred in the same way."""
        of_the_bias = (bound * np.abs(self.exposures).sum()) ** 2 * self.earlier_variances
        share = of_the_bias / (of_the_bias + self.covariances[:, 0, 0])
        with np.errstate(divide="ignore"):
            df: Floats = ((1 - share) / np.sqrt(self.df_of_effect) + share / np.sqrt(self.df_of_steps)) ** -2.0
        return df

    def _loadings(self, bound: float) -> Floats:
        """(H, 4, 2) The moments that l'β is too far above θ, that it is too far below, and twice that d is negative."""
        variances = self.later_variances + bound**2 * self.earlier_variances[:, None]
        crossed = 2 * bound * self.with_later * np.where(self.exposures < 0, -1, 1)
        floor = 1e-14 * variances.max()
        rises = np.sqrt(np.maximum(variances - crossed, floor))
        falls = np.sqrt(np.maximum(variances + crossed, floor))
        sizes = np.abs(self.exposures)
        reach = bound * sizes.sum()
        loadings = np.zeros((len(self.earlier), 4, 2))
        loadings[:, 0] = np.array([1, -reach]) / (rises @ sizes)[:, None]
        loadings[:, 1] = np.array([-1, -reach]) / (falls @ sizes)[:, None]
        # Each later step has a moment for the sign of d. They differ only in scale, so only two can be the largest.
        loadings[:, 2, 1] = -2 * bound / (rises + falls).min(axis=1)
        loadings[:, 3, 1] = -2 * bound / (rises + falls).max(axis=1)
        return loadings


def _farthest(moments: Moments, caps: Floats, size: float, *, side: int) -> Floats:
    """(H,) How far below l'β (side 0) or above it (side 1) each polyhedron keeps an effect; -inf if it keeps none."""
    sign = -1 if side else 1
    # Beyond these distances a moment passes its cap. The set may have holes, so a grid finds its last piece.
    limits = (caps[:, None] - moments.loadings[:, :2, 1] * moments.steps[:, None]) / moments.loadings[:, :2, 0]
    grid = np.linspace(limits[:, 1 - side], limits[:, side], _GRID_POINTS, axis=1)
    kept = moments.accepts(grid, caps, size)
    last = np.minimum(_GRID_POINTS - 1 - kept[:, ::-1].argmax(axis=1), _GRID_POINTS - 2)[:, None]
    inside = np.take_along_axis(grid, last, axis=1)
    outside = np.take_along_axis(grid, last + 1, axis=1)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        is_kept = moments.accepts(middle, caps, size)
        inside = np.where(is_kept, middle, inside)
        outside = np.where(is_kept, outside, middle)
    return np.where(kept.any(axis=1), sign * inside[:, 0], -np.inf)
