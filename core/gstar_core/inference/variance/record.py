"""Sandwich variances from cluster scores: one-way, multiway, lagged and survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gstar_core.arrays import Floats, Ints, chunks
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.fit.effects import Effects
from gstar_core.fit.record import Fit
from gstar_core.spec.requests import Multiway, SmallSample

VANISHING = 1e-14
"""A variance below this share of the iid one is rounding noise."""


@dataclass(frozen=True)
class Part:
    """Adds `factor` · S'S to the meat, or with a `partner` P, `factor` · (S'P + P'S)."""

    factor: float
    scores: Floats
    partner: Floats | None = None

    def covariance(self, alphas: Floats) -> Floats:
        products = np.zeros((alphas.shape[1],) * 2)
        for rows in chunks(len(self.scores), alphas.shape[1], max(2**16, alphas.shape[1] ** 2)):
            terms = self.scores[rows] @ alphas
            products += terms.T @ (terms if self.partner is None else self.partner[rows] @ alphas)
        return self.factor * (products if self.partner is None else products + products.T)


@dataclass(frozen=True)
class Variance:
    candidates: list[list[Part]]
    """Each is a sum of parts. A test uses the one that is least favourable to rejection."""
    df: float
    is_survey: bool = False

    def covariances(self, alphas: Floats) -> list[Floats]:
        return [np.sum([part.covariance(alphas) for part in parts], axis=0) for parts in self.candidates]

    def variances(self, alphas: Floats) -> Floats:
        largest: Floats = np.max([matrix.diagonal() for matrix in self.covariances(alphas)], axis=0)
        return largest


def counted_parameters(fit: Fit, dimensions: Sequence[Grouping], small_sample: SmallSample) -> int:
    """K in (N − 1)/(N − K)."""
    groupings = fit.effects.groupings
    nested = [grouping for grouping in groupings if any(grouping.nested_in(clusters) for clusters in dimensions)]
    if small_sample != "xtreg" or not nested:
        return fit.n_parameters
    free = 0 if len(nested) == len(groupings) else fit.effects.rank - Effects(nested, fit.effects.weights).rank
    return fit.n_slopes + 1 + free


def cv1_factor(small_sample: SmallSample, n_clusters: int, n_obs: int, n_parameters: int) -> float:
    if small_sample == "none":
        return 1.0
    for_clusters = n_clusters / (n_clusters - 1)
    return for_clusters if small_sample == "clusters" else for_clusters * (n_obs - 1) / (n_obs - n_parameters)


def signed_groupings(dimensions: Sequence[Grouping], multiway: Multiway) -> list[tuple[int, Grouping]]:
    """Inclusion and exclusion over the dimensions' intersections; the dimensions themselves come first."""
    deepest = 1 if multiway == "two_term" else len(dimensions)
    return [
        ((-1) ** (size + 1), intersection(chosen))
        for size in range(1, deepest + 1)
        for chosen in combinations(dimensions, size)
    ]


def lagged_parts(part: Part, units: Ints, periods: Ints, lags: int) -> list[Part]:
    """Products of the scores of groups that belong to one unit and lie up to `lags` periods apart."""
    distinct, ranks = np.unique(periods, return_inverse=True)
    keys = units * len(distinct) + ranks
    order = np.argsort(keys)
    partner = np.zeros_like(part.scores)
    for lag in range(1, lags + 1):
        later = np.searchsorted(distinct, periods + lag).clip(max=len(distinct) - 1)
        found = order[np.searchsorted(keys, units * len(distinct) + later, sorter=order).clip(max=len(keys) - 1)]
        matches = (units[found] == units) & (periods[found] == periods + lag)
        partner[matches] += part.scores[found[matches]]
    return [Part(part.factor, part.scores, partner)]


def stratified_part(scores: Floats, strata: Grouping, rates: Floats, *, centre_single: bool) -> Part:
    """The survey variance from PSU scores, with `strata` grouping the PSUs and a sampling rate for each stratum."""
    sizes = strata.sizes
    means = np.where(sizes[:, None] > 1, strata.sum(scores) / sizes[:, None], scores.mean(axis=0))
    factors = (1 - rates) * np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), float(centre_single))
    return Part(1.0, (scores - means[strata.codes]) * np.sqrt(factors)[strata.codes, None])
