"""What an estimator that is linear in the outcome supplies, from which all of its tests follow."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.arrays import Bools, Floats, Ints, Matrix, as_dense
from gstar_core.data.grouping import Grouping
from gstar_core.limits import Limits
from gstar_core.resumable import Refits, run_refits
from gstar_core.sample.selection import Sample
from gstar_core.spec.requests import Vcov
from gstar_core.threads import cached_property

Members = Sequence[Ints]
"""For each of q averages, the cells that it is taken over."""

QUICK_NUMBERS = 3 * 10**7
"""The size of the largest array that a method may write out without having been asked for."""
VANISHED = 1e-10
"""An average that keeps less than this share of its weight without a cluster lies in that cluster."""


@dataclass(frozen=True)
class TermWeights:
    """How the clusters' terms in the variances of q estimates follow from any outcome y (methods.md, X5).

    Cluster g's term for estimate j is own[g's rows, j]'y[g's rows] − loadings[j, g] · columns'y.
    """

    own: Floats
    """N × q."""
    columns: Floats
    """N × r: the weights of the estimates that the residuals depend on."""
    loadings: Floats
    """q × G × r."""


class LinearEstimator(ABC):
    """Estimates an effect for each of C cells, and averages of them, each as a'y with weights a that the design fixes.

    A variance is the sum over the G clusters of their squared *terms*, which are linear in y too (methods.md, X4).
    """

    variances: tuple[Vcov, ...] = ("CV1", "CV3")
    """Those that have a sound form."""
    estimates: Floats
    """By cell."""
    sizes: Matrix
    """The weight that each cluster has in each cell, G × C. A cell counts in an average by the sum of these."""
    unseen_rows: Bools
    """The rows whose errors no residual shows, as one cluster alone fits them."""

    def __init__(self, sample: Sample, clusters: Grouping, outcome: Floats, limits: Limits) -> None:
        self.sample = sample
        self.clusters = clusters
        self.outcome = outcome
        self.limits = limits
        self._terms: dict[tuple[Vcov, bytes], Floats] = {}

    @abstractmethod
    def combined_weights(self, shares: Matrix) -> Floats:
        """The weights a (N × q) of sums of the cells' estimates, each with these coefficients (C × q)."""

    @property
    @abstractmethod
    def residuals(self) -> Floats:
        """The estimated errors (N), from which the wild bootstrap draws."""

    @abstractmethod
    def sandwich_terms(self, vcov: Vcov, members: Members) -> Floats:
        """The clusters' terms (G × q) in a variance other than the jackknife."""

    @abstractmethod
    def deletions(self) -> tuple[Floats, Floats]:
        """Each cell's weight, and that weight times its estimate, when all is done without each cluster: G × C."""

    @abstractmethod
    def term_weights(self, vcov: Vcov, members: Members) -> TermWeights:
        """The `terms` as functions of the outcome."""

    @abstractmethod
    def is_quick(self, vcov: Vcov, n_averages: int) -> bool:
        """Whether `term_weights` of so many averages take no more than seconds."""

    @property
    @abstractmethod
    def has_quick_jackknife(self) -> bool:
        """The same for `deletions`."""

    def averages_at_once(self, vcov: Vcov) -> int:
        """For how many averages to ask `term_weights` in one call, where each is tested by itself."""
        return max(QUICK_NUMBERS // (3 * len(self.outcome)), 1)

    @cached_property
    def totals(self) -> Floats:
        """Each cell's weight."""
        return np.asarray(self.sizes.sum(axis=0)).ravel()

    def indicators(self, members: Members) -> Matrix:
        """Ones where a cell belongs to an average, C × q."""
        cells = np.concatenate(list(members))
        averages = np.repeat(np.arange(len(members)), [len(each) for each in members])
        return sparse.csc_array((np.ones(len(cells)), (cells, averages)), (len(self.estimates), len(members)))

    def shares(self, members: Members) -> Matrix:
        """Each cell's share in each average, C × q."""
        weighted = sparse.diags_array(self.totals) @ self.indicators(members)
        return sparse.csc_array(weighted @ sparse.diags_array(1 / weighted.sum(axis=0)))

    def averages(self, members: Members) -> Floats:
        return np.asarray(self.estimates @ self.shares(members))

    def weights(self, members: Members) -> Floats:
        """The weights a (N × q) of some averages."""
        return self.combined_weights(self.shares(members))

    @cached_property
    def _deletions(self) -> tuple[Floats, Floats]:
        self.require_memory(3 * self.clusters.count * len(self.estimates), "the jackknife")
        return self.deletions()

    def weights_left(self, members: Members) -> Floats:
        """Each average's weight without each cluster (G × q). It is infinite if nothing is left, to be divided by."""
        indicators = self.indicators(members)
        left = as_dense(self._deletions[0] @ indicators)
        return np.where(left > VANISHED * (self.totals @ indicators), left, np.inf)

    def terms(self, vcov: Vcov, members: Members) -> Floats:
        """The clusters' terms (G × q) in a variance, without its factor.

        The jackknife's is how far the average falls without the cluster. If it vanishes, it falls to zero.
        """
        if vcov != "CV3":
            keys = [(vcov, each.tobytes()) for each in members]
            if new := {key: each for key, each in zip(keys, members, strict=True) if key not in self._terms}:
                self._terms |= zip(new, self.sandwich_terms(vcov, list(new.values())).T, strict=True)
            return np.column_stack([self._terms[key] for key in keys])
        sums = as_dense(self._deletions[1] @ self.indicators(members))
        return self.averages(members) - sums / self.weights_left(members)

    def run_steps(
        self,
        name: str,
        count: int,
        step: Callable[[int], None],
        fills: Callable[[range], Sequence[tuple[Floats, Any]]],
        numbers_each: int,
    ) -> None:
        """Runs the steps of a jackknife as `Refits`, which a worker counts and can interrupt."""

        def identity() -> list[NDArray[Any]]:
            return [np.frombuffer(name.encode(), np.uint8), self.estimates, self.clusters.codes]

        if count:
            run_refits(Refits(count=count, step=step, numbers_each=numbers_each, fills=fills, identity=identity))

    def require_memory(self, numbers: float, what: str) -> None:
        self.limits.require("max_memory_bytes", 8 * numbers, f"the memory for {what}, in bytes,", "vcov")

    def narrowest(self, own: Floats, loadings: Floats, columns_of: Callable[[Floats], Floats]) -> TermWeights:
        """The terms with as few columns as may be: one for each parameter in use, or one for each term.

        `loadings` (q × G × K) are on K parameters, and `columns_of` gives the weights of combinations (K × r) of them.
        """
        q, n_clusters, width = loadings.shape
        used = np.flatnonzero(loadings.any(axis=(0, 1)))
        self.require_memory(4 * len(own) * min(len(used), q * n_clusters), "this test")
        if len(used) <= q * n_clusters:
            chosen = np.zeros((width, len(used)))
            chosen[used, np.arange(len(used))] = 1
            return TermWeights(own, columns_of(chosen), loadings[:, :, used])
        each_its_own = np.eye(q * n_clusters).reshape(q, n_clusters, -1)
        return TermWeights(own, columns_of(loadings.reshape(-1, width).T), each_its_own)
