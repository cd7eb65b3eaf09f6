"""The wild cluster bootstrap for least squares, in all eight variants."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.inference.bootstrap.reweighted_scores import ScoreReweighting
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays, WildTest
from gstar_core.inference.bootstrap.wild_kernel import WildErrors, WildKernel, WildTerm
from gstar_core.inference.leverage import jackknife_of
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.tables import add_unrestricted_intervals
from gstar_core.inference.variance.record import Variance
from gstar_core.inference.wald.distributions import critical_value
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.fitted import Model
from gstar_core.spec.bootstrap import WildForm


class LeastSquaresBootstrap:
    """Sets up each hypothesis of a model: which residuals are reweighted, and by which variance (methods.md, B2)."""

    def __init__(self, model: Model, variance: Variance, groups: Grouping, form: WildForm) -> None:
        """`groups` share a weight, and `variance` is the one that studentizes the observed statistic."""
        self.model = model
        self.groups = groups
        self.form = form
        self.terms = [
            WildTerm(
                reweighting=ScoreReweighting(model.projection, groups, term.groups),
                factor=term.factor,
                jackknife=jackknife_of(model, term.groups) if form.vcov == "CV3" else None,
                used=term.used,
            )
            for term in variance.terms
        ]
        self.n_alone = len(variance.candidates) - 1
        self.may_be_negative = not self.n_alone and any(term.factor < 0 for term in self.terms)

    def test(self, hypothesis: Hypothesis, row: Row) -> WildTest:
        """The bootstrap of one hypothesis, whose Wald test is `row`."""
        model = self.model
        alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
        residuals = self._residuals(hypothesis, row, alphas, triangle)
        flipped = residuals
        if self.form.is_jackknifed:
            imposed = alphas if self.form.imposes_null else alphas[:, :0]
            flipped = jackknife_of(model, self.groups).hat.jackknifed(residuals, imposed)
        errors = WildErrors(removed=residuals, flipped=flipped)

        if hypothesis.is_joint:
            return _JointTest(row, WildKernel(self.terms, self.n_alone, alphas, errors))
        in_standard_errors = alphas @ triangle / row["std_error"]
        return _SingleTest(self, row, WildKernel(self.terms, self.n_alone, in_standard_errors, errors))

    def _residuals(self, hypothesis: Hypothesis, row: Row, alphas: Floats, triangle: Floats) -> list[Floats]:
        """The residuals to reweight, for a hypothesis whose contrasts are the orthonormal `alphas` times `triangle`.

        Imposing the null adds to them the tested regressors, times the estimates' distance from it. For one restriction
        that distance is t standard errors, and it is left open: the second vector is the slope in t.
        """
        model = self.model
        residuals = model.projection.residuals
        basis = model.projection.basis
        if not self.form.imposes_null:
            return [residuals]
        if hypothesis.is_joint:
            distance = np.linalg.solve(triangle.T, model.estimates_of(hypothesis) - hypothesis.values)
            return [residuals + basis.dot(alphas @ distance)]
        return [residuals, basis.dot(alphas[:, 0] * row["std_error"] / triangle[0, 0])]


@dataclass(frozen=True)
class _JointTest:
    """Each draw is one F statistic."""

    row: Row
    kernel: WildKernel

    def draw(self, weights: Floats) -> dict[str, Floats]:
        return {"statistics": self.kernel.joint(weights)}

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        tests.add(self.row, arrays["statistics"][0])


@dataclass(frozen=True)
class _SingleTest:
    """Each draw is a function of the null, from which the confidence set follows."""

    bootstrap: LeastSquaresBootstrap
    row: Row
    kernel: WildKernel

    def draw(self, weights: Floats) -> dict[str, Floats]:
        return {"affine": self.kernel.affine(weights)}

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        draws = AffineDraws.from_rows(*arrays.by_block("affine"), may_be_negative=self.bootstrap.may_be_negative)
        error = self.row["std_error"]
        row = tests.add_affine(self.row, draws, error)
        if not (self.bootstrap.form.imposes_null or tests.only_p_values):
            quantile = critical_value(tests.confidence, self.row["df"])
            add_unrestricted_intervals(row, draws.statistics(0), draws.constants() * error, tests.confidence, quantile)
