"""Two-stage least squares and two-step GMM."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.effects.absorption import Effects
from gstar_core.fit.least_squares import goodness_of_fit, regressor_warnings, require_estimable
from gstar_core.fit.record import Fit, Geometry, Instrumented, Projection
from gstar_core.fit.regressors import COLLINEAR, build_regressors, centre, squared_length
from gstar_core.language.terms import TermColumns, named
from gstar_core.limits import Limits

Terms = Sequence[TermColumns]


def two_stage(
    stages: tuple[Terms, Terms, Terms], intercept: bool, outcome: Floats, effects: Effects, n_obs: int, limits: Limits
) -> Fit:
    """`stages` holds the exogenous terms, the endogenous ones and the excluded instruments."""
    exogenous, endogenous, excluded = stages
    n_rows, weights, has_constant = len(outcome), effects.weights, intercept or bool(effects.groupings)
    first = build_regressors([*exogenous, *excluded], intercept, effects, n_rows, limits)
    names = [coefficient for term in endogenous for coefficient in term.coefficients]
    outside = {coefficient for term in excluded for coefficient in term.coefficients}
    n_exogenous = sum(coefficient not in outside for coefficient in first.coefficients)
    if (n_excluded := len(first.coefficients) - n_exogenous) < len(names) or not names:
        lost = [coefficient.name for coefficient in first.dropped if coefficient in outside]
        detail = f"{len(names)} endogenous terms have {n_excluded} usable instruments"
        raise InputError("not_identified", detail + (f"; collinear: {listing(lost)}" if lost else ""), "formula")
    require_estimable(first, effects, n_obs)
    limits.require("max_memory_bytes", 32 * n_rows * len(names), "the memory for the endogenous terms, in bytes,")

    columns = [term.column(index, n_rows) for term in endogenous for index in range(len(term.coefficients))]
    centred, means = zip(*(centre(v, weights) if has_constant else (v, 0.0) for v in (*columns, outcome)), strict=True)
    swept = effects.sweep(np.column_stack(centred))
    loadings = np.column_stack([first.basis.total(weighted(column, weights)) for column in swept.T])
    is_exogenous = np.arange(first.basis.width) < n_exogenous
    net = swept - first.basis.dot(loadings * is_exogenous[:, None])
    turn, triangle = np.linalg.qr(loadings[n_exogenous:, :-1])
    for coefficient, pivot, values in zip(names, triangle.diagonal(), centred, strict=False):
        if pivot**2 <= COLLINEAR**2 * squared_length(values, weights):
            detail = f"the instruments explain nothing of {coefficient.name} beyond the other terms and fixed effects"
            raise InputError("not_identified", detail, "formula")

    inverse, transform = np.linalg.inv(triangle), first.transform[:n_exogenous, :n_exogenous]
    on_exogenous = transform @ loadings[:n_exogenous]
    on_exogenous[: int(intercept)] += means
    slopes = inverse @ (loadings[n_exogenous:, -1] @ turn)
    estimates = np.concatenate([on_exogenous[:, -1] - on_exogenous[:, :-1] @ slopes, slopes])
    bread = linalg.block_diag(transform, inverse)
    bread[:n_exogenous, n_exogenous:] = -on_exogenous[:, :-1] @ inverse
    rotation = linalg.block_diag(np.eye(n_exogenous), turn)
    residuals = net[:, -1] - net[:, :-1] @ slopes
    second = Projection(first.basis.times(rotation), effects, residuals)
    k = len(estimates)
    dispersion, statistics = goodness_of_fit(outcome, swept[:, -1], residuals, effects, k, n_obs, centred=has_constant)
    return Fit(
        (*first.coefficients[:n_exogenous], *names),
        first.dropped,
        estimates,
        bread,
        second.scores,
        dispersion,
        k,
        effects,
        [*exogenous, *endogenous],
        Geometry(second, bread),
        statistics,
        regressor_warnings(first),
        instrumented=Instrumented(first.basis, n_exogenous, net[:, :-1], net[:, -1], rotation),
        aliases={
            coefficient: np.pad(alias[:n_exogenous], (0, len(names)))
            for coefficient, alias in first.aliases.items()
            if coefficient not in outside
        },
    )


def reduced_form(fit: Fit, values: Floats, n_obs: int) -> Fit:
    """The regression of a vector that is net of the exogenous terms on the orthonormal instruments."""
    assert fit.instrumented is not None
    basis, effects = fit.instrumented.instruments, fit.effects
    theta, identity = basis.total(weighted(values, effects.weights)), np.eye(basis.width)
    projection = Projection(basis, effects, values - basis.dot(theta))
    dispersion, statistics = goodness_of_fit(
        values, values, projection.residuals, effects, len(theta), n_obs, centred=False
    )
    n_exogenous = fit.instrumented.n_exogenous
    coefficients = tuple(named(f"instrument {index}", is_control=index < n_exogenous) for index in range(len(theta)))
    geometry = Geometry(projection, identity)
    return Fit(
        coefficients,
        (),
        theta,
        identity,
        projection.scores,
        dispersion,
        len(theta),
        effects,
        (),
        geometry,
        statistics,
        (),
        projection,
    )


def two_step_gmm(fit: Fit, clusters: Grouping, multipliers: Floats | None) -> Fit:
    """Weights the moments by their cluster-robust variance at the 2SLS residuals. `multipliers` count a resample."""
    stages, second = fit.instrumented, fit.geometry.projection
    assert stages is not None
    n_moments, k = stages.rotation.shape
    if n_moments == k or np.isnan(fit.dispersion):
        return fit

    def moments(residuals: Floats, groups: Grouping) -> Floats:
        return stages.instruments.sums(weighted(residuals, second.weights), groups)

    first_step = moments(second.residuals, clusters)
    copies = 1 if multipliers is None else np.maximum(multipliers[clusters.representative], 1)
    values, vectors = np.linalg.eigh((first_step.T / copies) @ first_step)
    if values[0] <= 1e-12 * values[-1] or clusters.count <= n_moments:
        detail = (
            f"{clusters.count:,} clusters cannot estimate the variance of {n_moments} moments; absorb dummies after "
            "'|', use fewer instruments, or use two-stage least squares"
        )
        raise InputError("singular_weight_matrix", detail, "estimator")
    root = vectors / np.sqrt(values)
    influence = root @ np.linalg.pinv(root.T @ stages.rotation).T
    step, n_exogenous = first_step.sum(axis=0) @ influence, stages.n_exogenous
    change = fit.bread @ step
    residuals = second.residuals - stages.endogenous @ change[n_exogenous:]
    residuals -= second.basis.dot(step * (np.arange(k) < n_exogenous))
    hansen = float(((moments(residuals, clusters).sum(axis=0) @ root) ** 2).sum())
    growth = squared_length(residuals, second.weights) / fit.statistics["rss"]
    statistics = {name: 1 - (1 - value) * growth for name, value in fit.statistics.items() if "r_squared" in name}
    statistics |= {"rss": fit.statistics["rss"] * growth, "rmse": fit.statistics["rmse"] * np.sqrt(growth)}
    statistics |= {
        "hansen_j": hansen,
        "hansen_df": n_moments - k,
        "hansen_p_value": special.chdtrc(n_moments - k, hansen),
    }
    return replace(
        fit,
        estimates=fit.estimates + change,
        scores=lambda groups: moments(residuals, groups) @ influence,
        statistics=statistics,
    )
