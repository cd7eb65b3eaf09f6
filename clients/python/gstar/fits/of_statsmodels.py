"""Reads a fit of statsmodels, by its formula or by its design matrix."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gstar.fits.reading import OwnErrors, Reading, in_gstars_spelling, unsupported_fit
from gstar_core.language.syntax import written

_ESTIMATORS = {"OLS": "ols", "WLS": "ols", "Logit": "logit", "Probit": "probit", "Poisson": "poisson"}
_FAMILIES = {
    "Gaussian Identity": "ols",
    "Binomial Logit": "logit",
    "Binomial Probit": "probit",
    "Poisson Log": "poisson",
}
_UNCLUSTERED = {
    "hc0": {"small_sample": "none"},
    "hc1": {"small_sample": "areg"},
    "hc2": {"vcov": "CV2"},
    "hc3": {"vcov": "CV3", "small_sample": "none"},
}
_CLUSTERED = ("cluster", "cluster-crv3", "cluster-jk")


def readings_of_statsmodels(fit: Any, sent: dict[str, Any]) -> Iterator[Reading]:
    """First with the fit's own formula, which keeps its structure. `sent` are the request's other fields."""
    estimator = _estimator(fit)
    model = fit.model
    index = pd.RangeIndex(len(model.endog)) if model.data.row_labels is None else model.data.row_labels
    extras, fields, offset = _beside_the_formula(model, pd.DataFrame(index=index))
    frame = getattr(model.data, "frame", None)
    has_formula = isinstance(frame, pd.DataFrame) and frame.index.is_unique
    reading = Reading(
        frame=model.data.frame.loc[index].assign(**{name: extras[name] for name in extras.columns})
        if has_formula
        else extras,
        fields=fields | {"estimator": estimator},
        estimates=pd.Series(np.asarray(fit.params), model.exog_names),
        n_obs=extras["gstar_weights"].sum() if "weight_type" in fields else len(index),
    )
    reading = _with_own_variance(reading, fit)
    if has_formula:
        yield replace(reading, fields=reading.fields | {"formula": in_gstars_spelling(model.formula) + offset})
    # The columns of the design matrix do not say which variable they come from.
    if not (has_formula and sent.keys() & {"margins", "treatment"}):
        yield _as_a_matrix(reading, model, offset)


def _estimator(fit: Any) -> str:
    model = getattr(fit, "model", None)
    kind = type(model).__name__
    estimator = _ESTIMATORS.get(kind)
    if kind == "GLM":
        estimator = _FAMILIES.get(f"{type(fit.model.family).__name__} {type(fit.model.family.link).__name__}")
    if estimator is None or not hasattr(fit, "cov_type") or np.ndim(fit.model.data.orig_endog.squeeze()) > 1:
        raise unsupported_fit(
            "of statsmodels' fits, gstar takes OLS, WLS, Logit, Probit, Poisson and the same as GLM, with one outcome "
            "and no penalty"
        )
    return estimator


def _beside_the_formula(model: Any, columns: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any], str]:
    fields: dict[str, Any] = {}
    for name in (
        ("weights", "var_weights", "freq_weights") if type(model).__name__ != "GLM" else ("var_weights", "freq_weights")
    ):
        if np.any(np.asarray(weights := getattr(model, name, 1)) != 1):
            if fields:
                raise unsupported_fit("gstar takes one kind of weights, and this fit has two")
            columns["gstar_weights"] = weights
            fields = {"weights": "gstar_weights"} | ({"weight_type": "frequency"} if name == "freq_weights" else {})
    # statsmodels keeps the logarithm of an exposure.
    if offsets := [each for name in ("offset", "exposure") if (each := getattr(model, name, None)) is not None]:
        columns["gstar_offset"] = sum(map(np.asarray, offsets))
    return columns, fields, " + offset(gstar_offset)" * bool(offsets)


def _with_own_variance(reading: Reading, fit: Any) -> Reading:
    kind = fit.cov_type.lower()
    if kind not in (*_CLUSTERED, *_UNCLUSTERED):
        return reading
    options = fit.cov_kwds
    variance: dict[str, Any]
    causes = []
    if kind in _UNCLUSTERED:
        reading = reading.clustered_by([])
        # Other models take any of these names for HC0.
        variance = dict(_UNCLUSTERED[kind if type(fit.model).__name__ in ("OLS", "WLS") else "hc0"])
    else:
        reading = reading.clustered_by(_groups(options["groups"], reading.frame))
        variance = {"small_sample": "areg"} if kind == "cluster" else {"vcov": "CV3"}
        variance |= {} if options.get("use_correction", True) else {"small_sample": "none"}
    if kind == "cluster-jk":
        causes.append("statsmodels centres this jackknife on the mean of its refits, and gstar on the estimate")
    if variance.get("vcov") == "CV2" and "weights" in reading.fields:
        causes.append("gstar's weighted CV2 is that of clubSandwich")
    if "weight_type" in reading.fields and kind in _CLUSTERED:
        causes.append("with frequency weights, statsmodels' N is the number of rows, and gstar's the weights' sum")
    if options.get("scaling_factor") is not None:
        causes.append("gstar does not apply a scaling_factor")

    # With df_correction=False, a clustered fit's tests have N - K degrees of freedom.
    df = float(getattr(fit, "df_resid_inference", fit.df_resid)) if fit.use_t else np.inf
    if not fit.use_t:
        variance["df"] = "normal"
    elif kind in _CLUSTERED and not options.get("adjust_df", True):
        variance["df"] = "residual"
    with np.errstate(invalid="ignore"):
        errors = OwnErrors(values=np.sqrt(np.diag(fit.cov_params())), df=df, causes=causes)
    return replace(reading, variance=variance, errors=errors)


def _groups(groups: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """The fit's clusters. statsmodels takes them by position and may keep only their values, so names are sought."""
    values = pd.DataFrame(np.column_stack(groups) if isinstance(groups, tuple) else groups).set_axis(frame.index)
    columns = {}
    for place, (label, column) in enumerate(values.items(), 1):
        twins = (name for name, each in frame.items() if np.array_equal(each, column))
        name = (
            label if isinstance(label, str) else next(twins, "cluster" if values.shape[1] == 1 else f"cluster_{place}")
        )
        columns[name] = column
    return pd.DataFrame(columns)


def _as_a_matrix(base: Reading, model: Any, offset: str) -> Reading:
    frame, terms = base.frame.copy(deep=False), []
    outcome = model.endog_names if isinstance(model.endog_names, str) else "outcome"
    for name, values in ((outcome, model.endog), *zip(model.exog_names, model.exog.T, strict=True)):
        if name == outcome or np.any(values != 1):
            frame[name.replace("`", "")] = values
            terms.append(written(name.replace("`", "")))
    constant = "1" if len(terms) == len(model.exog_names) else "0"
    formula = f"{terms[0]} ~ {' + '.join([constant, *terms[1:]])}{offset}"
    return replace(base, frame=frame, fields=base.fields | {"formula": formula})
