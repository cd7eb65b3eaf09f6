"""A hypothesis's statistic under each assignment of the treatment, at every null at once (methods.md, R1).

Under the sharp null that the effect is r, the outcome less r times the actual regressor d would be the same under any
assignment. With t = (b − r)/s for the actual estimate b and its error s, that outcome is (y − b·d) + t·s·d. So the fits
of two vectors give a draw's estimate as n₀ + t·n₁ and its variance as v₀ + 2t·v₁ + t²·v₂, both in units of s.
"""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats, Ints
from gstar_core.inference.randomization.moving_terms import MovingTerms
from gstar_core.inference.randomization.reassignment import ReassignedFits, Reassignment
from gstar_core.inference.simulation.statistics import products_over_clusters, wald_statistics
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis

OF_THE_ACTUAL_ASSIGNMENT = (0, 1, 1, 0, 0)
"""Its n₀, n₁, v₀, v₁ and v₂, which make its statistic t itself."""
_UNIDENTIFIED = 1e-8


class ReassignedStatistics:
    """Gives, for n assignments, each single hypothesis's five numbers (5 × n) and each joint one's F (1 × n)."""

    def __init__(
        self, moving: MovingTerms, hypotheses: Sequence[Hypothesis], rows: Sequence[Row], cv1_factor: float | None
    ) -> None:
        """`rows` holds the hypotheses' Wald tests. Without CV1's factor, the estimates are not studentized."""
        self._fit = moving.model.fit
        self._hypotheses = hypotheses
        self._cv1_factor = cv1_factor
        self._contrasts = [moving.contrast(hypothesis) for hypothesis in hypotheses]
        self.scales = [self._scale(hypothesis, row) for hypothesis, row in zip(hypotheses, rows, strict=True)]
        """Each hypothesis's s."""

        model = moving.model
        hat = moving.controls
        q = len(moving.coefficients)
        needed = 24 * len(moving.paths.sources) * model.clusters.count * q * (hat.width + q)
        model.limits.require("max_memory_bytes", needed, "the memory for the treatment's paths, in bytes,", "treatment")

        # Two vectors for each hypothesis. The sharp null takes off the outcome the least effect that meets it.
        outcome = hat.projection.residuals
        actual_columns = moving.actual_columns()
        vectors = []
        for hypothesis, contrast, row, scale in zip(hypotheses, self._contrasts, rows, self.scales, strict=True):
            effect = actual_columns @ np.linalg.pinv(contrast)
            if hypothesis.is_joint:
                vectors += [outcome - effect @ hypothesis.values, 0 * outcome]
            else:
                vectors += [outcome - effect[:, 0] * row["estimate"], effect[:, 0] * scale]
        net_of_controls = [hat.projection.residualize(vector) for vector in vectors]
        self.fits = Reassignment(hat, moving.columns_by_path(), net_of_controls)

    def _scale(self, hypothesis: Hypothesis, row: Row) -> float:
        """The unit of t: the standard error, or for a coefficient that has none, anything of its size."""
        error = row.get("std_error", 1.0)
        if np.isfinite(error):
            return float(error)
        classical = np.sqrt(self._fit.dispersion) * np.linalg.norm(self._fit.whitened(hypothesis.matrix))
        return float(classical if np.isfinite(classical) else abs(row["estimate"]) or 1)

    def __call__(self, assignments: Ints) -> list[Floats]:
        """Each hypothesis's numbers under these assignments (n × G)."""
        fits = self.fits(assignments, with_scores=self._cv1_factor is not None)
        return [self._of_one_hypothesis(fits, index) for index in range(len(self._hypotheses))]

    def _of_one_hypothesis(self, fits: ReassignedFits, index: int) -> Floats:
        """The indices are n for assignments, r restrictions, q and s moving columns, m vectors and g clusters."""
        contrast = self._contrasts[index] / self.scales[index]
        its_vectors = slice(2 * index, 2 * index + 2)
        estimates = np.einsum("rq,nqm->rmn", contrast, fits.estimates[:, :, its_vectors])

        # An assignment that makes the tested term collinear has no estimate.
        unidentified_part = np.einsum("rq,nqs,rs->n", contrast, fits.unidentified, contrast)
        estimates[:, :, unidentified_part > _UNIDENTIFIED * ((contrast / self.fits.scale) ** 2).sum()] = np.nan
        if fits.scores is None or self._cv1_factor is None:
            unit_variances = np.tile([[1.0], [0], [0]], len(unidentified_part))
            return np.vstack([estimates[0], unit_variances])

        scores = np.einsum("nqr,ngqm->rmgn", fits.inverse @ contrast.T, fits.scores[..., its_vectors])
        if len(contrast) == 1:
            variances = self._cv1_factor * products_over_clusters(scores[0])
            return np.vstack([estimates[0], variances[np.triu_indices(2)]])

        # The restrictions are put on one scale, so that a singular variance is judged alike in any units.
        sizes = np.linalg.norm(self._fit.whitened(self._hypotheses[index].matrix), axis=0)[:, None]
        variances = self._cv1_factor * products_over_clusters(scores[:, 0] / sizes[:, None])
        return wald_statistics(estimates[:, 0] / sizes, variances)[None]
