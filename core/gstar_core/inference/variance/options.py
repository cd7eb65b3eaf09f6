"""The options that shape a variance."""

from dataclasses import dataclass
from typing import Literal

from gstar_core.spec.requests import Multiway, SmallSample, Vcov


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
