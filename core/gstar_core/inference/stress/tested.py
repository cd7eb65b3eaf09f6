"""The least-squares problem on which tests are simulated, and the regressors that bear on its hypothesis."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, chunks, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.record import Linearization, Projection
from gstar_core.inference.leverage import has_hat, hat_of, jackknife_of
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.stress.cluster_space import (
    affordable_directions,
    directions_that_matter,
    require_little_left_out,
    too_large,
    whitened_loadings,
)
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.model.linearized import as_least_squares

_PROBES = 16
"""The random combinations of the clusters by which the directions that matter are found, if the clusters are many."""

_MOST_DECOMPOSED = 1000
"""Past so many clusters and as many columns, the probes are far quicker than all singular vectors."""


@dataclass(frozen=True, kw_only=True)
class Tested:
    """A hypothesis of q restrictions, as orthonormal contrasts: its whitened matrix is `alphas @ triangle`."""

    model: Model
    """Least squares: the user's own, or that which stands for a likelihood under the null."""
    linear: Linearization | None
    """In the second case, what it was made from."""
    hypothesis: Hypothesis
    alphas: Floats
    """k × q."""
    triangle: Floats
    """q × q."""
    dimensions: list[Grouping]
    """The sample's clusters among which errors are drawn: several if they cross each other."""
    most_for_draws: int
    """Clusters times restrictions, past which the tests that draw are not simulated."""

    @property
    def q(self) -> int:
        """The number of restrictions."""
        return len(self.triangle)

    @property
    def projection(self) -> Projection:
        """The regressors, fixed effects and weights of the least-squares problem."""
        return self.model.projection

    @property
    def clusters(self) -> Grouping:
        """The dimension with the fewest clusters, on the rows of the least-squares problem."""
        return self.on_its_rows(min(self.dimensions, key=lambda clusters: clusters.count))

    @property
    def direction(self) -> Floats:
        """That of an effect which lies equally in each of the hypothesis's own contrasts."""
        direction: Floats = np.asarray(np.linalg.solve(self.triangle.T, np.linalg.norm(self.triangle, axis=0)))
        return direction

    def on_its_rows(self, groups: Grouping) -> Grouping:
        """The sample's groups on the rows of the least-squares problem. An ordered outcome has several for each."""
        return groups if self.linear is None else self.linear.groups(groups)

    def require_few_clusters(self) -> None:
        """Refuses to simulate a test that itself draws, where that would take too long."""
        if self.clusters.count * self.q > self.most_for_draws:
            raise too_large("the clusters are too many")

    def multipliers(self, groups: Grouping, power: float) -> Floats | None:
        """(I − H_gg)^power z_g for the sample's groups, N × q; None if the estimate is lost with one of them."""
        if power == 0:
            return self.projection.basis.dot(self.alphas)
        if power != -1:
            return hat_of(self.model, self.on_its_rows(groups)).adjusted_regressors(self.alphas, power)
        jackknife = jackknife_of(self.model, self.on_its_rows(groups))
        return jackknife.adjusted_regressors(self.alphas) if jackknife.lost_by(self.alphas) is None else None


def tested_in(model: Model, hypothesis: Hypothesis, dimensions: list[Grouping], most_for_draws: int) -> Tested:
    """A hypothesis of a fit with a hat matrix, or of a likelihood, which is first fitted under that null."""
    linear = None
    if model.fit.restricted is not None:
        linear = model.fit.restricted(hypothesis.matrix, hypothesis.values)
        if linear is None:
            raise InputError("not_converged", "the model cannot be fitted under the null")
        model = as_least_squares(model, linear)
    alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
    return Tested(
        model=model,
        linear=linear,
        hypothesis=hypothesis,
        alphas=alphas,
        triangle=triangle,
        dimensions=dimensions,
        most_for_draws=most_for_draws,
    )


