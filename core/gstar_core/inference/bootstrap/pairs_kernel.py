"""Fits the model to many resamples at once. A resample is a count for each cluster.

For least squares in orthonormal columns, a resample with counts c has the cross-products A = Σ c_g A_g, and moves the
estimates by δ = A⁻¹ Σ c_g s_g, where s_g is cluster g's score. That cluster's score in the resample is s_g − A_g δ.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit
from gstar_core.fit.refits import refit
from gstar_core.inference.leverage.hat_blocks import transposed
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.limits import Limits

_RIDGE = 1e-11
"""Keeps a singular resample solvable, and shows what it cannot estimate: there the inverse is 1/_RIDGE."""


@dataclass(frozen=True)
class ResampledFits:
    """The fits to n resamples. NaN marks what a resample cannot estimate."""

    changes: Floats
    """The coefficients less their estimates, n × k."""
    totals: Floats
    """The same for the tested contrasts, n × q."""
    scores: Floats
    """Each cluster's score for each contrast, times the root of its count: n × G × q."""


class Resampler(Protocol):
    """Fits the model to resamples."""

    def __call__(self, counts: Floats) -> ResampledFits:
        """The fits to the resamples with these counts (n × G)."""


def draw_counts(rng: np.random.Generator, n_draws: int, n_clusters: int) -> Floats:
    """How often each cluster is drawn in each of n resamples of G clusters: n × G."""
    chosen = rng.integers(0, n_clusters, (n_draws, n_clusters)) + n_clusters * np.arange(n_draws)[:, None]
    return np.bincount(chosen.ravel(), minlength=chosen.size).reshape(chosen.shape).astype(float)


class CrossProductResampler:
    """Fits least squares to resamples from each cluster's cross-products, touching no row (methods.md, B8)."""

    def __init__(self, fit: Fit, hat: HatMatrix, contrasts: Floats, limits: Limits) -> None:
        needed = 8 * hat.width**2 * (hat.clusters.count + 8)
        limits.require("max_memory_bytes", needed, "the memory for the clusters' cross-products, in bytes,", "formula")
        whitener = hat.whitener
        self.width = whitener.shape[1]
        self.upper = np.triu_indices(whitener.shape[1])
        self.products = np.empty((hat.clusters.count, len(self.upper[0])))
        """The upper triangle of each A_g."""
        for members, roots in hat.whitened_roots():
            self.products[members] = (transposed(roots) @ roots)[:, *self.upper]
        self.scores = hat.residual_loadings @ whitener
        self.directions = whitener[: hat.k].T @ fit.bread.T
        """Each coefficient as a contrast in the orthonormal columns; the tested contrasts follow."""
        self.alphas = self.directions @ contrasts.T
        self.place = np.empty((self.width, self.width), np.intp)
        """Where each cell of a symmetric matrix stands in its upper triangle."""
        self.place[self.upper] = self.place[self.upper[::-1]] = np.arange(len(self.upper[0]))

    def __call__(self, counts: Floats) -> ResampledFits:
        gram: Floats = (counts @ self.products)[:, self.place] + _RIDGE * np.eye(self.width)
        inverse = np.asarray(np.linalg.inv(gram), np.float64)
        step = (inverse @ (counts @ self.scores)[:, :, None])[:, :, 0]

        # For each contrast α with a = A⁻¹α, the scores a's_g − a'A_g δ. The second part is linear in A_g's triangle.
        rows, columns = self.upper
        adjusted = inverse @ self.alphas
        scores = np.empty((*counts.shape, self.alphas.shape[1]))
        for index in range(self.alphas.shape[1]):
            own = adjusted[:, :, index]
            pairs = (own[:, rows] * step[:, columns] + own[:, columns] * step[:, rows]) / (1 + (rows == columns))
            scores[:, :, index] = (own @ self.scores.T - pairs @ self.products.T) * np.sqrt(counts)
        changes = np.where(_lost(inverse, self.directions), np.nan, step @ self.directions)
        totals = np.where(_lost(inverse, self.alphas), np.nan, step @ self.alphas)
        return ResampledFits(changes, totals, scores)


def _lost(inverse: Floats, alphas: Floats) -> Bools:
    """For each resample and contrast, whether the contrast has a part along which only the ridge keeps A invertible."""
    lost: Bools = (((_RIDGE * inverse) @ alphas) ** 2).sum(axis=1) > 1e-9 * (alphas**2).sum(axis=0)
    return lost


@dataclass(frozen=True)
class RefittingResampler:
    """Fits any other estimator again, with each cluster's count as a weight on its rows (methods.md, B8)."""

    fit: Fit
    clusters: Grouping
    contrasts: Floats

    def __call__(self, counts: Floats) -> ResampledFits:
        changes = np.full((len(counts), len(self.fit.estimates)), np.nan)
        totals = np.full((len(counts), len(self.contrasts)), np.nan)
        scores = np.zeros((*counts.shape, len(self.contrasts)))
        for draw, count in enumerate(counts):
            if (again := refit(self.fit, count[self.clusters.codes])) is not None:
                change = again.estimates - self.fit.estimates
                changes[draw] = np.where(again.lost_coefficients, np.nan, change)
                totals[draw] = np.where(again.loses(self.contrasts), np.nan, self.contrasts @ change)
                # A cluster drawn c times has c times its score, and stands for c clusters.
                own = again.fit.scores(self.clusters) @ again.fit.whitened(self.contrasts[:, again.kept])
                scores[draw] = own / np.sqrt(np.maximum(count, 1))[:, None]
        return ResampledFits(changes, totals, scores)
