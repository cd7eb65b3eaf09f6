"""The cluster jackknife for least squares, also where a deletion loses coefficients (methods.md, L3 and L4).

Such a deletion has many solutions, and the one that counts is the shortest. A lost contrast then splits in two: the
part that survives, whose change depends on the residuals as usual, and the rest, which falls from its estimate to zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from gstar_core.arrays import Floats, Ints, stack_columns
from gstar_core.fit.effects import Effects
from gstar_core.fit.record import Fit
from gstar_core.inference.leverage.cluster_batches import ClusterBatch
from gstar_core.inference.leverage.hat_matrix import LOST, HatMatrix, is_lost
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.threads import cached_property


def _as_dummies(hat: HatMatrix, levels: Floats) -> Floats:
    """Values by level in the usual coding: each set of intercepts against its first level, and slopes as they are.

    A constant comes first, unless the nested effects hold one.
    """
    tables = list(zip(hat.crossed, Effects(hat.crossed, None).split(levels), strict=True))
    firsts = [table[:1] for each, table in tables if each.values is None]
    constant = [np.sum(firsts, axis=0)] if firsts and not hat.nested.intercepts else []
    coded = [table[1:] - table[0] if each.values is None else table for each, table in tables]
    return np.vstack([*constant, *coded])


class DummyCoding:
    """Writes a fit as the coefficients of which a deletion takes the shortest solution (methods.md, L4).

    They are the reported ones, and dummies for the effects that cut across clusters.
    """

    def __init__(self, fit: Fit, hat: HatMatrix) -> None:
        self.matrix = fit.bread
        """From the orthonormal coordinates of `HatMatrix.whitener` to those coefficients."""
        self.estimates = fit.estimates
        """Their values in the fit."""
        if hat.crossed:
            self._add_dummies(fit, hat)
        self._noise = LOST * (self.matrix**2).sum(axis=1)

    def _add_dummies(self, fit: Fit, hat: HatMatrix) -> None:
        """Appends the coefficients that the crossed effects would have if they were written out as dummies."""
        # The effects that fit each regressor, and in the last column the outcome.
        fitted = np.zeros((Effects(hat.crossed, None).n_levels, hat.k + 1))
        if fit.absorbed_effects is not None:
            fitted = fit.absorbed_effects()[hat.nesting.places]

        # A level's effect is the outcome's, less the regressors' times their slopes. Each column but the last is that
        # of one orthonormal coordinate, and the last is the fit itself.
        slopes = np.column_stack([fit.bread @ hat.whitener[: hat.k], fit.estimates])
        of_the_outcome = np.column_stack([hat.whitener[hat.k :], fitted[:, -1]])
        dummies = _as_dummies(hat, of_the_outcome - fitted[:, :-1] @ slopes)

        # Dummies that the whole sample cannot tell apart take their shortest values too.
        vectors, lengths, _ = np.linalg.svd(_as_dummies(hat, hat.level_factor.null_space()), full_matrices=False)
        redundant = vectors[:, lengths > 1e-6]
        coded = np.vstack([slopes, dummies - redundant @ (redundant.T @ dummies)])
        self.matrix = coded[:, :-1]
        self.estimates = coded[:, -1]

    def of(self, directions: Floats) -> Floats:
        """Directions (rank × r) of about unit length as coefficients, less the rounding that units would magnify."""
        coded: Floats = self.matrix @ directions
        coded[(coded**2).sum(axis=1) <= self._noise] = 0
        return coded


@dataclass(frozen=True, kw_only=True)
class LostDirections:
    """The r directions of the fit that go with clusters whose deletion loses a coefficient (methods.md, L4)."""

    owners: Ints
    """Each one's cluster."""
    directions: Floats
    """Their part in θ, r × k."""
    measures: Floats
    """In orthonormal coordinates (r × rank), how far along each a solution lies from the shortest one."""
    estimated: Floats
    """That distance for the whole sample's fit."""
    remaining: Floats
    """That distance for the solution behind `HatMatrix.jackknife_scores`."""

    def amounts(self, alphas: Floats) -> Floats:
        """How much each contrast (k × q) changes along each direction, r × q."""
        amounts: Floats = self.directions @ alphas
        return np.where(is_lost(amounts, alphas), amounts, 0)

    def touching(self, alphas: Floats) -> "LostDirections":
        """Those of the directions along which any of these contrasts changes."""
        chosen = self.amounts(alphas).any(axis=1)
        return LostDirections(**{name: values[chosen] for name, values in vars(self).items()})


