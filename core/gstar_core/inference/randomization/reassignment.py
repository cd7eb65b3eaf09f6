"""The regression under another assignment of treatment, from sums by cluster and path. No draw touches a row.

The q columns D that involve the treatment change with the assignment; the controls U do not.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, Matrix, as_dense, sparse_if_thin, weighted
from gstar_core.inference.leverage.hat_blocks import transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix

_COLLINEAR = 1e-11


@dataclass(frozen=True)
class ReassignedFits:
    """The fits under n assignments, for m outcome vectors."""

    inverse: Floats
    """The generalized inverse of D'MD, n × q × q."""
    unidentified: Floats
    """The projection on what it leaves out, n × q × q."""
    estimates: Floats
    """n × q × m."""
    scores: Floats | None
    """(MD)_g'W û_g: n × G × q × m."""


class Reassignment:
    """Fits the model under many assignments at once, from sums by cluster and path (methods.md, R1)."""

    def __init__(self, hat: HatMatrix, columns_by_path: Iterable[Floats], outcomes: Sequence[Floats]) -> None:
        """Makes the sums for G clusters, P paths, q moving columns, c controls and m outcomes.

        `hat` is that of the controls, and `columns_by_path` gives D (N × q) as if every cluster had that path. The
        outcomes are net of the controls.
        """
        clusters = hat.clusters
        weights = hat.projection.weights

        # For each path and cluster: D's products with the controls, and with itself and the outcomes.
        loadings = []
        products = []
        squared_lengths: Floats | float = 0.0
        for columns in columns_by_path:
            swept = hat.nested.sweep(columns)
            loadings.append([as_dense(hat.loadings(column)) for column in swept.T])
            products.append([[clusters.sum(weighted(a * b, weights)) for b in (*swept.T, *outcomes)] for a in swept.T])
            squared_lengths = np.maximum(squared_lengths, np.einsum("nq,nq->q", columns, weighted(columns, weights)))
        n_sums = len(loadings) * clusters.count
        q = len(loadings[0])
        on_the_controls = np.array(loadings).transpose(0, 2, 1, 3).reshape(n_sums * q, -1)

        # Of many controls, only the combinations that some cluster's columns load on ever take anything up.
        has_few_sums = 2 * len(on_the_controls) < hat.width
        whitener = hat.whitener_along([on_the_controls])
        if 2 * len(on_the_controls) < whitener.shape[1]:
            whitener = whitener @ np.linalg.qr((on_the_controls @ whitener).T)[0]
        self.loadings = (sparse_if_thin(on_the_controls) @ whitener).reshape(n_sums, q, -1)
        """U_g'W D_g: PG × q × c, where cluster g on path p is row p·G + g."""
        self.products = np.array(products).transpose(0, 3, 1, 2).reshape(n_sums, q, -1)
        """D_g'W [D_g, y_g]: PG × q × (q + m)."""
        self.outcome_loadings = np.array([as_dense(hat.loadings(outcome) @ whitener) for outcome in outcomes])
        """U_g'W y_g: m × G × c."""
        self.scale = np.sqrt(np.where(np.asarray(squared_lengths) > 0, squared_lengths, 1))
        """The largest length of each moving column, by which collinearity is judged."""

        # The roots R_g give A_g = U_g'W U_g = R_g'R_g, and `owners` adds their rows up by cluster.
        self.roots: Matrix
        self.roots, owners = hat.roots_along(whitener) if has_few_sums else hat.roots()
        self.whitener = whitener if hat.crossed and not has_few_sums else None
        n_roots = len(owners.codes)
        self.owners = sparse.csr_array(
            (np.ones(n_roots), (owners.codes, np.arange(n_roots))), (clusters.count, n_roots)
        )
        self.numbers_each = self.loadings[0].size * clusters.count + n_roots * q
        """How many numbers one assignment takes, by which the draws are cut into pieces."""

    def __call__(self, assignments: Ints, *, with_scores: bool) -> ReassignedFits:
        """The fits under n assignments (n × G), each of which gives every cluster the number of a path."""
        n, n_clusters = assignments.shape
        q = len(self.scale)
        chosen = assignments * n_clusters + np.arange(n_clusters)
        loadings = self.loadings.take(chosen, axis=0)
        products = self.products.take(chosen, axis=0)

        # With γ = U'W D, the regressors net of the controls have the Gram matrix D'MD = D'W D − γ'γ.
        gamma = (np.ones(n_clusters) @ loadings.reshape(n, n_clusters, -1)).reshape(n, q, -1)
        totals = products.sum(axis=1)
        gram = (totals[:, :, :q] - gamma @ transposed(gamma)) / np.outer(self.scale, self.scale)

        # An assignment can make a column collinear, so the inverse leaves out the directions with no information.
        values, vectors = (gram[:, 0], np.ones_like(gram)) if q == 1 else np.linalg.eigh(gram)
        kept = (values > _COLLINEAR)[:, None]
        scaled = vectors / self.scale[:, None]
        inverse = (scaled * kept / np.where(kept, values[:, None], 1)) @ transposed(scaled)
        estimates = inverse @ totals[:, :, q:]
        unidentified = (scaled * ~kept) @ transposed(scaled)
        if not with_scores:
            return ReassignedFits(inverse, unidentified, estimates, None)

        # A cluster's score is (MD)_g'W y_g − (MD)_g'W (MD)_g b, where (MD)_g = D_g − U_g γ.
        mixed = (loadings.reshape(n, n_clusters * q, -1) @ transposed(gamma)).reshape(-1, n_clusters, q, q)
        cluster_grams = products[..., :q] - mixed - transposed(mixed) + self._fitted_products(gamma)
        outcome_loadings = self.outcome_loadings.reshape(len(self.outcome_loadings) * n_clusters, -1)
        explained = (gamma.reshape(n * q, -1) @ outcome_loadings.T).reshape(n, q, -1, n_clusters)
        scores = products[..., q:] - explained.transpose(0, 3, 1, 2)
        for column in range(q):
            scores -= cluster_grams[..., column, None] * estimates[:, None, None, column]
        return ReassignedFits(inverse, unidentified, estimates, scores)

    def _fitted_products(self, gamma: Floats) -> Floats:
        """Each cluster's products γ'A_g γ of the parts of D that the controls fit: n × G × q × q."""
        columns = gamma.transpose(1, 2, 0)
        fitted = [self.roots @ (each if self.whitener is None else self.whitener @ each) for each in columns]
        return np.array([[self.owners @ (a * b) for b in fitted] for a in fitted]).transpose(3, 2, 0, 1)
