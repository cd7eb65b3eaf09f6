"""The bootstrapped Anderson-Rubin test, with a confidence set that is found exactly.

A draw's coefficients are linear in the null, and their variance quadratic. So the nulls at which its statistic crosses
the observed one are roots of a polynomial, and the p-value is a step function with a step at each (instruments.md).

A null β is written as an angle φ, with tan φ = (centre − β)/unit, so that the whole line, infinity included, is the
interval from −π/2 to π/2. There are l excluded instruments and n draws.
"""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit, Projection
from gstar_core.inference.bootstrap.reweighted_scores import ScoreReweighting, reweighted_totals
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays
from gstar_core.inference.bootstrap.wild_instruments import Terms
from gstar_core.inference.instruments.null_line import END, NullLine, at_angles, pieces_between, singular_angles
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.p_values import TIE
from gstar_core.inference.simulation.statistics import products_over_clusters, wald_statistics
from gstar_core.inference.simulation.tables import curve_points
from gstar_core.inference.wald.tests import Row


@dataclass(frozen=True)
class _Curves:
    """The F statistics of n draws as functions of the null's angle φ, by their coefficients in tan φ."""

    totals: Floats
    """The instruments' coefficients, linear in tan φ: 2 × l × n."""
    covariances: Floats
    """Their variance, quadratic in tan φ: 3 × l × l × n."""

    def take(self, draws: slice) -> "_Curves":
        """Those of some of the draws."""
        return _Curves(self.totals[..., draws], self.covariances[..., draws])

    def statistics(self, angles: Floats) -> Floats:
        """The F statistics at n × m angles, a row for each draw. A single draw serves for every row."""
        totals, covariances = (at_angles(each[..., None], angles) for each in (self.totals, self.covariances))
        count = len(totals)
        return wald_statistics(totals.reshape(count, -1), covariances.reshape(count, count, -1)).reshape(angles.shape)

    def singularities(self) -> Floats:
        """The angles at which a variance can cease to be positive definite."""
        return singular_angles(self.covariances.transpose(0, 3, 1, 2))

    def crossings(self, observed: "_Curves") -> Floats:
        """The angles at which each draw's statistic is the observed one, raised by what still counts as a tie."""
        count, n_draws = self.totals.shape[1:]
        shrunk = observed.covariances / (1 + TIE)
        if count == 1:
            quartics = _squared_times(self.totals, shrunk) - _squared_times(observed.totals, self.covariances)
            return singular_angles(quartics[:, :, None, None])
        # The determinant of this bordered matrix is the difference of the statistics, times those of the variances.
        bordered = np.zeros((3, 2 * count + 1, 2 * count + 1, n_draws))
        bordered[:, :count, :count] = self.covariances
        bordered[:, count:-1, count:-1] = -shrunk
        bordered[:2, -1, :count] = self.totals
        bordered[:2, -1, count:-1] = observed.totals
        bordered[:, :, -1] = bordered[:, -1]
        return singular_angles(bordered.transpose(0, 3, 1, 2))


def _squared_times(totals: Floats, variances: Floats) -> Floats:
    """For one instrument, the five coefficients of a squared total times a variance."""
    constant, slope = totals[:, 0]
    product = np.zeros((5, max(totals.shape[-1], variances.shape[-1])))
    for power, each in enumerate((constant**2, 2 * constant * slope, slope**2)):
        product[power : power + 3] += each * variances[:, 0, 0]
    return product