class Jackknife:
    """The estimates without each cluster, also where a deletion loses coefficients (methods.md, L3 and L4)."""

    def __init__(self, fit: Fit, hat: HatMatrix) -> None:
        self.fit = fit
        self.hat = hat

    @cached_property
    def lost(self) -> LostDirections | None:
        """The directions that go with each cluster which some coefficient needs; None if there is no such cluster."""
        hat = self.hat
        needed = hat.deletions.needed_by(self.fit.bread.T)
        if not len(needed):
            return None
        coding = DummyCoding(self.fit, hat)
        parts = []
        for batch, blocks in hat.blocks_with(needed):
            is_singular, null_rows = blocks.null_directions()
            owners = np.nonzero(is_singular)[0]
            coordinates = hat.coordinates(batch)
            sums = blocks.adjust_sums(hat.local_loadings(hat.residual_loadings, batch), -1)[:, :, 0]
            for member in np.flatnonzero(np.isin(batch.members, needed)):
                local = np.vstack([null_rows[owners == member], sums[member]])
                whitened = local @ hat.whitener[coordinates[member]] if hat.crossed else local
                parts.append(self._lost_with(batch.members[member], whitened[:-1], whitened[-1], coding))
        return LostDirections(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    def _lost_with(self, cluster: int, directions: Floats, step: Floats, coding: DummyCoding) -> LostDirections:
        """One cluster's null directions (r × rank), given the `step` that one solution of its deletion takes.

        The shortest solution is any solution less its projection on these directions, both written as coefficients.
        """
        coded = coding.of(directions.T)
        is_moved = coded.any(axis=1)
        inverse = np.linalg.pinv(coded[is_moved], rtol=0)
        measures = inverse @ coding.matrix[is_moved]
        estimated = inverse @ coding.estimates[is_moved]
        return LostDirections(
            owners=np.full(len(directions), cluster),
            directions=directions[:, : self.hat.k],
            measures=measures,
            estimated=estimated,
            remaining=estimated - measures @ step,
        )

    def lost_by(self, alphas: Floats) -> LostDirections | None:
        """The directions with which any of these contrasts (k × q) is lost."""
        if not self.hat.deletions.loses(alphas).any() or self.lost is None:
            return None
        return self.lost.touching(alphas)

    @cached_property
    def scores(self) -> Floats:
        """θ less its value without each cluster, G × k."""
        scores = self.hat.jackknife_scores
        if (lost := self.lost) is not None:
            scores = scores.copy()
            np.add.at(scores, lost.owners, lost.directions * lost.remaining[:, None])
        return scores

    def _surviving(self, alphas: Floats, batch: ClusterBatch) -> Floats:
        """What is left of the contrasts without each cluster, in its local columns: b × m × q."""
        hat = self.hat
        local = np.tile(hat.local(alphas, batch), (len(batch.members), 1, 1))
        lost = self.lost_by(alphas)
        if lost is None:
            return local
        is_here = np.isin(lost.owners, batch.members)
        if is_here.any():
            members = np.searchsorted(batch.members, lost.owners[is_here])
            in_all_columns = lost.measures[is_here] @ hat.whitener.T
            in_local_columns = np.take_along_axis(in_all_columns, hat.coordinates(batch)[members], axis=1)
            np.subtract.at(local, members, in_local_columns[:, :, None] * lost.amounts(alphas)[is_here, None])
        return local

    def adjusted_regressors(self, alphas: Floats) -> Floats:
        """What each cluster's residuals are multiplied by in its term, N × q."""
        return self.hat.adjusted_regressors(alphas, -1, self._surviving)

    def term_covariances(self, alphas: Floats) -> TermCovariances:
        """How the clusters' terms in CV3 covary under independent errors of one variance."""
        surviving = self.hat.term_covariances(alphas, -1, self._surviving)
        lost = self.lost_by(alphas)
        if lost is None:
            return surviving

        # The parts that fall to zero are functions of the fitted values, and so uncorrelated with the residuals.
        # They add to their own clusters' variances,
        amounts = lost.amounts(alphas)
        covariance = lost.measures @ lost.measures.T
        within = (covariance * (lost.owners[:, None] == lost.owners)) @ amounts
        own = surviving.own.copy()
        np.add.at(own, lost.owners, amounts[:, :, None] * within[:, None])

        # and each is one more column through which two clusters' terms covary.
        places = lost.owners, np.arange(len(amounts))
        loadings = [
            stack_columns([each, sparse.csr_array((amount, places), (len(own), len(amounts)))])
            for each, amount in zip(surviving.loadings, amounts.T, strict=True)
        ]
        metric = np.eye(self.hat.width) if surviving.metric is None else surviving.metric
        return TermCovariances(own, loadings, linalg.block_diag(metric, -covariance))
