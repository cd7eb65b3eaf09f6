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
        self.model, self.groups, self.form = model, groups, form
        self.terms = [
            WildTerm(
                reweighting=ScoreReweighting(self.model.projection, groups, term.groups),
                factor=term.factor,
                jackknife=jackknife_of(self.model, term.groups) if form.vcov == "CV3" else None,
                used=term.used,
            )
            for term in variance.terms
        ]
        self.n_alone = len(variance.candidates) - 1
        self.may_be_negative = not self.n_alone and any(term.factor < 0 for term in self.terms)
        self.imposes_null = form.imposes_null

    def test(self, hypothesis: Hypothesis, row: Row) -> WildTest:
        model = self.model
        alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
        residuals, basis = model.projection.residuals, model.projection.basis
        if not self.imposes_null:
            vectors = [residuals]
        elif hypothesis.is_joint:
            distance = np.linalg.solve(triangle.T, model.estimates_of(hypothesis) - hypothesis.values)
            vectors = [residuals + basis.dot(alphas @ distance)]
        else:
            vectors = [residuals, basis.dot(alphas[:, 0] * row["std_error"] / triangle[0, 0])]
        flipped = vectors
        if self.form.is_jackknifed:
            flipped = jackknife_of(model, self.groups).hat.jackknifed(
                vectors, alphas if self.imposes_null else alphas[:, :0]
            )
        errors = WildErrors(removed=vectors, flipped=flipped)
        if hypothesis.is_joint:
            return _JointTest(row, WildKernel(self.terms, self.n_alone, alphas, errors))
        return _SingleTest(
            self, row, WildKernel(self.terms, self.n_alone, alphas @ triangle / row["std_error"], errors)
        )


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
        draws, error = (
            AffineDraws.from_rows(*arrays.by_block("affine"), may_be_negative=self.bootstrap.may_be_negative),
            self.row["std_error"],
        )
        row = tests.add_affine(self.row, draws, error)
        if not self.bootstrap.imposes_null:
            quantile = critical_value(tests.confidence, self.row["df"])
            add_unrestricted_intervals(row, draws.statistics(0), draws.constants() * error, tests.confidence, quantile)
