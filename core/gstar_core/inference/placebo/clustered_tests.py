"""Cluster-robust tests of a regressor that is added to a fitted model, from sums by cell. No placebo touches a row.

In each cluster the model's hat block has eigenvalues λ. Along its eigenvectors the added regressor's residual z has
the coordinates π and the outcome's residual e has σ, and every test is a function of these, z'z and z'e.

Adding the regressor adds z z'/z'z to the hat matrix. So its coefficient is z'e/z'z, and the adjustments of CV2 and CV3
follow from the model's own by Sherman and Morrison's formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from gstar_core.arrays import Floats, Matrix, as_dense, chunks, weighted
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.fit.effects import Effects, dummy_products
from gstar_core.fit.record import Fit
from gstar_core.inference.leverage.hat_blocks import SINGULAR, transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.inference.leverage.jackknife import DummyCoding
from gstar_core.inference.placebo.regressors import CellColumns
from gstar_core.inference.simulation.p_values import PValueRule, count_around
from gstar_core.inference.variance.record import VANISHING
from gstar_core.limits import Limits
from gstar_core.threads import cached_property

COLLINEAR = 1e-11
"""A regressor that keeps less than this share of its sum of squares is spanned by the model."""
# x^(−1/2) = (2/π) ∫ dτ/(x + τ²), by the trapezoid rule in log τ, to about 1e-8.
_STEP = 0.5
_NODES = np.exp(np.arange(-21, 7, _STEP))


@dataclass(frozen=True)
class AddedRegressors:
    """All that the tests need of n placebos, each added to the model by itself (methods.md, P1)."""

    coordinates: Floats
    """π: G × r × n."""
    squares: Floats
    """z_g'z_g: G × n; NaN for a regressor that the model already spans."""
    products: Floats
    """z_g'e_g: G × n."""
    explained: Floats
    """The regressor's fit on the model, in orthonormal coordinates: rank × n."""

    @property
    def estimates(self) -> Floats:
        """Each placebo's coefficient."""
        estimates: Floats = self.products.sum(axis=0) / self.squares.sum(axis=0)
        return estimates

    @property
    def scores(self) -> Floats:
        """z_g'û_g for the residuals with the placebo added: G × n."""
        return self.products - self.estimates * self.squares


def _swept(nested: Effects, left: Matrix, right: Matrix) -> Matrix:
    """What the nested effects take from a cross-product, given both sides' products with their dummies."""
    return sparse.csr_array(nested.explained_products(left.T, right.T))


