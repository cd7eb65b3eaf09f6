"""The few directions of the outcome by which the estimated parameters bear on the clusters' terms."""

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.fit.linear import TermWeights

NEGLIGIBLE = 1e-3
"""The share of the parameters' bearing on the terms that the directions which are left out may have."""
_RANK = 1e-11


def per_weight(values: Floats, weights: Floats | None) -> Floats:
    """The columns whose weighted products with an outcome are the plain products of these values with it."""
    return values if weights is None else weighted(values, 1 / weights)


def orthonormalizer(columns: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """T and R, such that columns·T is orthonormal under the weights and columns·T·R gives the columns back."""
    gram = columns.T @ weighted(columns, weights)
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > _RANK * values.max(initial=0)
    roots = np.sqrt(values[kept])
    return vectors[:, kept] / roots / lengths[:, None], (vectors[:, kept] * roots * lengths[:, None]).T


def leading_directions(terms: TermWeights, weights: Floats | None) -> tuple[Floats, Floats]:
    """Columns U (N × r) that are orthonormal under the weights W, and loadings (q × G × r) on U'Wy.

    They stand for the terms' own columns and loadings, but for a `NEGLIGIBLE` part.
    """
    columns = per_weight(terms.columns, weights)
    transform, root = orthonormalizer(columns, weights)
    loadings = terms.loadings @ root.T
    flat = loadings.reshape(loadings.shape[0] * loadings.shape[1], -1)
    sizes, axes = np.linalg.eigh(flat.T @ flat)
    axes = axes[:, np.cumsum(sizes) > NEGLIGIBLE * sizes.sum()]
    return columns @ (transform @ axes), loadings @ axes


def beside(directions: Floats, tested: Floats, weights: Floats | None) -> Floats:
    """An orthonormal basis for what some orthonormal directions add to the `tested` ones."""
    rest = directions - tested @ (weighted(tested, weights).T @ directions)
    sizes, axes = np.linalg.eigh(rest.T @ weighted(rest, weights))
    return np.asarray(rest @ (axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])))
