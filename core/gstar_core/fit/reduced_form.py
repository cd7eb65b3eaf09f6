"""The regression of one of an instrumented model's variables on all of its instruments."""

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.fit.least_squares import goodness_of_fit
from gstar_core.fit.record import Fit, Geometry, Projection
from gstar_core.fit.supplies import Supply
from gstar_core.language.terms import named_coefficient


def reduced_form(fit: Fit, values: Floats, n_obs: int) -> Fit:
    """The regression of a vector that is net of the exogenous terms on the orthonormal instruments."""
    basis, effects = fit.stages.instruments, fit.effects
    theta, identity = basis.total(weighted(values, effects.weights)), np.eye(basis.width)
    projection = Projection(basis, effects, values - basis.dot(theta))
    dispersion, statistics = goodness_of_fit(
        values, values, projection.residuals, effects, len(theta), n_obs, centred=False
    )
    n_exogenous = fit.stages.n_exogenous
    coefficients = tuple(
        named_coefficient(f"instrument {index}", is_control=index < n_exogenous) for index in range(len(theta))
    )
    return Fit(
        coefficients=coefficients,
        dropped=(),
        estimates=theta,
        bread=identity,
        scores=projection.scores,
        dispersion=dispersion,
        n_slopes=len(theta),
        effects=effects,
        terms=(),
        geometry=Geometry(projection, identity),
        supplies=Supply.HAT_MATRIX,
        statistics=statistics,
    )
