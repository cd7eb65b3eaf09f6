"""Wild bootstraps whose draws are not affine in the null: WRE, Anderson-Rubin, and the score bootstrap.

Each gives, for distances d = estimate − null, the observed statistics and a function from weights to simulated ones.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit, Projection
from gstar_core.inference.bootstrap.reweighted_scores import (
    Flips,
    flipped_totals,
    products_over_clusters,
    wald_statistics,
)

Simulator = Callable[[Floats], Floats]
"""From weights (G × n) to statistics (nulls × n)."""
Terms = Sequence[tuple[Grouping, float]]
"""The variance's groupings with their signed factors."""


class NullByNull(Protocol):
    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        """`distances` is nulls × q."""


def _studentized(totals: Floats, variances: Floats) -> Floats:
    return totals / np.sqrt(np.where(variances > 0, variances, np.nan))


class RestrictedEfficient:
    """Davidson and MacKinnon's WRE for a `multiple` of the coefficient of the one endogenous regressor."""

    def __init__(self, fit: Fit, groups: Grouping, terms: Terms, multiple: float, std_error: float) -> None:
        stages, weights, residuals = fit.stages, fit.effects.weights, fit.geometry.projection.residuals
        identity, regressor = np.eye(stages.instruments.width), stages.endogenous[:, 0] / multiple
        excluded = stages.instruments.dot(identity[:, stages.n_exogenous :])
        exogenous = Projection(stages.instruments.times(identity[:, : stages.n_exogenous]), fit.effects, residuals)
        pair = np.column_stack([residuals, regressor])
        self.loadings = excluded.T @ weighted(pair, weights)
        explained = excluded @ self.loadings
        rest = pair - explained
        self.products = rest.T @ weighted(rest, weights)
        # At every null, both equations' residuals are combinations of these four.
        vectors = [*rest.T, *explained.T]
        self.totals = flipped_totals(weights, groups, excluded, vectors)
        self.terms = [
            (
                factor,
                Flips(exogenous, groups, clusters).score_map(excluded, vectors),
                flipped_totals(weights, clusters, excluded, list(explained.T)),
            )
            for clusters, factor in terms
        ]
        self.std_error = std_error

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        def simulate(weights: Floats) -> Floats:
            totals = self.totals @ weights
            scores = [(factor, score_map(weights), fitted) for factor, score_map, fitted in self.terms]
            return np.array([self._statistics(distance, totals, scores) for distance in distances[:, 0]])

        return distances[:, 0] / self.std_error, simulate

    def _statistics(self, distance: float, totals: Floats, scores: list[tuple[float, Floats, Floats]]) -> Floats:
        restricted = np.array([1, distance])
        spread = restricted @ self.products @ restricted
        slope = self.products[1] @ restricted / spread if spread > 0 else 0.0
        structural, first_stage = np.tile(restricted, 2), np.array([0, 1, *(slope * restricted)])
        fitted = np.array([0, 1]) - slope * restricted
        strength = (self.loadings @ fitted)[:, None] + first_stage @ totals
        numerator = (strength * (structural @ totals)).sum(axis=0)
        change = numerator / (strength**2).sum(axis=0)
        variance = np.zeros(len(change))
        for factor, flipped, fixed in scores:
            regressor = np.einsum("v,jvcn->jcn", first_stage, flipped) + (fitted @ fixed)[:, :, None]
            by_cluster = np.einsum(
                "jn,jcn->cn", strength, np.einsum("v,jvcn->jcn", structural, flipped) - change * regressor
            )
            variance += factor * np.einsum("cn,cn->n", by_cluster, by_cluster)
        return _studentized(numerator, variance)


class AndersonRubin:
    """The F test that the excluded instruments do not predict y − βx, under the restricted wild bootstrap."""

    def __init__(self, fit: Fit, groups: Grouping, terms: Terms, multiple: float) -> None:
        stages, residuals = fit.stages, fit.geometry.projection.residuals
        excluded = stages.instruments.dot(np.eye(stages.instruments.width)[:, stages.n_exogenous :])
        projection, vectors = (
            Projection(stages.instruments, fit.effects, residuals),
            [residuals, stages.endogenous[:, 0] / multiple],
        )
        self.totals = flipped_totals(fit.effects.weights, groups, excluded, vectors)
        self.maps = [
            (factor, Flips(projection, groups, clusters).score_map(excluded, vectors, for_products=True))
            for clusters, factor in terms
        ]

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        def simulate(weights: Floats) -> Floats:
            totals, scores = self.totals @ weights, [(factor, each(weights)) for factor, each in self.maps]
            statistics = []
            for distance in distances[:, 0]:
                parts = [factor * products_over_clusters(each[:, 0] + distance * each[:, 1]) for factor, each in scores]
                statistics.append(wald_statistics(totals[:, 0] + distance * totals[:, 1], np.sum(parts, axis=0)))
            return np.array(statistics)

        return simulate(np.ones((self.totals.shape[2], 1)))[:, 0], simulate


class ScoreBootstrap:
    """Kline and Santos's: the clusters' scores are reweighted and the Hessian is kept.

    With the null imposed this is a score test at the restricted estimates; without, a Wald test.
    """

    def __init__(self, fit: Fit, matrix: Floats, clusters: Grouping, factor: float, *, impose_null: bool) -> None:
        self.fit, self.matrix, self.clusters, self.factor, self.impose_null = fit, matrix, clusters, factor, impose_null
        sizes = clusters.sum(fit.effects.weights)
        self.shares = sizes[:, None] / sizes.sum()
        self.unrestricted = fit.scores(clusters) @ fit.whitened(matrix)
        self.scale = np.linalg.norm(self.unrestricted, axis=0)

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        fit, ones = self.fit, np.ones((self.clusters.count, 1))
        assert fit.restricted_scores is not None
        if self.impose_null:
            estimates = self.matrix @ fit.estimates
            parts = [fit.restricted_scores(self.matrix, estimates - each, self.clusters) for each in distances]
            observed = np.array([self._statistics(each, ones)[0] for each in parts])
            return observed, lambda weights: np.array([self._statistics(each, weights) for each in parts])
        observed = np.array([self._statistics(self.unrestricted, ones, each[:, None])[0] for each in distances])
        return observed, lambda weights: np.tile(self._statistics(self.unrestricted, weights), (len(distances), 1))

    def _statistics(self, parts: Floats, weights: Floats, totals: Floats | None = None) -> Floats:
        flipped = (parts / self.scale).T[:, :, None] * weights
        own_totals = flipped.sum(axis=1)
        covariances = self.factor * products_over_clusters(flipped - self.shares * own_totals[:, None])
        totals = own_totals if totals is None else totals / self.scale[:, None]
        return _studentized(totals[0], covariances[0, 0]) if len(totals) == 1 else wald_statistics(totals, covariances)