@dataclass(frozen=True)
class Regressors:
    """The regressors and fixed effects whose estimates take something from the clusters' terms."""

    columns: Floats
    """Orthonormal, N × r: the q behind the hypothesis, and then the others that bear on it."""
    left_out: float = 0.0
    """The share of the terms' variance that the rest take. It is spread over many directions, so it is no noise."""


def regressors_of(tested: Tested) -> Regressors:
    """Those that bear on a test with one-way clusters."""
    if not has_hat(tested.model, tested.clusters):
        return _without_a_hat_matrix(tested)
    hat = hat_of(tested.model, tested.clusters)
    q = tested.q
    if (
        min(tested.clusters.count * q, hat.width) > _MOST_DECOMPOSED
        and affordable_directions(len(hat.clusters.codes)) >= _PROBES
    ):
        probed = _without_a_hat_matrix(tested)
        require_little_left_out(probed.left_out)
        return probed
    behind_it = tested.projection.basis.dot(tested.alphas)

    # The complement of the contrasts spans the rest of the regressors. The fixed effects' dummies come after it.
    complement = np.linalg.qr(tested.alphas, mode="complete")[0][:, q:]
    loadings, whitener = whitened_loadings(hat, behind_it)
    on_the_others = np.hstack([loadings[:, : hat.k] @ complement, loadings[:, hat.k :]])
    directions = directions_that_matter(on_the_others, len(behind_it))
    others = np.vstack([complement @ directions[: hat.k - q], directions[hat.k - q :]])
    return Regressors(np.hstack([behind_it, hat.combination(whitener @ others)]))


def _without_a_hat_matrix(tested: Tested) -> Regressors:
    """The same, where the fixed effects are too many to hold as columns, or to decompose.

    The directions that matter span what the other regressors and the effects fit of each cluster's own part of the
    tested regressor. With few clusters each of those is fitted. With many, a few random sums of them are, and only
    the directions that stand out among those are kept.
    """
    projection = tested.projection
    weights = projection.weights
    clusters = tested.clusters
    behind_it = projection.basis.dot(tested.alphas)
    n_parts = clusters.count * tested.q
    affordable = affordable_directions(len(behind_it))
    if affordable < min(n_parts, _PROBES):
        raise too_large("the rows are too many for so many fixed effects")

    def fitted(mixtures: Floats) -> Floats:
        """What the rest of the model fits of sums of the parts, whose weights (Gq × n) are given."""
        by_cluster = mixtures.reshape(clusters.count, tested.q, -1)
        result = np.empty((len(behind_it), mixtures.shape[1]))
        for some in chunks(mixtures.shape[1], len(behind_it), 2**22):
            sums = np.einsum("nq,nqs->ns", behind_it, by_cluster[:, :, some][clusters.codes])
            result[:, some] = sums - np.column_stack([projection.residualize(each) for each in sums.T])
        result -= behind_it @ (behind_it.T @ weighted(result, weights))
        return result

    def orthonormal(columns: Floats) -> Floats:
        values, vectors = np.linalg.eigh(columns.T @ weighted(columns, weights))
        kept = values > 1e-9
        basis: Floats = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
        return basis

    def loadings_on(columns: Floats) -> Floats:
        return np.stack([clusters.sum(weighted(columns, weighted(each, weights))) for each in behind_it.T], axis=1)

    if n_parts <= affordable:
        others = orthonormal(fitted(np.eye(n_parts)))
        directions = directions_that_matter(loadings_on(others).reshape(n_parts, -1), len(behind_it))
        return Regressors(np.hstack([behind_it, others @ directions]))

    # One step of subspace iteration turns the random sums toward the leading directions.
    probed = fitted(seeded_generator(0).choice([-1.0, 1.0], (n_parts, _PROBES)))
    taken = float((probed * weighted(probed, weights)).sum()) / _PROBES
    others = orthonormal(fitted(np.linalg.qr(loadings_on(probed).reshape(n_parts, -1))[0]))
    left_out = max(taken - float((loadings_on(others) ** 2).sum()), 0) / tested.q
    return Regressors(np.hstack([behind_it, others]), left_out)
