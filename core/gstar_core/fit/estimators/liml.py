"""Limited-information maximum likelihood, which has less bias than 2SLS where the instruments are many or weak."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, weighted
from gstar_core.errors import InputError
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.estimators.two_stage import two_stage
from gstar_core.fit.instrumented import moved, needs_instruments
from gstar_core.fit.likelihood.linearization import inverse_root
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply


def k_class(fit: Fit, reduction: float) -> Fit:
    """From two-stage least squares, with a κ that much below LIML's (methods.md, F14)."""
    if np.isnan(fit.dispersion):
        return fit
    stages, second = fit.stages, fit.geometry.projection
    n_exogenous, identity = stages.n_exogenous, np.eye(stages.endogenous.shape[1])
    # In these units the endogenous terms' fitted values are orthonormal, and orthogonal to the residuals.
    residuals = second.residuals / np.sqrt(fit.statistics["rss"])
    columns = np.column_stack([residuals, stages.endogenous @ fit.bread[n_exogenous:, n_exogenous:]])
    products = columns.T @ weighted(columns, second.weights)
    moments = stages.instruments.total(weighted(residuals, second.weights))
    explained = linalg.block_diag(moments @ moments, identity)
    try:
        kappa = 1 / (1 - linalg.eigvalsh(explained, products)[0]) - reduction
        root = inverse_root(identity - (kappa - 1) * (products[1:, 1:] - identity))
    except np.linalg.LinAlgError:
        detail = "the instruments say too little for the estimates to be finite; fuller always has estimates"
        raise InputError("not_identified", detail, "estimator") from None
    step = (1 - kappa) * np.sqrt(fit.statistics["rss"]) * root @ (products[0, 1:] @ root)
    fit = moved(fit, np.append(np.zeros(n_exogenous), step), {"kappa": float(kappa)})
    whitening, scores = linalg.block_diag(np.eye(n_exogenous), root), fit.geometry.projection.scores
    return replace(fit, bread=fit.bread @ whitening, scores=lambda groups: scores(groups) @ whitening)


def liml(design: Design, outcome: Floats) -> Fit:
    return k_class(two_stage(design, outcome), 0)


ESTIMATOR = Estimator(
    name="liml",
    family="LIML",
    fit=liml,
    takes=Input.SUMS | Input.WEIGHTS | Input.ABSORBED_EFFECTS | Input.INSTRUMENTS | Input.SEVERAL_OUTCOMES,
    supplies=Supply.SCORES_AT_ANY_LEVEL | Supply.SCORES_OF_SINGLE_ROWS | Supply.CLASSICAL_VARIANCE | Supply.FIRST_STAGE,
    check=needs_instruments("liml"),
    names_follow_formula=True,
)
