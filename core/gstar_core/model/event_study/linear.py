"""Effects that come from an estimator which is linear in the outcome without being one regression."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Effects
from gstar_core.fit.linear import LinearEstimator
from gstar_core.fit.record import Fit, Geometry, Projection
from gstar_core.model.event_study.averages import Average, Averages
from gstar_core.model.event_study.specification import Specification
from gstar_core.model.fitted import Model
from gstar_core.threads import cached_property


class LinearAverages(Averages):
    """The cells of a `LinearEstimator`."""

    def __init__(
        self, specification: Specification, cells: Grouping, estimator: LinearEstimator, effects: Effects, n_slopes: int
    ) -> None:
        """The `effects` and `n_slopes` are the parameters that count in CV1's factor."""
        super().__init__(specification.panel, specification.clusters, cells, estimator.estimates, estimator.totals)
        self.estimator = estimator
        self._specification = specification
        self._effects = effects
        self._n_slopes = n_slopes
        self._designs: dict[Average, tuple[Floats, float]] = {}

    @cached_property
    def model(self) -> Model:
        overall = self.of("overall effect", self.is_treated)
        assert overall is not None
        return self.as_coefficients([overall])

    def row_weights(self, averages: Sequence[Average]) -> Floats:
        shares = self.estimator.indicators([each.members for each in averages])
        shares.data = np.concatenate([each.shares for each in averages])
        return self.estimator.combined_weights(shares)

    def _design_of(self, averages: Sequence[Average]) -> list[tuple[Floats, float]]:
        """Each average's `information` and unseen share, which one pass over its weights gives."""
        new = [each for each in averages if each not in self._designs]
        weights = self.panel.sample.weights
        found: list[tuple[Floats, float]] = []
        for piece in self.row_weights_in_pieces(new):
            squares = weighted(np.square(piece, out=piece), None if weights is None else 1 / weights)
            information = self.clusters.sum(squares)
            unseen = squares[self.estimator.unseen_rows].sum(axis=0) / information.sum(axis=0)
            found += zip(information.T, unseen.tolist(), strict=True)
        self._designs |= zip(new, found, strict=True)
        return [self._designs[each] for each in averages]

    def information(self, averages: Sequence[Average]) -> Floats:
        """Each cluster's part (G × q) of the averages' variances under independent errors."""
        return np.column_stack([information for information, _ in self._design_of(averages)])

    def unseen_shares(self, averages: Sequence[Average]) -> Floats:
        """The share of each of those variances that lies in rows whose errors no residual shows."""
        return np.array([unseen for _, unseen in self._design_of(averages)])

    def as_coefficients(self, averages: Sequence[Average]) -> Model:
        """The averages are also those of the regression on their own weights, whose geometry this has."""
        weights = self.panel.sample.weights
        roots = np.ones(len(self.cells.codes)) if weights is None else np.sqrt(weights)
        orthonormal, triangle = np.linalg.qr(self.row_weights(averages) / roots[:, None])
        basis = DesignMatrix(np.ascontiguousarray(orthonormal.T / roots), np.eye(len(averages)))
        projection = Projection(basis, Effects([], weights), self.estimator.outcome)
        dummies = self.dummies_of(averages)
        fit = Fit(
            coefficients=dummies.coefficients,
            dropped=(),
            estimates=np.array([each.estimate for each in averages]),
            bread=triangle.T,
            scores=projection.scores,
            dispersion=1.0,
            n_slopes=self._n_slopes,
            effects=self._effects,
            terms=[dummies],
            geometry=Geometry(projection, triangle.T),
        )
        return self._specification.model_of(fit)
