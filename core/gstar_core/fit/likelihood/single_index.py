"""Fits a likelihood in which the regressors enter each row through one number, with or without absorbed effects."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.estimator import Design, Estimator, Input, SeparationError
from gstar_core.fit.likelihood.absorbed import absorbed_maximum
from gstar_core.fit.likelihood.base import Likelihood, ReportedCoefficients
from gstar_core.fit.likelihood.index_model import IndexModel
from gstar_core.fit.likelihood.linearization import linearization, with_a_floor
from gstar_core.fit.likelihood.maximization import likelihood_estimator, maximum_likelihood
from gstar_core.fit.likelihood.newton_steps import Point, point_at
from gstar_core.fit.likelihood.separation import in_constant_levels, separated_rows
from gstar_core.fit.record import Fit, Linearization
from gstar_core.fit.response import Curve, Response


class SingleIndex(Likelihood):
    """Sums a likelihood over the rows, given what one row adds at any index (methods.md, F8)."""

    def __init__(self, design: Design, model: IndexModel, mean: Curve) -> None:
        regressors, self._design, self._model = design.regressors, design, model
        self.basis, self.weights, self.scale = regressors.basis, design.weights, model.scale
        self.response = Response(mean, is_exponential=model.is_exponential)
        self.constant = model.best_constant(design.offset, design.weights)
        self.start = self.basis.total(
            weighted(self.constant - (0 if design.offset is None else design.offset), self.weights)
        )
        self.null_log_likelihood = point_at(model, self.constant, self.weights).value
        self.reported = ReportedCoefficients(
            coefficients=regressors.coefficients,
            transform=regressors.transform,
            directions=regressors.transform,
            aliases=regressors.aliases,
        )

    def _point(self, parameters: Floats) -> Point:
        index, offset = self.basis.dot(parameters), self._design.offset
        return point_at(self._model, index if offset is None else index + offset, self.weights)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        point = self._point(parameters)
        return point.value, self.basis.total(point.slopes), self.basis.gram(point.curvatures)

    def scores(self, parameters: Floats, groups: Grouping) -> Floats:
        return self.basis.sums(self._point(parameters).slopes, groups)

    def linearized(self, parameters: Floats) -> Linearization:
        point = self._point(parameters)
        working = self._design.effects.reweighted(with_a_floor(point.curvatures, point.slopes))
        return replace(linearization(self.basis, working, point.slopes, self.reported.transform), index=point.index)


def fit_index_model(design: Design, model: IndexModel, mean: Curve) -> Fit:
    """Raises `SeparationError` with the rows to leave out, where the model can do without them."""
    if (rows := in_constant_levels(design, model.escapes)).any():
        raise SeparationError(rows)
    likelihood, biased = SingleIndex(design, model, mean), not model.is_exponential
    if design.effects.sets:
        return maximum_likelihood(
            design,
            likelihood,
            dummies_bias_slopes=biased,
            search=lambda: absorbed_maximum(design, model, likelihood.constant),
        )
    try:
        return maximum_likelihood(design, likelihood, dummies_bias_slopes=biased)
    except InputError as error:
        # In a plain binary model, the regressor that separates is usually a mistake that its author wants to hear of.
        if model.is_exponential and error.code in ("separation", "not_converged"):
            with np.errstate(all="ignore"):
                found = separated_rows(likelihood.basis, design.effects, model.escapes)
            if found is not None:
                raise SeparationError(found) from None
        raise


def index_estimator(name: str, fit: Callable[[Design, Floats], Fit]) -> Estimator:
    """The declaration of an estimator whose `fit` ends in `fit_index_model`."""
    estimator = likelihood_estimator(name, fit)
    return replace(estimator, takes=estimator.takes | Input.ABSORBED_EFFECTS)
