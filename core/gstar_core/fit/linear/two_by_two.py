"""Sant'Anna and Zhao's (2020) estimators for one treated group, its controls and two periods, as weights on rows.

Each is a signed sum of weighted means. A mean is of the outcome, of regressions' predictions, or of their difference.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gstar_core.arrays import Bools, Floats, chunks, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.spec.did import Adjustment

NO_OVERLAP = 0.999
"""There is no estimate if any row is so likely to be treated."""
TRIMMED = 0.995
"""A control that is so likely to be treated is left out."""
_MOST_STEPS = 40
_COLLINEAR = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class _Mean:
    """Of r = y·`has_outcome` + Σ coefficient × the prediction of a regression, over some rows."""

    sign: int
    rows: Bools
    by_odds: bool = False
    """Whether rows count by their odds of being treated."""
    has_outcome: bool = True
    predictions: Sequence[tuple[int, Bools]] = ()
    """Each coefficient, and the rows to which that regression is fitted."""
    is_reversed_in_r: bool = False
    """Whether R's DRDID 1.3.0 gives the noise of its regression the wrong sign."""


def _means_of_changes(is_treated: Bools, adjustment: Adjustment) -> list[_Mean]:
    less_controls = [] if adjustment == "weighting" else [(-1, ~is_treated)]
    treated = _Mean(sign=1, rows=is_treated, predictions=less_controls)
    controls = _Mean(sign=-1, rows=~is_treated, by_odds=True, predictions=less_controls)
    return [treated] if adjustment == "regression" else [treated, controls]


def _means_of_period(is_treated: Bools, is_now: Bools, sign: int, adjustment: Adjustment) -> list[_Mean]:
    treated, controls = is_treated & is_now, ~is_treated & is_now
    if adjustment == "regression":
        predicted = _Mean(sign=-sign, rows=is_treated, has_outcome=False, predictions=[(1, controls)])
        return [_Mean(sign=sign, rows=treated), predicted]
    if adjustment == "weighting":
        return [_Mean(sign=sign, rows=treated), _Mean(sign=-sign, rows=controls, by_odds=True)]
    less_controls, difference = [(-1, controls)], [(1, treated), (-1, controls)]
    return [
        _Mean(sign=sign, rows=treated, predictions=less_controls, is_reversed_in_r=sign < 0),
        _Mean(sign=-sign, rows=controls, by_odds=True, predictions=less_controls, is_reversed_in_r=sign < 0),
        _Mean(sign=sign, rows=is_treated, has_outcome=False, predictions=difference),
        _Mean(sign=-sign, rows=treated, has_outcome=False, predictions=difference),
    ]


@dataclass(frozen=True)
class Influence:
    """The n rows' influence on an estimate, as a function of their outcomes y: own ∘ y − loadings · columns'y."""

    own: Floats
    loadings: Floats
    columns: Floats
    """These two are n × k."""

    def of(self, outcomes: Floats) -> Floats:
        return weighted(outcomes, self.own) - self.loadings @ (self.columns.T @ outcomes)


