"""The trials that a design could give: their clusters, strata and assignment. Outcomes are in standard deviations."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from gstar_core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One set of G clusters with one assignment. A treatment of whole clusters meets the errors only as their means."""

    sizes: Floats
    strata: Ints
    """Each cluster's, from 0 and in order."""
    noise: Floats
    """The standard deviation of each cluster's mean error, after the controls."""
    is_treated: Bools


class Clusters(Protocol):
    """Where a trial's clusters come from."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """The sizes, strata and noise of so many clusters, in the order of their strata."""

    def errors(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Draws with mean 0 and variance 1, which a cluster's noise multiplies."""


def lognormal_sizes(count: int, mean: float, variation: float) -> Floats:
    """Evenly spaced quantiles of a lognormal law, with exactly this mean and coefficient of variation."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)

    def shares(spread: float) -> Floats:
        relative: Floats = special.softmax(spread * scores) * count
        return relative

    if not variation:
        return np.full(count, float(mean))
    return mean * shares(optimize.brentq(lambda spread: shares(spread).std() - variation, 0, 1e4))


@dataclass(frozen=True, kw_only=True)
class AssumedClusters:
    """Clusters with normal errors that share a random effect (methods.md, W1)."""

    sizes: Floats
    icc: float
    r_squared_between: float
    r_squared_within: float
    stratum_size: int | None

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """The clusters in a random order, so that strata have nothing to do with size."""
        sizes = rng.permutation(self.sizes)
        between = self.icc * (1 - self.r_squared_between)
        within = (1 - self.icc) * (1 - self.r_squared_within)
        # Clusters that are left over join the other strata.
        n_strata = 1 if self.stratum_size is None else count // self.stratum_size
        return sizes, np.arange(count) * n_strata // count, np.sqrt(between + within / sizes)

    def errors(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Standard normal draws."""
        return rng.standard_normal(shape)


@dataclass(frozen=True, kw_only=True)
class TrialDesign:
    """How many clusters there are, and how many of them are treated at random."""

    clusters: Clusters
    n_clusters: int
    n_treated: int
    n_controls: int
    """The control variables that are constant within clusters, each of which costs a degree of freedom."""

    def draw(self, rng: np.random.Generator) -> Trial:
        """A trial in which each stratum has its share of the treated, rounded up or down at random."""
        sizes, strata, noise = self.clusters.draw(self.n_clusters, rng)
        # Every so-manyth cluster is treated, once the strata and the clusters within each are in a random order.
        order = np.argsort(rng.permutation(strata[-1] + 1)[strata] + rng.random(self.n_clusters))
        steps = (np.arange(self.n_clusters + 1) * self.n_treated + rng.integers(self.n_clusters)) // self.n_clusters
        is_treated = np.empty(self.n_clusters, bool)
        is_treated[order] = np.diff(steps) > 0
        return Trial(sizes=sizes, strata=strata, noise=noise, is_treated=is_treated)
