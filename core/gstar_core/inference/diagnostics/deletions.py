"""What each estimator's diagnostics rest on: a least-squares problem, and the estimates without each cluster."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import jackknife_of, quick_hat_of
from gstar_core.inference.leverage.hat_matrix import Deletions
from gstar_core.inference.leverage.of_a_model import require_few_refits
from gstar_core.inference.leverage.singular_deletions import (
    QUICK_REFITTED_ROWS,
    losing_a_coefficient,
    refitted_deletions,
    singular_deletions,
)
from gstar_core.model.fitted import Model
from gstar_core.model.linearized import linearized


@dataclass(frozen=True, kw_only=True)
class WithoutEachCluster:
    """A fit under one clustering, as the diagnostics see it."""

    design: Model
    """That whose geometry has the leverage: the fit itself, its second stage, or a likelihood's linearization."""
    clusters: Grouping
    """On the rows of that design."""
    residuals: Floats
    """On the sample's rows. A likelihood's are the slopes of its rows in their index."""
    changes: Floats
    """How far θ moves without each cluster, G × k; NaN where the model cannot be fitted then."""
    lost: Deletions
    """The directions of the design that go with single clusters."""
    singular: Bools
    is_one_step: bool = False
    """Whether one Newton step stands for each refit, because those would be slow."""


def refits_are_quick(model: Model, clusters: Grouping) -> bool:
    """Whether the estimates without each cluster need no refits, or only few."""
    return model.fit.has(Supply.HAT_MATRIX) or clusters.count * len(clusters.codes) <= QUICK_REFITTED_ROWS


def without_each_cluster(model: Model, clusters: Grouping) -> WithoutEachCluster:
    """Deletes each cluster in turn: by the hat matrix, by refits, or in a large likelihood model by one Newton step."""
    fit = model.fit
    design = model
    own_clusters = clusters
    residuals = fit.geometry.projection.residuals
    if fit.has(Supply.LINEARIZATION):
        design, linear = linearized(model)
        own_clusters = linear.groups(clusters)
        slopes = weighted(weighted(linear.projection.residuals, linear.projection.weights), linear.signs)
        if linear.rows is not None:
            slopes = np.bincount(linear.rows, slopes, len(clusters.codes)).astype(float)
        residuals = slopes if model.sample.weights is None else slopes / model.sample.weights

    is_one_step = fit.has(Supply.LINEARIZATION) and not refits_are_quick(model, clusters)
    if fit.has(Supply.HAT_MATRIX) or is_one_step:
        deleting = jackknife_of(design, own_clusters).hat
        changes = deleting.jackknife_scores
        lost = deleting.deletions
        if is_one_step:
            singular = losing_a_coefficient(model, clusters, lost, design.fit.bread)
        else:
            singular = singular_deletions(model, clusters)
    else:
        require_few_refits(model, clusters, "the diagnostics fit this estimator")
        changes, singular = refitted_deletions(model, clusters)
        lost = quick_hat_of(design, own_clusters).deletions
    return WithoutEachCluster(
        design=design,
        clusters=own_clusters,
        residuals=residuals,
        changes=changes,
        lost=lost,
        singular=singular,
        is_one_step=is_one_step,
    )
