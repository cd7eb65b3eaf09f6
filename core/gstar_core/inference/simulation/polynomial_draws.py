"""Exact confidence sets from draws whose statistic is a ratio of polynomials of any degree in the null.

On a stretch, t = T/H, where T = s and H = 1 − |s| are linear in the stretch's own variable u. A polynomial is held as
its coefficients on the powers of 1 − u and u, along the first axis, so that a product is a convolution. A draw's
statistic is N/(H√D), where D has twice the degree of N, less two.
"""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.simulation.p_values import PValueRule
from gstar_core.inference.simulation.set_search import NOISE, ConfidenceSet, Search, binomials, in_pieces


def times(first: Floats, second: Floats) -> Floats:
    """The product of two polynomials, whose other axes are broadcast."""
    result = np.zeros((len(first) + len(second) - 1, *np.broadcast_shapes(first.shape[1:], second.shape[1:])))
    for power, coefficient in enumerate(first):
        result[power : power + len(second)] += coefficient * second
    return result


class _Stretch(Search):
    """A stretch for which the draws' N and D are given as polynomials in u."""

    def fill(self, out: Floats, numerators: Floats, variances: Floats) -> None:
        (variance,) = variances
        numerator = self.sign * numerators

        # A tie must be told from rounding also at t = 0, where it has no size.
        numerator[0] *= numerator[0] ** 2 > NOISE * variance[0]
        t = np.array(self.ends)[:, None]
        rows = [times(numerator, numerator) - self.tie_factor * times(times(t, t), variance)]
        if self.outward is not None:
            rows.append(self._raised(numerator))
        if self.may_be_negative:
            rows.append(self._raised(variance))
        out[:] = np.array(rows) / binomials(self.degree)[:, None]

    def _raised(self, polynomial: Floats) -> Floats:
        """The same polynomial in the search's degree, as it is times a power of (1 − u) + u."""
        return times(binomials(self.degree + 1 - len(polynomial))[:, None], polynomial)


def polynomial_set(
    stretches: Sequence[tuple[tuple[float, float], Floats, Floats]],
    p_value_rule: PValueRule,
    level: float,
    *,
    may_be_negative: bool,
) -> ConfidenceSet:
    """The nulls at which the p-value is at least the level, from each stretch's ends, N and D (methods.md, B4)."""
    searches = [
        _Stretch.for_each_tail(
            p_value_rule,
            in_pieces(numerators, variances[None]),
            ends,
            len(variances) + 1,
            may_be_negative=may_be_negative,
        )
        for ends, numerators, variances in stretches
    ]
    return ConfidenceSet(searches, level)
