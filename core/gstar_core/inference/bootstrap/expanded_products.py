"""A draw's sums of products of scores, without the scores, for many clusters that each have a weight of their own."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Matrix, as_dense, sparse_if_thin, stack_columns

Loadings = tuple[Floats, Matrix]
"""Each group's products of a vector with the regressors, and with the fixed effects' dummies if there are any."""

_LEAST_KEPT = 1e-2
"""A sum of squares below this share of its parts has lost too many digits in their difference."""


class ExpandedProducts:
    """Multiplies out the squares of one regressor's scores, s = d∘v − L t with t = R v (methods.md, B1).

    Here d is each cluster's direct part, v the weights, t the draw's slopes and effects, and L the clusters'
    products of the regressor with those columns. For two residual vectors a and b,

        s_a's_b = (d_a∘d_b)'v² − t_a'L'(d_b∘v) − t_b'L'(d_a∘v) + t_a'L'L t_b.

    L has few columns, so every part but the first is a product of short vectors.
    """

    def __init__(
        self, direct: Floats, left: Loadings, right: Sequence[Loadings], solve: Callable[[Floats], Floats]
    ) -> None:
        """`direct` is d (vectors × clusters), `left` is L, and `right` has each vector's R before `solve`."""
        self.solve = solve
        self.count = len(right)
        self.pairs = list(combinations_with_replacement(range(self.count), 2))
        self.direct = np.array([direct[first] * direct[second] for first, second in self.pairs])

        # One matrix gives R v and L'(d∘v) for every vector: one for the regressors, and one for the effects' levels.
        self.on_regressors = np.vstack([*(each.T for each, _ in right), *(left[0].T * own for own in direct)])
        self.on_levels = None
        whole = left[0]
        if left[1] is not None:
            crossed = (sparse.diags_array(own) @ left[1] for own in direct)
            self.on_levels = sparse_if_thin(stack_columns([*(each for _, each in right), *crossed]).T)
            whole = np.hstack([whole, as_dense(left[1])])
        self.gram = whole.T @ whole

    def of(self, weights: Floats) -> Floats | None:
        """Each draw's s_a's_b, vectors × vectors × n; None where rounding would show."""
        shape = 2, self.count, -1, weights.shape[1]
        taken, crossed = (self.on_regressors @ weights).reshape(shape)
        if self.on_levels is not None:
            sums, more = (self.on_levels @ weights).reshape(shape)
            taken = np.concatenate([taken, [self.solve(each) for each in sums]], axis=1)
            crossed = np.concatenate([crossed, more], axis=1)

        # The three parts with t, and then the first.
        halves = np.einsum("arn,brn->abn", taken, self.gram @ taken / 2 - crossed)
        products: Floats = halves + halves.transpose(1, 0, 2)
        bounds = np.diag(self.gram) @ np.square(taken)
        for (first, second), own in zip(self.pairs, self.direct @ np.square(weights), strict=True):
            products[first, second] = products[second, first] = products[first, second] + own
            if first == second and (products[first, first] <= _LEAST_KEPT * (own + bounds[first])).any():
                return None
        return products
