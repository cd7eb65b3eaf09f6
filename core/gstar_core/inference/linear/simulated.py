"""Sets the stress test up for an estimator that is linear in the outcome."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.linear import TermWeights
from gstar_core.inference.leverage.hat_blocks import SINGULAR, transposed
from gstar_core.inference.linear.directions import beside, leading_directions, per_weight
from gstar_core.inference.linear.wald import LinearTests
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.stress import Setting, StressTest
from gstar_core.inference.stress.assembly import MOST_FOR_DRAWS
from gstar_core.inference.stress.cluster_space import MOST_NUMBERS, ClusterSpace, too_large
from gstar_core.inference.stress.error_models import error_models
from gstar_core.inference.stress.rates import Key, detectable_effect
from gstar_core.inference.stress.tests import DRAWS, TIE, Decide, SimulatedTest, among_the_most_extreme, wald_of_terms
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED
from gstar_core.model.event_study import Claim, LinearAverages
from gstar_core.spec.bootstrap import WildForm
from gstar_core.spec.requests import Vcov

_MOST_DIRECTIONS = 220


def _flat(stack: Floats) -> Floats:
    return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])


@dataclass(frozen=True, kw_only=True)
class _Statistic:
    """Wald's statistic for outcomes (G × m × n) in the clusters' coordinates, without the variance's factor."""

    tested: Floats
    own: Floats
    """The weights of the q estimates, and the `own` weights of their terms, each G × m × q."""
    directions: Floats
    """G × m × r."""
    loadings: Floats
    """G × q × r."""
    shifts: Floats
    """What an outcome gains (G × m × q) for each unit by which an estimate's true value rises."""

    def of(self, outcomes: Floats) -> Floats:
        terms = transposed(self.own) @ outcomes
        terms -= (_flat(self.loadings) @ (_flat(self.directions).T @ _flat(outcomes))).reshape(terms.shape)
        return wald_of_terms(_flat(self.tested).T @ _flat(outcomes), terms)


@dataclass(frozen=True)
class _WaldTest:
    """Compares the statistic with the critical value that the test has on the real data."""

    statistic: _Statistic
    df: float
    scale: float
    """What turns an F statistic into one like `statistic`."""

    def effect(self, distances: Floats) -> Floats:
        return self.statistic.shifts @ distances[:, None]

    def decider(self, level: float, seed: int) -> Decide:
        critical_value = self.scale * special.fdtri(self.statistic.own.shape[2], min(self.df, 1e9), 1 - level)
        return lambda outcomes: self.statistic.of(outcomes) > critical_value


@dataclass(frozen=True)
class _WildTest:
    """The restricted wild bootstrap. Its errors are what the directions that bear on the test leave of the outcome."""

    statistic: _Statistic
    others: Floats
    """Those directions, orthonormal and beside the tested ones: G × m × r."""
    is_jackknifed: bool

    def effect(self, distances: Floats) -> Floats:
        return self.statistic.shifts @ distances[:, None]

    def _sums(self) -> Callable[[Floats], Floats]:
        """From outcomes to the products (G × (2q + r) × n) of each cluster's errors with the statistic's columns."""
        statistic, others = self.statistic, self.others
        flipped = transposed(np.dstack([statistic.tested, statistic.own, statistic.directions]))
        if self.is_jackknifed:
            values, vectors = np.linalg.eigh(np.eye(others.shape[1]) - others @ transposed(others).astype(float))
            inverse = (vectors / np.where(values > max(SINGULAR, 1e-5), values, np.inf)[:, None]) @ transposed(vectors)
            flipped = (flipped @ inverse).astype(np.float32)
        return lambda outcomes: flipped @ (outcomes - others @ (_flat(others).T @ _flat(outcomes)))

    def decider(self, level: float, seed: int) -> Decide:
        n_clusters, q, _ = self.statistic.loadings.shape
        weights = np.hstack(list(wild_weights(n_clusters, DRAWS, seed).all_pieces())).T.astype(np.float32)
        sums = self._sums()

        def simulate(draws: slice, own: Floats) -> Floats:
            signs = weights[draws]
            totals = (signs @ own.reshape(n_clusters, -1)).reshape(len(signs), *own.shape[1:])
            terms = signs[:, :, None, None] * own[:, q : 2 * q]
            terms -= (_flat(self.statistic.loadings) @ totals[:, 2 * q :]).reshape(terms.shape)
            return wald_of_terms(totals[:, :q], terms)

        return lambda outcomes: among_the_most_extreme(
            self.statistic.of(outcomes) * (1 + TIE), sums(outcomes), simulate, len(weights), level * len(weights)
        )


