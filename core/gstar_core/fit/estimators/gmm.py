"""Two-step GMM, with a cluster-robust weight matrix and Hansen's J."""

from dataclasses import replace

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.estimators.two_stage import two_stage
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import squared_length
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import Formula
from gstar_core.spec.requests import Request


def two_step_gmm(design: Design, outcome: Floats) -> Fit:
    """Weights the moments by the inverse of their cluster-robust variance at the 2SLS residuals (methods.md, F5)."""
    fit, clusters, multipliers = two_stage(design, outcome), design.sample.cells(design.cluster), design.multipliers
    stages, second = fit.stages, fit.geometry.projection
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


def _check(request: Request, formula: Formula) -> None:
    if not formula.instruments:
        raise unsupported("estimator", "gmm needs instruments, as in 'y ~ x | endogenous ~ z1 + z2'")


ESTIMATOR = Estimator(
    name="gmm",
    family="GMM",
    fit=two_step_gmm,
    takes=Input.WEIGHTS | Input.ABSORBED_EFFECTS | Input.INSTRUMENTS,
    supplies=Supply.FIRST_STAGE,
    check=_check,
    depends_on_clusters=True,
    names_follow_formula=True,
)
