"""How each kind of method is simulated.

A method names the columns through which it sees the errors. Together they span a few coordinates in each cluster, and
its test is then built in those coordinates.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.errors import InputError
from gstar_core.inference.randomization import MovingTerms
from gstar_core.inference.stress.cluster_space import MOST_NUMBERS, directions_that_matter, too_large, whitened_loadings
from gstar_core.inference.stress.multiway_space import MultiwaySpace
from gstar_core.inference.stress.multiway_tests import (
    MultiwayTerm,
    MultiwayVariance,
    MultiwayWaldTest,
    MultiwayWildTest,
)
from gstar_core.inference.stress.tested import Tested
from gstar_core.inference.stress.tests import ReassignmentTest, ScoreTest, SimulatedTest, WaldTest, WildTest
from gstar_core.inference.variance.record import ClusterTerm, Variance

MOST_FOR_MULTIWAY_DRAWS = 1500
"""The numbers in one outcome, past which a bootstrap under multiway clustering is not simulated."""
_MOST_PATH_COLUMNS = 1000


@dataclass(frozen=True)
class Coordinates:
    """What a test is built from."""

    regressors: Floats
    """Orthonormal, G × m × r. The first q are those behind the hypothesis."""
    left_out: float = 0.0
    """The share of the terms' variance that the other regressors take."""
    multiway: MultiwaySpace | None = None
    """Where the clusters cross. The G groups of the arrays are then the cells in which they do."""


class Simulation(Protocol):
    """How to run one method on simulated outcomes. Either step raises an `InputError` if that cannot be done."""

    def columns(self, tested: Tested) -> list[Floats]:
        """The arrays (N × any width) whose products with the errors it needs, besides those of the regressors."""

    def test(self, tested: Tested, coordinates: Coordinates, columns: list[Floats]) -> SimulatedTest:
        """The test, from its own columns in the coordinates: each G × m × its width."""


def _terms_in(variance: Variance, tested: Tested) -> list[ClusterTerm]:
    """The terms of a variance that the simulation has: all of them, or that of the one dimension in which it draws."""
    if len(tested.dimensions) > 1:
        return list(variance.terms)
    terms = [term for term in variance.terms if term.groups is tested.dimensions[0]]
    if not terms and len(variance.terms) > 1:
        raise too_large("the cells in which the clusters cross are too many")
    return terms or [variance.terms[0]]


def _multiway_variance(
    variance: Variance, tested: Tested, space: MultiwaySpace, multipliers: list[Floats]
) -> MultiwayVariance:
    terms = [
        MultiwayTerm(term.factor, space.sums_with(each, tested.on_its_rows(term.groups)))
        for term, each in zip(variance.terms, multipliers, strict=True)
    ]
    return MultiwayVariance(space.tested, terms, n_alone=len(variance.candidates) - 1)


@dataclass(frozen=True)
class WaldSimulation:
    """A t or F test, with the degrees of freedom that it has on the real data."""

    variance: Variance
    df: float
    is_hotelling: bool = False
    """Whether the F statistic is shrunk by df/(df + q − 1), as in the HTZ test."""
    power: float | None = None
    """That of I − H_gg, by which each cluster's residuals are adjusted. None takes the variance's own multipliers."""

    def columns(self, tested: Tested) -> list[Floats]:
        """What multiplies the residuals in each cluster's part of each term of the variance."""
        terms = _terms_in(self.variance, tested)
        if not any(term.groups.count == each.count for term in terms for each in tested.dimensions):
            raise too_large("the cells in which the clusters cross are too many")
        if self.power is None:
            assert self.variance.multipliers is not None
            multipliers = [self.variance.multipliers(tested.alphas)]
        else:
            multipliers = [tested.multipliers(term.groups, self.power) for term in terms]
        if any(each is None for each in multipliers):
            raise InputError("not_estimable", "the estimate rests on one cluster")
        return [each for each in multipliers if each is not None]

    def test(self, tested: Tested, coordinates: Coordinates, columns: list[Floats]) -> SimulatedTest:
        """Compares the Wald statistic with a fixed critical value."""
        if (space := coordinates.multiway) is not None:
            variance = _multiway_variance(self.variance, tested, space, columns)
            return MultiwayWaldTest(space, variance, partial(self._critical_value, tested.q, 1.0))
        factor = _terms_in(self.variance, tested)[0].factor * (1 - coordinates.left_out)
        return WaldTest(coordinates.regressors, tested.q, columns[0], partial(self._critical_value, tested.q, factor))

    def _critical_value(self, q: int, factor: float, level: float) -> float:
        """That of the Wald statistic whose variance lacks this factor."""
        df = min(self.df, 1e9)
        shrinking = df / (df + q - 1) if self.is_hotelling else 1
        return float(special.fdtri(q, df, 1 - level)) * q * factor / shrinking


