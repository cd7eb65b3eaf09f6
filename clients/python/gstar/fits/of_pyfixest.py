"""Reads a fit of pyfixest's `feols`, `fepois` or `feglm`."""

from dataclasses import replace
from typing import Any

import numpy as np

from gstar.fits.reading import OwnErrors, Reading, in_gstars_spelling, unsupported_fit
from gstar_core.commands.fixest_variance import Corrections, nearest_fields
from gstar_core.language.syntax import written

_ESTIMATORS = {
    "feols": "ols",
    "fepois": "poisson",
    "feglm-logit": "logit",
    "feglm-probit": "probit",
    "feglm-gaussian": "ols",
}
_EARLIER_NAMES = {"adj": "k_adj", "fixef_k": "k_fixef", "cluster_adj": "G_adj", "cluster_df": "G_df"}


def reading_of_pyfixest(fit: Any) -> Reading:
    if fit._method not in _ESTIMATORS or not hasattr(fit, "_data"):
        raise unsupported_fit("of pyfixest's fits, gstar takes those of feols, fepois and feglm that keep their data")
    formula = in_gstars_spelling(fit._fml)
    terms, bar, rest = formula.partition("|")
    if offset := getattr(fit, "_offset_name", None):
        terms += f" + offset({in_gstars_spelling(offset)})"
    if getattr(fit, "_drop_intercept", False) and not fit._has_fixef:
        terms += " - 1"
    fields: dict[str, Any] = {"formula": terms + bar + rest, "estimator": _ESTIMATORS[fit._method]}
    if fit._weights_name:
        fields["weights"] = written(fit._weights_name)
        fields |= {"weight_type": "frequency"} if fit._weights_type == "fweights" else {}
    # The singletons that the fit dropped are not in its data.
    defaults = {"conventions": "fixest", "drop_singletons": False}
    reading = Reading(frame=fit._data, fields=fields, defaults=defaults, estimates=fit.coef(), n_obs=fit._N)
    if not fit._is_clustered and fit._vcov_type != "hetero":
        return reading
    return _with_own_variance(reading.clustered_by(list(fit._clustervar) if fit._is_clustered else []), fit)


def _corrections(fit: Any) -> Corrections:
    own = {_EARLIER_NAMES.get(name, name): value for name, value in fit._ssc_dict.items()}
    return Corrections(
        for_parameters=own["k_adj"],
        effects_counted="nonnested" if own["k_fixef"] == "nested" else own["k_fixef"],
        for_clusters=own["G_adj"],
        takes_fewest_clusters=own["G_df"] == "min",
    )


def _with_own_variance(reading: Reading, fit: Any) -> Reading:
    """pyfixest multiplies every kind of variance, the jackknife too, by the factor that `ssc()` describes."""
    uses_t = fit._method == "feols"
    corrections = _corrections(fit)
    nearest = nearest_fields(
        "cluster" if fit._is_clustered else "hetero",
        corrections,
        has_effects=fit._has_fixef,
        is_a_likelihood=reading.fields["estimator"] != "ols",
        uses_t=uses_t,
    )
    variance = {"cluster_factor": "min", "df": "normal", "multiway": "three_term"} | nearest.fields
    causes = [cause.replace("has fixest", "has pyfixest") for cause in nearest.differences]
    if variance["small_sample"] == "fixest":
        variance["small_sample"] = "pyfixest"
    elif nearest.needs_connected_effects and fit._has_fixef and len(fit._k_fe) > 1:
        causes.append("pyfixest counts some fixed effects in K that are redundant")

    kind = fit._vcov_type_detail
    if kind in ("CRV3", "HC3"):
        variance["vcov"] = "CV3"
        if variance["small_sample"] not in ("pyfixest", "none"):
            variance["small_sample"] = "pyfixest" if corrections.for_parameters else "none"
            causes.append("gstar's jackknife takes only the default factor of ssc(), or none")
        if kind == "CRV3" and getattr(fit, "_offset_name", None):
            causes.append("pyfixest leaves the offset out of its jackknife's refits")
        if kind == "CRV3" and fit._method.startswith("feglm"):
            causes.append("pyfixest's jackknife refits a feglm as a Poisson model, so its errors are not valid")
    elif kind == "HC2":
        variance["vcov"] = "CV2"
        del variance["small_sample"]
        causes += ["pyfixest multiplies HC2 by N/(N - K)"] * corrections.for_parameters
        causes += ["gstar's weighted CV2 is that of clubSandwich"] * bool(fit._weights_name)
    if kind in ("HC2", "HC3") and reading.fields["estimator"] != "ols":
        causes.append("pyfixest takes a likelihood's leverages from its last step of least squares")
    if fit._method.startswith("feglm") and getattr(fit, "n_separation_na", 0):
        causes.append("pyfixest still counts in K the fixed effects of the rows that it dropped as separated")
    if fit._method == "feglm-probit":
        causes.append("pyfixest's probit uses the expected information, and gstar the observed")
    errors = OwnErrors(values=fit.se().to_numpy(), df=float(fit._df_t) if uses_t else np.inf, causes=causes)
    return replace(reading, variance=variance, errors=errors)
