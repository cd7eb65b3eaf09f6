"""MacKinnon, Nielsen and Webb's test that the scores' variance is the same at a finer and a coarser level."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.inference.simulation.statistics import wald_statistics


class ScoreVariance:
    """Measures how much more the scores vary by coarse cluster than by fine cluster (methods.md, C1)."""

    def __init__(self, finer: Grouping, coarser: Grouping, factors: tuple[float, float]) -> None:
        """`factors` are CV1's, for the finer and the coarser level."""
        places = coarser.codes[finer.representative], np.arange(finer.count)
        self.owners = sparse.csr_array((np.ones(finer.count), places), (coarser.count, finer.count))
        self.factors = factors

    def __call__(self, scores: Floats) -> Floats:
        """From the finer clusters' scores (q × H × n): τ for one contrast, else the χ² statistic. NaN if degenerate."""
        pairs = list(combinations_with_replacement(range(len(scores)), 2))
        totals = [self.owners @ each for each in scores]
        products = {(a, b): scores[a] * scores[b] for a, b in pairs}
        within = {pair: self.owners @ product for pair, product in products.items()}
        within |= {(b, a): value for (a, b), value in within.items()}
        contrasts = np.array(
            [
                self.factors[1] * _dot(totals[a], totals[b]) - self.factors[0] * within[a, b].sum(axis=0)
                for a, b in pairs
            ]
        )
        covariances = np.empty((len(pairs), *contrasts.shape))
        for first, second in combinations_with_replacement(range(len(pairs)), 2):
            (a, b) = pairs[first]
            (c, d) = pairs[second]
            whole = _dot(within[a, c], within[b, d]) + _dot(within[a, d], within[b, c])
            rest = whole - 2 * _dot(products[a, b], products[c, d])
            covariances[first, second] = covariances[second, first] = rest * (np.abs(rest) > 1e-12 * np.abs(whole))
        if len(pairs) > 1:
            return len(pairs) * wald_statistics(contrasts, covariances)
        statistics: Floats = contrasts[0] / np.sqrt(np.where(covariances[0, 0] > 0, covariances[0, 0], np.nan))
        return statistics


def _dot(first: Floats, second: Floats) -> Floats:
    products: Floats = np.einsum("gn,gn->n", first, second)
    return products