@dataclass(frozen=True)
class WildSimulation:
    """The restricted wild cluster bootstrap, studentized by CV1."""

    is_jackknifed: bool
    variance: Variance | None = None
    """That CV1, which is needed only under multiway clustering."""

    def columns(self, tested: Tested) -> list[Floats]:
        """None: it sees the errors through the regressors alone."""
        tested.require_few_clusters()
        if tested.clusters.count != tested.model.clusters.count:
            raise too_large("the cells in which the clusters cross are too many")
        return []

    def test(self, tested: Tested, coordinates: Coordinates, columns: list[Floats]) -> SimulatedTest:
        """Ranks the statistic among a few bootstrap draws."""
        if (space := coordinates.multiway) is None:
            return WildTest(coordinates.regressors, tested.q, self.is_jackknifed)
        if space.size * tested.q > MOST_FOR_MULTIWAY_DRAWS:
            raise too_large("the cells in which the clusters cross are too many")
        assert self.variance is not None
        multipliers = [coordinates.regressors] * len(self.variance.terms)
        variance = _multiway_variance(self.variance, tested, space, multipliers)
        return MultiwayWildTest(space, variance, tested.clusters, self.is_jackknifed)


@dataclass(frozen=True)
class ScoreSimulation:
    """A likelihood's restricted score bootstrap."""

    shares: Floats
    """Each cluster's share of the sample."""

    def columns(self, tested: Tested) -> list[Floats]:
        """None: it sees the errors through the regressors alone."""
        tested.require_few_clusters()
        return []

    def test(self, tested: Tested, coordinates: Coordinates, columns: list[Floats]) -> SimulatedTest:
        """Ranks the score statistic among a few bootstrap draws."""
        return ScoreTest(coordinates.regressors, tested.q, self.shares)


@dataclass(frozen=True)
class ReassignmentSimulation:
    """Randomization inference on the t or Wald statistic."""

    moving: MovingTerms

    def columns(self, tested: Tested) -> list[Floats]:
        """The controls that bear on the test, and the moving columns of every path side by side."""
        tested.require_few_clusters()
        hat = self.moving.controls if tested.linear is None else self.moving.controls_at(tested.linear)
        n_rows = len(hat.clusters.codes)
        width = len(self.moving.paths.sources) * len(self.moving.coefficients)
        if width > _MOST_PATH_COLUMNS or n_rows * width > MOST_NUMBERS // 3:
            raise too_large("the treatment has too many paths")
        by_path = np.hstack(list(self.moving.columns_by_path()))
        by_path = hat.nested.sweep(by_path if tested.linear is None else tested.linear.columns(by_path))

        # Paths often repeat each other's columns, so the controls are judged against those that are distinct.
        weighted_columns = weighted(by_path, hat.projection.weights)
        lengths = np.sqrt(np.einsum("nq,nq->q", by_path, weighted_columns)) + 1e-100
        values, vectors = np.linalg.eigh((by_path.T @ weighted_columns) / np.outer(lengths, lengths))
        distinct = by_path @ (vectors[:, values > 1e-9 * values[-1]] / lengths[:, None])
        loadings, whitener = whitened_loadings(hat, distinct)
        directions = directions_that_matter(loadings * np.sqrt(hat.clusters.count / width), n_rows)
        return [hat.combination(whitener @ directions), by_path]

    def test(self, tested: Tested, coordinates: Coordinates, columns: list[Floats]) -> SimulatedTest:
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
