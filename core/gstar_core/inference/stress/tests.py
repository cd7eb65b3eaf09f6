"""Each of the report's tests, run on many simulated outcomes at once in the clusters' own coordinates.

Outcomes are G × m × n, in single precision: a rejection rate needs no more, and each pass takes half the time.
There are G clusters with m coordinates each, n outcomes, and q restrictions. With orthonormal regressors Z, of which
the first q are tested, an outcome e has the estimates Z'e and the residuals e − Z Z'e. So whatever a test needs is a
product of small fixed arrays with e.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from gstar_core.arrays import Bools, Floats, Ints, chunks
from gstar_core.inference.leverage.hat_blocks import SINGULAR, transposed
from gstar_core.inference.randomization import MovingTerms
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.simulation import wild_weights

DRAWS = 99
"""Those of a simulated test that itself draws."""
_STAGES = (0, 10, 22, 45, DRAWS)
"""After so many of them, the outcomes that can no longer be rejected are set aside."""
TIE = 1e-4
"""Statistics this close, relatively, are equal in single precision."""
_CACHE = 2**17

Decide = Callable[[Floats], Bools]
"""From outcomes to whether each is rejected."""


class SimulatedTest(Protocol):
    """One test of one hypothesis."""

    def effect(self, distances: Floats) -> Floats:
        """What an outcome gains (G × m × 1) if the tested contrasts lie that far (q) from the null."""

    def decider(self, level: float, seed: int) -> Decide:
        """The test at this level. If it draws, it makes its draws from the seed, and all outcomes share them."""


@dataclass(frozen=True, kw_only=True)
class Refitted:
    """A likelihood's fits to n simulated outcomes, in the orthonormal regressors of its fit under the null."""

    estimates: Floats
    """The tested contrasts, q × n."""
    influence: Floats
    """Each cluster's score times the inverse Hessian, G × r × n."""
    restricted: Floats
    """The coordinates of the scores under the null, G × m × n."""


@runtime_checkable
class RefittedTest(Protocol):
    """A test that can also be run on a likelihood's refits."""

    def on_refits(self, level: float, seed: int) -> Callable[[Refitted], Bools]:
        """As `SimulatedTest.decider`."""


def single(values: NDArray[np.floating]) -> Floats:
    """The values in single precision, laid out for BLAS."""
    converted: Floats = np.ascontiguousarray(values, np.float32)
    return converted


def flat(stack: Floats) -> Floats:
    """A stack of matrices as one, with their rows joined."""
    return stack.reshape(math.prod(stack.shape[:-1]), stack.shape[-1])


def _times(left: Floats, right: Floats) -> Floats:
    """The product of two stacks. NumPy's own is slow where the inner side is one."""
    return left * right if left.shape[-1] == 1 else left @ right


def _with_residuals(multipliers: Floats, regressors: Floats) -> Callable[[Floats], Floats]:
    """From outcomes to each cluster's products (G × p × n) of multipliers A (G × p × m) with its residuals.

    Those are A_g e_g − (A_g Z_g) Z'e.
    """
    own = single(multipliers)
    estimating = single(flat(regressors).T)
    taken = single(flat(multipliers @ regressors))

    def products(outcomes: Floats) -> Floats:
        result = _times(own, outcomes)
        result -= _times(taken, estimating @ flat(outcomes)).reshape(result.shape)
        return result

    return products


def products_of_terms(scores: Floats) -> dict[tuple[int, int], Floats]:
    """The upper triangle of the terms' (... × G × q × n) cross-products, each entry for all n outcomes."""
    q = scores.shape[-2]
    return {
        (i, j): np.einsum("...gn,...gn->...n", scores[..., i, :], scores[..., j, :])
        for i in range(q)
        for j in range(i, q)
    }


