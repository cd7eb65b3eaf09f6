"""The continuously updated GMM estimator, whose weight matrix is taken at the estimates themselves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from gstar_core.arrays import Floats, qr_triangle, weighted
from gstar_core.errors import InputError
from gstar_core.fit.estimator import Design
from gstar_core.fit.estimators import gmm
from gstar_core.fit.estimators.two_stage import two_stage
from gstar_core.fit.instrumented import fitted_change, needs_instruments
from gstar_core.fit.record import Fit
from gstar_core.spec.results import Notice

_REACH = 4
"""Standard errors from two-step GMM, at which further searches start."""
_FAR = 1e4
_CLOSE_RIVAL = 3.84
"""A minimum whose J is higher by less than this is one that the data do not reject at 5%."""


@dataclass(frozen=True)
class _Criterion:
    """Hansen's J at any step from the two-step estimates, with its gradient and Hessian (methods.md, F15)."""

    moments: Floats
    """G × L, there."""
    slopes: Floats
    """k × G × L: what each part of the step takes from them."""
    roots: Floats
    """Of the clusters' copies, by which both are divided."""

    def at(self, step: Floats) -> tuple[float, Floats, Floats]:
        moments = self.moments - np.tensordot(step, self.slopes, 1)
        inverse = np.linalg.pinv(moments.T @ moments, hermitian=True)
        multipliers = inverse @ (totals := self.roots @ moments)
        rest, along = self.roots - moments @ multipliers, self.slopes @ multipliers
        mixed = rest @ self.slopes - along @ moments
        return float(totals @ multipliers), -2 * along @ rest, 2 * (mixed @ inverse @ mixed.T - along @ along.T)

    def minimum_from(self, start: Floats) -> tuple[float, Floats] | None:
        """None if the criterion only falls toward infinity."""
        step = optimize.minimize(
            lambda step: self.at(step)[:2], start, method="trust-exact", jac=True, hess=lambda step: self.at(step)[2]
        ).x
        # The search stops where rounding hides any fall in J. Newton's steps still gain digits there.
        for _ in range(20):
            value, gradient, hessian = self.at(step)
            if np.abs(step).max() > _FAR or np.linalg.eigvalsh(hessian)[0] <= 0:
                return None
            step = step - (change := np.linalg.solve(hessian, gradient))
            if np.abs(change).max() < 1e-8 * max(np.abs(step).max(), 1):
                return value, step
        return None


def continuously_updated(design: Design, outcome: Floats) -> Fit:
    """The lowest of the minima that are found from several starts."""
    if gmm.has_nothing_to_weight(fit := two_stage(design, outcome)):
        return fit
    moments, k, n_exogenous = gmm.ClusterMoments(design, fit), len(fit.estimates), fit.stages.n_exogenous
    design.limits.require("max_memory_bytes", 8 * (k + 4) * moments.at_start.size, "the memory for cue, in bytes,")
    whitener = moments.whitener(moments.at_start)
    influence, roots = moments.influence(whitener), np.sqrt(moments.copies)
    two_step = moments.at_start.sum(axis=0) @ influence
    # Steps are in the two-step estimates' standard errors, with the endogenous terms' own directions first.
    scale = qr_triangle((weighted(moments.at_start, 1 / roots) @ influence)[:, ::-1])[:, ::-1]

    def sums(values: Floats) -> Floats:
        return weighted(moments.of(values, moments.clusters), 1 / roots) @ whitener

    residuals = fit.geometry.projection.residuals - fitted_change(fit, two_step)
    criterion = _Criterion(sums(residuals), np.array([sums(fitted_change(fit, each)) for each in scale]), roots)
    away = _REACH * np.eye(k)[: k - n_exogenous]
    starts = [np.zeros(k), np.linalg.solve(scale.T, -two_step), *away, *-away]
    if not (minima := sorted(filter(None, map(criterion.minimum_from, starts)), key=lambda each: each[0])):
        detail = "cue's criterion has no minimum near two-step GMM, as happens with weak instruments or few clusters"
        raise InputError("not_converged", f"{detail}; use estimator = liml or gmm", "estimator")
    least, best = minima[0]
    step = two_step + best @ scale
    residuals = fit.geometry.projection.residuals - fitted_change(fit, step)
    found = moments.fit(step, moments.whitener(moments.of(residuals, moments.clusters)))
    if not any(value < least + _CLOSE_RIVAL and np.abs(other - best).max() > 1e-3 for value, other in minima):
        return found
    message = (
        "cue's criterion has several minima that fit about equally well. The estimates are those of the lowest that "
        "was found, and their standard errors do not allow for the others"
    )
    return replace(found, warnings=(*found.warnings, Notice(code="several_minima", message=message)))


ESTIMATOR = replace(gmm.ESTIMATOR, name="cue", fit=continuously_updated, check=needs_instruments("cue"))
