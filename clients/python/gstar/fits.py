"""A fit of statsmodels or pyfixest as the fields of a request, with the rows that it was fitted on."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gstar_core.errors import InputError
from gstar_core.formats.tables import Dump
from gstar_core.language.syntax import written

_ESTIMATORS = {"OLS": "ols", "WLS": "ols", "Logit": "logit", "Probit": "probit", "Poisson": "poisson"}
_FAMILIES = {
    "Gaussian Identity": "ols",
    "Binomial Logit": "logit",
    "Binomial Probit": "probit",
    "Poisson Log": "poisson",
}
_PYFIXEST = {"feols": "feols(", "fepois": "fepois("} | {
    f"feglm-{link}": f"feglm(family = {family}, "
    for link, family in (("logit", "binomial"), ("probit", "binomial(probit)"), ("gaussian", "gaussian"))
}
_OF_A_VARIANCE = {"vcov", "df", "small_sample", "cluster_factor", "multiway", "conventions", "strata"}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One way to write a fit as a request."""

    frame: pd.DataFrame
    fields: dict[str, Any]
    variance: dict[str, Any]
    """The fields under which `regression` gives the fit's own errors."""
    estimates: "pd.Series[float]"
    n_obs: float

    def with_variance(self, sent: dict[str, Any]) -> dict[str, Any]:
        return self.fields | ({} if sent.keys() & _OF_A_VARIANCE else self.variance)

    def check(self, result: Dump) -> None:
        """`result` is that of the same regression. Programs order and name their terms differently."""
        if (n_obs := result["n_obs"] + result["n_dropped"].get("separated", 0)) != self.n_obs:
            raise _differs(f"gstar finds {n_obs:,} rows and the fit {self.n_obs:,.0f}; do some have no cluster?")
        rows = {row["term"]: row for row in result["coefficients"]}
        # Those programs stop their iterations earlier than gstar does.
        share = 1e-4 if result["settings"]["estimator"] == "ols" else 1e-2
        for name, estimate in self.estimates.items():
            if not any(
                abs(row["estimate"] - estimate) <= 1e-6 * abs(estimate) + share * (row["std_error"] or 0)
                for row in ([rows[name]] if name in rows else rows.values())
            ):
                raise _differs(
                    f"the fit's estimate for {name}, {estimate:.7g}, is not gstar's. The fit may not have converged, "
                    "or may have collinear terms. With data and a formula in its place, gstar's own are shown"
                )


def _differs(detail: str) -> InputError:
    return InputError("differs_from_fit", detail, "data")


def _refused(detail: str) -> InputError:
    return InputError("unsupported_fit", f"{detail}; give the data and a formula in its place", "data")


def readings(fit: Any, sent: dict[str, Any]) -> Iterator[Reading]:
    """First with the fit's own formula, which keeps its structure. `sent` are the request's other fields."""
    if taken := sorted(sent.keys() & {"formula", "command", "subset", "weights", "weight_type", "estimator"}):
        raise InputError("conflicting_fields", f"a fit has its own '{taken[0]}'; leave it out", taken[0])
    for reading in _of_pyfixest(fit) if hasattr(fit, "_fml") else _of_statsmodels(fit, sent):
        if sent.get("cluster") is not None:
            yield replace(
                _clustered(reading, sent["cluster"]), variance=reading.variance if reading.fields.get("cluster") else {}
            )
        elif "cluster" in reading.fields:
            yield reading
        else:
            raise InputError(
                "missing_field", "the fit has no clusters; give 'cluster': columns, values or []", "cluster"
            )


