"""Exact confidence sets from draws whose statistic is t*(t) = (n₀ + n₁t)/√(d₀ + 2d₁t + d₂t²).

Here t is the observed statistic at some null. With N for the numerator and D for the square of the denominator, a draw
is beyond t where the quartic N² − t²D is positive. `set_search.py` finds the set from those signs, on each side of the
estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.simulation.p_values import PValueRule
from gstar_core.inference.simulation.set_search import NOISE, ConfidenceSet, Piece, Search, binomials, in_pieces

# These give the five Bernstein coefficients of a linear or quadratic polynomial that is raised to the fourth degree.
_FROM_LINEAR = np.array([[1.0, 0], [3, 1], [3, 3], [1, 3], [0, 1]]) / binomials(4)[:, None]
_FROM_QUADRATIC = np.array([[1.0, 0, 0], [2, 2, 0], [1, 4, 1], [0, 2, 2], [0, 0, 1]]) / binomials(4)[:, None]


@dataclass(frozen=True)
class AffineDraws:
    """Draws whose statistic is known at every null, from five numbers each (methods.md, B2)."""

    pieces: Sequence[Piece]
    may_be_negative: bool = False
    """Whether a variance can be negative, which leaves that draw out at that null."""

    @staticmethod
    def from_rows(*blocks: Floats, may_be_negative: bool = False) -> "AffineDraws":
        """From arrays with the numerators' two rows, and then three for each candidate variance."""
        pieces = (in_pieces(rows[:2], rows[2:].reshape(-1, 3, rows.shape[1])) for rows in blocks)
        return AffineDraws([piece for some in pieces for piece in some], may_be_negative)

    @staticmethod
    def unstudentized(numerators: Floats) -> "AffineDraws":
        """Statistics n₀ + n₁t, with no denominator."""
        return AffineDraws(in_pieces(numerators, np.broadcast_to([[[1.0], [0], [0]]], (1, 3, numerators.shape[1]))))

    @staticmethod
    def fixed(statistics: Floats) -> "AffineDraws":
        """Statistics that do not depend on the null."""
        return AffineDraws.unstudentized(np.array([statistics, np.zeros(len(statistics))]))

    def constants(self) -> Floats:
        """Each draw's n₀."""
        return np.concatenate([piece.numerators[0] for piece in self.pieces])

    def statistics(self, t: float) -> Floats:
        """Each draw's statistic at the null whose observed statistic is t."""
        result = np.empty(sum(piece.numerators.shape[1] for piece in self.pieces))
        start = 0
        for numerators, candidates in self.pieces:
            variances = (np.array([1, 2 * t, t * t]) @ candidates).max(axis=0)
            variances = np.where(variances > 0, variances, np.nan if self.may_be_negative else 1e-60)
            result[start : start + len(variances)] = (numerators[0] + t * numerators[1]) / np.sqrt(variances)
            start += len(variances)
        return result

    def invert(self, p_value_rule: PValueRule, level: float) -> ConfidenceSet:
        """The nulls at which the p-value is at least the level."""
        half_lines = [
            _HalfLine.for_each_tail(p_value_rule, self.pieces, (0, sign), 4, may_be_negative=self.may_be_negative)
            for sign in (-1, 1)
        ]
        return ConfidenceSet(half_lines, level)


class _HalfLine(Search):
    """One side of the estimate, on which t = u/(1 − u)."""

    def fill(self, out: Floats, numerators: Floats, variances: Floats) -> None:
        # A tie must be told from rounding at every t, so what is rounding alone becomes zero.
        noise = NOISE * np.abs(variances[:, 0]).max(axis=0)
        constant, slope = numerators * (numerators**2 > noise)
        constant = constant * self.sign
        moves = np.abs(variances[:, 2]) > noise
        d0 = variances[:, 0]
        d1 = variances[:, 1] * (self.sign * moves)
        d2 = variances[:, 2] * moves

        stretch = self.tie_factor
        count = len(variances)
        out[:count, 0] = constant**2
        out[:count, 1] = constant * slope / 2
        out[:count, 2] = (slope**2 - stretch * d0) / 6
        out[:count, 3] = -stretch / 2 * d1
        out[:count, 4] = -stretch * d2
        if self.outward is not None:
            out[count] = _FROM_LINEAR @ np.array([constant, slope])
        if self.may_be_negative:
            out[-count:] = _FROM_QUADRATIC @ np.stack([d0, d1, d2], axis=1)
