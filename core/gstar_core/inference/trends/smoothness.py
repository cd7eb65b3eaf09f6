"""Rambachan and Roth's fixed-length interval, for a trend whose slope changes by at most M from period to period."""

import numpy as np
from scipy import optimize, special

from gstar_core.arrays import Floats, Ints
from gstar_core.inference.trends.event_path import EventPath, RobustInterval
from gstar_core.inference.wald.distributions import critical_value

MOST_KNOTS = 30
"""The periods before treatment that get a weight. More would take long, and shorten the interval little."""
DF_FOR_A_WEIGHT = 50
"""With so many degrees of freedom for each free weight, the estimated covariance counts half in choosing them."""


def half_length(bias: float, std_error: float, df: float, confidence: float) -> float:
    """The h for which |bias + std_error * T| <= h has the given probability, where T has Student's t law."""
    shift = bias / std_error

    def excess(margin: float) -> float:
        return float(1 - confidence - special.stdtr(df, -margin) - special.stdtr(df, -margin - 2 * shift))

    # The margin beyond the bias lies between the one-sided and the two-sided critical values.
    one_sided = -special.stdtrit(df, 1 - confidence)
    margin = optimize.brentq(excess, one_sided - 0.01, critical_value(confidence, df) + 0.01, xtol=1e-13)
    return float(bias + margin * std_error)


def _knots(times: Ints) -> Ints:
    """The places of the periods before treatment that get a weight: all, or a choice that thins out with distance."""
    count = int((times < 0).sum())
    if count <= MOST_KNOTS:
        return np.arange(count)
    distances = np.unique(np.geomspace(1, count, MOST_KNOTS).round().astype(np.intp))
    return count - distances[::-1]


class Smoothness:
    """The interval v'β ± h, with the weights v on earlier periods that make it shortest (methods.md, H2 and H3).

    v removes any linear trend. It is written through u(s) = Σ_t v_t (s - t)₊, the bias that a unit change of slope in
    period s < 0 causes. u is linear between the knots, zero at the first and fixed at the reference period, so its
    values at the other knots are free, and the worst bias is linear in their absolute values.
    """

    def __init__(self, path: EventPath, confidence: float) -> None:
        self.path = path
        self.confidence = confidence
        knots = _knots(path.times)
        gaps = np.diff(path.times[knots], append=0)

        # Each weight is the change in the slope of u at its knot.
        slopes = np.diff(np.eye(len(knots) + 1), axis=0) / gaps[:, None]
        weights_of_u = np.zeros((len(path.times), len(knots) + 1))
        weights_of_u[knots] = np.diff(slopes, axis=0, prepend=0)
        u_at_reference = path.weights @ path.times
        self.fixed_weights = path.weights + u_at_reference * weights_of_u[:, -1]
        self.free_weights = weights_of_u[:, 1:-1]

        # The worst bias at M = 1 adds up |u| over all periods, those between the knots included.
        later = np.maximum(path.times - np.arange(path.times[-1])[:, None], 0) @ path.weights
        self.fixed_bias = np.abs(later).sum() + abs(u_at_reference) * (gaps[-1] - 1) / 2
        self.bias_of_free = (gaps[:-1] + gaps[1:]) / 2

        # Weights fitted to a noisy covariance would seem more precise than they are, so it is shrunk toward the
        # design's, and what optimism remains is added back to the variance.
        self.std_error = path.std_error(path.weights)
        self.df = path.df(path.weights)
        free_per_df = len(self.bias_of_free) / self.df
        share = 1 / (1 + DF_FOR_A_WEIGHT * free_per_df)
        design = path.design_covariance * np.trace(path.covariance) / np.trace(path.design_covariance)
        self.working_covariance = share * path.covariance + (1 - share) * design
        self.optimism = 1 + 2 * share * free_per_df

    @property
    def small_bound(self) -> float:
        """The bound at which the least bias is a tenth of the usual standard error."""
        return float(0.1 * self.std_error / self.fixed_bias)

    def weights_and_bias(self, bound: float) -> tuple[Floats, float]:
        """The best v for M = `bound`, and its worst bias."""
        free = self._shortest(bound)
        bias = bound * (self.fixed_bias + self.bias_of_free @ np.abs(free))
        return self.fixed_weights + self.free_weights @ free, float(bias)

    def interval(self, bound: float) -> RobustInterval:
        """The interval for M = `bound`."""
        weights, bias = self.weights_and_bias(bound)
        std_error = self.path.std_error(weights)
        df = self.path.df(weights)
        if not (std_error > 0 and df > 0):
            return RobustInterval(np.nan, np.nan, np.nan)
        half = half_length(bias, std_error * np.sqrt(self.optimism), df, self.confidence)
        centre = float(weights @ self.path.estimates)
        return RobustInterval(centre - half, centre + half, df)

    def _shortest(self, bound: float) -> Floats:
        """The free values of u that minimize the half-length, which is convex in their positive and negative parts."""
        count = len(self.bias_of_free)
        if not count:
            return np.zeros(0)
        covariance = self.working_covariance / self.std_error**2
        slope_change = bound / self.std_error
        costs = slope_change * np.tile(self.bias_of_free, 2)
        directions = np.hstack([self.free_weights, -self.free_weights])

        def length_and_gradient(parts: Floats) -> tuple[float, Floats]:
            weights = self.fixed_weights + directions @ parts
            spread = covariance @ weights
            std_error = np.sqrt(max(weights @ spread, 1e-20))
            bias = slope_change * self.fixed_bias + costs @ parts
            half = half_length(bias, std_error, self.df, self.confidence)
            # The derivatives follow from the equation that defines the half-length, which is homogeneous of degree 1.
            ratio = _density_ratio((half + bias) / std_error, (half - bias) / std_error, self.df)
            by_bias = (1 - ratio) / (1 + ratio)
            by_error = (half - by_bias * bias) / std_error
            return half, by_bias * costs + by_error * (spread @ directions) / std_error

        solution = optimize.minimize(
            length_and_gradient,
            np.zeros(2 * count),
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, np.inf),
            options={"ftol": 1e-12, "maxiter": 500},
        )
        # Any weights give a valid interval, so a search that stops early costs only length.
        free: Floats = solution.x[:count] - solution.x[count:]
        return free


def _density_ratio(far: float, near: float, df: float) -> float:
    """The density of Student's t at `far`, over that at `near`."""
    if np.isinf(df):
        return float(np.exp((near**2 - far**2) / 2))
    return float(((df + near**2) / (df + far**2)) ** ((df + 1) / 2))
