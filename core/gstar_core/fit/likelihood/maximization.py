"""Maximum likelihood by Newton's method, which either converges or says why it cannot."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError, listing
from gstar_core.fit.effects.absorption import Effects
from gstar_core.fit.least_squares import regressor_warnings, require_estimable
from gstar_core.fit.likelihood.single_index import Family, Ordered, SingleIndex
from gstar_core.fit.record import Fit, Geometry, Projection
from gstar_core.fit.regressors import Regressors
from gstar_core.language.terms import TermColumns, named

_MOST_ITERATIONS = 200
_MOST_HALVINGS = 40
_CONVERGED = 1e-9
"""The largest change in any row's index."""


class _NoMaximumError(Exception):
    def __init__(self, step: Floats | None) -> None:
        self.step = step
        """The direction in which the likelihood rises for ever; None if the search merely failed."""


def _newton(family: Family, start: Floats, free: Floats) -> tuple[Floats, float, Floats, int]:
    """Maximizes along the columns of `free`. Returns the parameters, the value, minus the Hessian, and the steps."""
    parameters, step, flat_steps = start, None, 0
    value, gradient, hessian = family.derivatives(parameters)
    for iteration in range(_MOST_ITERATIONS):
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            break
        curvature = free.T @ hessian @ free
        scale = np.sqrt(np.maximum(curvature.diagonal(), 1e-300))
        spectrum = np.linalg.eigvalsh(curvature / np.outer(scale, scale))
        if len(spectrum) and spectrum[0] < 1e-12 * spectrum[-1]:
            raise _NoMaximumError(step)
        step = free @ np.linalg.solve(curvature, gradient @ free)
        if (change := family.index_change(step).max()) < _CONVERGED:
            return parameters + step, value, hessian, iteration
        # Under separation the likelihood levels off while some indices still move by whole steps.
        is_flat = gradient @ step < 1e-10 * family.scale
        flat_steps = flat_steps + 1 if is_flat else 0
        if flat_steps > 2 and change > 1e-3:
            raise _NoMaximumError(step)
        if flat_steps > 4:
            return parameters, value, hessian, iteration
        for halvings in range(_MOST_HALVINGS):
            trial = family.derivatives(parameters + step / 2**halvings)
            if trial[0] >= value - 1e-11 * (abs(value) + family.scale * family.basis.n_rows):
                parameters, (value, gradient, hessian) = parameters + step / 2**halvings, trial
                break
        else:
            break
    raise _NoMaximumError(None)


def _refusal(step: Floats | None, regressors: Regressors, family: Family) -> InputError:
    if step is None:
        return InputError("not_converged", "the likelihood did not converge; rescale or simplify the model", "formula")
    step = step[: family.basis.width]
    transform = regressors.transform[:, regressors.basis.width - len(step) :]
    movement = np.abs(transform @ step) / np.linalg.norm(regressors.transform, axis=1)
    names = [c.name for c, size in zip(regressors.coefficients, movement, strict=True) if size > 0.01 * movement.max()]
    culprits = listing([name for name in names if name != "Intercept"] or names)
    detail = (
        f"the estimates do not exist, because {culprits} can predict the outcome perfectly in some rows "
        "(separation); leave out those terms or rows, or fit a linear model"
    )
    return InputError("separation", detail, "formula")


def maximum_likelihood(
    name: str, regressors: Regressors, terms: Sequence[TermColumns], outcome: Floats, weights: Floats | None, n_obs: int
) -> Fit:
    effects = Effects([], weights)
    require_estimable(regressors, effects, n_obs)
    coefficients, transform, directions = regressors.coefficients, regressors.transform, regressors.transform
    aliases = regressors.aliases
    family: Family
    if name.startswith("ordered"):
        # The cut points take the intercept's place.
        family = Ordered(name, regressors.basis.times(np.eye(len(transform))[:, 1:]), outcome, weights)
        n_cuts = len(family.start) - family.basis.width
        coefficients = (*coefficients[1:], *(named(f"cut{cut + 1}", is_control=True) for cut in range(n_cuts)))
        directions = transform[[*range(1, len(transform)), *[0] * n_cuts]]
        transform = linalg.block_diag(transform[1:, 1:], np.eye(n_cuts))[-len(coefficients) :]
        transform[-n_cuts:, :-n_cuts] = -regressors.transform[0, 1:]
        aliases = {dropped: np.append(alias[1:], [-alias[0]] * n_cuts) for dropped, alias in aliases.items()}
    else:
        family = SingleIndex(name, regressors.basis, outcome, weights)
    if n_obs <= len(coefficients):
        raise InputError("too_few_observations", f"{n_obs} observations cannot fit {len(coefficients)} parameters")
    try:
        with np.errstate(all="ignore"):
            parameters, value, hessian, iterations = _newton(family, family.start, np.eye(len(family.start)))
    except _NoMaximumError as failure:
        raise _refusal(failure.step, regressors, family) from None
    root = linalg.solve_triangular(linalg.cholesky(hessian), np.eye(len(hessian)))

    def scores(groups: Grouping) -> Floats:
        with np.errstate(all="ignore"):
            whitened: Floats = family.scores(parameters, groups) @ root
        return whitened

    def restricted_scores(matrix: Floats, values: Floats, groups: Grouping) -> Floats:
        normals = (matrix @ transform).T
        start = parameters + root @ np.linalg.pinv(normals.T @ root) @ (values - parameters @ normals)
        try:
            with np.errstate(all="ignore"):
                found, _, curvature, _ = _newton(family, start, root @ linalg.null_space(normals.T @ root))
                parts: Floats = family.scores(found, groups) @ np.linalg.solve(curvature, normals)
        except (_NoMaximumError, np.linalg.LinAlgError):
            return np.full((groups.count, len(values)), np.nan)
        return parts

    statistics = {"log_likelihood": value, "pseudo_r_squared": 1 - value / family.null_log_likelihood}
    return Fit(
        coefficients,
        regressors.dropped,
        transform @ parameters,
        transform @ root,
        scores,
        1.0,
        len(coefficients),
        effects,
        terms,
        Geometry(Projection(regressors.basis, effects, np.zeros(len(outcome))), directions),
        statistics | {"iterations": iterations},
        regressor_warnings(regressors),
        restricted_scores=restricted_scores,
        aliases=aliases,
    )
