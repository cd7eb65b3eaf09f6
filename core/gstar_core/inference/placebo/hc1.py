"""Whether HC1 rejects an added regressor, nearly always without touching a row.

With z its residual, the variance sums (z e − β z²)². Σ(z e)² comes from sums by cell, and the rest is bounded; only a
statistic too near the critical value for that bound is computed row by row.
"""

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, chunks, product, weighted
from gstar_core.fit.effects import dummy_products
from gstar_core.fit.record import Projection
from gstar_core.inference.placebo.clustered_tests import COLLINEAR
from gstar_core.inference.placebo.regressors import CellColumns
from gstar_core.inference.wald.distributions import critical_value


def _largest(values: Floats | None) -> float:
    """The largest absolute value, where None stands for ones."""
    return 1.0 if values is None else float(np.abs(values).max())


class PlaceboHC1:
    """Decides whether HC1 rejects each placebo, from a bound on its variance where that suffices (methods.md, P2)."""

    def __init__(
        self, projection: Projection, columns: CellColumns, counts: Floats | None, factor: float, df: int
    ) -> None:
        self.projection = projection
        self.columns = columns
        self.factor = factor
        self.df = df
        basis = projection.basis
        weights = projection.weights
        sets = projection.effects.sets
        self.squared_weights = weights if weights is None or counts is not None else weights**2
        self.heaviest = 1.0 if weights is None or counts is not None else float(weights.max())

        # The cell columns' products with each other, the regressors, the effects and the residuals.
        self.gram = columns.gram(weights)
        self.loadings = columns.with_columns(basis, weights)
        self.links = columns.with_dummies(sets, weights) if sets else None
        self.with_residuals = columns.with_vector(weighted(projection.residuals, weights))

        # The same products weighted by the squared residuals, from which Σ(z e)² follows.
        squares = weighted(projection.residuals**2, self.squared_weights)
        self.basis_gram = basis.gram(squares)
        self.by_cell = columns.with_columns(basis, squares)
        self.sparse_gram = columns.gram(squares)
        if sets:
            links = columns.with_dummies(sets, squares)
            own = sparse.csr_array(dummy_products(sets, sets, squares))
            self.sparse_gram = sparse.block_array([[self.sparse_gram, links], [links.T, own]], format="csr")
            self.by_cell = np.vstack(
                [self.by_cell, *(basis.sums(product(squares, each.values), each.levels) for each in sets)]
            )

        # The largest entries of each kind of column, which bound those of z.
        rows = chunks(basis.n_rows, basis.width)
        self.longest_row = np.sqrt(
            max(np.einsum("nk,nk->n", *[basis.take(part).written_out()] * 2).max() for part in rows)
        )
        self.largest_features = np.array([_largest(each) for each in columns.features])
        self.largest_values = [_largest(each.values) for each in sets]

    def rejects(self, coefficients: Floats, confidence: float) -> Floats:
        """For each placebo, 1 if HC1 rejects it and 0 if not; NaN if the model already spans it."""
        # z'z, and a bound on any row of z.
        effects = self.projection.effects
        slopes = self.loadings.T @ coefficients
        count = coefficients.shape[1]
        whole = (coefficients * (self.gram @ coefficients)).sum(axis=0)
        squares = whole - (slopes**2).sum(axis=0)
        parts = coefficients
        largest = self.largest_features @ np.abs(coefficients).reshape(len(self.largest_features), -1, count).max(
            axis=1
        )
        largest = largest + self.longest_row * np.linalg.norm(slopes, axis=0)
        if self.links is not None:
            sums = self.links.T @ coefficients
            levels = effects.solve(sums, np.sqrt(whole))
            squares = squares - (levels * sums).sum(axis=0)
            parts = np.vstack([coefficients, -levels])
            largest += self.largest_values @ np.array([np.abs(table).max(axis=0) for table in effects.split(levels)])
        squares[squares <= COLLINEAR * whole] = np.nan

        # The root of the variance's sum is within `slack` of that of Σ(z e)².
        totals = np.abs(self.with_residuals @ coefficients)
        main = (parts * (self.sparse_gram @ parts)).sum(axis=0)
        main += (slopes * (self.basis_gram @ slopes - 2 * self.by_cell.T @ parts)).sum(axis=0)
        root = np.sqrt(np.maximum(main, 0))
        slack = totals * largest * np.sqrt(self.heaviest / squares)

        # The test rejects where that root is below the threshold.
        threshold = totals / (critical_value(confidence, self.df) * np.sqrt(self.factor))
        for index in np.flatnonzero(np.abs(root - threshold) <= slack + 1e-4 * root):
            root[index] = self._exact_root(coefficients[:, index])
        return np.where(np.isnan(squares), np.nan, root < threshold)

    def _exact_root(self, coefficients: Floats) -> float:
        """The root of Σ(z û)² for one placebo, computed row by row."""
        projection = self.projection
        regressor = projection.residualize(self.columns.dot(coefficients))
        scaled = weighted(regressor, projection.weights)
        residuals = projection.residuals - regressor * (scaled @ projection.residuals) / (scaled @ regressor)
        return float(np.sqrt(weighted((regressor * residuals) ** 2, self.squared_weights).sum()))
