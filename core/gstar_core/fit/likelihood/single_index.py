"""Likelihoods in which the regressors enter each row through one number, its index x'b."""

from collections.abc import Callable

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.base import Likelihood, ReportedCoefficients, invalid_outcome

RowTerms = tuple[Floats, Floats, Floats]
"""For each row: its log-likelihood, the slope of that in the index, and minus its curvature."""


class SingleIndex(Likelihood):
    """Sums a likelihood over the rows, given what one row adds at any index (methods.md, F8)."""

    def __init__(
        self, design: Design, rows: Callable[[Floats], RowTerms], *, start: float, scale: float = 1, constant: float = 0
    ) -> None:
        """`start` is the best index for all rows alike, and `constant` the part of the sum that no index changes."""
        regressors, self._rows, self._constant = design.regressors, rows, constant
        self.basis, self.weights, self.scale = regressors.basis, design.weights, scale
        indices = np.full(self.basis.n_rows, start)
        self.start = self.basis.total(weighted(indices, self.weights))
        self.null_log_likelihood = self._total(rows(indices)[0]) + constant
        self.reported = ReportedCoefficients(
            coefficients=regressors.coefficients,
            transform=regressors.transform,
            directions=regressors.transform,
            aliases=regressors.aliases,
        )

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        values, slopes, curvatures = self._rows(self.basis.dot(parameters))
        gradient = self.basis.total(weighted(slopes, self.weights))
        return self._total(values) + self._constant, gradient, self.basis.gram(weighted(curvatures, self.weights))

    def scores(self, parameters: Floats, groups: Grouping) -> Floats:
        return self.basis.sums(weighted(self._rows(self.basis.dot(parameters))[1], self.weights), groups)


def share_of_ones(estimator: str, outcome: Floats, weights: Floats | None) -> float:
    """The mean of an outcome that must hold zeros and ones, and nothing else."""
    if len(odd := outcome[(outcome != 0) & (outcome != 1)]):
        raise invalid_outcome(f"{estimator} needs an outcome of 0 or 1, but finds {odd[0]:g}; write one as I(y > 0)")
    return mean_share(outcome, weights)


def mean_share(outcome: Floats, weights: Floats | None) -> float:
    """The mean of an outcome from 0 to 1, which has no finite index if it is at either end."""
    if not 0 < (mean := float(np.average(outcome, weights=weights))) < 1:
        raise invalid_outcome(f"the outcome is {mean:g} in every row")
    return mean
