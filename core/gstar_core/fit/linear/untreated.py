"""The first step of imputation: least squares on the untreated rows, which predicts all rows."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.fit.effects import Dummies, Effects
from gstar_core.fit.regressors import build_regressors
from gstar_core.language.terms import TermColumns
from gstar_core.limits import Limits

_UNPREDICTED = 1e-4
"""What an exact fit may leave of a vector whose entries are about one."""


class UntreatedFit:
    """Fits fixed effects and controls X under weights W that are zero on the treated rows (methods.md, X6)."""

    def __init__(self, sets: Sequence[Dummies], controls: Sequence[TermColumns], weights: Floats, limits: Limits):
        self.controls = controls
        self.weights = weights
        self.limits = limits
        self.effects = Effects(sets, weights)
        self.regressors = build_regressors(controls, False, self.effects, len(weights), limits)
        self.basis = self.regressors.basis

    def without(self, rows: Bools) -> "UntreatedFit":
        return UntreatedFit(self.effects.sets, self.controls, self.weights * ~rows, self.limits)

    def gaps(self, values: Floats) -> Floats:
        """A vector (N) less its prediction from the untreated rows."""
        swept = self.effects.sweep(values - np.average(values, weights=self.weights))
        return swept - self.basis.dot(self.basis.total(swept * self.weights))

    def balanced(self, targets: Floats) -> Floats:
        """The weights (N × q) by which sums of the `gaps`, with these coefficients, follow from the outcome."""
        fitted = self.effects.times(self.effects.solve(self.effects.sums(targets)))
        if self.basis.width:
            fitted += self.basis.dot(np.column_stack([self.basis.total(each) for each in targets.T]))
        return targets - weighted(fitted, self.weights)

    def unpredictable(self) -> Bools:
        """The rows whose prediction the untreated ones leave open, as where a level has no untreated row.

        A random combination of the columns is predicted exactly in all the others.
        """
        rng = np.random.default_rng(0)
        missed = [np.abs(self.gaps(self._random_combination(rng))) > _UNPREDICTED for _ in range(2)]
        return np.asarray(np.any(missed, axis=0) & (self.weights == 0))

    def _random_combination(self, rng: np.random.Generator) -> Floats:
        total = np.zeros(len(self.weights))
        for each in self.effects.sets:
            total += _scaled(each.times(rng.standard_normal(each.count)))
        for term in self.controls:
            if term.levels is None or term.columns is None:
                total += _scaled(term.column(0, len(total))) * rng.uniform(1, 2)
            else:
                # A base level's column is -1, and so takes the zero at the end.
                slopes = np.append(rng.standard_normal(len(term.coefficients)), 0)
                total += _scaled(weighted(slopes[term.columns][term.levels.codes], term.values))
        return total


def _scaled(values: Floats) -> Floats:
    """With a mean of zero and a standard deviation of one, unless they are constant."""
    spread = values.std()
    return (values - values.mean()) / spread if spread > 1e-12 * np.abs(values).max() else np.zeros(len(values))
