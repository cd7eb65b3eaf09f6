"""What the estimators share that start from two-stage least squares and move its estimates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import unsupported
from gstar_core.fit.record import Fit, Geometry
from gstar_core.fit.regressors import squared_length
from gstar_core.language.formula import Formula
from gstar_core.spec.requests import Request


def fitted_change(fit: Fit, step: Floats) -> Floats:
    """What a step in θ (k) adds to x'b, with the endogenous terms as they are and not as predicted."""
    n_exogenous = fit.stages.n_exogenous
    exogenous = fit.geometry.projection.basis.dot(step * (np.arange(len(step)) < n_exogenous))
    return exogenous + fit.stages.endogenous @ (fit.bread[n_exogenous:] @ step)


def moved(fit: Fit, step: Floats, figures: dict[str, float]) -> Fit:
    """The estimates, residuals and goodness of fit after a step in θ. The scores are still those of the first fit."""
    second = fit.geometry.projection
    residuals = second.residuals - fitted_change(fit, step)
    growth = squared_length(residuals, second.weights) / fit.statistics["rss"]
    statistics = {name: 1 - (1 - value) * growth for name, value in fit.statistics.items() if "r_squared" in name}
    statistics |= {"rss": fit.statistics["rss"] * growth, "rmse": fit.statistics["rmse"] * np.sqrt(growth)}
    return replace(
        fit,
        estimates=fit.estimates + fit.bread @ step,
        dispersion=fit.dispersion * growth,
        geometry=Geometry(replace(second, residuals=residuals), fit.geometry.directions),
        statistics=statistics | figures,
    )


def needs_instruments(name: str) -> Callable[[Request, Formula], None]:
    def check(request: Request, formula: Formula) -> None:
        if not formula.instruments:
            raise unsupported("estimator", f"{name} needs instruments, as in 'y ~ x | endogenous ~ z1 + z2'")

    return check
