"""How a variance estimator's terms covary under iid errors: the input to every Satterthwaite rule."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import DENSE_NUMBERS, Floats, Ints, Matrix
from gstar_core.inference.leverage.hat_blocks import HatBlocks, transposed


@dataclass(frozen=True)
class TermCovariances:
    """How the clusters' terms in a variance covary under iid errors, without a G × G matrix (methods.md, T3).

    For the terms c_g'e and q contrasts, c_g'c_h = −p_g' M p_h between clusters.
    """

    own: Floats
    """c_g'c_g, G × q × q."""
    loadings: list[Matrix]
    """For each contrast p, G × K."""
    metric: Floats | None


class TermCovarianceCollector:
    """Gathers `TermCovariances` one batch of clusters at a time (methods.md, T3)."""

    def __init__(self, n_clusters: int, width: int, n_contrasts: int) -> None:
        self.own = np.empty((n_clusters, n_contrasts, n_contrasts))
        self.width = width
        self.parts: list[tuple[Ints, Floats, Ints]] = []

    def add(
        self, members: Ints, blocks: HatBlocks, coefficients: Floats, coordinates: Ints, shared: Floats | None = None
    ) -> None:
        """`shared` maps the local columns to those that clusters have in common, if they differ."""
        loadings = blocks.times_gram(coefficients)
        self.own[members] = transposed(loadings) @ (coefficients - blocks.times_metric(loadings))
        self.parts.append((members, loadings if shared is None else transposed(shared) @ loadings, coordinates))

    def finish(self, metric: Floats | None) -> TermCovariances:
        count, n_contrasts, _ = self.own.shape
        rows = np.concatenate([np.repeat(members, places.shape[1]) for members, _, places in self.parts])
        columns = np.concatenate([places.ravel() for _, _, places in self.parts])
        is_small = metric is None or count * self.width <= DENSE_NUMBERS
        loadings = []
        for contrast in range(n_contrasts):
            values = np.concatenate([stack[:, :, contrast].ravel() for _, stack, _ in self.parts])
            matrix = sparse.coo_array((values, (rows, columns)), (count, self.width))
            loadings.append(matrix.toarray() if is_small else matrix.tocsr())
        return TermCovariances(self.own, loadings, metric)
