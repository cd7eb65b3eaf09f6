"""The wild bootstrap for likelihood models."""

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit
from gstar_core.inference.bootstrap.wild_search import Simulator
from gstar_core.inference.simulation.statistics import products_over_clusters, studentized, wald_statistics


class ScoreBootstrap:
    """Kline and Santos's bootstrap, which reweights the clusters' scores and keeps the Hessian (methods.md, B7).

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
        return studentized(totals[0], covariances[0, 0]) if len(totals) == 1 else wald_statistics(totals, covariances)