def wald_of_covariances(totals: Floats, upper: Mapping[tuple[int, int], Floats], *, if_singular: float) -> Floats:
    """Wald statistics from estimates (... × q × n) and their covariances.

    Where those are not positive definite, `if_singular` stands for the variance: 0 makes the statistic infinite.
    """
    # Gaussian elimination across all the outcomes at once: LAPACK's call for each would cost far more.
    q = totals.shape[-2]
    covariances = dict(upper)
    rest = [totals[..., i, :] for i in range(q)]
    statistic = np.zeros_like(totals[..., 0, :])
    with np.errstate(all="ignore"):
        for i in range(q):
            pivot = np.where(covariances[i, i] <= 0, if_singular, covariances[i, i])
            statistic += rest[i] ** 2 / pivot
            for j in range(i + 1, q):
                share = covariances[i, j] / pivot
                rest[j] = rest[j] - share * rest[i]
                for k in range(j, q):
                    covariances[j, k] = covariances[j, k] - share * covariances[i, k]
    return statistic


def wald_of_terms(totals: Floats, scores: Floats) -> Floats:
    """Wald statistics without a factor, from estimates (... × q × n) and the clusters' terms (... × G × q × n).

    A statistic is infinite where there is no variance.
    """
    return wald_of_covariances(totals, products_of_terms(scores), if_singular=0)


def bootstrap_weights(n_clusters: int, seed: int) -> Floats:
    """Those of a simulated wild bootstrap, draws × G."""
    return single(np.hstack(list(wild_weights(n_clusters, DRAWS, seed).all_pieces())).T)


