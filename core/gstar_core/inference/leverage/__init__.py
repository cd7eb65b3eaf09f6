"""What each cluster does to a fit: its leverage, the estimates without it, and its share of the information.

The notation of this package, with every row scaled by the root of its weight:

    N, G, k, q   rows, clusters, coefficients, contrasts
    Z            the regressors after the fixed effects, made orthonormal (N × k)
    θ, α         the estimates and a contrast in that basis, so that a'β = α'θ
    z = Zα       the tested regressor after all the others
    U = [Z, D]   Z beside the dummies D of the effects that cut across clusters (N × K)
    M            the inverse of U'U, called the metric: the identity for Z, and (D'D)⁻¹ for D
    H = U M U'   the hat matrix, of which H_gg is cluster g's own block

Clusters are worked on in batches of b, each with up to n rows and only the m columns of U that it touches.

`of_a_model.py` is the way in. `hat_matrix.py` passes over the batches of `cluster_batches.py`, and `hat_blocks.py`
does the algebra of each.
"""

from gstar_core.inference.leverage.of_a_model import has_hat, hat_of, jackknife_of, quick_deletions_of, quick_hat_of

__all__ = ["has_hat", "hat_of", "jackknife_of", "quick_deletions_of", "quick_hat_of"]
