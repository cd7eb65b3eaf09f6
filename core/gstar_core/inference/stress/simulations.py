"""Sets the stress test up from a least-squares fit.

Each test names the columns through which it sees the errors. Together they span a few coordinates in each cluster,
and each test is then built in those coordinates.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.errors import InputError
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.randomization import MovingTerms
from gstar_core.inference.stress.cluster_space import (
    MOST_NUMBERS,
    ClusterSpace,
    directions_that_matter,
    too_large,
    whitened_loadings,
)
from gstar_core.inference.stress.error_models import Setting, error_models
from gstar_core.inference.stress.rates import Key, StressTest, detectable_effect
from gstar_core.inference.stress.tests import ReassignmentTest, SimulatedTest, WaldTest, WildTest
from gstar_core.inference.variance.record import Variance
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model

MOST_CLUSTERS = 20_000
MOST_FOR_DRAWS = 1500
"""Clusters times restrictions, past which the tests that draw are not simulated."""
_MOST_PATH_COLUMNS = 1000


@dataclass(frozen=True, kw_only=True)
class Tested:
    """A hypothesis of q restrictions, as orthonormal contrasts: its whitened matrix is `alphas @ triangle`."""

    hypothesis: Hypothesis
    alphas: Floats
    """k × q."""
    triangle: Floats
    """q × q."""
    n_clusters: int

    @property
    def q(self) -> int:
        """The number of restrictions."""
        return len(self.triangle)

    def require_few_clusters(self) -> None:
        """Refuses to simulate a test that itself draws, where that would take too long."""
        if self.n_clusters * self.q > MOST_FOR_DRAWS:
            raise too_large("the clusters are too many")


class Simulation(Protocol):
    """How to run one method on simulated outcomes."""

    def columns(self, tested: Tested) -> list[Floats]:
        """The arrays (N × any width) whose products with the errors it needs, besides those of the regressors.

        It raises an `InputError` if the method cannot be simulated.
        """

    def test(self, tested: Tested, regressors: Floats, columns: list[Floats]) -> SimulatedTest:
        """The test, from the orthonormal regressors and its own columns, in coordinates: each G × m × its width."""


@dataclass(frozen=True)
class WaldSimulation:
    """A t or F test, with the degrees of freedom that it has on the real data, which no outcome changes."""

    variance: Variance
    df: float
    is_hotelling: bool = False
    """Whether the F statistic is shrunk by df/(df + q − 1), as in the HTZ test."""

    def columns(self, tested: Tested) -> list[Floats]:
        """What multiplies the residuals in each cluster's term of the variance."""
        assert self.variance.multipliers is not None
        multipliers = self.variance.multipliers(tested.alphas)
        if multipliers is None:
            raise InputError("not_estimable", "the estimate rests on one cluster")
        return [multipliers]

    def test(self, tested: Tested, regressors: Floats, columns: list[Floats]) -> SimulatedTest:
        """Compares the Wald statistic with a fixed critical value."""
        return WaldTest(regressors, tested.q, columns[0], partial(self._critical_value, tested.q))

    def _critical_value(self, q: int, level: float) -> float:
        """That of the Wald statistic whose variance has no small-sample factor."""
        df = min(self.df, 1e9)
        shrinking = df / (df + q - 1) if self.is_hotelling else 1
        return float(special.fdtri(q, df, 1 - level)) * q * self.variance.terms[0].factor / shrinking


@dataclass(frozen=True)
class WildSimulation:
    """The restricted wild cluster bootstrap, studentized by CV1."""

    is_jackknifed: bool

    def columns(self, tested: Tested) -> list[Floats]:
        """None: it sees the errors through the regressors alone."""
        tested.require_few_clusters()
        return []

    def test(self, tested: Tested, regressors: Floats, columns: list[Floats]) -> SimulatedTest:
        """Ranks the statistic among a few bootstrap draws."""
        return WildTest(regressors, tested.q, self.is_jackknifed)


