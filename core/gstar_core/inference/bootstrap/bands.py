"""Bands that cover several contrasts at once, from the largest |t| of the unrestricted wild cluster bootstrap."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, as_dense, chunks
from gstar_core.inference.leverage import quick_hat_of
from gstar_core.inference.simulation import WildWeights
from gstar_core.inference.simulation.tables import join_blocks
from gstar_core.inference.wald import WaldTests
from gstar_core.model.fitted import Model
from gstar_core.plans import Block, Plan
from gstar_core.spec.requests import Vcov
from gstar_core.threads import in_parallel

_MOST_STUDENTIZED = 500
_MOST_COUPLINGS = 10**6
"""The clusters, and the multiplications in one draw, up to which each draw gets standard errors of its own."""
_POWERS = {"CV1": 0, "CV2": -0.5, "CV3": -1}
_CACHE = 2**17
_NORMAL = 1e9
"""Degrees of freedom."""


class BandPart(Protocol):
    """Some estimates that a band covers."""

    df: Floats
    """The degrees of freedom of their own tests."""
    drawn_df: Floats
    """Those of the t distributions by which their simulated statistics are judged."""

    def sizes(self, weights: Floats) -> Floats:
        """|t|, estimates × draws, when each cluster gets a weight."""


class FixedErrors:
    """Draws that keep the sample's standard errors. With normal weights they have the estimates' own correlations."""

    def __init__(self, terms: Floats, df: Floats) -> None:
        """`terms` (G × q) are the clusters' terms in the estimates' variances."""
        self._standardized = (terms / np.linalg.norm(terms, axis=0)).T
        self.df = df
        self.drawn_df = np.full(len(df), _NORMAL)

    def sizes(self, weights: Floats) -> Floats:
        return np.asarray(np.abs(self._standardized @ weights))


def can_studentize(model: Model, n_contrasts: int) -> bool:
    """Whether `BootstrapT` is quick for so many contrasts."""
    n_clusters = model.clusters.count
    if n_clusters > _MOST_STUDENTIZED:
        return False
    return n_contrasts * n_clusters * min(n_clusters, 2 * quick_hat_of(model, model.clusters).width) <= _MOST_COUPLINGS


class BootstrapT:
    """The t statistics of some contrasts of one fit, when each cluster's residuals get a weight (methods.md, B10)."""

    def __init__(self, tester: WaldTests, vcov: Vcov, contrasts: Floats, df: Floats) -> None:
        model, clusters = tester.model, tester.model.clusters
        alphas = model.fit.whitened(contrasts)
        self.totals = (model.fit.scores(clusters) @ alphas).T
        self.df = self.drawn_df = df
        self.factor = tester.variance.terms[0].factor
        hat = quick_hat_of(model, clusters)
        adjusted = None if vcov == "CV1" else hat.unbiased_scores if vcov == "CV2" else hat.jackknife_scores
        self.own = self.totals if adjusted is None else (adjusted @ alphas).T
        parts = (hat.term_covariances(alphas[:, part], _POWERS[vcov]).loadings for part in chunks(len(df), 1, 64))
        # A draw moves the estimates by `steps` times its weights, and that takes `taken` times as much from the scores.
        self.taken = np.vstack([as_dense(each) for part in parts for each in part])
        self.steps = hat.times_metric(as_dense(hat.residual_loadings).T)
        self.couplings: Floats | None = None
        if clusters.count <= 2 * hat.width:
            direct = (self.own[:, :, None] * np.eye(clusters.count)).reshape(-1, clusters.count)
            self.couplings = direct - self.taken @ self.steps

    def _scores(self, weights: Floats) -> Floats:
        """Contrasts × clusters × draws."""
        if self.couplings is not None:
            return (self.couplings @ weights).reshape(*self.own.shape, -1)
        return self.own[:, :, None] * weights - (self.taken @ (self.steps @ weights)).reshape(*self.own.shape, -1)

    def sizes(self, weights: Floats) -> Floats:
        """|t|, contrasts × draws; zero where a draw has no variance."""
        squares = np.empty((len(self.totals), weights.shape[1]))
        for part in chunks(weights.shape[1], self.own.size, max(_CACHE, 16 * self.own.size)):
            scores = self._scores(weights[:, part])
            squares[:, part] = self.factor * np.einsum("qgn,qgn->qn", scores, scores)
        return np.abs(self.totals @ weights) / np.sqrt(np.where(squares > 0, squares, np.inf))


def band_critical_values(parts: Sequence[BandPart], weights: WildWeights, confidence: float) -> Plan[Floats]:
    """One for each contrast. The parts share their clusters, and so each draw's weights.

    Each |t| is turned into a p-value by its own degrees of freedom, so that a contrast with few clusters behind it does
    not widen all the others' bands. With equal degrees of freedom this is the largest |t| itself (methods.md, B11).
    """
    df = np.concatenate([part.df for part in parts]).clip(max=_NORMAL)
    drawn = np.concatenate([part.drawn_df for part in parts]).clip(max=_NORMAL)
    laws, members = np.unique(drawn, return_inverse=True)

    def least_tails(piece: Floats) -> Floats:
        sizes = np.vstack([part.sizes(piece) for part in parts])
        largest = np.array([sizes[members == law].max(axis=0) for law in range(len(laws))])
        tails: Floats = special.stdtr(laws[:, None], -largest).min(axis=0)
        return tails

    def run_block(block: int) -> Block:
        return {"tails": np.concatenate(in_parallel(least_tails, weights.pieces(block), 2**15 * len(df)))}

    def combine(blocks: Sequence[Block]) -> Floats:
        tail = np.quantile(join_blocks(blocks, "tails"), 1 - confidence, method="lower")
        critical: Floats = -special.stdtrit(df, min(tail, (1 - confidence) / 2))
        return critical

    return Plan(weights.block_sizes, run_block, combine)
