"""A hypothesis's statistic under other assignments, for the models that are not one least-squares regression.

Each is made one at a given null (methods.md, R3). A likelihood becomes its linearization at the restricted estimates.
With instruments, it is the regression of y − bx on them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gstar_core.arrays import Floats, Ints, chunks
from gstar_core.fit.fitting import estimator_for, fit_model
from gstar_core.inference.randomization.moving_terms import MovingTerms
from gstar_core.inference.randomization.reassignment import Reassignment
from gstar_core.inference.simulation.statistics import products_over_clusters, studentized, wald_statistics
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model

_UNIDENTIFIED = 1e-8

AtANull = Callable[[Floats], Floats]
"""From the hypothesis's values under a null (q) to each assignment's t or F statistic, without a factor."""


class Reassigned(Protocol):
    """One hypothesis, tested under any assignments at any null."""

    def over(self, assignments: Ints) -> AtANull:
        """The statistics of these assignments (n × G). One that has no estimate or no variance is NaN."""


def _moments(fits: Reassignment, contrast: Floats, assignments: Ints) -> tuple[Floats, Floats]:
    """For m outcomes and r contrasts: the estimates (m × r × n) and their covariances (m × r × m × r × n)."""
    estimates = []
    covariances = []
    for part in chunks(len(assignments), fits.numbers_each, 2**17):
        fitted = fits(assignments[part].astype(np.intp), with_scores=True)
        assert fitted.scores is not None
        own = np.einsum("rq,nqm->mrn", contrast, fitted.estimates)
        unidentified_part = np.einsum("rq,nqs,rs->n", contrast, fitted.unidentified, contrast)
        own[:, :, unidentified_part > _UNIDENTIFIED * ((contrast / fits.scale) ** 2).sum()] = np.nan
        scores = np.einsum("nqr,ngqm->mrgn", fitted.inverse @ contrast.T, fitted.scores)
        products = products_over_clusters(scores.reshape(-1, *scores.shape[2:]))
        estimates.append(own)
        covariances.append(products.reshape(*own.shape[:2], *own.shape))
    return np.concatenate(estimates, axis=-1), np.concatenate(covariances, axis=-1)


def _statistics(estimates: Floats, covariances: Floats) -> Floats:
    """t statistics for one contrast and F statistics for several, from r × n and r × r × n."""
    if len(estimates) == 1:
        return studentized(estimates[0], covariances[0, 0])
    sizes = np.sqrt(np.nanmedian(np.einsum("rrn->rn", covariances), axis=1, keepdims=True)) + 1e-300
    return wald_statistics(estimates / sizes, covariances / (sizes * sizes.T)[:, :, None])


class ReassignedLikelihood:
    """Studentizes the first Newton step from the fit under the null.

    That fit is the same under every assignment if the null leaves the treatment no effect, and then the test is exact.
    """

    def __init__(self, moving: MovingTerms, hypothesis: Hypothesis) -> None:
        self._moving = moving
        self._hypothesis = hypothesis
        self._contrast = moving.contrast(hypothesis)

    def over(self, assignments: Ints) -> AtANull:
        moving = self._moving
        restricted = moving.model.fit.restricted
        assert restricted is not None

        def at(values: Floats) -> Floats:
            if (linear := restricted(self._hypothesis.matrix, values)) is None:
                return np.full(len(assignments), np.nan)
            controls = moving.controls_at(linear)
            columns: Iterable[Floats] = map(linear.columns, moving.columns_by_path())
            fits = Reassignment(controls, columns, [controls.projection.residualize(linear.projection.residuals)])
            estimates, covariances = _moments(fits, self._contrast, assignments)
            return _statistics(estimates[0], covariances[0, :, 0])

        return at


def reduced_form_of(model: Model) -> Model:
    """The regression of an instrumented model's outcome on its exogenous terms and its instruments, by name."""

    def make() -> Model:
        formula = model.formula
        formula = replace(formula, terms=(*formula.terms, *formula.instruments), endogenous=(), instruments=())
        specification = model.specification.model_copy(update={"estimator": "ols", "hypotheses": []})
        estimator = estimator_for(specification, formula)
        fit = fit_model(estimator, specification, formula, model.sample, model.limits)
        return replace(model.with_fit(fit), specification=specification, formula=formula, estimator=estimator)

    return model.remembered((reduced_form_of, model.clusters), make)


@dataclass(frozen=True)
class ReassignedInstruments:
    """Imbens and Rosenbaum's test, which holds however weak the instruments are.

    If the coefficient is b, then y − bx is the same under every assignment of the instruments. Their estimates are
    linear in b and the variances quadratic, so each assignment is fitted only once.
    """

    fits: Reassignment
    """Of the outcome and of the endogenous regressor."""
    contrast: Floats
    multiple: float
    """That of the coefficient which the hypothesis restricts."""

    @classmethod
    def of(cls, model: Model, moving: MovingTerms, hypothesis: Hypothesis) -> "ReassignedInstruments":
        """For an instrumented model, and the terms that move in its `reduced_form_of`."""
        controls = moving.controls
        stages = model.fit.stages
        vectors: Sequence[Floats] = (stages.outcome, stages.endogenous[:, 0])
        fits = Reassignment(controls, moving.columns_by_path(), [*map(controls.projection.residualize, vectors)])
        estimated = [coefficient in moving.model.fit.coefficients for coefficient in moving.coefficients]
        return cls(fits, np.eye(len(estimated))[estimated], float(hypothesis.matrix[0, -1]))

    def over(self, assignments: Ints) -> AtANull:
        estimates, covariances = _moments(self.fits, self.contrast, assignments)

        def at(values: Floats) -> Floats:
            mixture = np.array([1, -values[0] / self.multiple])
            at_the_null = np.einsum("m,mrlsn,l->rsn", mixture, covariances, mixture, optimize=True)
            return _statistics(np.tensordot(mixture, estimates, 1), at_the_null)

        return at
