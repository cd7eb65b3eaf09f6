"""The options that shape a variance."""

from dataclasses import dataclass
from typing import Literal

from gstar_core.fit.estimator import Estimator
from gstar_core.spec.requests import Multiway, SmallSample, VarianceRequest, Vcov


@dataclass(frozen=True, kw_only=True)
class VarianceOptions:
    """As the request's fields of the same names, with the estimator's defaults filled in."""

    vcov: Vcov = "CV1"
    small_sample: SmallSample = "xtreg"
    multiway: Multiway = "three_term"
    cluster_factor: Literal["each", "min"] = "each"
    singular: Literal["keep", "drop"] = "keep"
    lags: int = 0
    """Thompson's."""
    kernel_lags: int | None = None
    """Driscoll and Kraay's; None for the usual number."""
    places: tuple[str, str, float, Literal["uniform", "bartlett"]] | None = None
    """Conley's latitude, longitude, cutoff and kernel."""


def variance_options(request: VarianceRequest, estimator: Estimator, vcov: Vcov) -> VarianceOptions:
    """`vcov` is the variance in use, which a bootstrap takes from its variant."""
    return VarianceOptions(
        vcov=vcov,
        small_sample=request.small_sample if request.sent("small_sample") else estimator.small_sample,
        multiway=request.multiway,
        cluster_factor=request.cluster_factor,
        singular=request.singular,
    )
