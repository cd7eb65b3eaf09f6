"""How strongly the instruments predict the endogenous terms. The formulas are in instruments.md."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from gstar_core.arrays import Floats, weighted
from gstar_core.fit.regressors import squared_length
from gstar_core.inference.instruments.moments import Moments, NoVarianceError

_TOLERATED_BIAS = 0.1
_EXACT = 1e-24
"""A residual whose squared length is below this share of the variable's is rounding."""


@dataclass(frozen=True, kw_only=True)
class Strength:
    """The first stage's statistics. One that cannot be computed is NaN, and the F of an exact fit is infinite."""

    figures: dict[str, float]
    """By their names in a result's `fit`."""
    conditional_f: list[float]
    """Sanderson and Windmeijer's, for each endogenous term."""
    obstacle: str | None
    """Why a statistic is NaN."""


def strength_of(endogenous: Floats, moments: Moments) -> Strength:
    """`endogenous` (N × p) is net of the exogenous terms."""
    stage = _FirstStages(endogenous, moments)
    count, n_terms = stage.loadings.shape
    df = count - n_terms + 1
    if n_terms == 1:
        weakest = np.ones(1)
        directions = np.eye(count)
        wald, variance = stage.wald(weakest, directions)
        conditional = [wald / df]
        figures = _effective_f(stage.loadings[:, 0], variance, wald)
    else:
        weakest, directions = stage.weakest()
        wald = stage.wald(weakest, directions)[0]
        figures = {}
        conditional = [stage.wald(stage.net_of_others(index), np.eye(count))[0] / df for index in range(n_terms)]
    score = stage.score(weakest, directions)
    figures |= {"kleibergen_paap_f": wald / count, "kleibergen_paap_lm": score, "kleibergen_paap_lm_df": df}
    figures["kleibergen_paap_lm_p_value"] = float(special.chdtrc(df, score))
    return Strength(figures=figures, conditional_f=conditional, obstacle=stage.obstacle)


class _FirstStages:
    """Tests that the instruments do not predict some combination of the endogenous terms."""

    def __init__(self, endogenous: Floats, moments: Moments) -> None:
        products = endogenous.T @ weighted(endogenous, moments.weights)
        # In units of equal length, the terms' scales cannot spoil the eigenvectors.
        self.lengths = np.sqrt(products.diagonal())
        self.endogenous = endogenous
        self.moments = moments
        self.products = products / np.outer(*[self.lengths] * 2)
        self.loadings = np.column_stack([moments.totals(column) for column in endogenous.T]) / self.lengths
        self.obstacle: str | None = None

    def weakest(self) -> tuple[Floats, Floats]:
        """The combination that is predicted worst, and the directions of the instruments that the others leave."""
        vectors = linalg.eigh(self.loadings.T @ self.loadings, self.products)[1]
        turn = np.linalg.qr(self.loadings @ vectors[:, 1:], mode="complete")[0]
        return vectors[:, 0], turn[:, len(vectors) - 1 :]

    def net_of_others(self, index: int) -> Floats:
        """The combination that is one term's residual from two-stage least squares on the others."""
        slopes = np.linalg.lstsq(np.delete(self.loadings, index, axis=1), self.loadings[:, index])[0]
        return np.insert(-slopes, index, 1.0)

    def wald(self, combination: Floats, directions: Floats) -> tuple[float, Floats | None]:
        """The statistic and its variance, at the first stage's residuals and with the small-sample factor."""
        loadings = self.loadings @ combination
        moments = self.moments
        residuals = self.endogenous.dot(combination / self.lengths) - moments.instruments.dot(loadings)
        if squared_length(residuals, moments.weights) <= _EXACT * (loadings @ loadings):
            return np.inf, None
        return self._form(loadings, residuals, directions, moments.factor)

    def score(self, combination: Floats, directions: Floats) -> float:
        """The LM statistic, whose variance takes it that the instruments predict nothing."""
        values = self.endogenous.dot(combination / self.lengths)
        return self._form(self.loadings @ combination, values, directions, 1.0)[0]

    def _form(
        self, loadings: Floats, residuals: Floats, directions: Floats, factor: float
    ) -> tuple[float, Floats | None]:
        try:
            variance = factor * self.moments.variance(residuals, directions)
        except NoVarianceError as error:
            self.obstacle = self.obstacle or str(error)
            return np.nan, None
        totals = loadings @ directions
        return float(totals @ np.linalg.solve(variance, totals)), variance


def _effective_f(loadings: Floats, variance: Floats | None, wald: float) -> dict[str, float]:
    """Montiel Olea and Pflueger's statistic, with its simplified critical value at the 5% level."""
    if variance is None:
        return {"effective_f": wald, "effective_f_critical_value": np.nan}
    values = np.linalg.eigvalsh(variance)
    x = 1 / _TOLERATED_BIAS
    shares = values / values.sum()
    df = (1 + 2 * x) / (shares @ shares + 2 * x * shares.max())
    return {
        "effective_f": float(loadings @ loadings / values.sum()),
        "effective_f_critical_value": float(special.chndtrix(0.95, df, x * df) / df),
    }