def _wald_test(statistic: _Statistic, tester: LinearTests, claim: Claim) -> _WaldTest:
    df, shrinking = tester.joint_df(claim)
    if not claim.is_joint and tester.rule in DATA_BASED:
        (df,), (rescaling,) = tester.data_based_df(claim.averages)
        shrinking = 1 / rescaling
    return _WaldTest(statistic, df, len(claim.averages) * tester.factor / shrinking)


def linear_stress_test(
    source: LinearAverages, claim: Claim, tests: Mapping[Key, tuple[LinearTests, WildForm | None]], setting: Setting
) -> StressTest[Key]:
    """The stress test of some Wald tests, and of restricted bootstraps of those that come with a form.

    The estimates are first turned into q combinations of themselves that have orthonormal weights.
    """
    estimator, clusters, weights = source.estimator, source.clusters, source.panel.sample.weights
    q, n_rows = len(claim.averages), len(clusters.codes)
    if clusters.count * q > MOST_FOR_DRAWS:
        raise too_large("the clusters are too many")
    roots = np.ones((n_rows, 1)) if weights is None else np.sqrt(weights)[:, None]
    orthonormal, triangle = np.linalg.qr(source.row_weights(claim.averages) / roots)
    tested, turn = orthonormal / roots, np.linalg.inv(triangle)
    dummies = source.dummies_of(claim.averages)
    shifts = np.column_stack([dummies.column(each, n_rows) for each in range(q)]) @ triangle.T

    # Every column through which some test sees the errors, row by row.
    columns: dict[Vcov, list[Floats]] = {}
    loadings: dict[Vcov, Floats] = {}
    for vcov in dict.fromkeys(tester.vcov for tester, _ in tests.values()):
        if not estimator.is_quick(vcov, q):
            continue
        terms = estimator.term_weights(vcov, claim.members)
        if terms.columns.shape[1] > 2 * _MOST_DIRECTIONS:
            continue
        turned = TermWeights(terms.own @ turn, terms.columns, np.tensordot(turn.T, terms.loadings, 1))
        directions, loadings[vcov] = leading_directions(turned, weights)
        if directions.shape[1] <= min(_MOST_DIRECTIONS, MOST_NUMBERS // (3 * n_rows)):
            others = beside(directions, tested, weights) if vcov == "CV1" else directions[:, :0]
            columns[vcov] = [per_weight(turned.own, weights), directions, others]

    # The same columns in the clusters' coordinates, from which the tests are built.
    space = ClusterSpace(
        clusters, weights, [tested, shifts, *(each for own in columns.values() for each in own)], source.panel.sample
    )
    in_order: Iterator[Any] = (np.ascontiguousarray(each, np.float32) for each in space.columns)
    local_tested, local_shifts = next(in_order), next(in_order)
    simulated: dict[Key, SimulatedTest] = {}
    for vcov in columns:
        own, directions, others = next(in_order), next(in_order), next(in_order)
        statistic = _Statistic(
            tested=local_tested,
            own=own,
            directions=directions,
            loadings=np.ascontiguousarray(loadings[vcov].transpose(1, 0, 2), np.float32),
            shifts=local_shifts,
        )
        for key, (tester, form) in tests.items():
            if tester.vcov == vcov and form is None:
                simulated[key] = _wald_test(statistic, tester, claim)
            elif tester.vcov == vcov and form is not None:
                simulated[key] = _WildTest(statistic, others, form.is_jackknifed)

    models = error_models(space, space.columns[0], tested, setting, rows_repeat=source.panel.sample.weights_are_counts)
    direction = turn.T @ np.linalg.norm(triangle, axis=0)
    effect = detectable_effect(models["equicorrelated"].covariance_of(space.columns[0]), direction)
    return StressTest(space=space, error_models=models, tests=simulated, effect=effect)
