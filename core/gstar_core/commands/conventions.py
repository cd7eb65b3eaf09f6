"""Each program's choices of factor, degrees of freedom, singletons and repair."""

from typing import Any

from gstar_core.spec.requests import Conventions

_ASYMPTOTIC = {"small_sample": "none", "df": "normal"}
_OF_ANY_MODEL: dict[Conventions, dict[str, Any]] = {
    "stata": {"multiway": "eigenvalue"},
    "reghdfe": {
        "drop_singletons": True,
        "small_sample": "reghdfe",
        "cluster_factor": "min",
        "multiway": "eigenvalue_scaled",
    },
    "ivreg2": _ASYMPTOTIC | {"cluster_factor": "min"},
    "fixest": {"drop_singletons": True, "small_sample": "fixest", "cluster_factor": "min", "multiway": "eigenvalue"},
    "sandwich": {"small_sample": "areg", "df": "residual"},
}


def options_of(
    conventions: Conventions, *, is_a_likelihood: bool, has_instruments: bool, has_random_effects: bool
) -> dict[str, Any]:
    """Those that differ from gstar's defaults."""
    options = dict(_OF_ANY_MODEL[conventions])
    if is_a_likelihood or has_random_effects:
        options["df"] = "normal"
    if is_a_likelihood and conventions in ("sandwich", "reghdfe"):
        options["small_sample"] = "clusters"
    return options | (_ASYMPTOTIC if has_instruments and conventions == "stata" else {})
