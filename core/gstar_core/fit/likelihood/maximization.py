"""Maximum likelihood by Newton's method, which either converges or says why it cannot."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.least_squares import regressor_warnings, require_estimable
from gstar_core.fit.likelihood.base import Likelihood, Maximum, NoMaximumError, along_restrictions
from gstar_core.fit.likelihood.incidental_parameters import incidental_parameters
from gstar_core.fit.likelihood.linearization import inverse_root
from gstar_core.fit.record import Fit, Geometry, Projection
from gstar_core.fit.regressors import Regressors
from gstar_core.fit.supplies import Supply

T = TypeVar("T")

_MOST_ITERATIONS = 200
_MOST_HALVINGS = 40
_CONVERGED = 1e-9
"""The largest change in any row's index."""


def _newton(likelihood: Likelihood, start: Floats, free: Floats) -> tuple[Floats, float, Floats, int]:
    """Maximizes along the columns of `free`. Returns the parameters, the value, minus the Hessian, and the steps."""
    parameters, step, flat_steps = start, None, 0
    value, gradient, hessian = likelihood.derivatives(parameters)
    for iteration in range(_MOST_ITERATIONS):
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            break
        curvature = free.T @ hessian @ free
        scale = np.sqrt(np.maximum(curvature.diagonal(), 1e-300))
        spectrum = np.linalg.eigvalsh(curvature / np.outer(scale, scale))
        if len(spectrum) and spectrum[0] < 1e-12 * spectrum[-1]:
            raise NoMaximumError(step)
        step = free @ np.linalg.solve(curvature, gradient @ free)
        if (change := likelihood.index_change(step).max()) < _CONVERGED:
            return parameters + step, value, hessian, iteration
        # Under separation the likelihood levels off while some indices still move by whole steps.
        is_flat = gradient @ step < 1e-10 * likelihood.scale
        flat_steps = flat_steps + 1 if is_flat else 0
        if flat_steps > 2 and change > 1e-3:
            raise NoMaximumError(step)
        if flat_steps > 4:
            return parameters, value, hessian, iteration
        for halvings in range(_MOST_HALVINGS):
            trial = likelihood.derivatives(parameters + step / 2**halvings)
            if trial[0] >= value - 1e-11 * (abs(value) + likelihood.scale * likelihood.basis.n_rows):
                parameters, (value, gradient, hessian) = parameters + step / 2**halvings, trial
                break
        else:
            break
    raise NoMaximumError(None)


def _refusal(step: Floats | None, regressors: Regressors, likelihood: Likelihood) -> InputError:
    if step is None:
        return InputError("not_converged", "the likelihood did not converge; rescale or simplify the model", "formula")
    step = step[: likelihood.basis.width]
    transform = regressors.transform[:, regressors.basis.width - len(step) :]
    movement = np.abs(transform @ step) / np.linalg.norm(regressors.transform, axis=1)
    names = [c.name for c, size in zip(regressors.coefficients, movement, strict=True) if size > 0.01 * movement.max()]
    culprits = listing([name for name in names if name != "Intercept"] or names)
    detail = (
        f"the estimates do not exist, because {culprits} can predict the outcome perfectly in some rows "
        "(separation); leave out those terms or rows, or fit a linear model"
    )
    return InputError("separation", detail, "formula")


def _search(likelihood: Likelihood) -> Maximum:
    transform = likelihood.reported.transform
    parameters, value, hessian, iterations = _newton(likelihood, likelihood.start, np.eye(len(likelihood.start)))
    root = inverse_root(hessian)

    def under(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
        shift, free = along_restrictions(matrix @ transform @ root, values - matrix @ transform @ parameters)
        found, _, curvature, _ = _newton(likelihood, parameters + root @ shift, root @ free)
        return found, curvature

    def restricted_scores(matrix: Floats, values: Floats, groups: Grouping) -> Floats:
        found, curvature = under(matrix, values)
        parts: Floats = likelihood.scores(found, groups) @ np.linalg.solve(curvature, (matrix @ transform).T)
        return parts

    return Maximum(
        estimates=transform @ parameters,
        value=value,
        iterations=iterations,
        bread=transform @ root,
        scores=lambda groups: likelihood.scores(parameters, groups) @ root,
        linearized=lambda: likelihood.linearized(parameters),
        restricted=lambda matrix, values: likelihood.linearized(under(matrix, values)[0]),
        restricted_scores=restricted_scores,
    )


def _if_found(function: Callable[..., T], *arguments: object) -> T | None:
    """Far from the estimates a likelihood may have no maximum that rounding lets a search find."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except (NoMaximumError, np.linalg.LinAlgError, InputError):
        return None


def maximum_likelihood(
    design: Design,
    likelihood: Likelihood,
    *,
    dummies_bias_slopes: bool = True,
    search: Callable[[], Maximum] | None = None,
) -> Fit:
    """The estimates, with the inverse of the observed Hessian as their bread (methods.md, F8)."""
    regressors, effects, n_obs, reported = design.regressors, design.effects, design.sample.n_obs, likelihood.reported
    require_estimable(regressors, design.terms, effects, n_obs)
    if n_obs <= len(coefficients := reported.coefficients):
        raise InputError("too_few_observations", f"{n_obs} observations cannot fit {len(coefficients)} parameters")
    quietly = np.errstate(all="ignore")
    try:
        found = quietly(search or partial(_search, likelihood))()
    except (NoMaximumError, np.linalg.LinAlgError) as failure:
        raise _refusal(getattr(failure, "step", None), regressors, likelihood) from None

    def restricted_scores(matrix: Floats, values: Floats, groups: Grouping) -> Floats:
        parts = _if_found(found.restricted_scores, matrix, values, groups)
        return np.full((groups.count, len(values)), np.nan) if parts is None else parts

    statistics = {"log_likelihood": found.value, "iterations": found.iterations}
    if likelihood.null_log_likelihood is not None:
        statistics["pseudo_r_squared"] = 1 - found.value / likelihood.null_log_likelihood
    return Fit(
        coefficients=coefficients,
        dropped=regressors.dropped,
        estimates=found.estimates,
        bread=found.bread,
        scores=quietly(found.scores),
        dispersion=1.0,
        dispersion_is_known=True,
        n_slopes=len(coefficients),
        effects=effects,
        terms=design.terms,
        geometry=Geometry(
            Projection(regressors.basis, effects, np.zeros(regressors.basis.n_rows)), reported.directions
        ),
        statistics=statistics,
        warnings=regressor_warnings(regressors) + (incidental_parameters(design) if dummies_bias_slopes else ()),
        restricted_scores=restricted_scores,
        linearized=quietly(found.linearized),
        restricted=partial(_if_found, found.restricted),
        aliases=reported.aliases,
        response=likelihood.response,
    )


def likelihood_estimator(name: str, fit: Callable[[Design, Floats], Fit]) -> Estimator:
    """The declaration of an estimator whose `fit` ends in `maximum_likelihood`."""
    return Estimator(
        name=name,
        family="likelihood models",
        fit=fit,
        takes=Input.WEIGHTS | Input.OFFSET | Input.SEVERAL_OUTCOMES,
        supplies=Supply.SCORES_AT_ANY_LEVEL
        | Supply.SCORES_OF_SINGLE_ROWS
        | Supply.CLASSICAL_VARIANCE
        | Supply.RESTRICTED_SCORES
        | Supply.LINEARIZATION,
        small_sample="clusters",
    )
