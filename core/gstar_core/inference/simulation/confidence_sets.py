"""Exact confidence sets from draws whose statistic is t*(t) = (n₀ + n₁t)/√(d₀ + 2d₁t + d₂t²).

Here t is the observed statistic at some null. A draw is beyond t where the quartic N² − t²D is positive. On an
interval, a polynomial lies between its least and greatest Bernstein coefficient, so halving intervals settles most
draws at once and finds every piece of the set. The substitution t = s/(1 − s) brings a half-line onto [0, 1].

N and D are the numerator and the square of the denominator. Each half-line is searched for each tail by itself. On an
interval, a draw is settled if it counts throughout or nowhere. The interval is accepted, or rejected, as soon as the
draws that are still open could not change that, and else it is halved.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np

from gstar_core.arrays import Bools, Floats, chunks
from gstar_core.inference.simulation.p_values import TIE, PValueRule

Intervals = list[tuple[float, float]]

# A quartic on [0, 1] has five Bernstein coefficients. These matrices give those on each half of its interval, by de
# Casteljau's rule, and those of a linear or quadratic polynomial raised to the fourth degree.
_BINOMIALS = np.array([1.0, 4, 6, 4, 1])
_LEFT_HALF = np.array([[comb(row, column) / 2**row for column in range(5)] for row in range(5)])
_RIGHT_HALF = _LEFT_HALF[::-1, ::-1]
_FROM_LINEAR = np.array([[1.0, 0], [3, 1], [3, 3], [1, 3], [0, 1]]) / _BINOMIALS[:, None]
_FROM_QUADRATIC = np.array([[1.0, 0, 0], [2, 2, 0], [1, 4, 1], [0, 2, 2], [0, 0, 1]]) / _BINOMIALS[:, None]
_NARROWEST = 2.0**-42
"""An interval of s that is narrower is not halved again."""
_SLIVER = 1e-11
"""A piece or a gap that is narrower is rounding."""
_MOST_INTERVALS = 20_000
_DRAWS_AT_ONCE = 2**13
_MOST_KEPT = 2**18
"""Past so many open draws, their polynomials are not kept."""


class _Piece(NamedTuple):
    """A few thousand draws."""

    numerators: Floats
    """n₀ and n₁: 2 × n. NaN marks a draw that has no statistic at any null."""
    variances: Floats
    """d₀, d₁ and d₂ for each candidate variance, of which the largest counts: c × 3 × n."""


class _Unsettled(NamedTuple):
    """Some draws of a piece, whose polynomials are made again when needed, since millions of them would fill memory."""

    piece: _Piece
    chosen: Bools


def _in_pieces(numerators: Floats, variances: Floats) -> list[_Piece]:
    return [
        _Piece(numerators[:, part], variances[:, :, part]) for part in chunks(numerators.shape[1], 1, _DRAWS_AT_ONCE)
    ]


@dataclass(frozen=True)
class AffineDraws:
    """Draws whose statistic is known at every null, from five numbers each (methods.md, B2)."""

    pieces: Sequence[_Piece]
    may_be_negative: bool = False
    """Whether a variance can be negative, which leaves that draw out at that null."""

    @staticmethod
    def from_rows(*blocks: Floats, may_be_negative: bool = False) -> "AffineDraws":
        """From arrays with the numerators' two rows, and then three for each candidate variance."""
        pieces = (_in_pieces(rows[:2], rows[2:].reshape(-1, 3, rows.shape[1])) for rows in blocks)
        return AffineDraws([piece for some in pieces for piece in some], may_be_negative)

    @staticmethod
    def unstudentized(numerators: Floats) -> "AffineDraws":
        """Statistics n₀ + n₁t, with no denominator."""
        return AffineDraws(_in_pieces(numerators, np.broadcast_to([[[1.0], [0], [0]]], (1, 3, numerators.shape[1]))))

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

    def _half_lines(self, p_value_rule: PValueRule, sign: int) -> list["_HalfLine"]:
        """The searches on one side of the estimate: one for each tail that the rule tests."""
        if p_value_rule.tail == "symmetric":
            return [_HalfLine(self, sign, None, p_value_rule.ties_count)]
        sides = {"upper": [1], "lower": [-1], "equal": [1, -1]}[p_value_rule.tail]
        return [_HalfLine(self, sign, side == sign, p_value_rule.ties_count) for side in sides]

    def invert(self, p_value_rule: PValueRule, level: float) -> "ConfidenceSet":
        """The nulls at which the p-value is at least the level."""
        return ConfidenceSet({sign: self._half_lines(p_value_rule, sign) for sign in (-1, 1)}, level)