class AndersonRubinDraws:
    """Bootstraps the F test that the excluded instruments do not predict y − βx, at every β (methods.md, B6)."""

    def __init__(self, fit: Fit, groups: Grouping, terms: Terms) -> None:
        stages = fit.stages
        self.line = NullLine.of(fit)
        excluded = stages.instruments.dot(np.eye(stages.instruments.width)[:, stages.n_exogenous :])
        regressor = stages.endogenous[:, 0]
        residuals = stages.outcome - self.line.centre * regressor
        # Variances near one keep the polynomials well scaled.
        vectors = list(np.array([residuals, self.line.unit * regressor]) / np.sqrt(np.mean(residuals**2)))
        projection = Projection(stages.instruments, fit.effects, residuals)

        self.totals = reweighted_totals(fit.effects.weights, groups, excluded, vectors)
        self.maps = [
            (factor, ScoreReweighting(projection, groups, clusters).score_map(excluded, vectors, for_products=True))
            for clusters, factor in terms
        ]
        self.may_be_negative = any(factor < 0 for _, factor in terms)
        self.unweighted = np.ones((groups.count, 1))
        # Weights of one give back the sample itself.
        self.observed = self.simulate(self.unweighted, 0.0)[1]

    def simulate(self, weights: Floats, tangent: float) -> tuple[Floats, _Curves]:
        """The statistics at one null, and the curves. The former come from the scores, which keeps ties exact."""
        totals = self.totals @ weights
        count = len(self.totals)
        at_null = np.zeros((count, count, weights.shape[1]))
        covariances = np.zeros((3, *at_null.shape))
        for factor, score_map in self.maps:
            scores = score_map(weights)
            at_null += factor * products_over_clusters(scores[:, 0] + tangent * scores[:, 1])
            products = factor * products_over_clusters(scores.reshape(-1, *scores.shape[2:]))
            covariances += [products[::2, ::2], products[::2, 1::2] + products[1::2, ::2], products[1::2, 1::2]]
        statistics = wald_statistics(totals[:, 0] + tangent * totals[:, 1], at_null)
        return statistics, _Curves(totals.transpose(1, 0, 2), covariances)

    def steps(self, curves: _Curves) -> Floats:
        """3 × m: angles, and the changes there in the numbers of draws that are beyond the observed one and that exist.

        The counts start from zero below −π/2.
        """
        count, n_draws = curves.totals.shape[1:]
        parts = chunks(n_draws, 16 * count**2 * (count + 4))
        return np.hstack([self._steps(curves.take(part)) for part in parts])

    def _steps(self, curves: _Curves) -> Floats:
        """`steps` for as many draws as fit in the cache."""
        roots = [curves.crossings(self.observed)]
        if self.may_be_negative:
            roots += [curves.singularities(), self.observed.singularities().repeat(len(roots[0]), axis=0)]
        edges = np.sort(np.hstack(roots), axis=1)
        ends = np.full((len(edges), 1), END)
        edges = np.hstack([-ends, edges[:, : (edges < END).sum(axis=1).max()], ends])
        # The roots only say where to look: the statistics themselves decide between them.
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        simulated = curves.statistics(middles)
        observed = self.observed.statistics(middles)
        states = np.array([simulated > observed + TIE * np.maximum(observed, 1e-3), ~np.isnan(simulated + observed)])
        changes = np.diff(states.astype(float), prepend=0.0)
        kept = changes.any(axis=0) & (edges[:, :-1] < END)
        return np.vstack([edges[:, :-1][kept], changes[:, kept]])


@dataclass(frozen=True)
class AndersonRubinTest:
    """One hypothesis on a `multiple` of the endogenous coefficient, with its Wald `row`."""

    draws: AndersonRubinDraws
    row: Row
    multiple: float

    @property
    def _tangent(self) -> float:
        return self.draws.line.tangent(self.row["null_value"] / self.multiple)

    def draw(self, weights: Floats) -> dict[str, Floats]:
        """The draws' statistics at the hypothesis's own null, and their steps in the p-value over all nulls."""
        statistics, curves = self.draws.simulate(weights, self._tangent)
        return {"statistics": statistics, "steps": self.draws.steps(curves)}

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        """Adds the test's row and its confidence set."""
        draws = self.draws
        line = self.draws.line
        name = self.row["hypothesis"]
        statistic = float(draws.simulate(draws.unweighted, self._tangent)[0][0])
        row = self.row | {"statistic": statistic, "df_num": len(draws.totals)}
        if np.isnan(statistic):
            cause = "the variance of the instruments' coefficients is not positive definite under this null"
            tests.warn("no_statistic", f"there is no Anderson-Rubin test, because {cause}", about=name)
            tests.add_untestable(row | {"conf_low": None, "conf_high": None, "df": None})
            return
        row = tests.add(row, arrays["statistics"])
        if tests.only_p_values:
            return

        # The p-value between each two steps, from the running counts of all draws.
        steps = arrays["steps"]
        steps = steps[:, np.argsort(steps[0])]
        edges = np.concatenate([[-END], steps[0], [END]])
        beyond, existing = np.hstack([np.zeros((2, 1)), steps[1:].cumsum(axis=1)])
        p_values = beyond / np.where(existing > 0, existing, np.nan)
        if pieces_between(edges, np.isnan(p_values)):
            cause = "their variance is not positive definite"
            tests.warn(
                "untested_nulls", f"the confidence set includes values that cannot be tested, as {cause}", about=name
            )

        # The set, first in values of the null and then of t, as the plots take it.
        pieces = line.nulls(pieces_between(edges, ~(p_values < 1 - tests.confidence - 1e-12)), self.multiple)
        estimate = row["estimate"]
        scale = row["std_error"] if row["std_error"] > 0 else abs(self.multiple) * line.unit

        def p_values_at(points: Floats) -> Floats:
            nulls = (estimate - points * scale) / self.multiple
            at_those: Floats = p_values[np.searchsorted(steps[0], np.arctan((line.centre - nulls) / line.unit))]
            return at_those

        intervals = [((estimate - high) / scale, (estimate - low) / scale) for low, high in reversed(pieces)]
        tests.add_set(row, intervals, scale, curve_points(intervals), p_values_at)
