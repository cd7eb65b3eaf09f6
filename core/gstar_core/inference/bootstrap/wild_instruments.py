"""WRE, the wild bootstrap of the t test of one endogenous regressor.

Under the null β₀, the structural residuals are u = y − β₀x, net of the exogenous terms. The first stage is fitted with
u as a further regressor, which makes it efficient. A draw gives both equations' residuals the same weights, rebuilds x
and y from them, and estimates β by two-stage least squares again.

Write the observed statistic at a null as t = T/H, and measure x in standard errors, so that H·u = Hû + Tx. Let p₀₀, p₀₁
and p₁₁ be the cross-products of what the instruments leave of û and x. The coefficient of H·u in the efficient first
stage is then q/P, with

    q = p₀₁H + p₁₁T,    f = p₀₀H + p₀₁T,    P = fH + qT.

So every part of a draw is a polynomial in H and T once it is multiplied by P, and the confidence set needs no grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gstar_core.arrays import Floats, chunks, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.record import Fit, Projection
from gstar_core.inference.bootstrap.reweighted_scores import ScoreReweighting, reweighted_totals
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.grid_search import WHOLE_LINE, shown_points
from gstar_core.inference.simulation.polynomial_draws import polynomial_set, times
from gstar_core.inference.simulation.statistics import studentized
from gstar_core.inference.wald.tests import Row

Terms = Sequence[tuple[Grouping, float]]
"""The variance's groupings with their signed factors."""

MOST_NUMBERS_IN_A_DRAW = 64
"""Its statistic, and its N and D on each of three stretches."""
_NEAR_AN_END = 1e-6


class RestrictedEfficient:
    """Davidson and MacKinnon's WRE, which draws the outcome and the endogenous regressor anew (methods.md, B5).

    It tests a `multiple` of that regressor's coefficient. There are l excluded instruments Z, made orthonormal.
    """

    def __init__(self, fit: Fit, groups: Grouping, terms: Terms, multiple: float, std_error: float) -> None:
        stages = fit.stages
        weights = fit.effects.weights
        residuals = fit.geometry.projection.residuals
        identity = np.eye(stages.instruments.width)
        excluded = stages.instruments.dot(identity[:, stages.n_exogenous :])
        exogenous = Projection(stages.instruments.times(identity[:, : stages.n_exogenous]), fit.effects, residuals)

        # û and x, each split into what the instruments explain and the rest. No statistic depends on their common
        # unit or on that of p, so those are chosen to keep high powers within the range of numbers.
        pair = np.column_stack([residuals, stages.endogenous[:, 0] * std_error / multiple])
        pair /= np.linalg.norm(excluded.T @ weighted(pair[:, 1], weights))
        self.loadings = excluded.T @ weighted(pair, weights)
        explained = excluded @ self.loadings
        rest = pair - explained
        products = rest.T @ weighted(rest, weights)
        self.products = products / np.trace(products) if products.any() else np.diag([1.0, 0.0])

        # At every null, both equations' residuals are combinations of these four vectors.
        vectors = [*pair.T, *rest.T]
        self.totals = reweighted_totals(weights, groups, excluded, vectors)
        self.terms = [
            (
                factor,
                ScoreReweighting(exogenous, groups, clusters).score_map(excluded, vectors),
                reweighted_totals(weights, clusters, excluded, list(explained.T)),
            )
            for clusters, factor in terms
        ]
        self.may_be_negative = any(factor < 0 for _, factor in terms)
        self.numbers_each = self.totals[..., 0].size * max(clusters.count for clusters, _ in terms)
        """In one draw's scores."""

    def stretches(self) -> list[tuple[float, float]]:
        """The values of s = t/(1 + |t|) at which the stretches of the search start and end.

        One ends where P is least. P then has no negative coefficient on any of them, and its powers lose no digits.
        """
        _, mixed, _, own = self.products.ravel()
        least = float(-mixed / (own + abs(mixed))) if mixed else 0.0
        is_inside = _NEAR_AN_END < abs(least) < 1 - _NEAR_AN_END
        sides = ([0, least, end] if is_inside and least * end > 0 else [0, end] for end in (-1.0, 1.0))
        return [ends for side in sides for ends in pairwise(side)]

    def polynomials(self, weights: Floats, places: Sequence[Sequence[float]]) -> list[tuple[Floats, Floats]]:
        """Each draw's N and D, whose statistic is N/(H√D). A place is a stretch's two values of s, or a single one."""
        totals = self.totals @ weights
        numerators, multipliers = zip(*(self._parts(totals, np.array(place)) for place in places), strict=True)
        stacked = np.ascontiguousarray(np.concatenate(multipliers).transpose(2, 0, 1))

        # Every coefficient of every cluster's score, and the sums of their products over the clusters.
        grams = np.zeros((len(stacked), stacked.shape[1], stacked.shape[1]))
        for factor, score_map, explained in self.terms:
            sums = score_map(weights)
            sums[:, 2:] += explained[..., None]
            scores = stacked @ np.ascontiguousarray(sums.reshape(-1, *sums.shape[2:]).transpose(2, 0, 1))
            grams += factor * (scores @ scores.swapaxes(1, 2))

        starts = np.cumsum([0, *map(len, multipliers)])
        variances = [_squares(grams[:, start:end, start:end]) for start, end in pairwise(starts)]
        return list(zip(numerators, variances, strict=True))

    def _parts(self, totals: Floats, place: Floats) -> tuple[Floats, Floats]:
        """N, and what turns a cluster's 4l sums into its score: each a polynomial, with the draws on the last axis.

        `totals` (l × 4 × n) holds the instruments' products with the four reweighted vectors.
        """
        t = place[:, None, None]
        h = 1 - np.abs(t)
        q = self.products[0, 1] * h + self.products[1, 1] * t
        f = self.products[0, 0] * h + self.products[0, 1] * t

        # Z'u* is m/H, and Z'x* is π/P with π = Hw + qm. A cluster's own part of m is m_g, and of w is w_g.
        m = h * totals[:, 0] + t * totals[:, 1]
        w = f * (totals[:, 3] + self.loadings[:, 1:]) - q * (totals[:, 2] + self.loadings[:, :1])
        strength = times(h, w) + times(q, m)
        numerator = _inner(strength, m)

        # 2SLS is π'm/π'π off the null but for powers of P and H, and a cluster's score is π'(π'w·m_g − π'm·w_g) over
        # π'π. With one instrument those two share the factor π².
        of_m = w
        of_w = m
        if len(totals) > 1:
            of_m = times(strength, _inner(strength, w))
            of_w = times(strength, numerator)
            numerator = times(numerator, _inner(strength, strength))
        multipliers = np.stack([times(h, of_m), times(t, of_m), times(q, of_w), -times(f, of_w)], axis=2)
        return numerator[:, 0], multipliers.reshape(len(multipliers), -1, totals.shape[2])


