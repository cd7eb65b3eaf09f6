"""CV3, the cluster jackknife."""

from functools import partial

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import hat_of, jackknife_of
from gstar_core.inference.leverage.jackknife import Jackknife
from gstar_core.inference.leverage.of_a_model import CV3L_INSTEAD, require_few_refits
from gstar_core.inference.leverage.singular_deletions import refitted_deletions, singular_deletions
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.variance.cv1 import cv1_factor
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.parameter_counts import counted_parameters
from gstar_core.inference.variance.record import Variance, VarianceMethod
from gstar_core.inference.variance.sandwich import ClusterScores, clustered_sandwich
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.spec.requests import SmallSample


def cv3(model: Model, options: VarianceOptions) -> Variance:
    """How far the estimates move when each cluster is left out in turn (methods.md, V4)."""
    return clustered_sandwich(
        model,
        options,
        scores=partial(_deletions, model, options),
        factor=partial(_factor, model, options.small_sample),
        term_covariances=partial(_term_covariances, model),
        multipliers=partial(_multipliers, model),
    )


CV3 = VarianceMethod(estimate=cv3, needs=Needs("CV3"), options=("singular", "multiway"), factors=["none", "pyfixest"])


def jackknife_factor(n_clusters: int) -> float:
    return (n_clusters - 1) / n_clusters


def _factor(model: Model, small_sample: SmallSample, n_clusters: int) -> float:
    """pyfixest gives the jackknife CV1's factor."""
    if small_sample not in ("none", "pyfixest"):
        return jackknife_factor(n_clusters)
    counted = 0 if small_sample == "none" else counted_parameters(model, model.dimensions, small_sample)
    return cv1_factor(small_sample, n_clusters, model.sample.n_obs, counted)


def _term_covariances(model: Model, alphas: Floats) -> TermCovariances:
    """These need every fixed effect as a column, even where the scores did not."""
    hat, jackknife = hat_of(model, model.clusters), jackknife_of(model, model.clusters)
    return (jackknife if jackknife.hat is hat else Jackknife(model.fit, hat)).term_covariances(alphas)


def _multipliers(model: Model, alphas: Floats) -> Floats | None:
    """None for a contrast that is lost with a cluster, whose term then holds the estimate itself."""
    jackknife = jackknife_of(model, model.clusters)
    return jackknife.adjusted_regressors(alphas) if jackknife.lost_by(alphas) is None else None


def _deletions(model: Model, options: VarianceOptions, groups: Grouping) -> ClusterScores:
    if model.fit.has(Supply.HAT_MATRIX):
        scores, singular = jackknife_of(model, groups).scores, singular_deletions(model, groups)
    else:
        require_few_refits(model, groups, "CV3 fits this estimator", CV3L_INSTEAD)
        scores, singular = refitted_deletions(model, groups)
    return counted_deletions(model, groups, scores, singular, options)


def counted_deletions(
    model: Model, groups: Grouping, scores: Floats, singular: Bools, options: VarianceOptions
) -> ClusterScores:
    """Keeps or drops the singular ones, and says so."""
    keeps_singular = options.singular == "keep"
    if not singular.any():
        return ClusterScores(scores)
    notice = _singular_notice(model, groups, singular, np.isnan(scores[:, 0]), keeps=keeps_singular)
    return ClusterScores(scores, slice(None) if keeps_singular else ~singular, [notice])


def _singular_notice(model: Model, groups: Grouping, singular: Bools, failed: Bools, *, keeps: bool) -> Finding:
    """Says what becomes of the singular deletions, or refuses where that leaves no variance."""
    n_left = int((~singular).sum())

    def without(clusters: Bools) -> str:
        return f"without cluster {listing(groups.labels(np.flatnonzero(clusters)[:1000]))} of '{groups.name}'"

    if keeps and failed.any():
        remedy = Remedy("regression", {"singular": "drop", "vcov": "CV3"}) if n_left >= 2 else None
        detail = f"the model cannot be fitted {without(failed)}"
        raise InputError("singular_deletions", detail, "singular", advice=Advice(model, remedy))
    cause = f"the model is singular {without(singular)}"
    if not keeps and n_left < 2:
        remedy = None if failed.any() else Remedy(None, {"singular": "keep"})
        detail = f"{cause}, leaving CV3 fewer than two deletions"
        raise InputError("singular_deletions", detail, "singular", advice=Advice(model, remedy))
    dropping = f"uses the other {n_left:,} deletions, which understates the error of what is lost there"
    done = "takes the shortest of its solutions there" if keeps else dropping
    return Finding("singular_deletions", cause, consequence=f"; CV3 {done}")