@dataclass(frozen=True)
class ConfidenceSet:
    """The nulls that some draws do not reject, found exactly and with no grid (methods.md, B4)."""

    half_lines: dict[int, list["_HalfLine"]]
    """By the sign of t: one for each tail that is tested."""
    level: float

    def intervals(self) -> Intervals:
        """The t at which the p-value is at least the level."""
        # On each side of the estimate, the values of s that every tail accepts.
        pieces: Intervals = []
        for sign, lines in self.half_lines.items():
            sets = [line.accepted(self.level / len(lines)) for line in lines]
            both = [(max(a, c), min(b, d)) for a, b in sets[0] for c, d in sets[-1] if max(a, c) < min(b, d)]
            pieces += [(low, high) if sign > 0 else (-high, -low) for low, high in both]

        merged: Intervals = []
        for low, high in sorted(pieces):
            if merged and low - merged[-1][1] < _SLIVER:
                low = merged.pop()[0]
            merged.append((low, high))
        return [(_stretched(low), _stretched(high)) for low, high in merged if high - low > _SLIVER]

    def p_values(self, points: Floats) -> Floats:
        """The p-value at each of these values of t."""
        result = np.empty(len(points))
        for sign, lines in self.half_lines.items():
            chosen = (points >= 0) == (sign > 0)
            distances = np.maximum(np.abs(points[chosen]), 1e-9)
            result[chosen] = len(lines) * np.min([line.shares(distances / (1 + distances)) for line in lines], axis=0)
        return np.minimum(result, 1)


def _stretched(s: float) -> float:
    """From s in [−1, 1] back to t."""
    return s / (1 - abs(s)) if abs(s) < 1 - _SLIVER else s * np.inf