def _inner(first: Floats, second: Floats) -> Floats:
    """The sum over the instruments of two polynomials' products: degree × 1 × n."""
    inner: Floats = times(first, second).sum(axis=1, keepdims=True)
    return inner


def _squares(grams: Floats) -> Floats:
    """The sum of some polynomials' squares, from the sums of products of their coefficients (n × d × d)."""
    count = grams.shape[1]
    squares = np.zeros((2 * count - 1, len(grams)))
    for power in range(count):
        squares[power : power + count] += grams[:, power].T
    return squares


@dataclass(frozen=True)
class RestrictedEfficientTest:
    """One hypothesis under WRE, with its exact confidence set (methods.md, B4 and B5)."""

    method: RestrictedEfficient
    row: Row
    stretches: Sequence[tuple[float, float]]
    """Empty if no confidence set is wanted."""

    def draw(self, weights: Floats) -> dict[str, Floats]:
        """The draws' statistics at the hypothesis's own null, and their polynomials on each stretch."""
        t = self.row["statistic"]
        places = [[t / (1 + abs(t))], *self.stretches]
        slices = chunks(weights.shape[1], self.method.numbers_each)
        found = [self.method.polynomials(weights[:, part], places) for part in slices]
        at_the_null, *others = (
            [np.hstack(parts) for parts in zip(*place, strict=True)] for place in zip(*found, strict=True)
        )
        arrays = {"statistics": (1 + abs(t)) * studentized(at_the_null[0][0], at_the_null[1][0])}
        for index, (numerators, variances) in enumerate(others):
            arrays |= {f"numerators{index}": numerators, f"variances{index}": variances}
        return arrays

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        """Adds the test's row, and its confidence set if one is wanted."""
        row = tests.add(self.row, arrays["statistics"])
        if not self.stretches:
            return
        drawn = [
            (ends, arrays[f"numerators{index}"], arrays[f"variances{index}"])
            for index, ends in enumerate(self.stretches)
        ]
        found = polynomial_set(
            drawn, tests.p_value_rule, 1 - tests.confidence, may_be_negative=self.method.may_be_negative
        )
        tests.add_set(row, found.intervals(), row["std_error"], WHOLE_LINE[shown_points(WHOLE_LINE)], found.p_values)
