"""How a variance estimator's terms covary under iid errors: the input to every Satterthwaite rule."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import DENSE_NUMBERS, Floats, Ints, Matrix
from gstar_core.inference.leverage.hat_blocks import HatBlocks, transposed


@dataclass(frozen=True)
class TermCovariances:
    """How the clusters' terms in a variance covary under iid errors, without a G × G matrix (methods.md, T3).

    Cluster g's term is a_g'û_g, for its adjusted regressor a_g. That is c_g'e for the errors e, with c_g = (I − H)a_g.
    Between two clusters c_g'c_h = −p_g' M p_h, where p_g = U_g'a_g.
    """

    own: Floats
    """c_g'c_g, G × q × q."""
    loadings: list[Matrix]
    """For each contrast, the p_g: G × K."""
    metric: Floats | None
    """M; None for the identity."""


class TermCovarianceCollector:
    """Gathers `TermCovariances` one batch of clusters at a time (methods.md, T3)."""

    def __init__(self, n_clusters: int, width: int, n_contrasts: int) -> None:
        self.own = np.empty((n_clusters, n_contrasts, n_contrasts))
        self.width = width
        self.parts: list[tuple[Ints, Floats, Ints]] = []

    def add(
        self, members: Ints, blocks: HatBlocks, coefficients: Floats, coordinates: Ints, shared: Floats | None = None
    ) -> None:
        """Adds a batch whose a_g are its local columns times these `coefficients` (b × m × q).

        `coordinates` are the local columns' places among all K. `shared` first maps them to the columns that clusters
        have in common, if those differ.
        """
        loadings = blocks.times_gram(coefficients)
        self.own[members] = transposed(loadings) @ (coefficients - blocks.times_metric(loadings))
        self.parts.append((members, loadings if shared is None else transposed(shared) @ loadings, coordinates))

    def finish(self, metric: Floats | None) -> TermCovariances:
        """Puts every batch's loadings in their places. They stay sparse where a dense matrix would be large."""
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
