"""Log-likelihoods in an orthonormal basis, with their scores and observed Hessians."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.columns import Columns

MOST_CATEGORIES = 50
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _invalid(detail: str) -> InputError:
    return InputError("invalid_outcome", detail, "formula")


class Family(ABC):
    basis: Columns
    weights: Floats | None
    start: Floats
    """The parameters of the model with a constant alone, as far as the basis holds one."""
    null_log_likelihood: float
    scale: float = 1.0
    """The size of one row's information."""

    def _total(self, values: Floats) -> float:
        return float(weighted(values, self.weights).sum())

    @abstractmethod
    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient, and minus its Hessian."""

    @abstractmethod
    def scores(self, parameters: Floats, groups: Grouping) -> Floats: ...

    def index_change(self, step: Floats) -> Floats:
        """How far a step moves each row's index."""
        return np.abs(self.basis.dot(step))


class SingleIndex(Family):
    def __init__(self, name: str, basis: Columns, outcome: Floats, weights: Floats | None) -> None:
        self.name, self.basis, self.outcome, self.weights = name, basis, outcome, weights
        mean = float(np.average(outcome, weights=weights))
        if name == "poisson":
            if outcome.min() < 0 or mean == 0:
                raise _invalid("poisson needs an outcome that is never negative and not always zero")
            index, self.scale, self._constant = np.log(mean), mean, -self._total(special.gammaln(outcome + 1))
        else:
            if len(odd := outcome[(outcome != 0) & (outcome != 1)]):
                raise _invalid(f"{name} needs an outcome of 0 or 1, but finds {odd[0]:g}; write one as I(y > 0)")
            if not 0 < mean < 1:
                raise _invalid(f"the outcome is {mean:g} in every row")
            index, self._constant = (special.logit if name == "logit" else special.ndtri)(mean), 0.0
        constant = np.full(len(outcome), index)
        self.start = basis.total(weighted(constant, weights))
        self.null_log_likelihood = self._total(self._rows(constant)[0]) + self._constant

    def _rows(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, its slope in the index, and minus its curvature."""
        if self.name == "poisson":
            mean = np.exp(index)
            return self.outcome * index - mean, self.outcome - mean, mean
        sign = 2 * self.outcome - 1
        signed = sign * index
        if self.name == "logit":
            miss = special.expit(-signed)
            return special.log_expit(signed), sign * miss, miss * (1 - miss)
        log_chance = special.log_ndtr(signed)
        mills = np.exp(-(signed**2) / 2 - _LOG_ROOT_TWO_PI - log_chance)
        return log_chance, sign * mills, mills * (mills + signed)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        values, slopes, curvatures = self._rows(self.basis.dot(parameters))
        gradient = self.basis.total(weighted(slopes, self.weights))
        return self._total(values) + self._constant, gradient, self.basis.gram(weighted(curvatures, self.weights))

    def scores(self, parameters: Floats, groups: Grouping) -> Floats:
        return self.basis.sums(weighted(self._rows(self.basis.dot(parameters))[1], self.weights), groups)


class Ordered(Family):
    """The parameters are those of a basis without a constant, then the cut points."""

    def __init__(self, name: str, basis: Columns, outcome: Floats, weights: Floats | None) -> None:
        self.is_logit, self.basis, self.weights = name == "ordered_logit", basis, weights
        values, codes = np.unique(outcome, return_inverse=True)
        if not 2 <= len(values) <= MOST_CATEGORIES:
            raise _invalid(f"{name} takes 2 to {MOST_CATEGORIES} categories, and the outcome has {len(values):,}")
        self.categories = Grouping("", codes, len(values))
        totals = self.categories.sum(weights)
        if not totals.all():
            raise _invalid("a category of the outcome is empty")
        shares = totals / totals.sum()
        cuts = (special.logit if self.is_logit else special.ndtri)(np.cumsum(shares)[:-1])
        self.start = np.concatenate([np.zeros(basis.width), cuts])
        self.null_log_likelihood = float(totals @ np.log(shares))

    def _edge(self, distance: Floats, log_chance: Floats) -> tuple[Floats, Floats]:
        """The density and its slope at one end of each row's interval, over the row's chance."""
        finite = np.where(np.isfinite(distance), distance, 0)
        if self.is_logit:
            ratio = np.exp(special.log_expit(distance) + special.log_expit(-distance) - log_chance)
            return ratio, -np.tanh(finite / 2) * ratio
        ratio = np.exp(-(distance**2) / 2 - _LOG_ROOT_TWO_PI - log_chance)
        return ratio, -finite * ratio

    def _rows(self, parameters: Floats) -> tuple[Floats, tuple[Floats, Floats], tuple[Floats, Floats]]:
        index, codes = self.basis.dot(parameters[: self.basis.width]), self.categories.codes
        cuts = np.concatenate([[-np.inf], parameters[self.basis.width :], [np.inf]])
        low, high = cuts[codes] - index, cuts[codes + 1] - index
        # Both laws are symmetric, and their lower tails keep more digits.
        mirrored, log_cdf = low + high > 0, special.log_expit if self.is_logit else special.log_ndtr
        upper, lower = log_cdf(np.where(mirrored, -low, high)), log_cdf(np.where(mirrored, -high, low))
        log_chance = upper + np.log(-np.expm1(lower - upper))
        return log_chance, self._edge(low, log_chance), self._edge(high, log_chance)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        log_chance, (low, low_slope), (high, high_slope) = self._rows(parameters)
        basis, by_category, weights = self.basis, self.categories.sum, self.weights
        at_low, at_high = weighted(low**2 + low_slope, weights), weighted(high**2 - high_slope, weights)
        between, low, high = weighted(-low * high, weights), weighted(low, weights), weighted(high, weights)
        gradient = np.concatenate([basis.total(low - high), by_category(high)[:-1] - by_category(low)[1:]])
        mixed = -basis.sums(at_high + between, self.categories)[:-1] - basis.sums(at_low + between, self.categories)[1:]
        beside = np.diag(by_category(between)[1:-1], 1)
        cuts = np.diag(by_category(at_high)[:-1] + by_category(at_low)[1:]) + beside + beside.T
        hessian = np.block([[basis.gram(at_low + at_high + 2 * between), mixed.T], [mixed, cuts]])
        return self._total(log_chance), gradient, hessian

    def scores(self, parameters: Floats, groups: Grouping) -> Floats:
        _, (low, _), (high, _) = self._rows(parameters)
        low, high, count = weighted(low, self.weights), weighted(high, self.weights), self.categories.count
        cells = Grouping("", groups.codes * count + self.categories.codes, groups.count * count)
        cuts = cells.sum(high).reshape(-1, count)[:, :-1] - cells.sum(low).reshape(-1, count)[:, 1:]
        return np.hstack([self.basis.sums(low - high, groups), cuts])

    def index_change(self, step: Floats) -> Floats:
        change: Floats = np.abs(self.basis.dot(step[: self.basis.width])) + np.abs(step[self.basis.width :]).max()
        return change