def _clustered(reading: Reading, clusters: Any) -> Reading:
    """By columns' names, or by values: one for each of the fit's rows, or a pandas object with their index."""
    if isinstance(clusters, str) or (isinstance(clusters, list | tuple) and len(clusters) < 7):
        return replace(reading, fields=reading.fields | {"cluster": clusters})
    values, frame = pd.DataFrame(clusters), reading.frame.copy(deep=False)
    if isinstance(clusters, pd.Series | pd.DataFrame) and values.index.is_unique:
        values = values.reindex(frame.index)
    if len(values) != len(frame):
        raise InputError("invalid_value", f"the fit has {len(frame):,} rows, and 'cluster' {len(values):,}", "cluster")
    names = []
    for place, (label, column) in enumerate(values.items(), 1):
        is_free = isinstance(label, str) and (label not in frame or np.array_equal(frame[label], column))
        names.append(str(label) if is_free else f"cluster_{place}")
        frame[names[-1]] = column.to_numpy()
    return replace(reading, frame=frame, fields=reading.fields | {"cluster": names})


def _translated(formula: str) -> str:
    """patsy's and formulaic's spellings, outside names in backticks."""
    text = re.sub(r"""Q\((["'])(.*?)\1\)""", r"`\2`", formula)
    text = re.sub(r",\s*(?:Treatment|contr\.treatment)\((?:reference\s*=|base\s*=)?([^()]*)\)", r", base=\1", text)
    spellings = {"np.": "", "numpy.": "", "**": "^", "arcsinh": "asinh"}
    return re.sub(r"`[^`]*`|\b(?:np|numpy)\.|\*\*|\barcsinh", lambda each: spellings.get(each[0], each[0]), text)


def _in_fixest(correction: str) -> str:
    """pyfixest's names for the arguments of `ssc` follow fixest's, which changed from `adj` to `K.adj` and so on."""
    return ".".join(word.upper() if word in ("k", "g") else word for word in correction.split("_"))


def _of_pyfixest(fit: Any) -> Iterator[Reading]:
    if fit._method not in _PYFIXEST or not hasattr(fit, "_data"):
        raise _refused("of pyfixest's fits, gstar takes those of feols, fepois and feglm that keep their data")
    own = fit._ssc_dict if fit._is_clustered else {}
    corrections = [
        f"{_in_fixest(name)} = {str(value).upper() if isinstance(value, bool) else repr(value)}"
        for name, value in own.items()
    ]
    arguments = [_translated(fit._fml), "fixef.rm = 'none'", f"ssc = ssc({', '.join(corrections)})"]
    arguments += [f"offset = ~{_translated(offset)}"] if (offset := getattr(fit, "_offset_name", None)) else []
    fields: dict[str, Any] = {"command": f"{_PYFIXEST[fit._method]}{', '.join(arguments)})"}
    if fit._weights_name:
        is_a_count = fit._weights_type == "fweights"
        fields |= {"weights": fit._weights_name} | ({"weight_type": "frequency"} if is_a_count else {})
    if fit._is_clustered or fit._vcov_type == "hetero":
        fields["cluster"] = list(fit._clustervar or []) if fit._is_clustered else []
    jackknives = {"CRV3": {"vcov": "CV3"}, "HC2": {"vcov": "CV2"}, "HC3": {"vcov": "CV3", "small_sample": "none"}}
    variance = jackknives.get(fit._vcov_type_detail, {})
    yield Reading(frame=fit._data, fields=fields, variance=variance, estimates=fit.coef(), n_obs=fit._N)


def _of_statsmodels(fit: Any, sent: dict[str, Any]) -> Iterator[Reading]:
    model = getattr(fit, "model", None)
    family = getattr(model, "family", None)
    kind = type(model).__name__
    estimator = _ESTIMATORS.get(kind) or _FAMILIES.get(
        f"{type(family).__name__} {type(getattr(family, 'link', None)).__name__}"
    )
    if (
        model is None
        or estimator is None
        or kind not in (*_ESTIMATORS, "GLM")
        or np.ndim(model.data.orig_endog.squeeze()) > 1
    ):
        raise _refused("of statsmodels' fits, gstar takes OLS, WLS, Logit, Probit, Poisson and the same as GLM")
    index = pd.RangeIndex(len(model.endog)) if model.data.row_labels is None else model.data.row_labels
    extras, fields, offset = _beside_the_formula(model, pd.DataFrame(index=index))
    estimates = pd.Series(np.asarray(fit.params), model.exog_names)
    fields["estimator"], frame = estimator, getattr(model.data, "frame", None)
    n_obs = extras["gstar_weights"].sum() if "weight_type" in fields else len(index)
    known = isinstance(frame, pd.DataFrame) and frame.index.is_unique
    frame = (
        frame.loc[index].assign(**{name: extras[name] for name in extras.columns})
        if known and frame is not None
        else extras
    )
    base = Reading(frame=frame, fields=fields, variance={}, estimates=estimates, n_obs=n_obs)
    base = _with_own_variance(base, fit)
    if known:
        yield replace(base, fields=base.fields | {"formula": _translated(model.formula) + offset})
    # The columns of the design matrix do not say which variable they come from.
    if not (known and sent.keys() & {"margins", "treatment"}):
        yield _as_a_matrix(base, model, offset)


