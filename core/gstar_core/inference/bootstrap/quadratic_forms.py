"""A draw's sums of products of scores, without the scores, for very many clusters that share few weights."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from gstar_core.arrays import Floats, Matrix, as_dense
from gstar_core.inference.bootstrap.expanded_products import Loadings

_LEAST_KEPT = 1e-3
"""A sum of squares below this share of its parts has lost too many digits in their difference."""


def _parts(loadings: Loadings) -> list[Matrix]:
    """L's columns for the regressors, and those for the effects' levels if there are any."""
    return [each for each in loadings if each is not None]


def _sandwiched(first: Floats, middle: Sequence[Sequence[Matrix]], second: Floats) -> Floats:
    """first'·middle·second, for a middle in blocks of which some are sparse."""
    pieces = np.split(second, [middle[0][0].shape[1]])
    rows = [sum(block @ piece for block, piece in zip(row, pieces, strict=False)) for row in middle]
    return np.asarray(first.T @ np.vstack(rows))


class QuadraticForms:
    """Sums the products of scores over the clusters once, as quadratic forms in the weights (methods.md, B1).

    Two-way clustering of a panel has a cluster for each row, and a weight for each period. A series' scores are
    s = (D − L T) v, for the direct part D, the clusters' products L of the regressor with all columns, and the
    slopes and effects T v of a draw. So for two series a and b,

        s_a's_b = v'(D_a'D_b − D_a'L_b T_b − T_a'L_a'D_b + T_a'L_a'L_b T_b) v.
    """

    def __init__(
        self,
        left: Sequence[Loadings],
        right: Sequence[Loadings],
        direct: Sequence[Sequence[Matrix]],
        solve: Callable[[Floats], Floats],
    ) -> None:
        """`left` has each regressor's L, `right` each vector's T' before `solve`, and `direct` each pair's D."""
        fits = [
            slopes.T if levels is None else np.vstack([slopes.T, solve(as_dense(levels).T)]) for slopes, levels in right
        ]
        series = list(product(range(len(left)), range(len(right))))
        self.count = len(series)
        self.pairs = list(combinations_with_replacement(range(self.count), 2))

        @cache
        def among(first: int, second: int) -> list[list[Matrix]]:
            """L_a'L_b for two regressors."""
            return [[each.T @ other for other in _parts(left[second])] for each in _parts(left[first])]

        @cache
        def with_direct(first: int, regressor: int, vector: int) -> Floats:
            """L_a'D_b for one regressor and one series."""
            return np.vstack([as_dense(each.T @ direct[regressor][vector]) for each in _parts(left[first])])

        forms = []
        bounds = []
        for first, second in self.pairs:
            z_a, u_a = series[first]
            z_b, u_b = series[second]
            positive = as_dense(direct[z_a][u_a].T @ direct[z_b][u_b]) + _sandwiched(
                fits[u_a], among(z_a, z_b), fits[u_b]
            )
            negative = fits[u_a].T @ with_direct(z_a, z_b, u_b) + with_direct(z_b, z_a, u_a).T @ fits[u_b]
            forms.append(positive - negative)
            if first == second:
                bounds.append(positive.diagonal())
        self.forms = np.vstack(forms)
        self.bounds = np.array(bounds)
        """For each series and group, the size of the parts that cancel."""

    def of(self, weights: Floats, otherwise: Callable[[Floats], Floats]) -> Floats:
        """Each draw's s_a's_b, series × series × n. A draw in which rounding would show is left to `otherwise`."""
        images = (self.forms @ weights).reshape(len(self.pairs), *weights.shape)
        products = np.empty((self.count, self.count, weights.shape[1]))
        for (first, second), values in zip(self.pairs, np.einsum("pgn,gn->pn", images, weights), strict=True):
            products[first, second] = products[second, first] = values
        is_doubtful = (_LEAST_KEPT * (self.bounds @ np.square(weights)) >= products.diagonal().T).any(axis=0)
        if is_doubtful.any():
            products[:, :, is_doubtful] = otherwise(weights[:, is_doubtful])
        return products
