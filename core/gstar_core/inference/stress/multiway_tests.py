"""The report's tests under multiway clustering, run on many simulated outcomes at once.

Each outcome comes as the residuals of the fit that imposes the null, in the slots of a `MultiwaySpace`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.hat_blocks import SINGULAR
from gstar_core.inference.stress.multiway_space import MultiwaySpace
from gstar_core.inference.stress.tests import (
    TIE,
    Decide,
    among_the_most_extreme,
    bootstrap_weights,
    flat,
    products_of_terms,
    single,
    wald_of_covariances,
)

_ROUNDING = 1e-5
"""An eigenvalue below this is zero in single precision."""


@dataclass(frozen=True)
class MultiwayTerm:
    """One grouping's part in a variance."""

    factor: float
    """Negative for an intersection that is counted twice."""
    sums: sparse.csr_array
    """From residuals to each group's scores."""


@dataclass(frozen=True)
class MultiwayVariance:
    """The sum of some terms, and perhaps also each of the first few by itself (methods.md, V5)."""

    tested: Floats
    """The q orthonormal regressors behind the hypothesis, GS × q."""
    terms: Sequence[MultiwayTerm]
    n_alone: int

    def statistics(self, restricted: Floats) -> Floats:
        """Each outcome's Wald statistic: the least under the candidates, or NaN if none is positive definite."""
        q = self.tested.shape[1]
        estimates = self.tested.T @ restricted
        residuals = restricted - (self.tested * estimates if q == 1 else self.tested @ estimates)
        parts = []
        for term in self.terms:
            products = products_of_terms((term.sums @ residuals).reshape(-1, q, residuals.shape[1]))
            parts.append({pair: term.factor * product for pair, product in products.items()})
        total = {pair: np.sum([part[pair] for part in parts], axis=0) for pair in parts[0]}
        candidates = [total, *parts[: self.n_alone]]
        least: Floats = np.fmin.reduce(
            [wald_of_covariances(estimates, each, if_singular=np.nan) for each in candidates]
        )
        return least


@dataclass(frozen=True)
class _Multiway:
    """A test with such a variance."""

    space: MultiwaySpace
    variance: MultiwayVariance

    def effect(self, distances: Floats) -> Floats:
        return (self.space.tested @ distances).reshape(*self.space.shape, 1)


@dataclass(frozen=True)
class MultiwayWaldTest(_Multiway):
    """A t or F test. An outcome whose variance is negative has no test, and so no rejection."""

    critical_value: Callable[[float], float]

    def decider(self, level: float, seed: int) -> Decide:
        critical_value = self.critical_value(level)
        return lambda outcomes: self.variance.statistics(flat(outcomes)) > critical_value


@dataclass(frozen=True)
class MultiwayWildTest(_Multiway):
    """The restricted wild bootstrap, with a weight for each cluster of one dimension (methods.md, B1)."""

    groups: Grouping
    is_jackknifed: bool

    def _jackknife(self) -> Floats:
        """What turns restricted residuals into each group's residuals from the fit to the others, GS × GS."""
        space = self.space
        identity = single(np.eye(space.size))
        residual_maker = flat(space.restricted_residuals(identity.reshape(*space.shape, -1)))
        owners = space.owners(self.groups)
        inverse = np.zeros_like(identity)
        for group in range(self.groups.count):
            block = np.ix_(*[np.flatnonzero(owners == group)] * 2)
            values, vectors = np.linalg.eigh(residual_maker[block])
            inverse[block] = (vectors / np.where(values > max(SINGULAR, _ROUNDING), values, np.inf)) @ vectors.T
        return single(inverse)

    def decider(self, level: float, seed: int) -> Decide:
        space = self.space
        weights = bootstrap_weights(self.groups.count, seed)
        signs = np.ascontiguousarray(weights.T[space.owners(self.groups)])
        jackknife = self._jackknife() if self.is_jackknifed else None

        def simulate(draws: slice, flipped: Floats) -> Floats:
            outcomes = signs[:, draws, None] * flipped
            restricted = space.restricted_residuals(outcomes.reshape(*space.shape, -1))
            return self.variance.statistics(flat(restricted)).reshape(outcomes.shape[1:])

        def decide(outcomes: Floats) -> Bools:
            restricted = flat(outcomes)
            observed = self.variance.statistics(restricted) * (1 + TIE)
            flipped = restricted if jackknife is None else jackknife @ restricted
            return among_the_most_extreme(observed, flipped[:, None], simulate, len(weights), level * len(weights))

        return decide
