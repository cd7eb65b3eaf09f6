"""Two-stage least squares: what `ols` means for a formula with instruments."""

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, weighted
from gstar_core.errors import InputError, listing
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.least_squares import goodness_of_fit, regressor_warnings, require_estimable
from gstar_core.fit.record import FirstStage, Fit, Geometry, Projection
from gstar_core.fit.regressors import COLLINEAR, build_regressors, centre, squared_length
from gstar_core.fit.supplies import Supply
from gstar_core.language.terms import INTERCEPT


def two_stage(design: Design, outcome: Floats) -> Fit:
    """Regresses the endogenous terms on the instruments, and the outcome on their fitted values (methods.md, F4)."""
    exogenous, endogenous = design.terms, design.endogenous
    # A control is its own instrument, whether or not it is listed among them too.
    inside = {coefficient for term in exogenous for coefficient in term.coefficients}
    excluded = [term for term in design.instruments if not inside.issuperset(term.coefficients)]
    intercept, effects, n_obs, limits = design.has_intercept, design.effects, design.sample.n_obs, design.limits
    n_rows, weights, has_constant = len(outcome), effects.weights, intercept or bool(effects.intercepts)
    first = build_regressors([*exogenous, *excluded], intercept, effects, n_rows, limits)
    names = [coefficient for term in endogenous for coefficient in term.coefficients]
    outside = {coefficient for term in excluded for coefficient in term.coefficients} - inside
    n_exogenous = sum(coefficient not in outside for coefficient in first.coefficients)
    if (n_excluded := len(first.coefficients) - n_exogenous) < len(names) or not names:
        lost = [coefficient.name for coefficient in first.dropped if coefficient in outside]
        detail = f"{len(names)} endogenous terms have {n_excluded} usable instruments"
        raise InputError("not_identified", detail + (f"; collinear: {listing(lost)}" if lost else ""), "formula")
    require_estimable(first, excluded, effects, n_obs)
    limits.require("max_memory_bytes", 32 * n_rows * len(names), "the memory for the endogenous terms, in bytes,")

    columns = [term.column(index, n_rows) for term in endogenous for index in range(len(term.coefficients))]
    centred, means = zip(*(centre(v, weights) if has_constant else (v, 0.0) for v in (*columns, outcome)), strict=True)
    # Each column lies together in memory, as every later pass takes one at a time.
    swept = np.asfortranarray(effects.sweep(np.array(centred).T))
    loadings = np.column_stack([first.basis.total(weighted(column, weights)) for column in swept.T])
    is_exogenous = np.arange(first.basis.width) < n_exogenous
    net = np.subtract(swept, first.basis.dot(loadings * is_exogenous[:, None]), order="F")
    turn, triangle = np.linalg.qr(loadings[n_exogenous:, :-1])
    for coefficient, pivot, values in zip(names, triangle.diagonal(), centred, strict=False):
        if pivot**2 <= COLLINEAR**2 * squared_length(values, weights):
            detail = f"the instruments explain nothing of {coefficient.name} beyond the other terms and fixed effects"
            raise InputError("not_identified", detail, "formula")

    inverse, transform = np.linalg.inv(triangle), first.transform[:n_exogenous, :n_exogenous]
    on_exogenous = transform @ loadings[:n_exogenous]
    on_exogenous[: int(first.coefficients[0] is INTERCEPT)] += means
    slopes = inverse @ (loadings[n_exogenous:, -1] @ turn)
    estimates = np.concatenate([on_exogenous[:, -1] - on_exogenous[:, :-1] @ slopes, slopes])
    bread = linalg.block_diag(transform, inverse)
    bread[:n_exogenous, n_exogenous:] = -on_exogenous[:, :-1] @ inverse
    rotation = linalg.block_diag(np.eye(n_exogenous), turn)
    residuals = net[:, -1] - net[:, :-1].dot(slopes)
    second = Projection(first.basis.times(rotation), effects, residuals)
    k = len(estimates)
    dispersion, statistics = goodness_of_fit(outcome, swept[:, -1], residuals, effects, k, n_obs, centred=has_constant)
    return Fit(
        coefficients=(*first.coefficients[:n_exogenous], *names),
        dropped=first.dropped,
        estimates=estimates,
        bread=bread,
        scores=second.scores,
        dispersion=dispersion,
        n_slopes=k,
        effects=effects,
        terms=[*exogenous, *endogenous],
        geometry=Geometry(second, bread),
        statistics=statistics,
        warnings=regressor_warnings(first),
        first_stage=FirstStage(
            instruments=first.basis,
            n_exogenous=n_exogenous,
            endogenous=net[:, :-1],
            outcome=net[:, -1],
            rotation=rotation,
        ),
        aliases={
            coefficient: np.pad(alias[:n_exogenous], (0, len(names)))
            for coefficient, alias in first.aliases.items()
            if coefficient not in outside
        },
    )


ESTIMATOR = Estimator(
    name="ols",
    family="two-stage least squares",
    fit=two_stage,
    takes=Input.SUMS | Input.WEIGHTS | Input.ABSORBED_EFFECTS | Input.INSTRUMENTS | Input.SEVERAL_OUTCOMES,
    supplies=Supply.SCORES_AT_ANY_LEVEL
    | Supply.SCORES_OF_SINGLE_ROWS
    | Supply.CLASSICAL_VARIANCE
    | Supply.FIRST_STAGE
    | Supply.SECOND_STAGE,
    names_follow_formula=True,
)