@dataclass(frozen=True)
class _HalfLine:
    """The part of a confidence set on one side of the estimate, for one tail.

    It works on t ≥ 0, after t and t* are multiplied by `sign`.
    """

    draws: AffineDraws
    sign: int
    outward: bool | None
    """Whether the draws that count lie above t or below it; None for |t*| above t."""
    ties_count: bool

    def _all_draws(self) -> Iterator[_Unsettled]:
        return (_Unsettled(piece, ~np.isnan(piece.numerators[0])) for piece in self.draws.pieces)

    def _polynomials(self, draws: _Unsettled) -> Floats:
        """Rows × 5 × n Bernstein coefficients: those all positive in a draw beyond t, then any variances."""
        numerators, variances = (
            draws.piece if draws.chosen.all() else (each.compress(draws.chosen, -1) for each in draws.piece)
        )
        n_rows = len(variances) * (1 + self.draws.may_be_negative) + (self.outward is not None)
        polynomials = np.empty((n_rows, 5, numerators.shape[1]))
        self._fill(polynomials, numerators, variances)
        return polynomials

    def _fill(self, out: Floats, numerators: Floats, variances: Floats) -> None:
        """Writes the draws' Bernstein coefficients: N² − t²D for each variance, then any N, then any D."""
        # A tie must be told from rounding at every t, so what is rounding alone becomes zero.
        noise = 1e-22 * np.abs(variances[:, 0]).max(axis=0)
        constant, slope = numerators * (numerators**2 > noise)
        constant = constant * self.sign
        moves = np.abs(variances[:, 2]) > noise
        d0 = variances[:, 0]
        d1 = variances[:, 1] * (self.sign * moves)
        d2 = variances[:, 2] * moves

        # t is moved a little, so that a tie falls on the side where the rule wants it.
        stretch = (1 + (TIE if self.ties_count == (self.outward is False) else -TIE)) ** 2
        count = len(variances)
        out[:count, 0] = constant**2
        out[:count, 1] = constant * slope / 2
        out[:count, 2] = (slope**2 - stretch * d0) / 6
        out[:count, 3] = -stretch / 2 * d1
        out[:count, 4] = -stretch * d2
        if self.outward is not None:
            out[count] = _FROM_LINEAR @ np.array([constant, slope])
        if self.draws.may_be_negative:
            out[-count:] = _FROM_QUADRATIC @ np.stack([d0, d1, d2], axis=1)

    def _judge(self, positive: Bools) -> tuple[Bools, Bools | None]:
        """From each polynomial's sign: whether a draw is beyond t, and whether it exists (None: always)."""
        if not self.draws.may_be_negative:
            return positive[0] if len(positive) == 1 else np.logical_and.reduce(positive), None
        count = len(self.draws.pieces[0].variances)
        return np.logical_and.reduce(positive[:-count]), np.logical_or.reduce(positive[-count:])

    def _counted(self, beyond: Bools, exists: Bools | None) -> Bools:
        """Whether a draw counts toward this tail's p-value."""
        counted = ~beyond if self.outward is False else beyond
        return counted if exists is None else counted & exists

    def shares(self, points: Floats) -> Floats:
        """The share of draws that count, at points s."""
        basis = _BINOMIALS * points[:, None] ** np.arange(5) * (1 - points[:, None]) ** np.arange(4, -1, -1)
        counted = np.zeros(len(points))
        existing = np.zeros(len(points))
        for piece in map(self._polynomials, self._all_draws()):
            beyond, exists = self._judge(basis @ piece > 0)
            counted += [np.count_nonzero(row) for row in self._counted(beyond, exists)]
            existing += beyond.shape[1] if exists is None else exists.sum(axis=1)
        return counted / np.where(existing > 0, existing, np.nan)

    def _settle(
        self, pieces: Iterable[Floats | _Unsettled], onto: Floats, level: float
    ) -> tuple[float, int, list[Floats | _Unsettled]]:
        """Settles what draws it can on one interval, whose coefficients are `onto` times those on [0, 1].

        Returns the settled draws' surplus, which is how many of them count less `level` times their number; then the
        number of draws that are still open, and those draws.
        """
        surplus = 0.0
        n_open = 0
        unsettled = list[Floats | _Unsettled]()
        for source in pieces:
            piece = self._polynomials(source) if isinstance(source, _Unsettled) else source

            # A polynomial may be positive in the interval if any coefficient is, and must be if all are.
            coefficients = onto @ piece
            somewhere = coefficients.max(axis=1) > 0
            may, may_exist = self._judge(somewhere)
            must, must_exist = self._judge(somewhere & (coefficients.min(axis=1) >= 0))
            is_open = may != must if may_exist is None else may_exist & ((may != must) | (may_exist != must_exist))
            settled = ~is_open if may_exist is None else ~is_open & may_exist
            surplus += np.count_nonzero(self._counted(must, settled)) - level * np.count_nonzero(settled)
            n_open += int(np.count_nonzero(is_open))

            # The open draws are kept as a choice from their piece if they are very many, and else joined in arrays.
            if n_open > _MOST_KEPT and isinstance(source, _Unsettled):
                chosen = source.chosen.copy()
                chosen[chosen] = is_open
                unsettled.append(_Unsettled(source.piece, chosen))
            elif unsettled and isinstance(last := unsettled[-1], np.ndarray) and 2 * last.shape[2] < _DRAWS_AT_ONCE:
                unsettled[-1] = np.concatenate([last, piece.compress(is_open, axis=2)], axis=2)
            else:
                unsettled.append(piece.compress(is_open, axis=2))
        return surplus, n_open, unsettled

    def accepted(self, level: float) -> Intervals:
        """The s at which the share that counts is at least `level`."""
        accepted: Intervals = []
        if not any(each.chosen.any() for each in self._all_draws()):
            return accepted

        # The small surplus keeps a share that equals the level from being lost to rounding.
        halves = (0.5, 1.0, _RIGHT_HALF), (0.0, 0.5, _LEFT_HALF)
        pending: list[tuple[float, float, Floats, float, Iterable[Floats | _Unsettled]]]
        pending = [(*half, 1e-6, self._all_draws()) for half in halves]
        visited = 0
        while pending:
            visited += 1
            low, high, onto, surplus, pieces = pending.pop()
            if visited > _MOST_INTERVALS or high - low < _NARROWEST:
                onto = (_LEFT_HALF @ onto)[-1:]  # The midpoint decides.
            more, n_open, pieces = self._settle(pieces, onto, level)
            surplus += more
            # Accepted even if no open draw counts; or else halved, unless it is rejected even if they all do.
            if surplus - level * n_open >= 0:
                accepted.append((low, high))
            elif surplus + (1 - level) * n_open >= 0:
                middle = (low + high) / 2
                pending.append((middle, high, _RIGHT_HALF @ onto, surplus, pieces))
                pending.append((low, middle, _LEFT_HALF @ onto, surplus, pieces))
        return accepted