def _beside_the_formula(model: Any, columns: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any], str]:
    fields: dict[str, Any] = {}
    for name in (
        ("weights", "var_weights", "freq_weights") if type(model).__name__ != "GLM" else ("var_weights", "freq_weights")
    ):
        if np.any(np.asarray(weights := getattr(model, name, 1)) != 1):
            if fields:
                raise _refused("gstar takes one kind of weights, and this fit has two")
            columns["gstar_weights"] = weights
            fields = {"weights": "gstar_weights"} | ({"weight_type": "frequency"} if name == "freq_weights" else {})
    # statsmodels keeps the logarithm of an exposure.
    if offsets := [each for name in ("offset", "exposure") if (each := getattr(model, name, None)) is not None]:
        columns["gstar_offset"] = sum(map(np.asarray, offsets))
    return columns, fields, " + offset(gstar_offset)" * bool(offsets)


def _with_own_variance(reading: Reading, fit: Any) -> Reading:
    is_linear = type(fit.model).__name__ in ("OLS", "WLS")
    variance: dict[str, Any] = {} if fit.use_t else {"df": "normal"}
    if fit.cov_type == "cluster":
        variance["small_sample"] = "areg" if fit.cov_kwds.get("use_correction", True) else "none"
        groups = fit.cov_kwds["groups"]
        groups = np.column_stack(groups) if isinstance(groups, tuple) else groups
        if isinstance(groups, np.ndarray) and groups.ndim == 1:
            # Only their values are kept, so the column is looked for.
            twins = (name for name, column in reading.frame.items() if np.array_equal(column, groups))
            groups = pd.Series(groups, reading.frame.index, name=next(twins, "cluster"))
        return replace(_clustered(reading, groups), variance=variance)
    robust = {"HC0": {"small_sample": "none"}, "HC1": {"small_sample": "areg"}, "HC2": {"vcov": "CV2"}}
    robust["HC3"] = {"vcov": "CV3", "small_sample": "none"}
    if fit.cov_type not in robust:
        return reading
    return replace(_clustered(reading, []), variance=variance | robust[fit.cov_type if is_linear else "HC0"])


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


def side_by_side(found: Sequence[Reading]) -> tuple[pd.DataFrame, list[str | None]]:
    """One frame for several fits, with the condition for each one's rows. Fits on the same rows share them."""
    frames: list[pd.DataFrame] = []
    homes = []
    for own in (reading.frame for reading in found):
        shared = (each.columns.intersection(own.columns) for each in frames)
        agreeing = (
            place
            for place, names in enumerate(shared)
            if frames[place][names].equals(own[names]) and frames[place].index.equals(own.index)
        )
        homes.append(home := next(agreeing, len(frames)))
        frames[home : home + 1] = [
            own if home == len(frames) else frames[home].join(own[own.columns.difference(frames[home].columns)])
        ]
    if len(frames) == 1:
        return frames[0], [None] * len(found)
    stacked = pd.concat([frame.assign(gstar_fit=place) for place, frame in enumerate(frames, 1)], ignore_index=True)
    return stacked, [f"gstar_fit == {home + 1}" for home in homes]