def among_the_most_extreme(
    observed: Floats, sums: Floats, simulate: Callable[[slice, Floats], Floats], n_draws: int, most_beyond: float
) -> Bools:
    """For each outcome, whether at most `most_beyond` of its draws exceed its `observed` statistic.

    `simulate` gives some draws' statistics (draws × outcomes) from those outcomes' `sums` (G × any × outcomes). Most
    outcomes have too many draws beyond them after the first few, and get no more.
    """
    beyond = np.where(np.isnan(observed), np.inf, 0)
    undecided = np.arange(len(observed))
    outcomes_at_once = max(_CACHE // (10 * len(sums)), 64)
    for start, stop in zip(_STAGES, np.minimum(_STAGES[1:], n_draws), strict=False):
        if start >= stop:
            break
        for part in chunks(len(undecided), 1, outcomes_at_once):
            some = undecided[part]
            own = sums.take(some, axis=2) if start else np.ascontiguousarray(sums[:, :, part])
            for draws in chunks(stop - start, len(sums) * len(some), _CACHE):
                simulated = simulate(slice(start + draws.start, start + draws.stop), own)
                beyond[some] += (simulated > observed[some]).sum(axis=0)
        undecided = undecided[beyond[undecided] <= most_beyond]
    rejected: Bools = beyond <= most_beyond
    return rejected


@dataclass(frozen=True)
class _OnTheFit:
    """A test that keeps the regressors as they are."""

    regressors: Floats
    """Orthonormal, G × m × r. The first q are those behind the hypothesis."""
    q: int

    def effect(self, distances: Floats) -> Floats:
        return self.regressors[:, :, : self.q] @ distances[:, None]

    def _statistic(self, multipliers: Floats) -> Callable[[Floats], Floats]:
        """From outcomes to their Wald statistics, whose terms have these multipliers (G × m × q)."""
        tested = single(flat(self.regressors[:, :, : self.q]).T)
        terms = _with_residuals(transposed(multipliers), self.regressors)
        return lambda outcomes: wald_of_terms(tested @ flat(outcomes), terms(outcomes))

    def _refitted_statistic(self, multipliers: Floats) -> Callable[[Refitted], Floats]:
        """The same from refits. The clusters keep the leverage that they have under the null (stress-test.md, S6)."""
        adjustments = np.linalg.pinv(self.regressors, rtol=1e-6) @ (multipliers - self.regressors[:, :, : self.q])
        contrasts = single(transposed(adjustments) + np.eye(self.q, self.regressors.shape[2]))
        return lambda refits: wald_of_terms(refits.estimates, contrasts @ refits.influence)


@dataclass(frozen=True)
class WaldTest(_OnTheFit):
    """CV1, CV2 or CV3, whose terms are products of the residuals with fixed multipliers (stress-test.md, S3)."""

    multipliers: Floats
    critical_value: Callable[[float], float]
    """At a level, for the statistic without a factor."""

    def decider(self, level: float, seed: int) -> Decide:
        statistic = self._statistic(self.multipliers)
        critical_value = self.critical_value(level)
        return lambda outcomes: statistic(outcomes) > critical_value

    def on_refits(self, level: float, seed: int) -> Callable[[Refitted], Bools]:
        statistic = self._refitted_statistic(self.multipliers)
        critical_value = self.critical_value(level)
        return lambda refits: statistic(refits) > critical_value


@dataclass(frozen=True)
class WildTest(_OnTheFit):
    """The restricted wild cluster bootstrap, studentized by CV1 (methods.md, B1)."""

    is_jackknifed: bool

    def _flipped(self) -> Floats:
        """What turns a cluster's restricted residuals into the sums that its weight multiplies, G × r × m."""
        if not self.is_jackknifed:
            return transposed(self.regressors)
        # The restricted fit has only the other regressors, so the jackknife multiplies by their (I − H_gg)⁻¹.
        others = self.regressors[:, :, self.q :]
        values, vectors = np.linalg.eigh(np.eye(others.shape[1]) - others @ transposed(others))
        inverse = (vectors / np.where(values > SINGULAR, values, np.inf)[:, None]) @ transposed(vectors)
        return transposed(inverse @ self.regressors)

    def _ranker(self, level: float, seed: int) -> Callable[[Floats, Floats], Bools]:
        """From outcomes' statistics, and the outcomes themselves, to whether each is rejected."""
        q = self.q
        (n_clusters, _, width) = self.regressors.shape
        weights = bootstrap_weights(n_clusters, seed)
        tested = self.regressors[:, :, :q]
        taken = single(flat(transposed(tested) @ self.regressors))
        sums = _with_residuals(self._flipped(), self.regressors[:, :, q:])

        def simulate(draws: slice, own: Floats) -> Floats:
            # A draw's estimates add up the clusters' reweighted sums. Its scores are those sums, less what it fits.
            signs = weights[draws]
            estimates = (signs @ own.reshape(n_clusters, -1)).reshape(len(signs), width, -1)
            scores = signs[:, :, None, None] * own[:, :q]
            scores -= _times(taken, estimates).reshape(scores.shape)
            return wald_of_terms(estimates[:, :q], scores)

        return lambda statistics, outcomes: among_the_most_extreme(
            statistics * (1 + TIE), sums(outcomes), simulate, len(weights), level * len(weights)
        )

    def decider(self, level: float, seed: int) -> Decide:
        rank = self._ranker(level, seed)
        statistic = self._statistic(self.regressors[:, :, : self.q])
        return lambda outcomes: rank(statistic(outcomes), outcomes)

    def on_refits(self, level: float, seed: int) -> Callable[[Refitted], Bools]:
        rank = self._ranker(level, seed)
        statistic = self._refitted_statistic(self.regressors[:, :, : self.q])
        return lambda refits: rank(statistic(refits), refits.restricted)


@dataclass(frozen=True)
class ScoreTest(_OnTheFit):
    """A likelihood's restricted score bootstrap (methods.md, B7)."""

    shares: Floats
    """Each cluster's share of the sample, by which its part in the score is centred."""

    def decider(self, level: float, seed: int) -> Decide:
        weights = bootstrap_weights(len(self.regressors), seed)
        shares = single(self.shares)[:, None, None]
        parts_of = _with_residuals(transposed(self.regressors[:, :, : self.q]), self.regressors[:, :, self.q :])

        def statistics(signs: Floats, parts: Floats) -> Floats:
            scores = signs[:, :, None, None] * parts
            totals = scores.sum(axis=1)
            scores -= shares * totals[:, None]
            return wald_of_terms(totals, scores)

        def decide(outcomes: Floats) -> Bools:
            parts = parts_of(outcomes)
            observed = statistics(np.ones_like(weights[:1]), parts)[0] * (1 + TIE)
            return among_the_most_extreme(
                observed, parts, lambda draws, own: statistics(weights[draws], own), len(weights), level * len(weights)
            )

        return decide

    def on_refits(self, level: float, seed: int) -> Callable[[Refitted], Bools]:
        decide = self.decider(level, seed)
        return lambda refits: decide(refits.restricted)


@dataclass(frozen=True, kw_only=True)
class ReassignmentTest:
    """Randomization inference on the t or Wald statistic (methods.md, R1)."""

    moving: MovingTerms
    controls: Floats
    """Orthonormal, G × m × r."""
    by_path: Floats
    """The p moving columns as if every cluster had each path: paths × G × m × p."""
    contrast: Floats
    """q × p, scaled as the distances are."""

    def effect(self, distances: Floats) -> Floats:
        actual = self.by_path[self.moving.paths.actual, np.arange(len(self.controls))]
        effect: Floats = actual @ (np.linalg.pinv(self.contrast) @ distances)[:, None]
        return effect

    def _fits(self, assignments: Ints) -> tuple[Floats, Floats, Floats]:
        """Three linear maps for each of A assignments, which are rows of path numbers.

        The first (A × (q + p) × Gm) gives an outcome's tested contrasts, and then its p coefficients. The second
        (G × A × q × m) holds each cluster's part in those contrasts. The third (A × Gq × p) gives what the fitted
        moving columns take from the clusters' terms.
        """
        n_assignments = len(assignments)
        n_clusters = len(self.controls)
        controls = flat(self.controls)

        # Each assignment's moving columns after the controls, in units in which the longest has the length one.
        columns = self.by_path[assignments, np.arange(n_clusters)]
        stacked = columns.reshape(n_assignments, len(controls), -1)
        scale = np.linalg.norm(self.by_path.reshape(len(self.by_path), len(controls), -1), axis=1).max(axis=0)
        scale = np.where(scale > 0, scale, 1)
        net = (stacked - controls @ (controls.T @ stacked)) / scale

        # Least squares on those, by a generalized inverse, since an assignment may make them collinear.
        values, vectors = np.linalg.eigh(transposed(net) @ net)
        inverse = (vectors / np.where(values > 1e-9, values, np.inf)[:, None]) @ transposed(vectors)
        coefficients = inverse @ transposed(net)
        contrasts = (self.contrast / scale) @ coefficients

        by_cluster = contrasts.reshape(n_assignments, len(self.contrast), n_clusters, -1).transpose(0, 2, 1, 3)
        taken = (by_cluster @ net.reshape(columns.shape)).reshape(n_assignments, -1, columns.shape[3])
        estimators = np.concatenate([contrasts, coefficients], axis=1)
        return single(estimators), single(by_cluster.transpose(1, 0, 2, 3)), single(taken)

    def decider(self, level: float, seed: int) -> Decide:
        drawn = Assignments(self.moving.design, DRAWS, seed)
        q = len(self.contrast)
        n_clusters, height, _ = self.controls.shape
        others = [piece for block in range(len(drawn.block_sizes)) for piece in drawn.pieces(block, 1)]
        # The actual assignment comes last.
        estimators, tested, taken = self._fits(np.vstack([*others, self.moving.paths.actual]))
        residuals = _with_residuals(np.tile(np.eye(height), (n_clusters, 1, 1)), self.controls)
        # The actual assignment counts among the draws, where it is not one of them already.
        most = level * drawn.total if drawn.enumerated else level * (drawn.total + 1) - 1

        def simulate(draws: slice, net: Floats) -> Floats:
            # The terms come out with the opposite sign, which a Wald statistic does not see.
            count = draws.stop - draws.start
            estimates = (flat(estimators[draws]) @ flat(net)).reshape(count, -1, net.shape[2])
            scores = _times(tested[:, draws].reshape(n_clusters, -1, height), net)
            fitted = _times(taken[draws], estimates[:, q:]).reshape(count, n_clusters, q, -1)
            fitted -= scores.reshape(n_clusters, count, q, -1).transpose(1, 0, 2, 3)
            return wald_of_terms(estimates[:, :q], fitted)

        def decide(outcomes: Floats) -> Bools:
            net = residuals(outcomes)
            observed = simulate(slice(drawn.total, drawn.total + 1), net)[0]
            return among_the_most_extreme(observed * (1 - TIE), net, simulate, drawn.total, most + 1e-9)

        return decide

    def on_refits(self, level: float, seed: int) -> Callable[[Refitted], Bools]:
        decide = self.decider(level, seed)
        return lambda refits: decide(refits.restricted)
