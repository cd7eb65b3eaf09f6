"""The wild cluster linearized bootstraps of likelihood models: WCLR and WCLU, each with C or S.

Near any estimates, a Newton step is a weighted least-squares regression. These bootstraps reweight that regression's
residuals: WCLU at the unrestricted estimates, and WCLR at those under each null.
"""

from dataclasses import dataclass, replace

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Linearization
from gstar_core.inference.bootstrap.reweighted_scores import ScoreReweighting
from gstar_core.inference.bootstrap.wild_kernel import WildErrors, WildKernel, WildTerm
from gstar_core.inference.bootstrap.wild_least_squares import LeastSquaresBootstrap
from gstar_core.inference.bootstrap.wild_search import Simulator
from gstar_core.inference.leverage import jackknife_of
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.statistics import studentized, wald_statistics
from gstar_core.inference.variance.record import Variance
from gstar_core.model.fitted import Model
from gstar_core.model.linearized import as_least_squares, linearized
from gstar_core.spec.bootstrap import WildForm


def unrestricted_bootstrap(model: Model, variance: Variance, groups: Grouping, form: WildForm) -> LeastSquaresBootstrap:
    """WCLU is WCU of the least-squares problem at the estimates (methods.md, B9)."""
    working, linear = linearized(model)
    terms = [replace(term, groups=linear.groups(term.groups)) for term in variance.terms]
    return LeastSquaresBootstrap(working, replace(variance, terms=terms), linear.groups(groups), form)


@dataclass(frozen=True, kw_only=True)
class RestrictedLinearized:
    """WCLR: compares the Wald statistic with draws from the least-squares problem at each null (methods.md, B9)."""

    model: Model
    variance: Variance
    groups: Grouping
    matrix: Floats
    jackknifed: bool

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        """The observed statistics where the estimates are that far (nulls × q) from the null, and their simulator.

        Both are NaN at a null under which the model cannot be fitted.
        """
        fit = self.model.fit
        assert fit.restricted is not None
        restricted = (fit.restricted(self.matrix, self.matrix @ fit.estimates - each) for each in distances)
        kernels = [None if linear is None else self._kernel(linear) for linear in restricted]
        observed = np.where([kernel is None for kernel in kernels], np.nan, self._observed(distances))
        return observed, lambda weights: np.array([self._simulated(kernel, weights) for kernel in kernels])

    def _observed(self, distances: Floats) -> Floats:
        """The t or F statistic at each null, under the candidate variance that is least favourable to rejection."""
        candidates = [each[:, :, None] for each in self.variance.covariances(self.model.fit.whitened(self.matrix))]
        if len(self.matrix) == 1:
            return studentized(distances[:, 0], np.max(candidates, axis=0)[0, 0].repeat(len(distances)))
        least: Floats = np.fmin.reduce(
            [wald_statistics(distances.T, each.repeat(len(distances), 2)) for each in candidates]
        )
        return least

    def _kernel(self, linear: Linearization) -> WildKernel:
        """The least-squares bootstrap of the regression that stands for the likelihood at one null."""
        projection = linear.projection
        groups = linear.groups(self.groups)
        alphas, triangle = np.linalg.qr((self.matrix @ linear.bread).T)
        vectors = flipped = [projection.residuals]
        # The restricted residuals still hold the step to the unrestricted estimates, and a fit's residuals must not.
        step = projection.basis.dot(projection.basis.total(weighted(projection.residuals, projection.weights)))
        projection = replace(projection, residuals=projection.residuals - step)
        if self.jackknifed:
            working = as_least_squares(self.model, replace(linear, projection=projection))
            flipped = jackknife_of(working, groups).hat.jackknifed(vectors, alphas)
        terms = [
            WildTerm(ScoreReweighting(projection, groups, linear.groups(term.groups)), term.factor, None, term.used)
            for term in self.variance.terms
        ]
        n_alone = len(self.variance.candidates) - 1
        return WildKernel(terms, n_alone, alphas * np.sign(triangle.diagonal()), WildErrors(vectors, flipped))

    def _simulated(self, kernel: WildKernel | None, weights: Floats) -> Floats:
        """Each draw's t or F statistic at one null."""
        if kernel is None:
            return np.full(weights.shape[1], np.nan)
        if len(self.matrix) > 1:
            statistics: Floats = kernel.joint(weights)[0]
            return statistics
        may_be_negative = not kernel.n_alone and min(kernel.factors) < 0
        return AffineDraws.from_rows(kernel.affine(weights), may_be_negative=may_be_negative).statistics(0)
