"""Reads from a request the options that the methods of `inference/` take, with nothing left open."""

from dataclasses import replace

from gstar_core.fit.estimator import Estimator
from gstar_core.inference.randomization import RandomizationOptions, Randomized
from gstar_core.inference.simulation import Draws
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.spec.bootstrap import ResamplingRequest
from gstar_core.spec.randomization import RandomizationRequest
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import SimulationRequest, VarianceRequest, Vcov


def seed_of(request: SimulationRequest) -> int:
    """The seed of a pinned request."""
    assert request.seed is not None
    return request.seed


def draws_of(request: ResamplingRequest) -> Draws:
    """The options of a bootstrap's or a randomization test's draws."""
    return Draws(
        replications=request.replications,
        seed=seed_of(request),
        confidence=request.confidence,
        tail=request.tail,
        return_draws=request.return_draws,
    )


def variance_options(request: VarianceRequest, estimator: Estimator, vcov: Vcov) -> VarianceOptions:
    """The options of `vcov`, the variance in use, which a bootstrap takes from its variant."""
    return VarianceOptions(
        vcov=vcov,
        small_sample=request.small_sample if request.sent("small_sample") else estimator.small_sample,
        multiway=request.multiway,
        cluster_factor=request.cluster_factor,
        singular=request.singular,
    )


def randomization_options(request: RandomizationRequest, estimator: Estimator) -> RandomizationOptions:
    """The design, the draws and the statistic of a randomization test."""
    design = Randomized(
        treatment=request.treatment,
        time=request.time,
        strata=request.strata,
        rebuild=None if request.rebuild is None else tuple(request.rebuild),
        assignments=None if request.assignments is None else tuple(map(tuple, request.assignments)),
    )
    variance = variance_options(request, estimator, "CV1")
    return RandomizationOptions(design=design, draws=draws_of(request), variance=variance, statistic=request.statistic)


def regression_options(request: RegressionRequest, estimator: Estimator) -> VarianceOptions:
    """The options of a regression's variance, with the lags and places that no other analysis has."""
    options = variance_options(request, estimator, request.vcov)
    if request.vcov == "driscoll_kraay":
        return replace(options, kernel_lags=request.lags if request.sent("lags") else None)
    if request.latitude and request.longitude and request.cutoff_km:
        return replace(options, places=(request.latitude, request.longitude, request.cutoff_km, request.kernel))
    return replace(options, lags=request.lags)
