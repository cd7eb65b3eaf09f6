"""WRE, the wild bootstrap of the t test of one endogenous regressor.

Under the null β₀, the structural residuals are u = y − β₀x, net of the exogenous terms. The first stage is fitted with
u as a further regressor, which makes it efficient. A draw gives both equations' residuals the same weights, rebuilds x
and y from them, and estimates β by two-stage least squares again.
"""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit, Projection
from gstar_core.inference.bootstrap.reweighted_scores import ScoreReweighting, reweighted_totals
from gstar_core.inference.bootstrap.wild_search import Simulator
from gstar_core.inference.simulation.statistics import studentized

Terms = Sequence[tuple[Grouping, float]]
"""The variance's groupings with their signed factors."""


class RestrictedEfficient:
    """Davidson and MacKinnon's WRE, which draws the outcome and the endogenous regressor anew (methods.md, B5).

    It tests a `multiple` of that regressor's coefficient.
    """

    def __init__(self, fit: Fit, groups: Grouping, terms: Terms, multiple: float, std_error: float) -> None:
        stages = fit.stages
        weights = fit.effects.weights
        residuals = fit.geometry.projection.residuals
        identity = np.eye(stages.instruments.width)
        excluded = stages.instruments.dot(identity[:, stages.n_exogenous :])
        exogenous = Projection(stages.instruments.times(identity[:, : stages.n_exogenous]), fit.effects, residuals)
        self.std_error = std_error

        # The fit's residuals and the endogenous regressor, each split into what the instruments explain and the rest.
        pair = np.column_stack([residuals, stages.endogenous[:, 0] / multiple])
        self.loadings = excluded.T @ weighted(pair, weights)
        explained = excluded @ self.loadings
        rest = pair - explained
        self.products = rest.T @ weighted(rest, weights)

        # At every null, both equations' residuals are combinations of these four vectors.
        vectors = [*rest.T, *explained.T]
        self.totals = reweighted_totals(weights, groups, excluded, vectors)
        self.terms = [
            (
                factor,
                ScoreReweighting(exogenous, groups, clusters).score_map(excluded, vectors),
                reweighted_totals(weights, clusters, excluded, list(explained.T)),
            )
            for clusters, factor in terms
        ]

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        """The observed t statistics where the estimate is that far (nulls × 1) from the null, and their simulator."""

        def simulate(weights: Floats) -> Floats:
            totals = self.totals @ weights
            scores = [(factor, score_map(weights), explained) for factor, score_map, explained in self.terms]
            return np.array([self._statistics(distance, totals, scores) for distance in distances[:, 0]])

        return distances[:, 0] / self.std_error, simulate

    def _statistics(self, distance: float, totals: Floats, scores: list[tuple[float, Floats, Floats]]) -> Floats:
        """Each draw's t statistic at one null.

        `totals` holds the instruments' products with the four reweighted vectors, and `scores` the same by cluster for
        each term of the variance, beside its factor and the clusters' products with the two explained vectors.
        """
        # The structural residuals are the fit's plus `distance` times the regressor. `slope` is their coefficient in
        # the efficient first stage.
        restricted = np.array([1, distance])
        spread = restricted @ self.products @ restricted
        slope = self.products[1] @ restricted / spread if spread > 0 else 0.0

        # Both equations' residuals in terms of the four vectors, and the first stage's fit in terms of the last two.
        structural = np.tile(restricted, 2)
        first_stage = np.array([0, 1, *(slope * restricted)])
        fitted = np.array([0, 1]) - slope * restricted

        # With orthonormal instruments and their products π with the draw's regressor, 2SLS is π'Z'u/π'π off the null.
        strength = (self.loadings @ fitted)[:, None] + first_stage @ totals
        numerator = (strength * (structural @ totals)).sum(axis=0)
        change = numerator / (strength**2).sum(axis=0)

        # A cluster's score is π'Z_g'(u − change·x), and the factor π'π cancels in the statistic.
        variance = np.zeros(len(change))
        for factor, reweighted, explained in scores:
            with_regressor = np.einsum("v,jvcn->jcn", first_stage, reweighted) + (fitted @ explained)[:, :, None]
            with_residuals = np.einsum("v,jvcn->jcn", structural, reweighted) - change * with_regressor
            by_cluster = np.einsum("jn,jcn->cn", strength, with_residuals)
            variance += factor * np.einsum("cn,cn->n", by_cluster, by_cluster)
        return studentized(numerator, variance)
