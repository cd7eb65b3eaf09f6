"""The wild bootstrap for likelihood models.

Let s_g be cluster g's part in the tested contrasts, and w_g its share of the sample. A draw with weights v has the
estimate T = Σ v_g s_g, and its variance sums the squares of the centred parts v_g s_g − w_g T.
"""

from collections.abc import Callable

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit
from gstar_core.inference.bootstrap.wild_search import Simulator
from gstar_core.inference.simulation.statistics import studentized, wald_statistics


class ScoreBootstrap:
    """Kline and Santos's bootstrap, which reweights the clusters' scores and keeps the Hessian (methods.md, B7).

    With the null imposed this is a score test at the restricted estimates; without, a Wald test.
    """

    def __init__(self, fit: Fit, matrix: Floats, clusters: Grouping, factor: float, *, impose_null: bool) -> None:
        self.fit = fit
        self.matrix = matrix
        self.clusters = clusters
        self.factor = factor
        self.impose_null = impose_null
        sizes = clusters.sum(fit.effects.weights)
        self.shares = sizes / sizes.sum()
        self.unrestricted = fit.scores(clusters) @ fit.whitened(matrix)
        self.scale = np.linalg.norm(self.unrestricted, axis=0)

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        """The observed statistics where the estimates are that far (nulls × q) from the null, and their simulator."""
        fit = self.fit
        ones = np.ones((self.clusters.count, 1))
        assert fit.restricted_scores is not None
        if self.impose_null:
            estimates = self.matrix @ fit.estimates
            parts = [fit.restricted_scores(self.matrix, estimates - each, self.clusters) for each in distances]
            moments = self._moments(np.array(parts))
            return _statistics(*moments(ones))[:, 0], lambda weights: _statistics(*moments(weights))

        # Without the null imposed, the draws are the same at every null.
        moments = self._moments(self.unrestricted[None])
        covariances = moments(ones)[1].repeat(len(distances), axis=0)
        observed = _statistics((distances / self.scale)[:, :, None], covariances)[:, 0]
        return observed, lambda weights: np.tile(_statistics(*moments(weights)), (len(distances), 1))

    def _moments(self, parts: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """From the clusters' parts at some nulls (nulls × G × q), what turns weights into totals and variances."""
        count, n_clusters, q = parts.shape
        scaled = (parts / self.scale).transpose(0, 2, 1)
        linear = np.stack([scaled, scaled * self.shares]).reshape(-1, n_clusters)
        squares = (scaled[:, :, None] * scaled[:, None]).reshape(-1, n_clusters)

        def moments(weights: Floats) -> tuple[Floats, Floats]:
            # Σ(v s − w T)(v s − w T)' = Σ v² s s' − T c' − c T', where c = Σ w v s − T Σw²/2.
            totals, centring = (linear @ weights).reshape(2, count, q, -1)
            taken = totals[:, :, None] * (centring - totals * (self.shares @ self.shares / 2))[:, None]
            covariances = (squares @ weights**2).reshape(count, q, q, -1) - taken - taken.swapaxes(1, 2)
            return totals, self.factor * covariances

        return moments


def _statistics(totals: Floats, covariances: Floats) -> Floats:
    """t or F statistics (nulls × n), from totals (nulls × q × n) and their covariances (nulls × q × q × n)."""
    if totals.shape[1] == 1:
        return np.array(
            [studentized(total[0], covariance[0, 0]) for total, covariance in zip(totals, covariances, strict=True)]
        )
    return np.array([wald_statistics(*pair) for pair in zip(totals, covariances, strict=True)])
