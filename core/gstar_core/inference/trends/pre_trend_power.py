"""The linear trends that a test of the periods before treatment would miss (Roth 2022)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gstar_core.arrays import Floats

_SOBOL_POINTS = 2**13


@dataclass(frozen=True)
class MissedTrend:
    """The slope that a test detects with a given probability, and what it does to the estimated effect."""

    slope: float
    bias: float
    bias_if_passed: float
    """The mean bias in the samples in which the test finds nothing."""


@dataclass(frozen=True, kw_only=True)
class _PreTest:
    """A test of K estimates from before treatment, and the estimate of the effect, which comes last in each array."""

    trend: Floats
    """(K + 1,) How far a trend with slope 1 moves each estimate."""
    covariance: Floats
    """(K + 1, K + 1)"""
    size: float

    def _missed(self, slope: float, mean_noise: Floats) -> MissedTrend:
        """The trend with this slope, given the mean noise of the K estimates in the samples that pass."""
        regression = np.linalg.lstsq(self.covariance[:-1, :-1], self.covariance[:-1, -1])[0]
        bias = float(slope * self.trend[-1])
        return MissedTrend(slope, bias, bias + float(regression @ mean_noise))


@dataclass(frozen=True, kw_only=True)
class JointTest(_PreTest):
    """The F test that all K are zero, whose statistic has a noncentral law under a trend (methods.md, H7)."""

    df: float
    """Of the denominator."""
    scale: float = 1.0
    """What the test multiplies the Wald statistic by, besides 1/K."""

    def missed_trend(self, power: float) -> MissedTrend | None:
        """The rising trend that it detects with this probability. None if it is blind to linear trends."""
        trend = self.trend[:-1]
        count = len(trend)
        information = self.scale * trend @ np.linalg.lstsq(self.covariance[:-1, :-1], trend)[0]
        if not information > 0 or power <= self.size:
            return None
        df = min(self.df, 1e8)
        critical = special.fdtri(count, df, 1 - self.size)
        noncentrality = special.ncfdtrinc(count, df, 1 - power, critical)
        if not np.isfinite(noncentrality):
            return None
        slope = float(np.sqrt(noncentrality / information))
        # The mean of a normal vector within a ball is its own, times a ratio of two noncentral probabilities.
        shrinkage = special.ncfdtr(count + 2, df, noncentrality, critical * count / (count + 2)) / (1 - power)
        return self._missed(slope, (shrinkage - 1) * slope * trend)


@dataclass(frozen=True, kw_only=True)
class PointwiseTests(_PreTest):
    """The reader's test, which rejects if any of the K intervals in the plot excludes zero (methods.md, H8)."""

    margins: Floats
    """(K,) The half-length of each interval."""

    def missed_trend(self, power: float) -> MissedTrend | None:
        """The rising trend that it detects with this probability. None if it rejects so often without any trend."""
        trend = self.trend[:-1]
        values, vectors = np.linalg.eigh(self.covariance[:-1, :-1])
        from scipy import stats  # It takes longer to load than most analyses take to run.

        points = stats.qmc.Sobol(len(trend), rng=0).random(_SOBOL_POINTS)
        normals = special.ndtri(np.clip(points, 1e-10, 1 - 1e-10))
        noise = normals @ (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1].T

        # Each draw passes for one interval of slopes.
        with np.errstate(divide="ignore"):
            ends = np.array([-self.margins - noise, self.margins - noise]) / trend
        least = ends.min(axis=0).max(axis=1)
        most = ends.max(axis=0).min(axis=1)

        def surplus(slope: float) -> float:
            return float(1 - np.mean((least <= slope) & (slope <= most)) - power)

        if surplus(0.0) >= 0 or np.isinf(steepest := most.max()):
            return None
        slope = float(optimize.brentq(surplus, 0, steepest, xtol=1e-6 * steepest))
        return self._missed(slope, noise[(least <= slope) & (slope <= most)].mean(axis=0))