class TwoByTwo:
    """Compares treated rows with controls that are like them in some covariates (methods.md, X9).

    Without `is_later` the n outcomes are units' changes. With it they are the levels of two cross-sections.
    """

    def __init__(
        self, covariates: Floats, is_treated: Bools, is_later: Bools | None, weights: Floats, adjustment: Adjustment
    ) -> None:
        self.x = _with_constant(covariates)
        self.is_treated = is_treated
        self.row_weights = weights
        self.is_plain = self.x.shape[1] == 1
        """Whether there is nothing to adjust for, so that all three estimators are differences of means."""
        adjustment = "weighting" if self.is_plain else adjustment
        self.has_propensity = adjustment != "regression" and not self.is_plain
        if is_later is None:
            self.means = _means_of_changes(is_treated, adjustment)
        else:
            self.means = _means_of_period(is_treated, is_later, 1, adjustment)
            self.means += _means_of_period(is_treated, ~is_later, -1, adjustment)
        self._logit = np.zeros(self.x.shape[1])
        if self.has_propensity:
            self._logit = self._logits(weights[None])[0]
        all_weights, exists = self._weights(weights[None])
        self.weights: Floats = all_weights[0]
        """The estimate is their product with the outcomes."""
        self.exists = bool(exists[0])

    def _grams(self, weights: Floats) -> Floats:
        """X'WX for each row of weights (b × n): b × p × p."""
        return np.stack([weights @ weighted(self.x, column) for column in self.x.T], axis=1)

    def _propensities(self, logits: Floats) -> Floats:
        return np.asarray(special.expit(logits @ self.x.T))

    def _logits(self, weights: Floats) -> Floats:
        """The coefficients (b × p) of a logit of the treatment under each row of weights, by Newton's method."""
        logits = np.tile(self._logit, (len(weights), 1))
        active = np.arange(len(weights))
        for _ in range(_MOST_STEPS):
            own, fitted = weights[active], self._propensities(logits[active])
            scores = (own * (self.is_treated - fitted)) @ self.x
            steps = np.einsum("bij,bj->bi", _inverse(self._grams(own * fitted * (1 - fitted)), 1e-14), scores)
            # Far from the maximum a full step can overshoot.
            logits[active] += steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / 5, 1)
            active = active[(steps * scores).sum(axis=1) > 1e-16 * own.sum(axis=1)]
            if not len(active):
                break
        return logits

    def _odds(self, propensities: Floats) -> Floats:
        return np.where(propensities < TRIMMED, propensities / (1 - propensities.clip(max=TRIMMED)), 0)

    def _weights(self, weights: Floats) -> tuple[Floats, Bools]:
        """The estimate's weights under each row of the rows' weights (b × n), and whether it exists then."""
        result = np.zeros(weights.shape)
        exists = np.ones(len(weights), bool)
        by_odds = weights
        if self.has_propensity:
            propensities = self._propensities(self._logits(weights))
            exists &= ~((propensities >= NO_OVERLAP) & (weights > 0)).any(axis=1)
            by_odds = weights * self._odds(propensities)
        for mean in self.means:
            shares = (by_odds if mean.by_odds else weights) * mean.rows
            totals = shares.sum(axis=1, keepdims=True)
            exists &= totals[:, 0] > 0
            shares *= mean.sign / np.where(totals > 0, totals, 1)
            if mean.has_outcome:
                result += shares
            for coefficient, rows in mean.predictions:
                grams, target = self._grams(weights * rows), shares @ self.x
                slopes = np.einsum("bij,bj->bi", _inverse(grams), target)
                exists &= np.abs(np.einsum("bij,bj->bi", grams, slopes) - target).max(axis=1) < 1e-6
                result += coefficient * weights * rows * (slopes @ self.x.T)
        return result * exists[:, None], exists

    def weights_without(self, clusters: Grouping, some: slice = slice(None)) -> tuple[Floats, Bools]:
        """The estimate's weights (b × n) when all is redone without each of some clusters, and whether it exists."""
        return self._weights(self.row_weights * (clusters.codes != np.arange(clusters.count)[some, None]))

    def estimates_without(self, clusters: Grouping, outcomes: Floats) -> tuple[Floats, Bools]:
        """The estimates (G × c) for some outcomes (n × c) without each cluster, and whether they exist."""
        estimates = np.zeros((clusters.count, outcomes.shape[1]))
        exists = np.ones(clusters.count, bool)
        if not self.is_plain:
            for part in chunks(clusters.count, len(outcomes)):
                weights, exists[part] = self.weights_without(clusters, part)
                estimates[part] = weights @ outcomes
            return estimates, exists
        for mean in self.means:
            weights = self.row_weights * mean.rows
            sizes, sums = clusters.sum(weights), clusters.sum(weighted(outcomes, weights))
            exists &= np.count_nonzero(sizes) > (sizes > 0)
            estimates += mean.sign * (sums.sum(axis=0) - sums) / np.where(exists, sizes.sum() - sizes, np.inf)[:, None]
        return estimates * exists[:, None], exists

    def influence(self, *, as_in_r: bool = False) -> Influence:
        """Counts the noise of the means, of the regressions and of the propensity score (methods.md, X10)."""
        x, weights = self.x, self.row_weights
        own = np.zeros(len(x))
        loadings: list[Floats] = []
        columns: list[Floats] = []
        propensities = self._propensities(self._logit)
        for mean in self.means:
            shares = weights * mean.rows * (self._odds(propensities) if mean.by_odds else 1)
            shares /= shares.sum()
            # r's weighted products with X, as functions of y. The first, with the constant, is the mean itself.
            products = weighted(x, shares) * mean.has_outcome
            own += mean.sign * shares * mean.has_outcome
            for coefficient, rows in mean.predictions:
                slopes = weighted(x, weights * rows) @ _inverse(self._grams((weights * rows)[None]))[0]
                products = products + coefficient * slopes @ (x.T @ weighted(x, shares))
                through_fit = slopes @ (shares @ x) * (-1 if as_in_r and mean.is_reversed_in_r else 1)
                own += mean.sign * coefficient * through_fit
                loadings.append(mean.sign * coefficient * weighted(x, through_fit - shares))
                columns.append(slopes)
            loadings.append(mean.sign * shares[:, None])
            columns.append(products[:, :1])
            if mean.by_odds and self.has_propensity:
                hessian = self._grams((weights * propensities * (1 - propensities))[None])
                on_logit = weighted(x, weights * (self.is_treated - propensities)) @ _inverse(hessian, 1e-14)[0]
                loadings.append(-mean.sign * on_logit)
                columns.append(products - np.outer(products[:, 0], shares @ x))
        return Influence(own, np.hstack(loadings), np.hstack(columns))


def _with_constant(covariates: Floats) -> Floats:
    """A constant, and then orthogonal columns of unit variance that span the covariates."""
    constant = np.ones((len(covariates), 1))
    centred = covariates - covariates.mean(axis=0)
    spreads = centred.std(axis=0)
    varies = spreads > _COLLINEAR * np.abs(covariates).max(axis=0, initial=0)
    if not varies.any():
        return constant
    vectors, lengths, _ = np.linalg.svd(centred[:, varies] / spreads[varies], full_matrices=False)
    return np.hstack([constant, vectors[:, lengths > 1e-7 * lengths[0]] * np.sqrt(len(covariates))])


def _inverse(grams: Floats, smallest: float = 1e-11) -> Floats:
    return np.asarray(np.linalg.pinv(grams, rtol=smallest, hermitian=True))
