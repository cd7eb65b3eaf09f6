"""The standard error, degrees of freedom and power of the CV2 test in a planned trial, by formula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.inference.power.trials import Trial
from gstar_core.inference.wald.distributions import critical_value

_ALONE = 1e-9


@dataclass(frozen=True)
class Precision:
    """The true standard error of an estimate, and the degrees of freedom of its t test (methods.md, W3)."""

    std_error: float
    df: float

    def detectable_effect(self, power: float, confidence: float) -> float:
        """The minimum detectable effect, by the usual sum of two quantiles."""
        return float(self.std_error * (critical_value(confidence, self.df) + special.stdtrit(self.df, power)))

    def power(self, effects: Floats, confidence: float) -> Floats:
        """The probability that the two-sided test rejects, at each of these effects."""
        # The square of a noncentral t is a noncentral F, which holds both tails.
        noncentrality = np.clip((effects / self.std_error) ** 2, 1e-12, 1e6)
        from scipy import stats  # It takes longer to load than most analyses take to run.

        power: Floats = stats.ncf.sf(critical_value(confidence, self.df) ** 2, 1, self.df, noncentrality)
        return power


def _variance_and_df(trial: Trial, n_controls: int) -> tuple[float, float]:
    """Of the regression on the treatment and the strata's dummies, row by row (methods.md, W2)."""
    strata = trial.strata

    def by_stratum(values: Floats) -> Floats:
        return np.bincount(strata, values).astype(float)

    # The hat matrix of the clusters' means is uu' within each stratum, plus zz'.
    u = np.sqrt(trial.sizes / by_stratum(trial.sizes)[strata])
    centred = trial.is_treated - by_stratum(u**2 * trial.is_treated)[strata]
    information = trial.sizes @ centred**2
    z = np.sqrt(trial.sizes / information) * centred
    variance = ((trial.sizes * centred * trial.noise / information) ** 2).sum()

    # Bell and McCaffrey's degrees of freedom, from the squares of CV2's multipliers.
    leverage = u**2 + z**2
    w = np.where(leverage < 1 - _ALONE, z**2 / np.maximum(1 - leverage, _ALONE), 0)
    crossed = (by_stratum(w * u**2) ** 2).sum() + 2 * (by_stratum(w * u * z) ** 2).sum() + (w @ z**2) ** 2
    df = (w @ (1 - leverage)) ** 2 / (w**2 @ (1 - 2 * leverage) + crossed)
    spare = len(strata) - strata[-1] - 2
    return float(variance), float(df * (1 - n_controls / spare))


def precision_of(trials: Sequence[Trial], n_controls: int) -> Precision:
    """The root of the mean variance, and the mean degrees of freedom, over some assignments."""
    variance, df = np.mean([_variance_and_df(trial, n_controls) for trial in trials], axis=0)
    return Precision(float(np.sqrt(variance)), float(df))