class PlaceboTests:
    """Tests many placebos by CV1, CV2, CV3 and the wild bootstrap, at one level of clustering (methods.md, P1)."""

    def __init__(self, fit: Fit, hat: HatMatrix, columns: CellColumns, cv1_factor: float, limits: Limits) -> None:
        self.fit = fit
        self.hat = hat
        self.clusters = hat.clusters
        self.cv1_factor = cv1_factor

        # The placebos' cells are split along these clusters, so that each has one owner.
        own = CellColumns(intersection([hat.clusters, columns.cells]), columns.features)
        side = min(int(hat.clusters.sizes.max()), hat.width)
        dense_sweep = own.width * (own.width + hat.nested.n_levels) * (not hat.nested.is_level_by_level)
        needed = 8 * (hat.width * (hat.clusters.count * side + 4 * own.width) + 2 * dense_sweep)
        limits.require("max_memory_bytes", needed, "the memory for the placebos' sums, in bytes,", "levels")
        rows = own.cells.representative
        self.sources = (np.arange(len(own.features))[:, None] * columns.cells.count + columns.cells.codes[rows]).ravel()
        self.owners = Grouping("", np.tile(hat.clusters.codes[rows], len(own.features)), hat.clusters.count)
        self._find_spectra(hat)
        self._find_cell_sums(hat, own)
        self.residual = (self.vectors @ as_dense(hat.residual_loadings @ hat.whitener)[:, :, None])[:, :, 0]
        """σ: G × r."""

    def _find_spectra(self, hat: HatMatrix) -> None:
        """Sets each cluster's `values` λ (G × r), their `vectors` among the model's columns, and the `gaps` 1 − λ."""
        parts = [(members, *np.linalg.svd(roots, full_matrices=False)[1:]) for members, roots in hat.whitened_roots()]
        side = max(lengths.shape[1] for _, lengths, _ in parts)
        self.values = np.zeros((hat.clusters.count, side))
        self.vectors = np.zeros((hat.clusters.count, side, hat.whitener.shape[1]))
        for members, lengths, vectors in parts:
            self.values[members, : lengths.shape[1]] = lengths**2
            self.vectors[members, : lengths.shape[1]] = vectors
        # Both residuals are orthogonal to what one cluster alone determines.
        self.gaps = np.where(self.values > 1 - SINGULAR, np.inf, 1 - self.values)

    def _find_cell_sums(self, hat: HatMatrix, own: CellColumns) -> None:
        """Sets the cell columns' products with each other, with the model's columns and with its residuals."""
        weights = hat.projection.weights
        nested = hat.nested
        self.plain_gram = self.gram = own.gram(weights)
        loadings = [own.with_columns(hat.projection.basis, weights)]
        if hat.crossed:
            loadings.append(own.with_dummies(hat.crossed, weights).toarray())
        if nested.sets:
            links = own.with_dummies(nested.sets, weights)
            self.gram = self.gram - _swept(nested, links, links)
            if hat.crossed:
                loadings[1] -= _swept(nested, links, dummy_products(hat.crossed, nested.sets, weights)).toarray()
        self.loadings = np.hstack(loadings) @ hat.whitener
        self.with_residuals = own.with_vector(weighted(hat.projection.residuals, weights))

        # Each cell column's products with its own cluster's eigenvectors, and the sum of cells into clusters.
        side = self.values.shape[1]
        owners = self.owners.codes
        cells = np.arange(own.width)
        pieces = chunks(own.width, self.vectors[0].size)
        along = np.concatenate([self.vectors[owners[part]] @ self.loadings[part, :, None] for part in pieces])
        places = (owners[:, None] * side + np.arange(side)).ravel(), np.repeat(cells, side)
        self.along = sparse.csr_array((along.ravel(), places), (self.values.size, own.width))
        self.by_cluster = sparse.csr_array((np.ones(own.width), (owners, cells)), (self.owners.count, own.width))

    @property
    def numbers_each(self) -> int:
        """The memory that one placebo's tests take, in numbers."""
        return int(self.clusters.count * (self.values.shape[1] + len(_NODES)) + len(self.sources))

    def add(self, coefficients: Floats) -> AddedRegressors:
        """Takes the model's columns out of each placebo, given by its `coefficients` on the cell columns."""
        cells = coefficients[self.sources]
        shape = (*self.values.shape, -1)
        explained = self.loadings.T @ cells
        fitted = (self.vectors.reshape(self.values.size, -1) @ explained).reshape(shape)
        own = (self.along @ cells).reshape(shape)
        coordinates = own - self.values[:, :, None] * fitted
        squares = self.by_cluster @ (cells * (self.gram @ cells)) - ((own + coordinates) * fitted).sum(axis=1)
        squares[:, squares.sum(axis=0) <= COLLINEAR * (cells * (self.plain_gram @ cells)).sum(axis=0)] = np.nan
        products = self.by_cluster @ (self.with_residuals[:, None] * cells) - (self.residual[:, None] @ fitted)[:, 0]
        return AddedRegressors(coordinates, squares, products, explained)

    def _adjusted(self, added: AddedRegressors, shifts: Floats) -> Floats:
        """z_g'(I − H_gg + shift)⁻¹ û_g with the regressor added, by Sherman and Morrison: G × shifts × n.

        NaN where the regressor's coefficient is lost with the cluster.
        """
        inverse = 1 / (self.gaps[:, None] + shifts[:, None])
        pi = added.coordinates
        squares = (added.squares[:, None] + inverse @ pi**2) / (1 + shifts[:, None])
        products = (added.products[:, None] + (inverse * self.residual[:, None]) @ pi) / (1 + shifts[:, None])
        rest = 1 - squares / added.squares.sum(axis=0)
        adjusted: Floats = (products - added.estimates * squares) / np.where(rest > SINGULAR / 10, rest, np.nan)
        return adjusted

    @cached_property
    def _coding(self) -> DummyCoding:
        return DummyCoding(self.fit, self.hat)

    def _shortest(self, added: AddedRegressors, cluster: int, index: int) -> float:
        """A regressor's coefficient in the shortest solution without a cluster that it needs."""
        coding = self._coding
        vectors = self.vectors[cluster]
        gaps = self.gaps[cluster]
        explained = added.explained[:, index]
        length = np.sqrt(explained @ explained + added.squares[:, index].sum())
        # Without the cluster, the regressor is this combination of the model's columns.
        alias = explained - (added.coordinates[cluster, :, index] / gaps) @ vectors
        alias = length * coding.of(alias[:, None] / length)[:, 0]
        estimates = coding.estimates - coding.matrix @ ((self.residual[cluster] / gaps) @ vectors)
        undetermined = np.linalg.qr(coding.of(vectors[np.isinf(gaps)].T))[0]
        alias -= undetermined @ (alias @ undetermined)
        return float(alias @ estimates / (1 + alias @ alias))

    def _jackknifed(self, added: AddedRegressors) -> Floats:
        """z'z times how far each placebo's coefficient moves without each cluster: G × n."""
        scores = self._adjusted(added, np.zeros(1))[:, 0]
        estimates = added.estimates
        totals = added.squares.sum(axis=0)
        for cluster, index in np.argwhere(np.isnan(scores) & np.isfinite(totals)):
            scores[cluster, index] = (estimates[index] - self._shortest(added, cluster, index)) * totals[index]
        return scores

    def statistics(self, added: AddedRegressors, method: str) -> Floats:
        """t statistics by CV1, CV2 or CV3."""
        scores = added.scores
        count = self.clusters.count
        factor = {"CV1": self.cv1_factor, "CV2": 1, "CV3": (count - 1) / count}[method]
        if method == "CV2":
            # The inverse root is an integral of shifted inverses. What the shift alone gives is integrated exactly.
            excess = np.nan_to_num(self._adjusted(added, _NODES**2)) - scores[:, None] / (1 + _NODES[:, None] ** 2)
            scores = scores + 2 / np.pi * _STEP * (_NODES @ excess)
        elif method == "CV3":
            scores = self._jackknifed(added)
        variances = factor * (scores**2).sum(axis=0)
        exists = variances > VANISHING * self.fit.dispersion * added.squares.sum(axis=0)
        statistics: Floats = added.products.sum(axis=0) / np.sqrt(np.where(exists, variances, np.nan))
        return statistics

    def t_p_values(self, added: AddedRegressors, method: str) -> Floats:
        """Two-sided p-values of those statistics, from t(G − 1)."""
        p_values: Floats = 2 * special.stdtr(self.clusters.count - 1, -np.abs(self.statistics(added, method)))
        return p_values

    def wild_p_values(self, added: AddedRegressors, method: str, pieces: Sequence[Floats]) -> Floats:
        """The p-values of WCR-C or WCR-S, from `pieces` of weights (G × n each) that all placebos share.

        Under the null of no effect, the restricted residuals are the fitted model's.
        """
        residual = self.residual
        products = added.products
        if method == "WCR-S":
            residual = residual / self.gaps
            products = products + (residual[:, None] @ added.coordinates)[:, 0]
        scores = (residual[:, None] @ self.vectors)[:, 0]
        loadings = transposed(self.vectors) @ added.coordinates
        slopes = [scores.T @ weights for weights in pieces]
        p_values = np.full(products.shape[1], np.nan)
        for index, observed in enumerate(self.statistics(added, "CV1")):
            if np.isnan(observed):
                continue
            # A draw's scores are its reweighted z_g'e_g, less what the model's slopes and the placebo's own take up.
            own = products[:, index]
            squares = added.squares[:, index]
            taken = np.column_stack([loadings[:, :, index], squares / squares.sum()])
            simulated = []
            for weights, slope in zip(pieces, slopes, strict=True):
                totals = own @ weights
                flipped = own[:, None] * weights - taken @ np.vstack([slope, totals])
                simulated.append(totals / np.sqrt(self.cv1_factor * np.einsum("gn,gn->n", flipped, flipped) + 1e-300))
            p_values[index] = PValueRule().p_value(count_around(np.concatenate(simulated), observed, "symmetric"))
        return p_values
