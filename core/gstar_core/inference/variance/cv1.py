"""CV1, the usual cluster-robust variance."""

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.parameter_counts import counted_parameters
from gstar_core.inference.variance.record import Variance, VarianceMethod
from gstar_core.inference.variance.sandwich import ClusterScores, clustered_sandwich
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.spec.requests import SmallSample


def cv1(model: Model, options: VarianceOptions) -> Variance:
    """The clusters' scores as they are, with a small-sample factor (methods.md, V2)."""
    counted = counted_parameters(model, model.dimensions, options.small_sample)
    return clustered_sandwich(
        model,
        options,
        scores=lambda groups: ClusterScores(_scores(model, groups)),
        factor=lambda n_clusters: cv1_factor(options.small_sample, n_clusters, model.sample.n_obs, counted),
        term_covariances=lambda alphas: hat_of(model, model.clusters).term_covariances(alphas, 0),
        multipliers=model.fit.geometry.projection.basis.dot,
    )


CV1 = VarianceMethod(estimate=cv1, needs=Needs("CV1"), options=("small_sample", "multiway"))


def _scores(model: Model, groups: Grouping) -> Floats:
    if model.is_clustered and groups in model.dimensions:
        # A bootstrap, or a table's next column, asks for them again.
        return model.remembered((model.fit.scores, groups), lambda: model.fit.scores(groups))
    if model.is_clustered or not model.fit.has(Supply.HAT_MATRIX):
        return model.fit.scores(groups)
    # k rows with the cross-products of all N rows' scores.
    projection = model.projection
    return projection.basis.triangle(weighted(projection.residuals, projection.weights))


def cv1_factor(small_sample: SmallSample, n_clusters: int, n_obs: int, n_parameters: int) -> float:
    """G/(G − 1) × (N − 1)/(N − K), or as much of it as `small_sample` asks for."""
    if small_sample == "none":
        return 1.0
    for_clusters = n_clusters / (n_clusters - 1)
    return for_clusters if small_sample == "clusters" else for_clusters * (n_obs - 1) / (n_obs - n_parameters)
