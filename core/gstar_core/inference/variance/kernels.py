"""Variances for dependence that clusters miss: Driscoll-Kraay, Conley and dyadic. Each is a kernel between scores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.dependence import Dependence, close_periods, dyads, near_places
from gstar_core.inference.dependence.periods import lag_weights, usual_lags
from gstar_core.inference.variance.cv1 import cv1_factor
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.parameter_counts import counted_parameters, unclustered_df
from gstar_core.inference.variance.record import ScoreProducts, Variance, VarianceMethod
from gstar_core.language.hypotheses import default_hypotheses
from gstar_core.model.advice import Remedy
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs

FEW_INDEPENDENT = 20
LEAST_CAPTURED = 0.7
"""The share of a persistent series' long-run variance that the lags must take in."""
_MOST_JUDGED = 20


def _judged(model: Model) -> dict[str, Floats]:
    """The contrasts that the warnings are about, by name."""
    fit = model.fit
    places = [each.involved[0] for each in default_hypotheses(fit.coefficients)[:_MOST_JUDGED]]
    return {fit.coefficients[place].name: np.eye(1, len(fit.estimates), place)[0] for place in places}


def kernel_variance(model: Model, options: VarianceOptions, dependence: Dependence, name: str) -> Variance:
    """K counts every fixed effect, as none is nested in a cluster (methods.md, V12)."""
    fit = model.fit
    groups = dependence.groups
    n_obs = model.sample.n_obs
    judged = _judged(model)
    k = len(fit.estimates)
    projection = fit.geometry.projection
    needed = 24 * groups.count * (k + len(judged))
    model.limits.require("max_memory_bytes", needed, "the memory for the scores, in bytes,", "formula")
    alphas = (np.reshape(list(judged.values()), (-1, k)) @ fit.geometry.directions).T
    shares = projection.basis.squares(alphas, projection.weights, groups)
    products = dependence.products(np.hstack([fit.scores(groups), shares / shares.sum(axis=0)]))
    independent = dict(zip(judged, 1 / products.diagonal()[k:], strict=True))
    factor = cv1_factor(
        options.small_sample, dependence.count or n_obs, n_obs, counted_parameters(model, [], options.small_sample)
    )
    return Variance(
        candidates=[[ScoreProducts(factor / 2, np.eye(k), products[:k, :k])]],
        df=unclustered_df(model, options.small_sample) if dependence.count is None else dependence.count - 1,
        notices=[*dependence.notices, *_too_little_information(dependence, independent, name)],
        name=name,
        dependence=dependence,
        n_independent=min(independent.values()),
    )


def _too_little_information(dependence: Dependence, independent: dict[str, float], name: str) -> Iterator[Finding]:
    if few := [f"{term} ({count:.1f})" for term, count in independent.items() if count < FEW_INDEPENDENT]:
        yield Finding(
            "few_independent_units",
            f"{dependence.source} are worth only that many {dependence.independent}. "
            f"The {name} variance needs at least {FEW_INDEPENDENT}, and with fewer its tests reject too often",
            subjects=few,
        )


def driscoll_kraay(model: Model, options: VarianceOptions) -> Variance:
    """Sums the scores in each period, and weights their products by Bartlett's kernel in time."""
    assert model.specification.time is not None
    dependence = close_periods(model.sample, model.specification.time, options.kernel_lags)
    lags = usual_lags(dependence.groups.count) if options.kernel_lags is None else options.kernel_lags
    variance = kernel_variance(model, options, dependence, "Driscoll-Kraay")
    notices = [*variance.notices, *_persistence(model, dependence, lags)]
    return replace(variance, notices=notices, settings={"lags": lags})


def _persistence(model: Model, dependence: Dependence, lags: int) -> Iterator[Finding]:
    """Takes the periods' scores for a first-order autoregression, and asks how much of its variance the lags see."""
    judged = _judged(model)
    found = []
    series = model.fit.scores(dependence.groups) @ model.fit.whitened(np.array(list(judged.values())))
    for term, scores in zip(judged, series.T, strict=True):
        rho = min(float(scores[1:] @ scores[:-1] / (scores @ scores or 1)), 0.99)
        captured = (1 + 2 * lag_weights(lags) @ rho ** np.arange(1, lags + 1)) * (1 - rho) / (1 + max(rho, 0))
        if rho > 0 and captured < LEAST_CAPTURED:
            found.append(f"{term} (autocorrelation {rho:.2f})")
    if found:
        yield Finding(
            "dependence_outlasts_lags",
            f"the periods' scores persist for longer than 'lags' = {lags} allows, so the "
            "standard error is too small. More lags help only if the periods are many",
            subjects=found,
        )


def conley(model: Model, options: VarianceOptions) -> Variance:
    """Counts the products of the scores of any two places within the cutoff."""
    assert options.places is not None
    variance = kernel_variance(model, options, near_places(model.sample, *options.places), "Conley")
    return replace(variance, if_negative=[Remedy("regression", {"kernel": "bartlett"})])


def dyadic(model: Model, options: VarianceOptions) -> Variance:
    """Counts the products of the scores of any two pairs that share a member."""
    variance = kernel_variance(model, options, dyads(model.sample, *model.specification.cluster), "dyadic")
    return replace(variance, if_negative=[])


def _without_clusters(
    name: str, estimate: Callable[[Model, VarianceOptions], Variance], *required: str
) -> VarianceMethod:
    """The declaration of a kernel variance that takes the place of clusters."""

    def check_sample(cluster_columns: Sequence[str], weight_type: str) -> None:
        if cluster_columns:
            raise unsupported("cluster", f"{name} takes the place of clusters, so 'cluster' must be []")

    return VarianceMethod(
        estimate=estimate,
        needs=Needs(name, Supply.SCORES_AT_ANY_LEVEL),
        options=("small_sample",),
        uses_clusters=False,
        required=required,
        check_sample=check_sample,
    )


def _check_members(cluster_columns: Sequence[str], weight_type: str) -> None:
    if len(set(cluster_columns)) != 2 or len(cluster_columns) != 2:
        raise unsupported("cluster", "for vcov = dyadic, 'cluster' lists the two columns that name each row's members")


DRISCOLL_KRAAY = _without_clusters("driscoll_kraay", driscoll_kraay, "time")
CONLEY = _without_clusters("conley", conley, "latitude", "longitude", "cutoff_km")
DYADIC = replace(_without_clusters("dyadic", dyadic), check_sample=_check_members)
