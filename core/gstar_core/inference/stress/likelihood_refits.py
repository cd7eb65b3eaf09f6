"""Fits a likelihood model to many simulated outcomes at once, with and without the null."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import Bools, Floats
from gstar_core.inference.stress.likelihood_outcomes import DrawnOutcomes
from gstar_core.inference.stress.rates import Decisions, Key, Rounds, alternating_signs
from gstar_core.inference.stress.tests import Refitted, RefittedTest, single
from gstar_core.spec.report import STRESS_LEVEL, ErrorLaw

_MOST_STEPS = 30
_LONGEST_STEP = 2.0
"""In any cell's index."""
_CONVERGED = 1e-7
"""The mean square of a step in the index, with each cell weighed by its information."""
_STILL_MOVING = 0.1
"""If the tested part of some index moves so far when the likelihood has levelled off, the estimate does not exist."""
_WORK_OF_A_CELL = 12
"""Against one coordinate of a linear model."""


class CellFits:
    """Fisher scoring on the C cells of a design, for n outcomes side by side (stress-test.md, S6)."""

    def __init__(self, outcomes: DrawnOutcomes, regressors: Floats, q: int, weights: Floats, axes: sparse.csr_array):
        """The `regressors` (C × r) are orthonormal under the null, and the first q are tested.

        The `weights` are each cell's total, and the `axes` (Gm × C) turn the cells' scores into coordinates.
        """
        self.outcomes = outcomes
        self.regressors = single(regressors)
        self.q = q
        self._index = single(outcomes.index[:, None])
        self._weights = single(weights[:, None])
        self._axes = axes.astype(np.float32)
        self._total_information = float(self._scores(self._index, self._index)[1].sum())

        n_cells, width = regressors.shape
        clusters = outcomes.clusters
        places = (clusters.codes[:, None] * width + np.arange(width)).ravel(), np.arange(n_cells).repeat(width)
        self._by_cluster = sparse.csr_array((self.regressors.ravel(), places), (clusters.count * width, n_cells))

    def _scores(self, means: Floats, index: Floats) -> tuple[Floats, Floats]:
        """The slope of each cell's log-likelihood in its index, and its expected information."""
        expected, derivative, _ = self.outcomes.curve(index)
        if self.outcomes.kind != "binary":
            return self._weights * (means - expected), self._weights * expected
        scaled = self._weights * derivative / np.maximum(expected * (1 - expected), np.maximum(derivative / 8, 1e-30))
        return scaled * (means - expected), scaled * derivative

    @staticmethod
    def _hessians(regressors: Floats, information: Floats) -> Floats:
        """n × r × r, with a small ridge for the regressors whose cells have lost all their information."""
        width = regressors.shape[1]
        products = (regressors[:, :, None] * regressors[:, None]).reshape(len(regressors), width**2)
        hessians: Floats = (information.T @ products).reshape(len(information.T), width, width).astype(float)
        return hessians + 1e-7 * np.eye(width)

    def _maximize(self, means: Floats, index: Floats, first: int) -> tuple[Floats, Floats, Bools]:
        """Moves the indices (C × n) along the regressors from the `first` on.

        Returns the indices at the maximum, the coefficients of the move (r × n), and whether the tested ones exist.
        """
        regressors = self.regressors[:, first:]
        n_tested = self.q - first
        index = index.copy()
        moved = single(np.zeros((regressors.shape[1], means.shape[1])))
        exists = np.full(means.shape[1], not regressors.size)
        active = np.flatnonzero(~exists)
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            scores, information = self._scores(means[:, active], index[:, active])
            gradients = regressors.T @ scores
            steps = single(np.linalg.solve(self._hessians(regressors, information), gradients.T[:, :, None])[:, :, 0].T)
            changes = regressors @ steps
            damping = _LONGEST_STEP / np.maximum(np.abs(changes).max(axis=0), _LONGEST_STEP)
            index[:, active] += damping * changes
            moved[:, active] += damping * steps

            # Under separation the likelihood levels off while some indices still move by whole steps.
            is_flat = (gradients * steps).sum(axis=0) < _CONVERGED * self._total_information
            tested_changes = regressors[:, :n_tested] @ steps[:n_tested, is_flat]
            exists[active[is_flat]] = np.abs(tested_changes).max(axis=0) < _STILL_MOVING
            active = active[~is_flat]
        return index, moved, exists

    def __call__(self, means: Floats) -> tuple[Refitted, Bools]:
        """The fits to the cells' mean outcomes (C × n), and whether each has an estimate."""
        means = single(means)
        n_outcomes = means.shape[1]
        n_clusters = self.outcomes.clusters.count
        with np.errstate(all="ignore"):
            at_the_null, _, _ = self._maximize(means, self._index.repeat(n_outcomes, axis=1), first=self.q)
            at_the_estimates, moved, exists = self._maximize(means, at_the_null, first=0)
            scores, information = self._scores(means, at_the_estimates)
            by_cluster = (self._by_cluster @ scores).reshape(n_clusters, -1, n_outcomes)
            inverses = single(np.linalg.inv(self._hessians(self.regressors, information)))
            refits = Refitted(
                estimates=moved[: self.q],
                influence=np.ascontiguousarray((inverses @ by_cluster.T).T),
                restricted=(self._axes @ self._scores(means, at_the_null)[0]).reshape(n_clusters, -1, n_outcomes),
            )
        return refits, exists

    def covariance(self, rng: np.random.Generator, count: int) -> Floats:
        """That of the first step in the tested contrasts (q × q), from so many outcomes of the first error model."""
        means = self.outcomes.means(rng, *next(iter(self.outcomes.shocks(rng, count).values())))
        steps = (self.regressors[:, : self.q].T @ self._scores(means, self._index)[0]).astype(float)
        covariance: Floats = steps @ steps.T / count
        return covariance


@dataclass(frozen=True, kw_only=True)
class LikelihoodStressTest(Rounds[Key]):
    """Draws whole outcomes from a likelihood model, and fits each, so that rare events and separation show."""

    fits: CellFits

    @property
    def names(self) -> Sequence[ErrorLaw]:
        return self.fits.outcomes.names

    @property
    def numbers_each(self) -> int:
        n_cells, width = self.fits.regressors.shape
        return int(n_cells + self.fits.outcomes.clusters.count * width)

    @property
    def work_of_a_round(self) -> int:
        return _WORK_OF_A_CELL * self.numbers_each // 2

    def decisions(self, tests_seed: int) -> Decisions:
        outcomes = self.fits.outcomes
        shift = self.fits.regressors[:, : self.fits.q] @ self.effect[:, None]
        deciders = []
        for test in self.tests.values():
            assert isinstance(test, RefittedTest)
            deciders.append(test.on_refits(STRESS_LEVEL, tests_seed))

        def decide_all(rng: np.random.Generator, count: int, n_shifted: int) -> tuple[Bools, Bools]:
            models = list(outcomes.shocks(rng, count).values())
            shocks, deviations = models[0]
            means = [outcomes.means(rng, *model) for model in models]
            means.append(outcomes.means(rng, shocks[:, :n_shifted], deviations, shift * alternating_signs(n_shifted)))
            refits, exists = self.fits(np.hstack(means))
            with np.errstate(all="ignore"):
                return np.array([decide(refits) for decide in deciders]), exists

        return decide_all