@dataclass(frozen=True)
class ReassignmentSimulation:
    """Randomization inference on the t or Wald statistic."""

    moving: MovingTerms

    def columns(self, tested: Tested) -> list[Floats]:
        """The controls that bear on the test, and the moving columns of every path side by side."""
        tested.require_few_clusters()
        hat = self.moving.controls
        n_rows = len(hat.clusters.codes)
        width = len(self.moving.paths.sources) * len(self.moving.coefficients)
        if width > _MOST_PATH_COLUMNS or n_rows * width > MOST_NUMBERS // 3:
            raise too_large("the treatment has too many paths")
        by_path = hat.nested.sweep(np.hstack(list(self.moving.columns_by_path())))

        # Paths often repeat each other's columns, so the controls are judged against those that are distinct.
        weighted_columns = weighted(by_path, hat.projection.weights)
        lengths = np.sqrt(np.einsum("nq,nq->q", by_path, weighted_columns)) + 1e-100
        values, vectors = np.linalg.eigh((by_path.T @ weighted_columns) / np.outer(lengths, lengths))
        distinct = by_path @ (vectors[:, values > 1e-9 * values[-1]] / lengths[:, None])
        loadings = whitened_loadings(hat, distinct) * np.sqrt(hat.clusters.count / width)
        return [hat.combination(hat.whitener @ directions_that_matter(loadings, n_rows)), by_path]

    def test(self, tested: Tested, regressors: Floats, columns: list[Floats]) -> SimulatedTest:
        """Ranks the statistic among those of a few other assignments."""
        controls, by_path = columns
        n_paths = len(self.moving.paths.sources)
        contrast: Floats = np.asarray(np.linalg.solve(tested.triangle.T, self.moving.contrast(tested.hypothesis)))
        return ReassignmentTest(
            moving=self.moving,
            controls=controls,
            by_path=by_path.reshape(*by_path.shape[:2], n_paths, -1).transpose(2, 0, 1, 3),
            contrast=contrast,
        )


def _regressors(model: Model, alphas: Floats) -> Floats:
    """Orthonormal columns (N × r): the q behind the hypothesis, and then the others that bear on it."""
    hat = hat_of(model, model.clusters)
    q = alphas.shape[1]
    tested = hat.projection.basis.dot(alphas)

    # The complement of the contrasts spans the rest of the regressors. The fixed effects' dummies come after it.
    complement = np.linalg.qr(alphas, mode="complete")[0][:, q:]
    loadings = whitened_loadings(hat, tested)
    on_the_others = np.hstack([loadings[:, : hat.k] @ complement, loadings[:, hat.k :]])
    directions = directions_that_matter(on_the_others, len(tested))
    others = np.vstack([complement @ directions[: hat.k - q], directions[hat.k - q :]])
    return np.hstack([tested, hat.combination(hat.whitener @ others)])


def stress_test_of(
    model: Model, hypothesis: Hypothesis, simulations: Mapping[Key, Simulation], setting: Setting
) -> StressTest[Key]:
    """The stress test of these methods, for one hypothesis of a fit with a hat matrix and one-way clusters."""
    clusters = model.clusters
    if clusters.count > MOST_CLUSTERS:
        raise too_large(f"it takes at most {MOST_CLUSTERS:,} clusters")
    alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
    tested = Tested(hypothesis=hypothesis, alphas=alphas, triangle=triangle, n_clusters=clusters.count)

    # Every column through which some test sees the errors, row by row.
    regressor_rows = _regressors(model, alphas)
    columns: dict[Key, list[Floats]] = {}
    left_out: dict[Key, str] = {}
    for key, simulation in simulations.items():
        try:
            columns[key] = simulation.columns(tested)
        except InputError as refusal:
            left_out[key] = refusal.detail

    # The same columns in the clusters' coordinates, from which the tests are built.
    every_column = [regressor_rows, *(each for own in columns.values() for each in own)]
    space = ClusterSpace(clusters, model.sample.weights, every_column)
    in_order = iter(space.columns)
    regressors = next(in_order)
    tests = {
        key: simulations[key].test(tested, regressors, [next(in_order) for _ in own]) for key, own in columns.items()
    }

    # Power is measured at an effect that lies equally in each of the hypothesis's own contrasts.
    behind_it = regressors[:, :, : tested.q]
    rows_repeat = model.sample.weights_are_counts
    models = error_models(space, behind_it, regressor_rows[:, : tested.q], setting, rows_repeat=rows_repeat)
    direction = np.linalg.solve(triangle.T, np.linalg.norm(triangle, axis=0))
    effect = detectable_effect(models["equicorrelated"].covariance_of(behind_it), direction)
    return StressTest(space=space, error_models=models, tests=tests, effect=effect, left_out=left_out)
